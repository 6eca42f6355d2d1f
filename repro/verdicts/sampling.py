"""A row held to what the exact solver and many seeds give, within sampling error."""

import math
from collections.abc import Iterator, Sequence

from repro.paper.columns import Z_95
from repro.paper.figures import Figures
from repro.running.statistics import FEW_HITS, INFINITE_KURTOSIS
from repro.verdicts.consistency import Hold
from repro.verdicts.tolerance import (
    ALPHA,
    Check,
    Figure,
    check,
    floor,
    heavy_check,
    within,
)

EXACT, SEEDS = "the exact value", "the lower tail of our seeds"
STEADIER = "a steadier method's baseline"
MEAN_FACTOR, VARIANCE_FACTOR = 100, 1000
"""For `heavy_check`. A typical run's largest sample has under a tenth of a mean and a third of a
variance, so two that are this much larger have a chance near `ALPHA`."""

SOLVED = 1e-6  # two releases' exact values, and the true variance's solve, agree to this


def means_agree(first: Figure, second: Figure, index: float, trusted: bool) -> Check:
    """`index` is the Pareto index, and `trusted` says whether the lower one's error can be."""
    low, high = sorted((first, second))
    index = max(1, index)  # NaN gives 1
    if trusted:
        high = high._replace(samples=min(low.samples, high.samples))
    # A sum of k samples is below x times its mean with a chance of about x^k, and k is 1 / RE^2.
    few = ALPHA ** -(min(low.error, 1) ** 2 / index)
    return heavy_check(low, high, max(MEAN_FACTOR, few), index)


def to_exact(ours: Figures, doubted: bool) -> Iterator[Hold]:
    """A mean whose error is `doubted` may be far too low, so here it is held only from above."""
    if not ours.has("mean", "exact"):
        return
    mean, exact = Figure.of(ours, "mean"), Figure(ours["exact"], slack=ours["exact_slack"])
    yield Hold(("mean",), EXACT, means_agree(mean, exact, 1, not doubted))
    if ours.has("re") and ours["true_re"] < math.inf and not (doubted or _shaky(ours)):
        true_re = Figure(ours["true_re"], slack=ours["true_re_slack"] + SOLVED)
        yield Hold(("re",), EXACT, check(Figure.of(ours, "re"), true_re, by_ratio=True))


def to_steadier(ours: Figures, steadier: Figures) -> Iterator[Hold]:
    """From above, by a light-tailed estimate of the same value, which stands in for the exact one.

    The row's own baseline says little if that run met a large weight.
    """
    if ours["mean"] > steadier["mean"] and not steadier["heavy_tail"]:
        mean, other = (Figure.of(each, "mean") for each in (ours, steadier))
        yield Hold(("mean",), STEADIER, means_agree(mean, other, 1, False))


def to_seeds(ours: Figures, seeds: Sequence[Figures]) -> Iterator[Hold]:
    """From below, for a run as long as theirs."""
    seeds = [each for each in seeds if each["mean"] > 0]
    if len(seeds) < FEW_HITS or not ours["samples"] >= seeds[0]["samples"] or ours["scale"] < 1:
        return
    if ours.has("mean"):
        least = floor([_bulk(each) for each in seeds])
        bulk = Figure(_bulk(ours), slack=ours["mean_slack"])
        yield Hold(("mean",), SEEDS, within(bulk, least, math.inf))
    if (spread := deviation(ours, seeds[0]["mean"])).value >= 0:
        least = floor([deviation(each, seeds[0]["mean"]).value for each in seeds])
        yield Hold(("halfwidth", "re"), SEEDS, within(spread, least, math.inf))


def _shaky(ours: Figures) -> bool:
    return bool(ours["tail_index"] > INFINITE_KURTOSIS)


def deviation(ours: Figures, unit: float) -> Figure:
    """The standard deviation of a sample, in a `unit` near the mean. NaN if it is not given."""
    re, halfwidth = Figure.of(ours, "re"), Figure.of(ours, "halfwidth")
    root = math.sqrt(max(ours["samples"], 0))
    if ours.has("halfwidth") and (ours.foreign or not ours.has("re")):
        return halfwidth.times(root / Z_95 / unit)
    if not ours.has("mean"):
        return re.times(root)
    slack = re.slack + re.value * ours["mean_slack"] / (ours["mean"] or 1)
    return re._replace(error=halfwidth.error, slack=slack).times(root * ours["mean"] / unit)


def _bulk(ours: Figures) -> float:
    """The mean without the share that its largest sample has at least: a wide error is no excuse
    for a row, as the sample that caused it must have raised the mean."""
    return float(ours["mean"] * max(1 - min(ours["mean_error"], 1) ** 2, 0.05))
