"""A flag that ends kernels early. Compiled code does not see Ctrl-C, and a cycle can be long.

A kernel takes `stop_flag()` as an argument and returns, with anything, once `stopped(flag)`.
Whoever set the flag throws that result away.
"""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from repro.arrays import Ints


def new_flag() -> Ints:
    """A flag that is down. `flag[0] = 1` raises it, from any thread."""
    return np.zeros(1, np.int64)


_current: ContextVar[Ints] = ContextVar("stop_flag")


def stop_flag() -> Ints:
    """The flag that the work on this thread obeys."""
    return _current.get(new_flag())


@contextmanager
def obeying(flag: Ints) -> Iterator[None]:
    token = _current.set(flag)
    try:
        yield
    finally:
        _current.reset(token)


def stopped(flag: Ints) -> bool:
    return bool(flag[0])


def check_stop() -> None:
    """Raise between kernels, so that nothing is made of a result that was cut short."""
    if stopped(stop_flag()):
        raise CancelledError
