"""How every benchmark times: the two sides take turns, and the figure is a ratio."""

import os
import statistics
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

ROUNDS = 15


class Line(NamedTuple):
    what: str
    ours: float
    theirs: float
    unit: str
    ratio: float
    """Above 1 where ours costs less."""


Cost = Callable[[int], float]
"""Of a run with this seed."""
Benchmarks = Iterator[tuple[str, Callable[[], list[Line]]]]
"""Each with the word that selects it."""


@contextmanager
def one_core() -> Iterator[None]:
    """Our work is on another thread than theirs, and a shared machine's cores differ in speed."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})  # new threads inherit it
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def alternate(what: str, ours: Cost, theirs: Cost, unit: str, rounds: int = ROUNDS) -> list[Line]:
    """The median costs, and the median of their ratios."""
    ours(0)  # compile
    costs = [(ours(seed), theirs(seed)) for seed in range(1, rounds + 1)]
    own, other = map(statistics.median, zip(*costs, strict=True))
    return [Line(what, own, other, unit, statistics.median(b / a for a, b in costs))]
