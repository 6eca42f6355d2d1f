"""Choices without branches, for conditions that a processor cannot predict.

LLVM turns a choice that it recognises back into a branch. It does not see through `mask`.
"""

from typing import Any

from repro.compiled.jit import inline
from repro.compiled.lanes import mask

__all__ = ["either", "mask"]


@inline
def either(chooser: int, where_set: Any, otherwise: Any) -> Any:
    """`where_set` if the `chooser` is a mask of ones, and `otherwise` if it is 0."""
    return otherwise ^ ((otherwise ^ where_set) & chooser)
