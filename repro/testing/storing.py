"""What both fixtures do through pytest-regressions: store, compare, and renew on request."""

import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

from pytest_regressions.file_regression import FileRegressionFixture

FullPath = str | os.PathLike[str] | None

_MOST_SHOWN = 30


def hold_to_file(
    files: FileRegressionFixture,
    contents: str,
    faults: Callable[[Path, Path], Iterable[str]],
    basename: str | None,
    fullpath: FullPath,
) -> None:
    """`faults(obtained, stored)` gives a line for each difference."""
    __tracebackhide__ = True

    def compare(obtained: Path, stored: Path) -> None:
        __tracebackhide__ = True
        try:
            found = list(faults(obtained, stored))
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            found = [f"the stored file cannot be read: {error}"]
        if found:  # pytest-regressions renews a file only after an AssertionError
            raise AssertionError(listing(f"{stored.name} differs; --force-regen renews it", found))

    files.check(
        contents,
        encoding="utf-8",
        extension=".csv",
        newline="",
        basename=basename,
        fullpath=None if fullpath is None else Path(fullpath),
        check_fn=compare,
    )


def listing(head: str, lines: list[str]) -> str:
    more = [f"and {len(lines) - _MOST_SHOWN} more"] * (len(lines) > _MOST_SHOWN)
    return "\n  ".join([f"{head}:", *lines[:_MOST_SHOWN], *more])


def warn(text: str) -> None:
    warnings.warn(text.removeprefix("warning: "), stacklevel=2)
