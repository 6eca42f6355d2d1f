"""The closed classes of a chain: sets of states that it can enter and never leave.

A network's checks rule out all but one. Nothing is known of a chain that is written as commands.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from repro.arrays import Ints
from repro.chain.chain import Chain
from repro.compiled.jit import kernel
from repro.errors import InputError, Never
from repro.exact.jumps import JumpChain
from repro.exact.matrix import Matrix
from repro.exact.states import Rows, Space


def resolve_closed_classes(chain: Chain, space: Space, jumps: JumpChain) -> int | None:
    """Raise if the closed classes leave the question without an answer, and else disarm them.

    For a steady state it gives a state of the one closed class. In any other class a path now ends.
    """
    matrix = jumps.matrix
    count, labels = connected_components(matrix.as_sparse(), connection="strong")
    is_open = np.zeros(count, bool)
    _mark_open(matrix, labels, is_open)
    closed = np.flatnonzero(~is_open[labels])
    # A class that lies wholly near the bounds was only closed by the truncation.
    limits = np.maximum(space.bounds[space.truncated] // 2, chain.start[space.truncated])
    is_real = np.ones(count, bool)
    is_real[labels[closed[jumps.cuts[closed] > 0]]] = False
    inner = closed[(jumps.states[closed][:, space.truncated] <= limits).all(axis=1)]
    is_real[labels[inner]] = True
    real = closed[is_real[labels[closed]]]
    examples = real[np.unique(labels[real], return_index=True)[1]]
    named = [chain.describe(jumps.states[each]) for each in sorted(examples)[:2]]
    if chain.is_mean_time and len(real) and not jumps.cuts[real].any():
        raise Never(
            f"the level is never reached from the state {named[0]}, which the chain can come to, "
            "so the mean time is infinite"
        )
    if chain.is_steady and len(examples) > 1:
        raise InputError(
            f"the chain has {len(examples):,} closed classes, so no one steady state: it can come "
            f"to the state {named[0]} or to the state {named[1]}, and neither leads to the other"
        )
    if not chain.is_steady:
        _end_in(matrix, closed)
        return None
    if not len(real):  # the mass is at the bounds, which will have to grow
        real = closed[labels[closed] == labels[closed[0]]]
    _end_in(matrix, np.setdiff1d(closed, real, assume_unique=True))
    return int(real[0])


@kernel
def _mark_open(matrix: Matrix, labels: Rows, is_open: Ints) -> None:
    for state in range(len(labels)):
        leaves = matrix.ending[state] > 0
        for entry in range(matrix.first[state], matrix.first[state + 1]):
            leaves |= labels[matrix.targets[entry]] != labels[state]
        is_open[labels[state]] |= leaves


@kernel
def _end_in(matrix: Matrix, states: Ints) -> None:
    for state in states:
        matrix.ending[state] = 1
        matrix.weights[matrix.first[state] : matrix.first[state + 1]] = 0
