"""Find the header of a table, and read what its labels say of each column.

A label is a heading such as "Mean", some keys such as "level = 20", or both. A header may have
several lines, and the one that is chosen explains the most columns.
"""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple, Protocol

from repro.studies.reading.headings import Heading
from repro.studies.reading.lines import GridLine
from repro.studies.reading.markup import unmarked
from repro.studies.reading.numbers import is_figure, is_measured, is_number

Keys = dict[str, str]

_MAX_HEADER_LINES = 4
_MAX_CANDIDATES = 10  # the lines with the most labels, around which a header is looked for
MAX_COLUMNS = 250
_SEARCHED_CELLS = 2000  # the header is among so many cells at the top
_LOOKAHEAD = 5
_WORD = re.compile(r"[^\W\deE]|^[eE]")  # a letter that is not an exponent's


class Vocabulary(Protocol):
    """The words of one declared table."""

    @property
    def key_names(self) -> Sequence[str]: ...

    def heading(self, text: str) -> Heading | None: ...

    def is_value(self, key: str, text: str) -> bool:
        """Whether a declared row has this value of the key."""

    def declared(self, key: str, text: str) -> str:
        """The value as the table declares it, such as "K-N" for "kn", or else the text itself."""

    def keys_in(self, text: str) -> Keys:
        """The keys that a label such as "BLR", "20" or "level = 20" gives, if any."""


class ColumnLabels(NamedTuple):
    """What the header says of one column."""

    keys: Keys
    """The keys that all its figures have."""
    text: str
    """Its labels, apart from those that give keys."""
    heading: Heading | None
    understood: int = 0
    """The number of its labels that mean something."""


class Header(NamedTuple):
    start: int
    lines: Sequence[GridLine]
    columns: list[ColumnLabels]

    @property
    def score(self) -> int:
        """The number of different things that its columns are known to hold.

        The stub of a wide table counts as one, whether or not it has a heading.
        """
        known = {(*each.keys.items(), each.heading) for each in self.columns if each.understood}
        has_bare_stub = not self.columns[0].understood and any(each.keys for each in self.columns)
        return len(known) + has_bare_stub


def find_header(lines: Sequence[GridLine], words: Vocabulary) -> Header | None:
    """The header with the best score. Ties go to the most labels, then to the fewest lines."""
    roles, cells_seen = [], 0
    for line in lines:
        roles.append(_role(line.cells[:MAX_COLUMNS], words))
        cells_seen += len(line.cells) - 1  # the prose of a draft has one cell a line
        if cells_seen > _SEARCHED_CELLS and len(roles) >= _MAX_HEADER_LINES:
            break
    labelled = [at for at, role in enumerate(roles) if role.labels]
    anchors = sorted(labelled, key=lambda at: -roles[at].labels)[:_MAX_CANDIDATES]
    spans = {
        (start, start + depth)
        for anchor in anchors
        for depth in range(1, _MAX_HEADER_LINES + 1)
        for start in range(max(anchor - depth + 1, 0), min(anchor, len(roles) - depth) + 1)
        if depth == 1
        or (roles[start].may_be_top and all(e.may_follow for e in roles[start + 1 : start + depth]))
    }
    headers = [
        Header(start, lines[start:end], columns)
        for start, end in sorted(spans)
        if (columns := _read_header(lines[start:end], words))
        # A line of whole numbers may look like keys, so those need figures below them.
        if any(each.heading for each in columns) or _has_measured(lines[end : end + _LOOKAHEAD])
    ]
    return max(
        headers,
        key=lambda each: (
            each.score,
            sum(column.understood for column in each.columns),
            -len(each.lines),
        ),
        default=None,
    )


def _has_measured(lines: Sequence[GridLine]) -> bool:
    wide_enough = (line for line in lines if len(line.cells) > 1)
    return any(is_measured(unmarked(cell)) for line in wide_enough for cell in line.cells)


def read_label(text: str, words: Vocabulary, *, keys_first: bool = False) -> ColumnLabels:
    """Read one label, which may be a heading, some keys, or both, as in "BLR mean"."""
    if len(text) > 100:
        return ColumnLabels({}, text, None)
    heading, keys = words.heading(text), words.keys_in(text)
    if keys and (keys_first or not heading):
        return ColumnLabels(keys, "", None, 1)
    if heading:
        return ColumnLabels({}, text, heading, 1)
    bare = unmarked(text)
    for gap in list(re.finditer(r"[\s_:,/.-]+|(?=[(\[])", bare))[:6]:
        left, right = bare[: gap.start()], bare[gap.end() :]
        for key_part, heading_part in ((left, right), (right, left)):
            if (keys := words.keys_in(key_part)) and (heading := words.heading(heading_part)):
                return ColumnLabels(keys, heading_part, heading, 1)
    return ColumnLabels({}, text, None)


def _read_header(lines: Sequence[GridLine], words: Vocabulary) -> list[ColumnLabels] | None:
    """The columns under these lines, or None if the lines cannot be a header together."""
    width = min(max(len(line.cells) for line in lines), MAX_COLUMNS)
    grid = [[line.cell(at) for at in range(width)] for line in lines]
    across = [_key_across(cells, words) for cells in grid]
    labels = _with_spans_filled(grid, across, words)
    columns = _columns(labels, across, words, keys_first=False)
    if any(each.keys for each in columns):  # a method that is called "Exact" is then a method
        columns = _columns(labels, across, words, keys_first=True)
    given = {frozenset(each.keys) for each in columns if each.keys}
    names = [each.heading.name for each in columns if each.heading]
    if len(given) > 1 or any(keys & set(names) for keys in given):
        return None
    has_figures = given or set(names) - set(words.key_names)
    return columns if has_figures or len(names) > 1 else None


def _key_across(cells: list[str], words: Vocabulary) -> str:
    """The key whose name starts a line and whose values fill it, as in "level, 20, 30"."""
    filled = [cell for cell in cells if cell]
    names = list(takewhile(lambda cell: _is_key_name(cell, words), filled))
    if not names or not (heading := words.heading(names[-1])):
        return ""
    # "Exact" may be the name of a method, but in "method, exact, mean" it is a heading.
    values = (cell for cell in filled[len(names) : len(names) + 2] if not words.heading(cell))
    return heading.name if any(words.is_value(heading.name, cell) for cell in values) else ""


def _is_key_name(text: str, words: Vocabulary) -> bool:
    heading = words.heading(text)
    return heading is not None and heading.name in words.key_names


class _Role(NamedTuple):
    """Where a line may stand in a header of several lines, and how many known labels it has."""

    labels: int
    may_be_top: bool
    may_follow: bool


def _role(cells: list[str], words: Vocabulary) -> _Role:
    """A row of figures, a title and the heading of a group of rows are no part of a header."""
    filled = [cell for cell in cells if cell]
    texts = [cell for cell in filled if _WORD.search(cell) and not is_figure(unmarked(cell))]
    if _key_across(cells, words):
        return _Role(len(filled), may_be_top=True, may_follow=True)
    if any(is_figure(unmarked(cell)) and not words.keys_in(cell) for cell in filled):
        # A header of one line may still have a number over a column that we do not know.
        headings = sum(words.heading(cell) is not None for cell in texts)
        return _Role(headings if headings > 1 else 0, may_be_top=False, may_follow=False)
    labels = sum(read_label(cell, words).understood for cell in texts or filled)
    if len(filled) != 1 or _is_key_name(filled[0], words):
        return _Role(labels, may_be_top=True, may_follow=True)
    if cells[0]:
        return _Role(labels, may_be_top=False, may_follow=False)
    heads_group = bool(words.keys_in(filled[0])) and not cells[-1]
    return _Role(labels, may_be_top=True, may_follow=not heads_group)


def _with_spans_filled(
    grid: list[list[str]], across: list[str], words: Vocabulary
) -> list[tuple[str, ...]]:
    """The labels of each column. A merged cell is saved once, so it is copied to its right."""
    filled = [list(cells) for cells in grid]
    for depth, cells in enumerate(filled):
        for at in range(1, len(cells)):
            has_label_below = any(lower[at] for lower in grid[depth + 1 :])
            starts_group = any(upper[at] for upper in grid[:depth])
            names_key = any(_is_key_name(line[at], words) for line in grid[depth + 1 :])
            if not cells[at] and has_label_below and not starts_group and not names_key:
                is_stub = at == 1 and not words.keys_in(cells[0]) and not words.heading(cells[0])
                cells[at] = "" if is_stub else cells[at - 1]
        if across[depth]:  # the key's name labels the line, and no column
            heading = Heading(across[depth])
            cells[:] = ["" if words.heading(cell) == heading else cell for cell in cells]
    return list(zip(*filled, strict=True))


def _columns(
    labels: list[tuple[str, ...]], across: list[str], words: Vocabulary, *, keys_first: bool
) -> list[ColumnLabels]:
    columns = []
    for at, stack in enumerate(labels):
        keys: Keys = {}
        texts: list[str] = []
        understood = 0
        for depth, text in enumerate(stack):
            if not text:
                continue
            key, above = across[depth], words.heading(texts[-1]) if texts else None
            if above and above.name in words.key_names and words.is_value(above.name, text):
                # "Level" over "20" gives a key only if it spans columns; else "20" is in a row.
                neighbours = [*labels[max(at - 1, 0) : at], *labels[at + 1 : at + 2]]
                if not any(texts[-1] in each for each in neighbours):
                    return []
                key = above.name
                texts.pop()
            label = read_label(text, words, keys_first=keys_first)
            if key and (words.is_value(key, text) or not label.understood):
                label = ColumnLabels({key: text}, "", None, 1)
            elif label.keys and is_number(unmarked(text)) and _has_heading(labels, depth, words):
                label = ColumnLabels({}, text, None)  # a number among headings is not a key
            if keys.keys() & label.keys.keys():
                return []
            keys |= {name: words.declared(name, value) for name, value in label.keys.items()}
            understood += bool(label.keys)
            if label.text:
                texts.append(label.text)
        columns.append(_column(keys, texts, understood, words))
    return columns


def _has_heading(labels: list[tuple[str, ...]], depth: int, words: Vocabulary) -> bool:
    headings = (words.heading(stack[depth]) for stack in labels)
    return any(each and each.name not in (*words.key_names, "exact") for each in headings)


def _column(keys: Keys, texts: list[str], understood: int, words: Vocabulary) -> ColumnLabels:
    """The heading is the longest known ending of the labels: "95% CI lower", or just "Mean"."""
    for start in range(len(texts)):
        text = " ".join(texts[start:])
        if heading := words.heading(text):
            return ColumnLabels(keys, text, heading, understood + len(texts) - start)
    return ColumnLabels(keys, " ".join(texts), None, understood)
