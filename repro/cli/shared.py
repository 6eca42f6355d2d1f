"""Options and a progress bar that several commands have."""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

from repro.api import SEED

_LOG_EVERY = 20  # seconds, where there is no terminal to redraw

seed_option = click.option(
    "--seed", type=int, default=SEED, show_default=True, help="The same seed gives the same digits."
)
jobs_option = click.option("--jobs", type=int, help="Threads.  [default: one a core]")
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."
)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to tell the fraction that is done. It shows on standard error."""
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn(label),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=Console(stderr=True),
        transient=True,
        speed_estimate_period=600,
        redirect_stdout=sys.stdout.isatty(),
        disable=not sys.stderr.isatty(),
    )
    task, started = bar.add_task(label, total=1), time.monotonic()
    logged = started

    def tell(done: float) -> None:
        nonlocal logged
        bar.update(task, completed=done)
        if bar.disable and done > 0 and (now := time.monotonic()) > logged + _LOG_EVERY:
            logged = now
            warn(
                f"{label}: {done:.0%} done, about {(now - started) * (1 - done) / done:.0f} s left"
            )

    with bar:
        yield tell


def terminal_width(most: int = 100) -> int:
    return min(max(shutil.get_terminal_size((most, 24)).columns, 60), most)


def warn(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
