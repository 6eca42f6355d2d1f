"""Crude Monte Carlo, for any network and measure: the reference that the others must beat."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from repro.arrays import Ints
from repro.estimators.cycles import chunk_size
from repro.estimators.protocol import Sampler, Samples
from repro.estimators.restart import LEAST_BATCHES
from repro.estimators.restart.trials import Dynamics, draw_batches
from repro.estimators.twist.fabric import Fabric, build
from repro.estimators.twist.pairs import Scheme, run_batch
from repro.estimators.walk import Walker, walk
from repro.models.measures import Loss, Tail
from repro.models.problem import Problem
from repro.models.slotted import SlottedNetwork

_BATCH = 2**18


@dataclass(frozen=True)
class Naive:
    """A sample is a cycle or, in steady state, an independent batch after a warm-up."""

    batch: int | None = None
    """The steps or slots in a batch. By default 2^18, or more after a long warm-up."""
    name: ClassVar[str] = "naive"

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        if isinstance(problem.network, SlottedNetwork):
            fabric, kinds = build(problem, {})
            scheme = Scheme.of(fabric, kinds)
            draw = partial(_slots, fabric, scheme, self.batch or max(_BATCH, 20 * scheme.warm_up))
            return Sampler(draw, chunk=5, least=LEAST_BATCHES, weighted=False)
        problem = problem.essential()
        if isinstance(problem.measure, Tail | Loss):
            dynamics = Dynamics.of(problem, np.zeros(len(problem.network)))
            length = self.batch or max(_BATCH, 10 * dynamics.warm_up)
            draw = partial(draw_batches, dynamics, np.ones(1, np.int64), length)
            return Sampler(draw, chunk=10, least=LEAST_BATCHES, weighted=False)
        walker, start = Walker.of(problem.jackson(), problem), np.c_[list(problem.start)]
        draw = partial(_cycles, walker, start, problem.is_time)
        return Sampler(draw, chunk=chunk_size(draw, rng), weighted=False)


def _cycles(
    walker: Walker, start: Ints, timed: bool, count: int, rng: np.random.Generator
) -> Samples:
    walks = walk(walker, start, count, rng)
    return Samples(walks.reached, walks.events, denominators=walks.times if timed else None)


def _slots(
    fabric: Fabric, scheme: Scheme, length: int, count: int, rng: np.random.Generator
) -> Samples:
    batches = [run_batch(fabric, scheme, 0, length, rng) for _ in range(count)]
    return Samples(
        np.exp([batch.log_losses[0, 0, 0] for batch in batches]),
        [batch.slots for batch in batches],
        denominators=[batch.arrivals[0] for batch in batches],
    )
