"""Recognising a Jackson network, and one step of it."""

from typing import NamedTuple

import numpy as np

from repro.arrays import Ints
from repro.chain.transitions import UNBOUNDED, TransitionClass
from repro.compiled.jit import inline
from repro.compiled.records import Record


class Destination(NamedTuple):
    variable: int
    capacity: int
    """From this value up, the transition takes its second branch."""


def destination_of(transition: TransitionClass, outside: int) -> Destination | None:
    """Give None unless the transition changes only the variable that enables it and one other."""
    degree, (first, *others) = transition.degree, transition.branches
    changed = {at for each in transition.branches for at in each.change} - {degree.variable}
    if transition.command or degree.offset or degree.minus is not None or len(changed) > 1:
        return None
    variable = changed.pop() if changed else outside
    if not others:
        return None if first.guards else Destination(variable, UNBOUNDED)
    if len(others) == len(first.guards) == 1 and not others[0].guards:
        guard = first.guards[0]
        if guard.variable == variable and guard.min == 0:
            return Destination(variable, guard.max + 1)
    return None


@inline
def branch_of(transition: Record, x: Ints) -> int:
    is_full = x[transition.destination] >= transition.capacity
    return np.uint32(transition.first + 1 + is_full)  # type: ignore[return-value]


@inline
def branch_of_server(transition: Record, server: int, x: Ints) -> int:
    """The same for one of the source's servers. An idle one takes the branch that does nothing."""
    is_full = x[transition.destination] >= transition.capacity
    offset = np.int64(x[transition.variable] > server) << np.int64(is_full)
    return np.uint32(transition.first + offset)  # type: ignore[return-value]


@inline
def move(transition: Record, branch: Record, x: Ints) -> None:
    x[transition.variable] += branch.at_source
    x[transition.destination] += branch.at_destination
