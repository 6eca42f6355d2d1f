"""One queue: a chain with a single variable that moves by one, solved by sums of products.

With b(n) and d(n) the rates up and down, the stationary law is pi(n) = b(0)...b(n-1) / d(1)...d(n),
and the resistance of the step from n to n + 1 is 1 / (pi(n) b(n)). All of it is in logarithms.

In a queue b(n) / d(n + 1) never rises with n. So a geometric series bounds the part of the law that
lies beyond the last term, and that bound is part of the error.

The general solver would do too. This one is kept for that bound, for waits below 1e-280, and for
its speed, which the benchmark `copies` measures.
"""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, log, log_sum
from repro.chain.chain import Chain
from repro.chain.table import reward_rates, table_of
from repro.chain.transitions import branch_rates
from repro.methods.exact.box import first_box
from repro.methods.exact.solution import FULL, TOLERANCE, Solution, check_size

_GRID = 2.0**20


class _Rates(NamedTuple):
    """Each array has an element for each state from 0."""

    up: Floats
    down: Floats
    arrivals: Floats
    log_rewards: Floats


def birth_death(chain: Chain) -> Solution:
    top = int(first_box(chain).bounds[0])
    if not chain.is_steady:
        return _until_the_level(chain, _rates(chain, top))
    while True:
        rates = _rates(chain, top)
        law = _log_law(rates)
        log_reward = log_sum(law + rates.log_rewards)
        log_value = log_reward - log_sum(law, rates.arrivals if chain.reward.per else 1.0)
        if top == chain.maxima[0]:
            return Solution(log_value, _rounding(law))
        ratio, excess = rates.up[-2] / rates.down[-1], math.inf
        if ratio < 1:
            # A state earns at most 1 for each of its customers, or for each of its transitions.
            earned = 1.0
            if not chain.reward.at_level:
                earned = (top + (rates.up + rates.down)[-1]) / (1 - ratio)
            excess = law[-1] + math.log(earned * ratio / (1 - ratio)) - log_reward
        if excess < math.log(TOLERANCE / 2):
            return Solution(log_value, _rounding(law) + math.exp(excess))
        needed = (excess - math.log(TOLERANCE / 10)) / -math.log(ratio) if ratio < 1 else top
        top += math.ceil(min(needed, top)) + 1


def _until_the_level(chain: Chain, rates: _Rates) -> Solution:
    law, start = _log_law(rates), int(chain.start[0])
    resistances = -law - np.log(rates.up)
    if chain.is_mean_time:
        log_times = np.logaddexp.accumulate(law) + resistances  # from n to n + 1
        return Solution(log_sum(log_times[start:]), _rounding(law))
    # The gambler's ruin, whose visits are Green's function. From 0 the first step is up.
    below = np.logaddexp.accumulate(np.append(-np.inf, resistances))
    above = np.append(np.logaddexp.accumulate(resistances[::-1])[::-1], -np.inf)
    first, counts = max(start, 1), np.arange(len(law))
    visits = law + below[np.minimum(counts, first)] + above[np.maximum(counts, first)] - below[-1]
    events = np.exp(min(log_sum(visits, rates.up + rates.down), 700)) + (start == 0)
    return Solution(float(below[first] - below[-1]), _rounding(law), cycle_events=float(events))


def _rates(chain: Chain, top: int) -> _Rates:
    check_size(top + 1, 0, FULL)
    counts, reward = np.arange(top + 1), chain.reward
    up, down, arrivals = np.zeros((3, top + 1))
    log_rewards = np.where(reward.at_level & (counts >= chain.level), 0, -np.inf)
    if chain.reward_rate:
        log_rewards = log(reward_rates(table_of(chain), counts[:, None]))
    for branch, rates in branch_rates(chain.transitions, counts[:, None]):
        step = branch.change.get(0, 0)
        if step > 0:
            up += rates
        if step < 0:
            down += rates
        arrivals += reward.arrivals_in(branch) * rates
        if earned := reward.earned_by(branch):
            logs = log(earned * rates)
            if reward.weight:
                logs += reward.weight.logs[np.minimum(counts + step, reward.weight.maxima[0])]
            log_rewards = np.logaddexp(log_rewards, logs)
    return _Rates(up, down, arrivals, log_rewards)


def _log_law(rates: _Rates) -> Floats:
    """The terms' coarse parts add up exactly, so a million of them lose no digits."""
    terms = np.log(rates.up[:-1] / rates.down[1:])
    coarse = np.round(terms * _GRID) / _GRID
    return np.append(0, coarse.cumsum() + (terms - coarse).cumsum())


def _rounding(law: Floats) -> float:
    return float(4e-16 * (len(law) + 10 + 2 * np.abs(law).max()))
