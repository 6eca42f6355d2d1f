"""Random small models with a rare mode, on which every method is set beside the exact value.

python -m benchmarks.rare_modes [MODELS [METHOD ...]]

The ensemble was tuned on the seeds below 48, and this study takes those from 2000. The exact
solver gives no second opinion here, so the models stand for ones that are too large for it.
"""

import math
import sys
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
from tabulate import tabulate

import repro
from repro import (
    InputError,
    Loss,
    Network,
    NotApplicable,
    Overflow,
    OverflowWithin,
    Problem,
    Tail,
    TimeToOverflow,
    Wait,
)
from repro.questions.answer import ESTIMATORS
from repro.running.simulate import Budget, simulate
from repro.running.workers import cores, open_workers

FIRST_SEED = 2000
PRECISION = 0.1
SECONDS = {"ensemble": 30, "windows": 6, "guided": 6, "restart": 6, "naive": 2}
"""On the clock. A run that takes longer is not converged, which is a warning."""
QUICK = 10
"""Processor seconds."""

_STATES = 30_000  # about, of the queues alone


def drawn(seed: int) -> Problem:
    """Two to five queues in a line, some with feedback, with one or two rare modes."""
    rng = np.random.default_rng(seed)
    while True:
        try:
            return _attempt(rng)
        except InputError:  # such as a wait at a node that can be blocked
            continue


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _attempt(rng: np.random.Generator) -> Problem:
    spread = partial(log_uniform, rng)
    size = int(rng.integers(2, 6))
    target = size - 1 if rng.random() < 0.7 else int(rng.integers(size))
    routing = np.eye(size, k=1)
    if rng.random() < 0.25:
        routing[-1, rng.integers(size - 1)] = rng.uniform(0.05, 0.3)
    servers = np.where(rng.random(size) < 0.2, rng.integers(2, 5, size), 1)
    rates = np.array([spread(2.2, 5) if n == target else spread(3, 60) for n in range(size)])
    # The first queue and the target are long, so that a backlog can build up and be flushed on.
    capacities = rng.integers(3, 9 if size < 5 else 6, size)
    capacities[target] = rng.integers(10, 41 if size < 4 else 21)
    if target:
        others = np.prod(capacities[1:] + 1)
        capacities[0] = np.clip(_STATES // others, 8, rng.integers(40, 101))
    servers = np.minimum(servers, capacities)
    failures, repairs, scvs = np.zeros(size), np.zeros(size), np.ones(size)
    bursts: list[dict[str, float] | None] = [None] * size
    when_full = ["lose"] * size
    for _ in range(rng.integers(1, 3)):
        node, mode = int(rng.integers(size)), rng.choice(["failure", "failure", "burst", "service"])
        if mode == "failure":
            failures[node], repairs[node] = spread(1e-12, 1e-4), spread(0.05, 1)
            if node > target:
                when_full[target + 1 : node + 1] = ["block"] * (node - target)
        elif mode == "burst":
            source = {
                "rate": spread(1.5, 6),
                "mean_on": spread(2, 20),
                "mean_off": spread(1e5, 1e12),
            }
            bursts[min(node, target)] = source | {"count": int(rng.integers(1, 3))}
        else:
            scvs[node] = min(spread(30, 1000), 20 * rates[node])
    network = Network(
        np.eye(size)[0],
        rates / servers,
        routing,
        servers=servers,
        capacities=capacities,
        failure_rate=failures,
        repair_rate=repairs,
        service_scv=scvs,
        bursts=bursts,
        when_full=when_full,
    )
    level = int(capacities[target] - rng.integers(0, 4))
    measures = [
        Overflow(level, nodes=target),
        Tail(level, nodes=target),
        Loss(target),
        TimeToOverflow(level, nodes=target),
        Wait(round(level / rates[target], 1), nodes=target),
        OverflowWithin(level, round(spread(20, 300)), nodes=target),
    ]
    return Problem(network, measures[rng.integers(len(measures))])


class Outcome(NamedTuple):
    is_converged: bool
    is_warned: bool
    is_contradicted: bool
    misses: bool
    errors: float
    """The distance from the exact value, in standard errors."""


def outcomes(
    draw: Callable[[int], Problem], seconds: Mapping[str, float], seed: int
) -> dict[str, Outcome]:
    """By method, for those that apply."""
    problem, results = draw(seed), {}
    exact = repro.estimate(problem, method="exact").mean
    for method, limit in seconds.items():
        budget = Budget(precision=PRECISION, seconds=limit)
        try:
            with open_workers(1) as workers:
                result = simulate(problem, ESTIMATORS[method], budget, workers, seed=1)
        except NotApplicable:
            continue
        errors = abs(result.mean - exact) / (result.re * result.mean) if result.re > 0 else math.inf
        is_converged = result.converged and result.seconds <= QUICK
        misses = not abs(result.mean - exact) <= result.halfwidth
        outcome = Outcome(is_converged, bool(result.warnings), result.contradicted, misses, errors)
        results[method], ratio = outcome, result.mean / exact
        print(seed, method, f"{ratio:.6g} {result.seconds:.1f}", outcome, file=sys.stderr)
    return results


def summary(method: str, results: list[Outcome]) -> list[object]:
    unwarned = [each for each in results if not each.is_warned]
    return [
        method,
        len(results),
        sum(each.is_converged for each in results),
        len(results) - len(unwarned),
        sum(each.is_contradicted for each in results),
        sum(each.misses for each in unwarned),
        max((each.errors for each in unwarned), default=0),
    ]


def study(draw: Callable[[int], Problem], seeds: range, seconds: Mapping[str, float]) -> str:
    with ProcessPoolExecutor(cores(), mp_context=get_context("spawn")) as processes:
        by_model = list(processes.map(partial(outcomes, draw, seconds), seeds))
    rows = [summary(name, [each[name] for each in by_model if name in each]) for name in seconds]
    header = ["Method", "Models", f"Converged in {QUICK} s", "Warned", "Contradicted"]
    return tabulate(rows, [*header, "Missed unwarned", "Most errors off"], "pipe", floatfmt=".1f")


if __name__ == "__main__":
    models, methods = int(sys.argv[1]) if sys.argv[1:] else 200, sys.argv[2:] or list(SECONDS)
    seeds = range(FIRST_SEED, FIRST_SEED + models)
    print(study(drawn, seeds, {method: SECONDS[method] for method in methods}))
