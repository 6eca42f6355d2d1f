"""Arrays of records, which kernels read by the names of their fields."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]
Record = Any


def record_type(**fields: str) -> np.dtype[Any]:
    """Positions should be unsigned, which spares a kernel the test for a negative index."""
    return np.dtype(list(fields.items()), align=True)


def records(kind: np.dtype[Any], rows: Iterable[Mapping[str, Any]]) -> Records:
    names = kind.names or ()
    return np.array([tuple(row[name] for name in names) for row in rows], kind)
