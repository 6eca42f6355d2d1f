"""Plain simulation of a chain.

Where it can be, the chain is uniformised: a step picks a move by its greatest rate, and the move
happens if a unit is there to make it. So a step takes the same work in any network. Where a rate
has no bound, or the time matters, the step is direct: it adds up the rates of all the moves.
"""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints, Words
from repro.chain.moves import Chain
from repro.chain.table import PLENTY, Table, apply, copy, outcome_of, total, units
from repro.compiled import sfc64
from repro.compiled.alias import alias_pick, alias_table
from repro.compiled.jit import inline, kernel
from repro.compiled.stopping import stop_flag, stopped


class Stepper(NamedTuple):
    table: Table
    choices: Ints
    """The alias table of the moves."""
    pace: float
    """The mean time of a uniformised step, or 0 for direct ones."""
    has_crowds: bool
    """Whether any move has several units."""
    level: int
    """The count that ends a run."""
    horizon: float

    @classmethod
    def of(cls, chain: Chain, *, direct: bool = False) -> "Stepper":
        table = Table.of(chain)
        most = table.moves["most"]
        rates = table.moves["rate"] * most
        direct = direct or most.max() >= PLENTY // 2 or chain.horizon < math.inf
        pace, level = 0.0 if direct else 1 / rates.sum(), chain.level if chain.absorbs else PLENTY
        return cls(table, alias_table(rates), pace, bool(most.max() > 1), level, chain.horizon)


@inline
def pick(stepper: Stepper, state: sfc64.State) -> tuple[tuple[int, int], sfc64.State]:
    """For a uniformised step: a move, and which of its units would make it."""
    bits, state = sfc64.word(state)
    move = alias_pick(stepper.choices, bits)
    if not stepper.has_crowds:
        return (move, 0), state
    u, state = sfc64.uniform(state)
    return (move, int(u * stepper.table.moves[move].most)), state


@inline
def resolve(
    stepper: Stepper, picked: tuple[int, int], x: Ints, state: sfc64.State
) -> tuple[int, int, float, sfc64.State]:
    """The step from x: its move, its outcome, and the time before it."""
    table, (place, unit) = stepper.table, picked
    if not stepper.pace:
        return _direct(stepper, x, state)
    move = table.moves[place]
    if table.is_paired:
        onward = np.int64(x[move.by] > unit) << np.int64(x[move.gate] >= move.limit)
        return place, np.uint32(move.first + onward), stepper.pace, state  # type: ignore[return-value]
    outcome = outcome_of(table, move, x) if unit < units(move, x) else move.first
    return place, outcome, stepper.pace, state


@inline
def _direct(stepper: Stepper, x: Ints, state: sfc64.State) -> tuple[int, int, float, sfc64.State]:
    moves, rate = stepper.table.moves, 0.0
    for move in moves:
        rate += move.rate * units(move, x)
    u, state = sfc64.uniform(state)
    point, below, place = u * rate, 0.0, np.uint64(0)
    for move in moves:
        below += move.rate * units(move, x)
        place += np.uint64(below <= point)
    u, state = sfc64.uniform(state)
    time = -math.log1p(-u) / rate
    return place, outcome_of(stepper.table, moves[place], x), time, state  # type: ignore[return-value]


class Stretch(NamedTuple):
    """Of a plain run."""

    reached: bool
    """Whether it ended at the level."""
    time: float
    steps: int
    events: int
    offers: int


@inline
def advance(
    stepper: Stepper, x: Ints, time: float, state: sfc64.State, stop: Ints
) -> tuple[Stretch, sfc64.State]:
    """Move x on to where it is after so long, unless the level or `emptied` ends the run."""
    table, level = stepper.table, stepper.level
    count, held = total(table.counted, x), total(table.emptied, x)
    clock, steps, events, offers = 0.0, 0, 0, 0
    upcoming, state = pick(stepper, state)
    while count < level:
        picked = upcoming  # a step ahead, so that a mispredicted branch does not wait for it
        upcoming, state = pick(stepper, state)
        move, place, wait, state = resolve(stepper, picked, x, state)
        if clock + wait > time:
            if not stepper.pace:
                clock = time
                break
            # Only whole steps are made, so the last one is made with the chance that is left.
            u, state = sfc64.uniform(state)
            if clock + u * wait >= time:
                break
        outcome = table.outcomes[place]
        apply(table, table.moves[move], outcome, x, 1)
        count, held, clock = count + outcome.count, held + outcome.held, clock + wait
        steps, events, offers = steps + 1, events + outcome.happens, offers + outcome.offers
        if (not held and outcome.held) or (not steps & 0xFFFF and stopped(stop)):
            break
    return Stretch(count >= level, clock, steps, events, offers), state


class Stretches(NamedTuple):
    """The fields of `Stretch` as arrays, and the state at the end of each."""

    reached: Floats
    time: Floats
    steps: Floats
    events: Floats
    offers: Floats
    states: Ints


def run_plain(
    stepper: Stepper, x: Ints, time: float, count: int, rng: np.random.Generator, *, anew: bool
) -> Stretches:
    """Stretches of this length: each from x `anew`, or else in a row until one is at the level."""
    figures, states = np.zeros((count, 5)), np.tile(x, (count, 1))
    done = _stretches(stepper, time, anew, figures, states, sfc64.seeds(rng, 1), stop_flag())
    reached, times, steps, events, offers = figures[:done].T
    return Stretches(reached, times, steps, events, offers, states[:done])


@kernel
def _stretches(
    stepper: Stepper,
    time: float,
    anew: bool,
    figures: Floats,
    states: Ints,
    seeds: Words,
    stop: Ints,
) -> int:
    state = sfc64.one_stream(seeds, 0)
    for run in range(len(states)):
        if run and not anew:
            copy(states[run - 1], states[run])
        stretch, state = advance(stepper, states[run], time, state, stop)
        figures[run, 0], figures[run, 1] = stretch.reached, stretch.time
        figures[run, 2], figures[run, 3] = stretch.steps, stretch.events
        figures[run, 4] = stretch.offers
        if (stretch.reached and not anew) or stopped(stop):
            return run + 1
    return len(states)
