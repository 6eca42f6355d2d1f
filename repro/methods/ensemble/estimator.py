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


@dataclass(frozen=True)
class Ensemble:
    max_pilot_events: float = 2e9
    """The default is about a minute."""
    name: ClassVar[str] = "ensemble"
    piloted: ClassVar[bool] = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        prepare = partial(_sampler, self.max_pilot_events, rng)
        return on_the_chain(problem, prepare, can_miss_modes=False)


def _sampler(max_pilot_events: float, rng: np.random.Generator, chain: Chain) -> Sampler:
    design, pilot = Design.of(chain, rng, max_pilot_events)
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
