"""How often a 95% interval misses the exact value, with and without a warning.

python -m benchmarks.coverage [SEEDS [A WORD OF THE CASES' NAMES]]
"""

import math
import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np
from tabulate import tabulate

import repro
from benchmarks.commands import ROOT
from papers._atm.further import destinations
from papers.kroese_nicola_2002 import problem as second_buffer
from papers.shultes_2002 import CASES, network
from papers.villen_altamirano_2010 import TANDEMS
from repro import (
    Estimator,
    Loss,
    Mean,
    Overflow,
    Problem,
    Restart,
    Sampler,
    SlottedNetwork,
    SlottedNode,
    Source,
    Tail,
    Twist,
)
from repro.questions.answer import ESTIMATORS

CYCLES, TEN_PERCENT = {"samples": 20_000}, {"precision": 0.1}


@dataclass(frozen=True)
class SolvedOnce:
    """An estimator whose true variance is not solved again for each seed."""

    estimator: Estimator
    variance: float
    name: str = "studied"

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        return replace(self.estimator.prepare(problem, rng), true_variance=lambda: self.variance)


def multiplexer(count: int, mean_off: int, rate: int, capacity: int) -> Problem:
    port = SlottedNode("port", rate, capacity)
    return Problem(SlottedNetwork([port], [Source(count, 50, mean_off, "port")]), Loss())


class Case(NamedTuple):
    name: str
    problem: Problem
    estimator: Estimator
    budget: dict[str, Any]


def cases() -> Iterator[Case]:
    for table, (example, level) in CASES.items():
        problem = Problem(network(example), Overflow(level))
        for method in ("swap", "blr1", "blr2", "reversal"):
            yield Case(f"{method}, Shultes Table {table}", problem, ESTIMATORS[method], CYCLES)
    for example, buffer, start in ((1, math.inf, 1), (2, math.inf, 1), (3, 9, 1), (2, math.inf, 0)):
        for method in ("kroese-nicola", "blr"):
            name = f"{method}, Example {example}, buffer {buffer}, gamma_{start}"
            yield Case(name, second_buffer(example, buffer, 25, start), ESTIMATORS[method], CYCLES)
    for case in (2, 4):
        problem = Problem(TANDEMS[case - 1], Tail(15, nodes=2))
        yield Case(f"restart, case {case} at level 15", problem, Restart(), TEN_PERCENT)
    for problem in (multiplexer(6, 1000, 2, 256), multiplexer(50, 5000, 3, 512)):
        name = f"{problem.slotted().sources[0].count} sources, capacity {problem.level}"
        yield Case(f"twist, {name}", problem, Twist(), TEN_PERCENT)
        basic = Twist(theta_scale=1, least_length=0)
        yield Case(f"basic twist, {name}", problem, basic, {"samples": 50})
    for name, problem in (
        ("variant B", destinations("B", 16)),
        ("variant C", destinations("C", 128)),
        ("voice_200", repro.load(ROOT / "examples/slotted/voice_200.toml")),
    ):
        yield Case(f"twist, link {name}", problem, Twist(), TEN_PERCENT)
    for name in ("abandonment", "blocking", "breakdowns", "erlang_tandem", "wait"):
        problem = repro.load(ROOT / f"examples/systems/{name}.toml")
        yield Case(f"restart, system {name}", problem, Restart(), TEN_PERCENT)
    systems = (f"examples/systems/{name}" for name in ("breakdowns", "never_empty", "within"))
    networks = (f"benchmarks/networks/{name}" for name in ("01_overflow", "03_tail", "05_loss"))
    for path in (ROOT / f"{stem}.toml" for stem in (*systems, *networks)):
        yield Case(f"guided, {path.stem}", repro.load(path), ESTIMATORS["guided"], TEN_PERCENT)
    for load in (0.7, 0.95):
        problem = Problem(repro.tandem(load, [1]), Mean("wait"))
        yield Case(f"naive, mean wait at load {load}", problem, ESTIMATORS["naive"], TEN_PERCENT)


def outcome(case: Case, exact: float, seed: int) -> tuple[bool, bool, bool, float]:
    result = repro.estimate(case.problem, method=case.estimator, seed=seed, jobs=1, **case.budget)
    missed = not abs(result.mean - exact) <= result.halfwidth
    errors = 0 if result.warnings else abs(result.mean - exact) / (result.re * result.mean)
    return missed, bool(result.warnings), missed and not result.warnings, errors


def study(case: Case, seeds: int, processes: Executor) -> list[str]:
    exact = repro.estimate(case.problem, method="exact").mean
    if solver := case.estimator.prepare(case.problem, np.random.default_rng(0)).true_variance:
        case = case._replace(estimator=SolvedOnce(case.estimator, solver()))
    outcomes = list(processes.map(partial(outcome, case, exact), range(seeds), chunksize=20))
    *shares, errors = np.transpose(outcomes)
    row = [case.name, *(f"{each.mean():.1%}" for each in shares), f"{errors.max():.1f}"]
    print(*row, file=sys.stderr)
    return row


if __name__ == "__main__":
    seeds, word = int(sys.argv[1]) if sys.argv[1:] else 1000, "".join(sys.argv[2:3])
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as processes:
        rows = [study(case, seeds, processes) for case in cases() if word in case.name]
    header = [f"Case ({seeds} seeds)", "Missed", "Warned", "Missed unwarned", "Most errors off"]
    print(tabulate(rows, header, "pipe"))
