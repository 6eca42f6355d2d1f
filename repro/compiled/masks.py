"""Choices without branches, for conditions that a processor cannot predict.

LLVM turns a choice that it recognises back into a branch. It does not see through `mask`.
"""

from typing import Any

from repro.compiled.jit import inline


def mask(bits: int) -> int:
    """All ones if `bits` is negative, and else 0."""
    return bits >> 63


@inline
def either(chooser: int, where_set: Any, otherwise: Any) -> Any:
    return otherwise ^ ((otherwise ^ where_set) & chooser)
