"""Short names for the array types, and room for the large ones."""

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
    """Straight from the system, which gets them back. Malloc would keep them, for each thread."""
    size = rows * columns
    pages = mmap.mmap(-1, max(size * np.dtype(dtype).itemsize, 1), access=mmap.ACCESS_COPY)
    with suppress(AttributeError, OSError):  # as NumPy does, where the system can: fewer faults
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, dtype, size).reshape(rows, columns)
