"""All that changes in a slotted network, as arrays."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from repro.arrays import Ints
from repro.compiled.records import Records, record_type
from repro.methods.twist.fabric import Fabric

_COUNTERS = record_type(
    time="i8",  # the current slot
    origin="i8",  # the slot in which counting began
    listed="i8",  # the nodes in `State.listed`
    sending="i8",  # the hot sources that are on
    pending="i8",  # the hot cells at the target or on their way
    arrived="i8",  # at the target since the origin
    lost="i8",
)
NUMBER, MOMENT, CHANGES, _COUNTS = 0, 3, 6, 15
"""Where each group of counts starts in a row of `switches`."""


class State(NamedTuple):
    """The arrays up to `reasons` are views of `whole`, so that one copy saves them all."""

    whole: Ints
    counters: Records
    """It has one record."""
    switches: Ints
    """For each kind of source: the NUMBER in each state (for OFF, less all of them), the MOMENT of
    each state, and the CHANGES between each two. A MOMENT is the sum of the times of the entries
    less those of the exits, so the slots spent in a state are NUMBER x time - MOMENT."""
    modes: Ints
    """The state of each source."""
    timers: Ints
    """A tournament tree whose leaves are the sources' next switches. The earliest is at 1."""
    sent: Ints
    """The number of cells that each sender sent in the last slot."""
    cells: Ints
    """Those cells, at the sender's place in `Fabric.outputs`."""
    lengths: Ints
    """The content of each buffer."""
    heads: Ints
    """The place of each buffer's first cell in its ring."""
    inflows: Ints
    """The cells that will come to each of the target's buffers in the next slot."""
    turns: Ints
    """The buffer that each node tries first."""
    listed: Ints
    """The upstream nodes that need work in the next slot."""
    reasons: Ints
    """Why each node is listed, or 0."""
    rings: Ints
    """The cells in the upstream buffers."""
    scratch: Ints
    inputs: Ints
    """The cells that come to each node in a slot, as last collected from its senders."""
    input_ends: Ints

    @classmethod
    def empty(cls, fabric: Fabric, kinds: int) -> "State":
        nodes, buffers = len(fabric.nodes) - 1, fabric.nodes["first_buffer"][-1]
        sources = len(fabric.sources)
        sizes = [
            _COUNTERS.itemsize // 8,
            _COUNTS * kinds,
            sources,
            2 * sources,
            len(fabric.outputs),
            fabric.outputs[-1],
        ]
        sizes += [buffers] * 3 + [nodes] * 3
        saved = sum(sizes)
        sizes += [fabric.rings[-1], 2 * nodes, fabric.nodes["first_input"][-1], nodes]
        space, ends = np.zeros(sum(sizes), np.int64), accumulate(sizes, initial=0)
        counters, switches, *others = (space[start:end] for start, end in pairwise(ends))
        return cls(space[:saved], counters.view(_COUNTERS), switches.reshape(kinds, -1), *others)
