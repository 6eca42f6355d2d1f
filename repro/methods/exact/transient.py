"""The chance that a chain overflows by a given time, by uniformisation.

The chain steps at the points of a Poisson process, so the answer sums the chance of overflowing at
step k times that of k or more points. Every term is positive. Over a long time the law of the
paths that go on becomes quasi-stationary, and the rest of the sum is geometric.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from repro.arrays import Floats, log
from repro.chain.uniformisation import NEGLIGIBLE, StepMatrix, log_poisson_tail
from repro.methods.exact.jumps import JumpChain
from repro.methods.exact.solution import TOLERANCE, Effort, TooLarge

_WHOLE = 1e290  # the mass at the start, so that shares down to 1e-580 stay normal numbers
_SMALLEST = -550 * math.log(10)


class Transient(NamedTuple):
    log_overflow: float
    log_cut: float
    """Of the chance that a path passes a bound of the box in time."""
    error: float
    presence: Floats
    """Roughly, how much each state was visited."""


def overflow_by(jumps: JumpChain, time: float, effort: Effort) -> Transient:
    size, rate = len(jumps.rates), 1.02 * jumps.rates.max()  # some steps stay, so none is periodic
    moving, mean = jumps.rates / rate, rate * time
    matrix = StepMatrix(*jumps.matrix[:3], scales=moving, staying=1 - moving)
    ends = np.array([jumps.rewards, jumps.cuts]) * moving
    mass, logs, done, before = np.zeros(size), np.full(2, -np.inf), 0, np.zeros(size)
    mass[jumps.matrix.start], presence = _WHOLE, np.zeros(size)
    while True:
        steps = max(done // 4, 32)
        if (done + steps) * (len(jumps.matrix.targets) + size) > effort.operations:
            raise TooLarge("its time takes too many steps for the solver's limit on work")
        ended = matrix.advance(mass, ends, steps)
        presence += mass
        tails = log_poisson_tail(done + 1 + np.arange(steps + 1), mean)
        parts = log(ended) + tails[:-1, None] - math.log(_WHOLE)
        left = float(log(mass.sum())) - math.log(_WHOLE)
        logs, done = np.logaddexp(logs, np.logaddexp.reduce(parts)), done + steps
        if left + tails[-1] < max(logs[0], _SMALLEST) + math.log(TOLERANCE / 100):
            break
        law = mass / (mass.sum() / _WHOLE)
        if tails[-1] > -1e-13 and np.allclose(law, before, TOLERANCE / 100, 1e20 * NEGLIGIBLE):
            logs = np.logaddexp(logs, left + _log_rest(ends @ law, done, mean))
            break
        before = law
    if logs.max() < _SMALLEST:
        raise TooLarge("its value is below 1e-550, the least that it solves for a finite time")
    error = TOLERANCE / 10 + 1e-16 * done
    return Transient(min(float(logs[0]), 0), float(logs[1]), error, presence)


def _log_rest(ending: Floats, done: int, mean: float) -> Floats:
    """The chance of each end in the steps that are left, if each has these chances x `_WHOLE`."""
    logs = log(ending) - math.log(_WHOLE)
    if (both := float(logsumexp(logs))) < -600:
        return np.asarray(logs + math.log(mean - done))
    chance = math.exp(both)
    return np.asarray(
        logs - both + math.log(-math.expm1(-mean * chance - done * math.log1p(-chance)))
    )
