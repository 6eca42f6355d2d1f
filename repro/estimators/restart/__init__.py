"""RESTART: repeated trials after reaching thresholds (Villén-Altamirano 2010, section 2).

An importance function Phi of the state has a threshold at each whole number. A trial that crosses
threshold i upwards is joined by R_i - 1 retrials from the same state, and each of those ends when
it falls below i again. So region i is visited r_i = R_1 ... R_i times as often as it should be,
and what happens there counts 1 / r_i. One sample is an independent batch: a stretch of the main
trial, after a warm-up, or a fixed number of its cycles.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from repro.errors import InputError
from repro.estimators.protocol import Sampler
from repro.estimators.restart.batches import Batches
from repro.estimators.restart.importance import importance_for
from repro.estimators.restart.thresholds import plan
from repro.estimators.restart.trials import Importance
from repro.models import checks
from repro.models.labels import one_a_node
from repro.models.problem import Problem


@dataclass(frozen=True)
class Restart:
    """Phi is the sum of `coefficients` x customers, one for each node; the counted nodes have 1.

    By default they are worked out from a Jackson network, and learned on any other.

    >>> from repro import Tail, estimate, tandem
    >>> problem = Problem(tandem(1, [2, 3]), Tail(20, nodes=1))
    >>> f"{estimate(problem, method=Restart([0.63, 1])).mean:.0e}"
    '3e-10'
    """

    coefficients: Sequence[float] | None = None
    name: ClassVar[str] = "restart"
    piloted: ClassVar[bool] = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        given = self._by_name(problem)
        problem = problem.essential()
        batches = Batches.of(problem, rng)
        if given:
            queues = [given[name] for name in problem.network.names]
            others = len(batches.chain.start) - len(queues)
            return prepared(batches, Importance(np.pad(queues, (0, others))), rng)
        importance, events = importance_for(batches, rng)
        sampler = prepared(batches, importance, rng)
        return replace(sampler, setup_events=sampler.setup_events + events)

    def _by_name(self, problem: Problem) -> dict[str, float]:
        names = problem.queues().names
        if self.coefficients is None:
            return {}
        given, values = {}, one_a_node("coefficients", self.coefficients, names)
        for name, value, counted in zip(names, values, problem.counted, strict=True):
            given[name] = checks.number(value, f"node {name!r}: coefficient", 0, 100)
            if counted and value != 1:
                raise InputError(
                    f"node {name!r}: coefficient = {value} must be 1, as it is counted"
                )
        return given


def prepared(
    batches: Batches, importance: Importance, rng: np.random.Generator, most_steps: float = math.inf
) -> Sampler:
    """`most_steps` is for the pilot run."""
    dynamics = batches.dynamics(importance)
    retrials, length, events = plan(batches, dynamics, rng, most_steps)
    sampler = batches.sampler(dynamics, retrials, length, rng)
    return replace(sampler, setup_events=sampler.setup_events + events)
