"""A file as lines of cells around a header, whatever its format and separator."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from repro.errors import InputError
from repro.models.text import read_text
from repro.reading.markup import GridLine, latex_lines, markdown_lines
from repro.reading.workbook import sheets

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".tex", ".md")
LARGEST, MOST_LINES, LONGEST_LINE = 2_000_000, 10_000, 20_000

_SEARCHED = 200  # lines that may hold the header, in a file that is all table

Score = Callable[[Sequence[str]], int]
"""How many headings a line has; 0 if it cannot be the header."""


class Grid(NamedTuple):
    above: list[GridLine]
    header: GridLine
    below: list[GridLine]


def read_grid(path: Path, score: Score) -> Grid | None:
    """The header is the first line with the best score. Empty lines and rules are left out."""
    lines = _sheet(path, score) if path.suffix.lower() == ".xlsx" else _text(path, score)
    lines = [line for line in lines if line.text.strip("-:= +|") or line.text == "-"]
    scores = [score(line.cells) for line in lines]
    if not any(scores):
        return None
    at = scores.index(max(scores))
    return Grid(lines[:at], lines[at], lines[at + 1 :])


def read_records(path: Path, needed: Sequence[str]) -> list[dict[str, str]]:
    """A file with a line for each entry, by lower-case heading. No file is no entries."""
    if not path.is_file():
        return []
    try:
        grid = read_grid(
            path, lambda cells: len(needed) * (set(needed) <= set(map(str.lower, cells)))
        )
        if grid is None:
            raise InputError(f"no line has the headings {', '.join(needed)}")
        header = [each.lower() for each in grid.header.cells]
        records = [dict(zip(header, line.cells, strict=False)) for line in grid.below]
        for line, record in zip(grid.below, records, strict=True):
            if any(line.cells[len(header) :]):
                raise InputError(f"line {line.number}: it has more cells than the header")
            if lacking := [name for name in needed if not record.get(name)]:
                raise InputError(f"line {line.number}: it has no {lacking[0]}")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return records


def _sheet(path: Path, score: Score) -> list[GridLine]:
    found = sheets(path, LARGEST, MOST_LINES)
    tables = [name for name, lines in found.items() if _best(lines, score)]
    if len(tables) > 1:
        raise InputError(
            f"it is ambiguous: the sheets {', '.join(map(repr, tables))} each hold a table; "
            "save the one that is meant as a file of its own"
        )
    return found[tables[0]] if tables else []


def _text(path: Path, score: Score) -> list[GridLine]:
    """Split in the way that gives the best header."""
    text = read_text(path, LARGEST).content
    lengths = [len(line) for line in text.split("\n")]
    if len(lengths) > MOST_LINES + 1 or max(lengths) > LONGEST_LINE:
        raise InputError(
            f"it has more than {MOST_LINES:,} lines, or one of over {LONGEST_LINE:,} characters"
        )
    ways: list[Callable[[str], Iterator[GridLine]]] = [partial(_separated, each) for each in ",;\t"]
    ways += [markdown_lines] * ("|" in text) + [latex_lines] * ("&" in text)
    searched = None if path.suffix.lower() in (".tex", ".md") else _SEARCHED
    scores = {way: _best(islice(way(text), searched), score) for way in ways}
    if max(scores.values()) < 2:  # only as a last resort, since a heading may have spaces
        spaces = partial(_separated, " ")
        scores[spaces] = _best(islice(spaces(text), searched), score)
    return list(max(scores, key=scores.__getitem__)(text))


def _best(lines: Iterable[GridLine], score: Score) -> int:
    best = 0
    try:
        for line in lines:
            best = max(best, score(line.cells))
    except InputError:  # reported if this way is chosen
        pass
    return best


def _separated(separator: str, text: str) -> Iterator[GridLine]:
    source = re.sub(r"[ \t]+", " ", text) if separator == " " else text
    end = "\0"  # a last line that only an open quote can swallow
    reader = csv.reader(io.StringIO(f"{source}\n{end}"), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if cells == [end]:
                return
            if cells and cells[-1].endswith(end):
                break
            yield GridLine(number, [cell.strip() for cell in cells])
            number = reader.line_num + 1
    except csv.Error:  # the cell has outgrown every limit
        pass
    raise InputError(f"line {number}: a quote is never closed")
