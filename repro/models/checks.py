"""Limits on a model, and checks of single values. `place` names the node and the field."""

import inspect
import math
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any

from repro.errors import InputError, unknown

MAX_NODES = 500
MAX_LEVEL = 1_000_000
"""Also the largest capacity and number of servers."""
MAX_SOURCES = 10_000
MIN_RATE, MAX_RATE = 1e-30, 1e30

NodeName = str | int
"""A node's name, or its position counted from 0."""


def keep(frozen: object, **checked: Any) -> None:
    """Give a frozen dataclass that is being made its fields as they are after their checks."""
    for name, value in checked.items():
        object.__setattr__(frozen, name, value)


def number(value: Any, place: str, min: float = 0.0, max: float = MAX_RATE) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{place} = {value!r:.80} is not a number")
    if isinstance(value, int) and value.bit_length() > 1000:  # too long to print
        raise InputError(f"{place} has more than 300 digits, and must be from {min:g} to {max:g}")
    if not min <= value <= max:  # type: ignore[operator]
        if value != value:
            raise InputError(f"{place} = nan is not a number")
        bound = f"at least {min:g}" if value < min else f"at most {max:g}"
        raise InputError(f"{place} = {value} must be {bound}")
    return float(value)


def whole(value: Any, place: str, min: int = 1, max: int = MAX_LEVEL) -> int:
    if not number(value, place, min, max).is_integer():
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


def servers(value: Any, place: str) -> float:
    return math.inf if value == math.inf else whole(value, place)


def choice(value: Any, place: str, valid: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in valid:
        where, _, key = place.rpartition(": ")
        error = unknown(key, value, valid)
        raise InputError(f"{where}: {error}") if where else error
    return value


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


class ModelWarning(UserWarning):
    """A model is valid, and may not say what was meant."""


_warning = ContextVar("warning", default=True)


def doubt(text: str) -> None:
    """Warn, at the line outside this package that led here."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("repro.", "dataclasses")):
        level, frame = level + 1, frame.f_back
    if _warning.get():
        warnings.warn(text, ModelWarning, stacklevel=level)


@contextmanager
def already_warned() -> Iterator[None]:
    """Silence the warnings about a model that we derive from the user's."""
    token = _warning.set(False)
    try:
        yield
    finally:
        _warning.reset(token)
