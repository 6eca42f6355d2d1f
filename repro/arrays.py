"""Short names for the array types, and the allocation of large arrays."""

import mmap
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Indices = NDArray[np.uint32]
Bools = NDArray[np.bool_]
Words = NDArray[np.uint64]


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
