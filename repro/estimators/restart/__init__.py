"""RESTART: repeated trials after reaching thresholds (Villén-Altamirano 2010, section 2).

An importance function Phi of the state has a threshold at each whole number. A trial that crosses
threshold i upwards is joined by R_i - 1 retrials from the same state, and each of those ends when
it falls below i again. So region i is visited r_i = R_1 ... R_i times as often as it should be,
and what happens there counts 1 / r_i. One sample is an independent batch: a stretch of the main
trial, after a warm-up, or a fixed number of its cycles.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from repro.errors import InputError
from repro.estimators.protocol import Sampler
from repro.estimators.restart.batches import Batches
from repro.estimators.restart.importance import automatic_coefficients
from repro.estimators.restart.thresholds import plan
from repro.estimators.restart.trials import Importance
from repro.models import checks
from repro.models.labels import one_a_node
from repro.models.problem import Problem


@dataclass(frozen=True)
class Restart:
    """Phi is the sum of `coefficients` x customers, one for each node; the counted nodes have 1.

    By default they are worked out from the network.
    """

    coefficients: Sequence[float] | None = None
    name: ClassVar[str] = "restart"
    piloted: ClassVar[bool] = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        given = self._by_name(problem)
        problem = problem.essential()
        names = problem.network.names
        coefficients = np.array([given[name] for name in names]) if given else None
        if coefficients is None:
            coefficients = automatic_coefficients(problem)
        batches = Batches.of(problem, rng)
        dynamics = batches.dynamics(Importance(coefficients))
        retrials, length, events = plan(batches, dynamics, rng)
        sampler = batches.sampler(dynamics, retrials, length, rng)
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
