from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from repro.running.workers import open_workers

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
