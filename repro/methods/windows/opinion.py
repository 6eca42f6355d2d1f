"""A second opinion by weight windows, on a chain that is too large for an ensemble.

Their learning goes to every value of every variable, so it shares no guess with the method that is
checked. Samples are drawn until their error is about that of the claim.
"""

import math

import numpy as np

from repro.chain.chain import Chain
from repro.methods.sampler import Opinion, WorkLimit
from repro.methods.windows.preparing import NotRare, windows_sampler

_WORK = 2e8  # events, which take about ten seconds
_CLEARLY = 3.7  # standard errors, which chance exceeds once in 10,000 times
_FINEST, _ROUGHEST = 0.025, 0.1  # a relative error that is small enough, and one that says nothing
_LOWER = 0.02  # a lower value counts from this share, since too few samples run low


def second_opinion(chain: Chain, log_value: float, re: float, rng: np.random.Generator) -> Opinion:
    """`log_value` is of what the other method's samples estimate, and `re` its relative error."""
    try:
        sampler = windows_sampler(chain, rng, _WORK)
    except NotRare:
        return Opinion(method="windows", unchecked="the target is not rare")
    except WorkLimit as cause:
        return Opinion(method="windows", unchecked=str(cause))
    events, error, values, below = sampler.setup_events, math.inf, np.zeros(0), np.zeros(0)
    while events < _WORK and (
        len(values) < sampler.least or error > np.clip(re, _FINEST, _ROUGHEST)
    ):
        count = max(sampler.chunk, len(values) // 4)
        samples = sampler.draw(count, rng)
        ones = np.ones(count) if samples.denominators is None else samples.denominators
        values, below = np.append(values, samples.values), np.append(below, ones)
        events += float(np.sum(samples.events))
        if values.any() and below.any():
            error = float(np.linalg.norm(values / values.sum() - below / below.sum()))
    if error > _ROUGHEST or len(values) < sampler.least:
        return Opinion(method="windows", events=events, unchecked="it would take too long")
    ours = math.log(values.sum() / below.sum())
    gap, allowed = ours - log_value, _CLEARLY * math.hypot(error, re)
    objects = gap > max(allowed, 1e-6) or -gap > max(allowed, _LOWER)
    return Opinion(ours, error, events, objects, method="windows")
