"""Complete a table from other code with what it does not say: exact values, errors and sizes.

A missing error is taken from our baseline, and scaled by the root of the ratio of the samples.
"""

import math
import statistics
from contextlib import suppress

from repro.errors import InputError
from repro.running.statistics import INFINITE_KURTOSIS
from repro.studies.declaration.columns import Z_95, columns_of
from repro.studies.declaration.expected import Expected
from repro.studies.declaration.parser import Warn
from repro.studies.declaration.specification import MIN_SAMPLES, Row
from repro.studies.declaration.stored_rows import Figures, Rows
from repro.studies.results.runner import exact_value
from repro.studies.verdicts.tolerance import Figure, agree

_UNKNOWN = 1.0  # the relative error of a variance that one sample dominates
_MAX_SHARE = 1000  # errors that imply a run this much longer than the paper's are taken as wrong


def completed(expected: Expected, rows: Rows, scale: float, warn: Warn) -> dict[str, Figures]:
    share = _share_of_samples(expected, rows) if scale == 1 else 1
    if share != 1:
        warn(
            f"the table has no column of samples, and its errors are those of {share:.2g} times "
            "the paper's, so they are not compared with print"
        )
    declared = {row.name: row for row in expected.table.rows}
    return {
        name: _completed_row(expected, declared[name].at(scale), given, scale, share)
        for name, given in rows.items()
    }


def _completed_row(
    expected: Expected, row: Row, given: Figures, scale: float, share: float
) -> Figures:
    empty = Figures(expected.table)
    baseline = empty if row.stand_in else expected.baseline.get(row.name, empty)
    is_solved = row.estimator == "exact" or baseline.solved
    ours = Figures(expected.table, given)
    ours.foreign, ours.gives_samples = True, 1 < given["samples"] < math.inf
    ours.samples_were_inferred = share != 1 and not ours.gives_samples
    ours |= {"scale": scale, "stand_in": row.stand_in}
    if is_solved:
        ours["samples"] = 0
    elif not ours.gives_samples:
        usual = row.budget.samples or baseline.get("samples", MIN_SAMPLES)
        ours["samples"] = max(round(usual * share), 2)
    if not given.has("exact"):
        ours["exact"] = baseline["exact"] if baseline else exact_value(row)
    if not is_solved:
        for name, value in _from_baseline(expected, baseline, ours["samples"], share).items():
            ours.setdefault(name, value)
    if (stated := _stated_error(expected, row, given)) > 0:
        ours["mean_error"] = stated
    elif given.has("mean") and not baseline and not is_solved:
        raise InputError(
            f"row {row.name}: its mean has no error; add a column RE or Halfwidth, or run "
            "`repro baseline` so that ours can be used"
        )
    return ours


def _from_baseline(
    expected: Expected, baseline: Figures, samples: float, share: float
) -> dict[str, object]:
    """The errors and diagnostics that the baseline implies for a run of so many samples."""
    root = math.sqrt(baseline["samples"] / samples)
    widening = root if share == 1 else root * math.sqrt(2)  # an inferred size is uncertain too
    texts = ("tail_index", "heavy_tail", "warning", "chosen_method")
    imputed = {name: baseline[name] for name in texts} | {"true_re": baseline["true_re"] * root}
    for name in (column.name for column in columns_of(expected.table) if column.error):
        error = baseline[f"{name}_error"] * widening
        if name in ("halfwidth", "re") and not _variance_has_error(baseline):
            error = _UNKNOWN / 2  # our run cannot tell whether one sample dominates theirs
        imputed[f"{name}_error"] = error if error >= 0 else _UNKNOWN
    return imputed


def _stated_error(expected: Expected, row: Row, given: Figures) -> float:
    """The largest relative error of the mean that the row's digits allow, or NaN if it has none."""
    if not given["mean"] > 0:
        return math.nan
    errors = [
        (given[column] + given.slack(column)) / unit
        for column, unit in (("halfwidth", Z_95 * given["mean"]), ("re", 1))
        if given[column] > 0
    ]
    mean = next(column for column in columns_of(expected.table) if column.name == "mean")
    if not errors and mean.printed_error:  # the table may state its errors as the paper does
        with suppress(LookupError):
            return mean.printed_error(row, dict(given))
    return min(errors, default=math.nan)


def _share_of_samples(expected: Expected, rows: Rows) -> float:
    """The table's samples over the paper's, as the median of its sound errors implies.

    It is 1 if that error agrees with the paper's size, or implies a size that no run has.
    """
    pairs = []
    for row in expected.table.rows:
        given, baseline = rows.get(row.name), expected.baseline.get(row.name)
        if not (given and baseline and row.budget.samples) or given.has("samples"):
            continue
        for column in ("halfwidth", "re"):
            is_sound = baseline[column] > 0 and _variance_has_error(baseline)
            if is_sound and 0 < given[column] < math.inf:
                pairs.append((Figure.of(given, column), Figure.of(baseline, column)))
    if not pairs:
        return 1
    _, theirs, ours = statistics.median_low((a.value / b.value, a, b) for a, b in pairs)
    share = min(ours.value / theirs.value, 1e100) ** 2
    agrees = agree(theirs._replace(error=ours.error), ours, by_ratio=True).agrees
    return 1 if agrees or not MIN_SAMPLES / ours.samples <= share <= _MAX_SHARE else share


def _variance_has_error(baseline: Figures) -> bool:
    has_no_kurtosis = baseline["tail_index"] > INFINITE_KURTOSIS
    return not (baseline["warning"] or baseline.solved or has_no_kurtosis)
