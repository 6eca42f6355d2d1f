import gc
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from repro.cli.commands import dispatch
from repro.running import second_opinion
from repro.running.workers import open_workers

gc.set_threshold(100_000)  # the compiler makes millions of objects

pytest_plugins = ["pytester"]
pytest.register_assert_rewrite("tests.support")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=20,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def workers():
    with open_workers(2) as opened:
        yield opened


@pytest.fixture
def original_datadir():
    """Where pytest-regressions keeps, and may rewrite, its files: never the published tables."""
    return Path(__file__).parents[1] / "expected_tables" / "baseline" / "rendered"


@pytest.fixture
def too_large(monkeypatch):
    """As if every model were too large for the solver to give a second opinion."""
    monkeypatch.setattr(second_opinion, "solution_within", lambda problem, effort: None)


class Result(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def command(capsys, monkeypatch):
    """Runs `repro` in this process."""
    monkeypatch.setenv("COLUMNS", "120")

    def run(*arguments):
        return Result(dispatch([str(each) for each in arguments]), *capsys.readouterr())

    return run
