"""Every figure of ours, held to its own row, to the exact value and to the baseline."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from repro.paper.columns import STANDARD, columns_of
from repro.paper.expected import Expected
from repro.paper.figures import Figures, Rows
from repro.paper.specification import Column, Row, Table
from repro.verdicts.cell import Cell, Verdict
from repro.verdicts.consistency import (
    OWN_ROW,
    Hold,
    Reworked,
    limits,
    reference_of,
    relations,
    sample_size,
)
from repro.verdicts.pair import Pair
from repro.verdicts.sampling import to_exact, to_seeds, to_steadier
from repro.verdicts.tolerance import Check

BASELINE, OTHER_RUN = "our baseline", "the other run"
NO_ROW, NO_COLUMN = "our table has no such row", "our table has no such column"


class Holder:
    """The checks of one stored table."""

    def __init__(self, expected: Expected, rows: Rows) -> None:
        self.expected, self.table, self.rows = expected, expected.table, rows
        self.reworked = Reworked(self.table, rows)

    def holds(self, row: Row) -> Iterator[Hold]:
        ours, baseline = self.rows[row.name], self.expected.baseline.get(row.name, Figures())
        scaled = row.at(ours["scale"])
        yield from sample_size(scaled, ours)
        if baseline:
            yield from self.against(row, baseline, BASELINE)
        elif "mean" in ours and not ours.has("mean"):  # only crude simulation may see nothing
            yield Hold(
                ("mean",), "its method", Check(row.simulator.name == "naive", width=math.inf)
            )
        if not ours.has("mean") and not ours.foreign:
            for column in filter(ours.has, ("halfwidth", "re", "vrr")):
                yield Hold(("mean", column), OWN_ROW, Check(False))
            return
        doubted = any(each["warning"] or each["heavy_tail"] for each in (ours, baseline))
        yield from to_exact(ours, doubted)
        if doubted and not ours["stand_in"]:
            yield from to_steadier(ours, self.expected.steadier(row))
        yield from to_seeds(ours, self.expected.seeds.get(row.name, ()))
        yield from relations(ours, reference_of(self.table, row, self.rows))
        yield from limits(scaled, ours)
        yield from self.reworked.holds(row.name)

    def against(self, row: Row, other: Figures, name: str) -> Iterator[Hold]:
        pair = Pair(row, self.rows[row.name], other, name)
        return pair.holds(self.recorded(row), crude=self.table.reference is None)

    def recorded(self, row: Row) -> list[Column]:
        """The paper's own columns that only another run can hold."""
        return [
            column
            for column in self.table.columns
            if not (column.timed or column.bounds or column.name in STANDARD)
            if self.reworked.value(row.name, column) is None
        ]

    def cells(self, row: Row, *, whole: bool) -> Iterator[Cell]:
        """`whole` says that a run wrote the table, so that nothing may be missing."""
        place = self.expected.paper.name, self.table.number, row.name
        if row.name not in self.rows:
            yield from [Cell(*place, "mean", reason=NO_ROW)] * whole
            return
        ours = self.rows[row.name]
        if faults := list(self.lacking(row) if whole else ()):
            yield from (Cell(*place, column, reason=why) for column, why in faults)
        else:
            yield from as_cells(self.table, Cell(*place, ""), ours, self.holds(row))

    def lacking(self, row: Row) -> Iterator[tuple[str, str]]:
        ours, baseline = self.rows[row.name], self.expected.baseline.get(row.name, Figures())
        if "not converged" in ours["warning"]:
            yield "mean", ours["warning"]
        needed = ["samples", "cpu", "scale", *["exact"] * row.exact]
        if ours.has("mean"):
            needed += ["halfwidth", "re", "mean_error", "halfwidth_error", "cpu_error"]
            needed += [
                c.name for c in self.recorded(row) if c.name in ours and baseline.has(c.name)
            ]
            needed += [name for name in ("hit_share", "largest_share") if name in ours]
            reference = reference_of(self.table, row, self.rows)
            needed += ["vrr"] * (
                ours["re"] > 0 and (not self.table.reference or reference["re"] > 0)
            )
        for column in dict.fromkeys([*needed, "mean", "halfwidth", "re", "vrr"]):
            if column not in ours:
                yield column, NO_COLUMN
            elif column in needed and not ours.has(column):
                yield column, "ours is not a number"
        if not (2 <= ours["samples"] < math.inf and 0 < ours["scale"] < math.inf):
            yield "samples", "no run has this size"


def as_cells(table: Table, blank: Cell, ours: Figures, holds: Iterable[Hold]) -> Iterator[Cell]:
    """One for each column that is held, and for any diagnostic that fails."""
    by_column: dict[str, list[Hold]] = defaultdict(list)
    for hold in holds:
        for column in hold.columns:
            by_column[column].append(hold)
    shown = [column.name for column in columns_of(table)]
    for column in dict.fromkeys([*shown, *by_column]):
        own = by_column[column] if column in ours else []
        if not all(hold.check.holds for hold in own) or (
            own and column in shown and (ours.has(column) or column == "mean")
        ):
            value = ours[column] if not isinstance(ours[column], str) else math.nan
            exact = ours["exact"] if column == "mean" else math.nan
            yield _verdict(
                Cell(blank.paper, blank.table, blank.row, column, "", value, exact), own, ours
            )


def _verdict(cell: Cell, holds: Sequence[Hold], ours: Figures) -> Cell:
    if failed := [hold for hold in holds if not hold.check.holds]:
        reason = f"ours contradicts {_listed(failed)}"
        if math.isnan(cell.ours) and cell.column == "mean":
            reason = ours["warning"] * (not ours.foreign) or "ours is not a number"
        return cell.judged(Verdict.DIFFERS, reason, failed[0].check)
    if math.isnan(cell.ours):
        return cell.judged(
            Verdict.NOT_COMPARABLE, "no event was seen, as is likely in so few samples"
        )
    # Its own row says nothing of whether a figure is right, if all of the row is wrong.
    outside = [hold for hold in holds if hold.check.width > 0] or holds
    narrowest = min((hold.check for hold in outside), key=lambda each: each.width)
    reason = f"it is held to {_listed(holds)}"
    if ours["heavy_tail"] and cell.column in ("mean", "halfwidth", "re", "vrr"):
        if cell.exact > 0:
            reason = f"ours is {cell.ours / cell.exact:.2g} times the exact value; {reason}"
        return cell.judged(Verdict.HEAVY_TAILED, reason, narrowest)
    return cell.judged(Verdict.REPRODUCED, reason, narrowest)


def _listed(holds: Iterable[Hold]) -> str:
    *others, last = dict.fromkeys(hold.against for hold in holds)
    return f"{', '.join(others)} and {last}" if others else last
