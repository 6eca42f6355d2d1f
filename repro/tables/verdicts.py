"""A verdict for each published cell: ours with exact, printed with exact, and ours with printed."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import TYPE_CHECKING, Any

from repro.running.statistics import INFINITE_KURTOSIS
from repro.tables import published
from repro.tables.columns import MEAN, Z_95, columns_of
from repro.tables.paper import Column, Row, Table, row_name
from repro.tables.published import ILLEGIBLE, Printed
from repro.tables.tolerance import MEANINGLESS, WEAK, Check, Figure, check

if TYPE_CHECKING:
    import pandas as pd

HEAVY_FACTOR, HEAVY_FACTOR_SHORT = 3, 10
"""What a heavy-tailed figure is held to: at the paper's sample size, and with fewer samples."""
MISSES = "the printed interval misses the exact value"

SPREADS = ("halfwidth", "re", "vrr")

Values = Mapping[str, Any]


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    ERRATUM = "erratum"
    HEAVY_TAILED = "heavy-tailed"
    FITTED = "fitted"
    UNEXPLAINED = "unexplained"
    NOT_COMPARABLE = "not comparable"
    DIFFERS = "differs"


@dataclass(frozen=True)
class Cell:
    """A line of `cells.csv`. With nothing `published`, it checks a row of ours against exact."""

    paper: str
    table: str
    row: str
    column: str
    published: str = ""
    ours: float = math.nan
    """At the paper's sample size."""
    exact: float = math.nan
    tolerance: float = math.nan
    verdict: Verdict = Verdict.DIFFERS
    reason: str = ""

    def judged(self, verdict: Verdict, reason: str = "", tolerance: float = math.nan) -> "Cell":
        reason = "; ".join(filter(None, [reason, self.reason]))
        return replace(self, verdict=verdict, reason=reason, tolerance=tolerance)


def rows_by_name(table: Table, frame: "pd.DataFrame") -> dict[str, Values]:
    records: list[Any] = frame.to_dict("records")
    return {
        row_name({key: each.get(key) for key in table.keys}, each.get("method")): each
        for each in records
    }


def judge(paper: str, table: Table, frame: "pd.DataFrame", *, partial: bool = False) -> list[Cell]:
    """A `partial` frame is someone else's, and is judged only on what it has."""
    cells = list(_Judge(paper, table, frame, partial).cells())
    return cells if partial else [*cells, *_constants(paper, table), *_claims(paper, table, frame)]


class _Judge:
    def __init__(self, paper: str, table: Table, frame: "pd.DataFrame", partial: bool) -> None:
        self.paper, self.table, self.partial = paper, table, partial
        self.ours, self.printed = rows_by_name(table, frame), published.printed_rows(paper, table)
        self.columns = {column.name: column for column in columns_of(table)}
        self.declared = {row.name: row for row in table.rows if row.shown}

    def cells(self) -> Iterator[Cell]:
        for name, row in self.declared.items():
            printed = self.printed.get(name, {})
            for column, text in printed.items():
                stands_for = self.table.judged_by.get(name, name) if column == "mean" else name
                ours = self.ours.get(stands_for, {})
                given = column != "exact" and not math.isnan(ours.get(column, math.nan))
                if given or not self.partial:
                    cell = Cell(self.paper, self.table.number, name, column, text)
                    if stands_for != name:
                        cell = replace(cell, reason=f"compared with our row {stands_for}")
                    yield self.published_cell(cell, row, self.columns[column], ours)
            ours = self.ours.get(name, {})
            unprinted = "mean" not in printed or ours.get("stand_in")
            if (
                row.exact
                and unprinted
                and not (self.partial and math.isnan(ours.get("mean", math.nan)))
            ):
                yield self.own_cell(Cell(self.paper, self.table.number, name, "mean"), ours)

    def own_cell(self, cell: Cell, ours: Values) -> Cell:
        if missing := _missing(ours, "mean"):
            return cell.judged(Verdict.DIFFERS, missing)
        cell = replace(cell, ours=ours["mean"], exact=ours.get("exact", math.nan))
        agreement = check(figure_of(ours, "mean"), Figure(cell.exact))
        if cause := ours.get("heavy_tail"):
            # The row is there to show how low such an estimate runs, so it is held only from above.
            if agreement.holds or cell.ours <= HEAVY_FACTOR_SHORT * cell.exact:
                ratio = f"ours is {cell.ours / cell.exact:.2g} times the exact value"
                return cell.judged(Verdict.HEAVY_TAILED, f"{cause}; {ratio}")
        elif agreement.holds:
            return _agreed(cell, Verdict.REPRODUCED, "it agrees with the exact value", agreement)
        return cell.judged(Verdict.DIFFERS, "ours contradicts the exact value", agreement.tolerance)

    def published_cell(self, cell: Cell, row: Row, column: Column, ours: Values) -> Cell:
        erratum = published.listed("errata").get((cell.paper, cell.table, cell.row, cell.column))
        if erratum:
            cell = replace(
                cell, reason=f"{erratum['evidence']}; it should be {erratum['corrected']}"
            )
        excuse = column.not_comparable or ours.get("stand_in")
        if excuse or cell.published == ILLEGIBLE:
            cell = replace(cell, ours=ours.get(column.name, math.nan))
            return cell.judged(Verdict.NOT_COMPARABLE, excuse or "it is illegible in our copy")
        if missing := _missing(ours, column.name):
            return cell.judged(Verdict.DIFFERS, missing)

        # Our errors, and the figures that are errors, are carried over to the paper's sample size.
        same_method = row.budget.samples and cell.row not in self.table.judged_by
        more = ours["samples"] / row.budget.samples if same_method else 1
        mine = figure_of(ours, column.name)
        factor = math.sqrt(more) if column.name in ("halfwidth", "re") else 1
        mine = mine._replace(value=mine.value * factor, slack=mine.slack * factor)
        cell = replace(cell, ours=mine.value, exact=_exact(ours, column.name) * factor)
        error = (
            column.printed_error(row, self.corrected(cell.row))
            if column.printed_error
            else math.nan
        )
        theirs = Figure.printed(
            erratum["corrected"] if erratum else cell.published,
            error if error >= 0 else mine.error * math.sqrt(more),
            truncated=column.name in self.table.truncated,
        )

        involved = [ours, self.reference(row)] if column.name == "vrr" else [ours]
        causes = [each["heavy_tail"] for each in involved if each.get("heavy_tail")]
        factor = HEAVY_FACTOR if more >= 1 else HEAVY_FACTOR_SHORT
        if causes and column.name in SPREADS:
            return cell.judged(
                Verdict.HEAVY_TAILED, f"the sample variance means nothing: {causes[0]}"
            )
        if causes and column.name == "mean" and not math.isnan(cell.exact):
            return self.heavy_mean(cell, mine, theirs, causes[0], factor)

        agreement, fault = _three_ways(mine, theirs, cell.exact, column.name != "mean")
        if agreement.holds and erratum:
            return _agreed(cell, Verdict.ERRATUM, "", agreement)
        if agreement.holds and (cell.row, cell.column) in self.table.fitted:
            return _agreed(cell, Verdict.FITTED, "it was used to choose parameters", agreement)
        if agreement.holds:
            return _agreed(cell, Verdict.REPRODUCED, "", agreement)
        if entry := published.listed("unexplained").get(
            (cell.paper, cell.table, cell.row, cell.column)
        ):
            return self.unexplained(cell, mine, entry)
        index = max(each.get("tail_index", math.nan) for each in involved)
        if column.name in SPREADS and index > INFINITE_KURTOSIS:
            held = factor ** (2 if column.name == "vrr" else 1)
            if theirs.value / held <= mine.value <= theirs.value * held:
                cause = (
                    f"with a Pareto index of {index:.2f}, the sample variance has no standard error"
                )
                return cell.judged(
                    Verdict.HEAVY_TAILED, f"{cause}; it is held to a factor of {held}"
                )
        return cell.judged(Verdict.DIFFERS, fault, agreement.tolerance)

    def heavy_mean(self, cell: Cell, mine: Figure, theirs: Figure, cause: str, factor: int) -> Cell:
        if abs(theirs.value - cell.exact) > Z_95 * theirs.error * theirs.value + theirs.slack:
            cause += f"; {MISSES}"
        near = cell.exact / factor <= mine.value <= cell.exact * factor
        if near or (mine.value > cell.exact and check(mine, Figure(cell.exact)).holds):
            return cell.judged(
                Verdict.HEAVY_TAILED, f"{cause}; ours is held to a factor of {factor}"
            )
        return cell.judged(Verdict.DIFFERS, f"{cause}; but ours is not within a factor of {factor}")

    def unexplained(self, cell: Cell, mine: Figure, entry: Mapping[str, str]) -> Cell:
        stored = published.baseline(self.paper, self.table)
        earlier = {} if stored is None else rows_by_name(self.table, stored)[cell.row]
        agreement = check(mine, figure_of(earlier, cell.column), by_ratio=True)
        if not agreement.holds:
            return cell.judged(
                Verdict.DIFFERS, "ours has left its own baseline", agreement.tolerance
            )
        reason = f"{entry['gap']}; tried: {entry['tried']}"
        return cell.judged(Verdict.UNEXPLAINED, reason, agreement.tolerance)

    def reference(self, row: Row) -> Values:
        return self.ours.get(row_name(row.keys, self.table.reference or ""), {})

    def corrected(self, name: str) -> dict[str, float]:
        errata, place = published.listed("errata"), (self.paper, self.table.number, name)
        return {
            column: Printed.read(errata.get((*place, column), {}).get("corrected", text)).value
            for column, text in self.printed[name].items()
            if text != ILLEGIBLE
        }


def _three_ways(mine: Figure, theirs: Figure, exact: float, by_ratio: bool) -> tuple[Check, str]:
    """Whether they agree, and whose fault it is if not. A known exact value decides."""
    if math.isnan(exact):
        return check(mine, theirs, by_ratio=by_ratio), "ours and the printed value disagree"
    code, paper = (check(each, Figure(exact), by_ratio=by_ratio) for each in (mine, theirs))
    both = Check(
        code.holds and paper.holds, code.tolerance + paper.tolerance, max(code.width, paper.width)
    )
    return both, f"{'the printed value' if code.holds else 'ours'} contradicts the exact value"


def _agreed(cell: Cell, verdict: Verdict, reason: str, agreement: Check) -> Cell:
    if agreement.width >= MEANINGLESS:
        verdict, reason = (
            Verdict.NOT_COMPARABLE,
            "they agree, but the errors are too wide to mean anything",
        )
    elif agreement.width > WEAK:
        weak = f"a weak check: sampling error allows {agreement.width:.0%} of the larger figure"
        reason = "; ".join(filter(None, [reason, weak]))
    return cell.judged(verdict, reason, agreement.tolerance)


def _missing(ours: Values, column: str) -> str:
    if not ours:
        return "our table has no such row"
    if column not in ours or "samples" not in ours:
        return "our table has no such column"
    if math.isnan(ours[column]) or "not converged" in ours.get("warning", ""):
        return ours.get("warning") or "ours is not a number"
    return ""


def figure_of(ours: Values, column: str) -> Figure:
    error, slack = (ours.get(f"{column}_{name}", 0.0) for name in ("error", "slack"))
    return Figure(ours.get(column, math.nan), error, slack, ours.get("samples", math.inf))


def _exact(ours: Values, column: str) -> float:
    """What the column estimates, at our sample size, where a solver gives it."""
    exact, true_re = ours.get("exact", math.nan), ours.get("true_re", math.nan)
    known = {MEAN.name: exact, "re": true_re, "halfwidth": Z_95 * true_re * exact}
    return float(known.get(column, math.nan))


def _constants(paper: str, table: Table) -> Iterator[Cell]:
    printed = published.printed_constants(paper, table)
    for constant in table.constants:
        value, place = constant.value(), (paper, table.number, constant.name, "constant")
        cell, erratum = (
            Cell(*place, printed[constant.name], value, value),
            published.listed("errata").get(place),
        )
        theirs = Figure.printed(erratum["corrected"] if erratum else cell.published)
        agreement = check(Figure(value, slack=constant.slack()), theirs)
        if not agreement.holds:
            verdict, reason = Verdict.DIFFERS, "ours and the printed value disagree"
        elif erratum:
            verdict, reason = (
                Verdict.ERRATUM,
                f"{erratum['evidence']}; it should be {erratum['corrected']}",
            )
        elif constant.fitted:
            verdict, reason = Verdict.FITTED, "it was used to choose parameters"
        else:
            verdict, reason = Verdict.REPRODUCED, ""
        yield cell.judged(verdict, reason, agreement.tolerance)


def _claims(paper: str, table: Table, frame: "pd.DataFrame") -> Iterator[Cell]:
    for claim in table.claims:
        cell = Cell(paper, table.number, claim.text, "claim", "in words")
        if frame["scale"].min() < 1:
            yield cell.judged(Verdict.NOT_COMPARABLE, "it takes a run at full size")
        else:
            holds, evidence = claim.test(frame)
            yield cell.judged(Verdict.REPRODUCED if holds else Verdict.DIFFERS, evidence)
