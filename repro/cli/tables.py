"""The commands that work on the papers' tables."""

from collections.abc import Sequence
from pathlib import Path

import click

from repro.cli.shared import (
    jobs_option,
    progress_bar,
    scheduler_option,
    seed_option,
    terminal_width,
    warn,
)
from repro.errors import InputError, unknown
from repro.models import checks
from repro.running.workers import open_workers
from repro.tables.paper import Paper, Table

QUICK = 0.01


@click.command("list")
def list_papers() -> None:
    """The papers and their tables."""
    for paper in _papers():
        click.echo(f"{paper.name}: {paper.title}")
        for table in paper.tables:
            rows = sum(row.shown for row in table.rows)
            click.echo(f"  {table.number:<12}{rows:>3} rows  {table.caption}")


@click.command()
@click.argument("selection", nargs=-1, metavar="[PAPER[:TABLE]]...")
@click.option("--quick", is_flag=True, help="About a hundredth of the work.")
@click.option("--scale", type=float, help="So many times the papers' work.")
@seed_option
@jobs_option
@click.option("--out", type=click.Path(path_type=Path), default="results", show_default=True)
@scheduler_option
def run(
    selection: Sequence[str],
    quick: bool,
    scale: float | None,
    seed: int,
    jobs: int | None,
    out: Path,
    scheduler: str | None,
) -> int:
    """Simulate tables, all by default, and judge them against print.

    If it is interrupted, the same command resumes.
    """
    if quick and scale is not None:
        raise InputError("give --quick or --scale, not both")
    scale, seed = checks.scale(QUICK if quick else 1 if scale is None else scale), checks.seed(seed)
    tables = _select(selection)

    from repro.report.formats import as_latex, as_markdown, as_text
    from repro.report.page import report_html
    from repro.report.sheet import LEGEND, WARNED, table_sheet
    from repro.report.summary import cells_csv, counts, summary_sheet
    from repro.tables.folder import open_folder
    from repro.tables.runner import run_tables
    from repro.tables.verdicts import Verdict, rows_by_name

    stems = [f"{paper.name}/table_{table.number}" for paper, table in tables]
    names = [
        "cells.csv",
        "report.html",
        *(stem + end for stem in stems for end in (".csv", ".md", ".tex")),
    ]
    outcomes, width = [], terminal_width()
    with (
        open_workers(jobs, scheduler) as workers,
        open_folder(out, names, seed, scale) as folder,
        progress_bar("simulating") as progress,
    ):
        print(f"Marks: {LEGEND}\n", flush=True)
        running = run_tables(
            tables, workers, scale=scale, seed=seed, memory=folder, progress=progress
        )
        for stem, outcome in zip(stems, running, strict=True):
            sheet = table_sheet(outcome)
            print(as_text(sheet, width), flush=True)
            folder.write(f"{stem}.csv", outcome.frame.to_csv(index=False, lineterminator="\n"))
            folder.write(f"{stem}.md", as_markdown(sheet))
            folder.write(f"{stem}.tex", as_latex(sheet))
            outcomes.append(outcome)
        cells = [cell for outcome in outcomes for cell in outcome.cells]
        folder.write("cells.csv", cells_csv(cells))
        folder.write("report.html", report_html(outcomes, seed, scale))
        folder.finish(
            {
                stem: {
                    name: row["samples"]
                    for name, row in rows_by_name(each.table, each.frame).items()
                }
                for stem, each in zip(stems, outcomes, strict=True)
            }
        )
    if warned := sum(int((each.frame["warning"] != "").sum()) for each in outcomes):
        warn(f"warning: the errors of {warned} rows cannot be trusted; they are marked {WARNED}")
    print(as_text(summary_sheet(cells), width) + f"The report is {out / 'report.html'}")
    return 1 if counts(cells)[Verdict.DIFFERS] else 0


@click.command()
@click.argument("results", type=click.Path(path_type=Path), default="results", metavar="[DIR]")
@click.option(
    "--against",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Compare with another run, not with print.",
)
@click.option(
    "--table",
    metavar="PAPER:TABLE",
    help="Which table DIR is, if it is one file and its path does not say.",
)
def diff(results: Path, against: Path | None, table: str | None) -> int:
    """Judge stored results against print, without simulating.

    DIR may also hold, or be, a table of your own, saved from a spreadsheet.
    """
    from repro.report.formats import as_text, wrapped
    from repro.report.sheet import describe
    from repro.report.summary import counts, summary_sheet
    from repro.tables.stored import compare_runs, find_tables, judge_stored
    from repro.tables.verdicts import Verdict

    candidates, width = _select([table] if table else []), terminal_width()
    stored = find_tables(results, candidates, warn)
    if against is None:
        cells = [cell for each in stored for cell in judge_stored(each)]
    else:
        cells = compare_runs(stored, find_tables(against, candidates, warn), warn)
    for cell in cells:
        if cell.verdict == Verdict.DIFFERS:
            text = describe(cell).replace("printed", "other", 1) if against else describe(cell)
            print(
                wrapped(
                    f"{cell.paper}:{cell.table} {cell.row}, {cell.column} differs: {text}", width
                )
            )
    differing = counts(cells)[Verdict.DIFFERS]
    if against is None:
        print("\n" * bool(differing) + as_text(summary_sheet(cells), width), end="")
    else:
        agreeing = counts(cells)[Verdict.REPRODUCED]
        rest = len(cells) - agreeing - differing
        print(f"{agreeing} cells agree, {differing} differ, and {rest} cannot be compared.")
    return 1 if differing else 0


def _papers() -> list[Paper]:
    from papers import all_papers

    return all_papers()


def _select(selection: Sequence[str]) -> list[tuple[Paper, Table]]:
    """In the papers' own order, each table once."""
    papers, chosen = {paper.name: paper for paper in _papers()}, set()
    for text in selection or papers:
        name, colon, number = text.partition(":")
        if name not in papers:
            raise unknown("paper", name, papers)
        tables = [papers[name].table(number)] if colon else papers[name].tables
        chosen |= {(name, table.number) for table in tables}
    return [
        (p, table)
        for p in papers.values()
        for table in p.tables
        if (p.name, table.number) in chosen
    ]
