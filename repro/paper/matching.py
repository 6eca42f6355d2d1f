"""Which declared column a heading means, and which declared row some keys."""

import math
import re
import unicodedata
from collections import defaultdict
from functools import lru_cache

from repro.errors import InputError
from repro.paper.columns import DIAGNOSTICS, TEXTS, columns_of
from repro.paper.specification import Row, Table
from repro.reading.markup import unmarked
from repro.reading.numbers import Printed, is_number, split_error, tidied

PERCENT = re.compile(r"[(\[]?(\bin\s)?%[)\]]?$")

_OTHER_NAMES = {"estimate": "mean", "relativeerror": "re", "cycles": "samples", "n": "samples"}
_ERROR_AFTER_MEAN = ("", "halfwidth", "hw", "95halfwidth", "95ci", "ci")


class Matcher:
    """Finds the declared row that some keys stand for."""

    def __init__(self, table: Table) -> None:
        self.table, self.rows = table, [row for row in table.rows if row.shown]
        self.by_key: dict[tuple[str, str | float], set[int]] = defaultdict(set)
        for at, row in enumerate(self.rows):
            for key, value in {**row.keys, "method": row.method}.items():
                for form in (f"={value}", _loosely(str(value))):
                    self.by_key[key, form].add(at)
        self.words = {form for _, form in self.by_key if isinstance(form, str)}

    def is_declared(self, key: str, text: str) -> bool:
        return (key, f"={_bare(text)}") in self.by_key

    def matches(self, keys: dict[str, str], exactly: int | None = None) -> bool:
        found = len(self._found(keys)) if keys else 0
        return found > 0 if exactly is None else found == exactly

    def row(self, keys: dict[str, str]) -> Row:
        rows, table = [self.rows[at] for at in self._found(keys)], self.table
        said = ", ".join(f"{key} {text[:60]!r}" for key, text in keys.items()) or "nothing"
        if not rows:
            raise InputError(
                f"{table.title} has no row with {said}; its first is {self.rows[0].name}"
            )
        if len(rows) > 1:
            needed = [key for key in table.keys if len({row.keys[key] for row in rows}) > 1]
            needed += ["method"] * (len({row.method for row in rows}) > 1)
            raise InputError(
                f"it is ambiguous: {len(rows)} rows have {said}; add the column "
                + " and ".join(needed)
            )
        return rows[0]

    def _found(self, keys: dict[str, str]) -> set[int]:
        found = set(range(len(self.rows)))
        for key, text in keys.items():
            text = _bare(text)
            found &= self.by_key.get((key, f"={text}")) or self.by_key.get(
                (key, _loosely(text)), set()
            )
        return found


def _bare(text: str) -> str:
    """Without what our own files may add."""
    return text.removeprefix("'").removesuffix(" !")


def _loosely(text: str) -> str | float:
    if text.lower() == "unbounded":
        return math.inf
    return (
        Printed.read(tidied(text, lambda: text[0] == "0")).value if _is_key(text) else plain(text)
    )


def _is_key(text: str) -> bool:
    return is_number(text) and not split_error(text)[1]


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def column_names(table: Table) -> dict[str, str]:
    """What each heading means, in its plain form."""
    columns = columns_of(table)
    own = [*(c.name for c in columns), *(f"{c.name}_error" for c in columns), *DIAGNOSTICS, *TEXTS]
    names = _OTHER_NAMES | {plain(column.heading): column.name for column in columns}
    names |= {"buffersize": "level"} if "level" in table.keys else {}  # as in the tables of 2003
    return names | {plain(name): name for name in (*own, *table.keys, "method")}


def column_of(heading: str, names: dict[str, str]) -> str:
    """Empty if the heading is not known. "Mean ± SE" is not: only a halfwidth may follow."""
    if len(heading) > 100:
        return ""
    first, *error = re.split(r"±|\+/-", unmarked(heading), maxsplit=1)
    if error and plain(error[0]) not in _ERROR_AFTER_MEAN:
        return ""
    return names.get(plain(first)) or names.get(plain(PERCENT.sub("", first)), "")
