"""A table from other code, completed with what it does not say: exact values, errors and sizes."""

import math
import statistics
from contextlib import suppress

from repro.errors import InputError
from repro.paper.columns import Z_95, columns_of
from repro.paper.expected import Expected
from repro.paper.figures import Figures, Rows
from repro.paper.parser import Warn
from repro.paper.specification import LEAST_SAMPLES, Row
from repro.results.runner import exact_value
from repro.running.statistics import INFINITE_KURTOSIS
from repro.verdicts.tolerance import Figure, check

_UNKNOWN = 1.0  # the relative error of a variance that one sample dominates


def completed(expected: Expected, rows: Rows, scale: float, warn: Warn) -> dict[str, Figures]:
    declared = {row.name: row for row in expected.table.rows}
    share = _share_of_samples(expected, rows) if scale == 1 else 1
    if share != 1:
        warn(
            f"it has no column of samples, and its errors are those of {share:.2g} times the "
            "paper's; so they are not compared with print"
        )
    result = {}
    for name, given in rows.items():
        row = declared[name].at(scale)
        known = Figures() if row.stand_in else expected.baseline.get(name, Figures())
        counted = 1 < given["samples"] < math.inf
        usual = row.budget.samples or known.get("samples", LEAST_SAMPLES)
        samples = given["samples"] if counted else max(round(usual * share), 2)
        widening = math.sqrt(known["samples"] / samples) * (1 if share == 1 else math.sqrt(2))
        ours = Figures(foreign=True, counted=counted, guessed=share != 1 and not counted)
        for column in (each.name for each in columns_of(expected.table) if each.error):
            error = known[f"{column}_error"] * widening
            # Ours cannot tell whether one sample dominates their variance.
            shaky = column in ("halfwidth", "re") and _is_shaky(known)
            ours[f"{column}_error"] = _UNKNOWN / 2 if shaky else error if error >= 0 else _UNKNOWN
        ours |= {key: known[key] for key in ("tail_index", "heavy_tail", "warning")}
        ours["true_re"] = known["true_re"] * math.sqrt(known["samples"] / samples)
        ours |= given | {"samples": samples, "scale": scale, "stand_in": row.stand_in}
        if not given.has("exact"):
            ours["exact"] = known["exact"] if known else exact_value(row)
        if (claimed := _claimed_error(expected, row, given)) > 0:
            ours["mean_error"] = claimed
        elif given.has("mean") and not known:
            raise InputError(f"row {name}: its mean has no error; add a column RE or Halfwidth")
        result[name] = ours
    return result


def _claimed_error(expected: Expected, row: Row, given: Figures) -> float:
    """The most that its digits allow. NaN if it has none."""
    if not given["mean"] > 0:
        return math.nan
    claims = [
        (given[column] + given[f"{column}_slack"]) / unit
        for column, unit in (("halfwidth", Z_95 * given["mean"]), ("re", 1))
        if given[column] > 0
    ]
    mean = next(column for column in columns_of(expected.table) if column.name == "mean")
    if not claims and mean.printed_error:  # the table may be laid out as the paper's is
        with suppress(LookupError):
            return mean.printed_error(row, dict(given))
    return min(claims, default=math.nan)


def _share_of_samples(expected: Expected, rows: Rows) -> float:
    """Of the paper's, by the errors of the rows that have sound ones. 1 if they agree with it."""
    pairs = []
    for row in (row for row in expected.table.rows if row.name in rows and row.budget.samples):
        given, known = rows[row.name], expected.baseline.get(row.name, Figures())
        for column in ("halfwidth", "re"):
            sound = known[column] > 0 and not _is_shaky(known) and not given.has("samples")
            if sound and 0 < given[column] < math.inf:
                pairs.append((Figure.of(given, column), Figure.of(known, column)))
    if not pairs:
        return 1
    theirs, ours = statistics.median_low((a.value / b.value, (a, b)) for a, b in pairs)[1]
    share = min(ours.value / theirs.value, 1e100) ** 2
    agrees = check(theirs._replace(error=ours.error), ours, by_ratio=True).holds
    return 1 if agrees or not LEAST_SAMPLES / ours.samples <= share <= 1000 else share


def _is_shaky(known: Figures) -> bool:
    return bool(known["warning"] or known["tail_index"] > INFINITE_KURTOSIS)
