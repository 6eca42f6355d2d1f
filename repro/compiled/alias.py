"""Walker's alias method: one of many outcomes from one random word and one look-up."""

from typing import Any

import numpy as np

from repro.arrays import Floats, Ints
from repro.compiled.jit import inline
from repro.compiled.lanes import Lanes, either, mask

_ALIAS_BITS = 19
_CUT_BITS = 44  # so each outcome's probability is right to 6e-14


def alias_table(weights: Floats) -> Ints:
    """A power of two of columns. Each packs where it is cut, and the outcome above the cut."""
    columns = 1 << (len(weights) - 1).bit_length()
    heights = np.append(weights, np.zeros(columns - len(weights))) * columns / weights.sum()
    aliases = np.arange(columns)
    low, high = (np.flatnonzero(side).tolist() for side in (heights < 1, heights >= 1))
    while low and high:
        short, tall = low.pop(), high[-1]
        aliases[short] = tall
        heights[tall] -= 1 - heights[short]
        if heights[tall] < 1:
            low.append(high.pop())
    cuts = np.minimum(np.round(heights * 2.0**_CUT_BITS), 2**_CUT_BITS - 1).astype(np.int64)
    return np.asarray(cuts << _ALIAS_BITS | aliases)


@inline
def alias_parts(entry: Lanes, bits: Lanes) -> tuple[Lanes, Lanes]:
    """Whether the column, picked by the word's low bits, is the outcome; and if not, which is."""
    below_cut = (bits >> np.uint64(64 - _CUT_BITS)) < (entry >> _ALIAS_BITS)
    return below_cut, entry & (2**_ALIAS_BITS - 1)


@inline
def alias_pick(table: Ints, bits: Any) -> int:
    """The same for one word, without a branch."""
    column = np.int64(bits) & (len(table) - 1)
    entry, point = table[np.uint64(column)], np.int64(bits >> np.uint64(64 - _CUT_BITS))
    chosen = either(mask(point - (entry >> _ALIAS_BITS)), column, entry & (2**_ALIAS_BITS - 1))
    return np.uint64(chosen)  # type: ignore[return-value]
