"""An importance function for RESTART where no formula is known: the plane nearest to log h."""

import math

import numpy as np

from repro.arrays import Floats
from repro.estimators.guide.learning import Fit, Learner

_FLATTEST = 0.01


def plane(learner: Learner, fit: Fit) -> tuple[Floats, float]:
    """What each counter and a unit of time are worth, in counted customers, on the guided paths.

    The thresholds follow any bend in the count, so it is taken out first.
    """
    chain, states = learner.course.chain, fit.met.states[:, :-2]
    if not len(states):
        return learner.course.stepper.table.counted.astype(float), 0.0
    counted = np.append(chain.counted, np.zeros(states.shape[1] - chain.nodes, bool))
    counts, logs = states @ counted, learner.guide(fit).log_values(fit.met.states, 1 * counted)
    columns = np.column_stack([states, logs]).astype(float)
    sums = np.zeros((counts.max() + 1, columns.shape[1]))
    np.add.at(sums, counts, columns * fit.met.times[:, None])
    columns -= sums[counts] / np.bincount(counts, fit.met.times)[counts, None]
    others = columns[:, :-1] * ~counted
    weighted = others.T * fit.met.times
    worths = np.linalg.solve(weighted @ others + np.eye(len(counted)), weighted @ columns[:, -1])
    # The slope in the count, where the paths have left the usual states
    rest = logs - states @ worths
    climbing = (counts >= np.median(counts)) & (counts <= max(chain.level, np.median(counts) + 1))
    centred = (counts - np.average(counts[climbing], weights=fit.met.times[climbing])) * climbing
    slope = (centred * fit.met.times) @ rest / max((centred * fit.met.times) @ centred, 1)
    slope = max(slope, _FLATTEST) if math.isfinite(slope) else 1.0
    return np.where(counted, 1, np.round(worths / slope, 3)), round(fit.fading / slope, 6)
