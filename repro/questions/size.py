"""The least, or the greatest, value of one number of a problem that meets a target.

A gap is how far a result is from the target, as a logarithm, and it is met at 0 or less. The search
finds which way the gap falls, and follows it by secants within a bracket. It takes the gap to be
monotone. It says so where that is only an assumption, and stops if a value shows otherwise.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from repro.errors import InputError, Never, NotApplicable, Unstable
from repro.grammar import many
from repro.methods.exact.solution import CHEAP
from repro.methods.exact.solve import predicted_operations
from repro.models.checks import MAX_LEVEL
from repro.models.network.network import Network
from repro.models.problem import Problem
from repro.questions.search_grid import SearchGrid
from repro.questions.varying import Factor, is_capacity_of_the_loss, is_monotone, varied
from repro.running.estimate import Estimate
from repro.running.exactly import exactly
from repro.running.twist_batches import log_linear
from repro.running.workers import Workers

_PRECISIONS = (0.1, 0.03, 0.01)
_SURE = 0.95
_NARROW = 1.02  # the ends of an interval of values that are not whole
_PROBES = (1.25, 2, 4, 16, 256, 65536)
_STRIDE = 4
_A_CHECK = CHEAP._replace(operations=1e9)  # what one more test of monotonicity may cost
_STEPS_BACK = 4  # halvings of a stride that leads to a costly value
_COSTLIER = 8  # than every value so far, is what costly means

Answer = Callable[[Problem, float, float], Estimate]
"""Takes the varied problem, the value that it has, and a precision."""


@dataclass(frozen=True, kw_only=True)
class Sizing:
    size: float | None
    """An `int` where only whole numbers can be. None if there is no answer: `reason` says why."""
    confidence: float = math.nan
    """That this very size is the answer, or if it is not whole, that it meets the target. It is 1
    for exact values."""
    interval: tuple[float, float] | None = None
    """A 95% confidence interval for the answer."""
    estimate: Estimate
    """At `size`, or else at the last size tried."""
    reason: str = ""
    vary: str = ""
    bound: str = "least"
    """Whether `size` is the "least" or the "greatest" value that meets the target."""
    follows: bool = False
    """Whether the node's capacity went with its servers."""
    caveats: tuple[str, ...] = ()
    """What the answer rests on that is not certain, beyond its sampling error."""


class _NoSize(Exception):
    """With the reason."""


class _Unfinished(_NoSize):
    """An estimate ran out of time or work."""


def find_size(
    problem: Problem, factor: Factor, target: float, answer: Answer, workers: Workers
) -> Sizing:
    """The precision rises until the answer is sure, or costly."""
    search = _Search(problem, factor, target, answer)
    try:
        sizing, unfinished = search.run(search.orient(), _PRECISIONS[0]), []
        try:
            search.sample_around(sizing, workers)
            for precision in _PRECISIONS[1:]:
                assert sizing.size is not None
                low, high = sizing.interval or (0, 1)
                if sizing.confidence >= _SURE and high <= _NARROW * low:
                    break
                sizing = search.run(search.grid.step(sizing.size), precision)
        except _Unfinished as reason:
            unfinished.append(f"a further check was left unfinished ({reason})")
        sizing = replace(sizing, caveats=(*search.caveats(), *unfinished))
    except _NoSize as reason:
        sizing = Sizing(size=None, estimate=search.last, reason=str(reason))
    bound = "least" if search.grid.direction > 0 else "greatest"
    return replace(sizing, vary=factor.name, bound=bound, follows=bool(factor.followed))


class _Search:
    def __init__(self, problem: Problem, factor: Factor, target: float, answer: Answer) -> None:
        self.problem, self.factor, self.answer = problem, factor, answer
        self.log_target, self.grid = math.log(target), SearchGrid(factor.span, 1)
        self.tried: dict[float, Estimate] = {}
        self._costs: dict[float, float] = {}
        self.last = self._certain(math.nan, "")
        self.is_level = factor.name == "level"
        self.is_of_a_network = isinstance(problem.network, Network)
        self.is_own_capacity = is_capacity_of_the_loss(problem, factor)

    def caveats(self) -> Iterator[str]:
        if not is_monotone(self.problem, self.factor):
            yield (
                f"monotonicity in {self.factor.name} was only sampled, at "
                f"{many(len(self.tried), 'value')} from {min(self.tried):g} to {max(self.tried):g}"
            )
        if warned := sorted(value for value, each in self.tried.items() if each.warnings):
            values = ", ".join(f"{value:g}" for value in warned)
            yield f"the answer rests on a warned estimate, at {values}"

    def orient(self) -> int:
        """Set the grid's direction, and give the step to start from."""
        problem, span = self.problem, self.factor.span
        if self.is_level and self.is_of_a_network:
            network = problem.queues()
            places = network.limits[problem.counted & (network.flows > 0)].clip(max=MAX_LEVEL).sum()
            highest = int(min(places, network.population or MAX_LEVEL))
            span = span._replace(min=sum(problem.start[n] for n in problem.nodes) + 1, max=highest)
        self.grid = SearchGrid(span, 1)
        if self.is_level and not self.is_of_a_network:  # a chain's own level is known to be valid
            return problem.level
        if self.is_level or self.is_own_capacity:  # small sizes are the cheapest to answer
            return self.grid.step(span.min + 3)
        given = self.factor.value_in(problem)
        start = self.grid.step(given if 0 < given < math.inf else 1 if given == 0 else 16)
        faults = []
        for factor in (1, *(each**sign for each in _PROBES for sign in (1, -1))):
            try:
                self.gap_at(self.grid.scaled(start, factor), _PRECISIONS[0])
            except InputError as error:
                faults.append(error)
            for low, high in combinations(sorted(self.tried), 2):
                if self._differ(low, high):
                    self.grid = SearchGrid(span, 1 if self.gap(low) > self.gap(high) else -1)
                    return self.grid.step(min(low, high, key=lambda at: abs(self.gap(at))))
        if not self.tried:
            raise faults[0]
        some = "no" if self.gap(max(self.tried)) > 0 else "every"
        raise _NoSize(
            f"{some} value meets the target: from {min(self.tried):g} to {max(self.tried):g}, "
            f"{self.factor.name} does not change the result, {self._said(max(self.tried))}"
        )

    def gap_at(self, step: int, precision: float) -> float:
        """Answer the problem at a step, unless that has been done, and give its gap."""
        value = self.grid.value(step)
        known = self.tried.get(value)
        if known is None or (known.ended != "solved" and known.precision > precision):
            self._keep(value, self._estimate(value, precision))
        return self.gap(value)

    def _keep(self, value: float, estimate: Estimate) -> None:
        self.last = estimate
        if math.isnan(estimate.log10_mean) or not estimate.converged:
            raise _Unfinished(f"not converged at size {value:g}")
        self.tried[value] = estimate

    def gap(self, value: float) -> float:
        gap = self.tried[value].log10_mean * math.log(10) - self.log_target
        return -gap if self.problem.measure.is_larger_better else gap

    def run(self, step: int, precision: float) -> Sizing:
        grid, (first, last), widths = self.grid, self.grid.ends, [math.inf] * 2
        fails, meets = first - 1, last + 1
        while meets - fails > 1 and not self._is_resolved(fails, meets):
            try:
                gap = self.gap_at(step, precision)
            except NotApplicable:
                raise
            except InputError:  # the model has no meaning from here on
                if not self.tried:
                    raise
                if step < min(map(grid.step, self.tried)):
                    first, fails = step + 1, step
                else:
                    last, meets = step - 1, step
            else:
                estimate = self.tried[grid.value(step)]
                is_met = gap <= (estimate.re if estimate.ended == "solved" else 0)
                fails, meets = (fails, step) if is_met else (step, meets)
                self._check_monotone()
                self._check_moving(step, is_open=fails < first or meets > last)
            widths.append(meets - fails if first <= fails and meets <= last else math.inf)
            is_slow = widths[-1] > widths[-3] / 2
            step = self._affordable(step, self._next(step, fails, meets, is_slow))
        if meets > last:
            end = "largest" if grid.direction > 0 else "smallest"
            value = grid.value(last)
            gives = f"the {end} possible, {value:,}, gives {self._said(value)}"
            raise _NoSize(f"no size meets the target: {gives}")
        return self._judged(fails, meets, precision)

    def _estimate(self, value: float, precision: float) -> Estimate:
        try:
            return self.answer(varied(self.problem, {self.factor: value}), value, precision)
        except (Unstable, Never) as error:
            measure = self.problem.measure
            is_large = measure.is_time if isinstance(error, Never) else not measure.is_larger_better
            return self._certain(math.inf if is_large else -math.inf, str(error))
        except InputError as error:
            raise type(error)(f"{error} (at size {value:,})") from None

    @staticmethod
    def _certain(log10_mean: float, reason: str) -> Estimate:
        return Estimate(method="exact", log10_mean=log10_mean, re=0, ended="solved", reason=reason)

    def _said(self, value: float) -> str:
        estimate = self.tried[value]
        return "no steady state" if self.gap(value) == math.inf else estimate.with_error()

    def _differ(self, value: float, other: float) -> bool:
        noise = self.tried[value].re + self.tried[other].re
        return abs(self.gap(value) - self.gap(other)) > 4 * noise + 1e-9  # two infinities do not

    def _next(self, step: int, fails: int, meets: int, is_slow: bool) -> int:
        """By a secant while that falls and the bracket shrinks, or else by a stride or a half."""
        grid, (first, last), value = self.grid, self.grid.ends, self.grid.value(step)
        near, far = (grid.scaled(step, _STRIDE**sign) for sign in (-1, 1))
        if self.is_level and grid.direction > 0:  # what counts is the distance from the start
            far = min(far, first + _STRIDE * (step + 1 - first))
        guess: float = (fails + meets) // 2
        if meets == last + 1 or fails == first - 1:
            guess = far if meets > last else near
        apart = [
            other
            for other in (self.tried if value in self.tried else ())
            if math.isfinite(self.gap(value) - self.gap(other)) and self._differ(value, other)
        ]
        if apart and not is_slow and not self._is_flat(step):
            other = min(apart, key=lambda other: abs(grid.step(other) - step))
            slope = (self.gap(value) - self.gap(other)) / (step - grid.step(other))
            if slope < 0:
                guess = math.ceil(min(max(step - self.gap(value) / slope, near), far))
        if self.is_level and self.is_of_a_network:  # some methods apply only up to a capacity
            capacity = int(self.problem.queues().limits[self.problem.counted].min())
            guess = min(guess, capacity) if fails < capacity else guess
        return int(min(max(guess, fails + 1), meets - 1))

    def _is_flat(self, step: int) -> bool:
        """Whether the nearest exact result is the same. A line to a distant one then misleads."""
        value = self.grid.value(step)
        others = [other for other in self.tried if other != value]
        nearest = min(others, key=lambda other: abs(self.grid.step(other) - step))
        return self.tried[value].ended == "solved" and not self._differ(value, nearest)

    def _affordable(self, step: int, proposed: int) -> int:
        """Step back from a value that would be far more costly to solve than any so far."""
        if any(each.ended != "solved" for each in self.tried.values()):
            return proposed
        allowed = self._allowed_operations()
        for _ in range(_STEPS_BACK):
            if abs(proposed - step) < 2 or self._operations(self.grid.value(proposed)) <= allowed:
                break
            proposed = (proposed + step) // 2
        return proposed

    def _allowed_operations(self) -> float:
        return max([CHEAP.operations / _COSTLIER, *map(self._operations, self.tried)]) * _COSTLIER

    def _operations(self, value: float) -> float:
        """Predicted for the solver. A model that has no meaning is refused at no cost."""
        if value not in self._costs:
            try:
                self._costs[value] = predicted_operations(
                    varied(self.problem, {self.factor: value})
                )
            except InputError as error:
                self._costs[value] = math.inf if isinstance(error, NotApplicable) else 0
        return self._costs[value]

    def _is_resolved(self, fails: int, meets: int) -> bool:
        """A simulation cannot tell six digits."""
        ends = [self.grid.value(step) for step in (fails, meets)]
        if self.factor.span.is_whole or fails == meets or not all(e in self.tried for e in ends):
            return False
        return ends[0] != ends[1] and self.tried[ends[1]].samples > 0 and not self._differ(*ends)

    def _check_monotone(self) -> None:
        for before, after in combinations(sorted(self.tried, key=self.grid.step), 2):
            wide = 2 * (self.tried[before].re + self.tried[after].re)
            if self._differ(before, after) and self.gap(after) > self.gap(before) + 3 * wide:
                shown = {min(self.tried), max(self.tried), before, after}
                shown.add(min(self.tried, key=self.gap))
                results = "; ".join(f"at {at:g}, {self._said(at)}" for at in sorted(shown))
                raise _NoSize(f"the result is not monotone in {self.factor.name}: {results}")

    def _check_moving(self, step: int, *, is_open: bool) -> None:
        """Before the target is bracketed, a result may level off on one side of it."""
        value = self.grid.value(step)
        if self.is_level or not is_open or not math.isfinite(self.gap(value)):
            return
        is_met, flat = self.gap(value) <= 0, [value]
        for other in sorted(self.tried, key=lambda each: abs(math.log(each / value)))[1:]:
            if self._differ(value, other) and abs(self.gap(value) - self.gap(other)) > 1e-6:
                break
            flat.append(other)
        if self.is_own_capacity:
            floor, servers = _overload(self.problem)
            if floor > math.exp(self.log_target) and value >= _STRIDE * min(flat) >= 4 * servers:
                reason = "no size meets the target: the node is overloaded, and its loss stays at"
                raise _NoSize(f"{reason} {self._said(value)}")
        elif max(flat) >= _STRIDE**3 * min(flat) and not (self.factor.span.is_whole and is_met):
            if not is_met and abs(self.tried[value].mean - 1) < 0.01:  # it has yet to start falling
                return
            raise _NoSize(
                f"{'every' if is_met else 'no'} value meets the target: towards "
                f"{self.factor.name} = {value:g} the result levels off at {self._said(value)}"
            )

    def sample_around(self, sizing: Sizing, workers: Workers) -> None:
        """Where results are exact and cheap, a few more on both sides test monotonicity."""
        is_solved = all(each.ended == "solved" for each in self.tried.values())
        if is_solved and not (self.is_level or self.is_own_capacity):
            assert sizing.size is not None
            meets = self.grid.step(sizing.size)
            steps = [self.grid.scaled(meets, factor) for factor in (1.5, 1 / 1.5, 3, 1 / 3)]
            if self.factor.span.max <= 1:  # a routing probability
                steps += self.grid.ends
            for step in steps:
                value = self.grid.value(step)
                if value not in self.tried and self._operations(value) <= _A_CHECK.operations:
                    with suppress(InputError):
                        problem = varied(self.problem, {self.factor: value})
                        self._keep(value, exactly(problem, workers, _A_CHECK))
            self._check_monotone()

    def _judged(self, fails: int, meets: int, precision: float) -> Sizing:
        grid, size = self.grid, self.grid.value(meets)
        ends = [value for value in map(grid.value, (fails, meets)) if value in self.tried]
        margins = np.array([abs(self.gap(at)) / max(self.tried[at].re, 1e-300) for at in ends])
        sure = Sizing(size=size, confidence=float(ndtr(margins).prod()), estimate=self.tried[size])
        if all(self.tried[value].ended == "solved" for value in ends):
            return replace(sure, confidence=1.0, interval=(size, size))
        if margins.min() > 4 and meets - fails == 1:
            return replace(sure, interval=(size, size))
        # Neighbours may differ by less than their noise, so the slope comes from further away.
        finite = [value for value in self.tried if math.isfinite(self.gap(value))]
        nearest = sorted(finite, key=lambda value: abs(grid.step(value) - meets + 0.5))
        for count in range(2, len(nearest) + 1):
            line = log_linear({grid.step(value): self.tried[value] for value in nearest[:count]})
            if abs(line.slope) > 5 * math.sqrt(line.covariance[0, 0]):
                break
        else:
            return sure
        root, (first, last) = (self.log_target - line.intercept) / line.slope, grid.ends
        spread = line.at(root)[1] / abs(line.slope)
        low, step, high = (
            min(max(math.ceil(root + z * spread), first), last) for z in (-1.96, 0, 1.96)
        )
        step = step if self.factor.span.is_whole else high  # the safe end
        confidence = ndtr((step - root) / spread)
        if self.factor.span.is_whole and step > first:
            confidence -= ndtr((step - 1 - root) / spread)
        self.gap_at(step, precision)
        smallest, largest = sorted(map(grid.value, (low, high)))
        size = grid.value(step)
        return Sizing(
            size=size,
            confidence=float(confidence),
            interval=(smallest, largest),
            estimate=self.tried[size],
        )


def _overload(problem: Problem) -> tuple[float, float]:
    """The share that a node loses at any capacity, and its servers."""
    network, node = problem.network, problem.nodes[0]
    if isinstance(network, Network):
        rate = network.server_rates[node] * network.servers[node]
        return 1 - rate / network.flows[node], network.servers[node]
    network = problem.slotted()
    return 1 - network.nodes[node].cells_per_slot / network.mean_rate(network.names[node]), 1
