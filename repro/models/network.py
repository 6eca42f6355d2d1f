"""Networks of queues in continuous time, with random routing."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from repro.arrays import Bools, Floats, Ints
from repro.errors import InputError
from repro.models import checks
from repro.models.labels import REQUIRED, Alignment, plain
from repro.models.traffic import admitted_share, closure, offered_flows

UNBOUNDED = 2**62
"""Stands for "no capacity" in integer arrays."""

ROUNDING = 1e-12  # .33 + .56 + .11 is a little over 1
_SINGLE_ROUNDING = 1e-6  # and three thirds in 32 bits are more so

ByNode = ArrayLike | Sequence[Any] | Mapping[Any, Any]
"""One value a node, in order or by label, or one for all."""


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
        arrival_rates: ByNode,
        service_rates: ByNode,
        routing: ByNode | None = None,
        *,
        servers: ByNode = 1,
        capacities: ByNode | None = None,
        names: Iterable[str] | None = None,
    ) -> None:
        given = {
            "arrival_rate": _collection(arrival_rates, "arrival_rate"),
            "service_rate": _collection(service_rates, "service_rate"),
            "routes": {} if routing is None else plain(routing, "routes"),
            "servers": plain(servers, "servers"),
            "capacity": plain(capacities, "capacity"),
        }
        nodes = Alignment(names, given, len(given["service_rate"]))

        def store(field: str, key: str, default: Any, check: Any, *limits: float) -> None:
            pairs = zip(nodes.names, nodes.listed(key, given[key], default), strict=True)
            checked = (check(value, f"node {name!r}: {key}", *limits) for name, value in pairs)
            object.__setattr__(self, field, tuple(checked))

        object.__setattr__(self, "names", nodes.names)
        store("arrival_rates", "arrival_rate", 0, checks.number)
        store("service_rates", "service_rate", REQUIRED, checks.number, checks.MIN_RATE)
        store("routing", "routes", {}, lambda row, place: _routes(row, place, nodes))
        store("servers", "servers", 1, checks.whole)
        store("capacities", "capacity", None, checks.bound)
        self._check_nodes()

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def routes(self) -> Floats:
        """`routing` as an array."""
        return np.array(self.routing)

    @cached_property
    def exits(self) -> Floats:
        """The probability of leaving the network after service at each node."""
        left = 1 - np.array([math.fsum(row) for row in self.routing])
        return np.where(left > ROUNDING, left, 0.0)

    @cached_property
    def limits(self) -> Ints:
        """The capacities as an array, `UNBOUNDED` where there is none."""
        return np.array([capacity or UNBOUNDED for capacity in self.capacities])

    @cached_property
    def usable_servers(self) -> Ints:
        """The most that can be busy at each node."""
        return np.asarray(np.minimum(self.servers, self.limits), np.int64)

    @cached_property
    def peak_rates(self) -> Floats:
        """The service rate of each node with all its servers busy."""
        return np.asarray(self.usable_servers * np.array(self.service_rates))

    @cached_property
    def flows(self) -> Floats:
        """The rate at which customers are offered to each node: the traffic equations.

        A node passes on no more than its peak rate or, if only the outside feeds it, than it lets
        in. Other losses are ignored, so behind a capacity this is an upper bound.
        """
        arrivals, most = np.array(self.arrival_rates), self.peak_rates.copy()
        for node in np.flatnonzero(self._known_losses & (arrivals > 0)):
            most[node] = arrivals[node] * self._admitted(node, arrivals[node])
        return offered_flows(arrivals, self.routes, most)

    @cached_property
    def flows_are_exact(self) -> Bools:
        """Whether no losses are ignored on the way to each node."""
        losing = (self.limits < UNBOUNDED) & ~self._known_losses
        return ~self.downstream_of(np.asarray(self.routes[losing].any(axis=0)))

    @property
    def loads(self) -> Floats:
        return self.flows / self.peak_rates

    @cached_property
    def carried_flows(self) -> tuple[Floats, Floats]:
        """Roughly, the rate offered to each node and the share of it that is let in.

        Each node is taken as an M/M/s/K queue with Poisson arrivals. Good for guesses only.
        """
        offered, admitted = self.flows, np.ones(len(self))
        for _ in range(30):
            for node in np.flatnonzero((self.limits < UNBOUNDED) & (offered > 0)):
                admitted[node] = self._admitted(node, offered[node])
            passed = np.minimum(offered * admitted, self.peak_rates)
            offered = np.array(self.arrival_rates) + passed @ self.routes
        return offered, admitted

    @property
    def is_tandem(self) -> bool:
        """Whether everyone enters at the first node and visits all the nodes in order."""
        in_line = np.array_equal(self.routes, np.eye(len(self), k=1))
        return in_line and not any(self.arrival_rates[1:])

    def downstream_of(self, nodes: Bools) -> Bools:
        """These nodes, and all that a customer can reach from them."""
        return closure(nodes, self.routes > 0)

    def upstream_of(self, nodes: Bools) -> Bools:
        """These nodes, and all from which a customer can reach them."""
        return closure(nodes, self.routes.T > 0)

    def influencing(self, nodes: Bools) -> Bools:
        """These nodes, and all whose state can change what happens there."""
        return self.upstream_of(nodes)

    def home(self, counters: int) -> Ints:
        """Where a run starts by default, as so many counters."""
        return np.zeros(counters, np.int64)

    def replaced(self, **changes: Any) -> "Network":
        with checks.already_warned():
            return replace(self, **changes)

    def only(self, kept: Bools, **changes: Any) -> "Network":
        """The network of the kept nodes, after any changes. Who is routed to another one leaves."""
        whole = {field.name: getattr(self, field.name) for field in fields(self)} | changes
        whole["routing"] = self.routes[:, kept]
        places = np.flatnonzero(kept)
        return self.replaced(**{key: [each[at] for at in places] for key, each in whole.items()})

    def with_value(self, field: str, node: int, value: Any) -> "Network":
        values = getattr(self, field)
        return self.replaced(**{field: [*values[:node], value, *values[node + 1 :]]})

    def with_capacity(self, node: int, capacity: int | None) -> "Network":
        return self.with_value("capacities", node, capacity)

    @cached_property
    def _known_losses(self) -> Bools:
        return np.asarray((self.limits < UNBOUNDED) & ~self.routes.any(axis=0))

    def _admitted(self, node: int | np.integer, rate: float) -> float:
        return admitted_share(
            rate, self.service_rates[node], self.usable_servers[node], self.limits[node]
        )

    def _check_nodes(self) -> None:
        if not any(self.arrival_rates):
            raise InputError("arrival_rate is 0 at every node, so no one enters the network")
        for name, servers, capacity in zip(self.names, self.servers, self.capacities, strict=True):
            if capacity and capacity < servers < math.inf:
                checks.doubt(
                    f"node {name!r}: capacity = {capacity} counts those in service, so only "
                    f"{capacity} of its {servers} servers can work; for {capacity} waiting "
                    f"places, write capacity = {servers + capacity}"
                )


def tandem(
    arrival_rate: float,
    service_rates: ByNode,
    *,
    servers: ByNode = 1,
    capacities: ByNode | None = None,
    names: Iterable[str] | None = None,
) -> Network:
    """Queues in a line: everyone enters at the first and leaves after the last."""
    rates = _collection(service_rates, "service_rate")
    size = len(checks.node_names(range(len(rates))))
    if names is None and isinstance(rates, dict) and all(isinstance(key, str) for key in rates):
        names = Alignment(None, {"service_rate": rates}, size).names
    return Network(
        [arrival_rate] + [0] * (size - 1),
        rates,
        np.eye(size, k=1),
        servers=servers,
        capacities=capacities,
        names=names,
    )


def _collection(values: Any, field: str) -> list[Any] | dict[Any, Any]:
    values = plain(values, field)
    return values if isinstance(values, list | dict) else [values]


def _routes(row: Any, place: str, nodes: Alignment) -> tuple[float, ...]:
    pairs = zip(nodes.names, nodes.listed(place, _collection(row, place), 0), strict=True)
    shares = tuple(checks.number(share, f"{place} to {to!r}", 0, 1) for to, share in pairs)
    total = math.fsum(shares)
    if total > 1 + _SINGLE_ROUNDING:
        raise InputError(f"{place} sum to {total:.12g}, which is more than 1")
    return tuple(share / total for share in shares) if total > 1 + ROUNDING else shares
