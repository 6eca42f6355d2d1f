"""Simulate one slot of the nodes upstream of the target.

A node with the same input as in the last slot, and no backlog or one that stays level, sends the
same cells again. So only the others are listed for work.
"""

from typing import Any

import numpy as np

from repro.compiled.jit import helper, inline
from repro.methods.twist.fabric import GONE, Fabric
from repro.methods.twist.state import State

_ROUND_ROBIN, _LONGEST_FIRST = 1, 2
_BACKLOGGED, _NEW_INPUT = 1, 2  # why a node is listed
_at: Any = np.uint64  # with an unsigned index, numba omits its test for a negative one
_signed: Any = np.int64


@inline
def step_upstream(fabric: Fabric, state: State) -> None:
    """All listed nodes first take in what was sent to them, and only then send."""
    count = state.counters[0].listed
    for position in range(count):
        node = _at(state.listed[position])
        state.scratch[2 * position] = node
        state.scratch[2 * position + 1] = _take_in(fabric, state, node)
    state.counters[0].listed = 0
    for position in range(count):
        node = _at(state.scratch[2 * position])
        may_change = _serve(fabric, state, node) | state.scratch[2 * position + 1]
        if may_change and not _is_level(fabric, state, node):
            _list(state, node, _BACKLOGGED)


@inline
def _is_level(fabric: Fabric, state: State, node: int) -> bool:
    """Whether the node's cells are all alike, and arrive as fast as they are served."""
    own = fabric.nodes[node]
    return bool((own.only_hop != GONE) & (state.input_ends[node] == own.first_input + own.rate))


@inline
def _take_in(fabric: Fabric, state: State, node: int) -> int:
    """Queue the node's arrivals. The result is not 0 if it had a backlog, or lost a cell."""
    own, may_change = fabric.nodes[node], 0
    if state.reasons[node] & _NEW_INPUT:
        _note_input(fabric, state, node)
    state.reasons[node] = 0
    for buffer in range(_at(own.first_buffer), _at(own.end_of_buffers)):
        may_change |= state.lengths[buffer]
    for cell in range(_at(own.first_input), _at(state.input_ends[node])):
        hop, capacity = _at(state.inputs[cell]), own.capacity
        buffer = _at(fabric.hops[hop].buffer)
        if state.lengths[buffer] == capacity:
            state.counters[0].pending -= fabric.hops[hop].is_hot
            may_change = 1
        else:
            place = state.heads[buffer] + state.lengths[buffer]
            state.rings[_at(fabric.rings[buffer] + place - capacity * (place >= capacity))] = hop
            state.lengths[buffer] += 1
    return may_change


@inline
def _note_input(fabric: Fabric, state: State, node: int) -> None:
    own = fabric.nodes[node]
    end = own.first_input
    for each in range(_at(own.first_sender), _at(own.end_of_senders)):
        sender = _at(fabric.senders[each])
        for cell in range(state.sent[sender]):
            hop = state.cells[_at(fabric.outputs[sender] + cell)]
            state.inputs[_at(end)] = hop
            end += fabric.hops[hop].node == _signed(node)
    state.input_ends[node] = end


@inline
def _serve(fabric: Fabric, state: State, node: int) -> int:
    """Replace the node's cells of the last slot, and return its backlog."""
    own, sender = fabric.nodes[node], _at(len(fabric.sources)) + node
    first, last = _at(own.first_buffer), _at(own.end_of_buffers)
    start, before = fabric.outputs[sender], state.sent[sender]
    content, sent = state.lengths[first], 0
    for buffer in range(first + _at(1), last):
        content += state.lengths[buffer]
    served = min(content, own.rate)
    for _ in range(served):
        buffer = first if last == first + _at(1) else _at(turn(fabric, state, _signed(node)))
        head = state.heads[buffer]
        hop = own.only_hop
        if hop == GONE:
            hop = state.rings[_at(fabric.rings[buffer] + head)]
        hop = fabric.hops[_at(hop)].next
        state.lengths[buffer] -= 1
        more = (head + 1 < own.capacity) & (state.lengths[buffer] > 0)
        state.heads[buffer] = (head + 1) * more
        if hop != GONE:
            cell = _at(start + sent)
            if sent >= before or state.cells[cell] != hop:
                if sent < before:
                    notify(fabric, state, state.cells[cell], -1)
                state.cells[cell] = hop
                notify(fabric, state, hop, 1)
            sent += 1
    for gone in range(sent, before):
        notify(fabric, state, state.cells[_at(start + gone)], -1)
    state.sent[sender] = sent
    state.turns[node] *= content > served
    return int(content - served)


@inline
def turn(fabric: Fabric, state: State, node: int) -> int:
    """The buffer to serve next. A round starts again from the first when the node has emptied."""
    first, last = fabric.nodes[node].first_buffer, fabric.nodes[node].end_of_buffers
    chosen = first + state.turns[node]
    while not state.lengths[chosen]:
        chosen = chosen + 1 if chosen + 1 < last else first
    if fabric.nodes[node].discipline == _ROUND_ROBIN:
        state.turns[node] = chosen + 1 - first if chosen + 1 < last else 0
    elif fabric.nodes[node].discipline == _LONGEST_FIRST:
        for buffer in range(chosen + 1, last):
            if state.lengths[buffer] > state.lengths[chosen]:
                chosen = buffer
    return int(chosen)


@inline
def notify(fabric: Fabric, state: State, hop: int, change: int) -> None:
    """Note that the cells sent to this hop in each slot have changed by `change`."""
    node = fabric.hops[_at(hop)].node
    if node == len(fabric.nodes) - 2:
        state.inflows[_at(fabric.hops[_at(hop)].buffer)] += change
    else:
        _list(state, _at(node), _NEW_INPUT)


@inline
def _list(state: State, node: int, why: int) -> None:
    # There is a spare place, as the target is never listed.
    state.listed[_at(state.counters[0].listed)] = node
    state.counters[0].listed += state.reasons[node] == 0
    state.reasons[node] |= why


@helper
def copy(fabric: Fabric, source: State, destination: State) -> None:
    for position in range(len(source.whole)):
        destination.whole[position] = source.whole[position]
    for node in source.listed[: source.counters[0].listed]:  # only their rings are read
        destination.reasons[node] = _NEW_INPUT
        for buffer in range(fabric.nodes[node].first_buffer, fabric.nodes[node].end_of_buffers):
            for cell in range(source.heads[buffer], source.heads[buffer] + source.lengths[buffer]):
                place = fabric.rings[buffer] + cell % fabric.nodes[node].capacity
                destination.rings[place] = source.rings[place]
