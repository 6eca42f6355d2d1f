"""A problem at every combination of some values."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from itertools import islice, product
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

from repro.errors import InputError, Never, Unstable
from repro.models.problem import Problem
from repro.questions.varying import Factor, factor_for, varied
from repro.running.estimate import Estimate

if TYPE_CHECKING:
    import pandas as pd

MAX_POINTS = 10_000


class Point(NamedTuple):
    values: tuple[float, ...]
    estimate: Estimate | None
    note: str
    """Why there is no estimate, or its warnings."""
    has_failed: bool = False
    """An unstable point has not failed, since instability is its answer."""


@dataclass(frozen=True)
class Sweep:
    problem: Problem
    grid: Mapping[Factor, list[float]]
    finished: dict[int, Point] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem, given: Mapping[str, Iterable[float]]) -> "Sweep":
        if not isinstance(given, Mapping) or not given:
            raise InputError("a sweep needs a dict of what to vary, and the values of each")
        factors = [factor_for(problem, str(what)) for what in given]
        grid = {
            factor: _values(factor, each)
            for factor, each in zip(factors, given.values(), strict=True)
        }
        check_points(math.prod(map(len, grid.values())))
        return cls(problem, grid)

    @property
    def points(self) -> list[Point]:
        """The points that are finished, in order."""
        return [point for _, point in sorted(self.finished.items())]

    @property
    def size(self) -> int:
        return math.prod(map(len, self.grid.values()))

    @property
    def notes(self) -> list[str]:
        places = {factor.place for factor in self.grid}
        following = (
            factor for factor in self.grid if factor.followed and factor.followed not in places
        )
        return [f"The capacity follows {factor.name}." for factor in following]

    def run(self, answer: Callable[[Problem, str], Estimate], at_once: int) -> Iterator[float]:
        """Yield the fraction that is done. `answer` takes a name for the point's random numbers."""
        coordinators = ThreadPoolExecutor(at_once, thread_name_prefix="point")
        waiting = enumerate(product(*self.grid.values()))
        running: dict[Any, int] = {}
        try:
            while len(self.finished) < self.size:
                for at, values in islice(waiting, 2 * at_once - len(running)):
                    running[coordinators.submit(self._point, values, answer)] = at
                for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                    self.finished[running.pop(future)] = future.result()
                    yield len(self.finished) / self.size
        finally:
            coordinators.shutdown(wait=False, cancel_futures=True)

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        def record(point: Point) -> dict[str, Any]:
            figures = ("mean", "halfwidth", "re", "log10_mean")
            return {
                **{
                    factor.name: value
                    for factor, value in zip(self.grid, point.values, strict=True)
                },
                "method": point.estimate.method if point.estimate else "",
                **{name: getattr(point.estimate, name, math.nan) for name in figures},
                "note": point.note,
            }

        return pd.DataFrame(map(record, self.points))

    def _point(
        self, values: tuple[float, ...], answer: Callable[[Problem, str], Estimate]
    ) -> Point:
        changes = dict(zip(self.grid, values, strict=True))
        name = " ".join(
            sorted(f"{factor.name}={float(value)}" for factor, value in changes.items())
        )
        try:
            estimate = answer(varied(self.problem, changes), name)
        except InputError as error:
            return Point(values, None, str(error), not isinstance(error, Unstable | Never))
        except MemoryError:
            return Point(values, None, "there is not enough memory", True)
        has_failed = not estimate.converged or math.isnan(estimate.log10_mean)
        return Point(values, estimate, "; ".join(estimate.warnings), has_failed)


def check_points(count: float) -> None:
    if count > MAX_POINTS:
        raise InputError(f"a sweep has at most {MAX_POINTS:,} points, and this one has more")


def _values(factor: Factor, given: Any) -> list[float]:
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    values = list(islice(sorted(listed) if isinstance(listed, set) else listed, MAX_POINTS + 1))
    if not values:
        raise InputError(f"{factor.name} has no values")
    for value in values:
        if isinstance(value, bool) or not isinstance(value, Real) or value != value:
            raise InputError(f"{factor.name} = {value!r:.80} is not a number")
    return [int(v) if factor.span.is_whole and float(v).is_integer() else float(v) for v in values]
