"""The smallest level, or capacity, that meets a target."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from repro.models.checks import MAX_LEVEL
from repro.models.measures import Loss
from repro.models.network import Network
from repro.models.problem import Problem
from repro.running.batches import log_linear
from repro.running.estimate import Estimate

_PRECISIONS = (0.1, 0.03, 0.01)
_SURE = 0.95


@dataclass(frozen=True, kw_only=True)
class Sizing:
    size: int | None
    """None if no size meets the target, or the search did not converge. `reason` says which."""
    confidence: float = math.nan
    """That this very size is the smallest. It is 1 for exact values."""
    interval: tuple[int, int] | None = None
    """A 95% confidence interval for the smallest size."""
    estimate: Estimate
    """At `size`, or else at the last size tried."""
    reason: str = ""


def smallest_size(
    problem: Problem, target: float, value_at: Callable[[int, float], Estimate]
) -> Sizing:
    """`value_at(size, precision)`. The precision rises until the answer is sure, or costly."""
    search = _Search(problem, target, value_at)
    for precision in _PRECISIONS:
        sizing = search.run(precision)
        if sizing.size is None or sizing.confidence >= _SURE:
            break
    return sizing


class _Search:
    def __init__(
        self, problem: Problem, target: float, value_at: Callable[[int, float], Estimate]
    ) -> None:
        self.problem, self.log_target, self.value_at = problem, math.log(target), value_at
        self.least = sum(problem.start[node] for node in problem.nodes) + 1
        self.most = self.least_capacity = MAX_LEVEL
        if isinstance(problem.network, Network) and not isinstance(problem.measure, Loss):
            fed = problem.counted & (problem.network.flows > 0)
            self.most = int(
                np.minimum(problem.network.limits[fed], MAX_LEVEL).sum().clip(max=MAX_LEVEL)
            )
            self.least_capacity = int(problem.network.limits[problem.counted].min())
        self.tried: dict[int, Estimate] = {}
        self.guess = min(self.least + 3, self.most)

    def gap(self, size: int) -> float:
        """How far, as a logarithm, a size is from meeting the target. A time has to be longer."""
        gap = self.tried[size].log10_mean * math.log(10) - self.log_target
        return -gap if self.problem.is_time else gap

    def run(self, precision: float) -> Sizing:
        fails, meets, size = self.least - 1, self.most + 1, self.guess
        while meets - fails > 1:
            if fails < self.least_capacity < size:  # some methods apply only up to there
                size = self.least_capacity
            estimate = self.tried[size] = self.value_at(size, precision)
            if math.isnan(estimate.log10_mean) or not estimate.converged:
                return Sizing(size=None, estimate=estimate, reason=f"not converged at size {size}")
            if self.gap(size) <= (estimate.re if estimate.ended == "solved" else 0):
                meets = size
            elif self._at_floor(fails, size):
                reason = "no size meets the target: the node is overloaded, and its loss stays at"
                return Sizing(
                    size=None, estimate=estimate, reason=f"{reason} {estimate.with_error()}"
                )
            else:
                fails = size
            size = min(max(self._next(size, fails, meets), fails + 1), meets - 1)
        if meets > self.most:
            reason = f"no size meets the target: the largest possible, {self.most:,}, gives"
            return Sizing(size=None, estimate=estimate, reason=f"{reason} {estimate.with_error()}")
        sizing = self._judged(meets, precision)
        self.guess = sizing.size or meets
        return sizing

    def _next(self, size: int, fails: int, meets: int) -> int:
        """By the line through the nearest values, while it is falling, and by halving otherwise."""
        fallback = 4 * size if meets > self.most else (fails + meets) // 2
        apart = [other for other in self.tried if self._differ(size, other)]
        if not apart:
            return fallback
        other = min(apart, key=lambda other: abs(other - size))
        slope = (self.gap(size) - self.gap(other)) / (size - other)
        if not -math.inf < slope < 0:
            return fallback
        return math.ceil(min(size - self.gap(size) / slope, 4 * size))

    def _differ(self, size: int, other: int) -> bool:
        noise = self.tried[size].re + self.tried[other].re
        return abs(self.gap(size) - self.gap(other)) > 4 * noise

    def _at_floor(self, smaller: int, size: int) -> bool:
        """An overloaded node loses its excess at any capacity."""
        network, node = self.problem.network, self.problem.nodes[0]
        if not isinstance(self.problem.measure, Loss) or smaller not in self.tried:
            return False
        if isinstance(network, Network):
            rate = network.service_rates[node] * network.servers[node]
            floor, least = 1 - rate / network.flows[node], network.servers[node]
        else:
            floor = 1 - network.nodes[node].cells_per_slot / network.mean_rate(network.names[node])
            least = 1
        flat = not self._differ(size, smaller) or self.gap(smaller) - self.gap(size) < 1e-6
        return floor > math.exp(self.log_target) and size >= 4 * smaller >= 4 * least and flat

    def _judged(self, meets: int, precision: float) -> Sizing:
        ends = [size for size in (meets - 1, meets) if size in self.tried]
        margins = [abs(self.gap(size)) / max(self.tried[size].re, 1e-300) for size in ends]
        if min(margins) > 4 or all(self.tried[size].ended == "solved" for size in ends):
            confidence = float(np.prod(ndtr(np.array(margins)))) if min(margins) > 4 else 1.0
            return Sizing(
                size=meets,
                confidence=confidence,
                interval=(meets, meets),
                estimate=self.tried[meets],
            )
        # Neighbours may differ by less than their noise, so the slope comes from further away.
        nearest = sorted(self.tried, key=lambda size: abs(size - meets + 0.5))
        for count in range(2, len(nearest) + 1):
            line = log_linear({size: self.tried[size] for size in nearest[:count]})
            if abs(line.slope) > 5 * math.sqrt(line.covariance[0, 0]):
                break
        else:
            sure = float(np.prod(ndtr(np.array(margins))))
            return Sizing(size=meets, confidence=sure, estimate=self.tried[meets])
        root = (self.log_target - line.intercept) / line.slope
        spread = line.at(root)[1] / abs(line.slope)
        low, size, high = (
            min(max(math.ceil(root + z * spread), self.least), self.most) for z in (-1.96, 0, 1.96)
        )
        confidence = ndtr((size - root) / spread) - (size > self.least) * ndtr(
            (size - 1 - root) / spread
        )
        estimate = self.tried.get(size) or self.value_at(size, precision)
        return Sizing(
            size=size, confidence=float(confidence), interval=(low, high), estimate=estimate
        )
