"""Expected visits by Gaussian elimination in a band, without subtraction.

States are removed from the last to the first. Each pivot, 1 - P(return), is summed from the
probabilities of not returning (Grassmann, Taksar and Heyman 1985), so no digits cancel. Weights
that are not probabilities get the ordinary pivot, and one that is not positive shows that their sum
over paths diverges.
"""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d

from repro.arrays import Floats, Ints, large_zeros, log
from repro.compiled.jit import kernel
from repro.compiled.stopping import stop_flag, stopped
from repro.methods.exact.matrix import NOTHING, Matrix, add

_NEGLIGIBLE = 1e-290  # below this, arithmetic on subnormal numbers would crawl
_STEEPEST = math.log(1e250)
_VECTOR_GAIN = 5  # elimination runs in vector registers, and sweeps do not


def widths(matrix: Matrix) -> tuple[int, int]:
    """The longest jumps down and up, in the states' numbers."""
    moving = np.flatnonzero(np.diff(matrix.first))
    if not len(moving):
        return 0, 0
    starts = matrix.first[moving]
    below = (moving - np.minimum.reduceat(matrix.targets, starts)).max()
    above = (np.maximum.reduceat(matrix.targets, starts) - moving).max()
    return max(int(below), 0), max(int(above), 0)


def operations(states: float, below: float, above: float) -> float:
    return states * below * above / _VECTOR_GAIN


def eliminate(matrix: Matrix, below: int, above: int) -> Floats:
    """The logarithms of the visits. No jump goes more than `below` down or `above` up."""
    size = matrix.size
    sources = np.repeat(np.arange(size), np.diff(matrix.first))
    band = large_zeros(size, below + 1 + above)
    np.add.at(band, (sources, matrix.targets - sources + below), matrix.weights)
    pivots = np.zeros(size)
    _factor(band, below, matrix.ending.copy(), pivots, stop_flag())
    if not (pivots > 0).all():
        return np.full(size, np.inf)
    fractions, exponents = np.zeros(size), np.full(size, NOTHING)
    fractions[matrix.start], exponents[matrix.start] = 1, 0
    _substitute(band, below, pivots, fractions, exponents)
    return np.asarray(log(fractions) + exponents * math.log(2))


def too_steep(logs: Floats, below: int, above: int) -> bool:
    """Whether a path across the band that was too unlikely for a float could have mattered.

    Such a path matters only where it leads from a state to one that has that much fewer visits.
    """
    nearby, visited = maximum_filter1d(logs, 2 * (below + above) + 1), np.isfinite(logs)
    return bool((nearby[visited] - logs[visited] > _STEEPEST).any())


@kernel
def _factor(band: Floats, below: int, ending: Floats, pivots: Floats, stop: Ints) -> None:
    above = band.shape[1] - 1 - below
    for state in range(len(band) - 1, -1, -1):
        onward = band[state, :below]
        pivot = ending[state] + onward.sum() if len(ending) else 1 - band[state, below]
        if not pivot > 0 or stopped(stop):
            return
        pivots[state] = pivot
        for distance in range(1, min(above, state) + 1):
            through = band[state - distance, below + distance] / pivot
            if through > _NEGLIGIBLE:
                row = band[state - distance, distance:]
                for column in range(below):
                    row[column] += through * onward[column]
                if len(ending):
                    ending[state - distance] += through * ending[state]


@kernel
def _substitute(
    band: Floats, below: int, pivots: Floats, fractions: Floats, exponents: Ints
) -> None:
    above = band.shape[1] - 1 - below
    for state in range(len(band) - 1, -1, -1):  # where the walk first steps below each state
        if fractions[state]:
            fraction, shift = math.frexp(fractions[state] / pivots[state])
            for distance in range(1, min(below, state) + 1):
                step = fraction * band[state, below - distance]
                if step:
                    add(fractions, exponents, state - distance, step, exponents[state] + shift)
    for state in range(len(band)):  # and how often it comes up to each
        if fractions[state]:
            fractions[state], shift = math.frexp(fractions[state] / pivots[state])
            exponents[state] += shift
            for distance in range(1, min(above, len(band) - 1 - state) + 1):
                step = fractions[state] * band[state, below + distance]
                if step:
                    add(fractions, exponents, state + distance, step, exponents[state])
