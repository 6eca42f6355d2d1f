"""Doty-Humphrey's SFC64 generator, inlined into the kernels. It is NumPy's, bit for bit.

It needs only additions and shifts, so the same lines serve one stream or a vector of lanes. The
state is a tuple that the kernel keeps in registers: `u, state = uniform(state)`.
"""

from typing import Any

import numpy as np

from repro.arrays import Words
from repro.compiled.jit import inline
from repro.compiled.lanes import LANES, load

State = tuple[Any, Any, Any, Any]

_1, _3, _11, _24, _40 = (np.uint64(bits) for bits in (1, 3, 11, 24, 40))
_WARM_UP = 12  # rounds that mix a fresh seed, as in NumPy


def seeds(rng: np.random.Generator, streams: int = LANES) -> Words:
    """Seeds for independent streams, one in each column."""
    return rng.integers(0, 2**64, size=(3, streams), dtype=np.uint64)


@inline
def one_stream(seeds: Words, column: int) -> State:
    return _warm((seeds[0, column], seeds[1, column], seeds[2, column], _1))


@inline
def lane_streams(seeds: Words) -> State:
    return _warm((load(seeds, 0), load(seeds, 1), load(seeds, 2), _1))


@inline
def word(state: State) -> tuple[Any, State]:
    """64 random bits, and the next state."""
    a, b, c, counter = state
    bits = a + b + counter
    return bits, (b ^ (b >> _11), c + (c << _3), ((c << _24) | (c >> _40)) + bits, counter + _1)


@inline
def uniform(state: State) -> tuple[Any, State]:
    """A uniform number in [0, 1) with 53 random bits, and the next state."""
    bits, state = word(state)
    return (bits >> _11) * 2.0**-53, state


@inline
def split(state: State) -> tuple[State, State]:
    """A new stream, seeded from this one, and this one's next state."""
    a, state = word(state)
    b, state = word(state)
    c, state = word(state)
    return _warm((a, b, c, _1)), state


@inline
def _warm(state: State) -> State:
    for _ in range(_WARM_UP):
        _, state = word(state)
    return state
