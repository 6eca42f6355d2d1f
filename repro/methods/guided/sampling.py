"""A fitted value function as a sampler: what one sample is, and how the work is shared."""

import math
from typing import NamedTuple

import numpy as np

from repro.chain.chain import Chain
from repro.chain.crude import Stepper
from repro.chain.keys import Keys
from repro.chain.table import state_of
from repro.methods.guided.particles import Drawn, Launch, draw
from repro.methods.sampler import Sampler, Samples, WorkLimit
from repro.methods.value_function.basis import ValueFunction
from repro.methods.value_function.learning import Fit, Learner
from repro.methods.value_function.regeneration import Regeneration
from repro.methods.warm_up import WarmUp, from_the_start

_MAX_STEPS = 2**32  # of a chunk, which is the samples that one call draws
_CHUNK_STEPS = 2**19  # about a twentieth of a second
_WARM_UPS = 10  # in a batch, so that warming up is a tenth of the crude work
_CRUDE_SHARE = 0.5  # launches are thinned until the crude work is this fraction of the guided
_MAX_THINNING = 100
_MIN_PARTICLES, _TRIAL_PARTICLES = 2000, 600
_MIN_SAMPLES = 30
_PATIENCE = 3  # a test run may take this many times its predicted steps
_CHEAP_PATIENCE, _CHEAP_STEPS = 30, 1e7  # and this many times more, up to so many steps


class Sampling(NamedTuple):
    h: ValueFunction
    stepper: Stepper
    keys: Keys
    launch: Launch
    warm_up: WarmUp | None
    per: str
    """The field of `Drawn` that the values are divided by, if any."""
    particles: float
    """About how many a sample has."""
    steps: float
    """About how many guided steps a sample has."""
    step_work: float
    event_work: float
    """The operations in a guided step, and in a crude event."""

    @classmethod
    def of(cls, learner: Learner, fit: Fit) -> "Sampling":
        """A sample is one of three things.

        Without regeneration it is a launch from the start. With a horizon it is that, and launches
        from a crude run up to the horizon. In steady state it is the launches from a crude batch.
        """
        regeneration, chain, h = learner.regeneration, learner.chain, learner.value_function(fit)
        logs = h.log_values(regeneration.starts, chain.counted)
        log_unit = float(np.logaddexp.reduce(logs)) - math.log(len(logs))  # of the mean of h
        launch = Launch(state_of(chain.start), log_unit, from_start=True, warm_up=0.0, time=0.0)
        per, particles, event_work = "", 1.0, _event_work(regeneration)
        if regeneration.warm_up and regeneration.pilot and regeneration.rate:
            pilot, warm_up = regeneration.pilot, regeneration.warm_up.time
            point_rate = regeneration.rate * len(regeneration.starts) / len(pilot.states)
            crude_work = max(pilot.event_rate / point_rate * event_work, 1e-9)  # between two points
            path_work = fit.path_steps * learner.step_work
            thinning = float(np.clip(_CRUDE_SHARE * path_work / crude_work, 1, _MAX_THINNING))
            launch = launch._replace(
                log_unit=log_unit + math.log(thinning), time=chain.stop.horizon
            )
            if not chain.has_horizon:
                per = "arrivals" if chain.reward.per else "times"
                launch = launch._replace(
                    start=pilot.median_state,
                    from_start=False,
                    warm_up=warm_up,
                    time=_WARM_UPS * warm_up,
                )
            particles = point_rate * launch.time / thinning
        return cls(
            h=h,
            stepper=regeneration.stepper,
            keys=learner.keys,
            launch=launch,
            warm_up=regeneration.warm_up,
            per=per,
            particles=particles,
            steps=particles * fit.path_steps,
            step_work=learner.step_work,
            event_work=event_work,
        )

    def trial(self, rng: np.random.Generator) -> tuple[Samples, float]:
        """A test run, and its operations. It is given up if it takes far longer than predicted."""
        count = self._samples_for(_TRIAL_PARTICLES)
        predicted = count * self.steps
        allowed = _PATIENCE * predicted + min(_CHEAP_PATIENCE * predicted, _CHEAP_STEPS)
        drawn = draw(self.h, self.stepper, self.keys, self.launch, count, rng, allowed)
        if drawn is None:
            return Samples(np.zeros(1), allowed), math.inf
        work = (
            self.step_work * drawn.guided_steps.sum() + self.event_work * drawn.crude_events.sum()
        )
        return self._samples(drawn), float(work)

    def draw(self, count: int, rng: np.random.Generator) -> Samples:
        drawn = draw(self.h, self.stepper, self.keys, self.launch, count, rng, _MAX_STEPS)
        if drawn is None:
            raise WorkLimit("the value function proved so wrong somewhere that a chunk did not end")
        return self._samples(drawn)

    def sampler(self, chain: Chain, rng: np.random.Generator) -> Sampler:
        chunk = int(np.clip(_CHUNK_STEPS / self.steps, 1, 2**14))
        sampler = Sampler(self.draw, chunk=chunk, least=self._samples_for(_MIN_PARTICLES))
        if chain.is_mean_time and self.warm_up:  # the samples are of the rate of overflows
            return from_the_start(sampler, chain, self.stepper, self.warm_up, rng)
        return sampler

    def _samples_for(self, particles: int) -> int:
        return max(math.ceil(particles / self.particles), _MIN_SAMPLES)

    def _samples(self, drawn: Drawn) -> Samples:
        undiscounting = self.h.discount * self.stepper.horizon if self.h.discount else 0
        return Samples(
            drawn.values,
            drawn.guided_steps + drawn.crude_events,
            log_scale=self.launch.log_unit + undiscounting,
            denominators=getattr(drawn, self.per) if self.per else None,
        )


def _event_work(regeneration: Regeneration) -> float:
    """The operations in a crude event, as fitted to timings. Uniformised steps can be idle."""
    stepper, pilot = regeneration.stepper, regeneration.pilot
    step_work = 12.0 if stepper.table.is_jackson else 25.0
    if not stepper.mean_step:
        step_work = 25.0 + 3 * len(stepper.table.transitions)
    return step_work * (pilot.step_rate / pilot.event_rate if pilot and pilot.event_rate else 1.3)
