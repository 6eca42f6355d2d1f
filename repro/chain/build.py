"""A network and a measure as a chain."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from repro.arrays import Ints
from repro.chain.moves import Chain, Guard, Move, Outcome, Units
from repro.models.measures import Loss, Overflow
from repro.models.network import UNBOUNDED
from repro.models.problem import Problem


@lru_cache(maxsize=16)
def chain_of(problem: Problem) -> Chain:
    return truncated(problem, problem.queues().limits)


def truncated(problem: Problem, limits: Ints) -> Chain:
    """With these capacities in place of the network's own."""
    network = problem.queues()
    watched = problem.nodes[0] if isinstance(problem.measure, Loss) else None

    def joins(source: int | None, node: int) -> Iterator[Outcome]:
        leaves = {} if source is None else {source: -1}
        if source == node:
            yield Outcome({}, offers=node == watched)
        elif limits[node] == UNBOUNDED:
            yield Outcome(leaves | {node: 1})
        else:
            room = Guard(node, most=int(limits[node]) - 1)
            yield Outcome(leaves | {node: 1}, (room,), offers=node == watched)
            yield Outcome(leaves, scores=node == watched, offers=node == watched)

    moves = []
    for node, rate in enumerate(network.service_rates):
        busy = Units(node, int(network.usable_servers[node]))
        for to in np.flatnonzero(network.routes[node]).tolist():
            moves.append(Move(rate * network.routes[node, to], busy, list(joins(node, to))))
        if network.exits[node]:
            moves.append(Move(rate * network.exits[node], busy, [Outcome({node: -1})]))
    for node in np.flatnonzero(network.arrival_rates).tolist():
        moves.append(Move(network.arrival_rates[node], Units(), list(joins(None, node)), True))
    return Chain(
        np.array(problem.start),
        limits,
        problem.counted,
        moves,
        problem.level,
        len(network),
        absorbs=not problem.is_steady,
        emptied=problem.emptied & isinstance(problem.measure, Overflow),
    )
