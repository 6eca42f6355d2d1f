"""How often `reversal` misses the exact value, on random networks whose buffers often fill.

python -m benchmarks.reversal_coverage [NETWORKS [FIRST SEED [PRECISION]]]
"""

import math
import sys
from typing import NamedTuple

import numpy as np
from tabulate import tabulate

import repro
from repro import Loss, Network, Problem, Tail, TimeToOverflow

KINDS = (
    "small buffers",
    "overloaded",
    "nearly full",
    "slow",
    "feedback",
    "several counted",
    "time",
)
MAX_STATES = 30_000
MAX_SECONDS = 4  # a run that takes longer ends with a warning
MAX_MISSED, MAX_ERRORS = 0.08, 5  # of the intervals with no warning, and for any one of them
USUAL = "420", "2000", "0.05"  # the seeds below 2000 served for tuning


def drawn(seed: int) -> Problem:
    """Two to five nodes. The last is asked about, and the seed's kind shapes the first."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    size = int(rng.integers(2, 4 if kind in ("nearly full", "slow", "time") else 6))
    links = rng.random((size, size)) * (rng.random((size, size)) < 0.3) + np.eye(size, k=1)
    onward = rng.uniform(0.6, 1, size)
    onward[-1] = rng.uniform(0, 0.4)
    if kind == "feedback":
        links[-1, 0], onward[:] = 1, rng.uniform(0.8, 0.95)
    routing = links / links.sum(axis=1, keepdims=True).clip(1e-9) * onward[:, None]
    arrivals = np.append(1, rng.uniform(0, 1, size - 1) * (rng.random(size - 1) < 0.5))
    loads = np.append(rng.uniform(0.4, 1, size - 1), rng.uniform(0.3, 0.7))
    capacities = np.append(rng.integers(1, 11, size - 1), rng.integers(8, 21))
    if kind == "overloaded":
        loads[0] = math.exp(rng.uniform(0, 1.5))
    if kind == "nearly full":
        loads[0], capacities[0] = rng.uniform(0.9, 1.1), rng.integers(20, 80)
    if kind == "slow":
        arrivals[0], arrivals[1], routing[1:, 0] = 10 ** rng.uniform(-2, -0.5), 1, 0
        loads[0], capacities[0] = rng.uniform(0.7, 1.3), rng.integers(3, 20)
    while np.prod(capacities + 1) > MAX_STATES:
        capacities[capacities[:-1].argmax()] -= 1
    servers = np.minimum(rng.integers(1, 4, size), capacities)
    rates = np.linalg.solve(np.eye(size) - routing.T, arrivals) / loads / servers
    network = Network(arrivals, rates, routing, servers=servers, capacities=capacities)
    if kind == "several counted":
        nodes = [*np.flatnonzero(rng.random(size - 2) < 0.5).tolist(), size - 2, size - 1]
        level = int(capacities[nodes].sum() * rng.uniform(0.6, 1))
        return Problem(network, Tail(level, nodes=nodes))
    if kind == "time":  # the method needs a time that is far longer than any relaxation
        measure = TimeToOverflow(math.ceil(math.log(1e-10, loads[-1])), nodes=size - 1)
        return Problem(network.with_capacity(size - 1, None), measure)
    if rng.random() < 0.5:
        return Problem(network, Loss(size - 1))
    return Problem(network, Tail(int(capacities[-1] - rng.integers(4)), nodes=size - 1))


class Outcome(NamedTuple):
    is_warned: bool
    is_missed: bool
    errors: float
    """Standard errors above the exact value."""
    seconds: float


def outcome(seed: int, precision: float) -> Outcome:
    problem = drawn(seed)
    exact = repro.estimate(problem, method="exact", jobs=1).mean
    result = repro.estimate(
        problem, method="reversal", precision=precision, seed=seed, jobs=1, max_seconds=MAX_SECONDS
    )
    is_missed = not abs(result.mean - exact) <= result.halfwidth
    errors = (result.mean - exact) / (result.re * result.mean)
    if result.warnings or abs(errors) > 3:
        print(f"seed {seed}: {errors:+.1f} errors off", *result.warnings, file=sys.stderr)
    return Outcome(bool(result.warnings), is_missed, errors, result.seconds)


def summary(outcomes: list[Outcome]) -> dict[str, float]:
    trusted = [each for each in outcomes if not each.is_warned]
    return {
        "Networks": len(outcomes),
        "Warned": len(outcomes) - len(trusted),
        "Missed unwarned": sum(each.is_missed for each in trusted),
        "Mean errors off": float(np.mean([each.errors for each in trusted])),
        "Most errors off": max((abs(each.errors) for each in trusted), default=0),
        "Median seconds": float(np.median([each.seconds for each in outcomes])),
    }


if __name__ == "__main__":
    count, first, precision = *sys.argv[1:], *USUAL[len(sys.argv) - 1 :]
    seeds = range(int(first), int(first) + int(count))
    outcomes = {seed: outcome(seed, float(precision)) for seed in seeds}
    rows = [
        {"Kind": kind, **summary([outcomes[seed] for seed in seeds if seed % len(KINDS) == at])}
        for at, kind in enumerate(KINDS)
    ]
    whole = summary(list(outcomes.values()))
    print(tabulate([*rows, {"Kind": "all", **whole}], "keys", "pipe", floatfmt=".2g"))
    trusted = whole["Networks"] - whole["Warned"]
    if whole["Missed unwarned"] > MAX_MISSED * trusted or whole["Most errors off"] > MAX_ERRORS:
        sys.exit("the intervals of reversal do not cover")
