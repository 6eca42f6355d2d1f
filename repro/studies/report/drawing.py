"""What all our pictures share."""

import io
import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's
MARKERS = "osD^vP"

_NO_DATES = {"svg": ("Date", "Creator", "Format", "Type"), "pdf": ("CreationDate",), "png": ()}


def new_axes(width: float = 3.7, height: float = 2.9) -> Axes:
    axes = Figure(figsize=(width, height)).subplots()
    margins = {"left": 0.8 / width, "bottom": 0.493 / height, "top": 1 - 0.29 / height}
    axes.figure.subplots_adjust(right=0.98, **margins)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def default_style() -> AbstractContextManager[None]:
    """A study may have changed matplotlib's settings, for instance to send all text to LaTeX."""
    return style.context("default")


def saved(axes: Axes, form: str, legend: Mapping[str, Any]) -> bytes:
    """The picture, with a `legend` of its lines by name. The same picture gives the same bytes.

    The lines are passed in since matplotlib would leave out a name that begins with an underscore.
    """
    labels = [axes.title, axes.xaxis.label, axes.yaxis.label]
    if legend:
        labels += axes.legend(legend.values(), legend, fontsize=8, frameon=False).get_texts()
    for label in labels:
        label.set_parse_math(False)  # a user's names may have a $
    file, figure = io.BytesIO(), axes.figure
    assert isinstance(figure, Figure)
    settings = mpl.rc_context({"svg.hashsalt": "repro", "svg.fonttype": "none"})
    with settings, warnings.catch_warnings():
        if form == "svg":  # its text is drawn by the viewer, which has fonts of its own
            warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format=form, dpi=150, metadata=dict.fromkeys(_NO_DATES[form]))
    return file.getvalue()
