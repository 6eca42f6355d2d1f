"""The shape of a model file. The ranges of its values are checked by the models themselves."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from repro.errors import InputError, unknown
from repro.models import checks
from repro.models.measures import (
    Abandonment,
    Loss,
    Measure,
    Overflow,
    OverflowWithin,
    Tail,
    TimeToOverflow,
    Wait,
)
from repro.models.network import FIELDS, Network
from repro.models.problem import Problem
from repro.models.slotted import SlottedNetwork, SlottedNode, Source


def _number(value: Any) -> Any:
    """A number, or text such as "1e3" or "4/3"."""
    if isinstance(value, str):
        if re.search(r"\d,\d", value):
            raise ValueError("has a decimal comma; write it with a point")
        above, slash, below = value.replace("\u2212", "-").partition("/")
        try:
            return float(above) / float(below) if slash else float(above)
        except (ValueError, ZeroDivisionError):
            raise ValueError("is not a number") from None
    if isinstance(value, dict):
        raise ValueError("is not a number; a name with a dot needs quotes around it")
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("is not a number")
    return value


Number = Annotated[Any, BeforeValidator(_number)]
Names = Annotated[list[str], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]
Tables = Annotated[
    list[dict[str, Any]], BeforeValidator(lambda v: [v] if isinstance(v, dict) else v)
]


class _Table(BaseModel):
    model_config: ClassVar[ConfigDict] = ConfigDict(extra="forbid", coerce_numbers_to_str=True)


class _File(_Table):
    node: Tables
    source: Tables | None = None
    measure: dict[str, Any]


class _Node(_Table):
    name: str
    arrival_rate: Number = 0
    service_rate: Number
    servers: Number = 1
    capacity: Number = None
    routes: dict[str, Number] = {}
    service_scv: Number = 1
    arrival_scv: Number = 1
    bursts: Tables = []
    failure_rate: Number = 0
    repair_rate: Number = 0
    abandon_rate: Number = 0
    when_full: str = "lose"
    customers: Number = 0


class _Bursts(_Table):
    count: Number = 1
    rate: Number
    mean_on: Number
    mean_off: Number


class _SlottedNode(_Table):
    name: str
    cells_per_slot: Number
    capacity: Number
    buffers: Number = 1
    discipline: str = "priority"


class _Source(_Table):
    count: Number = 1
    mean_on: Number
    mean_off: Number
    path: Names = []
    paths: list[Names] = []
    choose: str | None = None
    buffer: Number = 1
    periodic: bool = False


class _Loss(_Table):
    kind: str
    nodes: Names | None = None


class _AtLevel(_Loss):
    level: Number


class _FromStart(_AtLevel):
    start: dict[str, Number] | None = None


class _Overflow(_FromStart):
    until: str = "nodes"


class _Within(_FromStart):
    time: Number


class _Wait(_Loss):
    time: Number


_MEASURES: dict[type[Measure], type[_Loss]] = {
    Overflow: _Overflow,
    TimeToOverflow: _FromStart,
    Tail: _AtLevel,
    Loss: _Loss,
    OverflowWithin: _Within,
    Wait: _Wait,
    Abandonment: _Loss,
}
_KINDS = {each.kind: each for each in _MEASURES}


Table = TypeVar("Table", bound=_Table)


def build_problem(document: Mapping[str, Any]) -> Problem:
    file = _read(_File, document, "")
    if file.source is None and any("cells_per_slot" in node for node in file.node):
        raise InputError("a network whose nodes have cells_per_slot needs [[source]] tables")
    network = _network(file.node) if file.source is None else _slotted(file.node, file.source)
    problem = Problem(network, _measure(file.measure))
    _doubt_numbers(file.measure.get("nodes"), network.names)
    return problem


def _doubt_numbers(nodes: Any, names: Sequence[str]) -> None:
    """In a file a number is a name, and in Python a position."""
    for node in nodes if isinstance(nodes, list) else [nodes]:
        if isinstance(node, int) and node in range(len(names)) and names[node] != str(node):
            checks.doubt(
                f'measure: nodes: {node} is taken as the node named "{node}"; write "{node}" for '
                f'that, or "{names[node]}" for the node at position {node}, counted from 0'
            )


def _network(tables: list[dict[str, Any]]) -> Network:
    nodes = [_read(_Node, table, _place(table, number)) for number, table in enumerate(tables, 1)]
    names = checks.node_names(node.name for node in nodes)
    for node in nodes:
        node.bursts = [
            dict(_read(_Bursts, table, f"node {node.name!r}: bursts {number}: "))
            for number, table in enumerate(node.bursts, 1)
        ]
    keys = _Node.model_fields.keys() - {"name"}
    columns = {FIELDS.get(key, key): [getattr(node, key) for node in nodes] for key in keys}
    return Network(**columns, names=names)


def _slotted(nodes: list[dict[str, Any]], tables: list[dict[str, Any]]) -> SlottedNetwork:
    read = [_read(_SlottedNode, table, _place(table, n)) for n, table in enumerate(nodes, 1)]
    sources = []
    for number, table in enumerate(tables, 1):
        try:
            if table.get("path") is None and not table.get("paths"):
                _read(_Source, table, "")  # a misspelt key is the better thing to say
                raise InputError("path is missing")
            sources.append(Source(**dict(_read(_Source, table, ""))))
        except InputError as error:
            raise InputError(f"source {number}: {error}") from None
    return SlottedNetwork([SlottedNode(**dict(node)) for node in read], sources)


def _measure(table: dict[str, Any]) -> Measure:
    if "kind" not in table:
        _read(_Overflow, table, "measure: ")
    kind = _KINDS.get(str(table.get("kind")))
    if kind is None:
        raise InputError(f"measure: {unknown('kind', table.get('kind'), _KINDS)}")
    fields = dict(_read(_MEASURES[kind], table, f"measure of kind {kind.kind!r}: "))
    del fields["kind"]
    measure: Measure = kind(**fields)
    return measure


def _place(table: Mapping[str, Any], number: int) -> str:
    return f"node {table['name']!r}: " if table.get("name") else f"node {number}: "


def _read(shape: type[Table], table: Mapping[str, Any], place: str) -> Table:
    try:
        return shape.model_validate(
            {key: value for key, value in table.items() if value is not None}
        )
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and is the better thing to say.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    field = ".".join(str(part) for part in first["loc"] if isinstance(part, str))
    if first["type"] == "extra_forbidden":
        raise InputError(f"{place}{unknown('key', field, shape.model_fields)}")
    if first["type"] == "missing":
        raise InputError(f"{place}{field} is missing")
    cause = first["msg"].removeprefix("Value error, ").replace("Input should", "should")
    cause = cause.replace("a valid dictionary", "a table, as in { name = 1 }")
    raise InputError(f"{place}{field} = {first['input']!r:.80} {cause}")
