"""Values given one a node: lists and arrays by their order, and anything with labels by those."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from repro.errors import InputError, unknown
from repro.grammar import many
from repro.models import checks

REQUIRED = object()


class Numbered(tuple[str, ...]):
    """The names "1", "2", ... of nodes that were given none."""


class FromLabels(tuple[str, ...]):
    """Names taken from labels. The nodes still answer to "1", "2", ..."""


class Labelled(dict[Any, Any]):
    """A Series, or a DataFrame's rows. Unlike a dict, it may leave out no node."""


class RowNumbers(Labelled):
    """Values with the index that pandas gives by default, which names nothing."""


def in_order(values: Iterable[Any], field: str) -> tuple[Any, ...]:
    if isinstance(values, set | frozenset):
        raise InputError(f"{field} is a set, which has no order; give a list")
    return tuple(values)


def as_builtin(values: Any, field: str) -> Any:
    """Convert to a list, a dict or one value, with the digits that it shows."""
    if hasattr(values, "toarray"):
        values = values.toarray()
    if hasattr(values, "coords"):
        values = values.to_pandas()
    if isinstance(values, Labelled | str | bytes) or not isinstance(values, Iterable):
        return values
    if isinstance(values, Mapping):
        return {key: as_builtin(each, field) for key, each in values.items()}
    if not hasattr(values, "__array__"):
        return [as_builtin(each, field) for each in in_order(values, field)]
    array = np.asarray(values)
    listed = (array.astype(str).astype(float) if array.dtype == np.float32 else array).tolist()
    if hasattr(values, "columns"):
        listed = [_labelled(values.columns, row, field) for row in listed]
    index = getattr(values, "index", None)
    return listed if index is None or callable(index) else _labelled(index, listed, field)


def _labelled(labels: Any, values: list[Any], field: str) -> Any:
    for label, times in Counter(map(str, labels)).items():
        if times > 1 and _are_numbers(labels):  # as after pandas.concat
            return values
        if times > 1:
            raise InputError(f"{field}: the label {label!r} is used {times} times")
    by_default = hasattr(labels, "step") and list(labels) == list(range(len(values)))
    return (RowNumbers if by_default else Labelled)(zip(labels, values, strict=True))


def _are_numbers(labels: Iterable[object]) -> bool:
    return all(isinstance(label, Integral) for label in labels)


def position(node: checks.NodeName, names: Sequence[str], place: str) -> int:
    """Text is a name, and a whole number a position counted from 0."""
    if isinstance(node, str):
        if node in names:
            return names.index(node)
        if isinstance(names, FromLabels) and node in (numbers := _numbered(len(names))):
            return numbers.index(node)
        raise InputError(f"{place}: {unknown('node', node, names)}")
    by_name = f'write "{node}" for the node of that name'
    if isinstance(node, Integral) and str(node) in names and node not in range(len(names)):
        raise InputError(f"{place}: positions run from 0 to {len(names) - 1}; {by_name}")
    at = checks.whole(node, f"{place}: a node's position", 0, len(names) - 1)
    if str(node) in names and names[at] != str(node) and not isinstance(names, Numbered):
        checks.doubt(
            f"{place}: {node} is taken as a position counted from 0, so as node {names[at]!r}; "
            f'write "{names[at]}" for that, or {by_name}'
        )
    return at


class Alignment:
    """The nodes' names and order, from `names` or else from the arguments' labels."""

    def __init__(self, names: Any, arguments: Mapping[str, Any], size: int) -> None:
        """`arguments` are `as_builtin`, and the first with labels gives the order."""
        given = names if isinstance(names, Numbered | FromLabels) else as_builtin(names, "names")
        axes = [axis for each in arguments.values() for axis in _axes(each) if len(axis) == size]
        self.names = _names(given, axes, size)
        self._index = list(given) if isinstance(given, Labelled) else []
        numbered = [
            list(axis) for axis in axes if isinstance(axis, Labelled) and self._is_numbered(axis)
        ]
        if numbered and not self._index:
            self._index = _order_of_rows(numbered)

    def listed(self, field: str, values: Any, default: Any = REQUIRED) -> list[Any]:
        """One value a node. A single value is for all, and a dict leaves the rest at `default`."""
        size = len(self.names)
        if isinstance(values, Labelled):
            return self._by_label(field, values)
        if isinstance(values, dict):
            found = {position(key, self.names, field): each for key, each in values.items()}
            if len(found) < len(values):
                raise InputError(f"{field}: a node is given both by name and by position")
            if default is REQUIRED and (lacking := set(range(size)) - found.keys()):
                raise InputError(f"{field}: no value is given for {self.names[min(lacking)]!r}")
            return [found.get(node, default) for node in range(size)]
        listed = values if isinstance(values, list) else [values] * size
        if len(listed) != size:
            raise InputError(f"{field} has {many(len(listed), 'value')} for {many(size, 'node')}")
        return listed

    def _is_numbered(self, axis: Labelled) -> bool:
        named = set(map(str, axis)) == set(self.names)
        return isinstance(axis, RowNumbers) or (_are_numbers(axis) and not named)

    def _by_label(self, field: str, values: Labelled) -> list[Any]:
        by_name = {str(label): each for label, each in values.items()}
        if by_name.keys() == set(self.names) and not isinstance(values, RowNumbers):
            return [by_name[name] for name in self.names]
        if values.keys() == set(self._index):
            return [values[label] for label in self._index]
        if _are_numbers(values) and len(values) != len(self.names):
            raise InputError(
                f"{field} has {many(len(values), 'value')} for {many(len(self.names), 'node')}"
            )
        for label in by_name:
            if label not in self.names:
                raise InputError(f"{field}: {unknown('label', label, self.names)}")
        lacking = next(name for name in self.names if name not in by_name)
        raise InputError(f"{field}: no value has the label {lacking!r}")


def one_a_node(field: str, values: Any, names: Sequence[str], default: Any = REQUIRED) -> list[Any]:
    """Give each node its value of an argument that is given apart from its network."""
    values = as_builtin(values, field)
    if isinstance(values, Labelled) and default is not REQUIRED and not _are_numbers(values):
        values = dict(values)
    return Alignment(names, {field: values}, len(names)).listed(field, values, default)


def _axes(values: Any, depth: int = 2) -> Iterator[Any]:
    """An argument, and the rows of a matrix."""
    if isinstance(values, list | dict) and depth:
        yield values
        for row in values.values() if isinstance(values, dict) else values:
            yield from _axes(row, depth - 1)


def _numbered(size: int) -> Numbered:
    return Numbered(checks.node_names(range(1, size + 1)))


def _names(given: Any, axes: Sequence[Any], size: int) -> tuple[str, ...]:
    if isinstance(given, Numbered | FromLabels):
        return given
    if isinstance(given, Labelled):
        return checks.node_names(given.values())
    if given is not None:
        return checks.node_names(given)
    orders = [tuple(map(str, axis)) for axis in axes if _could_name(axis)]
    if not orders or set(orders[0]) == set(_numbered(size)):
        return _numbered(size)
    reordered = any(each != orders[0] and set(each) == set(orders[0]) for each in orders)
    if reordered and any(isinstance(axis, list | RowNumbers) for axis in axes):
        raise InputError(
            "the arguments with labels list the nodes in different orders, so that of the "
            "others is not known; give names"
        )
    return FromLabels(checks.node_names(orders[0]))


def _could_name(axis: Any) -> bool:
    if isinstance(axis, Labelled):
        return not (_are_numbers(axis) and 0 in axis)
    return isinstance(axis, dict) and all(isinstance(key, str) for key in axis)


def _order_of_rows(orders: Sequence[list[Any]]) -> list[Any]:
    """Row numbers align arguments that disagree. Where all agree, their order is the nodes'."""
    rising = sorted(orders[0])
    if any(each != orders[0] for each in orders):
        return rising
    if orders[0] != rising:
        checks.doubt(
            f"the labels {orders[0]} name no nodes, so the values are taken as they are listed; "
            "use sort_index() for the labels' order, or to_numpy() for this one"
        )
    return orders[0]
