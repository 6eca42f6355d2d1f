"""The report's main picture: each printed mean and ours, over the exact value."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from repro.paper.columns import Z_95, columns_of
from repro.report.drawing import COLOURS, new_axes, saved
from repro.report.formats import one_line
from repro.results.runner import TableResult

_WIDE = 2  # ratios beyond this factor get a logarithmic axis
_LOWEST = 0.01  # of its mean: where an interval that reaches below 0 is cut off


class _Point(NamedTuple):
    """Each figure is divided by the reference."""

    ours: float
    our_halfwidth: float
    printed: float
    printed_halfwidth: float
    is_exact: bool
    """Whether the reference is the exact value, and not our own estimate."""


def ratio_panel(results: Sequence[TableResult]) -> str:
    """As SVG, or "" if no row has a mean to show."""
    points = [point for result in results for point in _points(result)]
    if any(point.is_exact for point in points):
        points = [point for point in points if point.is_exact or not math.isnan(point.printed)]
    if any(not math.isnan(point.printed) for point in points):
        points = [point for point in points if not math.isnan(point.printed)]
    if not points:
        return ""
    ours, our_halfwidths, printed, printed_halfwidths, is_exact = np.array(points).T
    axes, x = new_axes(min(2.1 + len(points) / 70, 3.6), 2.1), np.arange(len(points))
    size = 3.5 if len(points) < 30 else 1.8
    for means, halfwidths, shift, marker, colour in (
        (printed, printed_halfwidths, -0.17, "s", COLOURS[1]),
        (ours, our_halfwidths, 0.17, "o", COLOURS[0]),
    ):
        bars = np.minimum(halfwidths, (1 - _LOWEST) * means), halfwidths
        axes.errorbar(x + shift, means, bars, fmt=marker, ms=size, lw=size / 3.5, c=colour)
    axes.axhline(1, color="grey", linewidth=0.8, zorder=0)
    axes.yaxis.set_major_locator(MaxNLocator(4))
    if np.nanmax(np.abs(np.log([*ours, *printed]))) > math.log(_WIDE):
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(numticks=5))
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter("{x:g}")
    reference = "the exact value" if is_exact.all() else "our best estimate"
    if 0 < is_exact.sum() < len(points):
        reference = "the exact value, or else ours"
    axes.set_title(one_line(results[0].expected.paper.authors), fontsize=9)
    axes.set_xlabel(f"mean / {reference}", fontsize=8)
    axes.set_xticks([])
    axes.tick_params(labelsize=8)
    axes.figure.subplots_adjust(
        left=0.45 / axes.figure.bbox.width * axes.figure.dpi, bottom=0.1, top=0.88
    )
    return saved(axes, "svg", {}).decode()


def _points(result: TableResult) -> Iterator[_Point]:
    table = result.expected.table
    mean_column = next(each for each in columns_of(table) if each.name == "mean")
    for row in (row for row in table.rows if row.name in result.rows):
        ours = result.rows[table.judged_by.get(row.name, row.name)]
        is_exact = ours["exact"] > 0
        reference = ours["exact"] if is_exact else ours["mean"]
        printed = halfwidth = math.nan
        theirs = result.expected.legible(row.name)
        is_compared = not (ours["stand_in"] or mean_column.not_comparable)
        if is_compared and "mean" in theirs and theirs["mean"].value > 0:
            values = {key: each.value for key, each in theirs.items()}
            error = mean_column.printed_error(row, values) if mean_column.printed_error else 0
            printed, unit = theirs["mean"]
            halfwidth = Z_95 * max(0, error) * printed + unit / 2  # NaN gives 0
        if ours["mean"] > 0 and (is_exact or printed > 0):
            figures = ours["mean"], ours["halfwidth"], printed, halfwidth
            yield _Point(*(each / reference for each in figures), is_exact=is_exact)  # type: ignore[misc]
