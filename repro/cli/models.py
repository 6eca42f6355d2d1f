"""The commands that take a model file."""

import json
import math
import textwrap
from pathlib import Path
from typing import Any

import click

from repro import api
from repro.cli.shared import (
    jobs_option,
    progress_bar,
    scheduler_option,
    seed_option,
    terminal_width,
    warn,
)
from repro.models.files import load
from repro.report.formats import FORMATS, WIDTH, as_text
from repro.report.sheet import comparison_sheet
from repro.running.estimate import Estimate, figure, scientific
from repro.running.methods import METHODS

_ENDINGS = {
    "precision": "it reached the precision",
    "samples": "it drew the samples asked for",
    "time": "the time limit came first",
    "work": "the work limit came first",
}
_JSON_FIELDS = (
    *("log10_mean", "re", "cpu", "samples", "seconds", "warnings", "converged", "ended", "reason"),
    *("true_re", "tail_index", "largest_share", "truncated"),
)

model_argument = click.argument("model", type=click.Path(path_type=Path, readable=False))
method_option = click.option(
    "--method", type=click.Choice(METHODS), default="auto", show_default=True
)
seconds_option = click.option(
    "--max-seconds", type=float, help=f"Give up after so long.  [default: {api.MAX_SECONDS:g}]"
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


@click.command()
@model_argument
@method_option
@click.option(
    "--precision", type=float, help=f"Stop at this halfwidth / mean.  [default: {api.PRECISION}]"
)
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
def estimate(model: Path, as_json: bool, **options: Any) -> int:
    """The probability, or mean time, that a model file asks for."""
    problem = load(model)
    with progress_bar("estimating") as progress:
        result = api.estimate(problem, progress=progress, **options)
    click.echo(
        _json(_fields(result, options["seed"])) if as_json else f"{problem}\n{_lines(result)}"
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
@click.option(
    "--format",
    "form",
    type=click.Choice(["text", "markdown", "latex", "html", "csv"]),
    default="text",
)
@seconds_option
@seed_option
@jobs_option
def compare(model: Path, form: str, **options: Any) -> int:
    """Every method that applies to a model file, on equal work."""
    problem = load(model)
    with progress_bar("comparing") as progress:
        comparison = api.comparison(problem, (), progress=progress, **options)
    sheet = comparison_sheet(problem, comparison)
    click.echo(
        as_text(sheet, terminal_width(WIDTH)) if form == "text" else FORMATS[form](sheet), nl=False
    )
    return 0


@click.command()
@model_argument
@click.option(
    "--target",
    type=float,
    required=True,
    help="The most that the probability may be, or the least mean time.",
)
@method_option
@seconds_option
@seed_option
@jobs_option
@json_option
def size(model: Path, target: float, as_json: bool, **options: Any) -> int:
    """The smallest level, or capacity, that meets a target."""
    problem = load(model)
    sizing = api.size(problem, target, **options)
    if as_json:
        answer = {
            name: getattr(sizing, name) for name in ("size", "confidence", "interval", "reason")
        }
        click.echo(
            _json(
                answer | {"target": target, "estimate": _fields(sizing.estimate, options["seed"])}
            )
        )
    elif sizing.size is None:
        click.echo(sizing.reason)
    else:
        sure = (
            "certain"
            if sizing.estimate.ended == "solved"
            else f"confidence {math.floor(100 * sizing.confidence)}%"
        )
        if sizing.interval and sizing.interval[0] != sizing.interval[1]:
            sure += "; 95% interval {} to {}".format(*sizing.interval)
        what = "capacity" if problem.measure.kind == "loss" else "level"
        click.echo(f"the smallest {what} that meets {target:g} is {sizing.size} ({sure})")
        click.echo(f"{problem.resized(sizing.size)}\n{_lines(sizing.estimate)}")
    for warning in sizing.estimate.warnings:
        warn(f"warning: {warning}")
    return 1 if sizing.size is None else 0


def _lines(result: Estimate) -> str:
    known, solved = not math.isnan(result.log10_mean), result.ended == "solved"
    error = "95% interval"
    if solved:
        error = "error estimate: a queue was truncated" if result.truncated else "error bound"
    value = f"{result.with_error()} ({error})" if known else "none"
    lines = {
        "estimate": value + ("" if result.converged else ", not converged"),
        "method": ": ".join(filter(None, [result.method, result.reason])),
    }
    if not solved:
        lines["stopped"] = _ENDINGS[result.ended]
    if result.samples:
        lines["work"] = f"{result.samples:,} samples of {figure(result.cpu, 4)} events"
        lines["work"] += f", in {figure(result.seconds)} processor seconds"
    if known and not solved:
        diagnostics = {"RE": result.re, "true RE": result.true_re, "tail index": result.tail_index}
        diagnostics["largest share"] = result.largest_share
        lines["error"] = ", ".join(
            f"{name} {x:.2g}" for name, x in diagnostics.items() if not math.isnan(x)
        )
    return "\n".join(
        textwrap.fill(f"  {name:<9} {text}", terminal_width(), subsequent_indent=" " * 12)
        for name, text in lines.items()
    )


def _fields(result: Estimate, seed: int) -> dict[str, Any]:
    """Outside the floats, mean and halfwidth are written as text, and `_json` unquotes them."""
    mean: float | str = result.mean
    halfwidth: float | str = result.halfwidth
    if 300 < abs(result.log10_mean) < math.inf:
        mean, halfwidth = (f"\0{scientific(each, 12)}\0" for each in result.decimals())
    rest = {name: getattr(result, name) for name in _JSON_FIELDS}
    return {"method": result.method, "mean": mean, "halfwidth": halfwidth, "seed": seed, **rest}


def _json(fields: dict[str, Any]) -> str:
    """Strict JSON has no NaN or infinity, so they become null and "inf"."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: plain(each) for name, each in value.items()}
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return value

    return json.dumps(plain(fields), indent=2).replace('"\\u0000', "").replace('\\u0000"', "")
