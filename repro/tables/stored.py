"""Tables on disk, from a run or from someone's own code: finding, judging and comparing them."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from repro.errors import InputError
from repro.models.measures import Overflow
from repro.models.text import read_text
from repro.running.statistics import INFINITE_KURTOSIS
from repro.tables import published
from repro.tables.columns import Z_95, columns_of
from repro.tables.folder import read_manifest
from repro.tables.paper import Paper, Table
from repro.tables.spreadsheet import read_spreadsheet
from repro.tables.tolerance import MEANINGLESS, check
from repro.tables.verdicts import SPREADS, Cell, Values, Verdict, figure_of, judge, rows_by_name

_SUFFIXES = (".csv", ".tsv", ".txt")

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Stored:
    paper: Paper
    table: Table
    frame: pd.DataFrame
    partial: bool
    """True unless a run wrote it, and so all its rows and columns must be there."""


def find_tables(path: Path, candidates: Sequence[tuple[Paper, Table]], warn: Warn) -> list[Stored]:
    """A file's path says which table it is, as in `shultes_2002/table_3.csv`."""
    if not path.exists():
        raise InputError(f"{path} does not exist; `repro run` writes results")
    manifest = read_manifest(path) if path.is_dir() else {}
    if manifest.get("finished") is False:
        warn(f"warning: the last run into {path} did not finish")
    found: dict[str, tuple[Path, Stored]] = {}
    for file in [path] if path.is_file() else sorted(path.rglob("*")):
        if file != path and (
            file.suffix.lower() not in _SUFFIXES or file.name.startswith((".", "~"))
        ):
            continue
        matches = (
            candidates if file == path and len(candidates) == 1 else _named_by(file, candidates)
        )
        if len(matches) != 1:
            if file == path:
                raise InputError(
                    f"{file}: its path does not say which table it is; add --table PAPER:TABLE"
                )
            if file.name != "cells.csv" and not manifest:
                warn(f"warning: {file} is skipped, as its path does not name one paper and table")
            continue
        paper, table = matches[0]
        stem = f"{paper.name}/table_{table.number}"
        if stem in found:
            raise InputError(f"{found[stem][0]} and {file} are both {paper.name}:{table.number}")
        found[stem] = file, _read(file, paper, table, stem in manifest.get("tables", ()), warn)
    for paper, table in candidates:
        stem = f"{paper.name}/table_{table.number}"
        if stem in manifest.get("tables", ()) and stem not in found:
            raise InputError(f"{path / stem}.csv is missing, though the manifest lists it")
    if not found:
        raise InputError(
            f"{path} has no table; one is named like {candidates[0][0].name}/table_1.csv"
        )
    return [stored for _, stored in found.values()]


def judge_stored(stored: Stored) -> list[Cell]:
    cells = judge(stored.paper.name, stored.table, stored.frame, partial=stored.partial)
    if not cells and not stored.table.ours and stored.partial:
        place = f"{stored.paper.name}:{stored.table.number}"
        raise InputError(f"{place}: none of its cells is one that the paper prints")
    return cells


def compare_runs(first: Sequence[Stored], second: Sequence[Stored], warn: Warn) -> list[Cell]:
    """Cell by cell, within both runs' errors. `published` holds the second run's value."""
    mine, others = (
        {(each.paper.name, each.table.number): each for each in run} for run in (first, second)
    )
    if not mine.keys() & others.keys():
        raise InputError("the two runs have no table in common")
    if alone := sorted(mine.keys() ^ others.keys()):
        warn(f"warning: only one of the runs has {', '.join(map(':'.join, alone))}")
    return [cell for key in mine if key in others for cell in _compare(mine[key], others[key])]


def _compare(first: Stored, second: Stored) -> Iterator[Cell]:
    table = first.table
    mine, others = rows_by_name(table, first.frame), rows_by_name(table, second.frame)
    batched = not isinstance(table.rows[0].problem.measure, Overflow)
    for name in mine | others:
        if name not in mine or name not in others:
            if not (second if name in mine else first).partial:
                yield Cell(
                    first.paper.name, table.number, name, "mean", reason="only one run has this row"
                )
            continue
        for column in (each.name for each in columns_of(table) if each.error):
            a, b = mine[name], others[name]
            if math.isnan(a.get(column, math.nan)) and math.isnan(b.get(column, math.nan)):
                continue
            if column in a and column in b:
                cell = Cell(
                    first.paper.name, table.number, name, column, f"{b[column]:.4g}", a[column]
                )
                involved = [a, b]
                if column == "vrr" and table.reference:
                    reference = f"{name.rpartition(' ')[0]} {table.reference}"
                    involved += [run.get(reference, {}) for run in (mine, others)]
                yield _compare_cell(cell, a, b, involved, batched)


def _compare_cell(
    cell: Cell, a: Values, b: Values, involved: Sequence[Values], batched: bool
) -> Cell:
    if a["stand_in"] != b["stand_in"] or (batched and cell.column != "mean"):
        return cell.judged(Verdict.NOT_COMPARABLE, "it depends on each run's level or batches")
    mine, other = figure_of(a, cell.column), figure_of(b, cell.column)
    if cell.column in ("halfwidth", "re"):
        other = other._replace(value=other.value * math.sqrt(b["samples"] / a["samples"]))
    agreement = check(mine, other, by_ratio=cell.column != "mean")
    if agreement.holds and agreement.width < MEANINGLESS:
        return cell.judged(Verdict.REPRODUCED, "", agreement.tolerance)
    shaky = cell.column in SPREADS and any(
        e.get("tail_index", 0) > INFINITE_KURTOSIS for e in involved
    )
    warned = cell.column != "cpu" and any(e.get("warning") or e.get("heavy_tail") for e in involved)
    if agreement.holds or shaky or warned:
        return cell.judged(Verdict.NOT_COMPARABLE, "its error is too wide, or cannot be trusted")
    return cell.judged(Verdict.DIFFERS, "the runs disagree", agreement.tolerance)


def _named_by(file: Path, candidates: Sequence[tuple[Paper, Table]]) -> list[tuple[Paper, Table]]:
    where = re.sub(r"[\W_]+", " ", f"{file.resolve().parent.name} {file.stem}".lower())
    return [
        (paper, table)
        for paper, table in candidates
        if re.search(rf"\b{paper.name.replace('_', ' ')}\b", where)
        and re.search(rf"\btable ?0?{table.number}\b", where)
    ]


def _read(file: Path, paper: Paper, table: Table, from_run: bool, warn: Warn) -> Stored:
    try:
        text = read_text(file).content
        if ",scale,stand_in" in text.partition("\n")[0]:
            frame = _as_written(text, table)
            if frame is not None:
                return Stored(paper, table, frame, partial=False)
        frame = read_spreadsheet(text, table, lambda text: warn(f"warning: {file}: {text}"))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    return Stored(paper, table, _completed(frame, paper, table), partial=not from_run)


def _as_written(text: str, table: Table) -> pd.DataFrame | None:
    """None if it is no longer as a run wrote it."""
    try:
        frame = published.read_frame(text, table)
    except ValueError:
        return None
    numbers = frame.drop(columns=[*table.keys, *published.TEXT_COLUMNS], errors="ignore")
    names = rows_by_name(table, frame)
    whole = len(names) == len(frame) and names.keys() <= {row.name for row in table.rows}
    return frame if whole and all(map(pd.api.types.is_numeric_dtype, numbers.dtypes)) else None


def _completed(frame: pd.DataFrame, paper: Paper, table: Table) -> pd.DataFrame:
    """Our baseline gives the exact value, and what the table does not say of its errors."""
    stored = published.baseline(paper.name, table)
    known, records = {} if stored is None else rows_by_name(table, stored), []
    for name, given in rows_by_name(table, frame).items():
        ours = known[name]
        samples = given["samples"] if given.get("samples", 0) > 1 else ours["samples"]
        widening = math.sqrt(ours["samples"] / samples)
        record = {
            key: ours[key] * widening for key in ours if key.endswith("_error") or key == "true_re"
        }
        record |= {key: ours[key] for key in ("tail_index", "heavy_tail")}
        record |= {**given, "exact": ours["exact"], "exact_slack": 0, "samples": samples}
        mean = given.get("mean", math.nan)
        for claimed in (given.get("re", math.nan), given.get("halfwidth", math.nan) / Z_95 / mean):
            if claimed > 0:
                record["mean_error"] = claimed
        records.append(record | {"scale": 1, "stand_in": "", "warning": ""})
    return pd.DataFrame(records)
