"""The horizon and the number of paths of one sample, and the pilot run that decides them.

Too short a horizon gives a bias with a tight interval, and the estimate can stay level for a long
time before it moves again. So three things guard the horizon:

- It is at least the time to drain the counted nodes, a customer's journey through the network, and
  a few relaxation times of any queue that can matter, whether or not anything is seen to move.
- The weighted law of the paths tends to the guess, and once it is there no bias is left. The pilot
  lengthens the horizon until, at two thirds of it, each queue's weighted mean is that of the guess,
  and the estimate is level from there on.
- Every sample records its value at two thirds of the horizon too. A trend beyond the noise is added
  to the error.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from repro.arrays import Bools, Floats, Ints
from repro.compiled.lanes import LANES
from repro.methods.reversal.backward import Reversed
from repro.methods.reversal.guess import Guess
from repro.methods.reversal.population import Schedule, follow
from repro.methods.reversal.starts import Starts

WINDOWS, EARLY = 12, 7
"""The horizon's equal parts, and the one that ends at two thirds of it."""
PILOTS = 16
"""The populations in a round of the pilot."""

# What may be left of the queues' influence at the least horizon. On 150 small networks, the exact
# bias at the pilot's horizon was then below 0.1% on nine in ten, and at most 0.5%.
_HARMLESS = 0.01
_MIN_PATHS, _MAX_QUEUES = 2 * LANES, 2**20  # the second is of paths x nodes, at 48 bytes each
_LONGER, _MAX_GROWTH = 1.5, 4  # from one round to the next: of the horizon, and of the paths
_MAX_VARIANCE = 0.08  # of the logarithm of a sample, so that 24 of them have a nearly normal mean
# A stage's ticks for each node, which is about one service time, and at least. On the networks of
# `make bench`, shorter stages gain nothing, and 40 ticks a node can treble the variance.
_STAGE, _MIN_STAGE = 4, 32
_MAX_THINNING = 8
_NO_VARIANCE = 4e-6  # the least for a window, as with no capacities there is only rounding
_NOISE = 3  # standard errors
_LEVEL = 2e-3  # a relative change of the estimate
_AT_THE_GUESS = 0.1  # a gap between two means, in the queue's standard deviations


class Pilot(NamedTuple):
    schedule: Schedule
    steps: float
    """Of all its rounds."""
    variance: float
    """Of the logarithm of a sample."""
    has_levelled: bool

    @property
    def cost(self) -> float:
        """Steps x RE^2."""
        return self.variance * self.schedule.steps


def least_horizon(guess: Guess, counted: Bools, level: int) -> float:
    """Give the shortest horizon that will do, in units of time."""
    relaxation, returns = guess.relaxation_times, guess.visits.diagonal()
    excess = np.maximum(np.minimum(level, guess.limits) - guess.moments[0], 0)
    # Near a load of 1 a queue drains by diffusion, which its relaxation time covers.
    speeds = np.maximum(guess.peaks - guess.offered, guess.peaks / level)
    drain = (excess * returns / speeds)[counted].max()
    # The stays at each node of a customer who reaches a counted one, and the time that they take
    stays = (guess.carried[:, None] * guess.visits / guess.carried)[:, counted]
    journey = (guess.moments[0] / guess.carried @ stays).max()
    # As a rule, the guess misjudges a node's output by less than the share that losses remove. The
    # answer changes by about that share for each customer who comes through the node to the level.
    influences = np.minimum(guess.lost_shares * stays.max(axis=1) * level, 1)
    wait = relaxation[counted].max()
    while _rounded(influences @ np.exp(-wait / relaxation)) > _HARMLESS:
        wait *= 1.1
    return _rounded(drain + journey + wait)


def even_schedule(ticks: float, nodes: int, paths: int = _MIN_PATHS) -> Schedule:
    """Give every window the same number of paths."""
    stages = math.ceil(ticks / WINDOWS / max(_STAGE * nodes, _MIN_STAGE))
    return Schedule(np.full(WINDOWS, paths), stages, ticks)


def piloted(
    schedule: Schedule,
    guess: Guess,
    network: Reversed,
    starts: Starts,
    max_steps: float,
    rng: np.random.Generator,
) -> Pilot:
    """Lengthen the horizon and add paths, until neither is needed or the steps are used up."""
    steps, max_paths = 0.0, _MAX_QUEUES // len(guess) // LANES * LANES
    while True:
        paths, horizon = int(schedule.sizes[0]), schedule.horizon
        runs = [follow(network, starts.draw(paths, rng), schedule, rng) for _ in range(PILOTS)]
        logs, variances, means = map(np.array, zip(*runs, strict=True))
        steps += PILOTS * schedule.steps
        variance = _rounded(logs[:, -1].var(ddof=1))
        has_levelled = _is_level(logs) and _is_at_the_guess(means, guess)
        if has_levelled and variance <= _MAX_VARIANCE:
            sizes = np.minimum(_thinned(paths, variances.mean(axis=0)), max_paths)
            return Pilot(schedule._replace(sizes=sizes), steps, variance, has_levelled)
        growth = min(math.ceil(2 * variance / _MAX_VARIANCE), _MAX_GROWTH)
        if variance > _MAX_VARIANCE:
            paths = min(paths * growth, max_paths)
        if not has_levelled and growth < _MAX_GROWTH:  # too few paths keep from the guess too
            horizon *= _LONGER
        following = even_schedule(horizon, len(guess), paths)
        if following.steps == schedule.steps or steps + PILOTS * following.steps > max_steps:
            return Pilot(schedule, steps, variance, has_levelled)
        schedule = following


def trend(records: Mapping[str, Floats]) -> float:
    """The relative change over the last third of the horizon, as far as it is beyond the noise."""
    logs = np.array([records["log_early"], records["log_whole"]])
    early, whole = np.exp(logs - logs.max())
    noise = (whole - early).std(ddof=1) / math.sqrt(len(whole))
    return float(max(abs((whole - early).mean()) - _NOISE * noise, 0) / whole.mean())


def recorded(logs: Floats) -> dict[str, Floats]:
    """What `trend` needs of some populations' histories, which have a row each."""
    return {"log_early": logs[:, EARLY], "log_whole": logs[:, -1]}


def _is_level(logs: Floats) -> bool:
    return bool(_rounded(trend(recorded(logs))) <= _LEVEL)


def _is_at_the_guess(means: Floats, guess: Guess) -> bool:
    """Judge by three windows. A queue that is nearly always empty is measured in customers."""
    expected, variances = guess.moments
    gaps = (means[:, EARLY - 1 : EARLY + 2].mean(axis=1) - expected) / np.sqrt(variances + 1)
    noise = gaps.std(axis=0, ddof=1) / math.sqrt(len(gaps))
    return bool(_rounded((abs(gaps.mean(axis=0)) - _NOISE * noise).max()) <= _AT_THE_GUESS)


def _thinned(paths: int, variances: Floats) -> Ints:
    """The paths in each window, for no more variance than so many `paths` in all of them give.

    Much of the variance arises early, while the level drains into the buffers upstream. So the
    first windows get several times the paths: the choice with the least variance x work. The later
    variance comes in rare bursts that a pilot may miss, so each window is given some of the mean.
    """
    variances = variances + variances.mean() / 4 + _NO_VARIANCE
    choices = [
        np.where(np.arange(WINDOWS) < cut, factor, 1)
        for cut in range(1, EARLY)
        for factor in range(1, _MAX_THINNING + 1)
    ]
    best = min(choices, key=lambda sizes: _rounded((variances / sizes).sum() * sizes.sum()))
    last = _rounded(paths * (variances / best).sum() / variances.sum())
    return best * max(math.ceil(last / LANES) * LANES, _MIN_PATHS)


def _rounded(value: Any) -> float:
    """Round to single precision, so that no choice hangs on how a processor rounds exp and log."""
    return float(np.float32(value))
