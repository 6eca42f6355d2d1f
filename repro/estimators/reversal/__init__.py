"""Time reversal in open Jackson networks: a path up to the level is, backwards, not rare.

`overflow.py` serves `overflow` and `time_to_overflow`, where no buffer can fill. The other modules
serve `tail` and `loss` with any buffers, by weighting the reversed paths: `steady.py` has the
formula, and says which module does what.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from repro.estimators.reversal import overflow, steady
from repro.models.measures import Loss, Overflow, Tail, TimeToOverflow
from repro.models.problem import Problem
from repro.simulation.sampler import Sampler


@dataclass(frozen=True)
class Reversal:
    name: ClassVar[str] = "reversal"
    max_cost: float = math.inf
    """For `tail` and `loss`, in steps x RE^2. If it is finite, another method is waiting, and the
    pilot run gives up where it finds a higher cost or has a doubt."""

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        problem.jackson(Overflow, TimeToOverflow, Tail, Loss)
        if problem.is_steady:
            return steady.prepare(problem, rng, self.max_cost)
        return overflow.prepare(problem, rng)
