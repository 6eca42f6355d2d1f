"""What one batch of a problem is: cycles from the start, or a stretch after a warm-up."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from repro.arrays import Ints
from repro.chain.build import chain_of
from repro.chain.moves import Chain
from repro.chain.plain import Stepper
from repro.estimators.protocol import Sampler, WorkLimit
from repro.estimators.restart.trials import LONGEST_BATCH, Dynamics, Importance, draw_batches
from repro.estimators.settling import (
    RELAXATIONS,
    SLOWLY,
    Settling,
    from_start,
    relaxation,
    settle,
    stepper_for,
)
from repro.exact.product_form import log_chance_empty
from repro.models.problem import Problem

LEAST_BATCHES = 20

_SLOW_SERVICES = 10
_OFTEN_EMPTY = math.log(1e-3)


class Batches(NamedTuple):
    problem: Problem
    chain: Chain
    stepper: Stepper
    warm_up: float | None
    """A time, or None for cycles."""
    step_rate: float
    pilot: Settling | None = None

    @classmethod
    def of(
        cls, problem: Problem, rng: np.random.Generator, pilot: Settling | None = None
    ) -> "Batches":
        network, chain = problem.queues(), chain_of(problem)
        jackson, from_empty = not network.beyond_jackson, problem.is_time and not any(problem.start)
        if jackson and from_empty and log_chance_empty(network) > _OFTEN_EMPTY:
            # The mean time is a cycle's mean length over its chance to overflow.
            chain = replace(chain, emptied=problem.emptied)
        stepper = stepper_for(problem, chain)
        if not problem.is_steady and (chain.emptied.any() or chain.horizon < math.inf):
            rate = 1 / stepper.pace if stepper.pace else 2 * network.carried_flows[0].sum()
            return cls(problem, chain, stepper, None, rate)
        if problem.is_steady and jackson and stepper.pace:
            return cls(problem, chain, stepper, RELAXATIONS * relaxation(problem), 1 / stepper.pace)
        pilot = pilot or settle(problem, stepper, rng)
        warm_up = pilot.warm_up if pilot.time < math.inf else None
        return cls(problem, chain, stepper, warm_up, pilot.step_rate, pilot)

    def dynamics(self, importance: Importance) -> Dynamics:
        steps = None if self.warm_up is None else math.ceil(self.warm_up * self.step_rate)
        dynamics = Dynamics.of(self.chain, self.stepper, importance, steps)
        if self.least_steps(dynamics) >= LONGEST_BATCH:
            raise WorkLimit(SLOWLY)
        if (
            self.problem.is_time and self.pilot and steps
        ):  # the start itself may be about to overflow
            return dynamics._replace(start=self.pilot.states[-1])
        return dynamics

    def least_steps(self, dynamics: Dynamics) -> int:
        """Of a main trial. A shorter one may never see a slow node that decides the value."""
        if not dynamics.by_cycles:
            return 4 * dynamics.warm_up
        rates = np.array(self.problem.queues().service_rates)
        slowest = rates[dynamics.weights[: len(rates)] > 0].min(initial=rates.max())
        return math.ceil(min(_SLOW_SERVICES / slowest, self.chain.horizon) * self.step_rate)

    def sampler(
        self, dynamics: Dynamics, retrials: Ints, length: int, rng: np.random.Generator
    ) -> Sampler:
        per = "time" if self.problem.is_steady or self.problem.is_time else "length"
        per = "offers" if self.chain.is_per_arrival else per
        draw = partial(draw_batches, dynamics, retrials, length, per)
        events = self.pilot.events if self.pilot else 0
        sampler = Sampler(draw, chunk=2, least=LEAST_BATCHES, setup_events=events)
        if self.problem.is_time and self.warm_up:
            onward, warnings = from_start(draw, self.problem, self.stepper, self.warm_up, rng)
            return replace(sampler, draw=onward, warnings=warnings)
        return sampler
