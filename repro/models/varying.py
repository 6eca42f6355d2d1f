"""The numbers of a problem that a question of design can vary, by name."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass, replace
from typing import Any, NamedTuple

from repro.errors import unknown
from repro.models import checks
from repro.models.bursts import Bursts
from repro.models.measures import Abandonment, Loss, Wait
from repro.models.network import FIELDS, Network
from repro.models.phases import MAX_PHASES, MAX_SCV
from repro.models.problem import Problem
from repro.models.slotted import MAX_BUFFERS, MAX_PERIOD, SlottedNetwork


class Span(NamedTuple):
    least: float
    most: float
    is_whole: bool = False


_COUNT, _RATE = Span(1, checks.MAX_LEVEL, True), Span(checks.MIN_RATE, checks.MAX_RATE)
_SCV, _SOURCES = Span(1 / MAX_PHASES, MAX_SCV), Span(1, checks.MAX_SOURCES, True)
_OF_A_NODE = {
    **dict.fromkeys(("servers", "capacity"), _COUNT),
    **dict.fromkeys(("arrival_rate", "service_rate"), _RATE),
    **dict.fromkeys(("service_scv", "arrival_scv"), _SCV),
    **dict.fromkeys(("failure_rate", "repair_rate", "abandon_rate"), _RATE),
    "customers": _COUNT,
}
_OF_A_SLOTTED_NODE = {
    **dict.fromkeys(("cells_per_slot", "capacity"), _COUNT),
    "buffers": Span(1, MAX_BUFFERS, True),
}

Place = tuple[Any, ...]
"""The fields and positions that lead from a problem to a number."""


class Knob(NamedTuple):
    name: str
    place: Place
    span: Span
    followed: Place = ()
    """A capacity that equals these servers, and so goes with them."""

    def value_in(self, problem: Problem) -> float:
        """Infinite for no capacity."""
        value: Any = problem
        for step in self.place:
            value = getattr(value, step) if isinstance(step, str) else value[step]
        return math.inf if value is None else value


def knob_for(problem: Problem, what: str | None) -> Knob:
    """With no name, what is usually asked about: a capacity, the servers, or the level."""
    knobs = {knob.name: knob for knob in _knobs(problem)}
    node = problem.network.names[problem.nodes[0]]
    if what is None and isinstance(problem.measure, Loss):
        return knobs[f"{node}.capacity"]._replace(name="capacity")
    if what is None:
        what = f"{node}.servers" if isinstance(problem.measure, Wait | Abandonment) else "level"
    if not isinstance(what, str) or what not in knobs:
        named = str(what).rpartition(".")[0]
        first = named if named in problem.network.names else node
        listed = sorted(knobs, key=lambda name: "." in name and not name.startswith(f"{first}."))
        raise unknown("number to vary", what, listed)
    return knobs[what]


def varied(problem: Problem, values: Mapping[Knob, float]) -> Problem:
    """All are changed at once, as one alone may make no sense."""
    changes: dict[str, dict[str, Any]] = {"network": {}, "measure": {}}
    places = {knob.followed: value for knob, value in values.items() if knob.followed}
    places |= {knob.place: value for knob, value in values.items()}
    for (part, field, *rest), value in places.items():
        own = changes[part].get(field, getattr(getattr(problem, part), field))
        changes[part][field] = _with(own, rest, value)
    with checks.already_warned():
        network = replace(problem.network, **changes["network"])
    return problem.replaced(network, **changes["measure"])


def _with(whole: Any, place: list[Any], value: float) -> Any:
    if not place:
        return value
    step, *rest = place
    if isinstance(step, int):
        return (*whole[:step], _with(whole[step], rest, value), *whole[step + 1 :])
    change = {step: value}
    return replace(whole, **change) if is_dataclass(whole) else whole._replace(**change)  # type: ignore[type-var]


def _knobs(problem: Problem) -> Iterator[Knob]:
    for name, span in (("level", _COUNT), ("time", _RATE)):
        if hasattr(problem.measure, name):
            yield Knob(name, ("measure", name), span)
    if isinstance(problem.network, SlottedNetwork):
        yield from _slotted_knobs(problem.network)
        return
    for node in range(len(problem.network)):
        yield from _node_knobs(problem.network, node)


def _node_knobs(network: Network, node: int) -> Iterator[Knob]:
    name = network.names[node]
    for key, span in _OF_A_NODE.items():
        follows = key == "servers" and network.capacities[node] == network.servers[node]
        place = "network", FIELDS.get(key, key), node
        yield Knob(f"{name}.{key}", place, span, ("network", "capacities", node) * follows)
    for other, share in enumerate(network.routing[node]):
        if share:
            span = Span(checks.MIN_RATE, min(share + network.exits[node], 1))
            place = "network", "routing", node
            yield Knob(f"{name}.routes.{network.names[other]}", (*place, other), span)
    for group in range(len(network.bursts[node])):
        number = f".{group + 1}" * (len(network.bursts[node]) > 1)
        for key in Bursts._fields:
            span = _SOURCES if key == "count" else _RATE
            yield Knob(
                f"{name}.bursts{number}.{key}", ("network", "bursts", node, group, key), span
            )


def _slotted_knobs(network: SlottedNetwork) -> Iterator[Knob]:
    for node, name in enumerate(network.names):
        for key, span in _OF_A_SLOTTED_NODE.items():
            yield Knob(f"{name}.{key}", ("network", "nodes", node, key), span)
    for at, source in enumerate(network.sources):
        period = Span(1, MAX_PERIOD, source.periodic)
        for key, span in (("count", _SOURCES), ("mean_on", period), ("mean_off", period)):
            yield Knob(f"source.{at + 1}.{key}", ("network", "sources", at, key), span)
