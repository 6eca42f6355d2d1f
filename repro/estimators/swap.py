"""Overflow of a tandem's population, with the arrival rate and the least service rate swapped.

The heuristic is Parekh and Walrand's (1989). Glasserman and Kou (1995) showed that it can be poor,
and for many rates its variance is infinite.
"""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from repro.arrays import Floats, Ints, Words
from repro.compiled import sfc64
from repro.compiled.jit import kernel
from repro.compiled.lanes import (
    LANES,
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
from repro.estimators.cycles import (
    STRIDE,
    Weights,
    chunk_size,
    goes_on,
    population_of_tandem,
    record,
)
from repro.estimators.protocol import Sampler, Samples
from repro.estimators.walk import for_measure
from repro.exact.jackson_chain import JumpChain
from repro.exact.solve import relative_variance
from repro.models.problem import Problem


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
        variance = partial(relative_variance, problem, partial(_squared, rates, slowest))
        return Sampler(draw, chunk=chunk_size(draw, rng), true_variance=variance)


def _swapped(rates: Floats, slowest: int) -> Floats:
    swapped = rates.copy()
    swapped[[0, slowest]] = rates[[slowest, 0]]
    return swapped


def _draw(rates: Floats, slowest: int, level: int, count: int, rng: np.random.Generator) -> Samples:
    weights, queues = Weights(count), lane_rows(len(rates), dtype=np.int32)
    swapped, seeds = _swapped(rates, slowest), sfc64.seeds(rng)
    _cycles(rates, swapped, level, queues, seeds, weights.arrays, stop_flag())
    return weights.samples()


def _squared(rates: Floats, slowest: int, jumps: JumpChain, bounds: Ints) -> tuple[Floats, Floats]:
    """Each step has the weight p^2 / q: its probability times its likelihood ratio."""
    swapped, chain = _swapped(rates, slowest), jumps.chain
    active = np.column_stack([np.ones(len(jumps.states)), jumps.states > 0])
    totals = (active @ swapped) / (active @ rates)
    sources = np.repeat(np.arange(len(totals)), np.diff(chain.first))
    change = jumps.states[chain.targets] - jumps.states[sources]
    event = np.where(change.min(axis=1) < 0, change.argmin(axis=1) + 1, 0)
    with np.errstate(divide="ignore"):
        payoffs = np.log(jumps.overflow * totals * rates[0] / swapped[0])
    return chain.weights * totals[sources] * (rates / swapped)[event], payoffs


@kernel
def _cycles(
    rates: Floats,
    swapped: Floats,
    level: int,
    queues: Ints,
    seeds: Words,
    results: tuple[Floats, Ints],
    stop: Ints,
) -> None:
    """Position 0 of the rates is the arrivals', and position i is node i's."""
    count = len(results[0]) - 1
    state, cycle = sfc64.lane_streams(seeds), lane_numbers()
    weight, exponent, events, population = spread(1.0), spread(0), short(0), short(0)
    running = cycle < 0
    while goes_on(cycle, count, events, stop):
        total, new_total = spread(rates[0]), spread(swapped[0])
        for node in range(1, len(rates)):
            queue = where(running, load(queues, node), 0)
            store(queues, node, queue)
            total = where(queue > 0, total + rates[node], total)
            new_total = where(queue > 0, new_total + swapped[node], new_total)
        weight, exponent = where(running, weight, 1.0), where(running, exponent, 0)
        events, population = where(running, events, 0), where(running, population, 0)
        running, divisor = cycle >= 0, spread(1.0)
        for _ in range(STRIDE):
            u, state = sfc64.uniform(state)
            point, bound = u * new_total, spread(swapped[0])
            found = ~running | (point < bound)
            enters = running & found
            population = where(enters, population + 1, population)
            above = where(enters, rates[0] * new_total, new_total)
            below = where(enters, swapped[0] * total, total)
            total, new_total = spread(rates[0]), spread(swapped[0])
            for node in range(1, len(rates)):
                queue = load(queues, node)
                bound = where(queue > 0, bound + swapped[node], bound)
                leaves = ~found & (point < bound)
                above = where(leaves, above * rates[node], above)
                below = where(leaves, below * swapped[node], below)
                queue = where(enters, queue + 1, where(leaves, queue - 1, queue))
                store(queues, node, queue)
                total = where(queue > 0, total + rates[node], total)
                new_total = where(queue > 0, new_total + swapped[node], new_total)
                enters, found = leaves, found | leaves
            weight = where(running, weight * above, weight)
            divisor = where(running, divisor * below, divisor)
            population = where(enters, population - 1, population)
            events = where(running, events + 1, events)
            running = (population > 0) & (population < level)
        weight, exponent = record(
            results, cycle, population > 0, weight / divisor, exponent, events
        )
        cycle = where(running, cycle, cycle + LANES)
