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
from repro.methods.twist.bandwidth import COLD, HOT, OFF
from repro.methods.twist.fabric import GONE, TARGET, Fabric
from repro.methods.twist.state import CHANGES, MOMENT, NUMBER, State
from repro.methods.twist.upstream import notify, step_upstream, turn

_SOURCE_BITS = 14  # a timer is its time, shifted left by these bits, and the source's number
NEVER, NO_TIMER = 2**46, 2**62
CYCLE_ENDED, ALERTED, TIME_UP = range(3)
SCALE, TO_OFF, TO_OFF_OR_HOT = range(3)


class StopRule(NamedTuple):
    """The rule says when `advance` returns. A condition that is not wanted is `NEVER`."""

    capacity: int
    """The capacity of each of the target's buffers."""
    alert_content: int
    """It returns ALERTED when a buffer would have more cells than this."""
    alert_pending: int
    """It also returns ALERTED when this many cells are at the target or on their way to it."""
    earliest_end: int
    """From this time on, it returns CYCLE_ENDED when the target is empty. With -1, it does so when
    the target has just become empty."""
    until: int
    """It returns TIME_UP at this time."""
    empty_level: int
    """The content up to which the target counts as empty. It is less than a slot's service."""


@inline
def typed_never(capacity: int) -> int:
    """`NEVER` as an ordinary integer. For a literal, numba would compile `advance` again."""
    return NEVER + 0 * capacity


@inline
def at_time(capacity: int, until: int) -> StopRule:
    never = typed_never(capacity)
    return StopRule(capacity, never, never, never, until, 0 * capacity)


@helper
def advance(
    fabric: Fabric, state: State, sojourns: Floats, rule: StopRule, rng: sfc64.State, stop: Ints
) -> tuple[int, sfc64.State]:
    """Simulate slots until the `rule` stops it, and return why, with the generator's state.

    Between calls, the cells of the current slot have reached the target but are not yet admitted.
    """
    counters, lengths, target = state.counters[0], state.lengths, len(fabric.nodes) - 2
    first, last = fabric.nodes[target].first_buffer, fabric.nodes[target].end_of_buffers
    rate = fabric.nodes[target].rate
    while not stopped(stop):
        # The target loses what exceeds its capacity, and serves.
        content = inflow = 0
        for buffer in range(first, last):
            lost = max(lengths[buffer] - rule.capacity, 0)
            lengths[buffer] -= lost
            counters.lost, counters.pending = counters.lost + lost, counters.pending - lost
            content, inflow = content + lengths[buffer], inflow + state.inflows[buffer]
        busy, served = content > 0, min(content, rate)
        counters.pending, content = counters.pending - served, content - served
        if last - first == 1:
            lengths[first] = content
        else:
            for _ in range(served):
                lengths[turn(fabric, state, target)] -= 1
            state.turns[target] *= content > 0

        # Skip the slots before the next switch, alert, overflow or emptying.
        if not counters.listed and (last - first == 1 or not content + inflow):
            slots = min(state.timers[1] >> _SOURCE_BITS, rule.until) - counters.time - 1
            slope = inflow - rate if content or inflow > rate else 0
            unalerted = rule.alert_pending - 1 - counters.pending + content
            headroom = min(rule.capacity, rule.alert_content, unalerted) - content - inflow
            if headroom < 0:
                slots = 0
            elif slope:
                slots = min(slots, headroom // slope + 1 if slope > 0 else content // -slope)
            elif content + inflow <= rule.empty_level and (busy or rule.earliest_end >= 0):
                slots = min(slots, rule.earliest_end - counters.time - 1)
            if slots > 0:
                busy = content + inflow > 0
                lengths[first] += slots * slope
                counters.pending += slots * slope
                counters.arrived += slots * inflow
                counters.time += slots

        # In the next slot the sources switch, and cells move one hop.
        counters.time += 1
        while state.timers[1] >> _SOURCE_BITS == counters.time:
            source = state.timers[1] & (2**_SOURCE_BITS - 1)
            rng = switch(fabric, state, sojourns, source, rng)
            rng = schedule(fabric, state, sojourns, source, rng)
        counters.pending += counters.sending
        fullest = 0
        for buffer in range(first, last):
            lengths[buffer] += state.inflows[buffer]
            counters.arrived += state.inflows[buffer]
            fullest = max(fullest, lengths[buffer])
        if counters.listed:
            step_upstream(fabric, state)

        may_end = busy if rule.earliest_end < 0 else counters.time >= rule.earliest_end
        if fullest <= rule.empty_level and may_end:
            return CYCLE_ENDED, rng
        if fullest > rule.alert_content or counters.pending >= rule.alert_pending:
            return ALERTED, rng
        if counters.time >= rule.until:
            break
    return TIME_UP, rng


@inline
def alerted(fabric: Fabric, state: State, content: int, pending: int) -> bool:
    """Whether a buffer of the target exceeds this `content`, or so many cells are `pending`."""
    for length in state.lengths[fabric.nodes[TARGET].first_buffer :]:
        if length > content:
            return True
    return bool(state.counters[0].pending >= pending)


@inline
def switch(
    fabric: Fabric, state: State, sojourns: Floats, source: int, rng: sfc64.State
) -> sfc64.State:
    """End a source's sojourn. If several states can follow, one is drawn."""
    own, old = fabric.sources[source], state.modes[source]
    new = HOT - old
    if own.end_of_ways > own.first_way + 1 or own.first_cold_way == own.first_way:
        u, rng = sfc64.uniform(rng)
        sums = sojourns[own.kind, old]
        new = (u >= sums[TO_OFF]) + (u >= sums[TO_OFF_OR_HOT])
    return enter(fabric, state, source, new, rng)


@inline
def enter(fabric: Fabric, state: State, source: int, new: int, rng: sfc64.State) -> sfc64.State:
    """Put a source into a state, with one of that state's ways."""
    own, old = fabric.sources[source], state.modes[source]
    kind, way = own.kind, own.first_cold_way if new == COLD else own.first_way
    ways = (own.end_of_ways if new == COLD else own.first_cold_way) - way
    if ways > 1:
        u, rng = sfc64.uniform(rng)
        way += int(u * ways)
    counts, time = state.switches[kind], state.counters[0].time - state.counters[0].origin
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
        state.counters[0].sending += change * fabric.hops[hop].is_hot
        notify(fabric, state, hop, change)


@inline
def schedule(
    fabric: Fabric, state: State, sojourns: Floats, source: int, rng: sfc64.State
) -> sfc64.State:
    """Draw the end of a sojourn. Its SCALE is 1 / log(P(stay)), or if positive a fixed length."""
    scale = sojourns[fabric.sources[source].kind, state.modes[source], SCALE]
    u, rng = sfc64.uniform(rng)
    length = scale if scale > 0 else 1 + math.log(1 - u) * scale
    set_timer(state, source, state.counters[0].time + int(min(length, NEVER)))
    return rng


@inline
def set_timer(state: State, source: int, time: int) -> None:
    """Set a leaf of the tournament tree, and update the earliest timer of each node above it."""
    place, earliest = np.uint64(len(state.timers) // 2 + source), time << _SOURCE_BITS | source
    while place:
        state.timers[place] = earliest
        earliest = min(earliest, state.timers[place ^ np.uint64(1)])
        place >>= np.uint64(1)
