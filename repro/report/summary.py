"""What a run comes to: the verdicts counted, and the findings in a sentence each."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, fields

from repro.reading.spreadsheets import to_csv
from repro.report.sheet import LEGEND, MARKS, Entry, Sheet
from repro.results.runner import TableResult
from repro.verdicts.cell import MISSES, Cell, Verdict
from repro.verdicts.tolerance import WEAK


def differing(cells: Iterable[Cell]) -> list[Cell]:
    """The cells that differ. One that fails both against print and as our own is given once."""
    places: dict[tuple[str, ...], Cell] = {}
    for cell in (cell for cell in cells if cell.verdict == Verdict.DIFFERS):
        places.setdefault((cell.paper, cell.table, cell.row, cell.column), cell)
    return list(places.values())


def counts(cells: Sequence[Cell]) -> Counter[Verdict]:
    """Count the verdicts on the published cells, and every failed check."""
    number = Counter(cell.verdict for cell in cells if cell.published)
    number[Verdict.DIFFERS] = len(differing(cells))
    return number


def weak(cells: Iterable[Cell], column: str | None = None) -> tuple[int, int]:
    """The number of weak checks among the reproduced cells, and the number of those cells."""
    agreeing = [
        cell
        for cell in cells
        if cell.published and cell.verdict == Verdict.REPRODUCED and column in (None, cell.column)
    ]
    return sum(cell.is_weak for cell in agreeing), len(agreeing)


def summary_sheet(cells: Sequence[Cell]) -> Sheet:
    papers = list(dict.fromkeys(cell.paper for cell in cells))
    groups = {paper: [cell for cell in cells if cell.paper == paper] for paper in papers}
    if len(papers) > 1:
        groups["all"] = list(cells)
    rows = []
    for name, group in groups.items():
        number = counts(group)
        shares = ("{} of {}".format(*weak(group, column)) for column in (None, "mean"))
        rows.append([*map(Entry, [name, *(str(number[each]) for each in Verdict), *shares])])
    header = ["paper", *MARKS.values(), "weak =", "weak = means"]
    notes = [f"{LEGEND}.", f"Weak: over {WEAK:.0%} wide."]
    footnotes = [*filter(None, [ranking(cells), *interval_counts(cells)]), conclusion(cells)]
    return Sheet("Verdicts on the published cells", notes, header, rows, 1, footnotes)


def conclusion(cells: Sequence[Cell]) -> str:
    failed, passed = len(differing(cells)), (Verdict.REPRODUCED, Verdict.HEAVY_TAILED)
    text = {0: "No cell differs.", 1: "1 cell differs."}.get(failed, f"{failed:,} cells differ.")
    if own := sum(not cell.published and cell.verdict in passed for cell in cells):
        text += (
            f" We checked {many(own, 'figure')} against the exact value, the baseline or their row."
        )
    return text


def interval_counts(cells: Sequence[Cell]) -> Iterator[str]:
    """How many 95% intervals miss the exact value, which shows a bias that no one verdict does."""
    printed = [cell for cell in cells if cell.interval and cell.published]
    given = [cell for cell in cells if cell.interval and not cell.published]
    if not printed and any(cell.published and cell.column == "mean" for cell in cells):
        yield "No printed interval can be compared with an exact value."
    for whose, intervals in (("printed", printed), ("given", given)):
        if intervals:
            missing = [cell for cell in intervals if cell.interval == MISSES]
            heavy = sum(cell.verdict == Verdict.HEAVY_TAILED for cell in missing)
            among = f" ({heavy} of them heavy-tailed)" if heavy else ""
            yield (
                f"The exact value lies outside {len(missing)} of "
                f"{many(len(intervals), f'{whose} 95% interval')}{among}; "
                f"by chance it would lie outside {0.05 * len(intervals):.2g}."
            )


def ranking(cells: Iterable[Cell], noun: str = "figure") -> str:
    """Whether the printed heavy-tailed figures are typical of their estimators."""
    if not (ranked := [cell for cell in cells if cell.seeds]):
        return ""
    typical, seeds = sum(cell.is_typical for cell in ranked), min(cell.seeds for cell in ranked)
    return (
        f"{typical} of {many(len(ranked), f'printed heavy-tailed {noun}')} "
        f"{'lies' if typical == 1 else 'lie'} within the range of our {seeds} runs; "
        f"by chance, {1 - 2 / (seeds + 1):.0%} would."
    )


def findings(outcomes: Sequence[TableResult]) -> Iterator[str]:
    """A sentence for each finding in the tables of one paper."""
    cells = [cell for outcome in outcomes for cell in outcome.cells]
    printed = [cell for cell in cells if cell.published]
    if failed := differing(cells):
        yield f"{many(len(failed), 'cell')} failed the checks of this run."
    means = [c for c in printed if c.column == "mean" and c.verdict != Verdict.NOT_COMPARABLE]
    weak_means, agreeing = weak(means)
    if agreeing:
        yield f"We reproduce {agreeing} of {many(len(means), 'printed mean')} that we can compare."
    if weak(cells)[0]:
        yield (
            "{} of the {} reproduced cells are weak checks, ".format(*weak(cells))
            + f"which allow more than {WEAK:.0%}; so are {weak_means} of the {agreeing} means."
        )
    if fitted := sum(cell.verdict == Verdict.FITTED for cell in means):
        yield f"We used {many(fitted, 'printed mean')} to choose parameters, which is no evidence."
    if heavy := [cell for cell in means if cell.verdict == Verdict.HEAVY_TAILED]:
        missing = sum(cell.interval == MISSES for cell in heavy)
        yield (
            f"In {many(len(heavy), 'row')} the weights are too heavy-tailed for an interval to be "
            f"trusted, and in {missing} of them the printed interval misses the exact value."
        )
    yield from interval_counts(cells)
    yield from filter(None, [ranking(means, "mean"), ranking(printed)])
    errata = (
        outcome.expected.errata[cell.row, cell.column]
        for outcome in outcomes
        for cell in outcome.cells
        if cell.verdict == Verdict.ERRATUM
    )
    for finding, number in Counter(e.get("finding") or e["evidence"] for e in errata).items():
        yield f"{finding} ({many(number, 'cell')})."
    if unexplained := counts(cells)[Verdict.UNEXPLAINED]:
        yield f"We cannot explain the gap in {many(unexplained, 'cell')}."
    for cell in printed:
        if cell.column == "claim" and cell.verdict == Verdict.REPRODUCED:
            yield f"Confirmed: {cell.row} ({cell.reason})."


def cells_csv(cells: Iterable[Cell]) -> str:
    return to_csv([[field.name for field in fields(Cell)], *map(astuple, cells)])


def many(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"
