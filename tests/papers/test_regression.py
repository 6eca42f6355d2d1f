"""Every table: no cell differs, and on the baseline's seed every column keeps its digits."""

import json
import math
import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest

from repro.running.workers import open_workers
from repro.studies.declaration.loader import select
from repro.studies.results.runner import run_tables
from tests.support import ROOT, TABLES

SCALE = 0.05
DIGITS = ROOT / "expected_tables" / "digits"

every_table = pytest.mark.parametrize("expected", TABLES, ids=[each.stem for each in TABLES])


@cache
def frames(paper):
    """A paper's tables are run together, as some share their runs."""
    with open_workers() as workers:
        outcomes = run_tables(select([paper]), workers, scale=SCALE, seed=1)
        return {each.expected.table.number: each.frame for each in outcomes}


def check_digits(table_regression, expected, frame, size):
    path = DIGITS / size / f"{expected.stem}.csv"
    table_regression.check(
        expected.paper, expected.table.number, frame=frame, digits=True, fullpath=path
    )


@every_table
def test_table(expected, table_regression):
    check_digits(
        table_regression, expected, frames(expected.paper.name)[expected.table.number], "small"
    )


@pytest.mark.full_run
@every_table
def test_table_at_full_size(expected, table_regression):
    manifest = json.loads((ROOT / "results/manifest.json").read_text("utf-8"))
    settings = manifest["tables"][expected.stem]
    assert (settings["seed"], settings["scale"]) == (1, 1), "run `make reproduce` first"
    texts = dict.fromkeys(expected.table.keys, str)
    frame = pd.read_csv(ROOT / f"results/{expected.stem}.csv", dtype=texts)
    check_digits(table_regression, expected, frame, "full")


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
def test_a_wrong_table_fails_even_while_the_files_are_renewed(
    damage, table_regression, tmp_path, monkeypatch, pytestconfig
):
    monkeypatch.setattr(pytestconfig.option, "regen_all", True)
    frame = frames("dhamodaran_shultes_2003")["1"]
    assert frame["mean"][8] < 2e-30
    with pytest.raises(AssertionError, match="differs, whatever is stored"):
        table_regression.check(
            "dhamodaran_shultes_2003", 1, frame=damage(frame), fullpath=tmp_path / "new.csv"
        )
    assert not (tmp_path / "new.csv").exists()


def test_weights_that_are_one_percent_too_large_lose_the_digits(
    table_regression, tmp_path, monkeypatch, pytestconfig
):
    """No verdict can see that in RESTART's rows, whose halfwidth is 10%."""
    for flag in ("force_regen", "regen_all"):
        monkeypatch.setattr(pytestconfig.option, flag, False)
    frame = frames("villen_altamirano_2010")["3"]
    frame = frame.assign(mean=frame["mean"] * 1.01, halfwidth=frame["halfwidth"] * 1.01)
    stored = shutil.copy(DIGITS / "small/villen_altamirano_2010/table_3.csv", tmp_path)
    with pytest.raises(AssertionError, match="line 2, mean: stored"):
        table_regression.check(
            "villen_altamirano_2010", 3, frame=frame, digits=True, fullpath=stored
        )


def test_a_table_has_the_same_digits_alone_as_with_the_rest():
    with open_workers(1) as workers:
        (alone,) = run_tables(select(["kroese_nicola_2002:3"]), workers, scale=SCALE, seed=1)
    together = frames("kroese_nicola_2002")["3"]
    assert alone.frame.drop(columns="seconds").equals(together.drop(columns="seconds"))
