"""What the solver can say of a change of measure: whether it is unbiased, and its variance.

If a jump has the probability p and is drawn with the probability r, the second moment of the
estimator solves the same equations as the probability does, with p^2 / r in the place of p.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import breadth_first_order

from repro.arrays import Bools, Floats, Ints
from repro.chain.chain import Chain
from repro.chain.commands import CHOOSE, RATE
from repro.chain.expressions.native import Code, call
from repro.chain.table import TransitionTable, copy, counts_of, state_of, table_of
from repro.compiled.jit import kernel
from repro.methods.exact.box import Box, first_box
from repro.methods.exact.jumps import JumpChain
from repro.methods.exact.matrix import Matrix
from repro.methods.exact.solution import CHEAP
from repro.methods.exact.states import INSIDE, OVERFLOWS, Rows, Space, jump, position_of
from repro.methods.exact.values import relative_variance


class Needed(NamedTuple):
    """A transition that has no chance in a state from which it can lead to the level."""

    number: int
    state: Ints


def needed_transition(chain: Chain, tilted: Code) -> tuple[Needed | None, Ints]:
    """The first one in a box about the start, and that box's bounds. It can raise `TooLarge`."""
    box = first_box(chain)
    jumps = box.jump_chain(CHEAP)
    x, y = np.tile(state_of(chain.start), (2, 1))
    number = _needed(table_of(chain), tilted, box.space, jumps.states, _can_reach(jumps), x, y)
    return (Needed(number, x) if number >= 0 else None), box.bounds


def tilted_variance(chain: Chain, tilted: Code) -> float:
    """One path's variance / mean^2. It may be infinite, or NaN if it is costly to solve."""
    return relative_variance(chain, partial(_squared, tilted))


def _can_reach(jumps: JumpChain) -> Bools:
    """Whether each state leads to the level, or out of the box."""
    size, goals = jumps.matrix.size, csr_array(1.0 * (jumps.rewards + jumps.cuts > 0)[None])
    backwards = block_array([[jumps.matrix.as_sparse().T, None], [goals, csr_array((1, 1))]])
    reached = np.zeros(size + 1, bool)
    reached[breadth_first_order(backwards.tocsr(), size, return_predecessors=False)] = True
    return reached[:-1]


def _squared(tilted: Code, box: Box, jumps: JumpChain) -> tuple[Matrix, Floats]:
    size, entries = jumps.matrix.size, jumps.matrix.size * len(box.chain.transitions)
    matrix = Matrix(
        first=np.zeros(size + 1, np.uint32),
        targets=np.empty(entries, np.uint32),
        weights=np.empty(entries),
        ending=np.zeros(0),
        start=jumps.matrix.start,
    )
    payoffs, (x, y) = np.zeros(size), np.tile(state_of(box.chain.start), (2, 1))
    can_reach = _can_reach(jumps)
    _fill(table_of(box.chain), tilted, box.space, jumps.states, can_reach, matrix, payoffs, x, y)
    with np.errstate(divide="ignore"):
        return matrix.trimmed(), np.log(payoffs)


@kernel
def _needed(
    table: TransitionTable,
    tilted: Code,
    space: Space,
    states: Rows,
    can_reach: Bools,
    x: Ints,
    y: Ints,
) -> int:
    for state in range(len(states)):
        copy(states[state], x)
        counts = counts_of(table, x)
        for transition in table.transitions:
            rate, tilted_rate = call(tilted, RATE, transition.number, 0.0, x)[:2]
            if rate and not tilted_rate:
                branch = table.branches[transition.first + 1]
                where = jump(table, space, transition, branch, x, counts, y)
                if where == INSIDE and can_reach[position_of(space, states, y, state)]:
                    return int(transition.number)
                if where == OVERFLOWS or where >= 0:
                    return int(transition.number)
    return -1


@kernel
def _fill(
    table: TransitionTable,
    tilted: Code,
    space: Space,
    states: Rows,
    can_reach: Bools,
    matrix: Matrix,
    payoffs: Floats,
    x: Ints,
    y: Ints,
) -> None:
    """A transition that changes nothing is a step of the estimator too, so it is an entry."""
    entry = 0
    for state in range(len(states)):
        copy(states[state], x)
        counts, totals = counts_of(table, x), call(tilted, CHOOSE, 0, 0.0, x)
        for transition in table.transitions:
            rate, tilted_rate = call(tilted, RATE, transition.number, 0.0, x)[:2]
            if rate and tilted_rate:
                weight = (rate / totals[1]) ** 2 / (tilted_rate / totals[3])
                branch = table.branches[transition.first + 1]
                where = jump(table, space, transition, branch, x, counts, y)
                if where == OVERFLOWS:
                    payoffs[state] += weight
                target = position_of(space, states, y, state) if where == INSIDE else state
                if where == INSIDE and can_reach[target]:
                    matrix.targets[entry], matrix.weights[entry] = target, weight
                    entry += 1
        matrix.first[state + 1] = entry
