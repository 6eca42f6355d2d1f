"""A network's transitions as Poisson clocks of fixed rates, so that a step is one alias pick.

Each server has clocks of its own, which do nothing while it is idle. The outside is a further node,
after the others, that always has one customer and always has room.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from repro.arrays import Floats, Ints
from repro.chain.transitions import UNBOUNDED
from repro.compiled.alias import alias_table
from repro.compiled.jit import inline
from repro.errors import NotApplicable
from repro.methods.reversal.guess import Guess

_NODE_BITS = 16
_MAX_CLOCKS = 2**19  # the outcomes that an alias table can hold


class Clocks(NamedTuple):
    alias: Ints
    moves: Ints
    """One word for each clock, which `unpack_move` reads."""
    limits: Ints
    servers: Ints
    rate: float
    """Of all the clocks together."""

    @classmethod
    def of(cls, guess: Guess, per_server: Floats, while_full: Floats) -> "Clocks":
        """Both are rates from row to column, and the outside counts as one server.

        The second is of clocks that act while their source is full, and leave it full.
        """
        limits, servers = np.append(guess.limits, UNBOUNDED), np.append(guess.servers, 1)
        sources, targets = np.nonzero(per_server)
        fulls, others = np.nonzero(while_full)
        copies = servers[sources]
        if copies.sum() + len(fulls) > _MAX_CLOCKS:
            raise NotApplicable(f"it serves at most {_MAX_CLOCKS:,} pairs of a server and a route")
        ranks = np.arange(copies.sum()) - np.repeat(copies.cumsum() - copies, copies)
        sources, targets = np.repeat(sources, copies), np.repeat(targets, copies)
        moves = np.append(
            _pack_move(sources, targets, sources < len(guess), ranks),
            _pack_move(fulls, others, 0, limits[fulls] - 1),
        )
        rates = np.append(per_server[sources, targets], while_full[fulls, others])
        return cls(alias_table(rates), moves, limits, servers, math.fsum(rates))


def _pack_move(source: Ints, target: Ints, taken: Any, rank: Ints) -> Ints:
    return np.asarray(((rank << 1 | taken) << _NODE_BITS | target) << _NODE_BITS | source)


@inline
def unpack_move(move: Any) -> tuple[Any, Any, Any, Any]:
    """Source, target, taken and rank, for one word or for lanes.

    The clock acts if its source has more than `rank` customers. It then takes `taken` of them, 0 or
    1, and brings one to the target.
    """
    node, rest = 2**_NODE_BITS - 1, move >> 2 * _NODE_BITS
    return move & node, (move >> _NODE_BITS) & node, rest & 1, rest >> 1
