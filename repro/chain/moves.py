"""A continuous-time Markov chain as counters and moves, with a reward and an end."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from repro.arrays import Bools, Floats, Ints
from repro.models.network import UNBOUNDED


class Guard(NamedTuple):
    """It holds while the counter is from `least` to `most`."""

    counter: int
    least: int = 0
    most: int = UNBOUNDED


class Outcome(NamedTuple):
    effect: Mapping[int, int]
    """By counter, what is added to it."""
    guards: tuple[Guard, ...] = ()
    scores: bool = False
    """It adds to the measure's numerator: a loss, an abandonment, or the chance of a long wait."""
    offers: bool = False
    """It adds to the denominator: an arrival at the measure's node."""


class Units(NamedTuple):
    """How many can make a move: min(x[by] - beyond, most) - x[less], or none if that is below 0.

    Without `by` the minimum is `most`. The busy servers of a node are min(x[queue], servers).
    """

    by: int | None = None
    most: int = 1
    beyond: int = 0
    less: int | None = None


class Move(NamedTuple):
    """Each unit makes it at this rate. The first outcome whose guards hold happens, if any."""

    rate: float
    units: Units
    outcomes: Sequence[Outcome]
    arrives: bool = False
    """Whether it is an arrival from outside."""


class Worth(NamedTuple):
    """What a score is worth, by the state after it: exp(logs[strides @ min(x, tops)])."""

    strides: Ints
    tops: Ints
    logs: Floats


@dataclass(frozen=True, eq=False)
class Chain:
    """The first counters are the customers at each node, and "the count" sums the counted ones."""

    start: Ints
    most: Ints
    """Of each counter, `UNBOUNDED` where there is no limit."""
    counted: Bools
    moves: Sequence[Move]
    level: int
    """Time at this count or above is the reward, unless outcomes score."""
    nodes: int
    absorbs: bool = False
    """Whether the level ends a run, with a reward of 1."""
    emptied: Bools = field(default_factory=lambda: np.zeros(0, bool))
    """The counters whose coming to zero together ends a run, with no reward."""
    horizon: float = math.inf
    """When a run ends, with no reward."""
    worth: Worth | None = None
    """A score is worth 1 without it."""

    @property
    def is_per_arrival(self) -> bool:
        """Whether the measure is scores over offers."""
        return any(outcome.offers for move in self.moves for outcome in move.outcomes)

    def outcome_rates(self, states: Ints) -> Iterator[tuple[Outcome, Floats]]:
        """Each outcome, with its rate in each of these states (a row a state)."""
        for move in self.moves:
            by, most, beyond, less = move.units
            units = np.full(len(states), most) if by is None else states[:, by] - beyond
            units = np.minimum(units, most) - (0 if less is None else states[:, less])
            left = move.rate * np.maximum(units, 0)
            for outcome in move.outcomes:
                rates = left
                for counter, least, top in outcome.guards:
                    rates = rates * ((least <= states[:, counter]) & (states[:, counter] <= top))
                left = left - rates
                yield outcome, rates

    def change(self, outcome: Outcome, among: Bools) -> int:
        """What an outcome adds to the sum of these counters."""
        return sum(step for at, step in outcome.effect.items() if at < len(among) and among[at])
