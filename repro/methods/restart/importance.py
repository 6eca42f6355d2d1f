"""A linear importance function: from a formula in the hints, or else from a fitted value function.

The ideal Phi is log V, where V(x) is the reward that is still to come from the state x. Phi is in
units of the count, so each coefficient says how many counted customers a variable is worth.
"""

import math

import numpy as np

from repro.arrays import Floats
from repro.errors import NotApplicable
from repro.methods.restart.batches import Batches
from repro.methods.restart.trials import UNIT, Importance
from repro.methods.value_function.learning import Fit, Learner
from repro.methods.value_function.regeneration import Regeneration

_POLISHING_EFFORT = 3
_FLATTEST = 0.01  # slope of log h in the count, which the coefficients are divided by
_MAX_LEVELS = 100  # a variable, or the horizon, is worth at most so many times the level
_SMALL_RANGE = 10**6  # only a variable with a smaller maximum may lower Phi


def importance_for(batches: Batches, rng: np.random.Generator) -> tuple[Importance, int]:
    """Give the importance function, and the events that were simulated for it."""
    chain = batches.chain
    if chain.nonlinear:
        raise NotApplicable(f"{chain.nonlinear}; or give Restart an importance function")
    if not chain.has_horizon and chain.hints.importance is not None:
        return Importance(chain.hints.importance), 0
    known = batches.warm_up if batches.usual_states is not None else None
    learner = Learner(Regeneration.of(chain, rng, known), rng)
    fit = learner.fit(chain.counted.astype(float))
    fit = fit and learner.polished(fit, _POLISHING_EFFORT)
    events = learner.steps + (0 if known else learner.regeneration.events)
    if fit is None or not len(fit.visited.states):
        rough = chain.hints.rough_importance
        return Importance(chain.padded(chain.counted if rough is None else rough)), events
    coefficients, discount = _regression(learner, fit)
    # Phi must not fall below 0, so its base makes up for all that can lower it.
    ranges = np.where(chain.maxima < _SMALL_RANGE, chain.maxima, np.inf)
    limit, horizon = _MAX_LEVELS * chain.level, chain.stop.horizon
    coefficients = np.clip(coefficients, -limit / np.maximum(ranges, 1), limit)
    discount = min(discount, limit / horizon)
    lowest = (coefficients[coefficients < 0] - 1 / UNIT) @ ranges[coefficients < 0]
    base = 1 - lowest + (discount * horizon if chain.has_horizon else 0)
    return Importance(coefficients, math.ceil(base), discount), events


def _regression(learner: Learner, fit: Fit) -> tuple[Floats, float]:
    """The linear function nearest to log h on the fit's own paths, and its discount rate.

    The thresholds follow any bend in the count. So the other variables are fitted first, among
    states with equal counts, and the slope in the count is fitted to what they leave.
    """
    chain, states, weights = learner.chain, fit.visited.states[:, :-2], fit.visited.weights
    is_counted = chain.counted > 0
    counts = states @ chain.counted
    logs = learner.value_function(fit).log_values(fit.visited.states, chain.counted)
    columns = np.column_stack([states, logs]).astype(float)
    sums = np.zeros((counts.max() + 1, columns.shape[1]))
    np.add.at(sums, counts, columns * weights[:, None])
    columns -= sums[counts] / np.bincount(counts, weights)[counts, None]
    others = columns[:, :-1] * ~is_counted
    weighted = others.T * weights
    ridge = np.eye(len(is_counted))
    coefficients = np.linalg.solve(weighted @ others + ridge, weighted @ columns[:, -1])

    middle = np.median(counts)  # above it the paths have left the usual states
    is_climbing = (counts >= middle) & (counts <= max(chain.level, middle + 1))
    centred = (counts - np.average(counts[is_climbing], weights=weights[is_climbing])) * is_climbing
    rest = logs - states @ coefficients
    slope = (centred * weights) @ rest / max((centred * weights) @ centred, 1)
    slope = max(slope, _FLATTEST) if math.isfinite(slope) else 1.0
    coefficients = np.where(is_counted, 1, np.round(coefficients / slope, 3))
    return coefficients, round(fit.discount / slope, 6)
