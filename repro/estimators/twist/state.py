"""All that changes in a slotted network, as arrays."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from repro.arrays import Ints
from repro.estimators.twist.fabric import (
    FIRST_BUFFER,
    FIRST_INPUT,
    Fabric,
)

TIME, ORIGIN, LISTED, SENDING, PENDING, ARRIVED, LOST = range(7)
NUMBER, MOMENT, CHANGES, _COUNTS = 0, 3, 6, 15  # of a kind: by state, and by pair of states


class State(NamedTuple):
    """Up to `reasons` they are views of `whole`, so that one copy saves them."""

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
    reasons: Ints
    """Why each node is listed, or 0."""
    rings: Ints
    scratch: Ints
    inputs: Ints
    """The cells that come to each node in a slot, as its senders last were."""
    input_ends: Ints

    @classmethod
    def empty(cls, fabric: Fabric, kinds: int) -> "State":
        nodes, buffers = len(fabric.nodes) - 1, fabric.nodes[-1, FIRST_BUFFER]
        sources = len(fabric.sources)
        sizes = [7, _COUNTS * kinds, sources, 2 * sources, len(fabric.outputs), fabric.outputs[-1]]
        sizes += [buffers] * 3 + [nodes] * 3
        saved = sum(sizes)
        sizes += [fabric.rings[-1], 2 * nodes, fabric.nodes[-1, FIRST_INPUT], nodes]
        space, ends = np.zeros(sum(sizes), np.int64), accumulate(sizes, initial=0)
        counters, switches, *others = (space[start:end] for start, end in pairwise(ends))
        return cls(space[:saved], counters, switches.reshape(kinds, _COUNTS), *others)
