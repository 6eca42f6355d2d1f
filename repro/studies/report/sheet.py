"""A table as text, ready for any format."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from repro.grammar import sentence, share
from repro.models.problem import Problem
from repro.questions.compare import Comparison
from repro.questions.sweep import Sweep
from repro.running.estimate import figure, from_log10, scientific
from repro.studies.verdicts.cell import Cell, Verdict

MARKS = {
    Verdict.REPRODUCED: "=",
    Verdict.ERRATUM: "E",
    Verdict.HEAVY_TAILED: "H",
    Verdict.UNCHECKED_BELOW: "B",
    Verdict.FITTED: "F",
    Verdict.UNEXPLAINED: "U",
    Verdict.NOT_COMPARABLE: "~",
    Verdict.DIFFERS: "X",
}
LEGEND = ", ".join(f"{mark} {verdict}" for verdict, mark in MARKS.items())
WARNED, UNTRUSTED = "!", "untrusted"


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
    spare: Sequence[int] = ()
    """The columns that a narrow terminal may leave out, the first to go first."""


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


def sweep_title(sweep: Sweep) -> str:
    """The question, without the numbers that are varied."""
    problem = sweep.problem
    title, varied = str(problem), {factor.place[-1] for factor in sweep.grid}
    varied |= {"capacity" for k in sweep.grid if "capacities" in (*k.place, *k.followed)}
    for name in varied & {"level", "capacity", "time"}:
        title = re.sub(rf", {name} [^,']+(?=$|, time [^,']+$)", "", title)
    return title


def sweep_sheet(sweep: Sweep, *, for_programs: bool) -> Sheet:
    """A sheet `for_programs` has only a header and rows, with all their digits."""
    rows, notes = [], dict[str, int]()
    for values, estimate, note, _ in sweep.points:
        texts = ["", "", "", ""]
        if estimate:
            figures: list[Decimal | float] = [*estimate.decimals(), estimate.re]
            digits = (12, 6, 6) if for_programs else (4, 2, 2)
            texts = [estimate.method, *map(_number, figures, digits)]
        if note and not for_programs:
            number = notes.setdefault(note, len(notes) + 1)
            note = f"{WARNED}({number})" if estimate else f"({number})"
        rows.append([Entry(text) for text in (*(f"{v:.12g}" for v in values), *texts, note)])
    header = [*(factor.name for factor in sweep.grid), "method", "mean", "halfwidth", "re", "note"]
    if for_programs:
        return Sheet("", [], header, rows, len(sweep.grid))
    if not notes:
        header, rows = header[:-1], [row[:-1] for row in rows]
    footnotes = [f"({number}) {note}" for note, number in notes.items()]
    above = list(sweep.notes)
    if len(rows) < sweep.size:
        above.append(sentence(f"{share(len(rows), sweep.size, 'point', 'was', 'were')} finished"))
    return Sheet(sweep_title(sweep), above, header, rows, len(sweep.grid), footnotes)


def _number(value: Decimal | float, digits: int) -> str:
    return "" if math.isnan(value) else scientific(value, digits)


def describe(cell: Cell, theirs: str = "printed") -> str:
    """The figures of one cell, and the reason for its verdict."""
    figures = [
        (theirs, cell.published),
        ("ours", figure(cell.ours, 6 if cell.column == "constant" else 4)),
    ]
    if cell.column not in ("constant", "exact"):
        figures.append(("exact", figure(cell.exact, 4)))
    shown = ", ".join(f"{name} {text}" for name, text in figures if text and cell.column != "claim")
    return "; ".join(filter(None, [shown, cell.reason]))
