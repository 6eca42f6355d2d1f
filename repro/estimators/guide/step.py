"""What a guide says of a state, and of each move from it."""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints
from repro.chain.plain import Stepper
from repro.chain.table import Record, apply, outcome_of, units, worth
from repro.compiled.jit import inline
from repro.estimators.guide.shape import OF_THE_COUNT, Guide, Shape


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
def look(
    guide: Guide, stepper: Stepper, x: Ints, count: int, held: int, sums: Floats, factors: Floats
) -> Look:
    """It leaves the running sums of the moves' onward rates in `sums`. `factors` is room."""
    shape, table = guide.shape, stepper.table
    here, below = shape.rows[row_of(shape, count)].knot, shape.rows[row_of(shape, count - 1)].knot
    up = down = 1.0
    inside = True
    for counter in range(len(shape.counters)):
        place = place_of(shape, counter, x[counter])
        up, down = up * guide.rises[here, place], down * guide.rises[below, place]
    for counter in range(len(guide.box)):
        inside &= x[counter] <= guide.box[counter]
    factors[0], factors[2] = 1 / down, up
    for at in range(len(shape.factors)):
        term = shape.factors[at]
        piece = shape.places[place_of(shape, term.counter, x[term.counter] + term.offset)].piece
        factors[OF_THE_COUNT + at] = guide.steps[
            row_of(shape, count + term.rises), piece, term.is_down
        ]
    ends_above = count + 1 >= stepper.level
    onward, reward = 0.0, 1.0 * (count >= guide.rare)
    leaving = guide.fading + guide.mark_rate * inside
    is_plain = len(shape.links) > 0 and not ends_above and held != 1
    for counter in range(len(shape.limits)):
        is_plain &= x[counter] < shape.limits[counter]
    for number in range(len(shape.links) if is_plain else 0):  # as below, where no move ends a run
        link = shape.links[number]
        rate = link.rate * min(x[link.by], link.most)
        onward += rate * (factors[link.of_count] * factors[link.first] * factors[link.second])
        leaving, sums[number] = leaving + rate, onward
    for number in range(0 if is_plain else len(table.moves)):
        move = table.moves[number]
        place = outcome_of(table, move, x)
        outcome, rate = table.outcomes[place], move.rate * units(move, x)
        if outcome.scores and rate:
            reward += rate * _worth_after(stepper, move, outcome, x)
        rate *= outcome.effect != outcome.end_effect
        uses = shape.uses[place]
        factor = factors[uses[0]] * factors[uses[1]] * factors[uses[2]]
        for at in range(3, len(uses)):
            factor *= factors[uses[at]]
        if ends_above and outcome.count > 0:
            reward += rate
        elif held + outcome.held or not outcome.held:  # or else the run ends, with nothing
            onward += rate * factor
        leaving, sums[number] = leaving + rate, onward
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
