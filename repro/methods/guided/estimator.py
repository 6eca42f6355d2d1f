"""The estimator `guided`. `simulation/guided` has the method."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from repro.chain.chain import Chain
from repro.methods import guided, restart
from repro.methods.general import on_the_chain
from repro.methods.restart.batches import Batches
from repro.methods.sampler import Sampler
from repro.models.problem import Problem


@dataclass(frozen=True)
class Guided:
    name: ClassVar[str] = "guided"
    piloted: ClassVar[bool] = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        return on_the_chain(problem, partial(_guided_or_restart, rng=rng))


def _guided_or_restart(chain: Chain, rng: np.random.Generator) -> Sampler:
    try:
        return guided.prepare(chain, rng)
    except guided.NoFit as cause:
        sampler = restart.prepare(Batches.of(chain, rng), rng)
        reasons = f"restart runs in its place, as {cause}", sampler.reason
        return replace(sampler, reason="; ".join(filter(None, reasons)))
