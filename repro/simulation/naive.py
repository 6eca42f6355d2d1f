"""Crude Monte Carlo: the reference that the other methods must beat.

A sample is one path until it stops or, in a steady state, an independent batch after a warm-up.
Such a batch is RESTART's main trial with no thresholds.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from repro.arrays import Ints
from repro.chain.crude import Stepper, run_crude
from repro.chain.table import state_of
from repro.compiled.stopping import check_stop
from repro.simulation.restart.batches import Batches
from repro.simulation.restart.trials import LONGEST_BATCH, Importance
from repro.simulation.sampler import Sampler, Samples, WorkLimit, chunk_size

BATCH = 2**18
"""The steps of a batch, unless its warm-up is long."""
_WARM_UPS = 10  # in a batch, at least
_FOR_EVER = 1e300


def prepare(batches: Batches, rng: np.random.Generator, batch: int | None = None) -> Sampler:
    chain = batches.chain
    if batches.warm_up is None:
        draw = partial(_paths, batches.stepper, state_of(chain.start), chain.is_mean_time)
        return Sampler(draw, chunk=chunk_size(draw, rng), weighted=False)
    splitting = batches.splitting(Importance(np.zeros(len(chain.start))))
    length = batch or max(BATCH, _WARM_UPS * splitting.warm_up)
    sampler = batches.sampler(splitting, np.ones(1, np.int64), length, rng)
    return replace(sampler, chunk=10, weighted=False)


def _paths(
    stepper: Stepper, start: Ints, is_timed: bool, count: int, rng: np.random.Generator
) -> Samples:
    longest = LONGEST_BATCH * stepper.mean_step or _FOR_EVER
    paths = run_crude(stepper, start, min(stepper.horizon, longest), count, rng, anew=True)
    check_stop()
    if stepper.mean_step and longest < stepper.horizon and paths.time.max() > 0.99 * longest:
        raise WorkLimit(f"a run took more than {LONGEST_BATCH:.2g} steps")
    return Samples(paths.reached, paths.events, denominators=paths.time if is_timed else None)
