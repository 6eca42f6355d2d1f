"""Every table, simulated at a reduced size, against the published one."""

import math
from functools import cache

import numpy as np
import pandas as pd
import pytest

from repro.running.workers import open_workers
from repro.tables import published
from repro.tables.runner import run_tables
from repro.tables.verdicts import Verdict, judge
from tests.support import PAPERS

SCALE = 0.05
TABLES = [(paper.name, table.number) for paper in PAPERS.values() for table in paper.tables]


@cache
def outcomes(paper):
    with open_workers() as workers:
        selection = [(PAPERS[paper], table) for table in PAPERS[paper].tables]
        return {
            each.table.number: each for each in run_tables(selection, workers, scale=SCALE, seed=1)
        }


def compare(paper, table, frame, dataframe_regression, folder):
    """The fixture gets a temporary copy of the expected values, so no flag can rewrite them.

    Nor can one make this pass: the verdicts are asserted apart from it.
    """
    cells = judge(paper, table, frame)
    differing = [cell for cell in cells if cell.verdict == Verdict.DIFFERS]
    assert not differing, f"a cell differs: {differing}"
    printed = published.printed_rows(paper, table)
    assert {(row, column) for row in printed for column in printed[row]} <= {
        (c.row, c.column) for c in cells
    }

    def expected(cell):
        erratum = published.listed("errata").get((paper, table.number, cell.row, cell.column), {})
        return (
            published.Printed.read(erratum.get("corrected", cell.published)).value
            if cell.published
            else cell.exact
        )

    held = [
        cell
        for cell in cells
        if math.isfinite(cell.tolerance) and cell.verdict != Verdict.UNEXPLAINED
    ]
    if held:
        names = [f"{cell.row} {cell.column}" for cell in held]
        pd.DataFrame({"cell": names, "value": map(expected, held)}).to_csv(
            folder / "expected.csv", float_format="%.17e"
        )
        # Room for a printed figure that may be cut off. The default atol would pass any 1e-30.
        cut = [
            published.Printed.read(c.published).unit / 4 * (c.column in table.truncated)
            if c.published
            else 0
            for c in held
        ]
        dataframe_regression.check(
            pd.DataFrame({"cell": names, "value": [float(cell.ours) for cell in held]}),
            fullpath=folder / "expected.csv",
            tolerances={
                "value": {"rtol": 0, "atol": np.add([cell.tolerance for cell in held], cut)}
            },
        )


@pytest.mark.parametrize(("paper", "number"), TABLES)
def test_table(paper, number, dataframe_regression, tmp_path):
    outcome = outcomes(paper)[number]
    assert len(outcome.frame) == sum(row.shown for row in outcome.table.rows)
    compare(paper, outcome.table, outcome.frame, dataframe_regression, tmp_path)


def changed(frame, column, factor):
    """In the row of BLR at level 100, whose mean is 1.18e-30."""
    return frame.assign(**{column: frame[column] * np.where(frame.index == 8, factor, 1)})


@pytest.mark.parametrize(
    "damage",
    [
        lambda frame: changed(frame, "mean", 1.05),
        lambda frame: changed(frame, "mean", 0.95),
        lambda frame: changed(frame, "re", 2),
        lambda frame: changed(frame, "cpu", 1.02),
        lambda frame: changed(frame, "vrr", 1.2),
        lambda frame: changed(frame, "mean", math.nan),
        lambda frame: changed(frame, "mean", math.inf),
        lambda frame: changed(frame, "mean_error", math.nan),
        lambda frame: frame.drop(index=8),
        lambda frame: frame.drop(columns="halfwidth"),
    ],
)
def test_the_comparison_can_fail(damage, dataframe_regression, tmp_path):
    outcome = outcomes("dhamodaran_shultes_2003")["1"]
    assert outcome.frame["mean"][8] < 2e-30
    with pytest.raises(AssertionError, match="differs"):
        compare(
            outcome.paper.name, outcome.table, damage(outcome.frame), dataframe_regression, tmp_path
        )


def test_a_table_has_the_same_digits_alone_as_with_the_rest():
    paper = PAPERS["kroese_nicola_2002"]
    with open_workers(1) as workers:
        (alone,) = run_tables([(paper, paper.table(3))], workers, scale=SCALE, seed=1)
    together = outcomes(paper.name)["3"]
    assert alone.frame.drop(columns="seconds").equals(together.frame.drop(columns="seconds"))
