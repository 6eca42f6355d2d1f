"""Simulate one batch of paired A-cycles (L'Ecuyer and Champoux 2001, sections 3, 4 and 7).

An A-cycle is the path between two entries to a set A of states, which here is an empty target node.
The `fabric` is the switch network. A source is `OFF`, `HOT` if it is on and sends to the target, or
`COLD` if it sends elsewhere. A run is `ALERTED` when it reaches the threshold that ends the twist.

Two cycles start from each state, on the same random numbers. The twisted cycle gives the losses
and their likelihood ratio L. The untwisted cycle gives the arrivals, and the start of the next
pair. If N_ij counts the sources' steps from state i to state j while the twist lasts, and r and r'
are their transition matrices without and with the twist, then

    log L = sum over i and j of N_ij log(r_ij / r'_ij).

A batch is a run of its own, with its own warm-up. With no cycles, it is crude simulation.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints, Words
from repro.compiled import sfc64
from repro.compiled.jit import helper, inline, kernel
from repro.compiled.stopping import stop_flag
from repro.methods.sampler import WorkLimit
from repro.methods.twist.bandwidth import COLD, HOT, OFF
from repro.methods.twist.fabric import CAPACITY, KIND, Fabric, Kind
from repro.methods.twist.slots import (
    ALERTED,
    CYCLE_ENDED,
    NEVER,
    NO_TIMER,
    SCALE,
    TIME_UP,
    StopRule,
    advance,
    alerted,
    at_time,
    enter,
    schedule,
    set_timer,
    switch,
    typed_never,
)
from repro.methods.twist.state import (
    ARRIVED,
    CHANGES,
    LOST,
    MOMENT,
    NUMBER,
    ORIGIN,
    PENDING,
    TIME,
    State,
)
from repro.methods.twist.upstream import copy

MAX_CYCLE_SLOTS = 10**10
UNTWISTED, TWISTED = range(2)

_TARGET = -2  # its row among the fabric's nodes
_DISCARDED_CYCLES = 8  # after the warm-up, these lead to the start of a typical cycle
_WARM_UP_BURSTS = 40  # the sources start in their steady state, and the queues need time to follow
_OVERFLOWS, _SLOTS, _UNTWISTED_SLOTS, _SERVED = range(4)


class Scheme(NamedTuple):
    """The settings of a batch, as arrays that a kernel can read."""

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
    stop_at: int
    """The twist also ends when this many cells are at the target or on their way to it."""
    min_length: int
    """t0, the minimum length of a cycle."""
    floor: int
    """If it is not 0, a cycle starts when the target's content rises above this level.
    That serves the network's own law alone."""
    warm_up: int
    """The length of the warm-up, in slots."""
    until_certain: bool = False
    """If true, `stop_at` ends the twist only once an overflow is certain (section 6.4)."""
    counts_served: bool = False
    """If true, the cells that twisted cycles serve are counted too (section 6.5).
    These two serve one capacity alone."""

    @classmethod
    def of(
        cls,
        fabric: Fabric,
        kinds: Sequence[Kind],
        *,
        settling_time: float,
        capacities: Sequence[int] = (),
        means: Sequence[tuple[float, float]] = (),
        stop_at: int | None = None,
        min_length: int = 0,
        floor: int = 0,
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
        capacity = fabric.nodes[_TARGET, CAPACITY]
        bursts = _WARM_UP_BURSTS * max(kind.law.mean_on for kind in kinds)
        return cls(
            sojourns=np.array([list(map(_sojourns, kinds, law)) for law in (untwisted, twisted)]),
            periods=np.array([(kind.law.mean_off, kind.law.mean_on) for kind in kinds], float),
            log_ratios=log_ratios,
            members=np.bincount(fabric.sources[:, KIND]),
            twisted=np.flatnonzero(is_twisted[fabric.sources[:, KIND]]),
            capacities=np.unique([*capacities, capacity]),
            stop_at=stop_at or NEVER,
            min_length=min_length,
            floor=floor,
            warm_up=math.ceil(max(bursts + len(fabric.nodes) + 2 * capacity, settling_time)),
        )


def _sojourns(kind: Kind, matrix: Floats) -> Floats:
    """For each state, the scale of a sojourn and the cumulative chances of the next state."""
    leaving = matrix * (np.array(kind.changes_hop)[:, None] | ~np.eye(3, dtype=bool))
    sums = leaving.cumsum(axis=1)
    with np.errstate(divide="ignore"):
        scales = 1 / np.log1p(-np.minimum(sums[:, -1], 1))
    if kind.periodic:
        scales = np.array([kind.law.mean_off, kind.law.mean_on, kind.law.mean_on])
    return np.column_stack([scales, sums[:, :2] / sums[:, -1:]])


class Batch(NamedTuple):
    """The totals of one batch."""

    log_losses: Floats
    """[capacity, law, of the losses or of their squares]. The first law is the network's own."""
    arrivals: Floats
    """For each law."""
    overflows: int
    """The twisted cycles that lost a cell at the largest capacity."""
    slots: int
    """All that were simulated."""
    untwisted_slots: int
    """The slots of the untwisted cycles alone."""
    served: float = math.nan
    """The cells that the target served, in crude simulation or with `counts_served`; else 0."""


def run_cycles(fabric: Fabric, scheme: Scheme, cycles: int, rng: np.random.Generator) -> Batch:
    return run_batch(fabric, scheme, cycles, 0, rng)


def run_batch(
    fabric: Fabric, scheme: Scheme, cycles: int, crude_slots: int, rng: np.random.Generator
) -> Batch:
    """Simulate so many pairs of `cycles` or, if that is 0, so many `crude_slots`."""
    state, trunk, branch = (State.empty(fabric, len(scheme.members)) for _ in range(3))
    ahead = State.empty(fabric, len(scheme.members)) if scheme.until_certain else None
    laws = len(scheme.log_ratios) - 1
    log_losses = np.full((len(scheme.capacities), laws, 2), -np.inf)
    arrivals, totals = np.zeros(laws), np.zeros(4)
    outputs, seeds = _Outputs(log_losses, arrivals, totals), sfc64.seeds(rng, 2)
    if not _batch(
        fabric,
        scheme,
        state,
        trunk,
        branch,
        ahead,
        cycles,
        crude_slots,
        outputs,
        seeds,
        stop_flag(),
    ):
        raise WorkLimit(f"the node did not empty in {MAX_CYCLE_SLOTS:.0e} slots")
    return Batch(
        log_losses,
        arrivals,
        overflows=int(totals[_OVERFLOWS]),
        slots=int(totals[_SLOTS]),
        untwisted_slots=int(totals[_UNTWISTED_SLOTS]),
        served=float(totals[_SERVED]),
    )


class _Outputs(NamedTuple):
    log_losses: Floats
    arrivals: Floats
    totals: Floats


@kernel
def _batch(
    fabric: Fabric,
    scheme: Scheme,
    state: State,
    trunk: State,
    branch: State,
    ahead: State | None,
    cycles: int,
    crude_slots: int,
    outputs: _Outputs,
    seeds: Words,
    stop: Ints,
) -> bool:
    """Returns False if a cycle does not end. `trunk`, `branch` and `ahead` are workspace.

    Where `ahead` is None, numba compiles no look-ahead. Even unused, it would cost up to 7%.
    """
    untwisted, capacity = scheme.sojourns[UNTWISTED], fabric.nodes[_TARGET, CAPACITY]
    arrivals, totals, counters = outputs.arrivals, outputs.totals, state.counters
    never, master = typed_never(capacity), sfc64.one_stream(seeds, 0)
    rng = warm_up(fabric, scheme, state, sfc64.one_stream(seeds, 1), stop)
    if not cycles:
        start, pending = begin(state), counters[PENDING]
        advance(fabric, state, untwisted, at_time(capacity, start + crude_slots), rng, stop)
        outputs.log_losses[0, 0, 0], arrivals[0] = np.log(float(counters[LOST])), counters[ARRIVED]
        totals[_SERVED] = pending + counters[ARRIVED] - counters[LOST] - counters[PENDING]
        totals[_SLOTS], totals[_UNTWISTED_SLOTS] = counters[TIME], crude_slots
        return True

    for cycle in range(-_DISCARDED_CYCLES, cycles):
        before = begin(state)
        until = before + MAX_CYCLE_SLOTS
        if scheme.floor:  # no cell is lost on the way up to the floor, so that part is not twisted
            rule = StopRule(capacity, scheme.floor, never, never, until, scheme.floor)
            why, rng = advance(fabric, state, untwisted, rule, rng, stop)
            if why != ALERTED:
                return False
            if cycle >= 0:
                arrivals[0] += counters[ARRIVED]
        start = begin(state)
        earliest_end = start + scheme.min_length if scheme.min_length or scheme.floor else -1
        at_end = StopRule(capacity, never, never, earliest_end, until, scheme.floor)
        common, master = sfc64.split(master)
        if cycle >= 0:
            copy(fabric, state, trunk)
            if not _twisted_cycle(
                fabric, scheme, trunk, branch, ahead, at_end, outputs, common, stop
            ):
                return False
        rng = redraw(fabric, state, untwisted, scheme.twisted, common)
        why, rng = advance(fabric, state, untwisted, at_end, rng, stop)
        if why != CYCLE_ENDED:
            return False
        if cycle >= 0:
            arrivals[0] += counters[ARRIVED]
            for law in range(1, len(arrivals)):
                ratio = math.exp(log_likelihood(state, scheme, law + 1))
                arrivals[law] += ratio * counters[ARRIVED]
            totals[_UNTWISTED_SLOTS] += counters[TIME] - before
    totals[_SLOTS] += counters[TIME]
    return True


@inline
def _twisted_cycle(
    fabric: Fabric,
    scheme: Scheme,
    trunk: State,
    branch: State,
    ahead: State | None,
    at_end: StopRule,
    outputs: _Outputs,
    rng: sfc64.State,
    stop: Ints,
) -> bool:
    """Twist until the first overflow, and finish untwisted. Returns False if the cycle never ends.

    The paths for all capacities are the same until a buffer overflows. There that capacity's own
    `branch` leaves the `trunk`, which goes on twisted towards the next capacity.
    """
    untwisted, twisted = scheme.sojourns[UNTWISTED], scheme.sojourns[TWISTED]
    _, never, _, earliest_end, until, floor = at_end
    start, why, totals = trunk.counters[TIME], ALERTED, outputs.totals
    rng = redraw(fabric, trunk, twisted, scheme.twisted, rng)
    for at, capacity in enumerate(scheme.capacities):
        # A burst may have passed this capacity together with the last one, or with the floor.
        has_passed = (at > 0 or floor > 0) and alerted(fabric, trunk, capacity, scheme.stop_at)
        rule = StopRule(capacity, capacity, scheme.stop_at, earliest_end, until, floor)
        if not has_passed:
            why, rng = advance(fabric, trunk, twisted, rule, rng, stop)
        if ahead is not None:
            while why == ALERTED and not _must_overflow(fabric, scheme, trunk, ahead, rng, stop):
                why, rng = advance(fabric, trunk, twisted, rule, rng, stop)
        if why != ALERTED:
            if scheme.counts_served:
                _add_served(trunk, log_likelihood(trunk, scheme, 0), totals)
            break
        ending, alerted_at, is_last = trunk, trunk.counters[TIME], at == len(scheme.capacities) - 1
        if not is_last:
            copy(fabric, trunk, branch)
            ending = branch
        log_ratio = log_likelihood(ending, scheme, 0)
        after = redraw(fabric, ending, untwisted, scheme.twisted, rng)
        rule = StopRule(capacity, never, never, earliest_end, until, floor)
        if advance(fabric, ending, untwisted, rule, after, stop)[0] != CYCLE_ENDED:
            return False
        if not is_last:
            totals[_SLOTS] += ending.counters[TIME] - alerted_at
        if ending.counters[LOST]:
            totals[_OVERFLOWS] += is_last
            _add_losses(ending, scheme, log_ratio, outputs.log_losses[at])
        if scheme.counts_served:
            _add_served(ending, log_ratio, totals)
    totals[_SLOTS] += trunk.counters[TIME] - start
    return why != TIME_UP


@helper
def _must_overflow(
    fabric: Fabric, scheme: Scheme, state: State, ahead: State, rng: sfc64.State, stop: Ints
) -> bool:
    """Whether the target overflows even if every source falls silent now.

    These slots are not counted as work, as if the twist had been undone afterwards at no cost.
    """
    capacity = fabric.nodes[_TARGET, CAPACITY]
    never = typed_never(capacity)
    if alerted(fabric, state, capacity, never):
        return True
    copy(fabric, state, ahead)
    for source in range(len(fabric.sources)):
        # `0 * source` keeps numba from compiling another version for the literal.
        enter(fabric, ahead, source, OFF + 0 * source, rng)
    ahead.timers[:] = NO_TIMER
    until = ahead.counters[TIME] + 2 * ahead.counters[PENDING] + len(fabric.nodes)
    rule = StopRule(capacity, capacity, never, never, until, 0)
    return advance(fabric, ahead, scheme.sojourns[UNTWISTED], rule, rng, stop)[0] == ALERTED


@inline
def _add_served(state: State, log_ratio: float, totals: Floats) -> None:
    totals[_SERVED] += math.exp(log_ratio) * (state.counters[ARRIVED] - state.counters[LOST])


@helper
def _add_losses(state: State, scheme: Scheme, log_ratio: float, logs: Floats) -> None:
    """Add the weighted losses, and their weighted square, under each law."""
    for law in range(len(logs)):
        value = log_ratio + log_likelihood(state, scheme, law + 1)
        for moment in range(2):
            value += math.log(state.counters[LOST])
            logs[law, moment] = np.logaddexp(logs[law, moment], value)


@helper
def warm_up(
    fabric: Fabric, scheme: Scheme, state: State, rng: sfc64.State, stop: Ints
) -> sfc64.State:
    """Put each source in its steady state, and let the queues follow."""
    untwisted, capacity = scheme.sojourns[UNTWISTED], fabric.nodes[_TARGET, CAPACITY]
    state.timers[:] = NO_TIMER
    for source in range(len(fabric.sources)):
        kind = fabric.sources[source, KIND]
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
def redraw(
    fabric: Fabric, state: State, sojourns: Floats, sources: Ints, rng: sfc64.State
) -> sfc64.State:
    """Geometric sojourns have no memory, so their remainder can be drawn under another law."""
    for source in sources:
        rng = schedule(fabric, state, sojourns, source, rng)
    return rng


@helper
def begin(state: State) -> int:
    """Start counting from now, and return the time."""
    state.counters[ORIGIN] = state.counters[TIME]
    state.counters[LOST] = state.counters[ARRIVED] = 0
    state.switches[:, MOMENT:] = 0
    return int(state.counters[TIME])


@helper
def log_likelihood(state: State, scheme: Scheme, law: int) -> float:
    """The sum of N_ij log(ratio of r_ij), over the sources' steps since the cycle began."""
    total, elapsed = 0.0, state.counters[TIME] - state.counters[ORIGIN]
    for kind in range(len(scheme.members)):
        counts, logs = state.switches[kind], scheme.log_ratios[law, kind]
        for old in (OFF, HOT, COLD):
            # The slots that sources spent in `old`, from their net entries and the sum of the
            # times.
            number = counts[NUMBER + old] + scheme.members[kind] * (old == OFF)
            total += (number * elapsed - counts[MOMENT + old]) * logs[old, old]
            for new in (OFF, HOT, COLD):
                total += counts[CHANGES + 3 * old + new] * (logs[old, new] - logs[old, old])
    return total
