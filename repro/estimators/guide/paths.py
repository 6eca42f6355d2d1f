"""The kernels of a round of learning: guided paths, and what their states say of a step."""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Indices, Ints, Words, large_zeros
from repro.chain.plain import Stepper
from repro.chain.table import Keys, Record, apply, copy, outcome_of, total, units
from repro.compiled import sfc64
from repro.compiled.jit import inline, kernel
from repro.compiled.stopping import stopped
from repro.estimators.guide.shape import Guide, Shape
from repro.estimators.guide.step import choose, look, place_of, row_of


class Met(NamedTuple):
    """The states that paths have met, and how often."""

    states: Ints
    keys: Ints
    times: Floats
    places: Indices
    """A hash table of their numbers, from 1. A state that is pushed out is listed again."""

    @classmethod
    def with_room(cls, states: int, size: int) -> "Met":
        places = np.zeros(1 << states.bit_length(), np.uint32)
        keys, times = np.empty(states, np.int64), np.empty(states)
        return cls(large_zeros(states, size, np.int64), keys, times, places)


class Walk(NamedTuple):
    steps: int
    longest: int
    """The most steps of one path."""
    kicks: float
    """The share of the steps that make any move, however unlikely, so that the guide learns what a
    rare failure would be worth."""
    is_weighted: bool


class Walked(NamedTuple):
    met: int
    steps: int
    paths: int
    rewarded: int
    time: float


@kernel
def walk(
    guide: Guide,
    stepper: Stepper,
    keys: Keys,
    starts: Ints,
    plan: Walk,
    kept: float,
    met: Met,
    x: Ints,
    sums: Floats,
    factors: Floats,
    seeds: Words,
    stop: Ints,
) -> Walked:
    """Paths that end at a reward. A share of their states is `kept`."""
    table, state = stepper.table, sfc64.one_stream(seeds, 0)
    found = done = paths = rewarded = 0
    time = 0.0
    while done < plan.steps and found < len(met.keys) and not stopped(stop):
        u, state = sfc64.uniform(state)
        copy(starts[int(u * len(starts))], x)
        count, held, key = total(table.counted, x), total(table.emptied, x), total(keys.salts, x)
        paths, weight = paths + 1, 1.0
        for _ in range(plan.longest):
            onward, reward, leaving = look(guide, stepper, x, count, held, sums, factors)
            if not 0 < onward + reward < math.inf:
                done += 1
                break
            done, time = done + 1, time + 1 / leaving
            u, state = sfc64.uniform(state)
            if u < kept and found < len(met.keys):
                found = _meet(met, found, x, key, weight)
            if plan.is_weighted:
                weight = min(max(weight * (onward + reward) / leaving, 0.2), 10.0)
            v, state = sfc64.uniform(state)
            point = v * (onward + reward)
            if point >= onward:
                rewarded += 1
                break
            move = table.moves[choose(sums, point)]
            if 1 - u < plan.kicks:
                other = table.moves[int((1 - u) / plan.kicks * len(table.moves))]
                kick = table.outcomes[outcome_of(table, other, x)]
                if units(other, x) and count + kick.count < stepper.level:
                    move = other
            place = outcome_of(table, move, x)
            outcome = table.outcomes[place]
            apply(table, move, outcome, x, 1)
            count, held, key = count + outcome.count, held + outcome.held, key + keys.shifts[place]
    return Walked(found, done, paths, rewarded, time)


@inline
def _meet(met: Met, found: int, x: Ints, key: int, weight: float) -> int:
    slot = (key >> 32) & (len(met.places) - 1)
    if met.places[slot] and met.keys[met.places[slot] - 1] == key:
        met.times[met.places[slot] - 1] += weight
        return found
    copy(x, met.states[found])
    met.places[slot], met.keys[found], met.times[found] = found + 1, key, weight
    return found + 1


class Equations(NamedTuple):
    """With phi the features of a state, and phi' those after a guided step, sums over the
    states."""

    matrix: Floats
    """phi (phi - E phi')^T, by a knot's row, its column, and the columns of three knots about
    it."""
    residuals: Floats
    """phi x the residual."""
    visits: Floats
    """phi."""


@kernel
def add_up(
    guide: Guide,
    stepper: Stepper,
    met: Met,
    is_linear: bool,
    sums: Floats,
    factors: Floats,
    change: Floats,
    equations: Equations,
    stop: Ints,
) -> None:
    """`change` is room for phi - E phi', on the knot at or below the count and its neighbours."""
    shape, table, width = guide.shape, stepper.table, guide.shape.columns
    for state in range(len(met.states)):
        if stopped(stop):
            return
        x = met.states[state]
        count, held = total(table.counted, x), total(table.emptied, x)
        onward, reward, leaving = look(guide, stepper, x, count, held, sums, factors)
        row, scale = shape.rows[row_of(shape, count)], 1 / (onward + reward)
        change[:] = 0
        rises = falls = stays = before = 0.0
        for number in range(len(table.moves)):
            chance, before = (sums[number] - before) * scale, sums[number]
            if chance:
                place = outcome_of(table, table.moves[number], x)
                step = table.outcomes[place].count
                rises, falls = rises + chance * (step > 0), falls + chance * (step < 0)
                stays += chance * (step == 0)
                for term in shape.terms[place]:
                    own = place_of(shape, term.counter, x[term.counter] + term.offset)
                    piece = shape.pieces[shape.places[own].piece]
                    slope = chance * piece.slope * (1 - 2.0 * term.is_down)
                    _add(change, shape, row.knot, count + step, piece, slope, -slope)
        for counter in range(len(shape.counters)):
            own = shape.places[place_of(shape, counter, x[counter])]
            for step, weight in ((0, 1 - stays), (1, -rises), (-1, -falls)):
                _add(
                    change,
                    shape,
                    row.knot,
                    count + step,
                    own,
                    weight * (1 - own.share),
                    weight * own.share,
                )
        residual = math.log((onward + reward) / leaving)
        if is_linear:
            residual = min((onward + reward) / leaving - 1, residual + 1)
        for counter in range(len(shape.counters)):
            own = shape.places[place_of(shape, counter, x[counter])]
            for above, of_row in ((0, 1 - row.share), (1, row.share)):
                for column, share in ((own.lower, 1 - own.share), (own.upper, own.share)):
                    if of_row * share and column:
                        knot, weight = (
                            np.uint64(row.knot + above),
                            met.times[state] * of_row * share,
                        )
                        equations.visits[knot, column] += weight
                        equations.residuals[knot, column] += weight * residual
                        sides, part = equations.matrix[knot, column], change[above * width :]
                        for at in range(len(part)):
                            sides[at] += weight * part[at]


@inline
def _add(
    change: Floats, shape: Shape, knot: int, count: int, at: Record, lower: float, upper: float
) -> None:
    """Add to two columns of the features at a count."""
    row = shape.rows[row_of(shape, count)]
    for above, share in ((0, 1 - row.share), (1, row.share)):
        if share:
            first = (np.int64(row.knot) - np.int64(knot) + 1 + above) * shape.columns
            change[np.uint64(first + at.lower)] += share * lower
            change[np.uint64(first + at.upper)] += share * upper


@kernel
def distance(
    old: Guide,
    new: Guide,
    stepper: Stepper,
    states: Ints,
    times: Floats,
    sums: Floats,
    factors: Floats,
) -> float:
    """Between two guides' choices of a move: about the standard deviation of their log ratio."""
    table, apart = stepper.table, 0.0
    for state in range(len(states)):
        x = states[state]
        count, held = total(table.counted, x), total(table.emptied, x)
        first = look(old, stepper, x, count, held, sums[0], factors)
        second = look(new, stepper, x, count, held, sums[1], factors)
        common = math.sqrt(first.reward * second.reward) + math.sqrt(sums[0, 0] * sums[1, 0])
        for at in range(1, sums.shape[1]):
            common += math.sqrt((sums[0, at] - sums[0, at - 1]) * (sums[1, at] - sums[1, at - 1]))
        common /= math.sqrt((first.onward + first.reward) * (second.onward + second.reward))
        apart += times[state] * (1 - common if common <= 1.001 else 1.0)  # Hellinger's, squared
    return math.sqrt(8 * max(apart, 0) / times.sum())
