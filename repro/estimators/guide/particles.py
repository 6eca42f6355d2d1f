"""Sampling by a guide: particles that are steered by it, and split or ended where it is wrong."""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints, Words
from repro.chain.plain import Stepper, advance
from repro.chain.table import Keys, Records, apply, copy, outcome_of, records, total
from repro.compiled import sfc64
from repro.compiled.jit import helper, kernel
from repro.compiled.stopping import stop_flag, stopped
from repro.estimators.guide.shape import Guide
from repro.estimators.guide.step import choose, log_h, look

_LEAST, _MOST = 0.15, 1.6  # below this importance a particle plays roulette, and above it splits
_WAITING = 2**12  # particles that may wait for their turn
_REMEMBERED = 2**21  # bytes
_GROWTH, _SCORE, _LEAVING, _SUMS = range(4)


class Launch(NamedTuple):
    """What one sample is."""

    start: Ints
    log_unit: float
    """A particle is launched for each so much of h, and the values are in this unit."""
    from_start: bool
    """Whether the start is a mark too."""
    warm_up: float
    time: float
    """For which the plain run is marked."""


class Drawn(NamedTuple):
    values: Floats
    times: Floats
    offers: Floats
    guided_steps: Floats
    plain_events: Floats


class _Room(NamedTuple):
    root: Ints
    factors: Floats
    states: Ints
    """The waiting particles, and above them the one that runs."""
    waiting: Records
    tags: Ints
    looks: Floats
    """What was worked out for the state whose key is the tag. It saves time, and changes no
    digit."""


def draw(
    guide: Guide,
    stepper: Stepper,
    keys: Keys,
    launch: Launch,
    count: int,
    rng: np.random.Generator,
    most_steps: float,
) -> Drawn | None:
    """None if it would take more than so many guided steps, or the guide leaves the floats."""
    width = _SUMS + len(stepper.table.moves)
    slots = 1 << max(_REMEMBERED // (8 * width), 1).bit_length() - 1
    room = _Room(
        launch.start.copy(),
        guide.shape.room(),
        np.empty((_WAITING, len(launch.start)), np.int64),
        np.empty(_WAITING, records([], importance="f8", clock="f8").dtype),
        np.full(slots, -1),
        np.empty((slots, width)),
    )
    drawn, seeds = Drawn(*np.zeros((5, count))), sfc64.seeds(rng, 1)
    ended = _samples(
        guide, stepper, keys, launch, float(most_steps), room, drawn, seeds, stop_flag()
    )
    return drawn if ended else None


@kernel
def _samples(
    guide: Guide,
    stepper: Stepper,
    keys: Keys,
    launch: Launch,
    left: float,
    room: _Room,
    drawn: Drawn,
    seeds: Words,
    stop: Ints,
) -> bool:
    state, x = sfc64.one_stream(seeds, 0), room.root
    for sample in range(len(drawn.values)):
        while True:  # a warm-up that overflows is made again
            copy(launch.start, x)
            if not launch.warm_up:
                break
            stretch, state = advance(stepper, x, launch.warm_up, state, stop)
            drawn.plain_events[sample] += stretch.events
            if not stretch.reached or stopped(stop):
                break
        due, state = sfc64.uniform(state)
        marked, clock, time = launch.from_start, 0.0, 0.0
        while True:
            if marked:  # systematic sampling, in proportion to h
                count = total(stepper.table.counted, x)
                due += math.exp(log_h(guide, x, count) - launch.log_unit)
                drawn.times[sample] = time
            while due >= 1:
                value, steps, state = _follow(guide, stepper, keys, clock, left, room, state, stop)
                drawn.values[sample] += value
                drawn.guided_steps[sample] += steps
                due, left = due - 1, left - steps
                if left <= 0 or not value + due < math.inf or stopped(stop):
                    return False
            if not launch.time:
                break
            u, state = sfc64.uniform(state)
            gap = -math.log1p(-u) / guide.mark_rate
            stretch, state = advance(stepper, x, min(gap, launch.time - clock), state, stop)
            clock, time = clock + gap, time + stretch.time
            drawn.plain_events[sample] += stretch.events
            drawn.offers[sample] += stretch.offers
            if stretch.reached:  # the time since the last mark is not the settled network's
                break
            if clock >= launch.time or stopped(stop):
                drawn.times[sample] = time
                break
            marked = True
            for counter in range(len(guide.box)):
                marked &= x[counter] <= guide.box[counter]
    return True


@helper
def _follow(
    guide: Guide,
    stepper: Stepper,
    keys: Keys,
    clock: float,
    most_steps: float,
    room: _Room,
    state: sfc64.State,
    stop: Ints,
) -> tuple[float, int, sfc64.State]:
    """One particle from the root's state, with all its offspring: their score, and their steps.

    A particle's importance is its weight x h, which an exact guide would keep at 1.
    """
    table, timed = stepper.table, stepper.horizon < math.inf
    copy(room.root, room.states[0])
    room.waiting[0].importance, room.waiting[0].clock = 1.0, clock
    top, score, steps = 0, 0.0, 0
    while top >= 0:
        x, importance, clock = (
            room.states[top],
            room.waiting[top].importance,
            room.waiting[top].clock,
        )
        count, held, key = total(table.counted, x), total(table.emptied, x), total(keys.salts, x)
        while True:
            if importance < _LEAST:
                u, state = sfc64.uniform(state)
                if u * 2 * _LEAST >= importance:
                    break
                importance = 2 * _LEAST
            while importance > _MOST and top + 1 < _WAITING:
                importance /= 2
                room.waiting[top].importance, room.waiting[top].clock = importance, clock
                top += 1
                copy(x, room.states[top])
                x = room.states[top]
            slot = np.uint64((key >> 32) & (len(room.tags) - 1))
            known = room.looks[slot]
            if room.tags[slot] != key:
                onward, reward, leaving = look(
                    guide, stepper, x, count, held, known[_SUMS:], room.factors
                )
                known[_GROWTH], known[_SCORE] = onward / leaving, reward / leaving
                known[_LEAVING], room.tags[slot] = leaving, key
            gain = importance * known[_SCORE]
            if timed:
                u, state = sfc64.uniform(state)
                clock -= math.log1p(-u) / known[_LEAVING]
                if clock > stepper.horizon:
                    break
                gain *= math.exp(guide.fading * (clock - stepper.horizon)) if gain else 0.0
            score, importance, steps = score + gain, importance * known[_GROWTH], steps + 1
            if not importance + score < math.inf:
                return math.nan, steps, state
            if not importance or (not steps & 0xFFFF and (steps > most_steps or stopped(stop))):
                break
            u, state = sfc64.uniform(state)
            move = table.moves[choose(known[_SUMS:], u * known[-1])]
            place = outcome_of(table, move, x)
            outcome = table.outcomes[place]
            apply(table, move, outcome, x, 1)
            count, held, key = count + outcome.count, held + outcome.held, key + keys.shifts[place]
        top = top - 1 if steps <= most_steps and not stopped(stop) else -1
    return score, steps, state
