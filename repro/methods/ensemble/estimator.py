"""The estimator `ensemble`. `simulation/ensemble` has the method."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from repro.methods import ensemble
from repro.methods.general import on_the_chain
from repro.methods.sampler import Sampler
from repro.models.problem import Problem


@dataclass(frozen=True)
class Ensemble:
    name: ClassVar[str] = "ensemble"
    piloted: ClassVar[bool] = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        return on_the_chain(problem, partial(ensemble.prepare, rng=rng), can_miss_modes=False)
