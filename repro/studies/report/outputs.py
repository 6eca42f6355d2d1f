"""What a run prints and writes, as plain data, so that another process can make it."""

from collections.abc import Generator, Iterable
from itertools import groupby
from typing import NamedTuple

from repro.studies.declaration.stored_rows import frame_csv
from repro.studies.report.formats import as_latex, as_markdown, as_text
from repro.studies.report.paper_table import table_sheet
from repro.studies.report.section import Section, paper_section
from repro.studies.results.runner import TableResult


class TableOutput(NamedTuple):
    stem: str
    text: str
    """For the terminal."""
    files: dict[str, str]
    """By their suffixes."""
    samples: dict[str, int]
    warned_rows: int


Output = TableOutput | Section


def outputs(results: Iterable[TableResult], width: int) -> Generator[Output, None, None]:
    """Yield each table once it is done, and after a paper's last table its part of the report."""
    for _, of_one_paper in groupby(results, lambda each: each.expected.paper.name):
        done = []
        for result in of_one_paper:
            done.append(result)
            yield _table_output(result, width)
        yield paper_section(done)


def _table_output(result: TableResult, width: int) -> TableOutput:
    sheet = table_sheet(result)
    return TableOutput(
        stem=result.expected.stem,
        text=as_text(table_sheet(result, brief=True), width),
        files={".csv": frame_csv(result.frame), ".md": as_markdown(sheet), ".tex": as_latex(sheet)},
        samples={name: row["samples"] for name, row in result.rows.items()},
        warned_rows=sum(bool(row["warning"]) for row in result.rows.values()),
    )
