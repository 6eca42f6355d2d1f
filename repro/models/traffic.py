"""Where customers can go, and how many do."""

import numpy as np

from repro.arrays import Bools, Floats, Ints


def closure(nodes: Bools, links: Bools) -> Bools:
    """These nodes, and all that the links lead to from them."""
    reached, frontier = nodes.copy(), nodes
    while frontier.any():
        frontier = links[frontier].any(axis=0) & ~reached
        reached |= frontier
    return reached


def offered_flows(arrivals: Floats, routing: Floats, most: Floats) -> Floats:
    """The traffic equations, where no node passes on more than `most` (Goodman and Massey)."""
    fed = closure(arrivals > 0, routing > 0)
    routing = routing * fed[:, None]
    passed = most
    for _ in arrivals:  # a cheap bound from above, which saves a solve for each node
        passed = np.minimum(arrivals + passed @ routing, most)
    saturated = passed == most
    while True:
        offered = arrivals + (most * saturated) @ routing
        flows = np.linalg.solve(np.eye(len(most)) - routing.T * ~saturated, offered)
        relieved = saturated & (flows < most)
        if not relieved.any():
            return np.where(fed, flows, 0.0)
        saturated &= ~relieved


def admitted_share(rate: float, service_rate: float, servers: int, capacity: int) -> float:
    """The share of the arrivals that find room in an M/M/s/K queue."""
    busy = np.minimum(np.arange(capacity) + 1, servers)
    logs = np.log(rate / (busy * service_rate)).cumsum()
    below = np.logaddexp.reduce(np.append(0, logs[:-1]))
    return float(np.exp(below - np.logaddexp(below, logs[-1])))


def circulating_flows(customers: Ints, routing: Floats, rates: Floats, peaks: Floats) -> Floats:
    """In a closed network, at the lesser of two bounds: with no waiting, and its bottleneck."""
    used = closure(customers > 0, routing > 0)
    balance = np.vstack([(routing.T - np.eye(len(used)))[used][:, used], np.ones(used.sum())])
    visits = np.zeros(len(used))
    visits[used] = np.maximum(np.linalg.lstsq(balance, np.eye(len(balance))[-1])[0], 1e-100)
    return visits / float(max((visits / rates).sum() / customers.sum(), (visits / peaks).max()))
