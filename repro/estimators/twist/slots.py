"""Simulate a slotted network, without simulating what cannot change.

A source's whole sojourn is drawn at once. A node with no backlog and the same input as in the last
slot sends the same cells again, so only the others are listed for work. While none is listed, the
target's content moves in a straight line, and slots are skipped up to the next switch.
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
    BUFFER,
    CAPACITY,
    DISCIPLINE,
    END_OF_WAYS,
    FIRST_BUFFER,
    FIRST_COLD_WAY,
    FIRST_SENDER,
    FIRST_WAY,
    GONE,
    IS_HOT,
    KIND,
    NEXT,
    NODE,
    RATE,
    Fabric,
)

NEVER = 2**46
CYCLE_ENDED, ALERTED, TIME_UP = range(3)
TIME, ORIGIN, LISTED, SENDING, PENDING, ARRIVED, LOST = range(7)
NUMBER, MOMENT, CHANGES, _COUNTS = 0, 3, 6, 15  # of a kind: by state, and by pair of states
SCALE, TO_OFF, TO_OFF_OR_HOT = range(3)

_ROUND_ROBIN, _LONGEST_FIRST = 1, 2
_SOURCE_BITS = 14


class State(NamedTuple):
    """All but `rings` and `scratch` are views of `whole`, so that one copy saves them."""

    whole: Ints
    counters: Ints
    """PENDING counts the hot cells at or before the target; SENDING, the hot sources now on."""
    switches: Ints
    """By kind, since ORIGIN. MOMENT is the sum of +-time over the entries and exits."""
    modes: Ints
    """Each source's state."""
    timers: Ints
    """A tournament tree whose leaves are the sources' next switches, as time and source."""
    sent: Ints
    cells: Ints
    lengths: Ints
    heads: Ints
    inflows: Ints
    """The cells that will come to each of the target's buffers in the next slot."""
    turns: Ints
    listed: Ints
    is_listed: Ints
    rings: Ints
    scratch: Ints

    @classmethod
    def empty(cls, fabric: Fabric, kinds: int) -> "State":
        nodes, buffers = len(fabric.nodes) - 1, fabric.nodes[-1, FIRST_BUFFER]
        sources = len(fabric.sources)
        sizes = [7, _COUNTS * kinds, sources, 2 * sources, len(fabric.outputs), fabric.outputs[-1]]
        sizes += [buffers] * 3 + [nodes] * 3
        whole = np.zeros(sum(sizes), np.int64)
        counters, switches, *others = np.split(whole, np.cumsum(sizes)[:-1])
        others += [np.zeros(fabric.rings[-1], np.int64), np.zeros(2 * nodes, np.int64)]
        return cls(whole, counters, switches.reshape(kinds, _COUNTS), *others)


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
                lengths[_turn(fabric, state, target)] -= 1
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
            _upstream(fabric, state)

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
        _notify(fabric, state, hop, change)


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


@inline
def _upstream(fabric: Fabric, state: State) -> None:
    """The listed nodes take in what was sent to them; only then do they send."""
    count, nodes, hops = state.counters[LISTED], fabric.nodes, fabric.hops
    for position in range(count):
        node = state.listed[position]
        capacity, unsettled = nodes[node, CAPACITY], 0
        for buffer in range(nodes[node, FIRST_BUFFER], nodes[node + 1, FIRST_BUFFER]):
            unsettled |= state.lengths[buffer]
        for each in range(nodes[node, FIRST_SENDER], nodes[node + 1, FIRST_SENDER]):
            sender = np.uint64(fabric.senders[np.uint64(each)])
            for cell in range(state.sent[sender]):
                hop = state.cells[fabric.outputs[sender] + cell]
                if hops[hop, NODE] != node:
                    continue
                buffer = hops[hop, BUFFER]
                if state.lengths[buffer] == capacity:
                    state.counters[PENDING] -= hops[hop, IS_HOT]
                    unsettled = 1
                else:
                    place = state.heads[buffer] + state.lengths[buffer]
                    state.rings[fabric.rings[buffer] + place - capacity * (place >= capacity)] = hop
                    state.lengths[buffer] += 1
        state.scratch[2 * position], state.scratch[2 * position + 1] = node, unsettled
        state.is_listed[node] = 0
    state.counters[LISTED] = 0
    for position in range(count):
        node = state.scratch[2 * position]
        if _serve(fabric, state, node) | state.scratch[2 * position + 1]:
            _list(state, node)


@inline
def _serve(fabric: Fabric, state: State, node: int) -> int:
    """Replace the node's cells of the last slot, and return its backlog."""
    first, last = fabric.nodes[node, FIRST_BUFFER], fabric.nodes[node + 1, FIRST_BUFFER]
    sender = len(fabric.sources) + node
    cells, before = state.cells[fabric.outputs[sender] :], state.sent[sender]
    content = sent = 0
    for buffer in range(first, last):
        content += state.lengths[buffer]
    served = min(content, fabric.nodes[node, RATE])
    for _ in range(served):
        buffer = first if last - first == 1 else _turn(fabric, state, node)
        head = state.heads[buffer]
        hop = fabric.hops[state.rings[fabric.rings[buffer] + head], NEXT]
        state.lengths[buffer] -= 1
        more = (head + 1 < fabric.nodes[node, CAPACITY]) & (state.lengths[buffer] > 0)
        state.heads[buffer] = (head + 1) * more
        if hop != GONE:
            if sent >= before or cells[sent] != hop:
                if sent < before:
                    _notify(fabric, state, cells[sent], -1)
                cells[sent] = hop
                _notify(fabric, state, hop, 1)
            sent += 1
    for cell in range(sent, before):
        _notify(fabric, state, cells[cell], -1)
    state.sent[sender] = sent
    state.turns[node] *= content > served
    return int(content - served)


@inline
def _turn(fabric: Fabric, state: State, node: int) -> int:
    """The buffer to serve next. A round starts again from the first when the node has emptied."""
    first, last = fabric.nodes[node, FIRST_BUFFER], fabric.nodes[node + 1, FIRST_BUFFER]
    chosen = first + state.turns[node]
    while not state.lengths[chosen]:
        chosen = chosen + 1 if chosen + 1 < last else first
    if fabric.nodes[node, DISCIPLINE] == _ROUND_ROBIN:
        state.turns[node] = chosen + 1 - first if chosen + 1 < last else 0
    elif fabric.nodes[node, DISCIPLINE] == _LONGEST_FIRST:
        for buffer in range(chosen + 1, last):
            if state.lengths[buffer] > state.lengths[chosen]:
                chosen = buffer
    return int(chosen)


@inline
def _notify(fabric: Fabric, state: State, hop: int, change: int) -> None:
    """One more, or one fewer, cell a slot is being sent to this hop."""
    if fabric.hops[hop, NODE] == len(fabric.nodes) - 2:
        state.inflows[fabric.hops[hop, BUFFER]] += change
    else:
        _list(state, fabric.hops[hop, NODE])


@inline
def _list(state: State, node: int) -> None:
    # There is a spare place, as the target is never listed.
    state.listed[state.counters[LISTED]] = node
    state.counters[LISTED] += 1 - state.is_listed[node]
    state.is_listed[node] = 1


@helper
def copy(fabric: Fabric, source: State, destination: State) -> None:
    for position in range(len(source.whole)):
        destination.whole[position] = source.whole[position]
    for node in source.listed[: source.counters[LISTED]]:  # the others hold nothing
        for buffer in range(fabric.nodes[node, FIRST_BUFFER], fabric.nodes[node + 1, FIRST_BUFFER]):
            for cell in range(source.heads[buffer], source.heads[buffer] + source.lengths[buffer]):
                place = fabric.rings[buffer] + cell % fabric.nodes[node, CAPACITY]
                destination.rings[place] = source.rings[place]
