"""Simulate a slotted network, without simulating what cannot change.

A source's whole sojourn is drawn at once. While no node upstream has work, the target's content
moves in a straight line, and slots are skipped up to the next switch.
"""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints
from repro.compiled import sfc64
from repro.compiled.jit import helper, inline
from repro.compiled.stopping import stopped
from repro.estimators.twist.bandwidth import COLD, HOT, OFF
from repro.estimators.twist.fabric import (
    END_OF_WAYS,
    FIRST_BUFFER,
    FIRST_COLD_WAY,
    FIRST_WAY,
    GONE,
    IS_HOT,
    KIND,
    RATE,
    Fabric,
)
from repro.estimators.twist.state import (
    ARRIVED,
    CHANGES,
    LISTED,
    LOST,
    MOMENT,
    NUMBER,
    ORIGIN,
    PENDING,
    SENDING,
    TIME,
    State,
)
from repro.estimators.twist.upstream import notify, step_upstream, turn

NEVER = 2**46
CYCLE_ENDED, ALERTED, TIME_UP = range(3)
SCALE, TO_OFF, TO_OFF_OR_HOT = range(3)

_SOURCE_BITS = 14


class Rules(NamedTuple):
    """When `advance` returns."""

    capacity: int
    """Of each of the target's buffers."""
    alert_content: int
    """When a buffer would hold more than this."""
    alert_pending: int
    """When there are this many hot cells."""
    least_end: int
    """When the target is empty, from this time on; with -1, when it has just become empty."""
    until: int
    floor: int
    """The content, less than a slot's service, up to which the target counts as empty."""


@helper
def advance(
    fabric: Fabric, state: State, sojourns: Floats, rules: Rules, rng: sfc64.State, stop: Ints
) -> tuple[int, sfc64.State]:
    """A state is that of a slot whose cells have come to the target, but are not yet let in."""
    counters, lengths, target = state.counters, state.lengths, len(fabric.nodes) - 2
    first, last = fabric.nodes[target, FIRST_BUFFER], fabric.nodes[target + 1, FIRST_BUFFER]
    rate = fabric.nodes[target, RATE]
    while not stopped(stop):
        content = inflow = 0
        for buffer in range(first, last):
            lost = max(lengths[buffer] - rules.capacity, 0)
            lengths[buffer] -= lost
            counters[LOST], counters[PENDING] = counters[LOST] + lost, counters[PENDING] - lost
            content, inflow = content + lengths[buffer], inflow + state.inflows[buffer]
        busy, served = content > 0, min(content, rate)
        counters[PENDING], content = counters[PENDING] - served, content - served
        if last - first == 1:
            lengths[first] = content
        else:
            for _ in range(served):
                lengths[turn(fabric, state, target)] -= 1
            state.turns[target] *= content > 0

        if not counters[LISTED] and (last - first == 1 or not content + inflow):
            slots = min(state.timers[1] >> _SOURCE_BITS, rules.until) - counters[TIME] - 1
            slope = inflow - rate if content or inflow > rate else 0
            unalerted = rules.alert_pending - 1 - counters[PENDING] + content
            room = min(rules.capacity, rules.alert_content, unalerted) - content - inflow
            if room < 0:
                slots = 0
            elif slope:
                slots = min(slots, room // slope + 1 if slope > 0 else content // -slope)
            elif content + inflow <= rules.floor and (busy or rules.least_end >= 0):
                slots = min(slots, rules.least_end - counters[TIME] - 1)
            if slots > 0:
                busy = content + inflow > 0
                lengths[first] += slots * slope
                counters[PENDING] += slots * slope
                counters[ARRIVED] += slots * inflow
                counters[TIME] += slots

        counters[TIME] += 1
        while state.timers[1] >> _SOURCE_BITS == counters[TIME]:
            source = state.timers[1] & (2**_SOURCE_BITS - 1)
            rng = switch(fabric, state, sojourns, source, rng)
            rng = schedule(fabric, state, sojourns, source, rng)
        counters[PENDING] += counters[SENDING]
        fullest = 0
        for buffer in range(first, last):
            lengths[buffer] += state.inflows[buffer]
            counters[ARRIVED] += state.inflows[buffer]
            fullest = max(fullest, lengths[buffer])
        if counters[LISTED]:
            step_upstream(fabric, state)

        may_end = busy if rules.least_end < 0 else counters[TIME] >= rules.least_end
        if fullest <= rules.floor and may_end:
            return CYCLE_ENDED, rng
        if fullest > rules.alert_content or counters[PENDING] >= rules.alert_pending:
            return ALERTED, rng
        if counters[TIME] >= rules.until:
            break
    return TIME_UP, rng


@inline
def alerted(fabric: Fabric, state: State, content: int, pending: int) -> bool:
    """Whether the state is already past these alerts."""
    for length in state.lengths[fabric.nodes[-2, FIRST_BUFFER] :]:
        if length > content:
            return True
    return bool(state.counters[PENDING] >= pending)


@inline
def switch(
    fabric: Fabric, state: State, sojourns: Floats, source: int, rng: sfc64.State
) -> sfc64.State:
    """The source's sojourn is over. One with several states to go to draws the next."""
    own, old = fabric.sources[source], state.modes[source]
    new = HOT - old
    if own[END_OF_WAYS] > own[FIRST_WAY] + 1 or own[FIRST_COLD_WAY] == own[FIRST_WAY]:
        u, rng = sfc64.uniform(rng)
        sums = sojourns[own[KIND], old]
        new = (u >= sums[TO_OFF]) + (u >= sums[TO_OFF_OR_HOT])
    return enter(fabric, state, source, new, rng)


@inline
def enter(fabric: Fabric, state: State, source: int, new: int, rng: sfc64.State) -> sfc64.State:
    """Put a source into a state, with one of that state's ways."""
    own, old = fabric.sources[source], state.modes[source]
    kind, way = own[KIND], own[FIRST_WAY + (new == COLD)]
    if own[FIRST_COLD_WAY + (new == COLD)] > way + 1:
        u, rng = sfc64.uniform(rng)
        way += int(u * (own[FIRST_COLD_WAY + (new == COLD)] - way))
    counts, time = state.switches[kind], state.counters[TIME] - state.counters[ORIGIN]
    for mode, change in ((old, -1), (new, 1)):
        counts[NUMBER + mode] += change
        counts[MOMENT + mode] += change * time
    counts[CHANGES + 3 * old + new] += 1
    state.modes[source], state.sent[source] = new, new != OFF
    if old != OFF:
        _send(fabric, state, state.cells[source], -1)
    if new != OFF:
        state.cells[source] = fabric.ways[way]
        _send(fabric, state, state.cells[source], 1)
    return rng


@inline
def _send(fabric: Fabric, state: State, hop: int, change: int) -> None:
    if hop != GONE:
        state.counters[SENDING] += change * fabric.hops[hop, IS_HOT]
        notify(fabric, state, hop, change)


@inline
def schedule(
    fabric: Fabric, state: State, sojourns: Floats, source: int, rng: sfc64.State
) -> sfc64.State:
    """A SCALE is 1 / log(the chance of staying), or if positive, a fixed length."""
    scale = sojourns[fabric.sources[source, KIND], state.modes[source], SCALE]
    u, rng = sfc64.uniform(rng)
    length = scale if scale > 0 else 1 + math.log(1 - u) * scale
    set_timer(state, source, state.counters[TIME] + int(min(length, NEVER)))
    return rng


@inline
def set_timer(state: State, source: int, time: int) -> None:
    place, least = np.uint64(len(state.timers) // 2 + source), time << _SOURCE_BITS | source
    while place:
        state.timers[place] = least
        least = min(least, state.timers[place ^ np.uint64(1)])
        place >>= np.uint64(1)
