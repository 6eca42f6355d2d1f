"""Every measure as the rewards of short runs, which a guide can steer to the end.

A cycle is short already. A long run is marked at a slow rate while it is in a box of usual states.
Each reward has one last mark before it, so the rewards add up to the sum of V over the marks, where
V is the reward to come before the next one. A plain run makes the marks, and a guided one from a
mark estimates its V.
"""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Ints
from repro.chain.build import chain_of
from repro.chain.moves import Chain
from repro.chain.plain import Stepper
from repro.chain.table import PLENTY, state_of
from repro.estimators.settling import Settling, settle, stepper_for
from repro.models.problem import Problem

_IN_THE_BOX = 0.6  # of the time
_MARKS = 2.0  # in the time that the network takes to forget


class Course(NamedTuple):
    chain: Chain
    stepper: Stepper
    pilot: Settling | None
    box: Ints
    """The most of each counter."""
    mark_rate: float
    starts: Ints
    """Where guided runs start, a row each."""

    @classmethod
    def of(
        cls, problem: Problem, rng: np.random.Generator, pilot: Settling | None = None
    ) -> "Course":
        chain = chain_of(problem)
        stepper, start = stepper_for(problem, chain), state_of(chain.start)
        if not chain.emptied.any():
            pilot = pilot or settle(problem, stepper, rng)
        if pilot is None or pilot.time == math.inf or pilot.warm_up > chain.horizon:
            return cls(chain, stepper, pilot, start[:-2], 0.0, start[None])
        ranked = np.sort(pilot.states, axis=0)
        ranked[:, pilot.growing] = PLENTY
        for box in ranked[:: len(ranked) // 128]:
            if (inside := (pilot.states <= box).all(axis=1)).mean() >= _IN_THE_BOX:
                break
        starts = pilot.states[inside]
        if chain.horizon < math.inf:
            starts[::8] = start
        return cls(chain, stepper, pilot, box[:-2].copy(), _MARKS / pilot.time, starts)

    @property
    def events(self) -> int:
        return self.pilot.events if self.pilot else 0

    @property
    def step_work(self) -> float:
        """Operations in a plain step, as measured."""
        if not self.stepper.pace:
            return 25.0 + 3 * len(self.chain.moves)
        return 12.0 if self.stepper.table.is_paired else 25.0

    @property
    def steps_an_event(self) -> float:
        return self.pilot.step_rate / self.pilot.event_rate if self.pilot else 1.3
