"""The executor of the chunks: this machine's threads, or a Dask cluster."""

import asyncio
import logging
import math
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from repro.compiled.jit import running_clock
from repro.errors import InputError
from repro.models import checks
from repro.running.shipping import Shipping

CONNECT_SECONDS = 5
MAX_JOBS = 1024


@dataclass(frozen=True)
class Workers:
    executor: Executor
    count: int
    connected: Callable[[], bool] = lambda: True
    closing: threading.Event = field(default_factory=threading.Event)
    """Set when the run is over or interrupted, to stop every simulation that uses these workers."""
    deadline: float = math.inf
    """A time on `running_clock`, by which solving, pilot runs and simulating must all end."""
    seconds: float = math.inf
    """The limit that set the deadline."""
    is_remote: bool = False

    def with_modules(self, sources: Mapping[str, bytes]) -> "Workers":
        """The same workers, able to import a study's modules, which are given by relative path."""
        return replace(self, executor=Shipping(self.executor, sources)) if self.is_remote else self

    def limited(self, seconds: float) -> "Workers":
        """The same workers, for at most so long from now."""
        deadline = running_clock() + seconds
        return (
            replace(self, deadline=deadline, seconds=seconds) if deadline < self.deadline else self
        )

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - running_clock(), 0)


@contextmanager
def open_workers(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """`jobs` threads, one a core by default, or the workers of the Dask scheduler at an address."""
    if jobs is not None:
        jobs = checks.whole(jobs, "jobs", 1, MAX_JOBS)
    with _cluster(scheduler) if scheduler else _threads(jobs or cores()) as workers:
        try:
            yield workers
        finally:
            workers.closing.set()


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def _threads(count: int) -> Iterator[Workers]:
    executor = ThreadPoolExecutor(count, thread_name_prefix="chunk")
    try:
        yield Workers(executor, count)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
        from distributed.comm import CommClosedError
    except ImportError:
        raise InputError(
            "a scheduler needs Dask: install this package with its extra 'cluster'"
        ) from None
    for name in ("distributed", "distributed.client"):  # we report their failures ourselves
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        with ThreadPoolExecutor(1) as thread:  # a notebook's own thread already has an event loop
            thread.submit(asyncio.run, _greet(address)).result()
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        cause = str(error) or f"no reply within {CONNECT_SECONDS} seconds"
        raise InputError(f"no Dask scheduler answers at {address}: {cause}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=2 * CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no workers") from None
        executor, threads = client.get_executor(pure=False), sum(client.nthreads().values())
        try:
            yield Workers(executor, threads, lambda: client.status == "running", is_remote=True)
        except Exception as error:  # Dask has many ways to say that its scheduler is gone
            if client.status == "running" and not isinstance(error, CommClosedError):
                raise
            raise InputError(
                f"the connection to the Dask scheduler at {address} was lost"
            ) from None


async def _greet(address: str) -> None:
    """Dask's client waits for ever at a port that accepts a connection and then says nothing."""
    from distributed import Security
    from distributed.comm import connect

    options = Security().get_connection_args("client")
    connection = await asyncio.wait_for(connect(address, **options), CONNECT_SECONDS)
    await connection.close()
