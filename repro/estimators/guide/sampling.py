"""A fitted guide as a sampler: what one sample is, and how the work is shared."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from repro.chain.plain import Stepper
from repro.chain.table import Keys
from repro.estimators.guide.learning import Fit, Learner
from repro.estimators.guide.particles import Drawn, Launch, draw
from repro.estimators.guide.shape import Guide
from repro.estimators.protocol import Sampler, Samples, WorkLimit
from repro.estimators.settling import from_start
from repro.models.problem import Problem

MOST_STEPS = 2**32

_WARM_UPS = 10  # in a batch
_PLAIN_SHARE = 0.5  # of the guided work
_LEAST_PARTICLES, _TRIAL_PARTICLES = 2000, 600
_CHUNK_STEPS = 2**19


class Sampling(NamedTuple):
    guide: Guide
    stepper: Stepper
    keys: Keys
    launch: Launch
    per: str
    """The field of `Drawn` that the values are divided by, if any."""
    particles: float
    """About how many a sample has."""
    steps: float
    """About how many guided ones."""
    works: tuple[float, float]
    """Of a guided step, and of a plain event."""

    @classmethod
    def of(cls, learner: Learner, fit: Fit) -> "Sampling":
        course, guide = learner.course, learner.guide(fit)
        chain, start = course.chain, np.append(course.chain.start, course.starts[0, -2:])
        logs = guide.log_values(course.starts, course.stepper.table.counted)
        log_unit = float(np.logaddexp.reduce(logs)) - math.log(len(logs))
        works = learner.step_work, course.step_work * course.steps_an_event
        launch, per, particles = Launch(start, log_unit, True, 0.0, 0.0), "", 1.0
        if course.pilot and course.mark_rate:
            marks = course.mark_rate * len(course.starts) / len(course.pilot.states)
            plain = course.pilot.event_rate / marks * works[1]
            thinning = float(np.clip(_PLAIN_SHARE * fit.path_steps * works[0] / plain, 1, 100))
            launch = launch._replace(log_unit=log_unit + math.log(thinning), time=chain.horizon)
            if chain.horizon == math.inf:
                warm_up, per = course.pilot.warm_up, "offers" if chain.is_per_arrival else "times"
                launch = Launch(
                    course.starts[-1], launch.log_unit, False, warm_up, _WARM_UPS * warm_up
                )
            particles = marks * launch.time / thinning
        steps = particles * fit.path_steps
        return cls(guide, course.stepper, learner.keys, launch, per, particles, steps, works)

    def trial(self, rng: np.random.Generator) -> tuple[Samples, float]:
        """A short run, and its work. One that takes far longer than the guide promised is empty."""
        count = self._samples_for(_TRIAL_PARTICLES)
        allowed = count * self.steps * 3 + min(30 * count * self.steps, 1e7)
        drawn = draw(self.guide, self.stepper, self.keys, self.launch, count, rng, allowed)
        if drawn is None:
            return Samples(np.zeros(1), allowed), math.inf
        work = np.dot(self.works, [drawn.guided_steps.sum(), drawn.plain_events.sum()])
        return self._samples(drawn), float(work)

    def draw(self, count: int, rng: np.random.Generator) -> Samples:
        drawn = draw(self.guide, self.stepper, self.keys, self.launch, count, rng, MOST_STEPS)
        if drawn is None:
            raise WorkLimit("the guide proved so wrong somewhere that one chunk did not end")
        return self._samples(drawn)

    def sampler(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        chunk = int(np.clip(_CHUNK_STEPS / self.steps, 1, 2**14))
        sampler = Sampler(self.draw, chunk=chunk, least=self._samples_for(_LEAST_PARTICLES))
        if not problem.is_time:
            return sampler
        onward, warnings = from_start(self.draw, problem, self.stepper, self.launch.warm_up, rng)
        return replace(sampler, draw=onward, warnings=warnings)

    def _samples_for(self, particles: int) -> int:
        return max(math.ceil(particles / self.particles), 30)

    def _samples(self, drawn: Drawn) -> Samples:
        faded = self.guide.fading and self.guide.fading * self.stepper.horizon
        return Samples(
            drawn.values,
            drawn.guided_steps + drawn.plain_events,
            log_scale=self.launch.log_unit + faded,
            denominators=getattr(drawn, self.per) if self.per else None,
        )
