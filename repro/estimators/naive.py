"""Crude Monte Carlo, for any network and measure: the reference that the others must beat."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from repro.arrays import Ints
from repro.chain.plain import Stepper, run_plain
from repro.chain.table import state_of
from repro.compiled.stopping import check_stop
from repro.estimators.cycles import chunk_size
from repro.estimators.protocol import Sampler, Samples, WorkLimit
from repro.estimators.restart.batches import LEAST_BATCHES, Batches
from repro.estimators.restart.trials import LONGEST_BATCH, Importance
from repro.estimators.twist.fabric import Fabric, build
from repro.estimators.twist.pairs import Scheme, run_batch
from repro.estimators.walk import Walker, walk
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
        batches = Batches.of(problem, rng)
        if batches.warm_up is not None:
            dynamics = batches.dynamics(Importance(np.zeros(len(batches.chain.start))))
            length = self.batch or max(_BATCH, 10 * dynamics.warm_up)
            sampler = batches.sampler(dynamics, np.ones(1, np.int64), length, rng)
            return replace(sampler, chunk=10, weighted=False)
        if batches.chain.emptied.any() and not problem.queues().beyond_jackson:
            # The walk of a Jackson network runs on lanes, at about twice the speed.
            walker, start = Walker.of(problem.jackson(), problem), np.c_[list(problem.start)]
            draw = partial(_cycles, walker, start, problem.is_time)
        else:
            draw = partial(_runs, batches.stepper, state_of(batches.chain.start), problem.is_time)
        return Sampler(draw, chunk=chunk_size(draw, rng), weighted=False)


def _runs(
    stepper: Stepper, start: Ints, timed: bool, count: int, rng: np.random.Generator
) -> Samples:
    longest = LONGEST_BATCH * stepper.pace or math.inf
    runs = run_plain(stepper, start, min(stepper.horizon, longest), count, rng, anew=True)
    check_stop()
    if longest < stepper.horizon and runs.time.max() > 0.99 * longest:
        raise WorkLimit(f"a run took more than {LONGEST_BATCH:.2g} steps")
    return Samples(runs.reached, runs.events, denominators=runs.time if timed else None)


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
