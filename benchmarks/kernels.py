"""Each kernel against a plain C loop. Ours is timed with its set-up and statistics."""

import math
import sys
import time
from dataclasses import dataclass
from functools import partial

import numpy as np

import repro
from benchmarks.plain_c import IN_C, guided_in_c
from benchmarks.timing import Benchmarks, Line, alternate, one_core
from papers import kroese_nicola_2002, lecuyer_champoux_2001, shultes_2002, villen_altamirano_2010
from repro import Estimator, Overflow, Problem, Sampler, Tail
from repro.methods.guided.sampling import Sampling
from repro.methods.value_function.learning import Learner
from repro.methods.value_function.regeneration import Regeneration
from repro.models.translation import chain_of

TANDEM, SEVEN = villen_altamirano_2010.TANDEMS[1], villen_altamirano_2010.SEVENS[1]


@dataclass(frozen=True)
class Learned:
    """A value function that is fitted once, so that only its steps are timed."""

    sampling: Sampling
    name: str = "guided"

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        return self.sampling.sampler(chain_of(problem), rng)


def _learned(problem: Problem) -> Sampling:
    rng = np.random.default_rng(0)
    learner = Learner(Regeneration.of(chain_of(problem), rng), rng)
    fit = learner.fit(problem.counted.astype(float))
    assert fit
    return Sampling.of(learner, learner.polished(fit, 12))


def _population(example: int, level: int) -> Problem:
    return Problem(shultes_2002.network(example), Overflow(level))


def _tail(network: repro.Network) -> Problem:
    return Problem(network, Tail(40, nodes=len(network) - 1))


KERNELS = [
    ("kroese-nicola", "Example 2, level 50", kroese_nicola_2002.problem(2, math.inf, 50), 2**18),
    ("blr", "Example 2, level 50", kroese_nicola_2002.problem(2, math.inf, 50), 2**17),
    ("swap", "case 1, level 100", _population(1, 100), 2**17),
    ("blr1", "case 1, level 100", _population(1, 100), 2**16),
    ("blr2", "case 1, level 100", _population(1, 100), 2**16),
    ("blr2", "case 2, level 25", _population(2, 25), 2**19),
    ("reversal", "case 1, level 100", _population(1, 100), 2**17),
    ("restart", "three in tandem", _tail(TANDEM), 40),
    ("restart", "seven nodes", _tail(SEVEN), 40),
    ("guided", "three in tandem", Problem(TANDEM, Overflow(40, nodes=2, until="network")), 2**14),
    ("guided", "seven nodes", Problem(SEVEN, Overflow(30, nodes=6, until="network")), 2**11),
    ("twist", "level 2, 50 sources", lecuyer_champoux_2001.LEVEL_2.problem(B=256), 30),
    ("twist", "level 4, 300 sources", lecuyer_champoux_2001.LEVEL_4.problem(B=128), 10),
]


@one_core()
def against_c(method: str, case: str, problem: Problem, samples: int) -> list[Line]:
    """The cost is time per event; for twist, per batch, which is to the same halfwidth."""
    estimator: str | Estimator = method
    if method == "guided":
        estimator = Learned(_learned(problem))
        in_c = guided_in_c(problem, estimator.sampling.h)
    else:
        in_c = IN_C[method](problem)
    scale, unit = (1e3, "ms a batch") if method == "twist" else (1e9, "ns an event")
    estimates = []

    def ours(seed: int) -> float:
        result = repro.estimate(problem, method=estimator, samples=samples, seed=seed, jobs=1)
        estimates.append(result)
        return scale * result.seconds / (1 if method == "twist" else result.cpu) / samples

    def theirs(seed: int) -> float:
        started = time.process_time()
        result, own = in_c(samples, seed), estimates[-1]
        seconds = time.process_time() - started
        gap = abs(math.log(result.mean / own.mean)) / math.hypot(result.re, own.re)
        # A heavy-tailed mean proves nothing, so there the events must agree; tests check the rest.
        # The splitting of guided puts the spread into its events, so there it is the mean again.
        heavy = own.warnings and isinstance(problem.measure, Overflow) and method != "guided"
        if abs(result.events / samples / own.cpu - 1) > 0.02 if heavy else gap > 6:
            sys.exit(f"{method}: C gives {result}, and we give {own}")
        return scale * seconds / (samples if method == "twist" else result.events)

    return alternate(f"{method}: {case}", ours, theirs, unit)


def two_cores() -> list[Line]:
    problem = kroese_nicola_2002.problem(2, math.inf, 50)

    def wall(jobs: int, seed: int) -> float:
        started = time.perf_counter()
        repro.estimate(problem, method="blr", samples=2**21, seed=seed, jobs=jobs)
        return time.perf_counter() - started

    return alternate("blr: two cores against one", partial(wall, 2), partial(wall, 1), "s")


def benchmarks() -> Benchmarks:
    yield from ((kernel[0], partial(against_c, *kernel)) for kernel in KERNELS)
    yield "cores", two_cores
