"""The estimator `windows`."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from repro.chain.chain import Chain
from repro.grammar import joined
from repro.methods.checking import after_windows
from repro.methods.general import on_the_chain
from repro.methods.naive.estimator import Naive
from repro.methods.sampler import Sampler
from repro.methods.windows.preparing import NotRare, prepared
from repro.models.problem import Problem


@dataclass(frozen=True)
class Windows:
    max_work: float = math.inf
    """It gives up if its learning predicts more events than this for the default precision."""
    name: ClassVar[str] = "windows"
    piloted: ClassVar[bool] = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        prepare = partial(_sampler, self.max_work, rng)
        try:
            return on_the_chain(problem, prepare, can_miss_modes=False)
        except NotRare:
            sampler = Naive().prepare(problem, rng)
            why = "naive runs in its place, as the target is not rare"
            return replace(sampler, reason=joined(why, sampler.reason))


def _sampler(max_work: float, rng: np.random.Generator, chain: Chain) -> Sampler:
    sampler, slow_variable, is_doubtful = prepared(chain, rng, max_work)
    if not slow_variable:
        return sampler
    check = partial(after_windows, chain, slow_variable, is_doubtful=is_doubtful)
    return replace(sampler, second_opinion=check)
