"""The expected visits to a chain's states, by whichever of two methods is cheaper."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from repro.arrays import Floats
from repro.compiled.stopping import check_stop
from repro.errors import NotApplicable
from repro.exact.elimination import eliminate, too_steep
from repro.exact.matrix import Matrix
from repro.exact.sweeps import sweep

TOLERANCE = 1e-9


class Effort(NamedTuple):
    """The most that a solve may take."""

    states: int
    steps: int
    """Transitions in the chain, at 20 bytes each."""
    operations: float
    """In one solve. A core does about 1e9 a second."""


FULL = Effort(states=10_000_000, steps=100_000_000, operations=1e12)
CHEAP = Effort(states=1_000_000, steps=8_000_000, operations=5e9)

_BAND_NUMBERS = 2**24  # 128 MB
_VECTOR_GAIN = 5  # elimination runs in vector registers, and sweeps do not
_TYPICAL_SWEEPS = 1000
_ROUNDING = 1e-15  # a state; the errors add up like a random walk


class TooLarge(NotApplicable):
    """The solve would take more than the effort allowed."""


class Visits(NamedTuple):
    logs: Floats
    error: float
    """A bound on the relative error of each."""

    def log_sum(self, rewards: Floats | float = 1.0) -> float:
        """The logarithm of the expected sum of a reward that is paid on each visit."""
        rewards = np.broadcast_to(rewards, self.logs.shape)
        paid = rewards > 0
        return float(logsumexp(self.logs[paid] + np.log(rewards[paid]))) if paid.any() else -np.inf


def check_size(states: float, steps: float, effort: Effort) -> None:
    for what, size, most in (("states", states, effort.states), ("steps", steps, effort.steps)):
        if size > most:
            raise TooLarge(
                f"its Markov chain has at least {size:.3g} {what}, and the limit is {most:.3g}"
            )


def band_cost(states: float, below: float, above: float) -> float:
    return states * below * above / _VECTOR_GAIN


def band_is_cheaper(states: float, steps: float, below: float, above: float) -> bool:
    fits = states * (below + 1 + above) <= _BAND_NUMBERS
    return fits and band_cost(states, below, above) <= _TYPICAL_SWEEPS * steps


def expected_visits(matrix: Matrix, effort: Effort) -> Visits:
    states, steps = len(matrix.first) - 1, len(matrix.targets)
    below, above = _band(matrix)
    logs = eliminate(matrix, below, above) if band_is_cheaper(states, steps, below, above) else None
    error = 0.0
    check_stop()
    if logs is None or too_steep(logs, below, above):
        logs, error = sweep(matrix, TOLERANCE / 4, effort.operations)
    visits = Visits(logs, max(error, _ROUNDING * (10 + math.sqrt(states))))
    check_stop()
    if visits.error > 1e-3 or (len(matrix.ending) and visits.logs.max() == np.inf):
        raise TooLarge("its Markov chain mixes too slowly for the solver's limit on work")
    return visits


def _band(matrix: Matrix) -> tuple[int, int]:
    """The longest steps down and up."""
    moving = np.flatnonzero(np.diff(matrix.first))
    if not len(moving):
        return 0, 0
    starts = matrix.first[moving]
    below = (moving - np.minimum.reduceat(matrix.targets, starts)).max()
    above = (np.maximum.reduceat(matrix.targets, starts) - moving).max()
    return max(int(below), 0), max(int(above), 0)
