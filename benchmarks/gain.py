"""`guided` against `restart`: processor time to a halfwidth of 1%, with learning and pilots."""

import math
import statistics
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import repro
from benchmarks.timing import Benchmarks, Line, one_core
from repro import Estimate, Loss, Network, Overflow, Problem, Sampler, Tail
from repro.compiled.jit import working_seconds
from repro.questions.answer import ESTIMATORS

HERE = Path(__file__).parent
EXAMPLES = HERE.parent / "examples"
GOAL = 0.01
RUN_TO = {"guided": GOAL, "restart": 0.04}
"""RESTART takes minutes for 1%, so its sampling time is scaled up from a shorter run."""

Cases = Iterator[tuple[str, Problem]]


@dataclass
class Timed:
    name: str
    preparing: float = 0.0

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        started = working_seconds()
        sampler = ESTIMATORS[self.name].prepare(problem, rng)
        self.preparing = working_seconds() - started
        return sampler


def time_to_goal(problem: Problem, method: str) -> tuple[float, Estimate]:
    timed = Timed(method)
    result = repro.estimate(problem, method=timed, precision=RUN_TO[method], jobs=1)
    more = max(result.precision / GOAL, 1) ** 2
    return timed.preparing + more * (result.seconds - timed.preparing), result


def files(folder: Path, pattern: str = "*.toml") -> Cases:
    return ((path.stem, repro.load(path)) for path in sorted(folder.glob(pattern)))


def drawn(seeds: range = range(1000, 1012)) -> Cases:
    """Networks of 3 to 8 nodes with feedback, which had no part in tuning the guide."""
    for seed in seeds:
        rng = np.random.default_rng(seed)
        size, level = int(rng.integers(3, 9)), int(rng.integers(20, 41))
        links = rng.random((size, size)) * (rng.random((size, size)) < 0.3) + np.eye(size, k=1)
        np.fill_diagonal(links, 0)
        routing = links / links.sum(axis=1, keepdims=True).clip(1) * rng.uniform(0.5, 0.9)
        arrivals, servers = rng.uniform(0.1, 1, size), rng.integers(1, 4, size)
        loads = np.append(rng.uniform(0.2, 0.7, size - 1), rng.uniform(0.3, 0.5))
        rates = np.linalg.solve(np.eye(size) - routing.T, arrivals) / loads / servers
        measure = (Overflow(level, nodes=size - 1), Tail(level, nodes=size - 1), Loss(size - 1))
        capacities = [*rng.integers(8, 30, size - 1), level] if seed % 3 == 2 else None
        network = Network(arrivals, rates, routing, servers=servers, capacities=capacities)
        yield f"seed {seed}", Problem(network, measure[seed % 3])


@one_core()
def gains(group: str, cases: Callable[[], Cases]) -> list[Line]:
    lines = []
    for name, problem in cases():
        (ours, guided), (theirs, restart) = (time_to_goal(problem, method) for method in RUN_TO)
        if not abs(math.log(guided.mean / restart.mean)) < 5 * math.hypot(guided.re, restart.re):
            sys.exit(f"{name}: {guided}, and {restart}")
        lines.append(Line(f"guided against restart: {name}", ours, theirs, "s", theirs / ours))
        print(lines[-1], file=sys.stderr)
    if len(lines) == 1:
        return lines
    ours, theirs = (statistics.geometric_mean(line[at] for line in lines) for at in (1, 2))  # type: ignore[misc]
    worst = min(lines, key=lambda line: line.ratio)
    return [
        Line(f"guided against restart: {len(lines)} {group}", ours, theirs, "s", theirs / ours),
        worst._replace(what=f"the worst of them, {worst.what.partition(': ')[2]}"),
    ]


def benchmarks() -> Benchmarks:
    yield "networks", partial(gains, "networks", partial(files, HERE / "networks"))
    yield "systems", partial(gains, "systems", partial(files, EXAMPLES / "systems"))
    yield "ten", partial(gains, "", partial(files, EXAMPLES, "ten_nodes.toml"))
    yield "drawn", partial(gains, "networks drawn at random", drawn)
