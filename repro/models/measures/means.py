"""Long-run means and rates."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from repro.chain.expression import parse
from repro.chain.reward import Count, Reward
from repro.errors import InputError
from repro.models import checks
from repro.models.markov_chain import MarkovChain
from repro.models.measures.base import Measure, Nodes, Question, as_tuple


@dataclass(frozen=True)
class Mean(Measure):
    """The steady-state mean of the expression `of` in a Markov chain. It must not be negative.

    `nodes` is for networks.

    >>> from repro import MarkovChain, Problem, Transition, estimate
    >>> moves = [Transition(1, {"x": "x + 1"}), Transition("2 * x", {"x": "x - 1"})]
    >>> round(estimate(Problem(MarkovChain({"x": 0}, moves), Mean("x"))).mean, 6)
    0.5
    """

    kind: ClassVar[str] = "mean"
    is_probability: ClassVar[bool] = False
    of: str
    _: KW_ONLY
    nodes: Nodes = None

    def __post_init__(self) -> None:
        checks.keep(self, nodes=as_tuple(self.nodes))

    def of_chain(self, chain: MarkovChain) -> Question:
        rate = parse(self.of, "measure: of", chain.scope)
        return Question(_no_count(chain), 1, Reward(rate=rate))

    def describe(self, level: int) -> list[str]:
        return [f"of {self.of}"]


@dataclass(frozen=True, kw_only=True)
class Throughput(Measure):
    """The long-run rate of the named `transitions` of a Markov chain.

    With `per`, it is their number for each of the transitions named there. `nodes` is for networks.

    >>> from repro import MarkovChain, Problem, Transition, estimate
    >>> moves = [Transition(1, {"on": 1}), Transition(3, {"on": 0}, when="on", name="fail")]
    >>> failures = Throughput(transitions="fail")
    >>> round(estimate(Problem(MarkovChain({"on": 0}, moves), failures)).mean, 6)
    0.75
    """

    kind: ClassVar[str] = "throughput"
    is_probability: ClassVar[bool] = False
    nodes: Nodes = None
    transitions: str | Sequence[str] | None = None
    per: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        for name in ("nodes", "transitions", "per"):
            checks.keep(self, **{name: as_tuple(getattr(self, name))})

    @property
    def is_larger_better(self) -> bool:  # type: ignore[override]
        """A rate of work is sized from below, and a share, such as of losses, from above."""
        return not self.per

    def of_chain(self, chain: MarkovChain) -> Question:
        if not self.transitions:
            raise InputError("measure: transitions is missing; name those that are counted")
        if self.per == ():
            raise InputError("measure: per = [] names no transition")
        events = chain.named(self.transitions, "measure: transitions")
        per = chain.named(self.per or (), "measure: per")
        return Question(_no_count(chain), 1, Reward(events=events, per=per))

    def describe(self, level: int) -> list[str]:
        named = (("of", self.transitions), ("per", self.per))
        return [f"{word} {' and '.join(map(repr, names))}" for word, names in named if names]


def _no_count(chain: MarkovChain) -> Count:
    return Count(np.zeros(len(chain), np.int64))
