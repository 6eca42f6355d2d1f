"""Time reversal in open Jackson networks: a path up to the level is, backwards, not rare.

`overflow.py` serves `overflow` and `time_to_overflow`, where no buffer can fill. The other modules
serve `tail`, `loss` and `time_to_overflow` with any buffers, by weighting the reversed paths:
`weighted.py` has the formula, and says which module does what.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from repro.errors import NotApplicable
from repro.estimators.reversal.overflow import without_weights
from repro.estimators.reversal.weighted import for_steady_state, for_time_to_overflow
from repro.models.measures import Loss, Overflow, Tail, TimeToOverflow
from repro.models.problem import Problem
from repro.simulation.sampler import Sampler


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
