"""Counting the states within bounds."""

from collections.abc import Sequence

import numpy as np

from repro.arrays import Ints

_ENORMOUS = 1e30


def box_size(bounds: Sequence[int] | Ints, counted: Sequence[bool], max_count: int) -> float:
    """The vectors within the bounds whose counted elements sum to `max_count` or less.

    Past 1e30 it is only a bound from below.
    """
    by_count, others = np.ones(1), 1.0
    for bound, is_counted in zip(bounds, counted, strict=True):
        if not is_counted:
            others = min(others * (bound + 1), _ENORMOUS)
        elif by_count.sum() < _ENORMOUS:
            sums = np.append(by_count, np.zeros(min(bound, max_count + 1 - len(by_count)))).cumsum()
            by_count = sums - np.append(np.zeros(min(bound + 1, len(sums))), sums[: -bound - 1])
    return float(by_count.sum() * others)
