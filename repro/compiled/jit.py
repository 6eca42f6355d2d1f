"""`@kernel` and `@inline`: numba's `njit`, put off until the first call.

Importing an estimator therefore imports no numba, and `repro list` starts at once. A kernel is
given its working arrays, since it cannot allocate, and has no `:=`, which numba fails to type.
"""

import hashlib
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from functools import update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_lock = threading.RLock()


class _Clock(threading.local):
    compiling = 0.0


_clock = _Clock()


def kernel(function: Function) -> Function:
    """Compile `function` when it is first called, cache it on disk, and run it without the GIL."""
    return cast(Function, _Lazy(function, inline=False))


def inline(function: Function) -> Function:
    """Mark a helper that kernels call. Its code is merged into theirs."""
    return cast(Function, _Lazy(function, inline=True))


def working_seconds() -> float:
    """This thread's processor time, less what it spent on compiling."""
    return time.thread_time() - _clock.compiling


class _Lazy:
    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        update_wrapper(self, function)
        self.function = function
        self._inline = inline
        self._dispatcher: Any = None
        self._compiled = False

    def __call__(self, *arguments: Any) -> Any:
        if not self._compiled:
            started = time.thread_time()
            dispatcher = self._dispatch()
            dispatcher.compile(tuple(map(dispatcher.typeof_pyval, arguments)))
            self._compiled = True
            _clock.compiling += time.thread_time() - started
        return self._dispatcher(*arguments)

    def __reduce__(self) -> str:
        return self.function.__qualname__  # a cluster's worker imports it by name

    @property
    def _numba_type_(self) -> Any:
        """How numba sees this object when another kernel calls it."""
        return self._dispatch()._numba_type_

    def _dispatch(self) -> Any:
        import numba

        import repro.compiled.lowering  # noqa: F401  (teaches numba the lanes)

        with _lock:
            if self._dispatcher is None:
                dispatcher = numba.njit(
                    nogil=True,
                    error_model="numpy",
                    forceinline=self._inline,
                    no_cpython_wrapper=self._inline,
                    no_cfunc_wrapper=True,
                    _nrt=False,  # no reference counts in the loops, so kernels cannot allocate
                )(self.function)
                if not self._inline:
                    self._cache(dispatcher, numba.config)
                self._dispatcher = dispatcher
        return self._dispatcher

    def _cache(self, dispatcher: Any, config: Any) -> None:
        """Cache under a digest of all the source involved: numba watches only the kernel's file."""
        digest = hashlib.sha256(str(config.BOUNDSCHECK).encode())
        for path in sorted({*self._sources(), *Path(__file__).parent.glob("*.py")}):
            digest.update(path.read_bytes())
        users_folder = config.CACHE_DIR
        for root in _cache_roots(users_folder):
            folder = root / digest.hexdigest()[:16]
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            config.CACHE_DIR = str(folder)
            try:
                dispatcher.enable_caching()
            finally:
                config.CACHE_DIR = users_folder
            return

    def _sources(self) -> Iterator[Path]:
        yield Path(self.function.__code__.co_filename)
        for name in self.function.__code__.co_names:
            helper = self.function.__globals__.get(name)
            if isinstance(helper, _Lazy) and helper is not self:
                yield from helper._sources()


def _cache_roots(users_folder: str) -> Iterator[Path]:
    """Where compiled code may be kept, best first. With none writable, every run compiles."""
    if users_folder:
        yield Path(users_folder)
    yield Path(__file__).parent / "__pycache__"
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    yield Path(home) / "rare-event-repro"
