"""What both fixtures do through pytest-regressions: store, compare, and renew on request."""

import os
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from pytest_regressions.file_regression import FileRegressionFixture

from repro.errors import InputError

FullPath = str | os.PathLike[str] | None

_MAX_SHOWN = 30
_OWN_FILE = "give each its own with basename="


@dataclass
class StoredFiles:
    """The stored files of one test, which both fixtures share."""

    fixture: FileRegressionFixture
    default_subject: object = None
    """What the test has checked against its default file, if anything."""

    def check(
        self,
        contents: str,
        faults: Callable[[Path, Path], Iterable[str]],
        subject: object,
        basename: str | None,
        fullpath: FullPath,
    ) -> None:
        """Compare the `contents` with a stored file, or store them on the first run.

        `faults(obtained, stored)` gives a line for each difference. The `subject` says what is
        checked, so that two different checks are not given the same file.
        """
        __tracebackhide__ = True
        advice = "--force-regen renews it"
        if basename is None and fullpath is None:
            if self.default_subject not in (None, subject):
                raise InputError(f"two checks in this test would share one file; {_OWN_FILE}")
            if self.default_subject is not None:
                advice = f"an earlier check in this test has the same file, so {_OWN_FILE}"
            self.default_subject = subject

        def compare(obtained: Path, stored: Path) -> None:
            __tracebackhide__ = True
            try:
                found = list(faults(obtained, stored))
            except (ArithmeticError, LookupError, TypeError, ValueError) as error:
                found = [f"the stored file cannot be read: {error}"]
            if found:  # pytest-regressions renews a file only after an AssertionError
                raise AssertionError(listing(f"{stored.name} differs; {advice}", found))

        self.fixture.check(
            contents,
            encoding="utf-8",
            extension=".csv",
            newline="",
            basename=basename,
            fullpath=None if fullpath is None else Path(fullpath),
            check_fn=compare,
        )


def listing(head: str, lines: list[str]) -> str:
    if len(lines) > _MAX_SHOWN:
        lines = [*lines[:_MAX_SHOWN], f"and {len(lines) - _MAX_SHOWN} more"]
    return "\n  ".join([f"{head}:", *lines])


def warn(text: str) -> None:
    warnings.warn(text.removeprefix("warning: "), stacklevel=2)
