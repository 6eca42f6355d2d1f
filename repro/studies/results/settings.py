"""A digest of what a row is run with, so that a resumed run keeps only rows that are unchanged.

A study may read its numbers from files, which the digest of its code misses. They end up in its
problems and estimators: as attributes, in closures, or in globals that its own functions read.
"""

import dataclasses
import hashlib
import pickle
import sysconfig
import uuid
from collections.abc import Iterator, Mapping, Set
from functools import partial
from inspect import getmodule
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (str, bytes, int, float, complex, type(None), np.generic, PurePath, range)
_LIBRARIES = [
    Path(__file__).parents[2],
    *(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")),
]


def settings_digest(*settings: object) -> str:
    digest = hashlib.sha256()
    for part in _parts(settings, {}):
        digest.update(f"{part}\0".encode(errors="backslashreplace"))
    return digest.hexdigest()


def _parts(value: Any, seen: dict[int, Any]) -> Iterator[object]:
    """`seen` keeps each object alive, so that no other takes its id."""
    if isinstance(value, _PLAIN):
        yield repr(value)
        return
    if id(value) in seen:
        yield list(seen).index(id(value))
        return
    seen = seen if _is_own(value) else dict(seen)  # equal containers need not be the same one
    seen[id(value)] = value
    yield getattr(value, "__qualname__", type(value).__qualname__)
    for each in _contents(value):
        yield from _parts(each, seen)
    yield "end"


def _contents(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return [value.shape, str(value.dtype), hashlib.sha256(value.tobytes()).digest()]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, Set):
        return sorted(map(settings_digest, value))
    if isinstance(value, list | tuple):
        return [*value, type(value)]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property | staticmethod | classmethod):
        return [value.fget if isinstance(value, property) else value.__func__]
    if hasattr(value, "__wrapped__"):  # a function that is cached or compiled
        return [value.__wrapped__, *(_read_by(value) if isinstance(value, FunctionType) else ())]
    if isinstance(value, FunctionType):
        return _read_by(value)
    if isinstance(value, type | ModuleType):
        return _members(value) if _is_own(value) else []
    if _is_own(value):
        slots = [name for each in type(value).__mro__ for name in getattr(each, "__slots__", ())]
        return [
            type(value),
            getattr(value, "__dict__", {}),
            *(getattr(value, n, None) for n in slots),
        ]
    if dataclasses.is_dataclass(value):
        return [getattr(value, each.name) for each in dataclasses.fields(value) if each.init]
    return [_pickled(value)]


def _members(owner: type | ModuleType) -> list[Any]:
    members = vars(owner).items()
    named = [(n, v) for n, v in members if n == "__call__" or not n.startswith(("__", "_abc"))]
    return [*named, *getattr(owner, "__bases__", ())]


def _read_by(function: FunctionType) -> list[Any]:
    """The values that a function may read, apart from its arguments."""
    cells = [each.cell_contents for each in function.__closure__ or () if _is_filled(each)]
    names = dict.fromkeys(_names_in(function.__code__)) if _is_own(function) else {}
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    return [function.__defaults__, function.__kwdefaults__, cells, used]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield from _names_in(each)


def _is_filled(cell: Any) -> bool:
    return bool(cell != type(cell)())


def _is_own(value: Any) -> bool:
    """Whether it is of a study's own code. The libraries' versions are part of a run's name."""
    if isinstance(value, FunctionType):
        file = value.__code__.co_filename
    else:
        kind = value if isinstance(value, type | ModuleType) else type(value)
        if (module := getmodule(kind)) is None:  # a study need not be listed among the modules
            return True
        file = getattr(module, "__file__", None) or str(_LIBRARIES[1])
    return not any(Path(file).is_relative_to(each) for each in _LIBRARIES)


def _pickled(value: Any) -> bytes:
    """What cannot be looked into is taken to have changed."""
    try:
        return hashlib.sha256(pickle.dumps(value)).digest()
    except Exception:  # an object's own pickling can raise anything
        return uuid.uuid4().bytes
