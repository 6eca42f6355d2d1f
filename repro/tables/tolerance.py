"""When two figures agree. The tolerance is derived from their errors, never tuned."""

import math
from typing import NamedTuple

from scipy.special import stdtrit

from repro.tables.published import Printed

FALSE_ALARMS = 1e-3
"""The chance that a whole run of correct code has a cell that differs."""
COMPARISONS = 2000
"""At most so many comparisons in a run share that chance equally (Bonferroni)."""
WEAK, MEANINGLESS = 0.25, 0.9
"""Widths beyond which a check says that it is weak, or is no check."""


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


class Check(NamedTuple):
    holds: bool
    tolerance: float
    width: float
    """The part of the tolerance that is sampling error, over the larger figure."""


def check(first: Figure, second: Figure, *, by_ratio: bool = False) -> Check:
    """Errors are taken at the larger figure, since an estimate that is low has a low error too.

    `by_ratio` is for figures such as variances, whose logarithm is the nearer to normal.
    """
    freedom = max(min(first.samples, second.samples, 1e9) - 1, 1)
    reach = -stdtrit(freedom, FALSE_ALARMS / COMPARISONS / 2) * math.hypot(
        first.error, second.error
    )
    width = float(-math.expm1(-reach) if by_ratio else reach)
    larger = max(abs(first.value), abs(second.value))
    tolerance = (width + 1e-9) * larger + first.slack + second.slack  # exact values hold to 1e-9
    return Check(abs(first.value - second.value) <= tolerance < math.inf, tolerance, width)
