"""Balanced likelihood ratios for the population of m queues in tandem (Shultes 2002, section 4).

An event with the rate r is drawn with a changed rate r', and the total rate stays the same, so its
likelihood ratio is l = r / r'. An arrival pushes l^(1/m) on one stack for each node. A service gets

    r' = r x (the top of its node's stack)

and pops that stack, so a customer's ratios have cancelled by the time that customer leaves. The
bottom of the last stack is 0, so the network never empties and every cycle reaches the level.

BLR1 biases every busy node. BLR2 (section 4.2) biases only the last one that is busy: a service
before it is left alone, and its multiplier is carried on to the next node.
"""

import math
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
    minimum,
    scatter,
    short,
    spread,
    sqrt,
    where,
)
from repro.compiled.stopping import stop_flag, stopped
from repro.errors import NotApplicable
from repro.methods.naive.walk import for_measure
from repro.methods.sampler import Sampler, Samples, chunk_size
from repro.methods.tandem.cycles import (
    MOST_EVENTS,
    STRIDE,
    Weights,
    goes_on,
    population_of_tandem,
    record,
)
from repro.models.network.network import Network
from repro.models.problem import Problem

_ROW = 4 * LANES
_ROW_BITS = _ROW.bit_length() - 1
_LIGHT_LOAD = 1e-4  # below it nearly all weights tie, and their tail cannot show in a sample
_UNSEEN = (
    "the interval cannot be trusted, and the estimate is probably low: "
    "at so light a load, the paths with a service are almost never drawn"
)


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
        tandem = _Tandem(
            arrival,
            np.array(network.service_rates),
            np.array(network.servers),
            opening_ratio(network) ** (1 / size) if size > 1 else 0.0,
            problem.level,
            self.carries,
        )
        draw = for_measure(partial(_draw, tandem), problem)
        if size == 1:
            return Sampler(draw, chunk=chunk_size(draw, rng), true_variance=_no_variance)
        warnings = (_UNSEEN,) if arrival < _LIGHT_LOAD * min(network.service_rates) else ()
        return Sampler(draw, chunk=chunk_size(draw, rng), warnings=warnings)


@dataclass(frozen=True)
class Blr2(Blr1):
    name: ClassVar[str] = "blr2"
    carries: ClassVar[bool] = True


def _no_variance() -> float:
    return 0.0


def opening_ratio(network: Network) -> float:
    """c, which stands in for the ratio of the first arrival (sections 4.1.1 and 4.3)."""
    size, arrival, slowest = len(network), network.arrival_rates[0], min(network.service_rates)
    # l^m (arrival + (1 - l) slowest) = arrival, with the root l = 1 divided out
    roots = np.roots([slowest, *[-arrival] * size])
    return float(max(roots.real.max() ** size, arrival / (arrival + network.service_rates[-1])))


class _Tandem(NamedTuple):
    arrival_rate: float
    service_rates: Floats
    servers: Ints
    opening: float
    level: int
    carries: bool


def _draw(tandem: _Tandem, count: int, rng: np.random.Generator) -> Samples:
    weights, size, seeds = Weights(count), len(tandem.servers), sfc64.seeds(rng)
    if size == 2:
        stacks = lane_rows(tandem.level + 2, _ROW // LANES).ravel()
        _two_nodes(tandem, stacks, seeds, weights.arrays, stop_flag())
    else:
        stacks, queues = np.ones((2, size, tandem.level + 2)), np.zeros(size + 1, np.int64)
        _any_nodes(tandem, stacks, queues, np.zeros(size), seeds, weights.arrays, stop_flag())
    return weights.samples()


@kernel
def _any_nodes(
    tandem: _Tandem,
    stacks: Floats,
    queues: Ints,
    bounds: Floats,
    seeds: Words,
    results: tuple[Floats, Ints],
    stop: Ints,
) -> None:
    """Each node has two stacks. Its own has an entry for each customer at or before the node.

    The other has the multipliers that BLR2 carries on, one for each customer at the node.
    """
    size, own, carried, state = len(bounds), stacks[0], stacks[1], sfc64.one_stream(seeds, 0)
    for cycle in range(len(results[0]) - 1):
        queues[:], own[:, 1] = 0, tandem.opening
        queues[0], own[-1, 1] = 1, 0.0
        weight, exponent, events, population = 1.0, 0, 1, 1
        while population < tandem.level and events <= MOST_EVENTS and not stopped(stop):
            total, served, depth = tandem.arrival_rate, 0.0, 0  # services take [0, served) of total
            for node in range(size):
                depth += queues[node]
                rate = min(queues[node], tandem.servers[node]) * tandem.service_rates[node]
                multiplier = own[node, depth] * carried[node, queues[node]]
                served += rate * multiplier if depth == population or not tandem.carries else rate
                bounds[node], total = served, total + rate
            u, state = sfc64.uniform(state)
            if u * total >= served:
                ratio = tandem.arrival_rate / (total - served)
                weight, root = weight * ratio, ratio ** (1 / size)
                queues[0], population, depth = queues[0] + 1, population + 1, 0
                for node in range(size):
                    depth += queues[node]
                    own[node, depth] = root
            else:
                node, depth = 0, queues[0]
                while u * total >= bounds[node]:
                    node, depth = node + 1, depth + queues[node + 1]
                multiplier = own[node, depth] * carried[node, queues[node]]
                if depth == population or not tandem.carries:
                    weight, multiplier = weight / multiplier, 1.0
                queues[node] -= 1
                if node == size - 1:
                    population -= 1
                else:
                    queues[node + 1] += 1
                    carried[node + 1, queues[node + 1]] = multiplier
            events += 1
            if weight < 1e-100 or weight > 1e100 or population == tandem.level:
                weight, shift = math.frexp(weight)
                exponent += shift
        results[0][cycle], results[1][cycle] = weight, exponent << 32 | events
        if events > MOST_EVENTS:
            return


@kernel
def _two_nodes(
    tandem: _Tandem, stacks: Floats, seeds: Words, results: tuple[Floats, Ints], stop: Ints
) -> None:
    """`_any_nodes` for two nodes, on lanes, with rates in units of the second node's.

    Read that first. Here a step works out every event, and `where` keeps the one that was drawn:

        event      queues          l1, the first's   l2, the second's   l3, carried
        arrives    x + 1           push the root     push the root
        moves      x - 1, y + 1    pop                                  push the top of l1, or 1
        departs    y - 1                             pop                pop

    The tops t1, t2 and t3 of those stacks are in registers. One is stored only as the next event
    may cover it, so no store waits for the square root. Row d of `stacks` has what lies below depth
    d: l1, l3, and l2 in every other place. The queues x and y are their places in l1 and l3,
    so that x + y is the population's place in l2.

    With single servers and y > 0, BLR2 follows an arrival by a first service with a fixed chance.
    One step then settles both: the customer `passes` on, or `stays`, and the next event is drawn
    from among the others. The law is the same, in a quarter fewer steps.
    """
    count, full = len(results[0]) - 1, tandem.level * _ROW
    arrival = tandem.arrival_rate / tandem.service_rates[1]
    first_rate = tandem.service_rates[0] / tandem.service_rates[1]
    first_servers, second_servers = tandem.servers
    several = first_servers > 1 or second_servers > 1
    passing, passes_below = first_rate / (first_rate + arrival + 1), 0 if several else full - _ROW
    tops, second_stack, second_tops = stacks[_ROW:], stacks[LANES:], stacks[_ROW + LANES :]
    state, lane, cycle = sfc64.lane_streams(seeds), lane_numbers(), lane_numbers()
    x, y, events, exponent = short(0), short(0), short(0), spread(0)
    weight = t1 = t2 = t3 = spread(1.0)
    running = stays = cycle < 0
    while goes_on(cycle, count, events, stop):
        if any_lane(~running):  # start anew, after the first arrival
            x, y = where(running, x, lane + _ROW), where(running, y, lane + LANES)
            weight, exponent = where(running, weight, 1.0), where(running, exponent, 0)
            t1, t2 = where(running, t1, tandem.opening), where(running, t2, 0.0)
            t3, events = where(running, t3, 0.0), where(running, events, 1)
        running, divisor = x + y < full, spread(1.0)
        for _ in range(STRIDE):
            # The changed rates
            u, state = sfc64.uniform(state)
            carries = (y >= _ROW) & tandem.carries
            by_first, by_second = where(carries, 1.0, t1), t2 * t3  # t3 is 0 while y is
            first, departing = where((x >= _ROW) & ~stays, first_rate, 0.0), by_second
            others = where(y >= _ROW, arrival + 1, arrival)
            if several:
                first = minimum(x >> _ROW_BITS, first_servers) * first_rate
                second = minimum(y >> _ROW_BITS, second_servers)
                others, departing = arrival + second, by_second * second
            total, moving = first + others, by_first * first

            # The event, and its likelihood ratio
            point, served = u * total, moving + departing
            moves, arrives = running & (point < moving), running & (point >= served)
            departs, arriving = running & ~moves & ~arrives, total - served
            divisor = where(moves, divisor * by_first, where(departs, divisor * by_second, divisor))
            settles = arrives & carries & (x + y < passes_below)
            passes = settles & (point < served + arriving * passing)
            stays, waits, enters = settles & ~passes, arrives & ~passes, moves | passes
            ratio = arrival / arriving
            weight = where(arrives, weight * ratio, weight)
            root, carry = sqrt(ratio), where(carries, t1, 1.0)

            # The stacks and the queues
            below_second = gather(second_stack, x + y)
            scatter(second_tops, x + y, t2)
            below = gather(stacks, where(departs, y, x))
            scatter(tops, where(enters, y, x), where(enters, t3, t1))
            t1 = where(waits, root, where(moves, below, t1))
            t2 = where(arrives, root, where(departs, below_second, t2))
            t3 = where(passes, root, where(moves, carry, where(departs, below, t3)))
            x = where(waits, x + _ROW, where(moves, x - _ROW, x))
            y = where(enters, y + _ROW, where(departs, y - _ROW, y))
            events = events + running + passes
            running = x + y < full
        weight, exponent = record(results, cycle, ~running, weight / divisor, exponent, events)
        cycle = where(running, cycle, cycle + LANES)
