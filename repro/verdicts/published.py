"""A verdict for each published cell: ours with exact, printed with exact, and ours with printed.

`RULES` are tried in order, and the first that applies decides.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from repro.paper.columns import Z_95, printed_columns
from repro.paper.expected import Expected
from repro.paper.figures import Figures, Rows, as_frame
from repro.paper.parser import ILLEGIBLE
from repro.paper.specification import Column, Row
from repro.reading.numbers import Printed
from repro.running.statistics import INFINITE_KURTOSIS
from repro.verdicts.cell import Cell, Verdict
from repro.verdicts.consistency import reference_of, relations
from repro.verdicts.holds import NO_COLUMN, NO_ROW
from repro.verdicts.sampling import means_agree
from repro.verdicts.tolerance import Check, Figure, check_printed

HEAVY_FACTOR, HEAVY_FACTOR_SHORT = 3, 10
"""What a heavy-tailed figure is held to: at the paper's sample size, and with fewer samples."""
MISSES = "the printed interval misses the exact value"
SPREADS = ("halfwidth", "re", "vrr")


@dataclass(frozen=True)
class Case:
    """A published cell, and what the rules know of it."""

    expected: Expected
    rows: Rows
    row: Row
    printed_as: str
    column: Column

    @cached_property
    def stands_for(self) -> str:
        """The row of ours that it is compared with."""
        others = self.expected.table.judged_by if self.column.name == "mean" else {}
        return others.get(self.row.name, self.row.name)

    @cached_property
    def ours(self) -> Figures:
        return self.rows.get(self.stands_for, Figures())

    @cached_property
    def erratum(self) -> dict[str, str]:
        return self.expected.errata.get((self.row.name, self.printed_as), {})

    @cached_property
    def more(self) -> float:
        """Our samples over the paper's, where it used this method for a stated number."""
        stated = self.row.name not in self.expected.table.judged_by and self.row.budget.samples
        return float(self.ours["samples"] / stated) if stated and self.ours["samples"] > 0 else 1.0

    @cached_property
    def carried(self) -> float:
        """What carries our figure over to the paper's sample size."""
        return math.sqrt(self.more) if self.column.name in ("halfwidth", "re") else 1

    @cached_property
    def mine(self) -> Figure:
        return Figure.of(self.ours, self.column.name).times(self.carried)

    @cached_property
    def theirs(self) -> Figure:
        printed, error = self.expected.corrected(self.row.name), math.nan
        if self.column.printed_error:
            values = {name: Printed.read(text).value for name, text in printed.items()}
            error = self.column.printed_error(self.row, values)
        return Figure.printed(
            printed[self.printed_as],
            error if error >= 0 else self.mine.error * math.sqrt(self.more),
            truncated=self.printed_as in self.expected.table.truncated,
        )

    @cached_property
    def cell(self) -> Cell:
        """With no verdict yet. `exact` is what the column estimates, where a solver gives it."""
        exact, true_re = self.ours["exact"], self.ours["true_re"] * self.carried
        known = {"mean": exact, "re": true_re, "halfwidth": Z_95 * true_re * exact}
        reason = f"compared with our row {self.stands_for}" * (self.stands_for != self.row.name)
        return Cell(
            *(self.expected.paper.name, self.expected.table.number, self.row.name, self.printed_as),
            published=self.expected.printed[self.row.name][self.printed_as],
            ours=self.mine.value,
            exact=float(known.get(self.column.name, math.nan)),
            reason=_correction(self.erratum) or reason,
        )

    @cached_property
    def involved(self) -> list[Figures]:
        reference = reference_of(self.expected.table, self.row, self.rows)
        return [self.ours, reference] if self.column.name == "vrr" else [self.ours]

    @cached_property
    def heavy_tail(self) -> str:
        return next((each["heavy_tail"] for each in self.involved if each["heavy_tail"]), "")

    @property
    def factor(self) -> int:
        return HEAVY_FACTOR if self.more >= 1 else HEAVY_FACTOR_SHORT

    @cached_property
    def three_ways(self) -> tuple[Check, str]:
        """Whether they agree, and whose fault it is if not. A known exact value decides."""
        by_ratio = self.column.name != "mean"
        if math.isnan(self.cell.exact):
            agreement = check_printed(self.mine, self.theirs, by_ratio=by_ratio)
            return agreement, "ours and the printed value disagree"
        exact = Figure(self.cell.exact, slack=self.ours["exact_slack"] * (not by_ratio))
        code, paper = (
            check_printed(each, exact, by_ratio=by_ratio) for each in (self.mine, self.theirs)
        )
        both = Check(
            code.holds and paper.holds,
            code.tolerance + paper.tolerance,
            max(code.width, paper.width),
        )
        return both, f"{'the printed value' if code.holds else 'ours'} contradicts the exact value"

    def unjudged(self, verdict: Verdict, reason: str) -> Cell:
        """For a cell that ours cannot judge. One that contradicts its row needs no more."""
        if self.erratum.get("contradicts") == "row":
            return self.cell.judged(Verdict.ERRATUM)
        return self.cell.judged(verdict, reason)

    def ranked(self, cell: Cell) -> Cell:
        """With the printed figure's place among our runs at the paper's size."""
        runs = self.expected.seeds.get(self.row.name, ()) if self.row.budget.samples else ()
        values = [each[self.column.name] for each in runs if each.has(self.column.name)]
        if cell.verdict != Verdict.HEAVY_TAILED or not values:
            return cell
        value, _, slack, _ = self.theirs
        below = sum(each < value for each in values)
        if min(values) - slack <= value <= max(values) + slack:  # rounding is no outlier
            below = min(max(below, 1), len(values) - 1)
        reason = f"{cell.reason}; the printed value is above {below} of our {len(values)} seeds"
        return replace(cell, reason=reason, seeds=len(values), seeds_below=below)


def cannot_be_compared(case: Case) -> Cell | None:
    excuse = case.column.not_comparable or case.ours["stand_in"]
    excuse = excuse or "it rests on seconds on the authors' hardware" * case.column.timed
    excuse = excuse or "it is illegible in our copy" * (case.cell.published == ILLEGIBLE)
    if not excuse and case.column.name in ("halfwidth", "re") and case.ours.get("guessed") is True:
        excuse = "the table does not say how many samples it took"
    return case.unjudged(Verdict.NOT_COMPARABLE, excuse) if excuse else None


def ours_is_missing(case: Case) -> Cell | None:
    ours, name = case.ours, case.column.name
    if not ours or name not in ours or not ours.has("samples"):
        return case.cell.judged(Verdict.DIFFERS, NO_COLUMN if ours else NO_ROW)
    if not ours.has(name) or "not converged" in ours["warning"]:
        crude = case.row.simulator.name == "naive" and "was seen" in ours["warning"]
        verdict = Verdict.NOT_COMPARABLE if crude and case.more < 1 else Verdict.DIFFERS
        return case.cell.judged(verdict, ours["warning"] or "ours is not a number")
    return None


def heavy_tailed_spread(case: Case) -> Cell | None:
    if not (case.heavy_tail and case.column.name in SPREADS):
        return None
    table, expected = case.expected.table, case.expected
    printed = {
        row.name: _printed_row(expected, row) for row in table.rows if row.keys == case.row.keys
    }
    for hold in relations(printed[case.row.name], reference_of(table, case.row, printed)):
        if case.column.name in hold.columns and not hold.check.holds:
            return case.cell.judged(Verdict.DIFFERS, "the printed value contradicts its own row")
    reason = f"the sample variance means nothing: {case.heavy_tail}"
    return case.ranked(case.unjudged(Verdict.HEAVY_TAILED, reason))


def heavy_tailed_mean(case: Case) -> Cell | None:
    if not (case.heavy_tail and case.column.name == "mean"):
        return None
    mine, exact, cause = case.mine, case.cell.exact, case.heavy_tail
    theirs = case.theirs._replace(samples=mine.samples / case.more)
    others = [mine, *[Figure(exact)] * (exact > 0)]
    if not all(means_agree(theirs, each, case.ours["tail_index"], False).holds for each in others):
        return case.cell.judged(Verdict.DIFFERS, f"{cause}; but not even that explains the gap")
    if abs(theirs.value - exact) > Z_95 * theirs.error * theirs.value + theirs.slack:
        cause += f"; {MISSES}"
    if theirs.value * HEAVY_FACTOR >= exact:  # the estimator gets near, as the paper shows
        near = exact / case.factor <= mine.value <= exact * case.factor
        if not near and not (mine.value > exact and check_printed(mine, Figure(exact)).holds):
            reason = f"{cause}; but ours is not within a factor of {case.factor}"
            return case.cell.judged(Verdict.DIFFERS, reason)
        cause += f"; ours is held to a factor of {case.factor}"
    return case.ranked(case.unjudged(Verdict.HEAVY_TAILED, cause))


def agrees(case: Case) -> Cell | None:
    agreement, _ = case.three_ways
    if not agreement.holds:
        return None
    if case.erratum:
        return case.cell.agreed(Verdict.ERRATUM, "", agreement)
    if (case.row.name, case.printed_as) in case.expected.table.fitted:
        return case.cell.agreed(Verdict.FITTED, "it was used to choose parameters", agreement)
    return case.cell.agreed(Verdict.REPRODUCED, "", agreement)


def is_a_known_gap(case: Case) -> Cell | None:
    if not (entry := case.expected.unexplained.get((case.row.name, case.printed_as))):
        return None
    reason = f"{entry['gap']}; tried: {entry['tried']}"
    if not (earlier := case.expected.baseline.get(case.row.name)):
        return case.cell.judged(Verdict.UNEXPLAINED, reason)
    agreement = check_printed(case.mine, Figure.of(earlier, case.column.name), by_ratio=True)
    if not agreement.holds:
        return case.cell.judged(Verdict.DIFFERS, "ours has left its own baseline", agreement)
    return case.cell.judged(Verdict.UNEXPLAINED, reason, agreement)


def spread_has_no_error(case: Case) -> Cell | None:
    index = max(0, *(each["tail_index"] for each in case.involved))
    factor = case.factor ** (2 if case.column.name == "vrr" else 1)
    near = case.theirs.value / factor <= case.mine.value <= case.theirs.value * factor
    if not (case.column.name in SPREADS and index > INFINITE_KURTOSIS and near):
        return None
    cause = f"with a Pareto index of {index:.2f}, the sample variance has no standard error"
    reason = f"{cause}; it is held to a factor of {factor}"
    return case.ranked(case.unjudged(Verdict.HEAVY_TAILED, reason))


def anything_else(case: Case) -> Cell:
    agreement, fault = case.three_ways
    return case.cell.judged(Verdict.DIFFERS, fault, agreement)


RULES: list[Callable[[Case], Cell | None]] = [
    cannot_be_compared,
    ours_is_missing,
    heavy_tailed_spread,
    heavy_tailed_mean,
    agrees,
    is_a_known_gap,
    spread_has_no_error,
    anything_else,
]


def printed_cells(expected: Expected, rows: Rows, row: Row, *, whole: bool) -> Iterator[Cell]:
    """A table that is not `whole` is someone else's, and is judged only on what it has."""
    columns = printed_columns(expected.table)
    for name in expected.printed.get(row.name, ()):
        case = Case(expected, rows, row, name, columns[name])
        if whole or (name != "exact" and case.ours.has(case.column.name)):
            yield next(filter(None, (rule(case) for rule in RULES)))


def constant_cells(expected: Expected) -> Iterator[Cell]:
    for constant in expected.table.constants:
        value, printed = constant.value(), expected.constants[constant.name]
        erratum = expected.errata.get((constant.name, "constant"), {})
        place = expected.paper.name, expected.table.number, constant.name, "constant"
        theirs = Figure.printed(erratum.get("corrected", printed))
        agreement = check_printed(Figure(value, slack=constant.slack()), theirs)
        if not agreement.holds:
            verdict, reason = Verdict.DIFFERS, "ours and the printed value disagree"
        elif erratum:
            verdict, reason = Verdict.ERRATUM, _correction(erratum)
        elif constant.fitted:
            verdict, reason = Verdict.FITTED, "it was used to choose parameters"
        else:
            verdict, reason = Verdict.REPRODUCED, ""
        yield Cell(*place, printed, value, value).judged(verdict, reason, agreement)


def claim_cells(expected: Expected, rows: Rows) -> Iterator[Cell]:
    table = expected.table
    for claim in table.claims:
        cell = Cell(expected.paper.name, table.number, claim.text, "claim", "in words")
        if any(each["scale"] < 1 for each in rows.values()):
            yield cell.judged(Verdict.NOT_COMPARABLE, "it takes a run at full size")
            continue
        try:
            with np.errstate(all="ignore"):  # a figure that is 0 makes it false, not noisy
                holds, evidence = claim.test(as_frame(rows))
        except (ArithmeticError, LookupError, ValueError) as error:
            holds, evidence = False, f"it cannot be tested: {type(error).__name__}: {error}"
        if holds is None:
            yield cell.judged(Verdict.NOT_COMPARABLE, f"this run cannot tell: {evidence}")
        else:
            yield cell.judged(Verdict.REPRODUCED if holds else Verdict.DIFFERS, evidence)


def _correction(erratum: dict[str, str]) -> str:
    return f"{erratum['evidence']}; it should be {erratum['corrected']}" if erratum else ""


def _printed_row(expected: Expected, row: Row) -> Figures:
    figures = Figures(samples=row.budget.samples or math.nan, foreign=True, counted=True)
    for name, text in expected.corrected(row.name).items():
        figure = Figure.printed(text, truncated=name in expected.table.truncated)
        figures |= {name: figure.value, f"{name}_slack": figure.slack}
    return figures
