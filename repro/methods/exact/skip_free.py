"""The stationary visits of a chain that goes down one state at a time, however far it jumps up.

A queue with batch arrivals is such a chain. Its band is as wide as its largest batch, but the flows
across the cut below a state k balance:

    v(k) P(k, k - 1) = the sum over j < k of v(j) P(j, k or above).

A Fenwick tree keeps those sums by the jumps' targets, so nothing is subtracted.
"""

import math

import numpy as np

from repro.arrays import Floats, Ints
from repro.compiled.jit import kernel
from repro.methods.exact import band
from repro.methods.exact.matrix import NOTHING, Matrix, add
from repro.methods.exact.visits import Visits, band_is_cheapest

_ROUNDING = 1e-16  # in each state; along a long flat tail the errors may all have one sign


def skip_free_visits(matrix: Matrix) -> Visits | None:
    """Give the visits up to a factor, or None for another kind of chain or a cheap band."""
    size, (below, above) = matrix.size, band.widths(matrix)
    if below != 1 or band_is_cheapest(size, len(matrix.targets), below, above):
        return None
    downward = np.append(1, matrix.as_sparse().diagonal(-1))
    if matrix.ending.any() or not downward.all():
        return None
    fractions, exponents = np.zeros((2, size + 1)), np.full((2, size + 1), NOTHING)
    _balance(matrix, downward, fractions[0], exponents[0], fractions[1], exponents[1])
    logs = np.log(fractions[0, :-1]) + exponents[0, :-1] * math.log(2)
    return Visits(logs, _ROUNDING * (size / 2 + 4 * np.abs(logs).max()))


@kernel
def _balance(
    matrix: Matrix, downward: Floats, fractions: Floats, exponents: Ints, sums: Floats, powers: Ints
) -> None:
    """The visits are fractions x 2^exponents, and the tree's nodes are sums x 2^powers."""
    size = len(downward)
    fractions[0], exponents[0] = 1, 0
    for state in range(size):
        node = size - state if state else 0
        while node:
            if sums[node]:
                add(fractions, exponents, state, sums[node], powers[node])
            node -= node & -node
        fractions[state], shift = math.frexp(fractions[state] / downward[state])
        exponents[state] += shift
        for entry in range(matrix.first[state], matrix.first[state + 1]):
            target = int(np.int64(matrix.targets[entry]))
            flow, shift = math.frexp(fractions[state] * matrix.weights[entry])
            node = size - target if target > state else size
            while node < size:
                add(sums, powers, node, flow, exponents[state] + shift)
                node += node & -node
