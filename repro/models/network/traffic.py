"""Where customers can go in a network, and how many do: the traffic equations."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from repro.arrays import Bools, Floats, Ints
from repro.chain.transitions import UNBOUNDED
from repro.models.network.bursts import Bursts
from repro.models.network.keys import JACKSON, KEYS

ROUNDING = 1e-12  # .33 + .56 + .11 is a little over 1
SINGLE_ROUNDING = 1e-6  # and three thirds in 32 bits are more so
_THINNING_ROUNDS = 30


@dataclass(frozen=True, init=False)
class Traffic:
    """The fields of a `Network` that decide its flows, and what follows from them."""

    names: tuple[str, ...]
    arrival_rates: tuple[float, ...]
    service_rates: tuple[float, ...]
    routing: tuple[tuple[float, ...], ...]
    servers: tuple[float, ...]
    """Whole numbers, or infinity."""
    capacities: tuple[int | None, ...]
    bursts: tuple[tuple[Bursts, ...], ...]
    failure_rate: tuple[float, ...]
    repair_rate: tuple[float, ...]
    abandon_rate: tuple[float, ...]
    when_full: tuple[str, ...]
    customers: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.names)

    def key_beyond(self, allowed: frozenset[str], node: int) -> str:
        """The first key that a node sets and that is not among those allowed, or ""."""
        for name, key in KEYS.items():
            if name not in allowed and getattr(self, key.field)[node] != key.default:
                return name
        return ""

    def nodes_within(self, allowed: frozenset[str]) -> Bools:
        """Whether each node sets only these keys."""
        return np.array([not self.key_beyond(allowed, node) for node in range(len(self))])

    @cached_property
    def routes(self) -> Floats:
        """`routing` as an array."""
        return np.array(self.routing)

    @cached_property
    def exits(self) -> Floats:
        """The probability of leaving the network after service at each node."""
        left = 1 - np.array([math.fsum(row) for row in self.routing])
        return np.where(left > (SINGLE_ROUNDING if self.population else ROUNDING), left, 0.0)

    @cached_property
    def population(self) -> int:
        """The customers of a closed network, or 0."""
        return sum(self.customers)

    @cached_property
    def outside_rates(self) -> Floats:
        """The mean rate of arrivals from outside, with the bursts."""
        in_bursts = [sum(each.mean_rate for each in groups) for groups in self.bursts]
        return np.add(self.arrival_rates, in_bursts)

    @cached_property
    def blocks(self) -> Bools:
        """Whether each node, when it is full, keeps customers at the node before."""
        return np.asarray(np.array(self.when_full) != "lose")

    @cached_property
    def can_be_blocked(self) -> Bools:
        """Whether another node can keep each node's customers from leaving."""
        others = ~np.eye(len(self), dtype=bool)
        return np.asarray(((self.routes > 0) & others & self.blocks).any(axis=1))

    @cached_property
    def abandons(self) -> Bools:
        """Whether anyone can give up at each node."""
        return (np.array(self.abandon_rate) > 0) & (self.usable_servers < self.limits)

    @cached_property
    def limits(self) -> Ints:
        """The capacities as an array, `UNBOUNDED` where there is none."""
        return np.array([capacity or UNBOUNDED for capacity in self.capacities])

    @cached_property
    def usable_servers(self) -> Ints:
        """The largest number of servers that can be busy at each node."""
        pairs = zip(self.servers, self.limits.tolist(), strict=True)
        return np.array([min(pair) for pair in pairs])

    @cached_property
    def peak_rates(self) -> Floats:
        """The mean service rate of each node with all its servers busy."""
        return np.asarray(self.usable_servers * self.server_rates)

    @cached_property
    def server_rates(self) -> Floats:
        """The mean rate of one busy server, which stands still while its node is down."""
        failures, repairs = np.array(self.failure_rate), np.array(self.repair_rate)
        return np.asarray(self.service_rates / (1 + failures / np.where(failures, repairs, 1)))

    @cached_property
    def flows(self) -> Floats:
        """The rate at which customers are offered to each node.

        A node passes on no more than its peak rate or, if only the outside feeds it, than it lets
        in. Other losses are ignored, so behind a capacity this is an upper bound. In a closed
        network it is a guess.
        """
        arrivals, peaks = self.outside_rates, self.peak_rates.copy()
        if self.population:
            customers = np.array(self.customers)
            return _circulating_flows(customers, self.routes, self.server_rates, peaks)
        for node in np.flatnonzero(self._has_known_losses & (arrivals > 0)):
            peaks[node] = arrivals[node] * self._admitted(node, arrivals[node])
        return _offered_flows(arrivals, self.routes, peaks)

    @cached_property
    def flows_are_exact(self) -> Bools:
        """Whether no losses are ignored on the way to each node."""
        losing = ((self.limits < UNBOUNDED) & ~self._has_known_losses) | self.abandons
        return ~self.downstream_of(np.asarray(self.routes[losing].any(axis=0)))

    @property
    def loads(self) -> Floats:
        return self.flows / self.peak_rates

    @cached_property
    def carried_flows(self) -> tuple[Floats, Floats]:
        """Roughly, the rate offered to each node and the share of it that is let in.

        Each node is taken as an M/M/s/K queue with Poisson arrivals. It is good for guesses only.
        """
        offered, admitted = self.flows, np.ones(len(self))
        for _ in range(0 if self.population else _THINNING_ROUNDS):
            for node in np.flatnonzero((self.limits < UNBOUNDED) & (offered > 0)):
                admitted[node] = self._admitted(node, offered[node])
            passed = np.minimum(offered * admitted, self.peak_rates)
            offered = self.outside_rates + passed @ self.routes
        return offered, admitted

    def downstream_of(self, nodes: Bools) -> Bools:
        """These nodes, and all that a customer can reach from them."""
        return closure(nodes, self.routes > 0)

    def upstream_of(self, nodes: Bools) -> Bools:
        """These nodes, and all from which a customer can reach them."""
        return closure(nodes, self.routes.T > 0)

    def influencing(self, nodes: Bools) -> Bools:
        """These nodes, and all whose state can change what happens there."""
        links = self.routes > 0
        return closure(nodes, links.T | (links & (self.blocks | bool(self.population))))

    @cached_property
    def _has_known_losses(self) -> Bools:
        """Whether each node is an M/M/s/K queue that only the outside feeds."""
        is_alone = self.nodes_within(JACKSON) & ~self.can_be_blocked & ~self.routes.any(axis=0)
        return np.asarray((self.limits < UNBOUNDED) & is_alone)

    def _admitted(self, node: int | np.integer, rate: float) -> float:
        """The share of Poisson arrivals at this rate that find room in the node as M/M/s/K."""
        busy = np.minimum(np.arange(self.limits[node]) + 1, self.usable_servers[node])
        logs = np.log(rate / (busy * self.server_rates[node])).cumsum()
        below = np.logaddexp.reduce(np.append(0, logs[:-1]))
        return float(np.exp(below - np.logaddexp(below, logs[-1])))


def closure(nodes: Bools, links: Bools) -> Bools:
    """These nodes, and all that the links lead to from them."""
    reached, frontier = nodes.copy(), nodes
    while frontier.any():
        frontier = links[frontier].any(axis=0) & ~reached
        reached |= frontier
    return reached


def _offered_flows(arrivals: Floats, routing: Floats, peaks: Floats) -> Floats:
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


def _circulating_flows(customers: Ints, routing: Floats, rates: Floats, peaks: Floats) -> Floats:
    """In a closed network, at the lesser of two bounds: with no waiting, and its bottleneck."""
    used = closure(customers > 0, routing > 0)
    visits = np.zeros(len(used))
    visits[used] = np.maximum(_visit_ratios(routing[used][:, used]), 1e-100)
    return visits / float(max((visits / rates).sum() / customers.sum(), (visits / peaks).max()))


def _visit_ratios(routing: Floats) -> Floats:
    """By elimination without subtraction, so that a very rare route keeps its digits."""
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
