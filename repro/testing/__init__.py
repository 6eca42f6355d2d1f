"""The pytest fixtures `estimate_regression` and `table_regression`.

pytest imports this module in every run, so each fixture imports its own code when it is used.
"""

from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from repro.testing.estimates import EstimateRegression
    from repro.testing.tables import TableRegression


@pytest.fixture
def estimate_regression(request: pytest.FixtureRequest) -> "EstimateRegression":
    """Holds estimates to stored ones, within the errors of both."""
    from repro.testing.estimates import EstimateRegression

    return EstimateRegression(_files(request))


@pytest.fixture
def table_regression(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> "TableRegression":
    """Holds a table to its paper, and to a stored one."""
    from repro.testing.tables import TableRegression

    return TableRegression(_files(request), tmp_path_factory.mktemp("table"))


def _files(request: pytest.FixtureRequest) -> Any:
    try:
        return request.getfixturevalue("file_regression")
    except pytest.FixtureLookupError:
        reason = "this fixture needs pytest-regressions: install rare-event-repro's extra 'test'"
    pytest.fail(reason, pytrace=False)
