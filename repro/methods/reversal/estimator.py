"""The estimator `reversal`, which picks one of the two forms of the method."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from repro.errors import NotApplicable
from repro.methods.reversal.overflow import without_weights
from repro.methods.reversal.weighted import for_steady_state, for_time_to_overflow
from repro.methods.sampler import Sampler
from repro.models.measures import Loss, Overflow, Tail, TimeToOverflow
from repro.models.problem import Problem


@dataclass(frozen=True)
class Reversal:
    name: ClassVar[str] = "reversal"
    max_cost: float = math.inf
    """In steps x RE^2. If it is finite, another method is waiting, and the pilot run for the
    weights gives up where it finds a higher cost or has a doubt."""

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        problem.jackson(Overflow, TimeToOverflow, Tail, Loss)
        if problem.is_steady:
            return for_steady_state(problem, rng, self.max_cost)
        try:
            return without_weights(problem, rng)
        except NotApplicable as unweighted:
            if not problem.is_time:
                raise
            try:
                return for_time_to_overflow(problem, rng, self.max_cost)
            except NotApplicable as error:
                raise NotApplicable(f"{unweighted}; {error}") from None
