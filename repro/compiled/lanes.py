"""Lanes: `LANES` replications that step together, one in each element of a vector register.

A plain simulation loop spends most of its time on mispredicted branches. Written on lanes it has
none: every choice is a `where`. The functions here are the NumPy meaning of each operation, so a
kernel also runs, slowly, as ordinary Python: `jit.py` says how. In compiled code `lowering.py`
replaces them, and the arithmetic operators, by vector instructions. Lanes are values: write
`x = x + 1`, not `x += 1`.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from repro.compiled.jit import inline

LANES = 8

Lanes = Any
"""`LANES` floats, integers, 64-bit words or booleans."""


def lane_rows(*shape: int, dtype: type = float) -> NDArray[Any]:
    """Zeros of shape (*shape, LANES), for `load` and `store`. No row straddles a cache line."""
    size = math.prod(shape) * LANES * np.dtype(dtype).itemsize
    spare = np.zeros(size + 64, np.uint8)
    return spare[-spare.ctypes.data % 64 :][:size].view(dtype).reshape(*shape, LANES)


def spread(value: float) -> Lanes:
    """The same value in every lane."""
    return np.full(LANES, value)


def short(value: Lanes | int) -> Lanes:
    """Convert to 32-bit integers, which take half the work. They stay so beside a scalar."""
    return np.full(LANES, value, np.int32)


def lane_numbers() -> Lanes:
    return np.arange(LANES, dtype=np.int32)


def where(condition: Lanes, chosen: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(condition, chosen, otherwise)


def mask(bits: int) -> int:
    """Give all ones if `bits` is negative, and else 0, as a scalar kernel's condition.

    LLVM turns a choice that it recognises back into a branch, but does not see through a mask.
    """
    return bits >> 63


@inline
def either(chooser: int, where_set: Any, otherwise: Any) -> Any:
    """Choose `where_set` if the `chooser` is a mask of ones, and `otherwise` if it is 0."""
    return otherwise ^ ((otherwise ^ where_set) & chooser)


def any_lane(condition: Lanes) -> bool:
    return bool(condition.any())


def lane_sum(value: Lanes) -> float:
    """Add from the first lane to the last, so that every processor rounds alike."""
    return float(value.cumsum()[-1])


def minimum(first: Lanes, second: Lanes) -> Lanes:
    return np.minimum(first, second)


def maximum(first: Lanes, second: Lanes) -> Lanes:
    return np.maximum(first, second)


def sqrt(value: Lanes) -> Lanes:
    return np.sqrt(value)


def split_exponent(value: Lanes) -> tuple[Lanes, Lanes]:
    """A positive value as (fraction in [0.5, 1), power of two)."""
    fraction, exponent = np.frexp(value)
    return fraction, exponent.astype(np.int64)


def load(rows: NDArray[Any], row: int) -> Lanes:
    """One row of an array that is `LANES` wide. Short lanes are in their register's own order."""
    return rows[row].copy()


def store(rows: NDArray[Any], row: int, value: Lanes) -> None:
    rows[row] = value


def gather(array: NDArray[Any], index: Lanes) -> Lanes:
    return array.ravel()[_checked(index)]


def scatter(array: NDArray[Any], index: Lanes, value: Lanes) -> None:
    array.ravel()[_checked(index)] = value


def _checked(index: Lanes) -> Lanes:
    if (index < 0).any():
        raise IndexError("compiled lanes do not count from the end")
    return index
