"""The tree of `trials.py` once more, for the steady state of a small Jackson network.

A trial crosses a threshold every few steps, so copying states and keeping counts is most of the
work. Here all the queues are fields of one word, and a step is three additions. It draws the same
numbers as the general kernel, which runs instead if a queue outgrows its field.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from repro.arrays import Ints, Words
from repro.chain.plain import Stepper
from repro.chain.table import PLENTY, Records, records
from repro.compiled import sfc64
from repro.compiled.alias import alias_pick
from repro.compiled.jit import kernel
from repro.compiled.masks import either, mask
from repro.compiled.stopping import stop_flag, stopped
from repro.models.network import UNBOUNDED

UNIT_BITS = 12
"""Phi is a whole number of fractions 2^-12, so that it comes back to exactly the same values."""

_MOST_NODES = 7
_OUTSIDE = 2**62  # above the queues' fields, a bit that is always set, as arrivals need
_LOW_BITS = 20  # a height is Phi above the count, and a tally the arrivals above the events
_LOW = 2**_LOW_BITS - 1
_PICKS = 256  # drawn ahead, which keeps the generator out of the tree's registers
_FRAME = ("queues", "height", "left", "floor", "retrials", "entries", "hits", "padding")


class Packing(NamedTuple):
    moves: Records
    """Each happens if the queues have a bit that it `needs`, and adds to the three words."""
    choices: Ints
    places: Ints
    """What a customer at each node adds to the queues."""
    heights: Ints
    """And to the height."""
    base: int
    limit: int
    """The top bit of a field."""
    rare: int

    @classmethod
    def of(cls, stepper: Stepper, weights: Ints, base: int, rare: int) -> "Packing | None":
        table, nodes = stepper.table, len(weights)
        is_jackson = table.is_paired and (table.moves["limit"] == UNBOUNDED).all()
        is_tail = stepper.pace and stepper.level == PLENTY and rare < PLENTY
        is_gentle = np.abs(table.changes(weights)).max() <= 2**UNIT_BITS  # one threshold a step
        is_gentle &= min(base, weights.min()) >= 0
        if not (is_jackson and is_tail and is_gentle) or stepper.has_crowds or nodes > _MOST_NODES:
            return None
        bits = min(62 // nodes, _LOW_BITS - 3)
        places, heights = 1 << bits * np.arange(nodes), (weights << _LOW_BITS) + table.counted
        needs = np.append(places * (2**bits - 1), [0, _OUTSIDE])[table.moves["by"]]
        tallies = 1 + (table.outcomes["arrives"].astype(np.int64) << _LOW_BITS)
        adds = np.array([table.changes(places), table.changes(heights), tallies])
        rows = list(zip(needs, *adds[:, table.moves["first"] + 1], strict=True))
        moves = records(rows, needs="i8", queues="i8", height="i8", tally="i8")
        return cls(moves, stepper.choices, places, heights, base, 2 ** (bits - 1), rare)

    def run(
        self, x: Ints, retrials: Ints, length: int, most_steps: int, seeds: Words
    ) -> tuple[Records, tuple[bool, int, int, int, int]] | None:
        """The frames, and the counts of a `Run`. It moves x on, unless it gives None."""
        if x[:-2].max() >= self.limit:
            return None
        frames = np.zeros(len(retrials), records([], **dict.fromkeys(_FRAME, "i8")).dtype)
        frames["retrials"] = retrials - 1
        queues, height = int(x[:-2] @ self.places) + _OUTSIDE, int(x[:-2] @ self.heights)
        room = frames, np.zeros(_PICKS, np.uint8), seeds, stop_flag()
        too_long = int(self.places.sum() * self.limit)
        queues, counts = _tree(self, queues, height, too_long, length, most_steps, *room)
        if queues & too_long:
            return None
        x[:-2] = (queues - _OUTSIDE) // self.places % (2 * self.limit)
        return frames, counts


@kernel
def _tree(
    packing: Packing,
    queues: int,
    height: int,
    too_long: int,
    length: int,
    most_steps: int,
    frames: Records,
    picks: NDArray[np.uint8],
    seeds: Words,
    stop: Ints,
) -> tuple[int, tuple[bool, int, int, int, int]]:
    top, height = len(frames) - 1, height + (packing.base << _LOW_BITS)
    floor, region = 0, min(height >> _LOW_BITS + UNIT_BITS, top)
    left, state = length, sfc64.one_stream(seeds, 0)
    seen = steps = events = arrivals = 0
    while floor | left and steps < most_steps and not (stopped(stop) or seen & too_long):
        for at in range(_PICKS):
            bits, state = sfc64.word(state)
            picks[at] = alias_pick(packing.choices, bits)
        tally = made = 0
        while made < _PICKS and floor | left:
            move = packing.moves[picks[np.uint64(made)]]
            made, left = made + 1, left - (floor == 0)
            if height & _LOW >= packing.rare:
                frames[np.uint64(region)].hits += 1
            happens = mask(-(queues & move.needs))
            queues, height = queues + (move.queues & happens), height + (move.height & happens)
            tally, seen = tally + (move.tally & happens), seen | queues
            before, region = region, min(height >> _LOW_BITS + UNIT_BITS, top)
            if region < floor:  # a retrial ends
                frame = frames[np.uint64(floor)]
                frame.left -= 1
                queues, height, region = frame.queues, frame.height, floor
                floor = either(mask(frame.left - 1), frame.floor, floor)
            elif region > before:  # the trial splits
                frame = frames[np.uint64(region)]
                frame.queues, frame.height = queues, height
                frame.left, frame.floor = frame.retrials, floor
                frame.entries += 1
                floor = either(mask(-frame.retrials), region, floor)
        steps, events = steps + made, events + (tally & _LOW)
        arrivals += tally >> _LOW_BITS
    finished = not floor | left
    done = length if finished else max(length - left, 1)
    return queues | (seen & too_long), (finished, steps, events, arrivals, done)
