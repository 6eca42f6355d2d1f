"""What the estimators share that simulate independent cycles on lanes.

Lane i runs cycles i, i + LANES, ..., so each has a fixed number of them: stopping when a total is
reached would favour short cycles. A lane whose cycle has ended stands still until the next
`STRIDE`, when results are collected. Result arrays have one spare place, for lanes with no cycle.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from repro.arrays import Floats, Ints
from repro.compiled.jit import inline, kernel
from repro.compiled.lanes import Lanes, any_lane, minimum, scatter, split_exponent, spread, where
from repro.compiled.stopping import stopped
from repro.errors import NotApplicable
from repro.methods.sampler import Samples, WorkLimit
from repro.models.measures import Overflow, TimeToOverflow
from repro.models.network.network import Network
from repro.models.problem import Problem

STRIDE = 8
MOST_EVENTS = 2**32 - 2**10  # in a cycle, whose count has 32 bits
_MISSED = -(2**30)  # an exponent below every other
_HALVINGS = np.ldexp(1.0, -np.arange(1076))  # down to 0
_WIDEST_SPAN = 1e18  # squared for each step of a stride, it must stay within a float

Result = TypeVar("Result")


def with_enough_workspace(attempt: Callable[[int], Result | None], size: int) -> Result:
    """Repeat with twice the size while a table or a stack is outgrown, and `attempt` gives None."""
    while (result := attempt(size)) is None:
        size *= 2
    return result


class Pair(NamedTuple):
    """Two queues in tandem: their rates, the first buffer, the start and the second's level."""

    arrival: float
    first: float
    second: float
    buffer: int
    x: int
    y: int
    level: int


def second_of_two(problem: Problem) -> Pair:
    """Check that the question is the overflow of the second of two queues in tandem."""
    problem.jackson(Overflow)
    problem = problem.essential()
    network = problem.jackson()
    if len(network) != 2 or not network.is_tandem:
        raise NotApplicable("it needs two queues in tandem, listed in order")
    if problem.nodes != (1,) or problem.emptied[0]:
        raise NotApplicable("it needs the second node counted alone, until that node empties")
    if max(network.servers) > 1:
        raise NotApplicable("it needs one server at each node")
    (arrival, _), (first, second) = network.arrival_rates, network.service_rates
    if arrival >= min(first, second):
        raise NotApplicable("it needs an arrival rate below both service rates")
    x, y = problem.start
    return Pair(arrival, first, second, int(network.limits[0]), x, y, problem.level)


def population_of_tandem(problem: Problem) -> tuple[Problem, Network]:
    """Check that the question is the overflow of a tandem's whole population, from empty."""
    problem.jackson(Overflow, TimeToOverflow)
    problem = problem.essential()
    network = problem.jackson()
    if not network.is_tandem:
        raise NotApplicable("it needs queues in tandem, listed in order")
    if not problem.counted.all() or any(problem.start):
        raise NotApplicable("it needs the whole tandem counted, and an empty start")
    if (network.limits < problem.level).any():
        raise NotApplicable("it needs nodes with no capacity below the level")
    check_span(network)
    return problem, network


def check_span(network: Network) -> None:
    """Check that the ratios of a whole stride can be multiplied before the exponent is taken."""
    rates = (network.arrival_rates[0], *network.service_rates)
    if max(rates) > _WIDEST_SPAN * min(rates):
        raise NotApplicable(f"it needs rates within a factor of {_WIDEST_SPAN:g} of one another")


@inline
def goes_on(cycle: Lanes, count: int, events: Lanes, stop: Ints) -> bool:
    """Whether cycles are left to run. One that is too long ends them all: see `events_of`."""
    too_long = any_lane(_unsigned(events) > MOST_EVENTS)
    return any_lane(cycle < count) and not too_long and not stopped(stop)


def events_of(packed: Ints) -> NDArray[np.uint32]:
    """The cycles' events, from the low half of each word."""
    events = packed.view(np.uint32)[::2]
    if events.max() > MOST_EVENTS:
        raise WorkLimit(f"a cycle took more than {MOST_EVENTS:.2g} events")
    return events


@inline
def _unsigned(events: Lanes) -> Lanes:
    return (events + spread(0)) & (2**32 - 1)


class Weights:
    """A chunk's results: weights of fraction x 2^exponent, and events.

    They are one block, and are worked on in place: fresh pages cost a sixth of a short cycle.
    """

    def __init__(self, count: int) -> None:
        fractions, packed = np.zeros((2, count + 1))
        self.arrays = fractions, packed.view(np.int64)

    def samples(self) -> Samples:
        """Call this once, as the values take the place of the fractions."""
        values, packed = self.arrays[0][:-1], self.arrays[1][:-1]
        largest = int(packed.max()) >> 32
        _scale(values, packed, largest)
        return Samples(values, events_of(packed), log_scale=largest * math.log(2))


@kernel
def _scale(fractions: Floats, packed: Ints, largest: int) -> None:
    """NumPy's ldexp is as fast only with AVX-512."""
    for cycle in range(len(fractions)):
        fractions[cycle] *= _HALVINGS[min(largest - (packed[cycle] >> 32), len(_HALVINGS) - 1)]


@inline
def record(
    results: tuple[Floats, Ints],
    cycle: Lanes,
    hit: Lanes,
    weight: Lanes,
    exponent: Lanes,
    events: Lanes,
) -> tuple[Lanes, Lanes]:
    """Store every lane's cycle so far in `Weights.arrays`, and return its weight in range again."""
    fraction, shift = split_exponent(weight)
    place = minimum(cycle, len(results[0]) - 1)
    scatter(results[0], place, where(hit, fraction, 0.0))
    scatter(results[1], place, (where(hit, exponent + shift, _MISSED) << 32) | _unsigned(events))
    return fraction, exponent + shift
