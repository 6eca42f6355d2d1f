"""The states that a chain can reach within bounds, in the order of a dictionary.

An outcome keeps that order, so the states that it leads to are found in one pass down the list.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from repro.arrays import Ints
from repro.chain.moves import Chain
from repro.chain.table import Keys, Table, apply, copy, outcome_of, state_of, total, units
from repro.compiled.jit import inline, kernel
from repro.compiled.stopping import check_stop, stop_flag, stopped
from repro.exact.visits import Effort, check_size

Rows = NDArray[np.int32]


class Space(NamedTuple):
    """The states with at most `bounds` at each counter, and a count of at most `budget`."""

    bounds: Ints
    budget: int
    keys: Keys

    @classmethod
    def of(cls, table: Table, bounds: Ints, budget: int) -> "Space":
        return cls(np.append(bounds, 1), budget, Keys.of(table))


def box_size(bounds: Sequence[int] | Ints, counted: Sequence[bool], budget: int) -> float:
    """The ways to fill these counters. Past 1e30 it is only a bound from below."""
    ways, free = np.ones(1), 1.0  # by the count
    for bound, counts in zip(bounds, counted, strict=True):
        if not counts:
            free = min(free * (bound + 1), 1e30)
        elif ways.sum() < 1e30:
            sums = np.append(ways, np.zeros(min(bound, budget + 1 - len(ways)))).cumsum()
            ways = sums - np.append(np.zeros(min(bound + 1, len(sums))), sums[: -bound - 1])
    return float(ways.sum() * free)


def all_states(
    chain: Chain, table: Table, space: Space, order: Ints, effort: Effort
) -> tuple[Rows, Ints, int]:
    """The states, their keys, and a bound on the steps among them. `order` is of the counters."""
    if table.is_paired and any(move.arrives for move in chain.moves):  # it fills its box
        size = box_size(space.bounds[:-1], table.counted.tolist(), space.budget)
        check_size(size, size * len(chain.moves), effort)
        states, keys = np.zeros((int(size), len(order)), np.int32), np.zeros(int(size), np.int64)
        _count_up(table, space, order, states, keys)
        return states, keys, int(size) * len(chain.moves)
    room = 2**12
    while True:
        states, keys = np.zeros((room, len(order)), np.int32), np.zeros(room, np.int64)
        places = np.zeros(2 << (room - 1).bit_length(), np.uint32)
        found, steps = _search(
            table, space, state_of(chain.start), states, keys, places, stop_flag()
        )
        check_stop()
        check_size(found, steps, effort)
        if found < room:
            rank = np.lexsort([states[:found, counter] for counter in order[::-1]])
            return states[rank], keys[rank], steps
        room = min(4 * room, effort.states + 1)


@inline
def stays(space: Space, table: Table, place: int, x: Ints, count: int) -> bool:
    """Whether this outcome leads from x to a state of the space."""
    outcome = table.outcomes[place]
    return bool(
        (count + outcome.count <= space.budget) & (x[outcome.gains] < space.bounds[outcome.gains])
    )


@kernel
def _count_up(table: Table, space: Space, order: Ints, states: Rows, keys: Ints) -> None:
    count = 0
    for state in range(1, len(states)):
        row, key = states[state], keys[state - 1]
        copy(states[state - 1], row)
        for counter in order[::-1]:
            if (
                row[counter] < space.bounds[counter]
                and count + table.counted[counter] <= space.budget
            ):
                row[counter] += 1
                count, key = count + table.counted[counter], key + space.keys.salts[counter]
                break
            count -= table.counted[counter] * row[counter]
            key -= space.keys.salts[counter] * row[counter]
            row[counter] = 0
        keys[state] = key


@kernel
def _search(
    table: Table,
    space: Space,
    x: Ints,
    states: Rows,
    keys: Ints,
    places: NDArray[np.uint32],
    stop: Ints,
) -> tuple[int, int]:
    """Breadth first from x, until `states` is full. The states found, and the steps from them."""
    found, steps, state = _add(x, total(space.keys.salts, x), 0, states, keys, places), 0, 0
    while state < found and not stopped(stop):
        copy(states[state], x)
        count = total(table.counted, x)
        for move in table.moves:
            place = outcome_of(table, move, x)
            if units(move, x) and space.keys.shifts[place] and stays(space, table, place, x, count):
                apply(table, move, table.outcomes[place], x, 1)
                found = _add(x, keys[state] + space.keys.shifts[place], found, states, keys, places)
                apply(table, move, table.outcomes[place], x, -1)
                steps += 1
                if found == len(states):
                    return found, steps
        state += 1
    return found, steps


@inline
def _add(
    x: Ints, key: int, found: int, states: Rows, keys: Ints, places: NDArray[np.uint32]
) -> int:
    """`places` is a hash table of the states' numbers, counted from 1."""
    slot = (key >> 32) & (len(places) - 1)
    while places[slot]:
        if keys[places[slot] - 1] == key:
            same = True
            for counter in range(states.shape[1]):
                same &= states[places[slot] - 1, counter] == x[counter]
            if same:
                return found
        slot = (slot + 1) & (len(places) - 1)
    places[slot], keys[found] = found + 1, key
    for counter in range(states.shape[1]):
        states[found, counter] = x[counter]
    return found + 1
