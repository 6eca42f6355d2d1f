"""An open Jackson network can reach every state within bounds, so they need no search."""

import numpy as np
from numpy.typing import NDArray

from repro.arrays import Ints
from repro.chain.chain import Chain
from repro.chain.table import TransitionTable, copy
from repro.compiled.jit import kernel


def fills_its_box(chain: Chain, table: TransitionTable) -> bool:
    return table.is_jackson and any(each.is_external for each in chain.transitions)


@kernel
def list_states(
    bounds: Ints, counted: Ints, max_count: int, order: Ints, states: NDArray[np.int32]
) -> None:
    """Fill `states`, whose first row is 0, as an odometer counts. `order` is of its wheels."""
    count = 0
    for state in range(1, len(states)):
        row = states[state]
        copy(states[state - 1], row)
        for variable in order[::-1]:
            if row[variable] < bounds[variable] and count + counted[variable] <= max_count:
                row[variable] += 1
                count += counted[variable]
                break
            count -= counted[variable] * row[variable]
            row[variable] = 0
