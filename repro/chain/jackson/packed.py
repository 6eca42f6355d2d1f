"""RESTART's tree of trials, for the steady state of a small Jackson network.

A trial crosses a threshold every few steps, so copying states and keeping counts is most of the
work. Here all the queues are fields of one word, and a step is three additions. It draws the same
numbers as the general kernel in `simulation/restart/trials.py`,
which runs instead if a queue outgrows its field.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from repro.arrays import Ints, Words
from repro.chain.crude import Stepper
from repro.chain.table import HUGE
from repro.chain.transitions import UNBOUNDED
from repro.compiled import sfc64
from repro.compiled.alias import alias_pick
from repro.compiled.jit import kernel
from repro.compiled.masks import either, mask
from repro.compiled.records import Records, record_type
from repro.compiled.stopping import stop_flag, stopped

UNIT_BITS = 12
"""The importance function Phi is a whole number of fractions 2^-12."""

_MAX_NODES = 7
_OUTSIDE = 2**62  # above the queues' fields, a bit that is always set, as arrivals need
_LOW_BITS = 20  # a height is Phi above the count, and a tally the arrivals above the events
_LOW = 2**_LOW_BITS - 1
_PICKS = 256  # drawn ahead, which keeps the generator out of the tree's registers
_FRAME = record_type(
    queues="i8",
    height="i8",
    left="i8",
    floor="i8",
    retrials="i8",
    entries="i8",
    hits="i8",
    pad="i8",
)
_MOVE = record_type(needs="i8", queues="i8", height="i8", tally="i8")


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
    level: int

    @classmethod
    def of(cls, stepper: Stepper, weights: Ints, base: int) -> "Packing | None":
        """None unless it is the tail of a few single servers with no capacities."""
        table, nodes = stepper.table, len(weights)
        is_tail = stepper.mean_step and 0 <= table.reward_from < HUGE
        if not (table.is_jackson and is_tail) or stepper.has_servers or nodes > _MAX_NODES:
            return None
        passes_one_threshold = np.abs(table.increments(weights)).max() <= 2**UNIT_BITS
        is_unbounded = (table.transitions["capacity"] == UNBOUNDED).all()
        if not (is_unbounded and passes_one_threshold and min(base, weights.min()) >= 0):
            return None
        bits = min(62 // nodes, _LOW_BITS - 3)
        places, heights = 1 << bits * np.arange(nodes), (weights << _LOW_BITS) + table.counted
        branches = table.transitions["first"] + 1
        moves = np.zeros(len(branches), _MOVE)
        fields = np.append(places * (2**bits - 1), [0, _OUTSIDE])
        moves["needs"] = fields[table.transitions["variable"]]
        moves["queues"] = table.increments(places)[branches]
        moves["height"] = table.increments(heights)[branches]
        moves["tally"] = 1 + (table.branches["is_external"][branches].astype(np.int64) << _LOW_BITS)
        limit = 2 ** (bits - 1)
        return cls(moves, stepper.choices, places, heights, base, limit, table.reward_from)

    def run(
        self, x: Ints, retrials: Ints, length: int, max_steps: int, seeds: Words
    ) -> tuple[Records, tuple[bool, int, int, int, int]] | None:
        """The frames, and the totals of a `Run`. It moves x on, unless it gives None."""
        if x[:-2].max() >= self.limit:
            return None
        frames, picks = np.zeros(len(retrials), _FRAME), np.zeros(_PICKS, np.uint8)
        frames["retrials"] = retrials - 1
        queues, height = int(x[:-2] @ self.places) + _OUTSIDE, int(x[:-2] @ self.heights)
        too_long = int(self.places.sum() * self.limit)
        queues, totals = _tree(
            self, queues, height, too_long, length, max_steps, frames, picks, seeds, stop_flag()
        )
        if queues & too_long:
            return None
        x[:-2] = (queues - _OUTSIDE) // self.places % (2 * self.limit)
        return frames, totals


@kernel
def _tree(
    packing: Packing,
    queues: int,
    height: int,
    too_long: int,
    length: int,
    max_steps: int,
    frames: Records,
    picks: NDArray[np.uint8],
    seeds: Words,
    stop: Ints,
) -> tuple[int, tuple[bool, int, int, int, int]]:
    top, height = len(frames) - 1, height + (packing.base << _LOW_BITS)
    floor, region = 0, min(height >> _LOW_BITS + UNIT_BITS, top)
    left, state = length, sfc64.one_stream(seeds, 0)
    seen = steps = events = arrivals = 0
    while floor | left and steps < max_steps and not (stopped(stop) or seen & too_long):
        for at in range(_PICKS):
            bits, state = sfc64.word(state)
            picks[at] = alias_pick(packing.choices, bits)
        tally = made = 0
        while made < _PICKS and floor | left:
            move = packing.moves[picks[np.uint64(made)]]
            made, left = made + 1, left - (floor == 0)
            if height & _LOW >= packing.level:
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
