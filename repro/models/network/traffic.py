"""Where customers can go in a network, and how many do."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from repro.arrays import Bools, Floats, Ints
from repro.chain.transitions import UNBOUNDED
from repro.models.network.bursts import Bursts
from repro.models.network.keys import JACKSON, KEYS
from repro.models.theory.flows import circulating_flows, closure, offered_flows, reduced_loads
from repro.models.theory.one_queue import admitted_share

ROUNDING = 1e-12  # .33 + .56 + .11 is a little over 1
SINGLE_ROUNDING = 1e-6  # and three thirds in 32 bits are more so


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
            return circulating_flows(customers, self.routes, self.server_rates, peaks)
        for node in np.flatnonzero(self._has_known_losses & (arrivals > 0)):
            places = self.usable_servers[node], self.limits[node]
            share = admitted_share(arrivals[node] / self.server_rates[node], *places)
            peaks[node] = arrivals[node] * share
        return offered_flows(arrivals, self.routes, peaks)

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
        """Roughly, the rate offered to each node, and the share of it that is let in."""
        if self.population:
            return self.flows, np.ones(len(self))
        queues = self.server_rates, self.usable_servers, self.limits
        return reduced_loads(self.outside_rates, self.routes, *queues, self.flows)

    def downstream_of(self, nodes: Bools) -> Bools:
        """Give these nodes, and all that a customer can reach from them."""
        return closure(nodes, self.routes > 0)

    def upstream_of(self, nodes: Bools) -> Bools:
        """Give these nodes, and all from which a customer can reach them."""
        return closure(nodes, self.routes.T > 0)

    def influencing(self, nodes: Bools) -> Bools:
        """Give these nodes, and all whose state can change what happens there."""
        links = self.routes > 0
        return closure(nodes, links.T | (links & (self.blocks | bool(self.population))))

    @cached_property
    def _has_known_losses(self) -> Bools:
        """Whether each node is an M/M/s/K queue that only the outside feeds."""
        is_alone = self.nodes_within(JACKSON) & ~self.can_be_blocked & ~self.routes.any(axis=0)
        return np.asarray((self.limits < UNBOUNDED) & is_alone)
