"""Whether full nodes can come to wait for one another for ever."""

import math

import numpy as np

from repro.arrays import Bools
from repro.errors import InputError
from repro.models.network import Network
from repro.models.traffic import closure


def check_deadlock(network: Network, nodes: Bools) -> None:
    """A full node is stuck if it can be blocked by a stuck one, or has only stuck ones to try."""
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
    smallest = min(
        (_cycle_through(network, node, blocks & stuck) for node in np.flatnonzero(stuck).tolist()),
        key=lambda cycle: network.limits[cycle].sum(),
    )
    if network.limits[smallest].sum() <= (network.population or math.inf):
        names = ", ".join(repr(network.names[node]) for node in np.flatnonzero(smallest))
        raise InputError(
            f"a deadlock can be reached: nodes {names} can all be full and wait for one another; "
            'give one of them no capacity, or when_full = "lose"'
        )


def _cycle_through(network: Network, node: int, blocks: Bools) -> Bools:
    """Nodes that block this one when they are all full: the cheapest way back to it, if any."""
    from scipy.sparse.csgraph import shortest_path

    weights = blocks * network.limits.astype(float)
    costs, before = shortest_path(weights, indices=node, return_predecessors=True)
    alone = np.arange(len(network)) == node
    last = int(np.argmin(np.where(blocks[:, node], costs, np.inf)))
    if not (blocks[last, node] and costs[last] < np.inf):
        first = blocks & (blocks.cumsum(axis=1) == 1)
        return closure(alone, np.where(np.c_[blocks.any(axis=1)], first, network.routes > 0))
    while last != node:
        alone[last], last = True, before[last]
    return np.asarray(alone)
