"""A chain's jumps as a sparse matrix. An outcome that changes nothing is no jump."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Indices, Ints, Words
from repro.chain.moves import Chain
from repro.chain.table import PLENTY, Table, apply, copy, outcome_of, state_of, total, units, worth
from repro.compiled import sfc64
from repro.compiled.jit import kernel
from repro.compiled.stopping import check_stop, stop_flag, stopped
from repro.exact.matrix import Matrix
from repro.exact.states import Rows, Space, all_states, stays
from repro.exact.visits import Effort

_WALK = 20_000  # steps, to find a state that the chain often returns to
_OFTEN = 0.02


class _Figures(NamedTuple):
    rates: Floats
    first: Floats
    second: Floats


@dataclass(frozen=True)
class JumpChain:
    matrix: Matrix
    states: Rows
    """The counters, a row a state."""
    rates: Floats
    """The total rate out of each state."""
    scores: Floats
    """The mean reward of a visit. Where the level absorbs, the chance that the next step does."""
    others: Floats
    """In steady state, a visit's mean offers. Else the chance that the next step passes a bound."""


def jump_chain(chain: Chain, bounds: Ints, order: Ints, effort: Effort) -> JumpChain:
    """From the chain's start until it ends, or passes a bound. `order` is of the counters."""
    table = Table.of(chain)
    space = Space.of(table, bounds, chain.level - 1 if chain.absorbs else PLENTY)
    states, keys, most = all_states(chain, table, space, order, effort)
    size, start = len(states), int(np.argmax(keys == space.keys.salts @ chain.start))
    first, targets = np.zeros(size + 1, np.uint32), np.empty(most, np.uint32)
    matrix = Matrix(first, targets, np.empty(most), np.zeros(size), start)
    figures, cursors = _Figures(*np.zeros((3, size))), np.zeros(len(table.outcomes), np.uint32)
    x = state_of(chain.start)
    _fill(table, space, chain.absorbs, x, states, keys, cursors, matrix, figures, stop_flag())
    check_stop()
    matrix = matrix._replace(targets=targets[: first[-1]], weights=matrix.weights[: first[-1]])
    return JumpChain(matrix, states, *figures)


def regenerating(matrix: Matrix, near: int) -> Matrix:
    """From a state that is often visited, until it is entered again. It takes `matrix` over.

    That state is the start if it will do, and else it is found by a walk from `near`.
    """
    visits = np.zeros(len(matrix.ending), np.int32)
    _walk(matrix, near, visits, sfc64.seeds(np.random.default_rng(0), 1))
    origin = matrix.start if visits[matrix.start] > _OFTEN * visits.max() else int(visits.argmax())
    _end_at(matrix, origin)
    used = matrix.first[-1]
    return Matrix(matrix.first, matrix.targets[:used], matrix.weights[:used], matrix.ending, origin)


@kernel
def _fill(
    table: Table,
    space: Space,
    absorbs: bool,
    x: Ints,
    states: Rows,
    keys: Ints,
    cursors: Indices,
    matrix: Matrix,
    figures: _Figures,
    stop: Ints,
) -> None:
    """cursors[o] is the last state that outcome o has led to."""
    step = np.uint64(0)
    for state in range(len(states)):
        copy(states[state], x)
        count, held = total(table.counted, x), total(table.emptied, x)
        leaving = scores = others = ending = 0.0
        for move in table.moves:
            rate = move.rate * units(move, x)
            if not rate:
                continue
            place = outcome_of(table, move, x)
            outcome = table.outcomes[place]
            others += rate * outcome.offers
            if outcome.scores:
                apply(table, move, outcome, x, 1)
                scores += rate * worth(table, x)
                apply(table, move, outcome, x, -1)
            if not space.keys.shifts[place]:
                continue
            leaving += rate
            if count + outcome.count > space.budget:
                scores, ending = scores + rate, ending + rate
            elif outcome.held and not held + outcome.held:
                ending += rate
            elif not stays(space, table, place, x, count):
                others, ending = others + rate, ending + rate
            else:
                cursor, key = np.uint64(cursors[place]), keys[state] + space.keys.shifts[place]
                while keys[cursor] != key:
                    cursor += np.uint64(1)
                cursors[place], matrix.targets[step], matrix.weights[step] = cursor, cursor, rate
                step += np.uint64(1)
        scale = 1 / leaving if leaving else math.inf
        for each in range(np.uint64(matrix.first[state]), step):
            matrix.weights[each] *= scale
        matrix.first[state + 1], matrix.ending[state] = step, ending * scale
        figures.rates[state] = leaving
        figures.first[state], figures.second[state] = scores * scale, others * scale
        if stopped(stop):
            return


@kernel
def _walk(matrix: Matrix, near: int, visits: Rows, seeds: Words) -> None:
    """It counts the visits of its second half, and starts again whenever the chain ends."""
    state, random = near, sfc64.one_stream(seeds, 0)
    for time in range(_WALK):
        visits[state] += time >= _WALK // 2
        u, random = sfc64.uniform(random)
        steps, state = range(matrix.first[state], matrix.first[state + 1]), matrix.start
        for step in steps:
            u -= matrix.weights[step]
            if u < 0:
                state = matrix.targets[step]
                break


@kernel
def _end_at(matrix: Matrix, origin: int) -> None:
    kept = step = 0
    for state in range(len(matrix.ending)):
        while step < matrix.first[state + 1]:
            if matrix.targets[step] == origin:
                matrix.ending[state] += matrix.weights[step]
            else:
                matrix.targets[kept] = matrix.targets[step]
                matrix.weights[kept] = matrix.weights[step]
                kept += 1
            step += 1
        matrix.first[state + 1] = kept
