"""Networks of queues in continuous time, with random routing."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from repro.arrays import Bools, Floats, Ints
from repro.errors import InputError
from repro.models import checks
from repro.models.bursts import Bursts, bursts_of
from repro.models.labels import REQUIRED, Alignment, plain
from repro.models.phases import MAX_PHASES, MAX_SCV
from repro.models.traffic import admitted_share, circulating_flows, closure, offered_flows

UNBOUNDED = 2**62
"""Stands for "no capacity" in integer arrays."""

ROUNDING = 1e-12  # .33 + .56 + .11 is a little over 1
_SINGLE_ROUNDING = 1e-6  # and three thirds in 32 bits are more so

ByNode = ArrayLike | Sequence[Any] | Mapping[Any, Any]
"""One value a node, in order or by label, or one for all."""

FIELDS = {
    "arrival_rate": "arrival_rates",
    "service_rate": "service_rates",
    "routes": "routing",
    "capacity": "capacities",
}
"""The keys of a file's node that have another name as fields."""


class _Key(NamedTuple):
    default: Any
    check: Callable[[Any, str], Any]


_SCV = _Key(1, partial(checks.number, least=1 / MAX_PHASES, most=MAX_SCV))
_OPTIONAL = {
    "servers": _Key(1, checks.servers),
    "capacity": _Key(None, checks.bound),
    "service_scv": _SCV,
    "arrival_scv": _SCV,
    "failure_rate": _Key(0, checks.number),
    "repair_rate": _Key(0, checks.number),
    "abandon_rate": _Key(0, checks.number),
    "when_full": _Key("lose", partial(checks.choice, valid=("lose", "block", "return"))),
    "customers": _Key(0, partial(checks.whole, least=0)),
}
_JACKSON = {"service_scv": 1, "arrival_scv": 1, "bursts": (), "failure_rate": 0}
_JACKSON |= {"abandon_rate": 0, "when_full": "lose", "customers": 0}


@dataclass(frozen=True, init=False)
class Network:
    """Nodes with servers and a queue, among which customers move at random.

    `arrival_rates` are from outside, and `service_rates` are of one server. Row i of `routing`
    has the probability of going from node i to each node; what is left of it leaves the network. A
    node has `servers`, and `capacities` count those in service. The default `names` are "1", "2",
    and so on.

    `service_scv` and `arrival_scv` are variance / mean^2 of the times. `bursts` are on/off sources.
    A whole node fails at `failure_rate` and comes back at `repair_rate`, and each who waits gives
    up at `abandon_rate`. `when_full` is "lose", "block" or "return", and `customers` start a closed
    network. Each takes one value for all nodes, a list, or a dict or Series by name.

    >>> routing = [[0, 1], [0, 0]]
    >>> line = Network([1, 0], [3, 2], routing, capacities=[20, 2], when_full={"2": "block"})
    >>> line.when_full
    ('lose', 'block')
    """

    names: tuple[str, ...]
    arrival_rates: tuple[float, ...]
    service_rates: tuple[float, ...]
    routing: tuple[tuple[float, ...], ...]
    servers: tuple[float, ...]
    """Whole numbers, or infinity."""
    capacities: tuple[int | None, ...]
    service_scv: tuple[float, ...]
    arrival_scv: tuple[float, ...]
    bursts: tuple[tuple[Bursts, ...], ...]
    failure_rate: tuple[float, ...]
    repair_rate: tuple[float, ...]
    abandon_rate: tuple[float, ...]
    when_full: tuple[str, ...]
    customers: tuple[int, ...]

    def __init__(
        self,
        arrival_rates: ByNode,
        service_rates: ByNode,
        routing: ByNode | None = None,
        *,
        servers: ByNode = 1,
        capacities: ByNode | None = None,
        names: Iterable[str] | None = None,
        service_scv: ByNode = 1,
        arrival_scv: ByNode = 1,
        bursts: ByNode | None = None,
        failure_rate: ByNode = 0,
        repair_rate: ByNode = 0,
        abandon_rate: ByNode = 0,
        when_full: ByNode = "lose",
        customers: ByNode = 0,
    ) -> None:
        given = {
            "arrival_rate": _collection(arrival_rates, "arrival_rate"),
            "service_rate": _collection(service_rates, "service_rate"),
            "routes": {} if routing is None else plain(routing, "routes"),
        }
        optional = [servers, capacities, service_scv, arrival_scv, failure_rate, repair_rate]
        optional += [abandon_rate, when_full, customers]
        given |= {key: plain(each, key) for key, each in zip(_OPTIONAL, optional, strict=True)}
        nodes = Alignment(names, given, len(given["service_rate"]))
        given["bursts"] = _bursts_by_node(bursts, len(nodes.names))
        keys: dict[str, _Key] = {
            "arrival_rate": _Key(0, checks.number),
            "service_rate": _Key(REQUIRED, partial(checks.number, least=checks.MIN_RATE)),
            "routes": _Key({}, partial(_routes, nodes=nodes)),
            "bursts": _Key(None, bursts_of),
            **_OPTIONAL,
        }
        object.__setattr__(self, "names", nodes.names)
        for key, (default, check) in keys.items():
            pairs = zip(nodes.names, nodes.listed(key, given[key], default), strict=True)
            checked = tuple(check(value, f"node {name!r}: {key}") for name, value in pairs)
            object.__setattr__(self, FIELDS.get(key, key), checked)
        for node in range(len(self)):
            self._check_node(node)
        if not (self.population or self.outside_rates.any()):
            raise InputError("arrival_rate is 0 at every node, so no one enters the network")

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
        return np.where(left > (_SINGLE_ROUNDING if self.population else ROUNDING), left, 0.0)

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
    def holds(self) -> Bools:
        """Whether each node, when it is full, keeps customers at the node before."""
        return np.asarray(np.array(self.when_full) != "lose")

    @cached_property
    def is_held(self) -> Bools:
        """Whether another node can keep each one's customers from leaving."""
        others = ~np.eye(len(self), dtype=bool)
        return np.asarray(((self.routes > 0) & others & self.holds).any(axis=1))

    @cached_property
    def abandons(self) -> Bools:
        """Whether anyone can give up at each node."""
        return (np.array(self.abandon_rate) > 0) & (self.usable_servers < self.limits)

    @cached_property
    def is_plain(self) -> Bools:
        """Whether each node has only Poisson arrivals and exponential servers, and loses."""
        return np.array([not self._beyond_jackson(node) for node in range(len(self))])

    @cached_property
    def beyond_jackson(self) -> str:
        """The first thing that a Jackson network with capacities does not have, or ""."""
        for node, name in enumerate(self.names):
            endless = "servers = inf" * (self.servers[node] == math.inf)
            if key := self._beyond_jackson(node) or endless:
                return f"{key} at node {name!r}"
        return ""

    @cached_property
    def limits(self) -> Ints:
        """The capacities as an array, `UNBOUNDED` where there is none."""
        return np.array([capacity or UNBOUNDED for capacity in self.capacities])

    @cached_property
    def usable_servers(self) -> Ints:
        """The most that can be busy at each node."""
        return np.array(
            [min(pair) for pair in zip(self.servers, self.limits.tolist(), strict=True)]
        )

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
        """The rate at which customers are offered to each node: the traffic equations.

        A node passes on no more than its peak rate or, if only the outside feeds it, than it lets
        in. Other losses are ignored, so behind a capacity this is an upper bound. In a closed
        network it is a guess.
        """
        arrivals, most = self.outside_rates, self.peak_rates.copy()
        if self.population:
            return circulating_flows(np.array(self.customers), self.routes, self.server_rates, most)
        for node in np.flatnonzero(self._known_losses & (arrivals > 0)):
            most[node] = arrivals[node] * self._admitted(node, arrivals[node])
        return offered_flows(arrivals, self.routes, most)

    @cached_property
    def flows_are_exact(self) -> Bools:
        """Whether no losses are ignored on the way to each node."""
        losing = ((self.limits < UNBOUNDED) & ~self._known_losses) | self.abandons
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
        for _ in range(0 if self.population else 30):
            for node in np.flatnonzero((self.limits < UNBOUNDED) & (offered > 0)):
                admitted[node] = self._admitted(node, offered[node])
            passed = np.minimum(offered * admitted, self.peak_rates)
            offered = self.outside_rates + passed @ self.routes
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
        links = self.routes > 0
        return closure(nodes, links.T | (links & (self.holds | bool(self.population))))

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
        alone = self.is_plain & ~self.is_held & ~self.routes.any(axis=0)
        return np.asarray((self.limits < UNBOUNDED) & alone)

    def _beyond_jackson(self, node: int) -> str:
        return next(
            (key for key, usual in _JACKSON.items() if getattr(self, key)[node] != usual), ""
        )

    def _admitted(self, node: int | np.integer, rate: float) -> float:
        return admitted_share(
            rate, self.server_rates[node], self.usable_servers[node], self.limits[node]
        )

    def _check_node(self, node: int) -> None:
        place = f"node {self.names[node]!r}"
        servers, capacity, rule = self.servers[node], self.capacities[node], self.when_full[node]
        fails, customers = self.failure_rate[node], self.customers[node]
        is_shaped = self.arrival_scv[node] != 1
        faults = {
            "failure_rate needs a repair_rate": fails and not self.repair_rate[node],
            "arrival_scv needs an arrival_rate": is_shaped and not self.arrival_rates[node],
            f"when_full = {rule!r} needs a capacity": self.holds[node] and not capacity,
            f"customers = {customers} is above its capacity": customers > self.limits[node],
        }
        if self.population:
            closed = "customers are for a network that nobody enters or leaves, but"
            fed = np.delete(self.routes[:, node], node).any()
            faults |= {
                f"{closed} it has an arrival_rate or bursts": self.outside_rates[node],
                f"{closed} its routes sum to {1 - self.exits[node]:.6g}": self.exits[node],
                f"{closed} it has an abandon_rate": self.abandon_rate[node],
                f"{closed} it loses them when full; set when_full to 'block' or 'return'": fed
                and self.limits[node] < self.population
                and not self.holds[node],
            }
        for fault in filter(faults.get, faults):
            raise InputError(f"{place}: {fault}")
        if capacity and capacity < servers < math.inf:
            checks.doubt(
                f"{place}: capacity = {capacity} counts those in service, so only {capacity} of "
                f"its {servers} servers can work; for {capacity} waiting places, write "
                f"capacity = {servers + capacity}"
            )


def tandem(
    arrival_rate: float,
    service_rates: ByNode,
    *,
    servers: ByNode = 1,
    capacities: ByNode | None = None,
    names: Iterable[str] | None = None,
    **keys: ByNode,
) -> Network:
    """Queues in a line: everyone enters at the first and leaves after the last.

    `arrival_rate` is that of the first, as is a single `arrival_scv`. `service_rates`, `servers`,
    `capacities`, `names` and the other `keys` are as for `Network`.

    >>> tandem(1, [2, 3], service_scv=0.5).loads.round(2).tolist()
    [0.5, 0.33]
    """
    rates = _collection(service_rates, "service_rate")
    size = len(checks.node_names(range(len(rates))))
    if names is None and isinstance(rates, dict) and all(isinstance(key, str) for key in rates):
        names = Alignment(None, {"service_rate": rates}, size).names
    if isinstance(keys.get("arrival_scv"), Real):
        keys["arrival_scv"] = [keys["arrival_scv"], *[1] * (size - 1)]
    return Network(
        [arrival_rate] + [0] * (size - 1),
        rates,
        np.eye(size, k=1),
        servers=servers,
        capacities=capacities,
        names=names,
        **keys,
    )


def _collection(values: Any, field: str) -> list[Any] | dict[Any, Any]:
    values = plain(values, field)
    return values if isinstance(values, list | dict) else [values]


def _bursts_by_node(bursts: Any, size: int) -> Any:
    """A network of one node may be given its groups without a list around them."""

    def as_dicts(value: Any) -> Any:
        if isinstance(value, Bursts):
            return value._asdict()
        return list(map(as_dicts, value)) if isinstance(value, list | tuple) else value

    given = plain(as_dicts(bursts), "bursts")
    if isinstance(given, dict) and "mean_on" in given:
        return [given] * size
    is_groups = isinstance(given, list) and all(isinstance(each, dict) for each in given)
    return [given] * size if is_groups and (size == 1 or not given) else given


def _routes(row: Any, place: str, nodes: Alignment) -> tuple[float, ...]:
    pairs = zip(nodes.names, nodes.listed(place, _collection(row, place), 0), strict=True)
    shares = tuple(checks.number(share, f"{place} to {to!r}", 0, 1) for to, share in pairs)
    total = math.fsum(shares)
    if total > 1 + _SINGLE_ROUNDING:
        raise InputError(f"{place} sum to {total:.12g}, which is more than 1")
    return tuple(share / total for share in shares) if total > 1 + ROUNDING else shares
