"""Reading `expected_tables/`. Nothing in the package writes there."""

import csv
import io
from decimal import Decimal
from fractions import Fraction
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, NamedTuple

from repro.tables.paper import Table, row_name

if TYPE_CHECKING:
    import pandas as pd

ILLEGIBLE = "?"
TEXT_COLUMNS = ("method", "heavy_tail", "stand_in", "warning")

Record = dict[str, str]


class Printed(NamedTuple):
    value: float
    unit: float
    """Of the last digit."""

    @classmethod
    def read(cls, text: str) -> "Printed":
        """As in "1.30e-15", "0.11%" or "1/2"."""
        if "/" in text:
            return cls(float(Fraction(text)), 0.0)
        number = Decimal(text.removesuffix("%")).scaleb(-2 * text.endswith("%"))
        return cls(float(number), 10.0 ** int(number.as_tuple().exponent))


def printed_rows(paper: str, table: Table) -> dict[str, Record]:
    """By row name, the printed cells as text."""
    rows = {}
    for record in _records(paper, f"table_{table.number}.csv"):
        name = row_name({key: record[key] for key in table.keys}, record["method"])
        skipped = (*table.keys, "method", "note")
        rows[name] = {
            column: text for column, text in record.items() if text and column not in skipped
        }
    return rows


def printed_constants(paper: str, table: Table) -> dict[str, str]:
    records = _records(paper, "constants.csv")
    return {each["name"]: each["value"] for each in records if each["table"] == table.number}


@cache
def listed(name: str) -> dict[tuple[str, str, str, str], Record]:
    """The entries of "errata" or "unexplained", by paper, table, row and column."""
    return {(e["paper"], e["table"], e["row"], e["column"]): e for e in _records(f"{name}.csv")}


def baseline(paper: str, table: Table) -> "pd.DataFrame | None":
    """Our own table from a stored run at full size."""
    path = files("expected_tables") / "baseline" / paper / f"table_{table.number}.csv"
    return read_frame(path.read_text("utf-8"), table) if path.is_file() else None


def read_frame(text: str, table: Table) -> "pd.DataFrame":
    """A table as `repro run` writes it."""
    import pandas as pd

    texts = [*table.keys, *TEXT_COLUMNS]
    frame = pd.read_csv(io.StringIO(text), dtype=dict.fromkeys(texts, str))
    return frame.fillna({name: "" for name in texts if name in frame})


@cache
def _records(*parts: str) -> tuple[Record, ...]:
    path = files("expected_tables").joinpath(*parts)
    return tuple(csv.DictReader(io.StringIO(path.read_text("utf-8")))) if path.is_file() else ()
