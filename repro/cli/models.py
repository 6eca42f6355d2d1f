"""The commands that answer a model file as it stands."""

import math
from pathlib import Path
from typing import Any

import click

from repro import api
from repro.cli.answers import as_json, described, fields
from repro.cli.shared import (
    jobs_option,
    progress_bar,
    scheduler_option,
    seed_option,
    terminal_width,
    warn,
)
from repro.models.files.loading import load, load_model
from repro.questions.answer import METHODS
from repro.questions.summary import METHODS as SUMMARY_METHODS
from repro.studies.report.answer_sheets import comparison_sheet, node_sheet
from repro.studies.report.formats import FORMATS, WIDTH, as_text
from repro.studies.report.sheet import Sheet

model_argument = click.argument("model", type=click.Path(path_type=Path, readable=False))
method_option = click.option(
    "--method", type=click.Choice(METHODS), default="auto", show_default=True
)
seconds_option = click.option(
    "--max-seconds", type=float, help=f"Give up after so long.  [default: {api.MAX_SECONDS:g}]"
)
precision_option = click.option(
    "--precision", type=float, help=f"Stop at this halfwidth / mean.  [default: {api.PRECISION}]"
)
format_option = click.option("--format", "form", type=click.Choice(list(FORMATS)), default="text")
json_option = click.option("--json", is_flag=True, help="Print one JSON object.")


@click.command()
@model_argument
@method_option
@precision_option
@click.option("--samples", type=float, metavar="N", help="Stop after so many cycles or batches.")
@click.option(
    "--max-seconds",
    type=float,
    help=f"Give up after so long.  [default: {api.MAX_SECONDS:g}, or none with --samples]",
)
@seed_option
@jobs_option
@scheduler_option
@json_option
def estimate(model: Path, json: bool, **options: Any) -> int:
    """The probability, time or mean that a model file asks for."""
    problem = load(model)
    with progress_bar("estimating") as progress:
        result = api.estimate(problem, progress=progress, **options)
    click.echo(
        as_json(fields(result, options["seed"])) if json else f"{problem}\n{described(result)}"
    )
    for warning in result.warnings:
        warn(f"warning: {warning}")
    return 0 if result.converged and not math.isnan(result.log10_mean) else 1


@click.command()
@model_argument
@click.option(
    "--events",
    type=float,
    default=api.EVENTS,
    help=f"The work for each method.  [default: {api.EVENTS:g}]",
)
@format_option
@seconds_option
@seed_option
@jobs_option
def compare(model: Path, form: str, **options: Any) -> int:
    """Every method that applies to a model file, on equal work."""
    problem = load(model)
    with progress_bar("comparing") as progress:
        comparison = api.comparison(problem, (), progress=progress, **options)
    show(comparison_sheet(problem, comparison), form)
    return 0


@click.command()
@model_argument
@click.option("--method", type=click.Choice(SUMMARY_METHODS), default="auto", show_default=True)
@precision_option
@format_option
@seconds_option
@seed_option
@jobs_option
def summary(model: Path, form: str, **options: Any) -> int:
    """Throughput, utilisation, queues, times and loss, at every node of a network."""
    result = api.node_summary(load_model(model), **options)  # type: ignore[arg-type]
    show(node_sheet(result, for_programs=form == "csv"), form)
    return 0 if result.converged else 1


def show(sheet: Sheet, form: str) -> None:
    text = as_text(sheet, terminal_width(WIDTH)) if form == "text" else FORMATS[form](sheet)
    click.echo(text, nl=False)
