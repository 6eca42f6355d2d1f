"""The estimator `twist`, and its settings."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from repro.arrays import Floats
from repro.errors import NotApplicable
from repro.methods.sampler import Sampler, Samples
from repro.methods.twist.bandwidth import (
    Law,
    balancing_theta,
    log_growth,
    source_thetas,
    target_of,
    theta_star,
)
from repro.methods.twist.fabric import Fabric, build
from repro.methods.twist.pairs import Batch, Scheme, run_cycles
from repro.methods.twist.variants import Variant, variant_records
from repro.methods.twist.windows import Windows, run_windows
from repro.models import checks
from repro.models.problem import Problem
from repro.models.slotted import Source

MIN_BATCHES = 50

_BATCH_SLOTS = 2**17
_TRUSTED_GROWTH = 3.0  # the logarithm of the weight that a cycle can gather by staying idle
_UNTRUSTED = (
    "with no least cycle length, or a long one, the interval cannot be trusted: a cycle that stays "
    "idle under the twist gets a very large weight, and most runs come out low"
)
_BY_CELL = (
    "where sources choose a path for each cell, only the default settings give an interval that "
    "can be trusted: with a constant twist most runs come out low"
)
_STRAINED = (
    "the interval cannot be trusted, and the estimate is probably low: some cycles get very large "
    "weights, as bursts differ in length, do not fill the buffer, or take long to reach it"
)
_TOO_STRAINED, _UNLIKE = 2, 5
_SELDOM = 0.01  # a target with no arrivals in fewer of the slots than this gets a floor
_PILOT_CYCLES, _MIN_CYCLES = 256, 16


@dataclass(frozen=True, kw_only=True)
class Twist:
    """The settings of the method "twist", each described below. The paper's basic scheme is:

    >>> Twist(theta_scale=1, least_length=0).name
    'twist'
    """

    theta_scale: float | None = None
    """theta / theta* (section 6.1). By default 0.8, or more if that barely overloads the target."""
    least_length: int | None = None
    """t0 (section 6.2). By default, the slots in which an idle cycle's weight grows e-fold."""
    stop_at: int | None = None
    """N0 (section 6.3): the twist also ends with so many cells at the target or on their way."""
    batch: int | None = None
    """About how many slots a batch takes. By default 2^17, or more after a long warm-up."""
    capacities: Sequence[int] = ()
    """Other capacities of the target, estimated from the same run (section 7)."""
    means: Sequence[tuple[float, float]] = ()
    """Other (mean_on, mean_off) of the hot sources, estimated from the same run (section 7)."""
    name: ClassVar[str] = "twist"
    piloted: ClassVar[bool] = True

    def __post_init__(self) -> None:
        checks.keep(
            self,
            capacities=tuple(checks.whole(each, "capacities") for each in self.capacities),
            means=tuple(tuple(checks.number(m, "means", 1) for m in each) for each in self.means),
        )
        if self.theta_scale is not None:
            checks.number(self.theta_scale, "theta_scale", 0.01, 2)
        for field, minimum in (("least_length", 0), ("stop_at", 1), ("batch", 1)):
            if (value := getattr(self, field)) is not None:
                checks.keep(self, **{field: checks.whole(value, field, minimum, 10**9)})

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        fabric, kinds = build(problem, self.twists(problem))
        floor = _floor(problem) if self.least_length is None and not self.means else 0
        min_length = 0 if floor else self.least_length_for(problem)
        scheme = Scheme.of(
            fabric,
            kinds,
            settling_time=problem.slotted().settling_time(target_of(problem)),
            capacities=self.capacities,
            means=self.means,
            stop_at=self.stop_at,
            min_length=min_length,
            floor=floor,
        )
        thetas = source_thetas(problem, self.theta_for(problem))
        trusted = floor or 0 < min_length * log_growth(problem, thetas) <= _TRUSTED_GROWTH
        is_default, strain = self == Twist(batch=self.batch), _strain(problem, thetas, floor)
        by_cell = any(_thins_cells(source, problem) for source in thetas)
        run, warnings = run_cycles, [] if trusted or is_default else [_UNTRUSTED]
        needs_windows = is_default and (by_cell or strain > 1 or not trusted)
        if needs_windows and (windows := Windows.of(problem, fabric, kinds)):
            run = partial(run_windows, windows)
        elif by_cell and not is_default:
            warnings.append(_BY_CELL)
        elif (strain > _TOO_STRAINED or not trusted) and not warnings:
            warnings.append(_STRAINED)
        slots = (run(fabric, scheme, _PILOT_CYCLES, rng).slots - scheme.warm_up) / _PILOT_CYCLES
        batch = self.batch or max(_BATCH_SLOTS, 20 * scheme.warm_up)  # the warm-up is at most 5%
        if run is not run_cycles and not by_cell:  # a window takes more slots than a cycle
            batch *= 2
        cycles = max(math.ceil(batch / slots), _MIN_CYCLES)
        draw = partial(_draw, fabric, scheme, cycles, run, problem.level, self.means)
        return Sampler(draw, chunk=5, least=MIN_BATCHES, warnings=tuple(warnings))

    def twists(self, problem: Problem) -> dict[Source, Floats]:
        """The twisted matrix of each source that has one."""
        thetas, target = source_thetas(problem, self.theta_for(problem)), target_of(problem)
        return {each: Law.of(each, target).twisted(at) for each, at in thetas.items() if at}

    def theta_for(self, problem: Problem) -> float:
        full = theta_star(problem)
        if self.theta_scale is not None:
            return self.theta_scale * full
        return max(0.8 * full, (full + balancing_theta(problem)) / 2)

    def least_length_for(self, problem: Problem) -> int:
        if self.least_length is not None:
            return self.least_length
        growth = log_growth(problem, source_thetas(problem, self.theta_for(problem)))
        if not growth:
            raise NotApplicable("it needs hot sources whose nodes on the way are not overloaded")
        return math.ceil(1 / growth)


def _floor(problem: Problem) -> int:
    """Two standard deviations above the mean arrivals, or 0 if the target is often empty."""
    network, target = problem.slotted(), target_of(problem)
    counts = np.array([source.count for source in network.sources])
    chances = np.array([each.mean_rate * each.share(target) for each in network.sources]) / counts
    if counts @ np.log1p(-chances) > math.log(_SELDOM):
        return 0
    usual = counts @ chances + 2 * math.sqrt(counts @ (chances * (1 - chances)))
    return min(math.ceil(usual), network.nodes[problem.nodes[0]].cells_per_slot - 1, problem.level)


def _strain(problem: Problem, thetas: Mapping[Source, float], floor: int) -> float:
    """The logarithm of the weight that a cycle gathers from a twist that does not help it.

    The fewest sources that keep a cycle going do so for about the length of a burst. And the twist
    goes on while the cells that decide a loss are on their way. From about 1, the weights of such
    cycles have no variance. Bursts of very different lengths lead to a loss in different ways, of
    which one twist follows only one, and then the strain counts as infinite.
    """
    lengths = [each.mean_on for each in thetas]
    if lengths and max(lengths) > _UNLIKE * min(lengths):
        return math.inf
    growth, target = log_growth(problem, thetas), target_of(problem)
    lag = min(
        (way.index(target) for each in thetas for way in each.ways if target in way), default=0
    )
    bursts = (each.mean_on * (growth / (floor + 1) - theta) for each, theta in thetas.items())
    return max(2 * lag * growth, *bursts, 0)


def _thins_cells(source: Source, problem: Problem) -> bool:
    """Whether it chooses a path for each cell, and not all of its paths lead to the target."""
    return source.choose == "cell" and source.share(target_of(problem)) < 1


def _draw(
    fabric: Fabric,
    scheme: Scheme,
    cycles: int,
    run: Callable[[Fabric, Scheme, int, np.random.Generator], Batch],
    capacity: int,
    means: Sequence[tuple[float, float]],
    count: int,
    rng: np.random.Generator,
) -> Samples:
    batches = [run(fabric, scheme, cycles, rng) for _ in range(count)]
    losses = np.array([batch.log_losses for batch in batches]) - math.log(cycles)
    arrivals = np.array([batch.arrivals for batch in batches]) / cycles
    own = scheme.capacities.tolist().index(capacity)
    records = {
        "overflows": np.array([batch.overflows for batch in batches]) / cycles,
        "cycle_slots": np.array([batch.untwisted_slots for batch in batches]) / cycles,
    }

    def series(size: int, law: int) -> dict[str, Floats]:
        values, squares = losses[:, size, law].T
        return {"log_values": values, "log_squares": squares, "denominators": arrivals[:, law]}

    variants = [
        (Variant(capacity=size), series(at, 0))
        for at, size in enumerate(scheme.capacities)
        if at != own
    ]
    variants += [
        (Variant(mean_on=on, mean_off=off), series(own, law))
        for law, (on, off) in enumerate(means, 1)
    ]
    records |= series(own, 0) | variant_records(variants)
    logs = records["log_values"]
    samples = Samples.from_logs(logs, [batch.slots for batch in batches], hits=logs > -np.inf)
    return replace(samples, denominators=arrivals[:, 0], records=records)
