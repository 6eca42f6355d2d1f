"""A resumed run keeps a row only if all that it was run with is unchanged."""

import pytest

from repro.studies.results import runner
from repro.studies.results.folder import Folder

STUDY = """\
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from repro import *
from repro.paper import Budget, Paper, Row, Table

UP = float(Path("rate.txt").read_text())
moves = [Transition(1, {"x": "x + 1"}, name="a"), Transition(2, {"x": "x - 1"}, when="x > 0")]
queue, count = MarkovChain({"x": 0}, moves), "x"

def tilted(up, problem, rng):
    return ImportanceSampling({"a": up}).prepare(problem, rng)

class Plain:
    name = "plain"
    def __init__(self, up):
        self.up = up
    def prepare(self, problem, rng):
        return tilted(float(np.max(self.up() if callable(self.up) else self.up)), problem, rng)

@dataclass
class Global:
    name = "global"
    def prepare(self, problem, rng):
        return tilted(UP, problem, rng)

def closure(up):
    return lambda: up

CHOICE
row = Row({}, "IS", Problem(queue, Overflow(8, count=count)), estimator, Budget(samples=2000))
PAPER = Paper("study", "We", "One queue", [Table("1", "Overflow", [row])])
"""


@pytest.mark.parametrize(
    "choice",
    [
        "estimator = ImportanceSampling({'a': UP})",
        "estimator = Plain(UP)",
        "estimator = Plain(np.r_[np.ones(2000), UP, np.ones(2000)])",
        "estimator = Plain(closure(UP))",
        "estimator = Global()",
        "estimator, count = Plain(4), f'x + {UP} * 0'",
    ],
)
def test_a_setting_that_was_read_from_a_file(choice, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.py").write_text(STUDY.replace("CHOICE", choice))
    monkeypatch.setattr(Folder, "finish", lambda self, samples: None)  # as if it were interrupted
    runs, simulate = [], runner.simulate
    monkeypatch.setattr(runner, "simulate", lambda *a, **k: runs.append(1) or simulate(*a, **k))
    for rate, expected in (("4", 1), ("4", 1), ("3.5", 2)):
        (tmp_path / "rate.txt").write_text(rate)
        assert command("run", "study.py").status == 0
        assert len(runs) == expected
