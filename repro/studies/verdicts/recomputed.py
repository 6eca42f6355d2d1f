"""Calculate a table's columns again from its stored rows, with the functions that declare them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NoReturn

from repro.running.estimate import Estimate
from repro.studies.declaration.specification import Line, Table
from repro.studies.declaration.stored_rows import Figures, Rows, row_as_run


class Recomputed:
    def __init__(self, table: Table, rows: Rows) -> None:
        lines: list[Line] = []
        for row in table.rows:
            if ours := rows.get(row.name):
                lines.append(Line(row_as_run(row, ours), _estimate(ours), ours["exact"], lines))
        self.lines = {line.row.name: line for line in lines}

    def value(self, function: Callable[[Line], float], row: str) -> float | None:
        """The value of a column's function, or None if it needs records that are not stored."""
        try:
            return float(function(self.lines[row]))
        except _NotStored:
            return None
        except (ArithmeticError, ValueError):  # the stored figures are wrong, and fail elsewhere
            return math.nan


class _NotStored(Exception):
    pass


class _Absent(Mapping[str, Sequence[float]]):
    """Stands in for an estimate's records, and raises as soon as a column uses them."""

    def __getitem__(self, name: object = None) -> NoReturn:
        raise _NotStored

    __iter__ = __len__ = __getitem__


def _estimate(ours: Figures) -> Estimate:
    samples = int(ours["samples"]) if 0 < ours["samples"] < math.inf else 0
    return Estimate(
        method=ours["chosen_method"] or ours["method"],
        log10_mean=math.log10(ours["mean"]) if ours["mean"] > 0 else math.nan,
        re=ours["mean_error" if ours.solved else "re"],
        ended="solved" if ours.solved else "samples",
        samples=samples,
        cpu=ours["cpu"],
        seconds=ours["seconds"],
        warnings=tuple(filter(None, ours["warning"].split("; "))),
        true_re=ours["true_re"],
        tail_index=ours["tail_index"],
        largest_share=ours["largest_share"],
        re_error=ours["halfwidth_error"],
        cpu_error=ours["cpu_error"],
        hits=round(ours["hit_share"] * samples) if 0 <= ours["hit_share"] <= 1 else 0,
        log_weight=ours["log_weight"],
        log_weight_error=ours["log_weight_error"],
        records=_Absent(),
        trace=_Absent(),  # type: ignore[arg-type]
    )
