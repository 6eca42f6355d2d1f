"""Random small models of the kinds that mislead a simulation, beside their exact values.

python -m benchmarks.hard_models [MODELS [FIRST SEED]]

The exact solver gives no second opinion here, so the models stand for ones that are too large for
it. Every chain is finite, and is solved whole.
"""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.rare_modes import log_uniform, study
from repro import (
    InputError,
    MarkovChain,
    Mean,
    Network,
    Overflow,
    OverflowWithin,
    Problem,
    Tail,
    Throughput,
    TimeToOverflow,
    Transition,
    estimate,
)

FIRST_SEED = 5000
SECONDS = {"ensemble": 2, "windows": 2, "guided": 2, "restart": 2, "naive": 1}

Moves = list[Transition]
Part = Callable[[np.random.Generator, int], tuple[dict[str, int], Moves]]
"""Takes the maximum of the queue x, and gives the maxima of further variables, and all moves."""


def _walk(name: str, up: Any, down: Any, top: int) -> Moves:
    return [
        Transition(up, {name: f"{name} + 1"}, when=f"{name} < {top}"),
        Transition(down, {name: f"{name} - 1"}, when=f"{name} > 0", name=f"leave_{name}"),
    ]


def _uneven(rng: np.random.Generator, top: int) -> tuple[dict[str, int], Moves]:
    service = f"{rng.uniform(1.5, 3)} * (1 + {log_uniform(rng, 1, 100)} * y)"
    return {"y": 1}, _walk("x", 1, service, top) + _walk("y", 0.5, log_uniform(rng, 1, 300), 1)


def _two_scales(rng: np.random.Generator, top: int) -> tuple[dict[str, int], Moves]:
    slow, size = log_uniform(rng, 3e-5, 1e-2), int(rng.choice([1, 3, 12]))
    arrivals = f"1 + {rng.uniform(0.5, 3) / size} * y"
    mode = _walk("y", slow * log_uniform(rng, 1e-3, 1), slow, size)
    return {"y": size}, _walk("x", arrivals, 3, top) + mode


def _two_wells(rng: np.random.Generator, top: int) -> tuple[dict[str, int], Moves]:
    first = int(rng.integers(3, top // 2))
    last, slowed = first + rng.integers(3, top // 2), rng.uniform(0.25, 0.7)
    service = f"{slowed} if {first} < x < {last} else 2.5 + y"
    return {"y": 1}, _walk("x", 1, service, top) + _walk("y", 1, 1, 1)


def _toggle(rng: np.random.Generator, top: int) -> tuple[dict[str, int], Moves]:
    first, second = rng.uniform(0.25, 0.5, 2) * top
    x, y = f"{first} / (1 + (y / 3) ** 2)", f"{second} / (1 + (x / 3) ** 2)"
    return {"y": top}, _walk("x", x, "x", top) + _walk("y", y, "y", top)


def _long_jumps(rng: np.random.Generator, top: int) -> tuple[dict[str, int], Moves]:
    update = {"x": f"min(x + {rng.integers(3, top)}, {top})"}
    batch = Transition(f"{log_uniform(rng, 1e-9, 1e-2)} * (1 + y)", update)
    return {"y": 3}, [*_walk("x", 1, rng.uniform(2, 4), top), *_walk("y", 1, 2, 3), batch]


def _absorbing(rng: np.random.Generator, top: int) -> tuple[dict[str, int], Moves]:
    """The chain leaves its first mode for good, and now and then for another than the usual."""
    leaving = log_uniform(rng, 1e-3, 1)
    modes = [
        Transition(leaving, {"y": "y + 1"}, when="y == 0"),
        Transition(leaving * log_uniform(rng, 1e-6, 0.1), {"y": "y + 2"}, when="y == 0"),
    ]
    return {"y": 2}, _walk("x", 1, f"2 + {rng.uniform(-0.9, 2)} * (y == 2)", top) + modes


PARTS: list[Part] = [_uneven, _two_scales, _two_wells, _toggle, _long_jumps, _absorbing]


def drawn(seed: int) -> Problem:
    """Every seventh model is a network with a slow queue, and the others are written chains."""
    rng, kind = np.random.default_rng(seed), seed % (len(PARTS) + 1)
    while True:
        try:
            problem = _written(rng, PARTS[kind]) if kind < len(PARTS) else _slow_queue(rng)
            if math.isfinite(estimate(problem, method="exact").log10_mean):
                return problem
        except InputError:  # such as a start at the level, or a steady state of two classes
            continue


def _written(rng: np.random.Generator, part: Part) -> Problem:
    top = int(rng.integers(16, 41))
    others, moves = part(rng, top)
    level = int(rng.integers(top // 2, top))
    start = int(rng.choice([0, level - 2, top]))
    state = {name: {"max": most} for name, most in others.items()}
    count = str(rng.choice(["x", "x", "x + y", "x + 2 * y", "max(x, y)", f"x >= {level}"]))
    level = 1 if ">=" in count else level
    measures = [
        Tail(level, count=count),
        Mean(str(rng.choice(["x", "x * x", "x * y"]))),
        Throughput(transitions="leave_x"),
        Overflow(level, count=count, until="x == 0"),
        OverflowWithin(level, log_uniform(rng, 1, 1e4), count=count),
        TimeToOverflow(level, count=count),
    ]
    chain = MarkovChain({"x": {"start": start, "max": top}} | state, moves)
    return Problem(chain, measures[rng.integers(len(measures))])


def _slow_queue(rng: np.random.Generator) -> Problem:
    slow, level = log_uniform(rng, 3e-5, 1e-2), int(rng.integers(10, 20))
    network = Network(
        [1, 0, 0.5],
        [rng.uniform(2, 4), slow / rng.uniform(0.2, 0.8), rng.uniform(1.5, 3)],
        [[0, slow, 0], [0, 0, 1], [0, 0, 0]],
        capacities=[14, 12, 10],
    )
    start = [int(rng.choice([0, min(level - 2, 14)])), 0, 0]
    measures = [
        Tail(level),
        Mean("customers"),
        Overflow(level, until="network", start=start),
        OverflowWithin(level, log_uniform(rng, 1, 1e4), start=start),
        TimeToOverflow(level, start=start),
    ]
    return Problem(network, measures[rng.integers(len(measures))])


if __name__ == "__main__":
    models = int(sys.argv[1]) if sys.argv[1:] else 300
    first = int(sys.argv[2]) if sys.argv[2:] else FIRST_SEED
    print(study(drawn, range(first, first + models), SECONDS))
