"""A paper's table with rows for other estimators, as a DataFrame."""

import math
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from repro.errors import InputError, NotApplicable
from repro.estimators.protocol import Estimator
from repro.running.simulate import simulate
from repro.running.workers import Workers
from repro.tables import published
from repro.tables.columns import columns_of, table_frame
from repro.tables.paper import Line, Paper, Row, Table
from repro.tables.published import ILLEGIBLE, Printed
from repro.tables.runner import run_tables


def table_beside(
    paper: Paper,
    table: Table,
    estimators: Sequence[Estimator],
    scale: float,
    seed: int,
    workers: Workers,
) -> pd.DataFrame:
    """An added row has the budget of its example's first row, and only the standard columns."""
    (outcome,) = run_tables([(paper, table)], workers, scale=scale, seed=seed)
    examples: dict[str, Line] = {}
    for line in outcome.lines:
        if line.row.shown:
            examples.setdefault(str(line.row.keys), line)
    added = []
    for estimator in estimators:
        if any(estimator.name == row.method for row in table.rows):
            raise InputError(f"the table has a method {estimator.name!r}; give yours another name")
        refusals = []
        for line in examples.values():
            row = Row(line.row.keys, estimator.name, line.row.problem, estimator, line.row.budget)
            stream = f"{paper.name} {table.number} {row.name}"
            try:
                estimate = simulate(
                    row.problem, estimator, row.budget, workers, seed=seed, stream=stream
                )
            except NotApplicable as error:
                refusals.append(error)
            else:
                added.append(Line(row, estimate, line.exact, outcome.lines))
        if len(refusals) == len(examples):
            raise NotApplicable(f"method {estimator.name!r} does not apply: {refusals[0]}")

    frame = outcome.frame
    if added:
        frame = pd.concat([frame, table_frame(replace(table, columns=()), added, scale)])
    rows = [line.row for line in (*outcome.lines, *added) if line.row.shown]
    printed = published.printed_rows(paper.name, table)
    for column in columns_of(table):
        texts = [printed.get(row.name, {}).get(column.name, ILLEGIBLE) for row in rows]
        if any(text != ILLEGIBLE for text in texts):
            values = [math.nan if text == ILLEGIBLE else Printed.read(text).value for text in texts]
            frame[f"published_{column.name}"] = values
    frame[table.keys] = pd.DataFrame([row.keys for row in rows], index=frame.index)
    frame["order"] = [list(examples).index(str(row.keys)) for row in rows]
    return frame.sort_values("order", kind="stable").drop(columns="order").reset_index(drop=True)
