"""Check a table against its paper, and against a stored one within errors or by its digits."""

import csv
import io
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import pandas as pd

from repro.api import SEED
from repro.errors import InputError
from repro.grammar import many
from repro.models import checks
from repro.running.estimate import scientific
from repro.running.workers import open_workers
from repro.studies.declaration.columns import Z_95, columns_of
from repro.studies.declaration.expected import Expected
from repro.studies.declaration.loader import PaperName, find_paper
from repro.studies.declaration.specification import less_work
from repro.studies.declaration.stored_rows import Figures, frame_csv, kept_its_level
from repro.studies.report.sheet import describe
from repro.studies.results.runner import check_tables, run_tables
from repro.studies.results.stored import judge_stored, read_stored
from repro.studies.verdicts.cell import Cell, Verdict
from repro.studies.verdicts.judge import compare
from repro.studies.verdicts.tolerance import MEANINGLESS
from repro.testing.estimates import EstimateRegression, grown_error
from repro.testing.storing import FullPath, StoredFiles, listing, warn

DIGITS = 8
_NOISE = 1e-9  # an error or a tail index this small is rounding, which processors do differently


@dataclass(frozen=True)
class TableRegression:
    files: StoredFiles
    scratch: Path

    def check(
        self,
        paper: PaperName | None = None,
        table: str | int | None = None,
        *,
        frame: pd.DataFrame | None = None,
        scale: float = 1.0,
        seed: int = SEED,
        digits: bool = False,
        basename: str | None = None,
        fullpath: FullPath = None,
    ) -> None:
        """Fails if a cell of a paper's table differs, or if the table has left the stored one.

        The table is simulated at `scale` with `seed`, unless it is given as a `frame`. A frame
        may also come with no paper. With `digits`, the stored digits of every column are compared,
        and not its errors. `basename` or `fullpath` name the file, as in pytest-regressions.
        """
        __tracebackhide__ = True
        if (paper is None) != (table is None) or (paper is None and frame is None):
            raise InputError("check takes a paper and a table's number, a frame, or all three")
        if frame is not None and not isinstance(frame, pd.DataFrame):
            raise InputError(f"frame is a {type(frame).__name__}, not a DataFrame")
        is_given = frame is not None
        if frame is not None:
            frame = _with_ordinary_columns(frame)
        if paper is None or table is None:
            assert frame is not None
            self._check_alone(frame, digits, basename, fullpath)
            return
        found = find_paper(paper)
        expected = Expected(found, found.table(table))
        frame = _stored_part(
            expected, _simulated(expected, scale, seed) if frame is None else frame
        )
        self._judge(expected, frame)  # apart from the stored file, so that no flag can pass it
        differences = _other_digits if digits else partial(_beyond_errors, expected, is_given)

        def faults(obtained: Path, stored: Path) -> Iterator[str]:
            if not is_given and (earlier := _at_the_stored_levels(expected, stored, scale)):
                again = _stored_part(expected, _simulated(earlier, scale, seed))
                (obtained := self.scratch / "again.csv").write_text(_rounded(again), "utf-8")
            return differences(obtained, stored)

        self.files.check(_rounded(frame), faults, expected.stem, basename, fullpath)

    def _judge(self, expected: Expected, frame: pd.DataFrame) -> None:
        __tracebackhide__ = True
        (file := self.scratch / "frame.csv").write_text(frame_csv(frame), encoding="utf-8")
        stored = read_stored(file, expected, lambda text: warn(text.replace(str(file), "frame")))
        cells = judge_stored(stored, warn)
        if differing := [cell for cell in cells if cell.verdict == Verdict.DIFFERS]:
            lines = [f"{cell.row}, {cell.column}: {describe(cell)}" for cell in differing]
            raise AssertionError(listing(f"{expected.stem} differs, whatever is stored", lines))

    def _check_alone(
        self, frame: pd.DataFrame, digits: bool, basename: str | None, fullpath: FullPath
    ) -> None:
        """The columns before the mean name a row."""
        __tracebackhide__ = True
        if digits:
            self.files.check(_rounded(frame), _other_digits, list(frame), basename, fullpath)
            return
        frame = frame.rename(columns=lambda name: str(name).strip().lower())
        columns = list(frame.columns)
        if "mean" not in columns or not {"halfwidth", "re"} & set(columns):
            raise InputError("a frame needs the columns mean, and halfwidth or re")
        keys = [
            name for name in columns[: columns.index("mean")] if name not in ("halfwidth", "re")
        ]
        if left := [name for name in columns if name not in (*keys, "mean", "halfwidth", "re")]:
            warn(f"these columns are not checked, as they have no error: {', '.join(left)}")
        estimates = {}
        for number, row in enumerate(frame.to_dict("records"), 1):
            name = " ".join(f"{key}={row[key]}" for key in keys) or f"row {number}"
            if name in estimates:
                raise InputError(f"the row {name} is given twice; its keys go before the mean")
            error = row["halfwidth"] if "halfwidth" in row else Z_95 * row["re"] * abs(row["mean"])
            estimates[name] = row["mean"], error
        EstimateRegression(self.files).check(estimates, basename=basename, fullpath=fullpath)


def _with_ordinary_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Make a named index into columns, and every kind of missing value into NaN."""
    if any(frame.index.names):
        frame = frame.reset_index()
    if frame.columns.nlevels > 1:  # a wide table, whose labels read as in "mean BLR"
        frame = frame.set_axis([" ".join(map(str, each)).strip() for each in frame.columns], axis=1)
    return frame.astype(object).where(frame.notna(), math.nan)


def _simulated(expected: Expected, scale: float, seed: int) -> pd.DataFrame:
    scale, seed = checks.scale(scale), checks.seed(seed)
    with open_workers() as workers:
        check_tables([expected], workers, scale)
        (outcome,) = run_tables([expected], workers, scale=scale, seed=seed)
    return outcome.frame


def _stored_part(expected: Expected, frame: pd.DataFrame) -> pd.DataFrame:
    timed = [column.name for column in columns_of(expected.table) if column.timed]
    return frame.drop(columns=[c for c in frame if c in timed or "published_" in str(c)])


def _at_the_stored_levels(expected: Expected, stored_file: Path, scale: float) -> Expected | None:
    """The table as an earlier release ran it, or None if the file is not from one."""
    stored, rows = read_stored(stored_file, expected, lambda text: None).rows, expected.table.rows
    kept = {
        row.name
        for row in rows
        if row.name in stored and kept_its_level(row.at(scale), stored[row.name])
    }
    if not kept:
        return None
    rows = [replace(row, rescale=less_work) if row.name in kept else row for row in rows]
    return Expected(expected.paper, replace(expected.table, rows=rows))


def _rounded(frame: pd.DataFrame) -> str:
    return frame_csv(frame.map(lambda x: float(f"{x:.{DIGITS}g}") if isinstance(x, float) else x))


def _beyond_errors(
    expected: Expected, is_given: bool, obtained_file: Path, stored_file: Path
) -> Iterator[str]:
    obtained, stored = (
        read_stored(file, expected, lambda text: None).rows for file in (obtained_file, stored_file)
    )
    for name in obtained.keys() ^ stored.keys():
        yield f"{name}: the row is {'stored, but not obtained' if name in stored else 'not stored'}"
    for name in list(obtained.keys() & stored.keys())[:1]:
        lost = [each.name for each in columns_of(expected.table) if each.name in stored[name]]
        yield from (
            f"the column {each} is not obtained" for each in lost if each not in obtained[name]
        )
    cells = list(compare(expected, obtained, stored))
    for cell in (cell for cell in cells if cell.verdict == Verdict.DIFFERS):
        yield _difference(cell, obtained[cell.row], stored[cell.row])
    for name in (name for name in obtained if name in stored):
        new, old = obtained[name], stored[name]
        if new["stand_in"] != old["stand_in"]:
            warn(f"{name}: the stored row is of another level, so it is not compared; renew it")
        elif is_given and not old["heavy_tail"] and not old.solved and _error(old) > 0:
            yield from filter(None, [grown_error(name, _error(new) / _error(old))])
    means = (cell for cell in cells if cell.column == "mean")
    if wide := [cell.row for cell in means if not cell.width < MEANINGLESS]:
        warn(f"the check of the mean is too wide to mean anything in {', '.join(wide)}")


def _error(row: Figures) -> float:
    return float(row["mean"] * row["mean_error"])


def _difference(cell: Cell, obtained: Figures, stored: Figures) -> str:
    text = f"{cell.row}, {cell.column}: stored {cell.published}, obtained {cell.ours:.4g}"
    if cell.tolerance >= 0:
        text += f", tolerance {scientific(cell.tolerance, 2)}"
    elif cell.width > 0:
        text += f", tolerance {cell.width:.0%} of the larger variance"
    error = math.hypot(*(e[cell.column] * e[f"{cell.column}_error"] for e in (obtained, stored)))
    gap = abs(obtained[cell.column] - stored[cell.column])
    return text + (f"; they are {gap / error:.3g} standard errors apart" if error > 0 else "")


def _other_digits(obtained_file: Path, stored_file: Path) -> Iterator[str]:
    obtained, stored = (
        list(csv.reader(io.StringIO(file.read_text("utf-8-sig"))))
        for file in (obtained_file, stored_file)
    )
    if obtained[0] != stored[0] or len(obtained) != len(stored):
        for what, lines in (("stored", stored), ("obtained", obtained)):
            yield f"{what}: {many(len(lines) - 1, 'row')} of {', '.join(lines[0])}"
        return
    for number, rows in enumerate(zip(obtained, stored, strict=True), 1):
        for column, ours, theirs in zip(stored[0], *rows, strict=True):
            noise = _NOISE * (column.endswith("_error") or column == "tail_index")
            if not _same(ours, theirs, noise):
                yield f"line {number}, {column}: stored {theirs!r}, obtained {ours!r}"


def _same(first: str, second: str, noise: float) -> bool:
    try:
        last_digit = 2 * 10.0 ** (1 - DIGITS)
        return math.isclose(float(first), float(second), rel_tol=last_digit, abs_tol=noise)
    except ValueError:
        return first == second
