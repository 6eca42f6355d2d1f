"""Overflow of a tandem's population, with the arrival rate and the lowest service rate swapped.

The heuristic is Parekh and Walrand's (1989). Glasserman and Kou (1995) showed that it can be poor,
and for many rates its variance is infinite.

Let lambda be the arrival rate and mu the slowest service rate, and let R and R' be the total rates
in a state before and after the swap. The likelihood ratio of a step is R' / R times

    lambda / mu  for an arrival,    mu / lambda  for a service at the slowest node,    else 1.
"""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from repro.arrays import Floats, Ints, Words, log
from repro.compiled import sfc64
from repro.compiled.jit import inline, kernel
from repro.compiled.lanes import (
    LANES,
    Lanes,
    gather,
    lane_numbers,
    lane_rows,
    load,
    short,
    spread,
    store,
    where,
)
from repro.compiled.stopping import stop_flag
from repro.errors import NotApplicable
from repro.methods.exact.box import Box
from repro.methods.exact.jumps import JumpChain
from repro.methods.exact.matrix import Matrix
from repro.methods.exact.values import relative_variance
from repro.methods.naive.walk import for_measure
from repro.methods.sampler import Sampler, Samples, chunk_size
from repro.methods.tandem.cycles import STRIDE, Weights, goes_on, population_of_tandem, record
from repro.models.problem import Problem
from repro.models.translation import chain_of


@dataclass(frozen=True)
class Swap:
    name: ClassVar[str] = "swap"

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        problem, network = population_of_tandem(problem)
        if max(network.servers) > 1:
            raise NotApplicable("it needs one server at each node")
        if network.arrival_rates[0] >= min(network.service_rates):
            raise NotApplicable("it needs an arrival rate below every service rate")
        rates = np.array([network.arrival_rates[0], *network.service_rates])
        slowest = len(network) - int(np.argmin(rates[:0:-1]))  # the last of equals
        rates /= rates.sum()
        draw = for_measure(partial(_draw, rates, slowest, problem.level), problem)
        variance = partial(relative_variance, chain_of(problem), partial(_squared, rates, slowest))
        return Sampler(draw, chunk=chunk_size(draw, rng), true_variance=variance)


def _swapped(rates: Floats, slowest: int) -> Floats:
    swapped = rates.copy()
    swapped[[0, slowest]] = rates[[slowest, 0]]
    return swapped


def _draw(rates: Floats, slowest: int, level: int, count: int, rng: np.random.Generator) -> Samples:
    weights, swapped, seeds = Weights(count), _swapped(rates, slowest), sfc64.seeds(rng)
    rows = lane_rows(len(rates), dtype=np.int32), lane_rows(len(rates))
    powers = (rates[0] / rates[slowest]) ** np.arange(-STRIDE, STRIDE + 1)
    _cycles(swapped, slowest, powers, level, rows, seeds, weights.arrays, stop_flag())
    return weights.samples()


def _squared(rates: Floats, slowest: int, box: Box, jumps: JumpChain) -> tuple[Matrix, Floats]:
    """Each step has the weight p^2 / q: its probability times its likelihood ratio."""
    swapped, matrix = _swapped(rates, slowest), jumps.matrix
    active = np.column_stack([np.ones(len(jumps.states)), jumps.states > 0])
    totals = (active @ swapped) / (active @ rates)
    sources = np.repeat(np.arange(len(totals)), np.diff(matrix.first))
    change = jumps.states[matrix.targets] - jumps.states[sources]
    event = np.where(change.min(axis=1) < 0, change.argmin(axis=1) + 1, 0)
    payoffs = log(jumps.rewards * totals * rates[0] / swapped[0])
    return jumps.reweighted(matrix.weights * totals[sources] * (rates / swapped)[event]), payoffs


@kernel
def _cycles(
    swapped: Floats,
    slowest: int,
    powers: Floats,
    level: int,
    rows: tuple[Ints, Floats],
    seeds: Words,
    results: tuple[Floats, Ints],
    stop: Ints,
) -> None:
    """Position 0 of the rates is the arrivals', and position i is node i's.

    An arrival's ratio of rates is undone by a service at the slowest node, so the weight has one of
    the `powers` for the customers `upstream`, at or before that node. The two total rates differ
    only while it is idle. A cycle starts after its first arrival, which is certain.
    """
    count, gap, (queues, bounds) = len(results[0]) - 1, swapped[0] - swapped[slowest], rows
    state, cycle = sfc64.lane_streams(seeds), lane_numbers()
    weight, exponent, events, population = spread(1.0), spread(0), short(0), short(0)
    running, upstream = cycle < 0, short(0)
    while goes_on(cycle, count, events, stop):
        total = spread(swapped[0])
        for node in range(1, len(swapped)):
            queue = where(running, load(queues, node), int(node == 1))
            total = _enter(node, queue, swapped[node], total, rows)
        weight, exponent = where(running, weight, 1.0), where(running, exponent, 0)
        events, population = where(running, events, 1), where(running, population, 1)
        running, upstream_before = population < level, where(running, upstream, 1)
        for _ in range(STRIDE):
            u, state = sfc64.uniform(state)
            idle = running & (load(queues, slowest) == 0)
            weight = where(idle, weight * (total / (total - gap)), weight)
            point, total = u * total, spread(swapped[0])
            enters = running & (point < total)
            population, sought = population + enters, running & ~enters
            for node in range(1, len(swapped)):
                leaves = sought & (point < load(bounds, node))
                queue = load(queues, node) + enters - leaves
                total = _enter(node, queue, swapped[node], total, rows)
                enters, sought = leaves, sought & ~leaves
            population, events = population - enters, events + running
            running = (population > 0) & (population < level)
        upstream = short(0)
        for node in range(1, slowest + 1):
            upstream = upstream + load(queues, node)
        weight = weight * gather(powers, upstream - upstream_before + STRIDE)
        weight, exponent = record(results, cycle, population > 0, weight, exponent, events)
        cycle = where(running, cycle, cycle + LANES)


@inline
def _enter(node: int, queue: Lanes, rate: float, total: Lanes, rows: tuple[Ints, Floats]) -> Lanes:
    """Store a node's queue, and the total rate up to it."""
    total = total + where(queue > 0, rate, 0.0)
    store(rows[0], node, queue)
    store(rows[1], node, total)
    return total
