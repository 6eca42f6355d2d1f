"""The pytest fixtures `estimate_regression` and `table_regression`.

pytest imports this module in every run, so each fixture imports its own code when it is used.
"""

from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from repro.testing.estimates import EstimateRegression
    from repro.testing.storing import StoredFiles
    from repro.testing.tables import TableRegression

_FILES = pytest.StashKey["StoredFiles"]()


@pytest.fixture
def estimate_regression(request: pytest.FixtureRequest) -> "EstimateRegression":
    """Checks estimates against stored ones, within the errors of both."""
    files = _files(request)
    from repro.testing.estimates import EstimateRegression

    return EstimateRegression(files)


@pytest.fixture
def table_regression(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> "TableRegression":
    """Checks a table against its paper, and against a stored one."""
    files = _files(request)
    from repro.testing.tables import TableRegression

    return TableRegression(files, tmp_path_factory.mktemp("table"))


def _files(request: pytest.FixtureRequest) -> "StoredFiles":
    try:
        fixture = request.getfixturevalue("file_regression")
    except pytest.FixtureLookupError:
        fixture = None
    if fixture is None:
        reason = "this fixture needs pytest-regressions: install rare-event-repro's extra 'test'"
        pytest.fail(reason, pytrace=False)
    from repro.testing.storing import StoredFiles

    files: StoredFiles = request.node.stash.setdefault(_FILES, StoredFiles(fixture))
    return files
