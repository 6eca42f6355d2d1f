"""A network's transitions as Poisson clocks of fixed rates, so that a step is one alias pick.

Each server has clocks of its own, which do nothing while it is idle. The outside is a further node,
after the others, that always has a customer and always has room.
"""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Indices, Ints
from repro.chain.transitions import UNBOUNDED
from repro.compiled.alias import alias_table
from repro.errors import NotApplicable
from repro.estimators.reversal.guess import Guess

SOURCE, TARGET, RANK, TAKEN = range(4)
"""The columns of a clock. It acts if the source has more than RANK customers, and then takes TAKEN
customers from there and brings one to the target."""

OUTSIDE_CUSTOMERS = UNBOUNDED // 2
_MAX_CLOCKS = 2**19  # the outcomes that an alias table can hold


class Clocks(NamedTuple):
    alias: Ints
    moves: Indices
    limits: Ints
    servers: Ints
    rate: float
    """Of all the clocks together."""

    @classmethod
    def of(cls, guess: Guess, per_server: Floats, while_full: Floats) -> "Clocks":
        """Both are rates from row to column, and the outside counts as one server.

        The second is of clocks that act while the source is full, and leave it full.
        """
        limits, servers = np.append(guess.limits, UNBOUNDED), np.append(guess.servers, 1)
        sources, targets = np.nonzero(per_server)
        fulls, others = np.nonzero(while_full)
        copies = servers[sources]
        if copies.sum() + len(fulls) > _MAX_CLOCKS:
            raise NotApplicable(f"it serves at most {_MAX_CLOCKS:,} pairs of a server and a route")
        ranks = np.arange(copies.sum()) - np.repeat(copies.cumsum() - copies, copies)
        sources, targets = np.repeat(sources, copies), np.repeat(targets, copies)
        moves = np.vstack(
            [
                np.column_stack([sources, targets, ranks, np.ones_like(ranks)]),
                np.column_stack([fulls, others, limits[fulls] - 1, np.zeros_like(fulls)]),
            ]
        )
        rates = np.append(per_server[sources, targets], while_full[fulls, others])
        return cls(alias_table(rates), moves.astype(np.uint32), limits, servers, math.fsum(rates))
