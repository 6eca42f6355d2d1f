"""The traffic equations of open and of closed networks, and the reduced-load approximation."""

import numpy as np

from repro.arrays import Bools, Floats, Ints
from repro.chain.transitions import UNBOUNDED
from repro.models.theory.one_queue import admitted_share

_ROUNDS, _SETTLED = 200, 1e-12  # of the reduced load's fixed point, which need not be reached


def closure(nodes: Bools, links: Bools) -> Bools:
    """Give these nodes, and all that the links lead to from them."""
    reached, frontier = nodes.copy(), nodes
    while frontier.any():
        frontier = links[frontier].any(axis=0) & ~reached
        reached |= frontier
    return reached


def offered_flows(arrivals: Floats, routing: Floats, peaks: Floats) -> Floats:
    """The traffic equations, where no node passes on more than its peak (Goodman and Massey)."""
    fed = closure(arrivals > 0, routing > 0)
    routing = routing * fed[:, None]
    passed = peaks
    for _ in arrivals:  # a cheap bound from above, which saves a solve for each node
        passed = np.minimum(arrivals + passed @ routing, peaks)
    saturated = passed == peaks
    while True:
        offered = arrivals + (peaks * saturated) @ routing
        flows = np.linalg.solve(np.eye(len(peaks)) - routing.T * ~saturated, offered)
        relieved = saturated & (flows < peaks)
        if not relieved.any():
            return np.where(fed, flows, 0.0)
        saturated &= ~relieved


def circulating_flows(customers: Ints, routing: Floats, rates: Floats, peaks: Floats) -> Floats:
    """Give a closed network's flows at the lesser of two bounds: no waiting, and its bottleneck."""
    used = closure(customers > 0, routing > 0)
    visits = np.zeros(len(used))
    visits[used] = np.maximum(_visit_ratios(routing[used][:, used]), 1e-100)
    return visits / float(max((visits / rates).sum() / customers.sum(), (visits / peaks).max()))


def _visit_ratios(routing: Floats) -> Floats:
    """Eliminate without subtraction, so that a very rare route keeps its digits."""
    shares, visits = routing.copy(), np.ones(len(routing))
    for last in range(len(shares) - 1, 0, -1):
        if not (leaving := shares[last, :last].sum()):  # some nodes are left for good
            balance = np.vstack([routing.T - np.eye(len(routing)), visits])
            return np.asarray(np.linalg.lstsq(balance, np.eye(len(balance))[-1])[0])
        sources = np.flatnonzero(shares[:last, last])
        shares[sources, last] /= leaving
        shares[sources, :last] += np.outer(shares[sources, last], shares[last, :last])
    for node in range(1, len(visits)):
        visits[node] = visits[:node] @ shares[:node, node]
    return np.asarray(visits / visits.sum())


def reduced_loads(
    arrivals: Floats, routing: Floats, rates: Floats, servers: Ints, limits: Ints, flows: Floats
) -> tuple[Floats, Floats]:
    """Give the rate offered to each node and the share that is let in, starting from `flows`.

    Each node is taken as an M/M/s/K queue, whose Poisson arrivals are what the others let through.
    """
    offered, admitted, peaks = flows, np.ones(len(flows)), rates * servers
    for _ in range(_ROUNDS):
        before = offered
        for node in np.flatnonzero((limits < UNBOUNDED) & (offered > 0)):
            load = offered[node] / rates[node]
            admitted[node] = admitted_share(load, servers[node], limits[node])
        offered = arrivals + np.minimum(offered * admitted, peaks) @ routing
        if np.allclose(offered, before, _SETTLED, 0):
            break
    return offered, admitted
