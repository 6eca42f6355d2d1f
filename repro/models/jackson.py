"""Open networks of exponential servers with Poisson arrivals and random routing."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from repro.arrays import Bools, Floats, Ints
from repro.errors import InputError
from repro.models import checks

UNBOUNDED = 2**62
"""Stands for "no capacity" in integer arrays."""

_ROUNDING = 1e-12  # .33 + .56 + .11 is a little over 1


class Moves(NamedTuple):
    """A network as arrays, for kernels. The outside is one more node, numbered last."""

    sources: Ints
    destinations: Ints
    rates: Floats
    """Of each move: for one busy server, or for the outside."""
    servers: Ints
    limits: Ints

    @property
    def matrix(self) -> Floats:
        """The rates, by source and destination."""
        rates = np.zeros((len(self.servers),) * 2)
        rates[self.sources, self.destinations] = self.rates
        return rates


@dataclass(frozen=True, init=False)
class Network:
    """A Jackson network, with a capacity at any node that needs one.

    `arrival_rates` are from outside, and `service_rates` are of one server. `routing[i][j]` is the
    probability of going from node i to node j; what is left of a row leaves the network. A
    capacity counts those in service, and a customer who finds the node full is lost. `servers`
    and `capacities` take one value a node, or one for all. The default names are "1", "2", ...
    """

    names: tuple[str, ...]
    arrival_rates: tuple[float, ...]
    service_rates: tuple[float, ...]
    routing: tuple[tuple[float, ...], ...]
    servers: tuple[int, ...]
    capacities: tuple[int | None, ...]

    def __init__(
        self,
        arrival_rates: ArrayLike,
        service_rates: ArrayLike,
        routing: ArrayLike | None = None,
        *,
        servers: ArrayLike = 1,
        capacities: Sequence[float | None] | ArrayLike | None = None,
        names: Iterable[str] | None = None,
    ) -> None:
        size = len(_listed(service_rates))
        labels = checks.node_names(range(1, size + 1) if names is None else names)

        def each(field: str, values: Any, check: Any, *limits: float) -> tuple[Any, ...]:
            pairs = zip(labels, _one_a_node(field, values, len(labels)), strict=True)
            return tuple(check(value, f"node {name!r}: {field}", *limits) for name, value in pairs)

        def routes(row: Any, place: str) -> tuple[float, ...]:
            pairs = zip(labels, _one_a_node(place, _listed(row), len(labels)), strict=True)
            shares = tuple(checks.number(p, f"{place} to {to!r}", 0, 1) for to, p in pairs)
            if math.fsum(shares) > 1 + _ROUNDING:
                raise InputError(f"{place} sum to {math.fsum(shares):.12g}, which is more than 1")
            return shares

        vars(self).update(
            names=labels,
            arrival_rates=each("arrival_rate", _listed(arrival_rates), checks.number),
            service_rates=each("service_rate", service_rates, checks.number, checks.MIN_RATE),
            routing=each("routes", np.zeros((size, size)) if routing is None else routing, routes),
            servers=each("servers", servers, checks.whole),
            capacities=each("capacity", capacities, checks.bound),
        )
        self._check_open()
        self._check_stable()

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def exits(self) -> Floats:
        """The probability of leaving the network after service at each node."""
        left = 1 - np.array([math.fsum(row) for row in self.routing])
        return np.where(left > _ROUNDING, left, 0.0)

    @cached_property
    def limits(self) -> Ints:
        """The capacities as an array, `UNBOUNDED` where there is none."""
        return np.array([capacity or UNBOUNDED for capacity in self.capacities])

    @cached_property
    def peak_rates(self) -> Floats:
        """The service rate of each node with all its servers busy."""
        return np.asarray(np.minimum(self.servers, self.limits) * self.service_rates)

    @cached_property
    def flows(self) -> Floats:
        """The rate at which customers are offered to each node: the traffic equations.

        A node passes on no more than its peak rate (Goodman and Massey's form) or, if only the
        outside feeds it, than it lets in. Other losses are ignored, so behind a capacity this is an
        upper bound, and otherwise it is exact.
        """
        arrivals, routing = np.array(self.arrival_rates), np.array(self.routing)
        most = self.peak_rates.copy()
        for node in np.flatnonzero(
            (self.limits < UNBOUNDED) & ~routing.any(axis=0) & (arrivals > 0)
        ):
            most[node] = arrivals[node] * self._admitted(node, arrivals[node])
        passed = most
        for _ in self.names:  # a cheap bound from above, which saves a solve for each node
            passed = np.minimum(arrivals + passed @ routing, most)
        saturated = passed == most
        while True:
            offered = arrivals + (most * saturated) @ routing
            flows = np.linalg.solve(np.eye(len(self)) - routing.T * ~saturated, offered)
            relieved = saturated & (flows < most)
            if not relieved.any():
                return np.where(self.downstream_of(arrivals > 0), flows, 0.0)
            saturated &= ~relieved

    @property
    def loads(self) -> Floats:
        return self.flows / self.peak_rates

    @cached_property
    def moves(self) -> Moves:
        served = np.column_stack([self.routing, self.exits]) * np.c_[list(self.service_rates)]
        rates = np.vstack([served, [*self.arrival_rates, 0]])
        sources, destinations = map(np.ascontiguousarray, np.nonzero(rates))
        servers, limits = np.append(self.servers, 1), np.append(self.limits, UNBOUNDED)
        return Moves(sources, destinations, rates[sources, destinations], servers, limits)

    def carried_flows(self) -> tuple[Floats, Floats]:
        """Roughly, the rate offered to each node and the share of it that is let in.

        Each node is taken as an M/M/s/K queue with Poisson arrivals. Good for guesses only.
        """
        arrivals, routing = np.array(self.arrival_rates), np.array(self.routing)
        offered, admitted = self.flows, np.ones(len(self))
        for _ in range(30):
            for node in np.flatnonzero((self.limits < UNBOUNDED) & (offered > 0)):
                admitted[node] = self._admitted(node, offered[node])
            offered = arrivals + (offered * admitted) @ routing
        return offered, admitted

    @property
    def is_tandem(self) -> bool:
        """Whether everyone enters at the first node and visits all the nodes in order."""
        in_line = np.array_equal(self.routing, np.eye(len(self), k=1))
        return in_line and not any(self.arrival_rates[1:])

    def downstream_of(self, nodes: Bools) -> Bools:
        """These nodes, and all that a customer can reach from them."""
        return _closure(nodes, np.array(self.routing) > 0)

    def upstream_of(self, nodes: Bools) -> Bools:
        """These nodes, and all from which a customer can reach them."""
        return _closure(nodes, np.array(self.routing).T > 0)

    def only(self, kept: Bools) -> "Network":
        """The network of the kept nodes; a customer routed to another one leaves."""
        return Network(
            np.array(self.arrival_rates)[kept],
            np.array(self.service_rates)[kept],
            np.array(self.routing)[kept][:, kept],
            servers=np.array(self.servers)[kept],
            capacities=np.array(self.capacities, object)[kept],
            names=np.array(self.names, object)[kept],
        )

    def with_capacity(self, node: int, capacity: int | None) -> "Network":
        return Network(
            self.arrival_rates,
            self.service_rates,
            self.routing,
            servers=self.servers,
            capacities=[*self.capacities[:node], capacity, *self.capacities[node + 1 :]],
            names=self.names,
        )

    def _admitted(self, node: int | np.integer, rate: float) -> float:
        """The share of Poisson arrivals at this rate that find room."""
        busy = np.minimum(np.arange(self.limits[node]) + 1, self.servers[node])
        logs = np.log(rate / (busy * self.service_rates[node])).cumsum()
        below = np.logaddexp.reduce(np.append(0, logs[:-1]))
        return float(np.exp(below - np.logaddexp(below, logs[-1])))

    def _check_open(self) -> None:
        if not any(self.arrival_rates):
            raise InputError("arrival_rate is 0 at every node, so no one enters the network")
        for node in np.flatnonzero(~self.upstream_of(self.exits > 0)):
            raise InputError(
                f"node {self.names[node]!r}: no one can leave the network from here, because "
                "its routes, and those of every node that they lead to, sum to 1"
            )

    def _check_stable(self) -> None:
        for node in np.flatnonzero((self.loads >= 1 - _ROUNDING) & (self.limits == UNBOUNDED)):
            fed_by_nodes = np.array(self.routing).any(axis=0)
            upstream = self.upstream_of(np.arange(len(self)) == node)
            state = "is unstable: its load is"
            if (upstream & fed_by_nodes & (self.limits < UNBOUNDED)).any():
                state = "cannot be shown to be stable: but for losses on the way, its load is"
            raise InputError(
                f"node {self.names[node]!r} {state} {self.loads[node]:.4g} "
                f"(it is offered {self.flows[node]:.4g}, and service_rate x servers = "
                f"{self.peak_rates[node]:.4g}); make it faster or give it a capacity"
            )


def tandem(
    arrival_rate: float,
    service_rates: ArrayLike,
    *,
    servers: ArrayLike = 1,
    capacities: Sequence[float | None] | ArrayLike | None = None,
    names: Iterable[str] | None = None,
) -> Network:
    """Queues in a line: everyone enters at the first and leaves after the last."""
    size = len(checks.node_names(range(len(_listed(service_rates)))))
    return Network(
        [arrival_rate] + [0] * (size - 1),
        service_rates,
        np.eye(size, k=1),
        servers=servers,
        capacities=capacities,
        names=names,
    )


def _plain(values: Any) -> Any:
    """Arrays, DataFrames and sparse matrices as lists, with the digits that they show."""
    if hasattr(values, "toarray"):
        values = values.toarray()
    if not hasattr(values, "__array__"):
        return values
    array = np.asarray(values)
    return (array.astype(str).astype(float) if array.dtype == np.float32 else array).tolist()


def _is_list(values: Any) -> bool:
    return isinstance(values, Iterable) and not isinstance(values, str | Mapping)


def _listed(values: Any) -> list[Any]:
    values = _plain(values)
    return list(values) if _is_list(values) else [values]


def _one_a_node(field: str, values: Any, size: int) -> list[Any]:
    values = _plain(values)
    listed = list(values) if _is_list(values) else [values] * size
    if len(listed) != size:
        raise InputError(f"{field}: {len(listed)} values are given for {size} nodes")
    return listed


def _closure(nodes: Bools, links: Bools) -> Bools:
    reached, frontier = nodes.copy(), nodes
    while frontier.any():
        frontier = links[frontier].any(axis=0) & ~reached
        reached |= frontier
    return reached
