"""All the verdicts on one table, or on two runs of it."""

from collections.abc import Iterator
from dataclasses import replace

from repro.paper.expected import Expected
from repro.paper.figures import Figures, Rows
from repro.verdicts.cell import Cell, Verdict
from repro.verdicts.consistency import Reworked
from repro.verdicts.holds import OTHER_RUN, Holder, as_cells
from repro.verdicts.published import claim_cells, constant_cells, printed_cells


def judge(expected: Expected, rows: Rows, *, whole: bool = True) -> list[Cell]:
    """A table that is not `whole` is someone else's, and is judged only on what it has."""
    rows = _with_newer_columns(expected, rows) if whole else rows
    holder, cells = Holder(expected, rows), list[Cell]()
    for row in (row for row in expected.table.rows if row.shown):
        cells += printed_cells(expected, rows, row, whole=whole)
        cells += holder.cells(row, whole=whole)
    return [*cells, *constant_cells(expected), *claim_cells(expected, rows)] if whole else cells


def compare(expected: Expected, first: Rows, second: Rows) -> Iterator[Cell]:
    """The rows that two runs share, within both runs' errors. `published` is the second's."""
    table, holder = expected.table, Holder(expected, first)
    for row in (row for row in table.rows if row.name in first and row.name in second):
        ours, other = first[row.name], second[row.name]
        holds = list(holder.against(row, other, OTHER_RUN))
        # A VRR against another row agrees if the two variances do.
        holds += [hold._replace(columns=["vrr"]) for hold in holds if "re" in hold.columns]
        blank = Cell(expected.paper.name, table.number, row.name, "")
        cells = {cell.column: cell for cell in as_cells(table, blank, ours, holds)}
        random = [column.name for column in holder.reworked.columns if column.error]
        for column in dict.fromkeys([*random, *cells]):
            cell = cells.get(column, replace(blank, column=column, verdict=Verdict.NOT_COMPARABLE))
            shared = ours.has(column) and other.has(column) and column in random
            if shared or cell.verdict == Verdict.DIFFERS:
                yield replace(cell, published=f"{other[column]:.4g}")


def _with_newer_columns(expected: Expected, rows: Rows) -> Rows:
    """A column that follows from the others may be missing, as in an older release's results."""
    reworked, filled = Reworked(expected.table, rows), {}
    for name, ours in rows.items():
        filled[name] = Figures(ours)
        for column in expected.table.columns:
            if column.name not in ours and (value := reworked.value(name, column)) is not None:
                filled[name][column.name] = value
                if column.error:
                    filled[name][f"{column.name}_error"] = column.error(reworked.lines[name])
    return filled
