"""The hash key of a state, and the one hash table of states.

The table is an array of slots whose length is a power of 2. A slot is 0 if it is empty, and else
holds a state's number + 1. The caller keeps the states and their keys in arrays of its own.
"""

from typing import NamedTuple

import numpy as np

from repro.arrays import Indices, Ints
from repro.chain.table import TransitionTable, dot, is_written
from repro.compiled.jit import inline


class Keys(NamedTuple):
    """A state's key is a random linear function of it, so a branch adds a constant to the key."""

    salts: Ints
    """What each state variable adds."""
    shifts: Ints
    """What each branch adds."""

    @classmethod
    def of(cls, table: TransitionTable) -> "Keys":
        halves = np.random.default_rng(0).integers(-(2**62), 2**62, len(table.counted))
        return cls(2 * halves + 1, table.increments(2 * halves + 1))


@inline
def key_after(table: TransitionTable, keys: Keys, before: int, branch: int, y: Ints) -> int:
    """Give the key of the state y, to which a branch has led from a state with the key `before`."""
    return dot(keys.salts, y) if is_written(table) else before + keys.shifts[branch]


@inline
def can_move(table: TransitionTable, keys: Keys, branch: int) -> bool:
    """Say whether a branch may change the state."""
    return is_written(table) or keys.shifts[branch] != 0


def empty_slots(states: int) -> Indices:
    return np.zeros(1 << states.bit_length(), np.uint32)


@inline
def slot_for(slots: Indices, stored_keys: Ints, key: int, first: int) -> int:
    """Find the slot that holds this key, or else an empty one, by linear probing.

    A search begins at `first = key >> 32`, since the low bits of a key are poorly mixed.
    """
    last = np.uint64(len(slots) - 1)
    slot = np.uint64(first) & last
    while slots[slot] and stored_keys[slots[slot] - np.uint32(1)] != key:
        slot = (slot + np.uint64(1)) & last
    return slot  # type: ignore[return-value]
