"""Send a study's code to the workers of a cluster, which do not have its files.

Its functions and classes are pickled by value. The source of its neighbouring modules goes along,
for any import that runs on the worker. The scheduler sees only bytes.
"""

import io
import pickle
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

_CACHED_FUNCTION = type(cache(print))

_lock = threading.Lock()
_installed: list[tuple[Mapping[str, bytes], tempfile.TemporaryDirectory[str]]] = []


class Shipping(Executor):
    def __init__(self, executor: Executor, sources: Mapping[str, bytes]) -> None:
        self.executor, self.sources = executor, sources

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        call = _pickled((function, arguments))
        return self.executor.submit(_call_on_worker, pickle.dumps(self.sources), call)


def _pickled(value: object) -> bytes:
    import cloudpickle  # it comes with Dask

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, part: Any) -> Any:
            # `functools.cache` pickles a function by its name, which a study's function lacks.
            if isinstance(part, _CACHED_FUNCTION) and not _is_importable(part):
                return _with_cache, (part.__wrapped__, part.cache_parameters())
            return super().reducer_override(part)

    file = io.BytesIO()
    Pickler(file).dump(value)
    return file.getvalue()


def _is_importable(function: Any) -> bool:
    module = sys.modules.get(function.__module__) if function.__module__ != "__main__" else None
    return getattr(module, function.__qualname__, None) is function


def _with_cache(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _call_on_worker(sources: bytes, call: bytes) -> Any:
    with _lock:
        _install(pickle.loads(sources))
    function, arguments = pickle.loads(call)
    return function(*arguments)


def _install(sources: Mapping[str, bytes]) -> None:
    """Make these modules importable, in place of those that an earlier run sent."""
    if not sources or (_installed and _installed[0][0] == sources):
        return
    if _installed:
        earlier, folder = _installed.pop()
        sys.path.remove(folder.name)
        names = {path.replace("/", ".").partition(".")[0] for path in earlier}
        for name in [name for name in sys.modules if name.partition(".")[0] in names]:
            del sys.modules[name]
        folder.cleanup()
    folder = tempfile.TemporaryDirectory(prefix="repro-study-")
    for path, code in sources.items():
        (file := Path(folder.name, path)).parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(code)
    sys.path.insert(0, folder.name)
    _installed.append((sources, folder))
