"""A row held to the same row of another run, such as the baseline, within both their errors."""

import math
from collections.abc import Callable, Iterator, Sequence

from repro.models.slotted import SlottedNetwork
from repro.paper.columns import STANDARD
from repro.paper.figures import Figures
from repro.paper.specification import Column, Row
from repro.running.statistics import FEW_HITS, INFINITE_KURTOSIS
from repro.verdicts.consistency import Hold
from repro.verdicts.sampling import SOLVED, VARIANCE_FACTOR, deviation, means_agree
from repro.verdicts.tolerance import (
    ALPHA,
    Check,
    Figure,
    check,
    heavy_check,
    quantile,
    within,
)

PILOT_VARIANCE, PILOT_BATCH = 0.16, 0.4
"""The standard deviations that a pilot run adds to the logarithms of these two."""
GUIDE_VARIANCE, GUIDE_BATCH = 1.0, 0.6
"""The same for learning a guide: the largest among our rows, over seeds 101 to 109."""
HEAVY_PILOT = 1.5  # times as much, where the pilot's own cycles are heavy-tailed


class Pair:
    """The same row from two runs. What is said of `ours` would be said of `other` in its place."""

    def __init__(self, row: Row, ours: Figures, other: Figures, against: str) -> None:
        self.ours, self.other, self.against = ours, other, against
        self.both = ours, other
        first, second = (row.at(each["scale"]) for each in self.both)
        self.same_problem = first.problem == second.problem
        self.same_samples = self.same_problem and first.estimator == second.estimator
        self.piloted = getattr(row.simulator, "piloted", False)
        self.guided = row.simulator.name == "guided"
        # Other code has batches of its own, of which only the whole work can be compared.
        batched = self.piloted or row.problem.measure.kind in ("tail", "loss")
        self.own_batches = batched and (ours.foreign or other.foreign)
        self.slotted = isinstance(row.problem.network, SlottedNetwork)
        self.index = max(0, *(each["tail_index"] for each in self.both))  # without the NaNs
        self.doubted = any(each["warning"] or each["heavy_tail"] for each in self.both)

    def holds(self, columns: Sequence[Column], *, crude: bool) -> Iterator[Hold]:
        """`columns` are the paper's own that need a run's records. `crude` is VRR's reference."""
        checks: dict[tuple[str, ...], Callable[[], Check | None]] = {}
        if self.same_problem:
            checks |= {("exact",): self.exact, ("mean",): self.mean}
        if self.same_samples:
            checks |= {
                ("halfwidth", "re"): self.variance,
                ("vrr",): self.crude_cost if crude and not self.is_partial else self.vrr,
                ("cpu",): self.cpu,
            }
        # Each guide has weights of its own.
        if self.same_samples and not (self.ours.foreign or self.other.foreign or self.guided):
            checks |= {
                ("true_re",): self.true_re,
                ("tail_index",): self.tail_index,
                ("hit_share",): self.hit_share,
                ("log_weight",): self.log_weight,
            }
        for names, compare in checks.items():
            if agreement := compare():
                if compare in (self.variance, self.crude_cost):  # not in the column's own units
                    agreement = agreement._replace(tolerance=math.nan)
                yield Hold(names, self.against, agreement)
        for column in columns if self.same_samples else ():
            if column.name not in STANDARD and self.have(column.name):
                agreement = check(*self.figures(column.name), by_ratio=True)
                yield Hold((column.name,), self.against, agreement)

    @property
    def is_partial(self) -> bool:
        return not self.have("mean", "re", "cpu")

    def have(self, *columns: str) -> bool:
        return all(each.has(*columns) for each in self.both)

    def figures(self, column: str) -> tuple[Figure, Figure]:
        """A short run has not met the rare samples, so its error is at least the long one's."""
        both = (Figure.of(each, column) for each in self.both)
        # Format 1 has no error for the events of a row that saw nothing.
        known = (each._replace(error=max(0, each.error)) for each in both)
        short, long = sorted(known, key=lambda each: each.samples)
        least = long.error * math.sqrt(long.samples / short.samples)
        error = max(short.error, least) if not self.doubted or column == "cpu" else short.error
        return short._replace(error=error), long

    def exact(self) -> Check | None:
        return self.near("exact", SOLVED * self.other["exact"]) if self.have("exact") else None

    def mean(self) -> Check | None:
        if self.have("mean"):
            first, second = (Figure.of(each, "mean") for each in self.both)
            return means_agree(first, second, self.index, not self.doubted)
        blind, seen = sorted(self.both, key=lambda each: each.has("mean"))
        if "mean" not in blind or "mean" not in seen:
            return None
        if not seen.has("mean"):
            return Check(True, width=math.inf)
        # Of the hits in both runs' work, none fell to this one.
        hits = seen["hit_share"] * seen["samples"] if seen.has("hit_share") else seen["re"] ** -2
        share = blind["samples"] / seen["samples"]
        share *= blind["cpu"] / seen["cpu"] if self.have("cpu") else 1
        return Check(not hits * math.log1p(share) > -math.log(ALPHA), width=math.inf)

    def variance(self) -> Check | None:
        """Of the estimate, times its work, which does not depend on the length of a run."""
        unit = next((e[name] for e in self.both for name in ("exact", "mean") if e[name] > 0), 0)
        counted = self.have("cpu") and all(e.get("counted", True) is True for e in self.both)
        if not unit or self.few_hits() or (self.own_batches and not counted):
            return None
        figures, pilot = [], GUIDE_VARIANCE if self.guided else PILOT_VARIANCE * self.piloted
        for each in self.both:
            value, error, slack, samples = deviation(each, unit)
            work = each["cpu"] if self.have("cpu") else 1
            error = math.hypot(2 * error, each["cpu_error"], pilot)
            slack = (2 * value + slack) * slack * work + value**2 * each["cpu_slack"]
            figures.append(Figure(value**2 * work, error, slack, samples))
        if not all(each.value >= 0 for each in figures):
            return None
        short, long = sorted(figures, key=lambda each: each.samples)
        if not self.doubted:
            least = min(long.error * math.sqrt(long.samples / short.samples), 1)
            short = short._replace(error=max(short.error, least))
        short = short._replace(slack=short.slack + SOLVED**2 * long.samples)  # no variance at all
        agreement = check(short, long, by_ratio=True)
        if agreement.holds or not self.is_shaky:
            return agreement
        return heavy_check(short, long, VARIANCE_FACTOR, 2 * max(self.index, INFINITE_KURTOSIS))

    def crude_cost(self) -> Check | None:
        """VRR x this row's cost is that of crude simulation, which falls as 1 / the value."""
        if not self.have("vrr") or not all(0 < each["vrr"] < math.inf for each in self.both):
            return None
        figures = []
        for each, (mean, re, cpu, vrr) in ((e, _parts(e)) for e in self.both):
            rarity = mean.value if mean.value < 1 or each["exact"] < 1 else 1 / mean.value
            value = vrr.value * rarity * re.value**2 * cpu.value * each["samples"]
            rounding = sum(f.slack / f.value for f in (mean, re, re, cpu, vrr) if f.value)
            # A formula in the value, up to its 1 - p; in a slotted network, a second moment.
            error = math.hypot(2 * each["halfwidth_error"], re.value) if self.slotted else 0.0
            slack = value * (2 * rounding + 2 * rarity + SOLVED)
            figures.append(Figure(value, error, slack, each["samples"]))
        agreement = check(*figures, by_ratio=True)
        if agreement.holds or not (self.slotted and self.is_shaky):
            return agreement
        return means_agree(figures[0], figures[1], 1, trusted=False)

    def vrr(self) -> Check | None:
        """Only for a table that lacks what its VRR follows from."""
        if not self.have("vrr") or not self.is_partial or self.is_shaky:
            return None
        return check(*self.figures("vrr"), by_ratio=True)

    def cpu(self) -> Check | None:
        if not self.have("cpu") or self.own_batches:
            return None
        first, second = self.figures("cpu")
        if self.piloted:
            spread = GUIDE_BATCH if self.guided else PILOT_BATCH
            spread *= HEAVY_PILOT if self.doubted else 1
            first, second = (Figure(each.value, spread, each.slack) for each in (first, second))
        return check(first, second, by_ratio=True)

    def true_re(self) -> Check | None:
        if not self.have("true_re"):
            return None
        first, second = (Figure.of(e, "true_re").times(math.sqrt(e["samples"])) for e in self.both)
        slack = second.slack + 1e-3 * min(second.value, 1e300) + SOLVED
        return within(first, second.value - slack, second.value + slack)

    def tail_index(self) -> Check | None:
        """Hill's estimate is from the largest sqrt(n) samples, and drifts with n."""
        if not self.have("tail_index") or self.ours["samples"] != self.other["samples"]:
            return None
        hits = min(each.get("hit_share", 0.01) * each["samples"] for each in self.both)
        error = min(max(hits, 1), 1e6) ** -0.25
        # Weights whose variance can be solved take few values, and the estimate jumps between them.
        slack = 0.5 if any(each.has("true_re") for each in self.both) else 0.05
        first, second = (Figure(each["tail_index"], error, slack) for each in self.both)
        return check(first, second, by_ratio=True)

    def hit_share(self) -> Check | None:
        if not self.have("hit_share"):
            return None
        shares, counts = ([each[name] for each in self.both] for name in ("hit_share", "samples"))
        pooled = min(max(sum(map(math.prod, zip(shares, counts, strict=True))) / sum(counts), 0), 1)
        error = math.sqrt(pooled * (1 - pooled) * sum(1 / count for count in counts))
        poisson = quantile() ** 2 / 6 / min(counts)  # a small count is skewed
        longer = max(shares) * self.batch_gap if self.piloted else 0
        return self.near("hit_share", quantile() * error + poisson + longer)

    def log_weight(self) -> Check | None:
        if not self.have("log_weight", "hit_share") or self.few_hits():
            return None
        short, long = self.figures("log_weight")
        reach = quantile(min(each["hit_share"] * each["samples"] for each in self.both))
        longer = self.batch_gap * max(self.index, 1) if self.piloted else 0
        return self.near("log_weight", reach * math.hypot(short.error, long.error) + longer + 1e-9)

    def near(self, column: str, reach: float) -> Check:
        centre, reach = self.other[column], reach + self.other[f"{column}_slack"]
        return within(Figure.of(self.ours, column), centre - reach, centre + reach)

    def few_hits(self) -> bool:
        """By its warning, for a run that did not store them."""
        return any(
            each["hit_share"] * each["samples"] < FEW_HITS
            or ("hit_share" not in each and "too few" in each["warning"])
            for each in self.both
        )

    @property
    def is_shaky(self) -> bool:
        return self.doubted or self.index > INFINITE_KURTOSIS

    @property
    def batch_gap(self) -> float:
        """How far apart the pilots put the lengths of a batch, as a logarithm."""
        lengths = [each["cpu"] for each in self.both]
        return abs(math.log(lengths[0] / lengths[1])) if min(lengths) > 0 else 0.0


def _parts(ours: Figures) -> list[Figure]:
    return [Figure.of(ours, column) for column in ("mean", "re", "cpu", "vrr")]
