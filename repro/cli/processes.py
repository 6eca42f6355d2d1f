"""Run the built-in papers side by side, each in a process of its own.

A short run spends its time in Python: on compiling, pilot runs, verdicts and plots. Threads would
only take turns at those. A long run spends it in compiled code, where threads share the work evenly
and need one copy of the libraries in memory.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import groupby
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from repro.cli.shared import Progress, repeating
from repro.compiled.jit import is_compiling
from repro.errors import InputError
from repro.paper.expected import Expected, is_built_in
from repro.paper.loader import select
from repro.report.outputs import Output, outputs
from repro.results.folder import Folder
from repro.results.runner import run_tables
from repro.running.workers import Workers, open_workers

_SHORT = 0.1  # the largest scale of a short run
_POLLING = 0.2  # seconds

_board: Any = None
"""In a worker, the shared array with two entries for each paper: its progress, and whether its
process is compiling."""


def are_worthwhile(tables: Sequence[Expected], workers: Workers, scale: float) -> bool:
    """A study stays in this process, since loading it again would run its file again."""
    papers = {each.paper.name for each in tables}
    is_local = workers.count > 1 and not workers.is_remote
    is_ours = all(is_built_in(each.paper) for each in tables)
    return scale <= _SHORT and len(papers) > 1 and is_local and is_ours


def side_by_side(
    tables: Sequence[Expected],
    cores: int,
    folder: Folder,
    progress: Progress,
    *,
    scale: float,
    seed: int,
    width: int,
) -> Generator[Output, None, None]:
    """The outputs are in the order of the tables, whichever paper is done first."""
    papers = [list(group) for _, group in groupby(tables, lambda each: each.paper.name)]
    sizes = [sum(len(each.table.rows) for each in paper) for paper in papers]
    context, count = multiprocessing.get_context("spawn"), min(cores, len(papers))
    board, (lifeline, our_end) = context.RawArray("d", 2 * len(papers)), context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _start, (board, lifeline))
    # Our end closes first, which ends the workers at once if the run is cut short.
    with pool, our_end:
        futures = {
            number: pool.submit(
                _run_paper,
                number,
                [f"{each.paper.name}:{each.table.number}" for each in papers[number]],
                folder,
                cores // count,
                scale,
                seed,
                width,
            )
            for number in sorted(range(len(papers)), key=sizes.__getitem__, reverse=True)
        }
        for _, future in sorted(futures.items()):
            while not wait([future], timeout=_POLLING).done:
                done = sum(share * size for share, size in zip(board[::2], sizes, strict=True))
                progress(done / sum(sizes), is_compiling_elsewhere=any(board[1::2]))
            try:
                parts, checkpoints = future.result()
            except BrokenProcessPool:
                raise InputError(
                    "a worker process was killed, perhaps for lack of memory; finished rows are "
                    "kept, and the same command resumes. With --jobs 1 it needs no such process"
                ) from None
            folder.checkpoints |= checkpoints
            yield from parts


def _start(board: Any, lifeline: Connection) -> None:
    """A worker leaves Ctrl-C to its parent, and ends when the parent closes the line or dies."""
    global _board
    _board = board
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        lifeline.poll(None)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _run_paper(
    number: int,
    selection: Sequence[str],
    folder: Folder,
    jobs: int,
    scale: float,
    seed: int,
    width: int,
) -> tuple[list[Output], set[Path]]:
    def tell(done: float) -> None:
        _board[2 * number] = done

    def watch() -> None:
        _board[2 * number + 1] = is_compiling()

    with open_workers(jobs) as workers, repeating(watch):
        results = run_tables(
            select(selection), workers, scale=scale, seed=seed, checkpoints=folder, progress=tell
        )
        parts = list(outputs(results, width))
    _board[2 * number + 1] = False
    return parts, folder.checkpoints
