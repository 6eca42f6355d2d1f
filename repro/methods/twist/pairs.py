"""One batch of paired A-cycles (L'Ecuyer and Champoux 2001, sections 3, 4 and 7).

An A-cycle is the path between two entries to a set A of states, which here is an empty target node.
The loss ratio is the mean losses of a cycle over its mean arrivals. So after a warm-up, two cycles
are run from each such state, on the same random numbers:

- The twisted cycle gives the losses. Its sources follow the twisted law until the first overflow,
  and the true law from then until the cycle ends.
- The untwisted cycle gives the arrivals, and its end is the start of the next pair.

A source is `OFF`, `HOT` if it is on and sends to the target, or `COLD` if it sends elsewhere. Let
N_ij count the sources' steps from state i to state j while the twist lasts, and let r and r' be
their transition matrices without and with the twist. The losses are weighted by L, where

    log L = the sum over i and j of N_ij log(r_ij / r'_ij).

The `fabric` is the network, the `scheme` holds the settings, and a `State` is all that changes.
`advance` moves a state on until a `StopRule` applies, and says why it stopped: `CYCLE_ENDED`,
`TIME_UP`, or `ALERTED` if the target's content or the cells on their way have passed a threshold.
"""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints, Words
from repro.compiled import sfc64
from repro.compiled.jit import helper, inline, kernel
from repro.compiled.records import Records, record_type
from repro.compiled.stopping import stop_flag
from repro.methods.sampler import WorkLimit
from repro.methods.twist.bandwidth import COLD, HOT, OFF
from repro.methods.twist.fabric import TARGET, Fabric
from repro.methods.twist.scheme import TWISTED, UNTWISTED, Scheme, begin, warm_up
from repro.methods.twist.slots import (
    ALERTED,
    CYCLE_ENDED,
    NO_TIMER,
    TIME_UP,
    StopRule,
    advance,
    alerted,
    enter,
    schedule,
    typed_never,
)
from repro.methods.twist.state import CHANGES, MOMENT, NUMBER, State
from repro.methods.twist.upstream import copy

MAX_CYCLE_SLOTS = 10**10

_DISCARDED_CYCLES = 8  # after the warm-up, these lead to the start of a typical cycle
_TOTALS = record_type(overflows="i8", slots="i8", untwisted_slots="i8", served="f8")


class Batch(NamedTuple):
    """The sums over the cycles of one batch."""

    log_losses: Floats
    """[capacity, law, of the losses or of their squares]. The first law is the network's own."""
    arrivals: Floats
    """For each law."""
    totals: Records
    """One record: the twisted cycles with `overflows` at the largest capacity, all the `slots`
    that were simulated, those of the untwisted cycles, and the weighted cells that were `served`
    in the twisted ones. The last has a meaning only for a single capacity."""

    @classmethod
    def empty(cls, scheme: Scheme) -> "Batch":
        laws = len(scheme.log_ratios) - 1
        log_losses = np.full((len(scheme.capacities), laws, 2), -np.inf)
        return cls(log_losses, np.zeros(laws), np.zeros(1, _TOTALS))


class _States(NamedTuple):
    untwisted: State
    twisted: State
    ending: State
    """A copy of the twisted cycle that has overflowed a smaller capacity, and runs to its end."""


def run_cycles(fabric: Fabric, scheme: Scheme, cycles: int, rng: np.random.Generator) -> Batch:
    ahead, *states = (State.empty(fabric, len(scheme.members)) for _ in range(4))
    batch, seeds = Batch.empty(scheme), sfc64.seeds(rng, 2)
    arguments = _States(*states), ahead if scheme.until_certain else None, batch, seeds, stop_flag()
    if not _pairs(fabric, scheme, cycles, *arguments):
        raise WorkLimit(f"the node did not empty in {MAX_CYCLE_SLOTS:.0e} slots")
    return batch


@kernel
def _pairs(
    fabric: Fabric,
    scheme: Scheme,
    cycles: int,
    states: _States,
    ahead: State | None,
    batch: Batch,
    seeds: Words,
    stop: Ints,
) -> bool:
    """Fill in the batch, and say whether every cycle has ended.

    `ahead` is workspace for `_must_overflow`. Where it is None, numba does not compile that call,
    which would cost up to 7% even if it were never made.
    """
    untwisted, capacity = scheme.sojourns[UNTWISTED], fabric.nodes[TARGET].capacity
    state, counters, totals = states.untwisted, states.untwisted.counters[0], batch.totals[0]
    never, empty, streams = typed_never(capacity), scheme.empty_level, sfc64.one_stream(seeds, 0)
    rng = warm_up(fabric, scheme, state, sfc64.one_stream(seeds, 1), stop)
    for cycle in range(-_DISCARDED_CYCLES, cycles):
        is_counted, before = cycle >= 0, begin(state)
        until = before + MAX_CYCLE_SLOTS
        if empty:  # no cell is lost on the way up from there, so that part is not twisted
            rising = StopRule(capacity, empty, never, never, until, empty)
            why, rng = advance(fabric, state, untwisted, rising, rng, stop)
            if why != ALERTED:
                return False
            batch.arrivals[0] += is_counted * counters.arrived
        start = begin(state)
        earliest_end = start + scheme.min_length if scheme.min_length or empty else -1
        to_the_end = StopRule(capacity, never, never, earliest_end, until, empty)
        common, streams = sfc64.split(streams)
        if is_counted:
            copy(fabric, state, states.twisted)
            if not _twisted_cycle(fabric, scheme, states, ahead, to_the_end, batch, common, stop):
                return False
        rng = _redraw(fabric, state, untwisted, scheme.twisted, common)
        why, rng = advance(fabric, state, untwisted, to_the_end, rng, stop)
        if why != CYCLE_ENDED:
            return False
        if is_counted:
            batch.arrivals[0] += counters.arrived
            for law in range(1, len(batch.arrivals)):
                ratio = math.exp(_log_likelihood(state, scheme, law + 1))
                batch.arrivals[law] += ratio * counters.arrived
            totals.untwisted_slots += counters.time - before
    totals.slots += counters.time
    return True


@inline
def _twisted_cycle(
    fabric: Fabric,
    scheme: Scheme,
    states: _States,
    ahead: State | None,
    to_the_end: StopRule,
    batch: Batch,
    rng: sfc64.State,
    stop: Ints,
) -> bool:
    """Add one twisted cycle to the batch, and say whether it has ended.

    One path serves all the capacities until the smallest overflows. There a copy runs to its end
    under the true law and with that capacity, while the path goes on twisted towards the next.
    """
    untwisted, twisted = scheme.sojourns[UNTWISTED], scheme.sojourns[TWISTED]
    _, never, _, earliest_end, until, empty = to_the_end
    path, totals, why = states.twisted, batch.totals[0], ALERTED
    start, rng = path.counters[0].time, _redraw(fabric, path, twisted, scheme.twisted, rng)
    for at, capacity in enumerate(scheme.capacities):
        # A burst may have passed this capacity together with the last one, or with the empty level.
        has_passed = (at > 0 or empty > 0) and alerted(fabric, path, capacity, scheme.stop_at)
        rule = StopRule(capacity, capacity, scheme.stop_at, earliest_end, until, empty)
        if not has_passed:
            why, rng = advance(fabric, path, twisted, rule, rng, stop)
        if ahead is not None:
            while why == ALERTED and not _must_overflow(fabric, scheme, path, ahead, rng, stop):
                why, rng = advance(fabric, path, twisted, rule, rng, stop)
        if why != ALERTED:  # the cycle has ended under the twist, with no loss
            if scheme.counts_served:
                totals.served += (
                    math.exp(_log_likelihood(path, scheme, 0)) * path.counters[0].arrived
                )
            break
        is_last = at == len(scheme.capacities) - 1
        ending = path if is_last else states.ending
        if not is_last:
            copy(fabric, path, ending)
        counters, log_ratio = ending.counters[0], _log_likelihood(ending, scheme, 0)
        after = _redraw(fabric, ending, untwisted, scheme.twisted, rng)
        rule = StopRule(capacity, never, never, earliest_end, until, empty)
        if advance(fabric, ending, untwisted, rule, after, stop)[0] != CYCLE_ENDED:
            return False
        totals.slots += counters.time - path.counters[0].time  # a copy's own slots
        if counters.lost:
            totals.overflows += is_last
            _add_losses(ending, scheme, log_ratio, batch.log_losses[at])
        if scheme.counts_served:
            totals.served += math.exp(log_ratio) * (counters.arrived - counters.lost)
    totals.slots += path.counters[0].time - start
    return why != TIME_UP


@helper
def _must_overflow(
    fabric: Fabric, scheme: Scheme, state: State, ahead: State, rng: sfc64.State, stop: Ints
) -> bool:
    """Say whether the target overflows even if every source falls silent now.

    These slots are not counted as work, as if the twist had been undone afterwards at no cost.
    """
    capacity, counters = fabric.nodes[TARGET].capacity, state.counters[0]
    never = typed_never(capacity)
    if alerted(fabric, state, capacity, never):
        return True
    copy(fabric, state, ahead)
    for source in range(len(fabric.sources)):
        # `0 * source` keeps numba from compiling another version for the literal.
        enter(fabric, ahead, source, OFF + 0 * source, rng)
    ahead.timers[:] = NO_TIMER
    until = counters.time + 2 * counters.pending + len(fabric.nodes)
    rule = StopRule(capacity, capacity, never, never, until, 0)
    return advance(fabric, ahead, scheme.sojourns[UNTWISTED], rule, rng, stop)[0] == ALERTED


@helper
def _add_losses(state: State, scheme: Scheme, log_ratio: float, logs: Floats) -> None:
    """Add the weighted losses, and their weighted square, under each law."""
    for law in range(len(logs)):
        value = log_ratio + _log_likelihood(state, scheme, law + 1)
        for moment in range(2):
            value += math.log(state.counters[0].lost)
            logs[law, moment] = np.logaddexp(logs[law, moment], value)


@helper
def _redraw(
    fabric: Fabric, state: State, sojourns: Floats, sources: Ints, rng: sfc64.State
) -> sfc64.State:
    """Geometric sojourns have no memory, so their remainder can be drawn under another law."""
    for source in sources:
        rng = schedule(fabric, state, sojourns, source, rng)
    return rng


@helper
def _log_likelihood(state: State, scheme: Scheme, law: int) -> float:
    """Sum N_ij x the law's log ratio over the sources' steps since the cycle began.

    Every slot in a state is first counted as a step that stays there. The steps that changed the
    state are then put right. `State.switches` says how it keeps the slots spent in each state.
    """
    total, elapsed = 0.0, state.counters[0].time - state.counters[0].origin
    for kind in range(len(scheme.members)):
        counts, logs = state.switches[kind], scheme.log_ratios[law, kind]
        for old in (OFF, HOT, COLD):
            number = counts[NUMBER + old] + scheme.members[kind] * (old == OFF)
            total += (number * elapsed - counts[MOMENT + old]) * logs[old, old]
            for new in (OFF, HOT, COLD):
                total += counts[CHANGES + 3 * old + new] * (logs[old, new] - logs[old, old])
    return total
