"""Overflow of the second of two queues in tandem (Kroese and Nicola 2002, section 3).

With x customers at the first node and y at the second, h(x, y) = w[x] / eta^y is harmonic while
y > 0, for one decay rate eta and one vector w (Eq. 9, 18, 21). The conjugate rates are the rates
times h(after) / h(before) (Eq. 4-6), so a path's likelihood ratio is h(start) / h(end). While the
second queue is still empty the same rates are used, and each step also carries the ratio of the
two total rates.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import ClassVar, NamedTuple

import numpy as np

from repro.arrays import Floats, Indices, Ints, Words, log
from repro.chain.transitions import UNBOUNDED
from repro.compiled import sfc64
from repro.compiled.jit import kernel
from repro.compiled.lanes import (
    LANES,
    any_lane,
    gather,
    lane_numbers,
    minimum,
    scatter,
    short,
    spread,
    where,
)
from repro.compiled.stopping import stop_flag
from repro.methods.exact.box import Box
from repro.methods.exact.jumps import JumpChain
from repro.methods.exact.matrix import Matrix
from repro.methods.exact.values import relative_variance
from repro.methods.sampler import Sampler, Samples, chunk_size
from repro.methods.tandem.cycles import (
    STRIDE,
    Pair,
    events_of,
    goes_on,
    second_of_two,
    with_enough_workspace,
)
from repro.models.problem import Problem
from repro.models.translation import chain_of


@dataclass(frozen=True)
class KroeseNicola:
    name: ClassVar[str] = "kroese-nicola"

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        pair = second_of_two(problem)
        draw = partial(_draw, pair)
        variance = partial(
            relative_variance, chain_of(problem.essential()), partial(_squared, pair)
        )
        return Sampler(draw, chunk=chunk_size(draw, rng), true_variance=variance)


@lru_cache
def decay(arrival: float, first: float, second: float, buffer: float) -> float:
    """eta: the overflow probability falls by this factor with each level."""
    if buffer >= UNBOUNDED and second <= first:
        return arrival / second

    def grows(eta: float) -> bool:
        if buffer < UNBOUNDED:
            return _grows(arrival, first, second, eta, np.zeros(int(buffer)))
        return 2 * math.sqrt(arrival / eta * first) > arrival + first + second * (1 - eta)  # Eq. 21

    # Bisection on a yes or no needs no bracket, which rounding spoils where rates are far apart.
    total = arrival + first + second
    low, high = max(arrival / total * first / total / 4, 1e-300), 1.0
    while low < (middle := math.sqrt(low) * math.sqrt(high)) < high:
        low, high = (middle, high) if grows(middle) else (low, middle)
    return high


class _Tables(NamedTuple):
    """Arrays that are indexed by x, the content of the first queue."""

    arrival_chances: Floats
    log_w: Floats
    log_idle: Floats
    """The sum, below each content, of log(conjugate total rate / total rate) where y = 0."""


@lru_cache(maxsize=8)
def _tables(pair: Pair, size: int) -> _Tables:
    arrival, first, second, buffer = rates = pair[:4]
    eta = decay(*rates)
    if buffer < UNBOUNDED:
        ratios = np.zeros(buffer)
        _grows(arrival, first, second, eta, ratios)
    elif second <= first:
        ratios = np.full(size, 1 / eta)
    else:
        z = math.sqrt(first / (eta * arrival))
        line = 1 + ((arrival + second * (1 - eta)) / (arrival * z) - 1) * np.arange(size + 1)
        ratios = z * line[1:] / line[:-1]
    contents = np.arange(len(ratios) + 1)
    idle = second * (1 - eta) / (arrival * (contents < buffer) + first * (contents > 0))
    # Harmonic means that the conjugate rates have the same total as the original ones.
    # At x = 0 all that is not a departure is an arrival, whatever the rounding.
    arrival_chances = np.concatenate([[1], arrival * ratios[1:] / (arrival + first + second), [0]])
    sums = (np.append(0, logs.cumsum()) for logs in (np.log(ratios), np.log1p(idle)))
    return _Tables(arrival_chances, *sums)


def _log_ratio(pair: Pair, tables: _Tables, x: Ints | Indices) -> Floats:
    """log h(start) / h(x, level)."""
    climb = (pair.level - pair.y) * math.log(decay(*pair[:4]))
    return float(tables.log_w[pair.x] + climb) - tables.log_w[x]


def _draw(pair: Pair, count: int, rng: np.random.Generator) -> Samples:
    seeds, departure = sfc64.seeds(rng), pair.second * decay(*pair[:4])
    ends, events = np.zeros((2, count + 1), np.int64)

    def attempt(size: int) -> _Tables | None:
        tables = _tables(pair, size)
        fits = _cycles(pair, departure, tables.arrival_chances, seeds, ends, events, stop_flag())
        return tables if fits else None

    tables = with_enough_workspace(attempt, pair.x + 2 * pair.level + 256)
    lengths = events_of(events[:-1])
    logs = _log_ratio(pair, tables, ends[:-1].view(np.uint32)[::2])
    if not pair.y:
        idle_steps = events[:-1] >> 32
        logs += tables.log_idle[pair.x + idle_steps] - tables.log_idle[pair.x]
    return Samples.from_logs(logs, lengths, hits=ends[:-1] >= 2**32)


def _squared(pair: Pair, box: Box, jumps: JumpChain) -> tuple[Matrix, Floats]:
    """The second moment is the original chain's mean of the likelihood ratio."""
    tables = _tables(pair, int(box.bounds[0]) + 1)
    x, y = jumps.states.T
    idle = np.where(y == 0, np.diff(tables.log_idle)[x], 0)
    payoffs = log(jumps.rewards) + idle + _log_ratio(pair, tables, np.maximum(x - 1, 0))
    ratios = np.repeat(np.exp(idle), np.diff(jumps.matrix.first))
    return jumps.reweighted(jumps.matrix.weights * ratios), payoffs


@kernel
def _grows(arrival: float, first: float, second: float, eta: float, ratios: Floats) -> bool:
    """Whether kappa > 0 at this eta. Fills in w[k + 1] / w[k], in the direction that is stable."""
    drain = second * (1 - eta)
    if first <= second:
        ratios[0] = (arrival + drain) / arrival
        for k in range(1, len(ratios)):
            ratios[k] = (arrival + first + drain - first / (eta * ratios[k - 1])) / arrival
            if ratios[k] <= 0:
                return True
        return bool(first / (eta * ratios[-1]) > first + drain)
    ratios[-1] = first / (eta * (first + drain))
    for k in range(len(ratios) - 1, 0, -1):
        left = arrival + first + drain - arrival * ratios[k]
        if left <= 0:
            return True
        ratios[k - 1] = first / (eta * left)
    return bool(arrival * ratios[0] > arrival + drain)


@kernel
def _cycles(
    pair: Pair,
    departure_rate: float,
    arrival_chances: Floats,
    seeds: Words,
    ends: Ints,
    lengths: Ints,
    stop: Ints,
) -> bool:
    """Returns False if x outgrows the table of `arrival_chances`.

    A cycle's end is its last x, plus 2^32 if it reached the level. Its length is its number of
    events, plus 2^32 for each of those that happened at y = 0.
    """
    count, edge = len(ends) - 1, len(arrival_chances) - STRIDE - 2
    at_empty = 1 - departure_rate / (pair.arrival + pair.second)
    inside = 1 - departure_rate / (pair.arrival + pair.first + pair.second)
    at_full = 1 - departure_rate / (pair.first + pair.second)
    state, cycle = sfc64.lane_streams(seeds), lane_numbers()
    x, y, events = short(pair.x), short(pair.y), spread(0)
    while goes_on(cycle, count, events, stop):
        if pair.buffer == UNBOUNDED and any_lane(x > edge):
            return False
        running = cycle >= 0
        for _ in range(STRIDE):
            u, state = sfc64.uniform(state)
            # The chance of an arrival or a first service
            inward = where(x == 0, at_empty, where(x == pair.buffer, at_full, inside))
            step = spread(1)
            if not pair.y:  # an empty second queue has no departures
                u, step = where(y > 0, u, u * inward), where(y > 0, 1, 1 + 2**32)
            departs = running & (u >= inward)
            arrives = running & ~departs & (u < gather(arrival_chances, x))
            moves = running & ~departs & ~arrives
            x = where(arrives, x + 1, where(moves, x - 1, x))
            y = where(moves, y + 1, where(departs, y - 1, y))
            events = where(running, events + step, events)
            running = running & (y < pair.level) & ((y > 0) | ~departs)
        place = minimum(cycle, count)
        scatter(ends, place, x + where(y > 0, 2**32, 0))
        scatter(lengths, place, events)
        cycle, events = where(running, cycle, cycle + LANES), where(running, events, 0)
        x, y = where(running, x, pair.x), where(running, y, pair.y)
    return True
