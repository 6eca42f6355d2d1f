"""Write CSV in which a spreadsheet runs no text as a formula, and read that text back."""

import csv
import io
import re
from collections.abc import Iterable

_FORMULA = r"(?=\s*[=+\-@])"
_NUMBER = r"-?[\d.]+([eE][-+]?\d+)?%?$"


def to_csv(rows: Iterable[Iterable[object]]) -> str:
    """Text that looks like a formula gets an apostrophe in front, and NaN is left empty."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return re.sub(rf"^{_FORMULA}(?!{_NUMBER})", "'", value)
        return "" if value != value else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()


def unguarded(text: str) -> str:
    return re.sub(rf"^'{_FORMULA}", "", text)
