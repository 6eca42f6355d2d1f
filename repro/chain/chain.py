"""A continuous-time Markov chain, with the question that is asked of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from repro.arrays import Ints
from repro.chain.expressions.language import Expression
from repro.chain.hints import Hints
from repro.chain.reward import ELAPSED_TIME, REACHING, Count, Reward, StoppingRule
from repro.chain.transitions import TransitionClass, mode_variables

_VARIABLES_SHOWN, _FEW_VALUES = 8, 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Chain:
    variables: Sequence[str]
    """The names of the state variables."""
    start: Ints
    maxima: Ints
    """Of each state variable, `UNBOUNDED` where there is none."""
    transitions: Sequence[TransitionClass]
    count: Count
    """The function of the state that has to rise for the reward to be earned."""
    level: int
    """The count at which a path stops, or about where the reward lies."""
    reward: Reward
    stop: StoppingRule = StoppingRule()  # noqa: RUF009  (it is immutable)
    hints: Hints = field(default_factory=Hints)
    nonlinear: str = ""
    """Why the chain is no random walk whose count and occupancy are sums of variables, if it is
    not. The methods that fit a value function need such a walk."""

    def __post_init__(self) -> None:
        if self.stop.at_level and self.reward not in (REACHING, ELAPSED_TIME):
            raise NotImplementedError("a path that stops at the level earns REACHING or its time")

    @property
    def is_steady(self) -> bool:
        """Whether the question is about the long run."""
        return not self.stop.at_level

    @property
    def is_mean_time(self) -> bool:
        """Whether the answer is the mean time until the level."""
        return self.stop.at_level and self.reward == ELAPSED_TIME

    @property
    def is_probability(self) -> bool:
        """Whether the answer is the probability that a path stops at the level."""
        return self.stop.at_level and self.reward == REACHING

    @property
    def has_horizon(self) -> bool:
        return self.stop.horizon < math.inf

    @property
    def has_commands(self) -> bool:
        return self.transitions[0].command is not None

    @property
    def is_birth_death(self) -> bool:
        """Whether it is known to have one variable, which moves by one at a time."""
        return len(self.start) == 1 and not self.has_commands

    @property
    def reward_rate(self) -> Expression | None:
        """The reward rate of a steady-state question, if it is an expression."""
        return self.reward.rate if self.is_steady else None

    @property
    def counted(self) -> Ints:
        """The weights of the count, or zeros if it is no sum of variables."""
        return self._weights(self.count)

    @property
    def occupying(self) -> Ints:
        """The weights of the stopping rule's occupancy, or zeros."""
        return self._weights(self.stop.occupancy)

    @cached_property
    def modes(self) -> list[int]:
        """The variables that can put the chain into a rare mode. See `mode_variables`."""
        return sorted(mode_variables(self.transitions))

    @property
    def switches(self) -> list[int]:
        """The modes that are worth following one by one. A command's must have few values."""
        return [at for at in self.modes if not self.has_commands or self.maxima[at] <= _FEW_VALUES]

    def padded(self, values: ArrayLike) -> NDArray[Any]:
        """Values for the first state variables, and 0 for the others."""
        return np.pad(np.asarray(values), (0, len(self.start) - np.size(values)))

    def describe(self, state: Ints) -> str:
        """A state for a message, as in "x1 = 3, x2 = 0"."""
        pairs = list(zip(self.variables, state.tolist(), strict=False))
        if len(pairs) <= _VARIABLES_SHOWN:
            return ", ".join(f"{name} = {value}" for name, value in pairs)
        shown = [f"{name} = {value}" for name, value in pairs if value]
        return ", ".join([*shown, "the other variables 0" if shown else "every variable 0"])

    def _weights(self, count: Count | None) -> Ints:
        if count is None or count.weights is None:
            return np.zeros(len(self.start), np.int64)
        return self.padded(count.weights).astype(np.int64)
