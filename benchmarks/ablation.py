"""What each choice in `guided`'s learning is worth: the work to 1%, with it and without it."""

import math
import statistics
from collections.abc import Iterator
from functools import cache, partial
from types import ModuleType
from unittest.mock import patch

import numpy as np

from benchmarks.gain import EXAMPLES, HERE, files
from benchmarks.timing import Benchmarks, Line
from repro.methods.guided.estimator import NoFit, guided_sampler
from repro.methods.sampler import WorkLimit
from repro.methods.value_function import learning
from repro.models.translation import chain_of

FAILED = 1e10
"""Events. A model with no fit, or with a worse one, counts as this."""
WITHOUT: dict[str, tuple[ModuleType, str, object]] = {
    "the limit on a step": (learning, "_LONGEST_STEP", math.inf),
    "stiffness": (learning, "_STIFFNESS", 0.0),
    "polishing": (learning, "_POLISHING_ROUNDS", 0),
}


def events_to_one_percent() -> Iterator[float]:
    for _, problem in (*files(HERE / "networks"), *files(EXAMPLES / "systems")):
        rng = np.random.default_rng(1)
        try:
            sampler = guided_sampler(chain_of(problem.essential()), rng)
            samples = sampler.draw(2 * sampler.least, rng)
        except (NoFit, WorkLimit):
            yield FAILED
            continue
        values = np.asarray(samples.values)
        is_ratio = samples.denominators is not None
        below = np.asarray(samples.denominators) if is_ratio else np.ones(len(values))
        variance = ((values / values.sum() - below / np.sum(below)) ** 2).sum()
        yield min(FAILED, sampler.setup_events + 196**2 * variance * np.sum(samples.events))


@cache
def with_everything() -> float:
    return statistics.geometric_mean(events_to_one_percent())


def without(choice: str) -> list[Line]:
    ours = with_everything()
    with patch.object(*WITHOUT[choice]):
        theirs = statistics.geometric_mean(events_to_one_percent())
    return [Line(f"guided, against itself without {choice}", ours, theirs, "events", theirs / ours)]


def benchmarks() -> Benchmarks:
    yield from (("ablation", partial(without, choice)) for choice in WITHOUT)
