"""The expected visits to a chain's states, by whichever of three methods is cheapest.

A narrow band is eliminated at once. Otherwise sweeps are tried first, since they are fastest on a
chain that mixes well. If they are slow, they go on only for as long as a dissection would take.
"""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, log_sum
from repro.compiled.stopping import check_stop
from repro.methods.exact import band
from repro.methods.exact.dissection import SMALLEST_SUM, Dissection
from repro.methods.exact.matrix import Matrix
from repro.methods.exact.solution import LOOSEST, TOLERANCE, Effort, TooLarge
from repro.methods.exact.states import Rows
from repro.methods.exact.sweeps import Sweeps

TYPICAL_SWEEPS = 1000
_MAX_BAND = 2**24  # numbers, which take 128 MB
_ROUNDING = 1e-15  # in each state; the errors add up like a random walk


class Visits(NamedTuple):
    logs: Floats
    error: float
    """A bound on the relative error of each."""

    def log_sum(self, rewards: Floats | float = 1.0) -> float:
        """The logarithm of the expected sum of a reward that is earned at each visit."""
        return log_sum(self.logs, rewards)


def band_is_cheapest(states: float, jumps: float, below: float, above: float) -> bool:
    fits = states * (below + 1 + above) <= _MAX_BAND
    return fits and band.operations(states, below, above) <= TYPICAL_SWEEPS * jumps


def expected_visits(
    matrix: Matrix, effort: Effort, states: Rows | None = None, rewards: Floats | float = 1.0
) -> Visits:
    """A dissection needs the `states`, and the smallest `rewards` that will be summed."""
    visits = _by_band(matrix) or _by_sweeps_or_dissection(matrix, effort, states, rewards)
    check_stop()
    if visits.error > LOOSEST or (matrix.is_stochastic and visits.logs.max() == np.inf):
        raise TooLarge("its Markov chain mixes too slowly for the solver's limit on work")
    return visits._replace(error=max(visits.error, _ROUNDING * (10 + math.sqrt(matrix.size))))


def _by_band(matrix: Matrix) -> Visits | None:
    below, above = band.widths(matrix)
    if not band_is_cheapest(matrix.size, len(matrix.targets), below, above):
        return None
    logs = band.eliminate(matrix, below, above)
    check_stop()
    return None if band.too_steep(logs, below, above) else Visits(logs, 0.0)


def _by_sweeps_or_dissection(
    matrix: Matrix, effort: Effort, states: Rows | None, rewards: Floats | float
) -> Visits:
    sweeps, tolerance = Sweeps(matrix), TOLERANCE / 4
    sweeps.run(tolerance, min(TYPICAL_SWEEPS * len(matrix.targets), effort.operations))
    if sweeps.error > tolerance and states is not None:
        dissection = Dissection.of(matrix, states, effort.operations)
        if dissection:
            sweeps.run(tolerance, dissection.operations)
        if dissection and sweeps.error > tolerance:
            visits = Visits(dissection.log_visits(), 0.0)
            if visits.logs.max() < np.inf and visits.log_sum(rewards) > SMALLEST_SUM:
                return visits
    sweeps.run(tolerance, effort.operations)
    return Visits(sweeps.log_visits(), sweeps.error)
