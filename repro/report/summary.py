"""What a run comes to: the verdicts counted, and the findings in a sentence each."""

import csv
import io
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, fields

from repro.report.sheet import LEGEND, MARKS, Entry, Sheet
from repro.tables.published import listed
from repro.tables.verdicts import MISSES, Cell, Verdict


def counts(cells: Iterable[Cell]) -> Counter[Verdict]:
    """Of the published cells, and of any check that failed."""
    return Counter(
        cell.verdict for cell in cells if cell.published or cell.verdict == Verdict.DIFFERS
    )


def summary_sheet(cells: Sequence[Cell]) -> Sheet:
    papers = list(dict.fromkeys(cell.paper for cell in cells))
    groups = {paper: [cell for cell in cells if cell.paper == paper] for paper in papers}
    if len(papers) > 1:
        groups["all"] = list(cells)
    rows = [
        [Entry(name), *(Entry(str(counts(group)[verdict])) for verdict in Verdict)]
        for name, group in groups.items()
    ]
    header = ["paper", *MARKS.values()]
    return Sheet("Verdicts on the published cells", [LEGEND], header, rows, 1, [conclusion(cells)])


def conclusion(cells: Sequence[Cell]) -> str:
    differing = counts(cells)[Verdict.DIFFERS]
    own = sum(not cell.published and cell.verdict == Verdict.REPRODUCED for cell in cells)
    text = (
        f"{_many(differing, 'cell')} differ{'s' * (differing == 1)}."
        if differing
        else "No cell differs."
    )
    return text + (
        f" In {_many(own, 'further row')} our mean agrees with the exact value." if own else ""
    )


def findings(cells: Sequence[Cell]) -> Iterator[str]:
    """For the cells of one paper."""
    printed = [cell for cell in cells if cell.published]
    if differing := counts(cells)[Verdict.DIFFERS]:
        yield f"{_many(differing, 'cell')} failed the checks of this run."
    means = [c for c in printed if c.column == "mean" and c.verdict != Verdict.NOT_COMPARABLE]
    if agreeing := Counter(cell.verdict for cell in means)[Verdict.REPRODUCED]:
        yield f"We reproduce {agreeing} of {_many(len(means), 'printed mean')} that we can compare."
    if fitted := sum(cell.verdict == Verdict.FITTED for cell in means):
        yield f"We used {_many(fitted, 'printed mean')} to choose parameters, which is no evidence."
    if heavy := [cell for cell in means if cell.verdict == Verdict.HEAVY_TAILED]:
        missing = sum(MISSES in cell.reason for cell in heavy)
        yield (
            f"In {_many(len(heavy), 'row')} the weights are too heavy-tailed for an interval to be "
            f"trusted, and in {missing} of them the printed interval misses the exact value."
        )
    entries = (
        listed("errata").get((cell.paper, cell.table, cell.row, cell.column)) for cell in printed
    )
    for finding, number in Counter(entry["finding"] for entry in entries if entry).items():
        yield f"{finding} ({_many(number, 'cell')})."
    if unexplained := counts(cells)[Verdict.UNEXPLAINED]:
        yield f"We cannot explain the gap in {_many(unexplained, 'cell')}."
    for cell in printed:
        if cell.column == "claim" and cell.verdict == Verdict.REPRODUCED:
            yield f"{cell.row}, as the paper says: {cell.reason}."


def cells_csv(cells: Iterable[Cell]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(field.name for field in fields(Cell))
    for cell in cells:
        writer.writerow(
            "" if isinstance(each, float) and math.isnan(each) else each for each in astuple(cell)
        )
    return text.getvalue()


def _many(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
