"""Tests of what the paper says in words. Each gives whether it holds, and the evidence."""

import math
from typing import TYPE_CHECKING

import numpy as np

from repro import Estimate, log_linear

if TYPE_CHECKING:
    import pandas as pd


def work_for_error(frame: "pd.DataFrame") -> "pd.Series[float]":
    """Squared error x slots. A heavy-tailed run understates its error; the default row shows it."""
    trusted = frame[frame["method"] == "default"]["mean"].iloc[0]
    errors = np.maximum(frame["re"] * frame["mean"], abs(frame["mean"] - trusted)) / trusted
    work: pd.Series[float] = (errors**2 * frame["cpu"] * frame["samples"]).fillna(math.inf)
    return work


def gain(better: str, worse: str, frame: "pd.DataFrame") -> tuple[bool, str]:
    """Whether the best of some rows of the basic scheme beats the best of others."""
    work, basic = work_for_error(frame), frame[frame["method"] == "IS"]
    ratio = work[basic.query(worse).index].min() / work[basic.query(better).index].min()
    return bool(ratio > 1), f"the efficiency rises by a factor of {ratio:.3g}"


def widens(frame: "pd.DataFrame") -> tuple[bool, str]:
    functional = frame[frame["method"] == "functional"].set_index("mean_off")
    far, near = functional["re"]["500"], functional["re"]["800"]
    direct = frame[frame["method"] == "default"].set_index("mean_off")
    gaps = np.log(functional["mean"] / direct["mean"]) / np.hypot(functional["re"], direct["re"])
    gap = gaps.abs().max()
    return bool(far > near and gap < 5), (
        f"its RE is {far:.2g} at 500 and {near:.2g} at 800, "
        f"and it is within {gap:.1f} standard errors of direct runs"
    )


def straight(frame: "pd.DataFrame") -> tuple[bool, str]:
    rows = frame[frame["method"] == "functional"]
    line = log_linear({
        int(size): Estimate(method="twist", log10_mean=math.log10(mean), re=re, ended="samples")
        for size, mean, re in zip(rows["buffer"], rows["mean"], rows["re"], strict=True)
    })  # fmt: skip
    gap = max(
        abs(line.at(int(size))[0] / mean - 1)
        for size, mean in zip(rows["buffer"], rows["mean"], strict=True)
    )
    factor = rows["mean"].max() / rows["mean"].min()
    return gap < 0.25, (
        f"a line of slope {line.slope:.4f} is within {gap:.0%} "
        f"of values that span a factor of {factor:.2g}"
    )
