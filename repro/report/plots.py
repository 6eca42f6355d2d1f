"""Plots of what the papers claim, as SVG."""

import io
import math
from collections.abc import Iterator, Sequence
from itertools import cycle

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from repro.tables.columns import Z_95, columns_of
from repro.tables.paper import Plot
from repro.tables.published import ILLEGIBLE, Printed, printed_rows
from repro.tables.runner import Outcome
from repro.tables.verdicts import rows_by_name

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's
_MARKERS = "osD^vP"


def paper_plots(outcomes: Sequence[Outcome]) -> Iterator[tuple[str, list[str]]]:
    """A caption and its panels, for the tables of one paper that were run."""
    for plot in outcomes[0].paper.plots:
        numbers = [str(number) for number in plot.tables]
        if chosen := [each for each in outcomes if each.table.number in numbers]:
            yield plot.caption, list(_by_key(plot, chosen))
    if panel := ratio_plot(outcomes):
        yield (
            "Estimate over exact value, for each printed mean in the order of the tables. The bars "
            "are 95% intervals, and the printed ones are widened by their rounding.",
            [panel],
        )
    if panels := list(running_means(outcomes)):
        yield (
            "The running mean over the exact value. A heavy-tailed estimator stays low, with rare "
            "jumps; reversal settles at once.",
            panels,
        )


def _by_key(plot: Plot, outcomes: Sequence[Outcome]) -> Iterator[str]:
    frame = pd.concat(each.frame.assign(table=each.table.number) for each in outcomes)
    heading = next(
        each.heading for each in columns_of(outcomes[0].table) if each.name == plot.column
    )
    apart = [key for key in outcomes[0].table.keys if key not in (plot.against, *plot.panels)]
    frame = frame[frame[plot.column].notna()]
    if plot.column == "vrr":
        frame = frame[frame["method"] != outcomes[0].table.reference]
    series = [names for names, _ in frame.groupby(["method", *apart])]
    for values, panel in frame.groupby(list(plot.panels)):
        axes = _axes()
        for names, line in panel.groupby(["method", *apart]):
            style = series.index(names) % len(_COLOURS)
            label = ", ".join(
                [str(names[0]), *(f"{k} {v}" for k, v in zip(apart, names[1:], strict=True))]
            )
            reach = np.minimum(Z_95 * line[f"{plot.column}_error"], 0.95) * line[plot.column]
            x, y = line[plot.against].astype(float), line[plot.column]
            axes.errorbar(x, y, reach, color=_COLOURS[style], marker=_MARKERS[style], label=label)
        if plot.column == "re":
            axes.set_ylim(0, 1.25 * panel["re"].max())
        else:
            axes.set_yscale("log")
            axes.minorticks_off()
        if plot.column == "vrr":
            axes.axhline(1, color="grey", linewidth=0.8)
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.yaxis.set_major_formatter("{x:g}")
        title = ", ".join(f"{key} {value}" for key, value in zip(plot.panels, values, strict=True))
        axes.set(title=title.capitalize(), xlabel=plot.against, ylabel=heading)
        yield _svg(axes)


def ratio_plot(outcomes: Sequence[Outcome]) -> str:
    points = []
    for outcome in outcomes:
        printed = printed_rows(outcome.paper.name, outcome.table)
        mean_column = next(each for each in columns_of(outcome.table) if each.name == "mean")
        declared = {row.name: row for row in outcome.table.rows}
        for name, ours in rows_by_name(outcome.table, outcome.frame).items():
            if "mean" in printed.get(name, {}) and ours["exact"] > 0 and not ours["stand_in"]:
                theirs = {
                    key: Printed.read(text).value
                    for key, text in printed[name].items()
                    if text != ILLEGIBLE
                }
                error = (
                    mean_column.printed_error(declared[name], theirs)
                    if mean_column.printed_error
                    else 0
                )
                reach = Z_95 * error * theirs["mean"] + Printed.read(printed[name]["mean"]).unit / 2
                points.append(
                    np.array([ours["mean"], ours["halfwidth"], theirs["mean"], reach])
                    / ours["exact"]
                )
    if not points:
        return ""
    axes, x = _axes(width=7.5), np.arange(1, len(points) + 1)
    mine, my_reach, printed_means, reaches = np.array(points).T
    size = 5 if len(points) < 50 else 2.5
    axes.errorbar(
        x - 0.15, printed_means, reaches, fmt="s", ms=size, lw=1, color=_COLOURS[1], label="printed"
    )
    axes.errorbar(x + 0.15, mine, my_reach, fmt="o", ms=size, lw=1, color=_COLOURS[0], label="ours")
    axes.axhline(1, color="grey", linewidth=0.8)
    axes.set(xlabel="row", ylabel="estimate / exact")
    return _svg(axes)


def running_means(outcomes: Sequence[Outcome]) -> Iterator[str]:
    """For each problem that `reversal` ran on, where another method is heavy-tailed."""
    lines = [line for outcome in outcomes for line in outcome.lines if len(line.estimate.trace) > 1]
    for anchor in (line for line in lines if line.estimate.method == "reversal"):
        same = [line for line in lines if line.row.problem == anchor.row.problem]
        if any(line.estimate.warnings for line in same):
            axes = _axes()
            for line, colour, dashes in zip(same, _COLOURS, cycle(("--", "-.", ":", "-"))):
                samples, logs = np.array(line.estimate.trace).T
                ratios = 10 ** (logs - math.log10(line.exact))
                axes.plot(samples, ratios, dashes, color=colour, label=line.row.method)
            axes.axhline(1, color="grey", linewidth=0.8)
            title = ", ".join(f"{k} {v}" for k, v in anchor.row.keys.items() if v != math.inf)
            axes.set(
                title=title.capitalize(),
                xscale="log",
                xlabel="cycles",
                ylabel="running mean / exact",
                ylim=(0, 1.6),
            )
            axes.minorticks_off()
            yield _svg(axes)


def _axes(width: float = 3.7) -> Axes:
    axes = Figure(figsize=(width, 2.9)).subplots()
    axes.figure.subplots_adjust(left=0.8 / width, right=0.98, bottom=0.17, top=0.9)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _svg(axes: Axes) -> str:
    axes.legend(fontsize=8, frameon=False)
    text, figure = io.StringIO(), axes.get_figure(root=True)
    assert figure is not None
    with mpl.rc_context({"svg.hashsalt": "repro", "svg.fonttype": "none"}):
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return text.getvalue()
