"""When two figures agree. The tolerance is derived from their errors, never tuned."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from repro.paper.figures import Figures
from repro.reading.numbers import Printed

FALSE_ALARMS = 1e-3
"""The chance that a whole run of correct code has a cell that differs."""
PRINTED_COMPARISONS, OWN_COMPARISONS = 1200, 3000
"""The most comparisons of a run: for published cells, and for holding our own figures."""
PRINTED_ALPHA = 0.6 * FALSE_ALARMS / PRINTED_COMPARISONS
ALPHA = 0.4 * FALSE_ALARMS / OWN_COMPARISONS
"""The chance of a false alarm in one of them (Bonferroni)."""
WEAK, MEANINGLESS = 0.25, 0.9
"""Widths beyond which a check says that it is weak, or is no check."""
ROUNDING = 1e-9
"""What arithmetic and the exact solver may change, relative to a figure."""


class Figure(NamedTuple):
    value: float
    error: float = 0.0
    """The relative standard error."""
    slack: float = 0.0
    """What rounding may have changed."""
    samples: float = math.inf
    """From which the error was estimated."""

    @classmethod
    def printed(cls, text: str, error: float = 0.0, *, truncated: bool = False) -> "Figure":
        """A figure that may have been cut off lies from half a unit below to a whole one above."""
        value, unit = Printed.read(text)
        return cls(value + truncated * unit / 4, error, unit * (0.75 if truncated else 0.5))

    @classmethod
    def of(cls, row: Figures, column: str) -> "Figure":
        error, samples = row.get(f"{column}_error", 0.0), row.get("samples", math.inf)
        return cls(row[column], error, row[f"{column}_slack"], samples)

    def times(self, factor: float) -> "Figure":
        return self._replace(value=self.value * factor, slack=self.slack * factor)


class Check(NamedTuple):
    holds: bool
    tolerance: float = math.nan
    width: float = 0.0
    """The part of the tolerance that is sampling error, over the larger figure."""


def quantile(samples: float = math.inf, alpha: float = ALPHA) -> float:
    """How many standard errors two figures may be apart."""
    return float(-stdtrit(max(min(samples, 1e9) - 1, 1), alpha / 2))


def check(first: Figure, second: Figure, *, by_ratio: bool = False, alpha: float = ALPHA) -> Check:
    """Errors are taken at the larger figure, since an estimate that is low has a low error too.

    `by_ratio` is for figures such as variances, whose logarithm is the nearer to normal.
    """
    reach = quantile(min(first.samples, second.samples), alpha) * math.hypot(
        first.error, second.error
    )
    width = -math.expm1(-reach) if by_ratio else reach
    larger = max(abs(first.value), abs(second.value))
    tolerance = (width + ROUNDING) * larger + first.slack + second.slack
    return Check(abs(first.value - second.value) <= tolerance < math.inf, tolerance, width)


check_printed = partial(check, alpha=PRINTED_ALPHA)


def within(figure: Figure, least: float, most: float) -> Check:
    """For a figure that has no sampling error, given what it follows from."""
    slack = figure.slack + ROUNDING * abs(figure.value) if abs(figure.value) < math.inf else 0.0
    reach = (most - least) / 2 if least < most else 0.0
    return Check(bool(least - slack <= figure.value <= most + slack), slack + reach)


def heavy_check(first: Figure, second: Figure, factor: float, index: float) -> Check:
    """For two means of samples that are not negative, with a Pareto tail of this index.

    Such a mean is high only through a few large samples, and these show in its error. So `check`
    stays valid, unless the lower mean is from a much shorter run, which has not met them yet. But
    it has no power from an error of 1/z up. Less its largest sample, whose share is at most its
    error, a mean has a tail that falls as x^(-2/index). That part is held to `factor`^index.
    """
    low, high = sorted((first, second))
    shorter = max(high.samples / low.samples, 1)
    agreement = check(low, high)
    rest = (high.value - high.slack) * max(1 - high.error, math.sqrt(ALPHA))
    log_allowed = index * math.log(factor * shorter)
    near = rest <= (low.value + low.slack) * math.exp(min(log_allowed, 700))
    return agreement._replace(holds=near and (agreement.holds or shorter > 3))


def floor(values: Sequence[float]) -> float:
    """What a new run stays above, given the values of many. Their lower half sets the spread:
    the lower tail of a mean is light, however heavy its upper one is."""
    logs = np.log(values)
    centre = np.median(logs)
    below = logs[logs < centre] - centre
    return math.exp(centre - quantile(len(below)) * math.sqrt(below @ below / max(len(below), 1)))
