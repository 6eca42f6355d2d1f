"""What the solver can say of a change of measure: whether it is unbiased, and its variance.

If a jump has the probability p and is drawn with the probability r, the second moment of the
estimator solves the same equations as the probability does, with p^2 / r in the place of p.
"""

from functools import partial

import numpy as np
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import breadth_first_order

from repro.arrays import Floats, Ints, log
from repro.chain.chain import Chain
from repro.chain.commands import CHOOSE, RATE
from repro.chain.expressions.native import Code, call
from repro.chain.table import TransitionTable, copy, counts_of, state_of, table_of
from repro.compiled.jit import kernel
from repro.compiled.records import Records, record_type
from repro.methods.exact.box import Box, first_box
from repro.methods.exact.jumps import JumpChain
from repro.methods.exact.matrix import Matrix
from repro.methods.exact.solution import CHEAP
from repro.methods.exact.states import EMPTIES, INSIDE, OVERFLOWS, Rows, Space, jump, position_of
from repro.methods.exact.values import relative_variance

_STEP = record_type(source="u4", target="i4", number="u4", chance="f8", tilted_chance="f8")
"""The `target` is a state's number, `OVERFLOWS`, `EMPTIES` or `_OUTSIDE` the box."""
_OUTSIDE = -1


def needed_transition(chain: Chain, tilted: Code) -> tuple[tuple[int, Ints] | None, Ints]:
    """Find a transition that has no chance in a state from which it can lead to the level.

    This gives its number and that state, or None, and the bounds of the box that was searched.
    """
    box = first_box(chain)
    jumps = box.jump_chain(CHEAP)
    steps = _useful_steps(tilted, box, jumps)
    for step in steps[steps["tilted_chance"] == 0][:1]:
        return (int(step["number"]), jumps.states[step["source"]]), box.bounds
    return None, box.bounds


def tilted_variance(chain: Chain, tilted: Code) -> float:
    """Solve for one path's variance / mean^2. It may be infinite, or NaN if that is costly."""
    return relative_variance(chain, partial(_squared, tilted))


def _squared(tilted: Code, box: Box, jumps: JumpChain) -> tuple[Matrix, Floats]:
    steps, size = _useful_steps(tilted, box, jumps), jumps.matrix.size
    steps = steps[steps["tilted_chance"] > 0]
    weights = steps["chance"] ** 2 / steps["tilted_chance"]
    payoffs = np.bincount(steps["source"], np.where(steps["target"] == OVERFLOWS, weights, 0), size)
    inside, weights = steps[steps["target"] >= 0], weights[steps["target"] >= 0]
    first = np.searchsorted(inside["source"], np.arange(size + 1)).astype(np.uint32)
    targets = inside["target"].astype(np.uint32)
    return Matrix(first, targets, weights, np.zeros(0), jumps.matrix.start), log(payoffs)


def _useful_steps(tilted: Code, box: Box, jumps: JumpChain) -> Records:
    """List the steps after which a path can still reach the level, or leave the box."""
    size, goals = jumps.matrix.size, csr_array(1.0 * (jumps.rewards + jumps.cuts > 0)[None])
    backwards = block_array([[jumps.matrix.as_sparse().T, None], [goals, csr_array((1, 1))]])
    can_reach = np.zeros(size + 1, bool)
    can_reach[breadth_first_order(backwards.tocsr(), size, return_predecessors=False)] = True
    steps = np.empty(size * len(box.chain.transitions), _STEP)
    x, y = np.tile(state_of(box.chain.start), (2, 1))
    steps = steps[: _list_steps(table_of(box.chain), tilted, box.space, jumps.states, steps, x, y)]
    targets = steps["target"]
    return steps.compress(np.where(targets < 0, targets != EMPTIES, can_reach[targets.clip(0)]))


@kernel
def _list_steps(
    table: TransitionTable,
    tilted: Code,
    space: Space,
    states: Rows,
    steps: Records,
    x: Ints,
    y: Ints,
) -> int:
    """A transition that changes nothing is a step of the estimator too, so it is listed."""
    count = 0
    for state in range(len(states)):
        copy(states[state], x)
        counts, totals = counts_of(table, x), call(tilted, CHOOSE, 0, 0.0, x)
        for transition in table.transitions:
            rate, tilted_rate = call(tilted, RATE, transition.number, 0.0, x)[:2]
            if rate:
                step, branch = steps[count], table.branches[transition.first + 1]
                where = jump(table, space, transition, branch, x, counts, y)
                step.target = min(where, _OUTSIDE)
                if where == INSIDE:
                    step.target = position_of(space, states, y, state)
                step.source, step.number, count = state, transition.number, count + 1
                step.chance, step.tilted_chance = rate / totals[1], tilted_rate / (totals[3] or 1.0)
    return count
