"""Crude batches whose figures are worked out from their states at evenly spaced moments."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from repro.arrays import Ints
from repro.chain.chain import Chain
from repro.chain.crude import Stepper, run_crude
from repro.chain.table import state_of
from repro.methods.ensemble.opinion import has_rare_mode
from repro.methods.restart.trials import LONGEST_BATCH
from repro.methods.sampler import MIN_BATCHES, Sampler, Samples, one_by_one
from repro.methods.warm_up import WarmUp, too_slow

_WARM_UPS = 5  # in a batch
_MIN_STEPS = 2**18  # of a batch
_RARE_MODE = (
    "the interval cannot be trusted: the network has a rare mode, which no run may have seen"
)

Evaluate = Callable[[Ints, np.random.Generator], Samples]
"""Takes the states of a batch, and gives its one sample."""


def snapshot_sampler(
    chain: Chain, snapshots: int, evaluate: Evaluate, rng: np.random.Generator
) -> Sampler:
    stepper = Stepper.of(chain)
    warm_up = WarmUp.of(chain, stepper, rng)
    time = max(_WARM_UPS * warm_up.time, _MIN_STEPS / warm_up.step_rate)
    if time * warm_up.step_rate > LONGEST_BATCH:
        raise too_slow(warm_up.slowest, warm_up.time)

    def batch(rng: np.random.Generator) -> Samples:
        first, (x,) = run_crude(stepper, state_of(chain.start), warm_up.time, 1, rng, anew=True)
        runs, states = run_crude(stepper, x, time / snapshots, snapshots, rng, anew=False)
        sample = evaluate(states, rng)
        return replace(sample, events=sample.events + first.events.sum() + runs.events.sum())

    return Sampler(
        partial(one_by_one, batch),
        chunk=1,
        least=MIN_BATCHES,
        weighted=False,
        setup_events=warm_up.events,
        warnings=(_RARE_MODE,) if has_rare_mode(chain, rng)[0] else (),
    )
