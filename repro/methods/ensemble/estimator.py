"""The estimator `ensemble`."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from repro.chain.chain import Chain
from repro.methods.ensemble.sampling import Design
from repro.methods.general import on_the_chain
from repro.methods.sampler import Sampler
from repro.models.problem import Problem

_MIN_ENSEMBLES = 10, 24  # where they are costly, and where they are cheap
_USUAL_EVENTS = 4e7  # of all those together, which is about a second and a half
_MAX_PILOT_EVENTS = 2e9  # about a minute


@dataclass(frozen=True)
class Ensemble:
    name: ClassVar[str] = "ensemble"
    piloted: ClassVar[bool] = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        return on_the_chain(problem, partial(_sampler, rng=rng), can_miss_modes=False)


def _sampler(chain: Chain, rng: np.random.Generator) -> Sampler:
    design, pilot = Design.of(chain, rng, _MAX_PILOT_EVENTS)
    design, trial_events, warnings = design.sized(pilot, rng)
    return Sampler(
        design.draw,
        chunk=1,
        least=int(np.clip(_USUAL_EVENTS / design.events, *_MIN_ENSEMBLES)),
        setup_events=pilot.events + trial_events,
        warnings=warnings,
        reason=str(design),
        bias=design.bias,
    )
