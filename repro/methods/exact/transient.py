"""The chance that a chain overflows by a given time, by uniformisation (Jensen 1953).

The chain steps at the points of a Poisson process, so the answer sums the chance of overflowing at
step k times that of k or more points. Every term is positive. Over a long time the law of the
paths that go on becomes quasi-stationary, and the rest of the sum is geometric.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaln, hyp1f1, logsumexp

from repro.arrays import Floats, Ints
from repro.compiled.jit import kernel
from repro.compiled.stopping import check_stop, stop_flag, stopped
from repro.methods.exact.jumps import JumpChain
from repro.methods.exact.matrix import Matrix
from repro.methods.exact.solution import TOLERANCE, Effort, TooLarge

_WHOLE = 1e290  # the mass at the start, so that shares down to 1e-580 stay normal numbers
_NEGLIGIBLE = 1e-290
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
    ends = np.array([jumps.rewards, jumps.cuts]) * moving
    mass, logs, done, before = np.zeros(size), np.full(2, -np.inf), 0, np.zeros(size)
    mass[jumps.matrix.start], presence = _WHOLE, np.zeros(size)
    while True:
        ended = np.zeros((max(done // 4, 32), 2))
        if (done + len(ended)) * (len(jumps.matrix.targets) + size) > effort.operations:
            raise TooLarge("its time takes too many steps for the solver's limit on work")
        _steps(jumps.matrix, moving, ends, mass, np.zeros(size), ended, stop_flag())
        check_stop()
        presence += mass
        tails = _log_at_least(done + 1 + np.arange(len(ended) + 1), mean)
        with np.errstate(divide="ignore"):
            parts = np.log(ended) + tails[:-1, None] - math.log(_WHOLE)
            left = np.log(mass.sum()) - math.log(_WHOLE)
        logs, done = np.logaddexp(logs, np.logaddexp.reduce(parts)), done + len(ended)
        if left == -np.inf or left + tails[-1] < max(logs[0], _SMALLEST) + math.log(
            TOLERANCE / 100
        ):
            break
        law = mass / (mass.sum() / _WHOLE)
        if tails[-1] > -1e-13 and np.allclose(law, before, TOLERANCE / 100, 1e20 * _NEGLIGIBLE):
            logs = np.logaddexp(logs, left + _log_rest(ends @ law, done, mean))
            break
        before = law
    if logs.max() < _SMALLEST:
        raise TooLarge("its value is below 1e-550, the least that it solves for a finite time")
    error = TOLERANCE / 10 + 1e-16 * done
    return Transient(min(float(logs[0]), 0), float(logs[1]), error, presence)


def _log_at_least(counts: Ints, mean: float) -> Floats:
    """Of a Poisson count."""
    logs = np.log(np.maximum(gammainc(counts, mean), 1e-300))
    far = counts[logs < -600]
    first = far * math.log(mean) - mean - gammaln(far + 1)
    logs[logs < -600] = first + np.log(hyp1f1(1, far + 1, mean))
    return np.asarray(logs)


def _log_rest(ending: Floats, done: int, mean: float) -> Floats:
    """The chance of each end in the steps that are left, if each has these chances x `_WHOLE`."""
    with np.errstate(divide="ignore"):
        logs = np.log(ending) - math.log(_WHOLE)
    if (both := float(logsumexp(logs))) < -600:
        return np.asarray(logs + math.log(mean - done))
    chance = math.exp(both)
    return np.asarray(
        logs - both + math.log(-math.expm1(-mean * chance - done * math.log1p(-chance)))
    )


@kernel
def _steps(
    matrix: Matrix,
    moving: Floats,
    ends: Floats,
    mass: Floats,
    spare: Floats,
    ended: Floats,
    stop: Ints,
) -> None:
    for time in range(len(ended)):
        for state in range(len(mass)):
            spare[state], mass[state] = mass[state], mass[state] * (1 - moving[state])
        overflows = escapes = 0.0
        for state in range(len(mass)):
            if spare[state] > _NEGLIGIBLE:
                overflows += spare[state] * ends[0, state]
                escapes += spare[state] * ends[1, state]
                leaves = spare[state] * moving[state]
                for step in range(
                    np.uint64(matrix.first[state]), np.uint64(matrix.first[state + 1])
                ):
                    mass[matrix.targets[step]] += leaves * matrix.weights[step]
        ended[time, 0], ended[time, 1] = overflows, escapes
        if stopped(stop):
            return
