from typing import NamedTuple

import pytest

from repro.cli.commands import dispatch


class Result(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def command(capsys, monkeypatch):
    """Runs `repro` in this process."""
    monkeypatch.setenv("COLUMNS", "100")

    def run(*arguments):
        return Result(dispatch([str(each) for each in arguments]), *capsys.readouterr())

    return run
