"""A table that someone made with their own code, and saved from a spreadsheet."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from repro.errors import InputError
from repro.tables.columns import columns_of
from repro.tables.paper import Row, Table
from repro.tables.published import Printed

_BLANKS = ("", "-", "--", "na", "n/a", "#n/a", "nan", "none", "null", "\u2013", "\u2014")
_OTHER_NAMES = {
    "estimate": "mean",
    "relativeerror": "re",
    "buffersize": "level",  # as in the tables of 2003
    "cycles": "samples",
    "n": "samples",
}
_NO_BOUND = ("inf", "infinity", "infinite", "unbounded", "\u221e")


def read_spreadsheet(text: str, table: Table, warn: Callable[[str], None]) -> pd.DataFrame:
    """The rows that it has, with the columns that it has. `<column>_slack` is their rounding."""
    judged = [column for column in columns_of(table) if column.name != "exact"]  # we solve for it
    figures = [column.name for column in judged]
    names = {_plain(column.heading): column.name for column in judged} | _OTHER_NAMES
    names |= {_plain(name): name for name in (*figures, *table.keys, "method")}
    header, body = _grid(text, names, figures)
    columns = [names.get(_plain(each), "") for each in header]
    for name in filter(None, columns):
        if columns.count(name) > 1:
            raise InputError(f"it has {columns.count(name)} columns that mean {name!r}")
    if ignored := [each for each, name in zip(header, columns, strict=True) if each and not name]:
        warn(f"these columns are not judged: {', '.join(map(repr, ignored))}")

    lines = {number: dict(zip(columns, cells, strict=False)) for number, cells in body}
    numbers = [cells.get(name, "") for cells in lines.values() for name in figures]
    records: dict[str, dict[str, Any]] = {}
    above: dict[str, str] = {}
    for (number, raw), cells in zip(body, lines.values(), strict=True):
        if not any(cells.get(name, "").lower() not in _BLANKS for name in figures) or raw == header:
            continue
        try:
            if any(raw[len(header) :]):
                raise InputError(
                    "it has more cells than the header; is there a decimal comma without quotes?"
                )
            # A merged cell is saved once, in its first row.
            above = {key: cells.get(key) or above.get(key, "") for key in (*table.keys, "method")}
            row = _match(table, above)
            if row.name in records:
                raise InputError(f"the row {row.name} is given twice")
            record: dict[str, Any] = {key: str(value) for key, value in row.keys.items()}
            records[row.name] = record | {"method": row.method}
            for name in (name for name in figures if name in columns):
                value, unit = _number(cells.get(name, ""), name, numbers)
                records[row.name] |= {name: value, f"{name}_slack": unit / 2}
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
    if not records:
        raise InputError("it has a header and no rows")
    return pd.DataFrame(list(records.values()))


def _plain(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def _grid(
    text: str, names: dict[str, str], figures: Sequence[str]
) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header is the line with the most known headings, under the separator that gives most."""

    def known(cells: Sequence[str]) -> int:
        found = [names[plain] for plain in map(_plain, cells) if plain in names]
        return len(found) if set(found) & set(figures) else 0

    best: tuple[int, list[str], list[tuple[int, list[str]]]] = 0, [], []
    for separator in ",;\t| ":
        source = re.sub(r"[ \t]+", " ", text) if separator == " " else text
        reader = csv.reader(io.StringIO(source), delimiter=separator, skipinitialspace=True)
        try:
            lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error:
            continue
        for at, (_, cells) in enumerate(lines[:50]):
            if known(cells) > best[0]:
                body = [
                    line
                    for line in lines[at + 1 :]
                    if not re.fullmatch(r"#.*|[-:= ]*", "".join(line[1]))
                ]
                best = known(cells), cells, body
    if not best[0]:
        raise InputError(f"no line names a column that can be judged: {', '.join(figures)}")
    return best[1:]


def _match(table: Table, given: dict[str, str]) -> Row:
    def same(text: str, value: str | float) -> bool:
        if isinstance(value, str):
            return _plain(text) == _plain(value)
        try:
            return value == (
                math.inf if text.lower() in _NO_BOUND else float(text.replace(",", "."))
            )
        except ValueError:
            return False

    given = {key: text for key, text in given.items() if text}
    rows = [
        row
        for row in table.rows
        if row.shown
        and all(same(text, {**row.keys, "method": row.method}[key]) for key, text in given.items())
    ]
    said = ", ".join(f"{key} {text!r}" for key, text in given.items()) or "nothing"
    if not rows:
        raise InputError(f"{table.title} has no row with {said}; its first is {table.rows[0].name}")
    if len(rows) > 1:
        needed = [key for key in table.keys if len({row.keys[key] for row in rows}) > 1]
        needed += ["method"] * (len({row.method for row in rows}) > 1)
        raise InputError(
            f"it is ambiguous: {len(rows)} rows have {said}; add the column {' and '.join(needed)}"
        )
    return rows[0]


def _number(text: str, column: str, others: Sequence[str]) -> tuple[float, float]:
    """The value, and its last digit's unit. `others` tell a decimal comma from a grouping one."""
    if text.lower() in _BLANKS:
        return math.nan, 0
    plain = re.sub(r"[\s'\u2019]", "", text).replace("\u2212", "-")
    plain = re.sub(r"[x\u00d7*]10\^|(?<=\d)[dD](?=[-+\d])", "e", plain)
    if re.fullmatch(r"[1-9]\d{0,2}(([.,])\d{3})(\2\d{3})+|[1-9]\d{0,2}[.,]\d{3}", plain) and (
        column == "samples" or len(plain) > 7
    ):
        plain = re.sub("[.,]", "", plain)
    elif "," in plain and "." in plain:
        plain = plain.replace(min(",.", key=plain.rindex), "")
    elif re.fullmatch(r"[1-9]\d{0,2},\d{3}", plain):
        commas = any(re.search(r"\b0,\d|,\d+[eE%]|,(\d\d?|\d{4,})$", each) for each in others)
        if commas == any("." in each for each in others):
            raise InputError(
                f"{column} = {text!r} is ambiguous: its comma may mark decimals or thousands"
            )
        plain = plain if commas else plain.replace(",", "")
    try:
        value, unit = Printed.read(plain.replace(",", "."))
    except (ArithmeticError, ValueError):
        raise InputError(f"{column} = {text!r} is not a number") from None
    if value < 0 or (not value and column in ("mean", "halfwidth", "samples")):
        cause = "is negative" if value else "has lost its digits; save it in scientific notation"
        raise InputError(f"{column} = {text!r} {cause}")
    return value, unit
