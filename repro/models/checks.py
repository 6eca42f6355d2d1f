"""Limits on a model, and checks of single values. `place` names the node and the field."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

from repro.errors import InputError, unknown

MAX_NODES = 500
MAX_LEVEL = 1_000_000
"""Also the largest capacity and number of servers."""
MIN_RATE, MAX_RATE = 1e-30, 1e30

NodeName = str | int
"""A node's name, or its position counted from 0."""


def number(value: Any, place: str, least: float = 0.0, most: float = MAX_RATE) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{place} = {value!r} is not a number")
    if not least <= value <= most:  # type: ignore[operator]
        if value != value:
            raise InputError(f"{place} = nan is not a number")
        bound = f"at least {least:g}" if value < least else f"at most {most:g}"
        raise InputError(f"{place} = {value} must be {bound}")
    return float(value)


def whole(value: Any, place: str, least: int = 1, most: int = MAX_LEVEL) -> int:
    if not number(value, place, least, most).is_integer():
        raise InputError(f"{place} = {value} must be a whole number")
    return int(value)


def seed(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"seed = {value!r} must be a whole number, 0 or more")
    return int(value)


def scale(value: Any) -> float:
    return number(value, "scale", 1e-6, 1e6)


def bound(value: Any, place: str) -> int | None:
    """A capacity: None and infinity both mean that there is none."""
    return None if value is None or value == math.inf else whole(value, place)


def node_names(names: Iterable[object]) -> tuple[str, ...]:
    texts = tuple(map(str, names))
    if not 1 <= len(texts) <= MAX_NODES:
        raise InputError(f"a network has 1 to {MAX_NODES} nodes, and this one has {len(texts)}")
    for number, text in enumerate(texts, 1):
        if not text.strip():
            raise InputError(f"node {number}: name = {text!r} is empty")
    name, times = Counter(texts).most_common(1)[0]
    if times > 1:
        raise InputError(f"node {name!r}: name is used by {times} nodes")
    return texts


def position(node: NodeName, names: Sequence[str], place: str) -> int:
    if isinstance(node, str):
        if node not in names:
            raise InputError(f"{place}: {unknown('node', node, names)}")
        return names.index(node)
    return whole(node, f"{place}: a node's position", 0, len(names) - 1)
