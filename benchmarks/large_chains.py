"""How `auto` does on large chains at its defaults: python -m benchmarks.large_chains [WHAT].

WHAT is a number of chains to draw, as in "60" or "60 1000" with a first seed; or "scaling"; or a
folder of model files, each of which has "value is" and its value in a comment.
"""

import re
import resource
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import repro
from benchmarks.drawn_chains import KINDS, Drawn, drawn, shared_repair
from repro.running.workers import cores

MINUTE = 60


class Outcome(NamedTuple):
    name: str
    variables: int
    value: float
    estimate: repro.Estimate
    seconds: float
    """Processor seconds of the whole process."""
    megabytes: float

    @property
    def errors_off(self) -> float:
        return (self.estimate.mean / self.value - 1) / max(self.estimate.re, 1e-6)

    @property
    def is_missed(self) -> bool:
        return abs(self.estimate.mean - self.value) > self.estimate.halfwidth + 1e-6 * self.value

    def __str__(self) -> str:
        estimate = self.estimate
        return (
            f"{self.name:34} {self.variables:4} variables  {self.value:8.1e}  {estimate.method:8} "
            f"{self.errors_off:+5.1f} errors  {self.seconds:5.1f} s  {self.megabytes:4.0f} MB  "
            f"{'; '.join(estimate.warnings):.200}"
        )


def answered(name: str, build: Callable[[], Drawn], seconds: float | None) -> Outcome:
    problem, value = build()
    estimate = repro.estimate(problem, jobs=1, max_seconds=seconds)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    name = f"{name} {problem.measure.kind}"
    return Outcome(name, len(problem.network), value, estimate, time.process_time(), megabytes)


def each_in_a_new_process(
    cases: dict[str, Callable[[], Drawn]], seconds: float | None
) -> list[Outcome]:
    outcomes = []
    with ProcessPoolExecutor(cores(), get_context("spawn"), max_tasks_per_child=1) as processes:
        for outcome in processes.map(partial(answered, seconds=seconds), cases, cases.values()):
            print(outcome, flush=True)
            outcomes.append(outcome)
    return outcomes


def from_file(path: Path) -> Drawn:
    stated = re.search(r"value is ([\d.e+-]*\d)", path.read_text("utf-8"))
    assert stated, f"{path} does not state its value"
    return Drawn(repro.load(path), float(stated[1]))


def five_places() -> Drawn:
    return Drawn(repro.Problem(repro.tandem(1, [2], capacities=5), repro.Loss()), 1 / 63)


def main(arguments: Sequence[str]) -> None:
    cases: dict[str, Callable[[], Drawn]]
    if arguments and Path(arguments[0]).is_dir():
        cases = {
            each.stem: partial(from_file, each)
            for each in sorted(Path(arguments[0]).glob("*.toml"))
        }
        unit, *outcomes = each_in_a_new_process({"five places": five_places} | cases, None)
        slowest = max(each.seconds for each in outcomes) / unit.seconds
        print(f"the slowest takes {slowest:.0f} times as long as a queue of five places")
    elif list(arguments) == ["scaling"]:
        cases = {f"{size} parts": partial(shared_repair, size) for size in (100, 1000)}
        small, large = each_in_a_new_process(cases, None)
        time_ratio, memory_ratio = large.seconds / small.seconds, large.megabytes / small.megabytes
        print(f"ten times the parts: time x {time_ratio:.1f}, memory x {memory_ratio:.1f}")
    else:
        count, first = (*map(int, arguments), *(60, 2000)[len(arguments) :])
        seeds = range(first, first + count)
        cases = {f"{n} {KINDS[n % len(KINDS)].__name__}": partial(drawn, n) for n in seeds}
        outcomes = each_in_a_new_process(cases, MINUTE)
        unwarned = [each for each in outcomes if not each.estimate.warnings]
        quick = sum(each.seconds <= MINUTE for each in unwarned)
        missed = sum(each.is_missed for each in unwarned)
        worst = max(abs(each.errors_off) for each in unwarned)
        print(f"{quick} of {count} were answered in a minute with no warning")
        print(f"{missed} of {len(unwarned)} unwarned missed, the worst by {worst:.1f} errors")


if __name__ == "__main__":
    main(sys.argv[1:])
