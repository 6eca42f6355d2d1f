"""A table as text, ready for any format."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from repro.models.problem import Problem
from repro.running.comparison import Comparison
from repro.running.estimate import figure, from_log10
from repro.tables.columns import columns_of
from repro.tables.runner import Outcome
from repro.tables.verdicts import Cell, Verdict, rows_by_name

MARKS = {
    Verdict.REPRODUCED: "=",
    Verdict.ERRATUM: "E",
    Verdict.HEAVY_TAILED: "H",
    Verdict.FITTED: "F",
    Verdict.UNEXPLAINED: "U",
    Verdict.NOT_COMPARABLE: "~",
    Verdict.DIFFERS: "X",
}
LEGEND = ", ".join(f"{mark} {verdict}" for verdict, mark in MARKS.items())
WARNED = "!"
PRINTED = "printed"
_WEAK = "some checks are weak; cells.csv has their widths"


class Entry(NamedTuple):
    text: str
    cell: Cell | None = None

    @property
    def marked(self) -> str:
        return f"{self.text} {MARKS[self.cell.verdict]}" if self.cell else self.text


@dataclass(frozen=True)
class Sheet:
    title: str
    notes: Sequence[str]
    header: Sequence[str]
    rows: Sequence[Sequence[Entry]]
    labels: int
    """How many columns, at the left, name the row."""
    footnotes: Sequence[str] = ()

    def only(self, columns: Sequence[int]) -> "Sheet":
        kept = [*range(self.labels), *columns]
        rows = [[row[n] for n in kept] for row in self.rows if any(row[n].text for n in columns)]
        return replace(self, header=[self.header[n] for n in kept], rows=rows)


def table_sheet(outcome: Outcome) -> Sheet:
    """Under each of our rows, the printed one, with the verdicts."""
    table, frame = outcome.table, outcome.frame
    cells = {(cell.row, cell.column, bool(cell.published)): cell for cell in outcome.cells}
    keys = [key for key in table.keys if frame[key].nunique() > 1]
    printed_columns = {cell.column for cell in outcome.cells if cell.published}
    one_size = frame["samples"].nunique() == 1
    columns = [
        column
        for column in columns_of(table)
        if column.name in printed_columns or frame[column.name].notna().any()
        if not (one_size and column.name == "samples")
    ]
    rows, warned = [], defaultdict(list)
    for name, ours in rows_by_name(table, frame).items():
        method = f"{ours['method']} {WARNED}" if ours["warning"] else ours["method"]
        entries = [
            Entry(
                figure(ours[each.name], 4 if each.name in ("exact", "mean", "cpu") else 3),
                cells.get((name, each.name, False)),
            )
            for each in columns
        ]
        if math.isnan(ours["mean"]):
            entries[[each.name for each in columns].index("mean")] = Entry(
                "none seen" if "seen" in ours["warning"] else "no estimate"
            )
        rows.append([*(Entry(ours[key]) for key in keys), Entry(method), *entries])
        printed = [cells.get((name, column.name, True)) for column in columns]
        if any(printed):
            entries = [Entry(cell.published, cell) if cell else Entry("") for cell in printed]
            rows.append([*(Entry("") for _ in keys), Entry(PRINTED), *entries])
        for warning in filter(None, ours["warning"].split("; ")):
            warned[warning].append(_short(name, table.keys, keys))

    same = [f"{key} {frame[key].iloc[0]}" for key in table.keys if key not in keys]
    same += [f"{frame['samples'].iloc[0]:,} samples a row"] * one_size
    summary = f"VRR is against {table.reference or 'crude Monte Carlo'}."
    summary = (f"{', '.join(same).capitalize()}. " if same else "") + summary
    if table.ours:
        summary += " This table is ours: the paper does not print it."
    footnotes = [
        *(f"{WARNED} {', '.join(names)}: {warning}" for warning, names in warned.items()),
        *_remarks(outcome.cells, table.keys, keys),
    ]
    return Sheet(
        f"{outcome.paper.authors}, {table.title}: {table.caption}",
        [summary, *table.notes],
        [*keys, "method", *(column.heading for column in columns)],
        rows,
        len(keys) + 1,
        footnotes,
    )


def comparison_sheet(problem: Problem, comparison: Comparison) -> Sheet:
    rows, footnotes = [], []
    for each in filter(None, [comparison.exact, *comparison.estimates]):
        mean, halfwidth = each.decimals()
        vrr = from_log10(comparison.log10_vrr(each))
        texts = [
            f"{each.method} {WARNED}" if each.warnings else each.method,
            figure(mean, 4) or "no estimate",
            *(figure(value) for value in (halfwidth, each.re, each.cpu, vrr)),
            figure(each.samples) if each.samples else "",
            figure(each.seconds),
        ]
        rows.append([Entry(text) for text in texts])
        footnotes += [f"{WARNED} {each.method}: {warning}" for warning in each.warnings]
    footnotes += [f"{method} does not apply: {why}" for method, why in comparison.refusals.items()]
    header = ["method", "Mean", "Halfwidth", "RE", "CPU", "VRR", "Samples", "Seconds"]
    return Sheet(
        str(problem), [f"VRR is against {comparison.reference}."], header, rows, 1, footnotes
    )


def describe(cell: Cell) -> str:
    """The figures of one cell, and the reason for its verdict."""
    figures = [
        ("printed", cell.published),
        ("ours", figure(cell.ours, 6 if cell.column == "constant" else 4)),
    ]
    if cell.column not in ("constant", "exact"):
        figures.append(("exact", figure(cell.exact, 4)))
    shown = ", ".join(f"{name} {text}" for name, text in figures if text and cell.column != "claim")
    return "; ".join(filter(None, [shown, cell.reason]))


def _remarks(cells: Sequence[Cell], keys: Sequence[str], shown: Sequence[str]) -> Iterator[str]:
    """A line for each cell that needs words, and one for each reason that several share."""
    shared: dict[tuple[Verdict, str], dict[str, None]] = defaultdict(dict)
    for cell in cells:
        if cell.column in ("constant", "claim"):
            yield f"{MARKS[cell.verdict]} {cell.row}: {describe(cell)}"
        elif cell.verdict in (Verdict.ERRATUM, Verdict.UNEXPLAINED, Verdict.DIFFERS) or (
            cell.verdict == Verdict.HEAVY_TAILED and cell.column == "mean"
        ):
            place = f"{_short(cell.row, keys, shown)}, {cell.column}"
            yield f"{MARKS[cell.verdict]} {place}: {describe(cell)}"
        elif cell.verdict == Verdict.NOT_COMPARABLE:
            shared[cell.verdict, cell.reason.split(";")[0]][cell.column] = None
        elif "a weak check" in cell.reason:
            shared[cell.verdict, _WEAK][cell.column] = None
    for (verdict, reason), columns in shared.items():
        yield f"{MARKS[verdict]} {', '.join(columns)}: {reason}"


def _short(name: str, keys: Sequence[str], shown: Sequence[str]) -> str:
    """A row's name without the keys that are the same throughout."""
    hidden = tuple(f"{key}=" for key in keys if key not in shown)
    return " ".join(word for word in name.split() if not word.startswith(hidden))
