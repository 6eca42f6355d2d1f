"""Tables on disk, from a run or from someone's own code: finding, judging and comparing them."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from repro.errors import InputError, located
from repro.grammar import counted
from repro.studies.declaration.columns import TEXTS, columns_of
from repro.studies.declaration.expected import Expected
from repro.studies.declaration.parser import Warn, read_table
from repro.studies.declaration.row_parser import ParsedCell
from repro.studies.declaration.specification import Row, Table
from repro.studies.declaration.stored_rows import Figures, Rows
from repro.studies.reading.files import SUFFIXES, split_choice
from repro.studies.results.folder import read_manifest
from repro.studies.results.imputed_errors import completed
from repro.studies.verdicts.cell import Cell, Verdict
from repro.studies.verdicts.judge import compare, judge

_RENDERED = (".md", ".tex")
_DERIVED = (*_RENDERED, ".xlsx")  # often made from a CSV beside them


@dataclass(frozen=True)
class Stored:
    expected: Expected
    rows: Rows
    whole: bool
    """True if a run wrote it, so that all its rows and columns must be there."""


def find_tables(
    path: Path, candidates: Sequence[Expected], warn: Warn, *, chosen: bool
) -> list[Stored]:
    """A file's path says which table it is, as in `shultes_2002/table_3.csv`.

    Unless the candidates were `chosen`, a run's table that is none of them is an error.
    """
    if not split_choice(path)[0].exists():
        raise InputError(f"{path} does not exist; `repro run` writes results")
    if not path.is_dir():
        matches = candidates if len(candidates) == 1 else _named_by(path, candidates)
        if len(matches) != 1:
            raise InputError(
                f"{path}: its path does not say which table it is; add --table PAPER:TABLE"
            )
        return [read_stored(path, matches[0], warn)]
    manifest = read_manifest(path)
    if manifest.get("finished") is False:
        warn(f"warning: the last run into {path} did not finish")
    listed = manifest.get("tables", {})
    if others := sorted(listed.keys() - {each.stem for each in candidates}):
        papers = ", ".join(dict.fromkeys(stem.partition("/")[0] for stem in others))
        if not chosen:
            raise InputError(f"{path} has tables of {papers}; add --paper with the study's file")
        skipped = counted(len(others), "table", f"of {papers} is", f"of {papers} are")
        warn(f"warning: {skipped} skipped, since only other papers were asked for")
    files = _files(path, candidates, manifest.get("files", ()), warn)
    for each in candidates:
        if each.stem in listed and each.stem not in files:
            raise InputError(f"{path / each.stem}.csv is missing, though the manifest lists it")
    if not files:
        raise InputError(f"{path} has no table; one is named like {candidates[0].stem}.csv")
    return [
        read_stored(files[each.stem], each, warn, listed=each.stem in listed)
        for each in candidates
        if each.stem in files
    ]


def read_stored(file: Path, expected: Expected, warn: Warn, *, listed: bool = False) -> Stored:
    """`listed` says that a manifest has it, so that it is whole even if it has been edited."""
    table, parsed = expected.table, read_table(file, expected.table, warn)
    declared, rows = {row.name: row for row in table.rows}, {}
    # Our rendered tables give the number of samples and the scale in their notes.
    size = re.search(r"(\d[\d,]*) samples a row", parsed.remarks)
    scale = re.search(r"Scale (\d(?:\.\d+)?(?:e[-+]\d)?|\d+(?:\.\d+)?)\.", parsed.remarks)
    for name, cells in parsed.rows.items():
        row, place = declared[name], f"{file}: line {parsed.lines[name]}"
        ours = rows[name] = _figures(table, row, cells)
        if size:
            ours.setdefault("samples", float(size[1].replace(",", "")))
        is_sized = 1 <= ours["samples"] < math.inf or (ours.solved and row.may_be_solved)
        if parsed.from_run and not (is_sized and 1e-6 <= ours["scale"] <= 1e6):
            raise InputError(f"{place}: its scale or its samples are not those of a run")
        if not parsed.from_run and ours["re"] == 0:
            warn(
                f"warning: {place}: re = {cells['re'].text!r} has lost its digits, and is taken "
                "only as a bound"
            )
    if parsed.from_run:
        return Stored(expected, rows, whole=True)
    with located(file):
        full = completed(
            expected, rows, float(scale[1]) if scale else 1, lambda t: warn(f"warning: {file}: {t}")
        )
    return Stored(expected, full, whole=listed)


def judge_stored(stored: Stored, warn: Warn) -> list[Cell]:
    """In someone else's table, a row with nothing to judge differs, and such a figure is named."""
    expected, table = stored.expected, stored.expected.table
    cells = judge(expected, stored.rows, whole=stored.whole)
    if stored.whole:
        return cells
    cells = [_bound_only(cell, stored.rows) for cell in cells]
    told = {(c.row, c.column) for c in cells if c.verdict != Verdict.NOT_COMPARABLE}
    told -= {(name, column) for name in stored.rows for column in ("exact", "samples")}
    columns = [
        c.name for c in columns_of(table) if not c.timed and c.name not in ("exact", "samples")
    ]
    left = defaultdict(list)
    for name, ours in stored.rows.items():
        if not any(row == name for row, _ in told) and not _saw_nothing(name, cells):
            reason = "nothing in this row can be judged"
            cells.append(Cell(expected.paper.name, table.number, name, "mean", reason=reason))
        for column in columns:
            if (name, column) not in told and (
                ours.has(column) or (column == "mean" and column in ours)
            ):
                left[column].append(name)
    for column, names in left.items():
        where = "any row" if len(names) == len(stored.rows) else ", ".join(names)
        warn(f"warning: {expected.stem}: {column} has nothing to be compared with, in {where}")
    return cells


def compare_runs(first: Sequence[Stored], second: Sequence[Stored], warn: Warn) -> list[Cell]:
    """Compare two runs cell by cell, and add each run's failures among its own figures."""
    mine, others = ({each.expected.stem: each for each in run} for run in (first, second))
    if not mine.keys() & others.keys():
        raise InputError("the two runs have no table in common")
    if alone := sorted(mine.keys() ^ others.keys()):
        warn(f"warning: only one of the runs has {', '.join(alone)}")
    return [c for stem in mine if stem in others for c in _compare(mine[stem], others[stem], warn)]


def _compare(first: Stored, second: Stored, warn: Warn) -> Iterator[Cell]:
    if alone := sorted(first.rows.keys() ^ second.rows.keys()):
        warn(f"warning: {first.expected.stem}: only one of the runs has {', '.join(alone)}")
    yield from compare(first.expected, first.rows, second.rows)
    for run, which in ((first, "first"), (second, "second")):
        for cell in judge_stored(run, lambda text: None):
            if cell.verdict == Verdict.DIFFERS and not cell.published:
                yield replace(cell, reason=f"in the {which} run, {cell.reason}")


def _files(
    folder: Path, candidates: Sequence[Expected], written: Sequence[str], warn: Warn
) -> dict[str, Path]:
    """The file of each table, by stem. A rendered table is used only if there is no other."""
    found: dict[str, Path] = {}
    stems = {f"{each.stem}.csv" for each in candidates}
    for file in sorted(folder.rglob("*"), key=lambda f: (f.suffix.lower() in _DERIVED, f)):
        name = file.relative_to(folder).as_posix()
        if (
            file.suffix.lower() not in SUFFIXES
            or file.name.startswith((".", "~"))
            or file.name == "cells.csv"
            or (name in written and name not in stems)
        ):
            continue
        matches = _named_by(file, candidates)
        if len(matches) != 1:
            warn(f"warning: {file} is skipped, as its path does not name one paper and table")
        elif (earlier := found.setdefault(matches[0].stem, file)) != file:
            if file.suffix.lower() not in _DERIVED or earlier.suffix.lower() in _DERIVED:
                raise InputError(f"{earlier} and {file} are both {matches[0].stem}")
            if file.suffix not in _RENDERED or file.with_suffix(".csv") != earlier:
                warn(f"warning: {file} is skipped, as {earlier} is the same table")
    return found


def _named_by(file: Path, candidates: Sequence[Expected]) -> list[Expected]:
    def words(text: str) -> str:
        return re.sub(r"[\W_]+", " ", text.lower())

    stem = f"{file.resolve().parent.name}/{file.stem}"
    return [each for each in candidates if each.stem == stem] or [
        each
        for each in candidates
        if re.search(rf"\b{words(each.paper.name)}\b", words(stem))
        and re.search(rf"\btable ?0?{words(each.table.number)}\b", words(stem))
    ]


def _figures(table: Table, row: Row, cells: Mapping[str, ParsedCell]) -> Figures:
    keys = {key: str(value) for key, value in row.keys.items()}
    figures = Figures(table, keys | {"method": row.method})
    for column, (text, number) in cells.items():
        if number is None:
            figures[column] = text if column in TEXTS else math.nan
        else:
            is_rounded = column not in ("samples", "scale")
            figures.set(column, number.value, number.unit / 2 if is_rounded else 0.0)
    return figures


def _bound_only(cell: Cell, rows: Rows) -> Cell:
    """An RE of 0.00 can be too small, but agrees with nothing."""
    if cell.column == "re" and rows[cell.row]["re"] == 0 and cell.verdict != Verdict.DIFFERS:
        return cell.judged(Verdict.NOT_COMPARABLE, "the figure has lost its digits")
    return cell


def _saw_nothing(row: str, cells: Sequence[Cell]) -> bool:
    own = (cell for cell in cells if (cell.row, cell.column, cell.published) == (row, "mean", ""))
    return any(math.isnan(cell.ours) for cell in own)
