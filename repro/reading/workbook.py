"""The sheets of an .xlsx file."""

import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from repro.errors import InputError
from repro.reading.markup import GridLine

_UNPACKED = 5  # times the limit on a file


def sheets(path: Path, largest: int, most_lines: int) -> dict[str, list[GridLine]]:
    """By name. A formula gives the value that the spreadsheet last worked out."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(each.file_size for each in archive.infolist())
        if path.stat().st_size > largest or unpacked > _UNPACKED * largest:
            raise InputError(
                f"it is larger than {largest // 10**6} MB, or {_UNPACKED * largest // 10**6} MB "
                "unpacked"
            )
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # of styles
            found = {}
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs misstate them
                found[sheet.title] = list(_lines(sheet.iter_rows(values_only=True), most_lines))
            return found
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part raises
        raise InputError(f"it cannot be read as a workbook: {error}") from None


def _lines(rows: Iterable[Iterable[object]], most: int) -> Iterator[GridLine]:
    for number, values in enumerate(rows, 1):
        cells = ["" if value is None else str(value).strip() for value in values]
        if any(cells):
            if number > most:
                raise InputError(f"it has more than {most:,} lines")
            yield GridLine(number, cells)
