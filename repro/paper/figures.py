"""A table's rows as they are stored, which is all that judging reads."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from repro.paper.columns import TEXTS
from repro.paper.specification import Table, row_name

if TYPE_CHECKING:
    import pandas as pd


class Figures(dict[str, Any]):
    """One row, by column. What it lacks is NaN, and `<column>_slack` is what rounding hides."""

    def __missing__(self, column: str) -> Any:
        return "" if column in TEXTS else 0.0 if column.endswith("_slack") else math.nan

    def has(self, *columns: str) -> bool:
        return not any(math.isnan(self[column]) for column in columns)

    @property
    def foreign(self) -> bool:
        """Whether other code made it, so that what we know of its errors is borrowed."""
        return self.get("foreign") is True


Rows = Mapping[str, Figures]
"""By row name."""


def rows_by_name(table: Table, frame: "pd.DataFrame") -> dict[str, Figures]:
    records: list[Any] = frame.to_dict("records")
    return {_name(table, each): Figures(each) for each in records}


def as_frame(rows: Rows) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(list(rows.values()))


def to_csv(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe. NaN is empty."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return re.sub(r"^(?=\s*[=+\-@])(?!-?[\d.]+([eE][-+]?\d+)?%?$)", "'", value)
        return "" if value != value else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in [header, *rows])
    return text.getvalue()


def without_apostrophe(text: str) -> str:
    return re.sub(r"^'(?=\s*[=+\-@])", "", text)


def frame_csv(frame: "pd.DataFrame") -> str:
    return to_csv(frame.columns, frame.itertuples(index=False))


def from_csv(table: Table, text: str) -> list[tuple[str, Figures]]:
    """The rows of a file that only we write, with their names."""

    def cell(column: str, text: str) -> Any:
        if column in (*table.keys, "method", *TEXTS):
            return without_apostrophe(text)
        return int(text) if column in ("samples", "seed") else float(text or "nan")

    records = (
        Figures({column: cell(column, text) for column, text in each.items()})
        for each in csv.DictReader(io.StringIO(text))
    )
    return [(_name(table, each), each) for each in records]


def _name(table: Table, record: Mapping[str, Any]) -> str:
    return row_name({key: record.get(key) for key in table.keys}, str(record.get("method")))
