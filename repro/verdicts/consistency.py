"""A row held to itself: what its figures must be, given one another. Nothing here is random."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple, NoReturn

import numpy as np
from scipy.special import stdtrit

from repro.arrays import Floats
from repro.paper.columns import STANDARD, Z_95, columns_of
from repro.paper.figures import Figures, Rows
from repro.paper.specification import Column, Line, Row, Table, row_name
from repro.running.estimate import Estimate
from repro.running.statistics import heavy_tail
from repro.verdicts.tolerance import Check, Figure, quantile, within

OWN_ROW = "its own row"

_INPUTS = ("exact", "mean", "re", "cpu", "halfwidth_error", "cpu_error")


class Hold(NamedTuple):
    """One check of a row, which speaks for these of its figures."""

    columns: Sequence[str]
    against: str
    check: Check


def reference_of(table: Table, row: Row, rows: Rows) -> Figures:
    """The row that this one's VRR is taken against. Empty if there is none."""
    return rows.get(row_name(row.keys, table.reference or ""), Figures())


def relations(ours: Figures, reference: Figures) -> Iterator[Hold]:
    """Halfwidth, RE and VRR follow from one another, within their rounding."""
    if ours.has("mean", "halfwidth", "re"):
        implied = _quantiles(ours) * _span(ours, "re") * _span(ours, "mean")
        agreement = within(Figure.of(ours, "halfwidth"), *implied)
        yield Hold(("mean", "halfwidth", "re"), OWN_ROW, Check(agreement.holds))
    with np.errstate(all="ignore"):
        if reference:
            spread = _standard_error(reference) / _standard_error(ours)[::-1]
            implied = spread**2 * _work(reference) / _work(ours)[::-1]
        else:
            implied = _span(ours, "crude_cost") / (_span(ours, "re") ** 2 * _work(ours))[::-1]
    if ours.has("vrr") and not np.isnan(implied).any():
        columns = ("vrr",) if reference else ("vrr", "crude_cost")
        yield Hold(columns, OWN_ROW, within(Figure.of(ours, "vrr"), *implied))


def sample_size(row: Row, ours: Figures) -> Iterator[Hold]:
    if (asked := row.budget.samples) and not ours.foreign:
        yield Hold(("samples",), "its budget", within(Figure.of(ours, "samples"), asked, asked))


def limits(row: Row, ours: Figures) -> Iterator[Hold]:
    """What samples that are not negative can give at all, and what the budget asks."""

    def bounded(column: str, least: float, most: float, against: str = OWN_ROW) -> list[Hold]:
        agreement = within(Figure.of(ours, column), least, most)
        return [Hold((column,), against, agreement)] * ours.has(column)

    possible, count = "what samples can give", ours["samples"]
    if ours.has("mean") and not 0 < ours["mean"] < math.inf:
        yield Hold(("mean",), possible, Check(False))
    # One sample alone gives an RE of 1, and a ratio has two such means.
    for column, most in (("re", math.sqrt(2)), ("halfwidth", _largest_halfwidth(ours))):
        yield from (hold for hold in bounded(column, 0, most, possible) if not hold.check.holds)
    if ours.foreign:
        return
    if row.budget.precision and not row.view:
        most = row.budget.precision * _span(ours, "mean")[1]
        yield from (h for h in bounded("halfwidth", 0, most, "its budget") if not h.check.holds)
    least, most = _span(ours, "re") ** 2 * (1 - 1 / count) + 1 / count  # the shares' squares
    if row.problem.measure.kind != "overflow":  # the RE of a ratio rests on its denominators too
        least, most = 1 / count, 1
    yield from bounded("largest_share", least, math.sqrt(most))
    yield from bounded("hit_share", 1 / (count * _span(ours, "largest_share")[1]), 1)
    if ours.has("log_weight", "hit_share") and ours["mean"] > 0 < ours["hit_share"]:
        # Jensen's inequality: a geometric mean is at most the arithmetic one.
        reach = quantile(ours["hit_share"] * count) * ours["log_weight_error"]
        most = math.log(_span(ours, "mean")[1] / ours["hit_share"]) + reach + 1e-6
        yield from bounded("log_weight", -math.inf, most)
    implied = heavy_tail(ours["re"], ours["true_re"], ours["tail_index"])
    yield Hold(("heavy_tail",), OWN_ROW, Check(bool(implied) == bool(ours["heavy_tail"])))


class Reworked:
    """A table's columns and their errors, worked out again from its stored rows."""

    def __init__(self, table: Table, rows: Rows) -> None:
        self.rows, self.table, lines = rows, table, list[Line]()
        for row in (row for row in table.rows if row.name in rows):
            ours = rows[row.name]
            lines.append(Line(row.at(ours.get("scale", 1)), _estimate(ours), ours["exact"], lines))
        self.lines = {line.row.name: line for line in lines}
        self.columns = [column for column in columns_of(table) if not column.timed]

    def value(self, name: str, column: Column) -> float | None:
        """None if it needs more than is stored."""
        return self._try(column.value, name)

    def holds(self, name: str) -> Iterator[Hold]:
        ours, line = self.rows[name], self.lines[name]
        involved = (ours, reference_of(self.table, line.row, self.rows))
        rounding = 4 * sum(_rounding(each, column) for each in involved for column in _INPUTS)

        def same(column: str, value: float | None) -> Iterator[Hold]:
            if value is not None and not math.isnan(value) and column in ours:
                span = sorted((value * (1 - rounding), value * (1 + rounding)))
                if ours.has(column) or not ours.foreign:
                    yield Hold((column,), OWN_ROW, within(Figure.of(ours, column), *span))

        for column in self.columns:
            if column.bounds and ours.has(column.name):
                least, most = column.bounds(line)
                if least <= most:
                    span = least * (1 - rounding), most * (1 + rounding)
                    agreement = within(Figure.of(ours, column.name), *span)
                    yield Hold((column.name,), OWN_ROW, agreement)
            elif column.name not in STANDARD:
                yield from same(column.name, self.value(name, column))
            if column.error and column.name in STANDARD and not ours.foreign:
                yield from same(f"{column.name}_error", self._try(column.error, name))

    def _try(self, function: Callable[[Line], float], name: str) -> float | None:
        with suppress(_NotStored):
            try:
                return float(function(self.lines[name]))
            except (ArithmeticError, ValueError):  # of figures that are wrong, and fail elsewhere
                return math.nan
        return None


class _NotStored(Exception):
    pass


class _Absent(Mapping[str, Sequence[float]]):
    """In place of an estimate's records."""

    def __getitem__(self, name: object = None) -> NoReturn:
        raise _NotStored

    __iter__ = __len__ = __getitem__


def _estimate(ours: Figures) -> Estimate:
    stored = ("cpu", "seconds", "true_re", "tail_index", "largest_share", "cpu_error")
    count = int(ours["samples"]) if 0 < ours["samples"] < math.inf else 0
    return Estimate(
        method=ours["method"],
        log10_mean=math.log10(ours["mean"]) if ours["mean"] > 0 else math.nan,
        re=ours["re"],
        ended="samples",
        samples=count,
        warnings=tuple(filter(None, ours["warning"].split("; "))),
        re_error=ours["halfwidth_error"],
        hits=round(ours["hit_share"] * count) if 0 <= ours["hit_share"] <= 1 else 0,
        records=_Absent(),
        trace=_Absent(),  # type: ignore[arg-type]
        **{name: ours[name] for name in (*stored, "log_weight", "log_weight_error")},
    )


def _span(ours: Figures, column: str) -> Floats:
    """The least and the most that the figure was before it was rounded."""
    value, slack = ours[column], ours[f"{column}_slack"]
    return np.array([max(value - slack, 0), value + slack], float)


def _rounding(ours: Figures, column: str) -> float:
    return float(ours[f"{column}_slack"] / ours[column]) if ours[column] > 0 else 0.0


def _quantiles(ours: Figures) -> Floats:
    """Halfwidth / standard error. Other code may take 1.96 where we take Student's quantile."""
    student = float(stdtrit(max(ours["samples"] - 1, 1), 0.975))
    if not ours.foreign:
        return np.array([student, student])
    return np.array([Z_95 - 1e-6, max(student, 1.96) if ours.get("counted") else 2.1])


def _largest_halfwidth(ours: Figures) -> float:
    return float(math.sqrt(2) * _quantiles(ours)[1] * _span(ours, "mean")[1])


def _standard_error(ours: Figures) -> Floats:
    if ours.has("halfwidth"):
        return _span(ours, "halfwidth") / _quantiles(ours)[::-1]
    return _span(ours, "re") * _span(ours, "mean")


def _work(ours: Figures) -> Floats:
    return np.asarray(_span(ours, "cpu") * ours["samples"])
