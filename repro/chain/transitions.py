"""How the state of a chain changes. The state x is a vector of whole numbers from 0."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints
from repro.chain.expressions.language import Expression, Undefined

UNBOUNDED = 2**62
"""Stands for "no maximum" in integer arrays."""

Event = Hashable
"""A label on a branch that a reward can count, such as a loss at one node."""


class Guard(NamedTuple):
    """The condition min <= x[variable] <= max."""

    variable: int
    min: int = 0
    max: int = UNBOUNDED


class Branch(NamedTuple):
    """One way in which a transition can turn out."""

    change: Mapping[int, int]
    """What is added to each state variable."""
    guards: tuple[Guard, ...] = ()
    events: tuple[Event, ...] = ()

    def adds(self, weights: Ints) -> int:
        """What the branch adds to weights @ x."""
        return sum(int(weights[variable]) * step for variable, step in self.change.items())


class Degree(NamedTuple):
    """An enabling degree, as in a Petri net: min(x[variable] - offset, max) - x[minus], or 0.

    Without a `variable` the minimum is `max`. A node's busy servers are min(x[queue], servers).
    """

    variable: int | None = None
    max: int = 1
    offset: int = 0
    minus: int | None = None

    def at(self, states: Ints) -> Ints:
        """The degree in each of these states, which are given as rows."""
        degrees = np.full(len(states), self.max)
        if self.variable is not None:
            degrees = np.minimum(states[:, self.variable] - self.offset, degrees)
        if self.minus is not None:
            degrees = degrees - states[:, self.minus]
        return np.asarray(np.maximum(degrees, 0))


class Command(NamedTuple):
    """A guarded command: a transition that is written as expressions."""

    when: Expression | None
    rate: Expression
    update: Mapping[int, Expression]
    """The new value of each variable that changes."""


class TransitionClass(NamedTuple):
    """A transition fires at `rate` x its enabling degree, and takes its first open branch.

    If no branch can be taken, nothing happens.
    """

    rate: float
    degree: Degree
    branches: Sequence[Branch]
    is_external: bool = False
    """Whether it is an arrival from outside a network."""
    command: Command | None = None
    """If there is one, it gives the rate and the new state. The single branch then has the events,
    and also the change if that is the same in every state."""
    names: Mapping[str, float] = {}
    """The names by which a change of measure may set its rate, the most special first. Each has
    this transition's share of the rate that is given to the name."""

    def changes_at(self, state: Sequence[int]) -> list[Mapping[int, float]]:
        """What each branch adds. For a command such as min(x + 1, size), that needs a state."""
        if not self.command:
            return [branch.change for branch in self.branches]
        try:
            return [{at: new.at(state) - state[at] for at, new in self.command.update.items()}]
        except Undefined:
            return []


def branch_rates(
    transitions: Sequence[TransitionClass], states: Ints
) -> Iterator[tuple[Branch, Floats]]:
    """Give each branch with its rate in each of these states. The transitions have no commands."""
    for transition in transitions:
        remaining: Floats = transition.rate * transition.degree.at(states).astype(float)
        for branch in transition.branches:
            rates = remaining
            for guard in branch.guards:
                values = states[:, guard.variable]
                rates = rates * ((guard.min <= values) & (values <= guard.max))
            remaining = remaining - rates
            yield branch, rates


def mode_variables(transitions: Sequence[TransitionClass]) -> set[int]:
    """The state variables that switch other transitions on and off.

    In a Jackson network a rate depends only on the queue that the transition takes a customer from.
    Any other dependence is a mode: the chain behaves differently while a server is down, in a
    phase or held up by a full queue. Nothing is assumed of a command, so each variable that one
    updates counts as a mode.
    """
    modes = set()
    for transition in transitions:
        if transition.command:
            modes |= set(transition.command.update)
        if transition.degree.minus is not None:
            modes.add(transition.degree.minus)
        is_turned_back = not (transition.is_external or transition.branches[-1].change)
        if transition.degree.variable is not None and is_turned_back:
            modes |= {guard.variable for each in transition.branches for guard in each.guards}
    return modes
