"""The ensemble's step against plain C, and what a second opinion adds to another method."""

import math
import statistics
import sys
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import repro
from benchmarks.gain import EXAMPLES, files
from benchmarks.plain_c import bound
from benchmarks.timing import Benchmarks, Line, alternate, one_core
from repro import Loss, Problem, Sampler, tandem
from repro.methods.ensemble.population import VARIABLES_SHARE
from repro.methods.ensemble.sampling import Design
from repro.models.translation import chain_of
from repro.questions.answer import ESTIMATORS

SAMPLES = 4


@one_core()
def against_c(rates: list[float]) -> list[Line]:
    failures = [1e-6] + [0] * (len(rates) - 1)
    network = tandem(1, rates, capacities=30, failure_rate=failures, repair_rate=0.2)
    problem = Problem(network, Loss(len(rates) - 1))
    design = Design.of(chain_of(problem), np.random.default_rng(0), math.inf)[0]
    settings = design.size, design.epsilon, design.warm_up, float(VARIABLES_SHARE)
    in_c = bound(
        "ensemble", len(rates), np.array(rates, float), network.limits, 1e-6, 0.2, *settings
    )
    exact = repro.estimate(problem, method="exact").mean

    def ours(seed: int) -> float:
        started = time.process_time()
        samples = design.draw(SAMPLES, np.random.default_rng(seed))
        return float(1e9 * (time.process_time() - started) / np.sum(samples.events))

    def theirs(seed: int) -> float:
        started = time.process_time()
        result = in_c(SAMPLES, seed)
        if abs(math.log(result.mean / exact)) > 0.5:
            sys.exit(f"ensemble: C gives {result}, and the value is {exact}")
        return 1e9 * (time.process_time() - started) / result.events

    return alternate(f"ensemble: {len(rates)} queues", ours, theirs, "ns an event", rounds=7)


@dataclass(frozen=True)
class Unchecked:
    name: str = "guided"

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        return replace(ESTIMATORS[self.name].prepare(problem, rng), second_opinion=None)


@one_core()
def second_opinions() -> list[Line]:
    """The processor time of `guided` to 1% on the example systems, with it and without it."""
    lines = []
    for name, problem in files(EXAMPLES / "systems"):

        def seconds(method: str | Unchecked, seed: int, problem: Problem = problem) -> float:
            return repro.estimate(problem, method=method, precision=0.01, seed=seed, jobs=1).seconds

        lines += alternate(name, partial(seconds, "guided"), partial(seconds, Unchecked()), "s", 3)
        print(lines[-1], file=sys.stderr)
    checked = statistics.geometric_mean(line.ours for line in lines)
    unchecked = statistics.geometric_mean(line.theirs for line in lines)
    what = f"guided with a second opinion, against without: {len(lines)} systems"
    return [Line(what, checked, unchecked, "s", unchecked / checked)]


def benchmarks() -> Benchmarks:
    yield "ensemble", partial(against_c, [20, 2.5])
    yield "ensemble", partial(against_c, [20, 10, 6, 2.5])
    yield "opinion", second_opinions
