"""Match the words in a file to the columns and the rows that a table declares."""

import math
import re
from collections import defaultdict
from functools import cache

from repro.errors import InputError
from repro.studies.declaration.columns import DIAGNOSTICS, TEXTS, columns_of
from repro.studies.declaration.specification import Row, Table
from repro.studies.reading.header import Keys
from repro.studies.reading.headings import Headings, folded
from repro.studies.reading.markup import unmarked
from repro.studies.reading.numbers import Printed, is_number, normalised


class Matcher:
    """The vocabulary of one table: its headings, and the values of its keys."""

    def __init__(self, table: Table) -> None:
        self.table, self.rows = table, [row for row in table.rows if row.shown]
        self.key_names = [*table.keys, "method"]
        self.exactly: dict[tuple[str, str], set[int]] = defaultdict(set)
        self.loosely: dict[tuple[str, str | float], set[int]] = defaultdict(set)
        for at, row in enumerate(self.rows):
            for key, value in {**row.keys, "method": row.method}.items():
                self.exactly[key, str(value)].add(at)
                self.loosely[key, _loose_form(str(value))].add(at)
        self.words = {form for _, form in self.loosely if isinstance(form, str)}
        # The search for a header asks about the same cells many times.
        self.heading = cache(Headings(_names(table)).read)
        self.keys_in = cache(self._keys_in)

    def is_value(self, key: str, text: str) -> bool:
        return bool(self._rows_with(key, text))

    def declared(self, key: str, text: str) -> str:
        rows = (self.rows[at] for at in self._rows_with(key, text))
        values = {row.method if key == "method" else str(row.keys[key]) for row in rows}
        return values.pop() if len(values) == 1 else text

    def count(self, keys: Keys) -> int:
        """The number of declared rows that have these keys, or 0 if no key is given."""
        return len(self._matching(keys)) if keys else 0

    def row(self, keys: Keys) -> Row:
        """The one row that has these keys."""
        rows, table = [self.rows[at] for at in self._matching(keys)], self.table
        said = ", ".join(f"{key} {unmarked(text)[:60]!r}" for key, text in keys.items())
        if not rows:
            raise InputError(
                f"{table.title} has no row with {said}; its first is {self.rows[0].name}"
            )
        if len(rows) > 1:
            needed = [key for key in table.keys if len({row.keys[key] for row in rows}) > 1]
            if len({row.method for row in rows}) > 1:
                needed.append("method")
            raise InputError(
                f"it is ambiguous: {len(rows)} rows have {said or 'nothing'}; add the column "
                + " and ".join(needed)
            )
        return rows[0]

    def _keys_in(self, text: str) -> Keys:
        """The keys of a label such as "BLR", "20", "Example 2" or "level = 20, buffer = 9"."""
        if not text or len(text) > 200:
            return {}
        if keys := self._bare_value(text):
            return keys
        for part in re.split(r"[,;] ", unmarked(text).strip(":()[] ")):
            name, *value = re.split(r"\s*[=:]\s*|\s+", part, maxsplit=1)
            heading = self.heading(name)
            if heading and heading.name in self.key_names and value:
                is_named = "=" in part or is_number(value[0]) or self.is_value(heading.name, *value)
                found = {heading.name: value[0]} if is_named else {}
            else:  # a paper may call a key by its own symbol, as in "L = 20"
                has_symbol = "=" in part and value and re.fullmatch(r"\w{1,20}", name)
                found = self._bare_value(value[0] if has_symbol else part)
            if not found:
                return {}
            keys = keys | found
        return keys

    def _bare_value(self, text: str) -> Keys:
        keys = [key for key in self.key_names if self.is_value(key, text)]
        return {keys[-1]: text} if len(keys) == 1 or "method" in keys else {}

    def _matching(self, keys: Keys) -> set[int]:
        found = set(range(len(self.rows)))
        for key, text in keys.items():
            found &= self._rows_with(key, text)
        return found

    def _rows_with(self, key: str, text: str) -> set[int]:
        """The declared spelling goes first, since a study's own text may look like markup."""
        for form in (text, unmarked(text)):
            form = form.removeprefix("'").removesuffix(" !")  # our own files add these
            if (key, form) in self.exactly:
                return self.exactly[key, form]
        return self.loosely.get((key, _loose_form(form)), set())


def _loose_form(text: str) -> str | float:
    if text.lower() == "unbounded":
        return math.inf
    if is_number(text):
        return Printed.read(normalised(text, lambda: text[0] == "0")).value
    return folded(text) or text


def _names(table: Table) -> dict[str, str]:
    """The column or key that each of the table's own headings stands for."""
    columns = columns_of(table)
    names = {"Buffer size": "level"} if "level" in table.keys else {}  # as in the tables of 2003
    names |= {column.heading: column.name for column in columns}
    stored = [name for column in columns for name in (column.name, f"{column.name}_error")]
    return names | {name: name for name in (*stored, *DIAGNOSTICS, *TEXTS, *table.keys, "method")}
