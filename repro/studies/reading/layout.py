"""Turn a table of any layout into tidy rows: one line for each combination of keys.

A figure is identified by its keys, such as level=20 and method=BLR, and by its heading, such as
Mean. A layout only says where each of these labels stands: in the header above the figure, which
may have several lines, or in the stub to its left.

    tidy                    wide                          transposed
    level method Mean RE          K-N       BLR           level   20   20
    20    K-N    ...  ...   level Mean RE   Mean RE       method  K-N  BLR
    20    BLR    ...  ...   20    ...  ...  ...  ...      Mean    ...  ...

`header.py` has read the labels above. `tidy` collects the labels of each figure from both places,
and gathers the figures that have the same keys into one line.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from repro.errors import InputError, located
from repro.studies.reading.header import (
    MAX_COLUMNS,
    ColumnLabels,
    Header,
    Keys,
    Vocabulary,
    read_label,
)
from repro.studies.reading.headings import Heading, folded
from repro.studies.reading.lines import GridLine
from repro.studies.reading.markup import unmarked
from repro.studies.reading.numbers import is_blank, is_figure, is_measured


class TidyTable(NamedTuple):
    above: list[GridLine]
    header: GridLine
    below: list[GridLine]
    was_wide: bool = False


def is_comment(line: GridLine) -> bool:
    """A line that starts with #, but not with a spreadsheet's error such as #N/A."""
    first = next(filter(None, line.cells), "")
    return first.startswith("#") and not re.fullmatch(r"#(N/A|[A-Z/0]+[!?])|#+", first)


def check_width(line: GridLine, columns: int) -> None:
    if any(line.cells[columns:]):
        raise InputError(
            "it has more cells than the header; is there a decimal comma without quotes?"
        )


def is_note(heading: str) -> bool:
    """Whether a heading says that its column is not to be judged."""
    return folded(heading).startswith("note")


def tidy(lines: Sequence[GridLine], header: Header, words: Vocabulary) -> TidyTable:
    """Each line keeps its number in the file. A line that is not a row is passed on as it is."""
    above, body = list(lines[: header.start]), lines[header.start + len(header.lines) :]
    number = header.lines[-1].number
    if any(any(line.cells[MAX_COLUMNS:]) for line in header.lines):
        raise InputError(f"line {number}: it has more than {MAX_COLUMNS} columns")
    if any(column.keys for column in header.columns):
        headings, rows = _WideTable(header, body, words).tidied()
        return TidyTable(above, GridLine(number, headings), rows, was_wide=True)
    return TidyTable(above, GridLine(number, [each.text for each in header.columns]), list(body))


@dataclass
class _TidyRow:
    number: int
    keys: Keys
    cells: dict[str, tuple[str, int]] = field(default_factory=dict)
    """The text and the line of each figure, by heading."""


class _WideTable:
    """A table whose header gives keys, so that one line holds figures of several rows."""

    def __init__(self, header: Header, body: Sequence[GridLine], words: Vocabulary) -> None:
        self.header, self.columns, self.body, self.words = header, header.columns, body, words
        self.groups = list(
            {frozenset(c.keys.items()): c.keys for c in self.columns if c.keys}.values()
        )
        self.key_columns = {
            at: column.heading.name
            for at, column in enumerate(self.columns)
            if column.heading and column.heading.name in words.key_names
        }
        first = next(at for at, column in enumerate(self.columns) if column.keys)
        # The cells of a stub column with no known heading say themselves what they are.
        self.stub = [at for at in range(first) if not self.columns[at].heading]
        self.stub = [at for at in self.stub if any(each.understood for each in self.labels(at))]
        self.keyed_stub = [at for at in self.stub if any(each.keys for each in self.labels(at))]
        self.figure_columns = [
            at
            for at, column in enumerate(self.columns)
            if column.keys or (column.heading and at not in self.key_columns)
        ]
        self.spellings: dict[Heading | str, str] = {}

    def labels(self, column: int) -> Iterator[ColumnLabels]:
        return (read_label(line.cell(column), self.words, keys_first=True) for line in self.body)

    def tidied(self) -> tuple[list[str], list[GridLine]]:
        self.check_unknown_columns()
        entries = list(self.entries())
        rows = [each for each in entries if isinstance(each, _TidyRow)]
        keys = [key for key in self.words.key_names if any(key in row.keys for row in rows)]
        headings = list(self.spellings.values())

        def as_line(row: _TidyRow) -> GridLine:
            cells = [(row.keys.get(key, ""), row.number) for key in keys]
            cells += [row.cells.get(heading, ("", row.number)) for heading in headings]
            return GridLine(row.number, [text for text, _ in cells], [line for _, line in cells])

        lines = [as_line(each) if isinstance(each, _TidyRow) else each for each in entries]
        return [*keys, *headings], lines

    def check_unknown_columns(self) -> None:
        """An unknown column of figures may be a method whose name is misspelt."""
        known = {*self.key_columns, *self.stub, *self.figure_columns}
        for at, column in enumerate(self.columns):
            cells = [unmarked(line.cell(at)) for line in self.body if not is_comment(line)]
            has_figures = any(map(is_measured, cells))
            if at not in known and has_figures and not is_note(column.text):
                raise InputError(
                    f"line {self.header.lines[-1].number}: column {at + 1}, {column.text!r}, names "
                    f"no {' or '.join(self.groups[0])} and no figure that we know; correct its "
                    "heading, or begin it with 'note' to leave it out"
                )

    def entries(self) -> Iterator[_TidyRow | GridLine]:
        """The tidy rows, and the lines that are not rows, in the order of the file."""
        rows: dict[str, _TidyRow] = {}
        keys: Keys = {}  # a merged cell is saved once, so a key applies until it is given again
        heading = ""
        unused: tuple[GridLine, Keys] | None = None  # keys with no figures, perhaps over a group
        for line in self.body:
            with located(f"line {line.number}"):
                if self.repeats_header(line):
                    continue
                if self.is_remark(line):
                    keys = {} if is_comment(line) and len(line.cells) > 1 else keys
                    yield GridLine(line.number, [line.text])
                    continue
                given, named = self.stub_of(line)
                if unused and unused[1].keys() & given.keys():
                    yield from self.new_rows(unused[0], keys, heading, rows)
                keys, heading = keys | given, named or heading
                unused = None if self.has_cells(line) else (line, given)
                if not unused:
                    yield from self.new_rows(line, keys, heading, rows)
        if unused and unused[1]:
            yield from self.new_rows(unused[0], keys, heading, rows)

    def repeats_header(self, line: GridLine) -> bool:
        return any(line.text == each.text for each in self.header.lines)

    def has_cells(self, line: GridLine) -> bool:
        return any(line.cell(at) for at in self.figure_columns)

    def is_remark(self, line: GridLine) -> bool:
        if is_comment(line):
            return not re.match(r"#\d", line.text) or 0 in (*self.key_columns, *self.stub)
        is_alone = sum(map(bool, line.cells)) == 1 and not is_figure(unmarked(line.text))
        return is_alone and not read_label(line.text, self.words).understood

    def stub_of(self, line: GridLine) -> tuple[Keys, str]:
        """The keys and the heading that stand at the left of a line."""
        check_width(line, len(self.columns))
        if sum(map(bool, line.cells)) == 1 and not is_figure(unmarked(line.text)):
            label = read_label(line.text, self.words, keys_first=True)
            keys, heading = dict(label.keys), label.text
        else:
            keys = {key: line.cell(at) for at, key in self.key_columns.items() if line.cell(at)}
            heading = ""
            for at in filter(line.cell, self.stub):
                label = read_label(line.cell(at), self.words, keys_first=at in self.keyed_stub)
                if not label.understood and at in self.keyed_stub:
                    raise InputError(f"{label.text[:60]!r} names no row and no figure that we know")
                keys |= label.keys
                heading = label.text or heading
        if both := keys.keys() & self.groups[0].keys():
            raise InputError(f"it is ambiguous: the header gives the {min(both)} too")
        return {key: self.words.declared(key, text) for key, text in keys.items()}, heading

    def new_rows(
        self, line: GridLine, keys: Keys, heading: str, rows: dict[str, _TidyRow]
    ) -> Iterator[_TidyRow]:
        """Put each figure of a line into its row, and yield the rows that this line starts."""
        for group in self.groups:
            identity = str(sorted((keys | group).items()))
            if identity not in rows:
                rows[identity] = _TidyRow(line.number, keys | group)
                yield rows[identity]
            row = rows[identity]
            for at in self.figure_columns:
                column, cell = self.columns[at], line.cell(at)
                if column.keys not in (group, {}) or (not column.keys and is_blank(cell)):
                    continue  # a column with no keys, such as Exact, belongs to every group
                name = self.spelling(self.heading_of(column, heading))
                if name in row.cells and (column.keys or row.cells[name][0] != cell):
                    said = ", ".join(f"{key} {text!r}" for key, text in row.keys.items())
                    raise InputError(f"{name} is given twice for {said}")
                row.cells[name] = cell, line.number

    def heading_of(self, column: ColumnLabels, in_stub: str) -> str:
        """A figure that has only keys is a mean."""
        if column.keys and column.text and in_stub and column.heading:
            raise InputError(f"it is ambiguous: a figure is both {in_stub!r} and {column.text!r}")
        return column.text or in_stub or "mean"

    def spelling(self, text: str) -> str:
        """Headings that mean the same share one column, under the first spelling."""
        return self.spellings.setdefault(self.words.heading(text) or text, text)
