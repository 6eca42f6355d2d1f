"""A table in a file, matched to the rows and columns that its paper declares.

No line is dropped. It is a row, a heading that gives keys to the rows below it, or is named as
skipped. A line that looks like a row and cannot be read as one is an error.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from repro.errors import InputError
from repro.paper.columns import TEXTS, columns_of
from repro.paper.matching import PERCENT, Matcher, column_names, column_of, plain
from repro.paper.specification import Table
from repro.reading.grid import Grid, read_grid
from repro.reading.markup import GridLine, unmarked
from repro.reading.numbers import (
    Printed,
    has_decimal_commas,
    is_blank,
    is_number,
    split_error,
    tidied,
)

ILLEGIBLE = "?"
PRINTED = "printed"
"""In our rendered tables, the method of a line that quotes the paper."""

Warn = Callable[[str], None]

_COMMENT, _TEXT = "it is a comment", "it is text, and no row"
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])$|#+$")
_UNSIGNED = ("exact", "mean", "halfwidth", "re", "cpu", "vrr", "samples")


class Written(NamedTuple):
    rows: dict[str, dict[str, str]]
    """By row name and column. A number is in a form that `Printed` reads, and a blank is empty."""
    lines: dict[str, int]
    from_run: bool
    """Whether it has the errors and diagnostics that a run stores."""
    remarks: str
    """The text around the table."""


def read_table(path: Path, table: Table, warn: Warn) -> Written:
    names = column_names(table)
    figures = [column.name for column in columns_of(table)]

    def score(cells: Sequence[str]) -> int:
        found = list(filter(None, (column_of(cell, names) for cell in cells)))
        return len(found) if len(found) > 1 or set(found) & set(figures) else 0

    try:
        grid = read_grid(path, score)
        if grid is None:
            raise InputError(f"no line names a column that can be judged: {', '.join(figures)}")
        return _Reader(table, grid, lambda text: warn(f"warning: {path}: {text}")).read()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _Reader:
    def __init__(self, table: Table, grid: Grid, warn: Warn) -> None:
        self.table, self.grid, self.warn = table, grid, warn
        self.matcher, self.names = Matcher(table), column_names(table)
        self.columns = [column_of(cell, self.names) for cell in grid.header.cells]
        self.labels = [*table.keys, "method"]
        self.figures = [name for name in self.columns if name and name not in self.labels]
        self.from_run = {"mean_error", "stand_in"} <= set(self.columns)
        self.decimal_comma = cache(lambda: has_decimal_commas(list(self.numbers())))
        own = {column.name: column.heading for column in columns_of(table)}
        self.in_percent = {
            name
            for name, cell in zip(self.columns, grid.header.cells, strict=True)
            if PERCENT.search(unmarked(cell)) and "%" not in own.get(name, "")[-1:]
        }

    def read(self) -> Written:
        self.check_header()
        rows: dict[str, dict[str, str]] = {}
        numbers: dict[str, int] = {}
        skipped: dict[str, list[GridLine]] = defaultdict(list)
        above: dict[str, str] = {}
        for at, line in enumerate(self.grid.below):
            try:
                if why := self.why_skipped(line):
                    skipped[why].append(line)
                    if why == _COMMENT and self.looks_like_row(" ".join(line.cells)):
                        above = {}  # whether a blank key below means this line's cannot be told
                    continue
                given = self.keys_in(line)
                above |= given  # a merged cell is saved once, in its first row
                if self.is_heading(line, self.grid.below[at + 1 : at + 4]):
                    continue
                name = self.matcher.row(above).name
                if name in rows:
                    raise InputError(f"the row {name} is given twice")
                rows[name], numbers[name] = self.figures_in(line), line.number
            except InputError as error:
                raise InputError(f"line {line.number}: {error}") from None
        if not rows:
            raise InputError("it has a header and no rows")
        for why, lines in skipped.items():
            self.warn(f"{_spans([line.number for line in lines])} skipped: {why}")
        around = [*self.grid.above, *skipped.get(_TEXT, ())]
        return Written(rows, numbers, self.from_run, " ".join(",".join(e.cells) for e in around))

    def check_header(self) -> None:
        header, place = self.grid.header.cells, f"line {self.grid.header.number}"
        for name in filter(None, self.columns):
            if self.columns.count(name) > 1:
                raise InputError(
                    f"{place}: it has {self.columns.count(name)} columns that mean {name!r}"
                )
        unknown = []
        for at in (at for at, name in enumerate(self.columns) if not name):
            cells = [
                unmarked(line.cells[at]) for line in self.grid.below if line.cells[at : at + 1]
            ]
            measured = any(is_number(cell) and not cell.isdigit() for cell in cells)
            if measured and "mean" not in self.columns:
                raise InputError(
                    f"{place}: no column is the mean, and {header[at]!r} is not a heading that we "
                    "know; name it Mean, or remove it"
                )
            if (header[at] or measured) and plain(header[at]) not in ("note", "notes"):
                unknown.append(repr(header[at]) if header[at] else f"number {at + 1}")
        if unknown:
            self.warn(f"these columns are not judged: {', '.join(unknown)}")
        if not self.figures:
            raise InputError(f"{place}: it names no column that can be judged")
        for line in self.grid.above:
            if self.has_figures(line) and self.matcher.matches(self.keys_in(line), exactly=1):
                raise InputError(f"line {line.number}: a row stands above the header, {place}")

    def why_skipped(self, line: GridLine) -> str:
        """Empty for a row or a heading."""
        if any(self.looks_like_row(part) for cell in line.cells for part in cell.split("\n")[1:]):
            raise InputError("a quote runs on over the next row")
        first = next(filter(None, line.cells))
        if first.startswith("#") and not _SPREADSHEET_ERROR.match(first):
            return _COMMENT
        if list(filter(None, line.cells)) == list(filter(None, self.grid.header.cells)):
            return "it repeats the header"
        keys = self.keys_in(line)
        if keys.get("method") == PRINTED and not self.matcher.matches({"method": PRINTED}):
            return "it quotes the paper"
        if self.matcher.matches(keys) or (self.has_figures(line) and len(line.cells) > 1):
            return ""
        if self.looks_like_row(" ".join(line.cells)):
            raise InputError("it looks like a row, but not one under this header and separator")
        if keys and all(map(is_number, keys.values())):
            return ""  # a key that is wrong
        return _TEXT

    def is_heading(self, line: GridLine, following: Sequence[GridLine]) -> bool:
        """Whether it has only keys, and the next row leaves them to it."""
        if any(self.cells_in(line).get(name) for name in self.figures) and not self.named_key(line):
            return False
        row = next((each for each in following if self.has_figures(each)), None)
        return row is not None and (
            bool(self.named_key(line)) or not self.keys_in(line).keys() & self.keys_in(row).keys()
        )

    def cells_in(self, line: GridLine) -> dict[str, str]:
        return {name: cell for name, cell in zip(self.columns, line.cells, strict=False) if name}

    def keys_in(self, line: GridLine) -> dict[str, str]:
        cells = self.cells_in(line)
        keys = {name: self.key(name, cells[name]) for name in self.labels if cells.get(name)}
        return self.named_key(line) or {name: text for name, text in keys.items() if text}

    def key(self, name: str, cell: str) -> str:
        """A study's own text may look like markup."""
        return cell if self.matcher.is_declared(name, cell) else unmarked(cell)

    def named_key(self, line: GridLine) -> dict[str, str]:
        """The keys of a line such as "Example 2", "level = 20, buffer = 9" or "BLR"."""
        if sum(map(bool, line.cells)) != 1:
            return {}
        text, keys = unmarked(line.text).rstrip(":"), {}
        if self.matcher.matches({"method": text}):
            return {"method": text}
        for part in re.split(r"[,;] ", text):
            words = re.split(r"\s*[=:]\s*|\s+", part, maxsplit=1)
            name = self.names.get(plain(words[0]), "")
            if name not in self.labels or len(words) < 2:
                return {}
            keys[name] = words[1]
        return keys

    def has_figures(self, line: GridLine) -> bool:
        cells = self.cells_in(line)
        return any(is_number(unmarked(cells.get(name, ""))) for name in self.figures)

    def looks_like_row(self, text: str) -> bool:
        """Whether most of its words are numbers, keys or methods, under any separator."""
        words = re.findall(r"[^\s,;|&\"#]+", text)[:50]
        fitting = sum(is_number(unmarked(w)) or plain(w) in self.matcher.words for w in words)
        return fitting > max(len(words) / 2, 1)

    def numbers(self) -> Iterator[str]:
        for line in self.grid.below:
            cells = self.cells_in(line)
            yield from (unmarked(cells.get(name, "")) for name in self.figures if name not in TEXTS)

    def figures_in(self, line: GridLine) -> dict[str, str]:
        if any(line.cells[len(self.columns) :]):
            raise InputError(
                "it has more cells than the header; is there a decimal comma without quotes?"
            )
        cells, figures = self.cells_in(line), {}
        for name in self.figures:
            cell = cells.get(name, "")
            try:
                text, error = (cell, "") if name in TEXTS else split_error(unmarked(cell))
                if error and (name != "mean" or "halfwidth" in self.columns):
                    raise InputError("is ambiguous: a ± is read only as the halfwidth of the mean")
                figures[name] = text if name in TEXTS else self.number(text, name)
                if error:
                    figures["halfwidth"] = self.number(error, "halfwidth")
            except InputError as fault:
                raise InputError(f"{name} = {cell[:60]!r} {fault}") from None
            if cell and not figures[name] and name != "mean" and re.search(r"\w", cell):
                self.warn(f"line {line.number}: {name} = {cell!r} is not judged")
        if figures.get("halfwidth", "").endswith("%"):
            figures["halfwidth"] = _share_of_mean(figures["halfwidth"], figures.get("mean", ""))
        return figures

    def number(self, text: str, name: str) -> str:
        if is_blank(text) or text == ILLEGIBLE:
            return ILLEGIBLE * (text == ILLEGIBLE)
        text = tidied(text, self.decimal_comma, whole=name == "samples")
        text += "%" * (name in self.in_percent and text[-1] not in "%f" and "/" not in text)
        if name in _UNSIGNED and not self.from_run:
            value = Printed.read(text).value
            if value < 0:
                raise InputError("is negative")
            if not value and name in ("exact", "mean", "halfwidth", "samples"):
                raise InputError("has lost its digits; save it in scientific notation")
        return text


def _share_of_mean(percent: str, mean: str) -> str:
    if mean in ("", ILLEGIBLE):
        raise InputError(f"halfwidth = {percent!r} needs a mean")
    share, unit = Printed.read(percent)
    digits = max(round(math.log10(share / unit) - 1.5), 0)  # no more than the share has
    return f"{share * Printed.read(mean).value:.{digits}e}"


def _spans(numbers: Sequence[int]) -> str:
    """As in "lines 3-5, 9 are"."""
    starts = [n for n in numbers if n - 1 not in numbers]
    ends = [n for n in numbers if n + 1 not in numbers]
    spans = ", ".join(f"{a}-{b}" if a < b else str(a) for a, b in zip(starts, ends, strict=True))
    return f"lines {spans} are" if len(numbers) > 1 else f"line {spans} is"
