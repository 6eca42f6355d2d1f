"""One queue: a chain with a single counter that moves by one, solved by sums of products.

With b(n) and d(n) the rates up and down, the stationary law is pi(n) = b(0)...b(n-1) / d(1)...d(n),
and the resistance of the step from n to n + 1 is 1 / (pi(n) b(n)). All of it is in logarithms.
"""

import numpy as np

from repro.arrays import Floats
from repro.chain.moves import Chain
from repro.exact.solution import Solution

_GRID = 2.0**20


def birth_death(chain: Chain, top: int, *, is_time: bool) -> Solution:
    """The counter runs from 0 to `top`, which is its capacity or else just below the level."""
    counts = np.arange(top + 1)
    (up, down, offers), log_scores = np.zeros((3, top + 1)), np.full(top + 1, -np.inf)
    for outcome, rates in chain.outcome_rates(counts[:, None]):
        step = outcome.effect.get(0, 0)
        for sums, adds in ((up, step > 0), (down, step < 0), (offers, outcome.offers)):
            if adds:
                sums += rates
        if outcome.scores:
            after = np.minimum(counts + step, chain.worth.tops[0]) if chain.worth else 0
            with np.errstate(divide="ignore"):
                logs = np.log(rates) + (chain.worth.logs[after] if chain.worth else 0)
            log_scores = np.logaddexp(log_scores, logs)
    law = _running_sum(np.log(up[:-1] / down[1:]))
    error = 4e-16 * (top + 10 + 2 * np.abs(law).max())
    if not chain.absorbs:
        if chain.is_per_arrival:
            return Solution(_log_sum(law + log_scores) - _log_sum(law, offers), error)
        return Solution(_log_sum(law[chain.level :]) - _log_sum(law), error)
    start, resistances = int(chain.start[0]), -law - np.log(up)
    if is_time:  # the mean times from n to n + 1
        return Solution(_log_sum((np.logaddexp.accumulate(law) + resistances)[start:]), error)
    # The gambler's ruin, whose visits are Green's function. From 0 the first step is up.
    below = np.logaddexp.accumulate(np.append(-np.inf, resistances))
    above = np.append(np.logaddexp.accumulate(resistances[::-1])[::-1], -np.inf)
    first = max(start, 1)
    visits = law + below[np.minimum(counts, first)] + above[np.maximum(counts, first)] - below[-1]
    events = np.exp(min(_log_sum(visits, up + down), 700)) + (not start)
    return Solution(float(below[first] - below[-1]), error, cycle_events=float(events))


def _running_sum(terms: Floats) -> Floats:
    """From 0. The terms' coarse parts add up exactly, so a million of them lose no digits."""
    coarse = np.round(terms * _GRID) / _GRID
    return np.append(0, coarse.cumsum() + (terms - coarse).cumsum())


def _log_sum(logs: Floats, factors: Floats | None = None) -> float:
    if factors is not None:
        logs = logs[factors > 0] + np.log(factors[factors > 0])
    top = logs.max(initial=-np.inf)
    return float(top + np.log(np.exp(logs - top).sum())) if top > -np.inf else -np.inf
