"""Crude simulation of a slotted network: independent batches of slots, each after a warm-up."""

from functools import partial

import numpy as np

from repro.arrays import Ints, Words
from repro.compiled import sfc64
from repro.compiled.jit import kernel
from repro.compiled.stopping import stop_flag
from repro.methods.sampler import MIN_BATCHES, Sampler, Samples, one_by_one
from repro.methods.twist.bandwidth import target_of
from repro.methods.twist.fabric import TARGET, Fabric, build
from repro.methods.twist.scheme import UNTWISTED, Scheme, begin, warm_up
from repro.methods.twist.slots import advance, at_time
from repro.methods.twist.state import State
from repro.models.problem import Problem

_BATCH_SLOTS, _WARM_UPS = 2**18, 20


def crude_sampler(problem: Problem, slots: int | None = None) -> Sampler:
    fabric, kinds = build(problem, {})
    scheme = Scheme.of(problem, fabric, kinds)
    slots = slots or max(_BATCH_SLOTS, _WARM_UPS * scheme.warm_up)
    offered = slots * problem.slotted().mean_rate(target_of(problem))
    batch = partial(_batch, fabric, scheme, slots, offered)
    return Sampler(partial(one_by_one, batch), chunk=5, least=MIN_BATCHES, weighted=False)


def _batch(
    fabric: Fabric, scheme: Scheme, slots: int, offered: float, rng: np.random.Generator
) -> Samples:
    state = State.empty(fabric, len(scheme.members))
    pending_before = _run(fabric, scheme, state, slots, sfc64.seeds(rng, 2), stop_flag())
    lost, arrived, pending, time = state.counters[["lost", "arrived", "pending", "time"]][0]
    records = {"served": pending_before + arrived - lost - pending, "offered": offered}
    return Samples(lost, time, denominators=arrived, records=records)


@kernel
def _run(fabric: Fabric, scheme: Scheme, state: State, slots: int, seeds: Words, stop: Ints) -> int:
    """Give the cells that are pending after the warm-up. Its stream is that of a batch of pairs."""
    rng = warm_up(fabric, scheme, state, sfc64.one_stream(seeds, 1), stop)
    pending = state.counters[0].pending
    rule = at_time(fabric.nodes[TARGET].capacity, begin(state) + slots)
    advance(fabric, state, scheme.sojourns[UNTWISTED], rule, rng, stop)
    return int(pending)
