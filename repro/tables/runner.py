"""Fill in tables: each distinct run once, several at a time, and the tables in their order."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Protocol

from repro.exact.solve import solve
from repro.running.estimate import Estimate
from repro.running.simulate import simulate
from repro.running.workers import Workers
from repro.tables import published
from repro.tables.columns import table_frame
from repro.tables.paper import Line, Paper, Row, Table
from repro.tables.verdicts import Cell, judge, rows_by_name

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Outcome:
    paper: Paper
    table: Table
    frame: "pd.DataFrame"
    cells: Sequence[Cell]
    lines: Sequence[Line] = ()


class Memory(Protocol):
    """Where finished runs are kept, so that an interrupted command can resume."""

    def recall(self, run: str) -> Estimate | None: ...

    def keep(self, run: str, estimate: Estimate) -> None: ...


def run_tables(
    selection: Sequence[tuple[Paper, Table]],
    workers: Workers,
    *,
    scale: float,
    seed: int,
    memory: Memory | None = None,
    progress: Callable[[float], None] = lambda done: None,
) -> Iterator[Outcome]:
    """A run's random numbers depend only on the seed and its name, not on what else is selected."""
    rows = {
        _run_name(paper, table, row): _scaled(row, scale)
        for paper, table in selection
        for row in table.rows
    }
    costs = {name: cost for paper, table in selection for name, cost in _costs(paper, table)}
    total, done = sum(costs.values()), dict.fromkeys(rows, 0.0)

    def tell(name: str, fraction: float) -> None:
        done[name] = fraction * costs[name]
        progress(sum(done.values()) / total)

    def run(name: str) -> Estimate:
        row, estimate = rows[name], memory.recall(name) if memory else None
        if estimate is None:
            estimate = simulate(
                *(row.problem, row.estimator, row.budget, workers),
                seed=seed,
                stream=name,
                progress=partial(tell, name),
            )
            if memory:
                memory.keep(name, estimate)
        exact_value(row)  # solved here, in parallel; the solver remembers it
        tell(name, 1)
        return estimate

    coordinators = ThreadPoolExecutor(workers.count, thread_name_prefix="row")
    try:
        futures = {name: coordinators.submit(run, name) for name in rows}
        for paper, table in selection:
            lines: list[Line] = []
            for row in table.rows:
                estimate = _result(futures[_run_name(paper, table, row)])
                row = _scaled(row, scale)
                estimate = row.view(estimate) if row.view else estimate
                lines.append(Line(row, estimate, exact_value(row), lines))
            frame = table_frame(table, lines, scale)
            yield Outcome(paper, table, frame, judge(paper.name, table, frame), lines)
    finally:
        coordinators.shutdown(wait=False, cancel_futures=True)


def exact_value(row: Row) -> float:
    return math.exp(solve(row.problem).log_value) if row.exact else math.nan


def _scaled(row: Row, scale: float) -> Row:
    return row if scale == 1 else row.rescale(row, scale)


def _run_name(paper: Paper, table: Table, row: Row) -> str:
    return f"{paper.name} {row.run or f'{table.number} {row.name}'}"


def _costs(paper: Paper, table: Table) -> Iterator[tuple[str, float]]:
    """The seconds that each run took in the baseline, for an even progress bar."""
    stored = published.baseline(paper.name, table)
    earlier = {} if stored is None else rows_by_name(table, stored)
    for row in table.rows:
        yield _run_name(paper, table, row), 0.05 + earlier.get(row.name, {}).get("seconds", 1)


def _result(future: Future[Estimate]) -> Estimate:
    while not wait([future], timeout=0.2).done:  # an endless wait misses Ctrl-C on Windows
        pass
    return future.result()
