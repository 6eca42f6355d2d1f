"""The rate of arrivals at one node, which is the denominator of `loss`, by a crude run.

Counting those arrivals would take longer than the rare event does. But the flows obey the traffic
equations, apart from what is wasted: a node carries what it is offered less its losses, and also
its peak rate less its idle servers' ticks. So the run counts whichever waste is the rarer at each
node, and the equations give the rest. Where no buffer fills, there is no noise at all.
"""

from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints, Words
from repro.compiled.alias import alias_pick
from repro.compiled.jit import kernel
from repro.compiled.lanes import mask
from repro.compiled.sfc64 import one_stream, seeds, word
from repro.compiled.stopping import check_stop, stop_flag, stopped
from repro.methods.reversal.clocks import Clocks, unpack_move
from repro.methods.reversal.guess import Guess

_IDLE, _LOST = range(2)
_OUTSIDE_CUSTOMERS = 2**60  # so that the outside never runs out


class Arrivals(NamedTuple):
    clocks: Clocks
    without_waste: float
    per_waste: Floats
    """What the rate falls by, for each kind of waste and each node."""

    @classmethod
    def of(cls, guess: Guess, node: int, straight_back: float) -> "Arrivals":
        """`straight_back` is the node's route to itself, whose customers arrive too."""
        size, is_overloaded = len(guess), guess.offered > guess.peaks
        rates = np.zeros((size + 1, size + 1))
        rates[:size] = guess.service[:, None] * np.column_stack([guess.routes, guess.exits])
        rates[size, :size] = guess.outside
        # The arrivals are lambda + carried . shares, and carried = supply - waste + carried passed.
        shares = guess.routes[:, node].copy()
        shares[node] = straight_back / (1 - straight_back)
        effects = np.linalg.solve(np.eye(size) - guess.routes * ~is_overloaded, shares)
        supply = np.where(is_overloaded, guess.peaks, guess.outside)
        per_waste = np.zeros((2, size + 1))
        per_waste[np.where(is_overloaded, _IDLE, _LOST), np.arange(size)] = effects
        clocks = Clocks.of(guess, rates, np.zeros_like(rates))
        return cls(clocks, guess.outside[node] + supply @ effects, per_waste)

    def rate(self, start: Ints, warm_up: int, steps: int, rng: np.random.Generator) -> float:
        x, waste = np.append(start, _OUTSIDE_CUSTOMERS), np.zeros(self.per_waste.shape, np.int64)
        for length in (warm_up, steps):
            waste[:] = 0
            _count_waste(self.clocks, x, length, waste, seeds(rng, 1), stop_flag())
        check_stop()
        return float(self.without_waste - (self.per_waste * waste).sum() * self.clocks.rate / steps)


@kernel
def _count_waste(clocks: Clocks, x: Ints, steps: int, waste: Ints, seed: Words, stop: Ints) -> None:
    state = one_stream(seed, 0)
    for _step in range(steps):
        if stopped(stop):
            return
        bits, state = word(state)
        source, target, _, rank = unpack_move(clocks.moves[alias_pick(clocks.alias, bits)])
        is_busy = mask(rank - x[source])
        has_room = mask(x[target] - clocks.limits[target])
        x[source] += is_busy
        x[target] -= is_busy & has_room
        waste[_IDLE, source] -= ~is_busy
        waste[_LOST, target] -= is_busy & ~has_room
