"""The kernels of a round of learning. `learning.py` has the equations and their symbols."""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Indices, Ints, Words, large_zeros
from repro.chain.crude import Stepper
from repro.chain.keys import Keys, empty_slots, slot_for
from repro.chain.table import branch_of, copy, counts_of, dot, fire
from repro.compiled import sfc64
from repro.compiled.jit import inline, kernel
from repro.compiled.records import Record
from repro.compiled.stopping import stopped
from repro.methods.value_function.basis import Basis, ValueFunction
from repro.methods.value_function.expectation import choose, expectation, place_of, row_of

_LIGHTEST, _HEAVIEST = 0.2, 10.0  # a path's weight stays in about the sampler's weight window


class Visited(NamedTuple):
    """The states that paths have visited."""

    states: Ints
    keys: Ints
    weights: Floats
    """w(x): the number of visits, or the sum of the paths' weights there."""
    slots: Indices

    @classmethod
    def empty(cls, states: int, width: int) -> "Visited":
        keys, weights = np.empty(states, np.int64), np.empty(states)
        return cls(large_zeros(states, width, np.int64), keys, weights, empty_slots(2 * states))


class Walk(NamedTuple):
    """What to simulate in a round."""

    steps: int
    longest: int
    """The steps of one path, at most."""
    is_weighted: bool
    """Whether each path carries the weight that a particle of the sampler would."""


class Walked(NamedTuple):
    states: int
    steps: int
    paths: int
    rewarded: int
    """The paths that ended with a reward."""
    time: float


class Workspace(NamedTuple):
    x: Ints
    sums: Floats
    factors: Floats


@kernel
def walk(
    h: ValueFunction,
    stepper: Stepper,
    keys: Keys,
    starts: Ints,
    plan: Walk,
    kept: float,
    visited: Visited,
    workspace: Workspace,
    seeds: Words,
    stop: Ints,
) -> Walked:
    """Follow paths of the h-transform until their reward. A share of their states is `kept`."""
    table, random = stepper.table, sfc64.one_stream(seeds, 0)
    x, sums, factors = workspace.x, workspace.sums, workspace.factors
    found = steps = paths = rewarded = 0
    time = 0.0
    while steps < plan.steps and found < len(visited.keys) and not stopped(stop):
        u, random = sfc64.uniform(random)
        copy(starts[int(u * len(starts))], x)
        (count, occupancy), key = counts_of(table, x), dot(keys.salts, x)
        paths, weight = paths + 1, 1.0
        for _ in range(plan.longest):
            onward, reward, leaving = expectation(h, stepper, x, count, occupancy, sums, factors)
            steps += 1
            if not 0 < onward + reward < math.inf:
                break
            time += 1 / leaving
            u, random = sfc64.uniform(random)
            if u < kept and found < len(visited.keys):
                found = _visit(visited, found, x, key, weight)
            if plan.is_weighted:
                weight = min(max(weight * (onward + reward) / leaving, _LIGHTEST), _HEAVIEST)
            v, random = sfc64.uniform(random)
            point = v * (onward + reward)
            if point >= onward:
                rewarded += 1
                break
            transition = table.transitions[choose(sums, point)]
            position = branch_of(table, transition, x)
            branch = table.branches[position]
            count, occupancy = fire(table, transition, branch, x, count, occupancy)
            key += keys.shifts[position]
    return Walked(found, steps, paths, rewarded, time)


@inline
def _visit(visited: Visited, found: int, x: Ints, key: int, weight: float) -> int:
    slot = slot_for(visited.slots, visited.keys, key, key >> 32)
    if visited.slots[slot]:
        visited.weights[visited.slots[slot] - 1] += weight
        return found
    copy(x, visited.states[found])
    visited.slots[slot], visited.keys[found], visited.weights[found] = found + 1, key, weight
    return found + 1


class Equations(NamedTuple):
    """Two sums over the visited states, whose first two axes are those of theta."""

    matrix: Floats
    """A, the sum of w phi (phi - E phi')^T. A step changes the count by at most 1, so the last axis
    needs only the columns of the knot before, of the same knot and of the knot after."""
    residuals: Floats
    """b, the sum of w phi delta."""
    difference: Floats
    """Workspace for phi - E phi', on the count's knot and its two neighbours."""


@kernel
def add_up(
    h: ValueFunction,
    stepper: Stepper,
    visited: Visited,
    is_linear: bool,
    workspace: Workspace,
    equations: Equations,
    stop: Ints,
) -> None:
    basis, table, sums, difference = h.basis, stepper.table, workspace.sums, equations.difference
    for state in range(len(visited.states)):
        if stopped(stop):
            return
        x = visited.states[state]
        count, occupancy = counts_of(table, x)
        onward, reward, leaving = expectation(
            h, stepper, x, count, occupancy, sums, workspace.factors
        )
        _fill_difference(basis, stepper, x, count, sums, 1 / (onward + reward), difference)
        delta = math.log((onward + reward) / leaving)
        if is_linear:
            delta = min((onward + reward) / leaving - 1, delta + 1)
        row = basis.rows[row_of(basis, count)]
        for variable in range(len(basis.variables)):
            value = basis.values[place_of(basis, variable, x[variable])]
            for above, of_knot in ((0, 1 - row.share), (1, row.share)):
                for column, share in ((value.lower, 1 - value.share), (value.upper, value.share)):
                    if of_knot * share and column:
                        knot = np.uint64(row.knot + above)
                        weight = visited.weights[state] * of_knot * share
                        equations.residuals[knot, column] += weight * delta
                        entries = equations.matrix[knot, column]
                        part = difference[above * basis.columns :]
                        for at in range(len(part)):
                            entries[at] += weight * part[at]


@inline
def _fill_difference(
    basis: Basis,
    stepper: Stepper,
    x: Ints,
    count: int,
    sums: Floats,
    scale: float,
    difference: Floats,
) -> None:
    """phi - E phi'. A jump first changes the count, and then takes each variable's unit steps."""
    table, knot = stepper.table, basis.rows[row_of(basis, count)].knot
    difference[:] = 0
    rises = falls = stays = before = 0.0
    for number in range(len(table.transitions)):
        chance, before = (sums[number] - before) * scale, sums[number]
        if chance:
            position = branch_of(table, table.transitions[number], x)
            rise = table.branches[position].count
            rises += chance * (rise > 0)
            falls += chance * (rise < 0)
            stays += chance * (rise == 0)
            for step in basis.steps[position]:
                place = place_of(basis, step.variable, x[step.variable] + step.offset)
                piece = basis.pieces[basis.values[place].piece]
                slope = chance * piece.slope * (1 - 2.0 * step.is_down)
                _add(difference, basis, knot, count + rise, piece, slope, -slope)
    for variable in range(len(basis.variables)):
        value = basis.values[place_of(basis, variable, x[variable])]
        for rise, weight in ((0, 1 - stays), (1, -rises), (-1, -falls)):
            lower, upper = weight * (1 - value.share), weight * value.share
            _add(difference, basis, knot, count + rise, value, lower, upper)


@inline
def _add(
    difference: Floats, basis: Basis, knot: int, count: int, at: Record, lower: float, upper: float
) -> None:
    """Add to two columns of the features at a count. `knot` is the middle one of the three."""
    row = basis.rows[row_of(basis, count)]
    for above, share in ((0, 1 - row.share), (1, row.share)):
        if share:
            first = (np.int64(row.knot) - np.int64(knot) + 1 + above) * basis.columns
            difference[np.uint64(first + at.lower)] += share * lower
            difference[np.uint64(first + at.upper)] += share * upper
