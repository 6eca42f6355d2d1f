"""The columns that every table has, and a table as a DataFrame."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from repro.running.comparison import Comparison
from repro.running.crude import log_cost, log_crude_cost
from repro.running.estimate import Estimate
from repro.running.statistics import heavy_tail
from repro.tables.paper import Column, Line, Row, Table

if TYPE_CHECKING:
    import pandas as pd

Z_95 = 1.959964


def _heavy(estimate: Estimate) -> str:
    return heavy_tail(estimate.re, estimate.true_re, estimate.tail_index)


def _mean_error(line: Line) -> float:
    known = math.isfinite(line.estimate.true_re) and not _heavy(line.estimate)
    return line.estimate.true_re if known else line.estimate.re


def _printed_mean_error(row: Row, printed: Mapping[str, float]) -> float:
    by_halfwidth = printed.get("halfwidth", math.nan) / Z_95 / printed["mean"]
    return by_halfwidth if by_halfwidth >= 0 else printed.get("re", math.nan)


def _halfwidth_error(line: Line) -> float:
    return line.estimate.re_error


def _re_error(line: Line) -> float:
    # The spread and the mean may move together or apart; the sum of their errors covers both.
    return line.estimate.re_error + line.estimate.re


def _vrr(reference: str | None, line: Line) -> float:
    if reference is None:
        logs = _log_crude_cost(line) - log_cost(line.estimate)
    elif (other := line.beside(reference)) is None:
        return math.nan
    else:  # by the two variances, as the papers do
        means = 2 * math.log(10) * (other.estimate.log10_mean - line.estimate.log10_mean)
        logs = log_cost(other.estimate) - log_cost(line.estimate) + means
    return _exp(logs)


def _log_crude_cost(line: Line) -> float:
    return log_crude_cost(line.row.problem, line.estimate)


def _exp(logarithm: float) -> float:
    return math.inf if logarithm > 709 else math.exp(logarithm)


def _vrr_error(reference: str | None, line: Line) -> float:
    other = line.beside(reference) if reference else None
    both = [line, other] if other else [line]
    error = _halfwidth_error if reference else _re_error
    return math.hypot(*(2 * error(each) + each.estimate.cpu_error for each in both))


MEAN = Column(
    "mean",
    "Mean",
    lambda line: line.estimate.mean,
    error=_mean_error,
    printed_error=_printed_mean_error,
)


def columns_of(table: Table) -> list[Column]:
    standard = [
        Column("exact", "Exact", lambda line: line.exact),
        MEAN,
        Column(
            "halfwidth", "Halfwidth", lambda line: line.estimate.halfwidth, error=_halfwidth_error
        ),
        Column("re", "RE", lambda line: line.estimate.re, error=_re_error),
        Column(
            "cpu", "CPU", lambda line: line.estimate.cpu, error=lambda line: line.estimate.cpu_error
        ),
        Column(
            "vrr", "VRR", partial(_vrr, table.reference), error=partial(_vrr_error, table.reference)
        ),
        Column("samples", "Samples", lambda line: line.estimate.samples),
        Column(
            "seconds",
            "Seconds",
            lambda line: line.estimate.seconds,
            not_comparable="seconds on the authors' hardware",
        ),
    ]
    return list({column.name: column for column in (*standard, *table.columns)}.values())


def table_frame(table: Table, lines: Sequence[Line], scale: float) -> "pd.DataFrame":
    """The keys and the columns, then all else that judging needs: it reads only this frame."""
    import pandas as pd

    columns = columns_of(table)

    def record(line: Line) -> dict[str, Any]:
        return {
            **{key: str(value) for key, value in line.row.keys.items()},
            "method": line.row.method,
            **{column.name: column.value(line) for column in columns},
            **{f"{column.name}_error": column.error(line) for column in columns if column.error},
            **_diagnostics(line.estimate),
            "heavy_tail": _heavy(line.estimate),
            "scale": scale,
            "stand_in": line.row.stand_in,
            "hit_share": line.estimate.hits / max(line.estimate.samples, 1),
            "log_weight": line.estimate.log_weight,
            "log_weight_error": line.estimate.log_weight_error,
            "crude_cost": math.nan if table.reference else _exp(_log_crude_cost(line)),
        }

    return pd.DataFrame([record(line) for line in lines if line.row.shown])


def comparison_frame(comparison: Comparison) -> "pd.DataFrame":
    import pandas as pd

    records: list[dict[str, Any]] = [
        {
            "method": each.method,
            **{name: getattr(each, name) for name in ("mean", "halfwidth", "re", "cpu")},
            "vrr": math.inf if (log := comparison.log10_vrr(each)) > 308 else 10**log,
            **{name: getattr(each, name) for name in ("samples", "seconds", "log10_mean")},
            **_diagnostics(each),
            "note": each.reason,
        }
        for each in filter(None, [comparison.exact, *comparison.estimates])
    ]
    for method, why in comparison.refusals.items():
        records.append({"method": method, "warning": "", "note": f"does not apply: {why}"})
    return pd.DataFrame(records)


def _diagnostics(estimate: Estimate) -> dict[str, Any]:
    names = ("true_re", "tail_index", "largest_share")
    return {name: getattr(estimate, name) for name in names} | {
        "warning": "; ".join(estimate.warnings)
    }
