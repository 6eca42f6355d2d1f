"""Balanced likelihood ratios for the population of m queues in tandem (Shultes 2002, section 4).

An arrival pushes the m-th root of its likelihood ratio on one stack for each node. A service is
made less likely by the top of its node's stack, and pops it, so a customer's ratios cancel when he
leaves. The bottom of the last stack is 0, so every cycle reaches the level.

BLR1 biases every busy node. BLR2 (section 4.2) biases only the last one that is busy: a service
before it is left alone, and its multiplier is carried on to the next node.
"""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from repro.arrays import Floats, Ints, Words
from repro.compiled import sfc64
from repro.compiled.jit import kernel
from repro.compiled.lanes import (
    LANES,
    any_lane,
    gather,
    lane_numbers,
    lane_rows,
    load,
    minimum,
    power,
    scatter,
    spread,
    sqrt,
    store,
    where,
    whole_part,
)
from repro.compiled.stopping import stop_flag, stopped
from repro.errors import NotApplicable
from repro.estimators.cycles import STRIDE, Weights, chunk_size, population_of_tandem, record
from repro.estimators.protocol import Sampler, Samples
from repro.estimators.walk import for_measure
from repro.models.jackson import Network
from repro.models.problem import Problem


@dataclass(frozen=True)
class Blr1:
    name: ClassVar[str] = "blr1"
    carries: ClassVar[bool] = False

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        problem, network = population_of_tandem(problem)
        size, arrival = len(network), network.arrival_rates[0]
        if size > 1 and arrival >= min(network.service_rates) / size:
            raise NotApplicable(
                f"it needs an arrival rate below the least service rate over the number of nodes, "
                f"and {arrival:g} is not below {min(network.service_rates):g} / {size}"
            )
        line = _Line(
            arrival,
            np.array(network.service_rates),
            np.array(network.servers, float),
            opening_ratio(network) ** (1 / size) if size > 1 else 0.0,
            problem.level,
            self.carries,
        )
        draw = for_measure(partial(_draw, line), problem)
        return Sampler(draw, chunk=chunk_size(draw, rng))


@dataclass(frozen=True)
class Blr2(Blr1):
    name: ClassVar[str] = "blr2"
    carries: ClassVar[bool] = True


def opening_ratio(network: Network) -> float:
    """c, which stands in for the ratio of the first arrival (sections 4.1.1 and 4.3)."""
    size, arrival, slowest = len(network), network.arrival_rates[0], min(network.service_rates)
    # l^m (arrival + (1 - l) slowest) = arrival, with the root l = 1 divided out
    roots = np.roots([slowest, *[-arrival] * size])
    return float(max(roots.real.max() ** size, arrival / (arrival + network.service_rates[-1])))


class _Line(NamedTuple):
    arrival_rate: float
    service_rates: Floats
    servers: Floats
    opening: float
    level: int
    carries: bool


def _draw(line: _Line, count: int, rng: np.random.Generator) -> Samples:
    weights, size = Weights(count), len(line.servers)
    stacks = np.ones((2 * size, line.level + 3, LANES))
    stacks[:size, 2], stacks[size - 1, 2] = line.opening, 0
    rows = lane_rows(4, size + 1)
    _cycles(line, stacks, rows, sfc64.seeds(rng), weights.arrays, stop_flag())
    return weights.samples()


@kernel
def _cycles(
    line: _Line,
    stacks: Floats,
    rows: Floats,
    seeds: Words,
    results: tuple[Floats, Ints],
    stop: Ints,
) -> None:
    """Node i has stack i, and stack m + i for what is carried to it. Depth d is in row d + 1.

    A stack's depth is the number of customers at or before its node; a carried one's, at its node.
    """
    count, size, height = len(results[0]) - 1, len(line.servers), stacks[0].size
    queues, tops, carried, bounds = rows[0], rows[1], rows[2], rows[3]
    state, lane, cycle = sfc64.lane_streams(seeds), lane_numbers(), lane_numbers()
    weight, exponent, events, running = spread(1.0), spread(0), spread(0), cycle < 0
    population = spread(1.0)
    while any_lane(cycle < count) and not stopped(stop):
        if any_lane(~running):  # start anew, after the first arrival
            for node in range(size):
                opening = line.opening if node < size - 1 else 0.0
                store(stacks[node], 2, where(running, load(stacks[node], 2), opening))
                store(tops, node, where(running, load(tops, node), opening))
                store(carried, node, where(running, load(carried, node), 1.0))
                store(queues, node, where(running, load(queues, node), 1.0 * (node == 0)))
            weight, exponent = where(running, weight, 1.0), where(running, exponent, 0)
            events, population = where(running, events, 1), where(running, population, 1.0)
        running = population < line.level
        for _ in range(STRIDE):
            u, state = sfc64.uniform(state)
            # The services share [0, served) of the total rate, the last node first.
            total, served = spread(line.arrival_rate), spread(0.0)
            for node in range(size - 1, -1, -1):
                rate = minimum(load(queues, node), line.servers[node]) * line.service_rates[node]
                biased = (total == line.arrival_rate) | (not line.carries)
                served = served + where(biased, load(tops, node) * load(carried, node) * rate, rate)
                total = total + rate
                store(bounds, node, served)
            point = where(running, u * total, -1.0)
            arrives = point >= served
            ratio = line.arrival_rate / (total - served)
            root = ratio if size == 1 else sqrt(ratio) if size == 2 else power(ratio, 1 / size)

            # Find the service, if it is one, and the places of what it pops and pushes.
            multiplier, biased, depth = spread(1.0), running, population
            popped, carry_popped, carry_pushed = lane, lane, lane
            floor, later = spread(0.0), spread(0.0)
            for node in range(size - 1, -1, -1):
                queue, ceiling = load(queues, node), load(bounds, node)
                here = (point >= floor) & (point < ceiling)
                at = whole_part(depth) * LANES + lane + node * height
                own = whole_part(queue) * LANES + lane + (size + node) * height
                multiplier = where(here, load(tops, node) * load(carried, node), multiplier)
                biased = where(here, (depth == population) | (not line.carries), biased)
                popped, carry_popped = where(here, at, popped), where(here, own, carry_popped)
                if node < size - 1:
                    onward = whole_part(later) * LANES + lane + (size + node + 1) * height
                    carry_pushed = where(here, onward + 2 * LANES, carry_pushed)
                if node:
                    scatter(stacks, at + 2 * LANES, root)  # above the top, unless it is an arrival
                else:
                    carry = where(biased, 1.0, multiplier)
                    place = where(arrives, at + 2 * LANES, carry_pushed)
                    scatter(stacks, place, where(arrives, root, carry))
                floor, later, depth = ceiling, queue, depth - queue
            below, carry_below = gather(stacks, popped), gather(stacks, carry_popped)

            enters, carry = arrives, where(biased, 1.0, multiplier)
            for node in range(size):
                leaves = (point >= load(bounds, node + 1)) & (point < load(bounds, node))
                store(queues, node, load(queues, node) + enters - leaves)
                store(tops, node, where(arrives, root, where(leaves, below, load(tops, node))))
                if node:
                    kept = where(leaves, carry_below, load(carried, node))
                    store(carried, node, where(enters, carry, kept))
                enters = leaves
            population = population + arrives - enters
            weight = where(arrives, weight * ratio, where(biased, weight / multiplier, weight))
            events = where(running, events + 1, events)
            running = population < line.level
        weight, exponent = record(results, cycle, ~running, weight, exponent, events)
        cycle = where(running, cycle, cycle + LANES)
