"""A workbook is read as a spreadsheet shows it."""

import zipfile
from pathlib import Path

import openpyxl
import pytest

from repro import InputError
from repro.studies.reading.workbook import sheets, shown

CASES = Path(__file__).with_name("cases")


@pytest.mark.parametrize(
    ("stored", "number_format", "text"),
    [
        ("5e-14", "0.000E+00", "5.000e-14"),
        ("4.6149E-14", "0.00E+00", "4.61e-14"),
        ("4.6149E-14", "##0.0E+0", "46.1e-15"),
        ("0.0013", "0.000%", "0.130%"),
        ("0.13", '0.00" %"', "0.13%"),
        ("0.125", "0.00;[Red]-0.00", "0.13"),
        ("1.5", "0.0##", "1.5"),
        ("1000000", "#,##0", "1000000"),
        ("0.30000000000000004", "General", "0.3"),
        ("2.049e-11", "0.00", "2.049e-11"),
        ("45000", "d-mmm", "a date (45000)"),
    ],
)
def test_a_number_has_the_digits_of_its_format(stored, number_format, text):
    assert shown(stored, number_format) == text


@pytest.mark.parametrize("name", ["percent_format.xlsx", "filled_far_column.xlsx"])
def test_a_workbook_has_the_verdicts_of_its_csv_twin(command, tmp_path, name):
    twin = tmp_path / "twin.csv"
    twin.write_text("Level,Method,Mean,RE\n20,BLR,2.049e-11,0.130%\n20,K-N,2.051e-11,0.489%\n")
    book, text = (
        command("diff", each, "--table", "dhamodaran_shultes_2003:2")
        for each in (CASES / name, twin)
    )
    assert (book, book.status) == (text, 0)


def test_a_far_cell_costs_one_column(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD9000"] = "near", "far"
    book.save(tmp_path / "far.xlsx")
    (sheet,) = sheets(tmp_path / "far.xlsx")
    assert [line[:2] for line in sheet.lines] == [(1, ["near", ""]), (9000, ["", "far"])]


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("<row>" + "<c><v>1</v></c>" * 25_001 + "</row>", "25,000 cells"),
        ("<row/>" * 300_000, "300,000 tags"),
        ('<row r="10001"><c><v>1</v></c></row>', "10,000 lines"),
        ('<row><c t="s"><v>7</v></c></row>', "cannot be read as a workbook"),
    ],
    ids=lambda each: each[:20],
)
def test_a_workbook_beyond_the_limits_is_refused(tmp_path, rows, said):
    with (
        zipfile.ZipFile(CASES / "percent_format.xlsx") as source,
        zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for name in source.namelist():
            sheet = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
            target.writestr(name, sheet if name.endswith("sheet1.xml") else source.read(name))
    with pytest.raises(InputError, match=said):
        sheets(tmp_path / "large.xlsx")
