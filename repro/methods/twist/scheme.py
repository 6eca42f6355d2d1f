"""The settings of a batch of slots as a kernel reads them, and how every batch begins."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints
from repro.compiled import sfc64
from repro.compiled.jit import helper
from repro.methods.twist.bandwidth import HOT, target_of
from repro.methods.twist.fabric import TARGET, Fabric, Kind
from repro.methods.twist.slots import (
    NEVER,
    NO_TIMER,
    SCALE,
    advance,
    at_time,
    schedule,
    set_timer,
    switch,
)
from repro.methods.twist.state import MOMENT, State
from repro.models.problem import Problem

UNTWISTED, TWISTED = range(2)

_WARM_UP_BURSTS = 40  # the sources start in their steady state, and the queues need time to follow


class Scheme(NamedTuple):
    sojourns: Floats
    """[UNTWISTED or TWISTED, kind, state], as `slots.schedule` and `slots.switch` read them."""
    periods: Floats
    """The mean off and on periods of each kind of source."""
    log_ratios: Floats
    """[law, kind, from, to]. Law 0 is log(r / r'). Law 1 is the network's own, and so is 0. Each
    further law is log(its matrix / r), for estimating another network from the same run."""
    members: Ints
    """The number of sources of each kind."""
    twisted: Ints
    """The sources that are twisted."""
    capacities: Ints
    """The target's capacities to estimate, in rising order."""
    warm_up: int
    """The length of the warm-up, in slots."""
    stop_at: int = NEVER
    """The twist also ends when this many cells are at the target or on their way to it."""
    min_length: int = 0
    """t0, the least length of a cycle."""
    empty_level: int = 0
    """The content up to which the target counts as empty. Above 0 it serves only law 1."""
    until_certain: bool = False
    """If true, `stop_at` ends the twist only once an overflow is certain (section 6.4)."""
    counts_served: bool = False
    """If true, the cells that twisted cycles serve are counted too (section 6.5)."""

    @classmethod
    def of(
        cls,
        problem: Problem,
        fabric: Fabric,
        kinds: Sequence[Kind],
        capacities: Sequence[int] = (),
        means: Sequence[tuple[float, float]] = (),
    ) -> "Scheme":
        """`means` are other mean on and off periods for the twisted sources."""
        untwisted = np.array([kind.law.matrix for kind in kinds])
        twisted = np.array([kind.twisted or kind.law.matrix.ravel() for kind in kinds])
        twisted = twisted.reshape(untwisted.shape)
        is_twisted = np.array([bool(kind.twisted) for kind in kinds])
        laws = [untwisted]
        for on, off in means:
            other = [kind.law._replace(mean_on=on, mean_off=off).matrix for kind in kinds]
            laws.append(np.where(is_twisted[:, None, None], other, untwisted))
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.array([untwisted / twisted, *(law / untwisted for law in laws)])
            log_ratios = np.where(untwisted > 0, np.log(np.maximum(ratios, 1e-300)), 0)
        bursts = _WARM_UP_BURSTS * max(kind.law.mean_on for kind in kinds)
        settling_time = problem.slotted().settling_time(target_of(problem))
        return cls(
            sojourns=np.array([list(map(_sojourns, kinds, law)) for law in (untwisted, twisted)]),
            periods=np.array([(kind.law.mean_off, kind.law.mean_on) for kind in kinds], float),
            log_ratios=log_ratios,
            members=np.bincount(fabric.sources["kind"]),
            twisted=np.flatnonzero(is_twisted[fabric.sources["kind"]]),
            capacities=np.unique([*capacities, problem.level]),
            warm_up=math.ceil(max(bursts + len(fabric.nodes) + 2 * problem.level, settling_time)),
        )


def _sojourns(kind: Kind, matrix: Floats) -> Floats:
    """Give each state the scale of a sojourn and the cumulative chances of the next state."""
    leaving = matrix * (np.array(kind.changes_hop)[:, None] | ~np.eye(3, dtype=bool))
    sums = leaving.cumsum(axis=1)
    with np.errstate(divide="ignore"):
        scales = 1 / np.log1p(-np.minimum(sums[:, -1], 1))
    if kind.periodic:
        scales = np.array([kind.law.mean_off, kind.law.mean_on, kind.law.mean_on])
    return np.column_stack([scales, sums[:, :2] / sums[:, -1:]])


@helper
def warm_up(
    fabric: Fabric, scheme: Scheme, state: State, rng: sfc64.State, stop: Ints
) -> sfc64.State:
    """Put each source in its steady state, and let the queues follow."""
    untwisted, capacity = scheme.sojourns[UNTWISTED], fabric.nodes[TARGET].capacity
    state.timers[:] = NO_TIMER
    for source in range(len(fabric.sources)):
        kind = fabric.sources[source].kind
        off, on = scheme.periods[kind]
        u, rng = sfc64.uniform(rng)
        phase = u * (on + off)
        if phase < on:
            rng = switch(fabric, state, untwisted, source, rng)
        if untwisted[kind, HOT, SCALE] > 0:  # periodic; a geometric scale is 1 / log(1 - p) < 0
            set_timer(state, source, 1 + int(phase if phase < on else phase - on))
        else:
            rng = schedule(fabric, state, untwisted, source, rng)
    return advance(fabric, state, untwisted, at_time(capacity, scheme.warm_up), rng, stop)[1]


@helper
def begin(state: State) -> int:
    """Start counting from now, and give the time."""
    counters = state.counters[0]
    counters.origin, counters.lost, counters.arrived = counters.time, 0, 0
    state.switches[:, MOMENT:] = 0
    return int(counters.time)
