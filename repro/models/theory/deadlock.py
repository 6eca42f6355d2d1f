"""Whether full nodes can come to wait for one another for ever."""

import math

import numpy as np

from repro.arrays import Bools, Floats
from repro.errors import InputError
from repro.models.network.network import Network
from repro.models.theory.flows import closure

_NEARLY_FREE = 1e-6  # a shortest path takes a price of 0 for no link at all


def check_deadlock(network: Network, nodes: Bools, counted: Bools, level: float) -> None:
    """A full node is stuck if it can be blocked by a stuck one, or has only stuck ones to try.

    A deadlock that needs a count of `level` or more comes after the question has ended.
    """
    links = network.routes > 0
    blocks = links & (np.array(network.when_full) == "block") & ~np.eye(len(network), dtype=bool)
    stuck = nodes & network.blocks & ~network.abandons
    while True:
        cornered = (network.exits == 0) & ~(links & ~stuck).any(axis=1)
        still = stuck & ((blocks & stuck).any(axis=1) | cornered)
        if (still == stuck).all():
            break
        stuck = still
    if not stuck.any():
        return

    def cheapest(prices: Floats) -> Bools:
        starts = np.flatnonzero(stuck).tolist()
        cycles = (_cycle_through(network, node, blocks & stuck, prices) for node in starts)
        return min(cycles, key=lambda cycle: prices[cycle].sum())

    places = network.limits.astype(float)
    smallest, least_counted = cheapest(places), cheapest(places * counted + _NEARLY_FREE)
    has_the_customers = places[smallest].sum() <= (network.population or math.inf)
    if has_the_customers and places[least_counted & counted].sum() < level:
        names = ", ".join(repr(network.names[node]) for node in np.flatnonzero(smallest))
        raise InputError(
            f"a deadlock can be reached: nodes {names} can all be full and wait for one another; "
            'give one of them no capacity, or when_full = "lose"'
        )


def _cycle_through(network: Network, node: int, blocks: Bools, prices: Floats) -> Bools:
    """Nodes that block this one when they are all full: the cheapest way back to it, if any."""
    from scipy.sparse.csgraph import shortest_path

    weights = blocks * prices
    costs, before = shortest_path(weights, indices=node, return_predecessors=True)
    alone = np.arange(len(network)) == node
    last = int(np.argmin(np.where(blocks[:, node], costs, np.inf)))
    if not (blocks[last, node] and costs[last] < np.inf):
        first = blocks & (blocks.cumsum(axis=1) == 1)
        return closure(alone, np.where(np.c_[blocks.any(axis=1)], first, network.routes > 0))
    while last != node:
        alone[last], last = True, before[last]
    return np.asarray(alone)
