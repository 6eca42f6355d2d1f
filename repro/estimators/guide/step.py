"""What a guide says of a state, and of each move from it."""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints
from repro.chain.plain import Stepper
from repro.chain.table import Record, apply, outcome_of, units, worth
from repro.compiled.jit import inline
from repro.estimators.guide.shape import Guide, Shape


class Look(NamedTuple):
    """Three rates. Where h is V, onward + reward = leaving."""

    onward: float
    """The sum over the moves of rate x h(after) / h(here)."""
    reward: float
    """Over h(here)."""
    leaving: float
    """Of the moves, the marks and the fading."""


@inline
def place_of(shape: Shape, counter: int, value: int) -> int:
    own = shape.counters[counter]
    return np.uint64(own.first + max(min(value, own.top), 0))  # type: ignore[return-value]


@inline
def row_of(shape: Shape, count: int) -> int:
    return np.uint64(max(min(count, len(shape.rows) - 1), 0))  # type: ignore[return-value]


@inline
def log_h(guide: Guide, x: Ints, count: int) -> float:
    row, below, above = guide.shape.rows[row_of(guide.shape, count)], 0.0, 0.0
    for counter in range(len(guide.shape.counters)):
        place = place_of(guide.shape, counter, x[counter])
        below += guide.logs[row.knot, place]
        above += guide.logs[row.knot + np.uint32(1), place]
    return float(below + (above - below) * row.share)


@inline
def look(guide: Guide, stepper: Stepper, x: Ints, count: int, held: int, sums: Floats) -> Look:
    """It leaves the running sums of the moves' onward rates in `sums`."""
    shape, table = guide.shape, stepper.table
    here, below = shape.rows[row_of(shape, count)].knot, shape.rows[row_of(shape, count - 1)].knot
    up = down = 1.0
    inside = True
    for counter in range(len(shape.counters)):
        place = place_of(shape, counter, x[counter])
        up, down = up * guide.rises[here, place], down * guide.rises[below, place]
    for counter in range(len(guide.box)):
        inside &= x[counter] <= guide.box[counter]
    down, ends_above = 1 / down, count + 1 >= stepper.level
    onward, reward = 0.0, 1.0 * (count >= guide.rare)
    leaving = guide.fading + guide.mark_rate * inside
    for number in range(len(table.moves)):
        move = table.moves[number]
        place = outcome_of(table, move, x)
        outcome, rate = table.outcomes[place], move.rate * units(move, x)
        if outcome.scores and rate:
            reward += rate * _worth_after(stepper, move, outcome, x)
        rate *= outcome.effect != outcome.end_effect
        factor = up if outcome.count > 0 else down if outcome.count < 0 else 1.0
        steps = guide.steps[row_of(shape, count + outcome.count)]
        for at in range(shape.terms.shape[1]):
            term = shape.terms[place, at]
            own = place_of(shape, term.counter, x[term.counter] + term.offset)
            factor *= steps[shape.places[own].piece, term.is_down]
        overflows = ends_above & (outcome.count > 0)
        empties = (outcome.held != 0) & (held + outcome.held == 0)
        onward += 0.0 if overflows | empties else rate * factor
        reward, leaving, sums[number] = reward + rate * overflows, leaving + rate, onward
    if reward:
        reward *= math.exp(min(-log_h(guide, x, count), 600))
    return Look(onward, reward, leaving)


@inline
def choose(sums: Floats, point: float) -> int:
    """The move at a point below the last of the running sums."""
    number = np.uint64(0)
    for at in range(len(sums) - 1):
        number += np.uint64(sums[at] <= point)
    return number  # type: ignore[return-value]


@inline
def _worth_after(stepper: Stepper, move: Record, outcome: Record, x: Ints) -> float:
    apply(stepper.table, move, outcome, x, 1)
    value = worth(stepper.table, x)
    apply(stepper.table, move, outcome, x, -1)
    return value
