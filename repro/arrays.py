"""Short names for the array types, logarithms of arrays, and the allocation of large ones."""

import mmap
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Indices = NDArray[np.uint32]
Bools = NDArray[np.bool_]
Words = NDArray[np.uint64]


def log(values: ArrayLike) -> Floats:
    """Take logarithms, with -inf for 0 and no warning."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values), float)


def log_sum(logs: Floats, factors: Floats | float = 1.0) -> float:
    """Give the logarithm of the sum of factors x exp(logs). The factors are not negative."""
    factors = np.broadcast_to(factors, logs.shape)
    terms = logs[factors > 0] + np.log(factors[factors > 0])
    top = terms.max(initial=-np.inf)
    return float(top + np.log(np.exp(terms - top).sum()) if np.isfinite(top) else top)


def large_zeros(rows: int, columns: int, dtype: DTypeLike = float) -> NDArray[Any]:
    """Take the pages from the system directly. Malloc would keep them afterwards, per thread."""
    length = max(int(rows) * int(columns) * np.dtype(dtype).itemsize, 1)
    try:
        pages = mmap.mmap(-1, length, access=mmap.ACCESS_COPY)
    except (OSError, OverflowError) as error:  # callers expect what NumPy raises
        raise MemoryError(f"cannot allocate {length:,} bytes") from error
    with suppress(AttributeError, OSError):  # as NumPy does, where the system can: fewer faults
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, dtype, rows * columns).reshape(rows, columns)
