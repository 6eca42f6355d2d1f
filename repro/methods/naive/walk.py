"""Crude simulation of any Jackson network, from given states until a cycle ends."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from repro.arrays import Bools, Floats, Ints, Words
from repro.compiled import sfc64
from repro.compiled.alias import alias_parts, alias_table
from repro.compiled.jit import inline, kernel
from repro.compiled.lanes import (
    LANES,
    Lanes,
    any_lane,
    gather,
    lane_numbers,
    lane_rows,
    load,
    minimum,
    scatter,
    short,
    spread,
    store,
    where,
)
from repro.compiled.stopping import stop_flag, stopped
from repro.methods.sampler import NEVER_EMPTY, Draw, Samples, WorkLimit
from repro.methods.tandem.cycles import STRIDE
from repro.models.network.network import Network
from repro.models.problem import Problem

LONGEST_CYCLE = 30_000_000
_ROUNDS = 32  # of which the lanes follow one to the end


class Walks(NamedTuple):
    reached: Bools
    """Whether the count reached the level."""
    events: Ints
    times: Floats
    """The sum of the mean times in the states visited."""
    settled: Bools
    """Whether it came down to `Walker.settled`. It ended there, unless it was `followed`."""

    @property
    def followed(self) -> Bools:
        return np.asarray(_followed(np.arange(len(self.events))))


class Walker(NamedTuple):
    """A network and the two ends of a cycle, as arrays. The outside is the last node."""

    arrival_rate: float
    service_rates: Floats
    servers: Floats
    limits: Floats
    routes: Ints
    """An alias table of destinations for each node."""
    counted: Floats
    emptied: Floats
    level: float
    settled: float = -1.0

    @classmethod
    def of(cls, network: Network, problem: Problem) -> "Walker":
        return cls(
            float(sum(network.arrival_rates)),
            np.array(network.service_rates),
            np.array(network.servers, float),
            network.limits.astype(float),
            np.array([alias_table(row) for row in rates_by_route(network)]),
            problem.counted.astype(float),
            problem.emptied.astype(float),
            float(problem.level),
        )


def rates_by_route(network: Network) -> Floats:
    """Give the rate of one busy server, or of the outside, by source and destination."""
    served = np.column_stack([network.routes, network.exits]) * np.c_[list(network.service_rates)]
    return np.vstack([served, [*network.arrival_rates, 0]])


def walk(walker: Walker, starts: Ints, count: int, rng: np.random.Generator) -> Walks:
    """`starts` has a row a node, and a column for each of the `count` cycles, or one for all."""
    events, times = np.zeros(count + 1, np.int64), np.zeros(count + 1)
    rows = lane_rows(2, len(starts))
    starts_at = np.ascontiguousarray(starts, float)
    if not _walk(walker, starts_at, sfc64.seeds(rng), rows, events, times, stop_flag()):
        raise WorkLimit(f"a cycle took more than {LONGEST_CYCLE:,} events: {NEVER_EMPTY}")
    return Walks(events[:-1] & 1 > 0, events[:-1] >> 2, times[:-1], events[:-1] & 2 > 0)


def for_measure(draw: Draw, problem: Problem) -> Draw:
    """For `time_to_overflow`, pair each sample of P(overflow in a cycle) with a crude cycle's time.

    The mean time to overflow is the ratio E[min(tau, T)] / P(tau < T) (Shultes 2002, section 2).
    """
    if not problem.is_time:
        return draw
    return partial(_with_times, draw, Walker.of(problem.jackson(), problem))


def _with_times(draw: Draw, walker: Walker, count: int, rng: np.random.Generator) -> Samples:
    samples = draw(count, rng)
    crude = walk(walker, np.zeros((len(walker.counted), 1), int), count, rng)
    return replace(samples, events=np.add(crude.events, samples.events), denominators=crude.times)


@kernel
def _walk(
    walker: Walker,
    starts: Floats,
    seeds: Words,
    rows: Floats,
    results: Ints,
    times: Floats,
    stop: Ints,
) -> bool:
    """Each result is 4 x events + 2 x settled + reached."""
    count, outside = len(results) - 1, len(walker.counted)
    queues, rates_up_to = rows[0], rows[1]
    columns = walker.routes.shape[1]
    state, cycle = sfc64.lane_streams(seeds), lane_numbers()
    running, settled, events, time = cycle < 0, cycle < 0, spread(0), spread(0.0)
    while any_lane(cycle < count) and not stopped(stop):
        total, occupancy = spread(walker.arrival_rate), spread(0.0)
        for node in range(outside):
            start = spread(starts[node, 0])
            if starts.shape[1] > 1:
                start = gather(starts[node], minimum(cycle, count - 1))
            queue = where(running, load(queues, node), start)
            total = _enter(walker, node, queue, total, queues, rates_up_to)
            occupancy = occupancy + walker.emptied[node] * queue
        events, time = where(running, events, 0), where(running, time, 0.0)
        settled, followed = settled & running, _followed(cycle)
        running, counted = cycle >= 0, spread(0.0)
        for _ in range(STRIDE):
            point, state = sfc64.uniform(state)
            bits, state = sfc64.word(state)
            point, source = point * total, short(outside)
            for node in range(outside):
                source = where(point >= load(rates_up_to, node), node, source)
            column = short(bits) & (columns - 1)
            own, alias = alias_parts(gather(walker.routes, source * columns + column), bits)
            destination = where(own, column, short(alias))
            time = time + where(running, 1 / total, 0.0)
            total, occupancy_before = spread(walker.arrival_rate), occupancy
            occupancy, counted, moved = spread(0.0), spread(0.0), running & (source < outside)
            for node in range(outside):
                queue = load(queues, node)
                queue = where(running & (source == node), queue - 1, queue)
                enters = running & (destination == node) & (queue < walker.limits[node])
                queue, moved = where(enters, queue + 1, queue), moved | enters
                total = _enter(walker, node, queue, total, queues, rates_up_to)
                occupancy = occupancy + walker.emptied[node] * queue
                counted = counted + walker.counted[node] * queue
            events = where(moved & ~(source == destination), events + 1, events)
            settled = settled | (occupancy <= walker.settled)
            running = (
                running & (counted < walker.level) & ((occupancy > 0) | (occupancy_before == 0))
            )
            running = running & (followed | ~settled)
        if any_lane(~running):
            place = minimum(cycle, count)
            scatter(
                results, place, (events << 2) + where(settled, 2, 0) + (counted >= walker.level)
            )
            scatter(times, place, time)
            cycle = where(running, cycle, cycle + LANES)
        if any_lane(events > LONGEST_CYCLE):
            return False
    return True


@inline
def _followed(cycle: Lanes) -> Lanes:
    return (cycle & (_ROUNDS * LANES - 1)) < LANES


@inline
def _enter(
    walker: Walker, node: int, queue: Lanes, total: Lanes, queues: Floats, rates_up_to: Floats
) -> Lanes:
    """Store a node's queue, and add its rate to the total of the nodes before it."""
    store(queues, node, queue)
    store(rates_up_to, node, total)
    return total + minimum(queue, walker.servers[node]) * walker.service_rates[node]
