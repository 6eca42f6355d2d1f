"""Expected visits by Gauss-Seidel sweeps, with a relative bound from both sides.

A sweep passes each state's new visits on to its successors, so it adds and never subtracts. If a
round of sweeps adds between a and b times what the last round added, at every state, then so will
each later round (Collatz and Wielandt), and what remains lies between two geometric series.
Each state has its own power of two, so that values far below 1e-308 keep their digits.
"""

import math

import numpy as np

from repro.arrays import Floats, Ints
from repro.compiled.jit import kernel
from repro.compiled.stopping import stop_flag, stopped
from repro.exact.matrix import NOTHING, Matrix, add

_SWEEPS_IN_A_ROUND = 6  # a multiple of the periods that short loops of states have
_LARGE, _NEGLIGIBLE = 1e60, 1e-120


def sweep(matrix: Matrix, tolerance: float, most_steps: float) -> tuple[Floats, float]:
    """The logarithms of the visits, and the bound on their relative error that was reached."""
    size, stop = len(matrix.first) - 1, stop_flag()
    exponents, waiting, visits = np.full(size, NOTHING), np.zeros(size), np.zeros(size)
    _magnitudes(matrix, waiting, exponents.copy(), exponents, stop)
    waiting[:] = 0
    waiting[matrix.start], exponents[matrix.start] = 1, 0
    scaled = matrix._replace(weights=np.empty_like(matrix.weights))
    _scale(matrix, exponents, scaled.weights)
    added, before = np.zeros(size), np.zeros(size)
    error, series = math.inf, 0.0
    for _ in range(max(2, int(most_steps / (_SWEEPS_IN_A_ROUND * max(len(matrix.targets), 1))))):
        added, before = before, added
        least, most, share, largest = _round(scaled, waiting, added, before, visits, stop)
        if not largest < math.inf or least >= 1:
            return np.full(size, np.inf), 0.0
        if most < 1:
            low, high = least / (1 - least), most / (1 - most)
            error, series = share * (high - low) / 2, (high + low) / 2
        else:
            error, series = math.inf, 0.0
        if error <= tolerance or most - least < 2e-15 or stopped(stop):  # rounding ends the gains
            break
        if largest > _LARGE:
            shifts = np.frexp(visits)[1]
            exponents += shifts
            for values in (waiting, added, visits):
                np.ldexp(values, -shifts, out=values)
            _scale(matrix, exponents, scaled.weights)
    with np.errstate(divide="ignore"):
        return np.log(visits + series * added) + exponents * math.log(2), error


@kernel
def _magnitudes(
    matrix: Matrix, fractions: Floats, waiting: Ints, exponents: Ints, stop: Ints
) -> None:
    """A lower bound on each state's visits, as a power of two, by sweeping up and down."""
    size = len(exponents)
    fractions[matrix.start], waiting[matrix.start] = 1, 0
    reached, reached_before, upward, idle = 0, 0, True, 0
    while reached < size and idle < 2 and not stopped(stop):
        for position in range(size):
            state = position if upward else size - 1 - position
            if fractions[state]:
                fraction, shift = math.frexp(fractions[state])
                exponent = waiting[state] + shift
                fractions[state], waiting[state] = 0, NOTHING
                reached += exponents[state] == NOTHING
                exponents[state] = max(exponents[state], exponent)
                for step in range(matrix.first[state], matrix.first[state + 1]):
                    part = fraction * matrix.weights[step]
                    if part:
                        add(fractions, waiting, matrix.targets[step], part, exponent)
        idle = idle + 1 if reached == reached_before else 0
        reached_before, upward = reached, not upward


@kernel
def _scale(matrix: Matrix, exponents: Ints, weights: Floats) -> None:
    for state in range(len(exponents)):
        for step in range(matrix.first[state], matrix.first[state + 1]):
            shift = exponents[state] - exponents[matrix.targets[step]]
            weights[step] = min(
                math.ldexp(matrix.weights[step], min(max(shift, -2000), 2000)), 1e270
            )


@kernel
def _round(
    matrix: Matrix, waiting: Floats, added: Floats, before: Floats, visits: Floats, stop: Ints
) -> tuple[float, float, float, float]:
    """The least and most of added / before, the most of added / visits, and the most visits."""
    first, targets, weights = matrix.first, matrix.targets, matrix.weights
    added[:] = 0
    for _ in range(_SWEEPS_IN_A_ROUND):
        for state in range(len(waiting)):
            new, waiting[state] = waiting[state], 0
            if new > _NEGLIGIBLE**2:
                added[state] += new
                for step in range(np.uint64(first[state]), np.uint64(first[state + 1])):
                    waiting[targets[step]] += new * weights[step]
        if stopped(stop):
            break
    least, most, share, largest = math.inf, 0.0, 0.0, 0.0
    for state in range(len(waiting)):
        visits[state] += added[state]
        largest = max(largest, visits[state])
        if max(added[state], before[state]) > _NEGLIGIBLE:
            ratio = added[state] / before[state]
            least, most = min(least, ratio), max(most, ratio)
            share = max(share, added[state] / visits[state])
    if most == math.inf:  # the walk is still finding new states
        least = 0.0
    return min(least, most), most, share, largest
