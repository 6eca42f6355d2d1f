"""A network and a measure, checked against each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast, get_args

import numpy as np

from repro.arrays import Bools
from repro.errors import InputError, Never, NotApplicable
from repro.models import checks
from repro.models.checks import NodeName
from repro.models.deadlock import check_deadlock
from repro.models.labels import one_a_node, position
from repro.models.measures import (
    Abandonment,
    FromStart,
    Loss,
    Measure,
    Overflow,
    OverflowWithin,
    Tail,
    TimeToOverflow,
    Wait,
)
from repro.models.network import UNBOUNDED, Network
from repro.models.slotted import SlottedNetwork
from repro.models.stability import check_closed, check_steady


@dataclass(frozen=True)
class Problem:
    """A `network` and a `measure`, checked against each other. The other fields follow from them.

    >>> from repro import tandem
    >>> problem = Problem(tandem(1, [2, 3], names=["edge", "core"]), Tail(20, nodes="core"))
    >>> problem.nodes, problem.level
    ((1,), 20)
    """

    network: Network | SlottedNetwork
    measure: Measure = field(hash=False)  # its start may be a list
    nodes: tuple[int, ...] = field(init=False)
    """The positions of the counted nodes."""
    level: int = field(init=False)
    """For `loss` the capacity, and for `wait` and `abandonment` the least count with a queue."""
    start: tuple[int, ...] = field(init=False)
    """The customers at each node when a cycle starts."""

    def __post_init__(self) -> None:
        if not isinstance(self.network, Network | SlottedNetwork):
            raise InputError(f"network = {self.network!r} is not a Network or a SlottedNetwork")
        if not isinstance(self.measure, Measure):
            kinds = ", ".join(each.__name__ for each in get_args(Measure))
            raise InputError(f"measure = {self.measure!r} is none of {kinds}")
        if isinstance(self.network, SlottedNetwork) and not isinstance(self.measure, Loss):
            raise InputError(
                f"measure: kind = {self.measure.kind!r} is not defined for a slotted network; "
                "use 'loss'"
            )
        checks.keep(self, nodes=self._find_nodes())
        checks.keep(self, level=self._find_level())
        checks.keep(self, start=self._find_start())
        if isinstance(self.network, SlottedNetwork):
            self._check_slotted(self.network)
            return
        self._check_reachable(self.network)
        if self.network.population:
            check_closed(self.network)
        elif self.is_steady:
            check_steady(self.network, self.relevant)
        check_deadlock(self.network, self.relevant)

    def __str__(self) -> str:
        where = self._targets()
        if len(self.nodes) == len(self.network) > 3:
            where = f"all {len(self.nodes)} nodes"
        parts = [f"{self.measure.kind} at {where}"]
        if not isinstance(self.measure, Wait | Abandonment):
            parts.append(
                f"{'capacity' if isinstance(self.measure, Loss) else 'level'} {self.level}"
            )
        if isinstance(self.measure, Wait | OverflowWithin):
            parts.append(f"time {self.measure.time:g}")
        return ", ".join(parts)

    @property
    def counted(self) -> Bools:
        """For each node, whether its customers are counted."""
        return np.isin(np.arange(len(self.network)), self.nodes)

    @property
    def emptied(self) -> Bools:
        """For each node, whether it is among those whose emptying ends a cycle."""
        by_nodes = isinstance(self.measure, Overflow) and self.measure.until == "nodes"
        return self.counted if by_nodes else np.ones(len(self.network), bool)

    @property
    def relevant(self) -> Bools:
        """For each node, whether it can change the answer."""
        network = self.queues()
        matter = self.emptied if isinstance(self.measure, Overflow) else self.counted
        used = network.downstream_of((network.flows > 0) | (np.array(self.start) > 0))
        return network.influencing(matter) & used

    def queues(self) -> Network:
        """The network, for a method that serves every one in continuous time."""
        if not isinstance(self.network, Network):
            raise NotApplicable("it needs a network in continuous time, not a slotted one")
        return self.network

    def jackson(self, *measures: type[Measure]) -> Network:
        """The network, for a method that needs a Jackson network and one of these measures.

        It may have capacities and several servers, and none of the other keys of a node.
        """
        if not isinstance(self.network, Network):
            raise NotApplicable("it needs a network of exponential servers, not a slotted one")
        if self.network.beyond_jackson:
            raise NotApplicable(f"it does not model {self.network.beyond_jackson}")
        measures = measures or (Overflow, TimeToOverflow, Tail, Loss)
        if not isinstance(self.measure, measures):
            kinds = " or ".join(measure.kind for measure in measures)
            raise NotApplicable(f"it estimates {kinds}, not {self.measure.kind}")
        if self.is_time and any(self.start):
            raise NotApplicable("it needs an empty start")
        return self.network

    def slotted(self) -> SlottedNetwork:
        """The network, for a method that needs a slotted one."""
        if not isinstance(self.network, SlottedNetwork):
            raise NotApplicable("it needs a slotted network with on/off sources")
        return self.network

    def replaced(
        self, network: Network | SlottedNetwork | None = None, **changes: Any
    ) -> "Problem":
        """The same question of another network, or with changes to the measure."""
        with checks.already_warned():
            return Problem(network or self.network, replace(self.measure, **changes))

    def resized(self, size: int) -> "Problem":
        """The same question at another level or, for `loss`, another capacity."""
        if isinstance(self.measure, Loss):
            return self.replaced(self.network.with_capacity(self.nodes[0], size))
        return self.replaced(level=size)

    def essential(self) -> "Problem":
        """The same question without the nodes that cannot change its answer."""
        return self.only(self.relevant)

    def only(self, kept: Bools, **changes: Any) -> "Problem":
        """The question as asked of the kept nodes, after any changes to the network."""
        if kept.all():
            return self
        measure: dict[str, Any] = {"nodes": np.flatnonzero(self.counted[kept]).tolist()}
        if isinstance(self.measure, FromStart):
            measure["start"] = np.array(self.start)[kept].tolist()
        return self.replaced(self.queues().only(kept, **changes), **measure)

    def _find_nodes(self) -> tuple[int, ...]:
        names = self.network.names
        given = cast(Sequence[NodeName] | None, self.measure.nodes)
        if given is None:
            return tuple(range(len(names)))
        if not given:
            raise InputError("measure: nodes = [] names no node")
        nodes = sorted(position(node, names, "measure: nodes") for node in given)
        for node in nodes:
            if nodes.count(node) > 1:
                raise InputError(f"measure: nodes names {names[node]!r} more than once")
        return tuple(nodes)

    def _find_level(self) -> int:
        if not isinstance(self.measure, Loss | Wait | Abandonment):
            return self.measure.level
        if len(self.nodes) != 1:
            raise InputError(
                f"measure: nodes must name one node for {self.measure.kind}, not {self._targets()}"
            )
        if not isinstance(self.measure, Loss):
            return self._least_queue(self.queues(), self.nodes[0])
        capacity = self.network.capacities[self.nodes[0]]
        if capacity is None:
            raise InputError(f"node {self._targets()}: loss needs a capacity, and it has none")
        return capacity

    def _least_queue(self, network: Network, node: int) -> int:
        place, servers = f"node {self._targets()}", int(network.usable_servers[node])
        has_queue = servers < min(network.limits[node], network.population or UNBOUNDED)
        if isinstance(self.measure, Abandonment) and not network.abandon_rate[node]:
            raise InputError(f"{place}: abandonment needs an abandon_rate, and it has none")
        if not has_queue and not (isinstance(self.measure, Wait) and network.failure_rate[node]):
            raise Never(f"{place}: nobody waits there, as it has a server for every place")
        if isinstance(self.measure, Wait) and network.is_held[node]:
            raise InputError(
                f"{place}: wait is not served at a node whose customers can be blocked or "
                "returned by the next one (when_full)"
            )
        return servers + 1 if has_queue else 1

    def _find_start(self) -> tuple[int, ...]:
        names = self.network.names
        customers = getattr(self.network, "customers", (0,) * len(names))
        if not isinstance(self.measure, FromStart):
            return customers
        given = customers if self.measure.start is None else self.measure.start
        if not isinstance(given, Mapping) and np.shape(given) != (len(names),):
            raise InputError(f"measure: start = {given} must have {len(names)} values, one a node")
        start = one_a_node("measure: start", given, names, 0)
        for node, value in enumerate(start):
            place = f"measure: start at node {names[node]!r}"
            start[node] = checks.whole(value, place, 0)
            capacity = self.network.capacities[node]
            if capacity is not None and start[node] > capacity:
                raise InputError(f"{place} = {value} is above its capacity, {capacity}")
        if any(customers) and sum(start) != sum(customers):
            raise InputError(
                f"measure: start has {sum(start)} customers, and the network {sum(customers)}"
            )
        count = sum(start[node] for node in self.nodes)
        if count >= self.level:
            raise InputError(
                f"measure: start puts {count} customers at {self._targets()}, "
                f"which must be fewer than level = {self.level}"
            )
        return tuple(start)

    def _check_reachable(self, network: Network) -> None:
        fed = self.counted & (network.flows > 0)
        if not fed.any():
            raise InputError(
                f"measure: nodes: no customer reaches {self._targets()}; "
                "no arrival_rate and no route leads there"
            )
        if network.population and self.level > network.population - isinstance(self.measure, Loss):
            raise Never(
                f"measure: its event never happens, with only {network.population} customers"
            )
        if network.population and isinstance(self.measure, Overflow) and self.emptied.all():
            raise InputError("measure: until = 'network', but a closed network never empties")
        limits = network.limits[fed]
        if (limits < UNBOUNDED).all() and self.level > limits.sum():
            raise Never(
                f"measure: level = {self.level} is above the capacity of {self._targets()}, "
                f"{limits.sum()}, so it is never reached"
            )

    def _check_slotted(self, network: SlottedNetwork) -> None:
        if not network.sources_through(network.names[self.nodes[0]]):
            raise InputError(f"measure: nodes: no source's path reaches {self._targets()}")
        node = network.nodes[self.nodes[0]]
        if (peak := network.peak_rate(node.name)) <= min(node.cells_per_slot, node.capacity):
            raise Never(
                f"node {node.name!r} never loses a cell: at most {peak} come in a slot, "
                f"and cells_per_slot = {node.cells_per_slot}"
            )

    def _targets(self) -> str:
        return ", ".join(repr(self.network.names[node]) for node in self.nodes)

    @property
    def is_time(self) -> bool:
        """Whether the answer is a long time rather than a small probability."""
        return isinstance(self.measure, TimeToOverflow)

    @property
    def is_steady(self) -> bool:
        """Whether it asks about the steady state."""
        return not isinstance(self.measure, FromStart)
