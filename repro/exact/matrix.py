"""A sparse Markov chain that ends, and sums of numbers too small for a float."""

import math
from typing import NamedTuple

from repro.arrays import Floats, Indices, Ints
from repro.compiled.jit import inline

NOTHING = -(2**60)
"""The exponent of 0."""


class Matrix(NamedTuple):
    """From state i, step k in range(first[i], first[i + 1]) leads to targets[k]."""

    first: Indices
    targets: Indices
    weights: Floats
    """The steps' probabilities, or any numbers that are not negative."""
    ending: Floats
    """The probability of ending at each state. Empty if the weights are not probabilities."""
    start: int


@inline
def add(fractions: Floats, exponents: Ints, state: int, fraction: float, exponent: int) -> None:
    """Add fraction x 2^exponent to a state's number, which is held in the same form."""
    shift = exponent - exponents[state]
    if shift > 0:
        fractions[state] = fraction + math.ldexp(fractions[state], max(-shift, -2000))
        exponents[state] = exponent
    else:
        fractions[state] += math.ldexp(fraction, max(shift, -2000))
