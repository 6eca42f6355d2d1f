"""Balanced likelihood ratios for the second of two queues (Dhamodaran and Shultes 2003).

The state is (x, y), the customers at the two nodes. An event with the rate r is drawn with a
changed rate r', and the total rate stays the same, so its likelihood ratio is l = r / r'. Each
arrival pushes its l on one stack, and each service at the first node on another. A departure gets

    r' = r x (the top of the arrivals' stack) x (the top of the services' stack),

and pops both, so that its own ratio cancels theirs. The bottom of the second stack is 0, so the
second queue never empties and every cycle reaches the level.

The paper leaves open what a full first buffer does. Its printed figures are those of this reading:
with the faster first server, an arrival there is an event that changes nothing; otherwise there is
no such event.

For a single queue this is the zero-variance method of Shultes 2002, section 3.
"""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from repro.arrays import Floats, Ints, Words
from repro.chain.transitions import UNBOUNDED
from repro.compiled import sfc64
from repro.compiled.jit import kernel
from repro.compiled.lanes import (
    LANES,
    any_lane,
    gather,
    lane_numbers,
    lane_rows,
    load,
    maximum,
    scatter,
    short,
    spread,
    store,
    where,
)
from repro.compiled.stopping import stop_flag
from repro.methods.sampler import Sampler, Samples, chunk_size
from repro.methods.tandem.blr_population import Blr1
from repro.methods.tandem.cycles import (
    STRIDE,
    Pair,
    Weights,
    check_span,
    goes_on,
    record,
    second_of_two,
    with_enough_workspace,
)
from repro.models.problem import Problem


@dataclass(frozen=True)
class Blr:
    name: ClassVar[str] = "blr"

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        problem.jackson()
        if len(problem.essential().network) == 1:
            return Blr1().prepare(problem, rng)
        draw = partial(_draw, second_of_two(problem))
        check_span(problem.essential().jackson())
        return Sampler(draw, chunk=chunk_size(draw, rng))


def _draw(pair: Pair, count: int, rng: np.random.Generator) -> Samples:
    seeds, weights = sfc64.seeds(rng), Weights(count)

    def attempt(size: int) -> Samples | None:
        fits = _cycles(pair, lane_rows(2 * size), seeds, weights.arrays, stop_flag())
        return weights.samples() if fits else None

    return with_enough_workspace(attempt, pair.x + 3 * pair.level + 256)


@kernel
def _cycles(
    pair: Pair, stacks: Floats, seeds: Words, results: tuple[Floats, Ints], stop: Ints
) -> bool:
    """Row 2d of `stacks` is depth d of the arrivals' stack, and row 2d + 1 that of the services'.

    Depths 0 and 1 are spare. The tops are kept in registers, and what lies below them is fetched
    before the event is known.
    """
    count, edge = len(results[0]) - 1, len(stacks) // 2 - STRIDE - 3
    unit = pair.arrival + pair.first + pair.second
    arrival, first, second = pair.arrival / unit, pair.first / unit, pair.second / unit
    opening, fair_share = arrival / (arrival + second), first / (arrival + first)
    steering = 1 / pair.buffer if first <= second and pair.buffer < UNBOUNDED else 0.0
    closes_at = pair.buffer if first <= second else UNBOUNDED
    # Customers who are there at the start have the opening ratio, and no service ratio.
    depth_at_start, service_at_start = pair.x + max(pair.y - 1, 0), 1.0 * (pair.y > 1)
    state, lane, cycle = sfc64.lane_streams(seeds), lane_numbers(), lane_numbers()
    x, y, depth, events, exponent = short(0), short(0), short(0), short(0), spread(0)
    weight, by_arrival, by_service, running = spread(1.0), spread(0.0), spread(0.0), cycle < 0
    while goes_on(cycle, count, events, stop):
        if any_lane(~running):
            for each in range(2, depth_at_start + 2):
                store(stacks, 2 * each, where(running, load(stacks, 2 * each), opening))
            for each in range(3, pair.y + 2):
                store(stacks, 2 * each + 1, where(running, load(stacks, 2 * each + 1), 1.0))
            x, y = where(running, x, pair.x), where(running, y, pair.y)
            depth, events = where(running, depth, depth_at_start), where(running, events, 0)
            weight, exponent = where(running, weight, 1.0), where(running, exponent, 0)
            by_arrival = where(running, by_arrival, opening)
            by_service = where(running, by_service, service_at_start)
        if any_lane(depth > edge):
            return False
        running = cycle >= 0
        for _ in range(STRIDE):
            u, state = sfc64.uniform(state)
            at_arrivals, at_services = depth * (2 * LANES) + lane, y * (2 * LANES) + lane + LANES
            below_arrival, below_service = gather(stacks, at_arrivals), gather(stacks, at_services)
            waiting, busy, full = x > 0, y > 0, x == closes_at
            total = where(full, 0.0, arrival) + where(waiting, first, 0.0)
            total = total + where(busy, second, 0.0)

            departing = by_arrival * by_service * second  # by_service is 0 while y is
            rest = total - departing
            fair = fair_share * rest
            eager = maximum(0.5 * rest, first * total)  # rho_s, and then c, of sections 3.1 and 3.2
            if steering:
                eager = eager + (steering * x) * (fair - eager)
            moving = where(busy, where(x + y < pair.level, eager, fair), by_arrival * first)
            moving = where(full, rest, where(waiting, moving, 0.0))

            point = u * total
            departs, moves = running & (point >= rest), running & (point < moving)
            arrives = running & ~departs & ~moves
            rate = where(arrives, arrival, where(moves, first, second))
            ratio = rate / where(arrives, rest - moving, where(moves, moving, departing))
            weight = where(running, weight * ratio, weight)
            ratio = where(waiting | busy, ratio, opening)

            arrives = arrives & (x < pair.buffer)
            pushes, pops = moves & busy, departs | (moves & ~busy)
            place = where(pushes, at_services, where(arrives, at_arrivals, lane - 4 * LANES))
            scatter(stacks, place + 4 * LANES, ratio)
            by_arrival = where(arrives, ratio, where(pops, below_arrival, by_arrival))
            by_service = where(pushes, ratio, where(departs, below_service, by_service))
            depth = where(arrives, depth + 1, where(pops, depth - 1, depth))
            x = where(arrives, x + 1, where(moves, x - 1, x))
            y = where(moves, y + 1, where(departs, y - 1, y))
            events = where(running, events + 1, events)
            running = y < pair.level
        weight, exponent = record(results, cycle, ~running, weight, exponent, events)
        cycle = where(running, cycle, cycle + LANES)
    return True
