"""A second opinion by weight windows, on a chain that is too large for an ensemble.

Their learning goes to every value of every variable, so it shares no guess with the method that is
checked. Samples are drawn until their error is about that of the claim.
"""

import math

import numpy as np

from repro.chain.chain import Chain
from repro.methods.sampler import Opinion, WorkLimit
from repro.methods.windows.preparing import NotRare, prepared

_WORK = 2e8  # events, which take about ten seconds
_CLEARLY = 3.7  # standard errors, which chance exceeds once in 10,000 times
_FINEST, _ROUGHEST = 0.025, 0.1  # a relative error that is small enough, and one that says nothing
_LOWER = 0.02  # a lower value counts from this share, since too few samples run low


def second_opinion(chain: Chain, log_value: float, re: float, rng: np.random.Generator) -> Opinion:
    """`log_value` is of what the other method's samples estimate, and `re` its relative error."""
    try:
        sampler, slow_variable, is_doubtful = prepared(chain, rng, _WORK)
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
    is_higher, is_lower = gap > max(allowed, 1e-6), -gap > max(allowed, _LOWER)
    if not is_higher and (is_doubtful or (slow_variable and is_lower)):  # it may run low itself
        return Opinion(method="windows", events=events, unchecked=f"{slow_variable!r} is too slow")
    return Opinion(ours, error, events, is_higher or is_lower, method="windows")
