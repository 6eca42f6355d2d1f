"""What one sample is, and the pilot run that decides it.

A sample is a population of paths that are resampled as their weights drift apart. Too short a
horizon gives a bias with a tight interval, and the estimate can stay level for a long time before
it moves again. So three things guard the horizon:

- It is at least the time to drain the counted nodes, plus several relaxation times of the slowest
  queue, whether or not anything is seen to move.
- The weighted law of the paths tends to the guess, and once it is there no bias is left. The pilot
  lengthens the horizon until each queue's weighted mean is that of the guess, and the estimate is
  level, over the last third.
- Every sample records its value at two thirds of the horizon too. A trend beyond the noise is added
  to the error.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from repro.arrays import Bools, Floats, Ints
from repro.estimators.reversal.backward import History, Reversed
from repro.estimators.reversal.guess import Guess
from repro.estimators.reversal.starts import Starts

WINDOWS, EARLY = 12, 7
"""The horizon's equal parts, and the one that ends at two thirds of it."""

_RELAXATIONS = 3
_PILOTS, _MIN_PATHS = 16, 16  # populations in a round of the pilot, and paths in each
_MAX_QUEUES = 2**20  # paths x nodes, which take 48 bytes each
_LONGER, _MAX_GROWTH = 1.6, 4  # from one round to the next: of the horizon, and of the paths
_MAX_VARIANCE = 0.1  # of the logarithm of a sample, which is then nearly normal
_STAGE_VARIANCE = 0.05  # what a weight gains between two chances to be resampled
_FIRST_STAGE, _MIN_STAGE = 8, 16  # ticks: for each node, and in all
_MAX_THINNING = 8
_NOISE = 3  # standard errors
_LEVEL, _AT_THE_GUESS = 2e-3, 0.1  # a relative change of the estimate; a queue's standard deviations


class Design(NamedTuple):
    horizon: float
    """In mean ticks of the reversed network's clocks."""
    stages: int
    """In a window."""
    sizes: Ints
    """The paths in each window."""

    @property
    def steps(self) -> float:
        """Of a sample, as each takes one tick on average."""
        return float(self.horizon * self.sizes.mean())

    def follow(self, network: Reversed, starts: Starts, rng: np.random.Generator) -> History:
        ticks = self.horizon / (WINDOWS * self.stages)
        return network.follow(starts.draw(self.sizes[0], rng), self.sizes, self.stages, ticks, rng)


class Pilot(NamedTuple):
    design: Design
    steps: float
    variance: float
    """Of the logarithm of a sample."""
    has_levelled: bool


def least_horizon(guess: Guess, counted: Bools, level: int) -> float:
    """In units of time."""
    relaxation = guess.relaxation_times
    excess = np.maximum(np.minimum(level, guess.limits) - guess.moments[0], 0) * guess.visits
    # Near a load of 1 a queue drains by diffusion, which its relaxation time covers.
    speeds = np.maximum(guess.peaks - guess.offered, guess.peaks / level)
    drain = (excess / speeds)[counted].max()
    # A node that serves less than one customer while the level is reached can change it less.
    influence = np.minimum(guess.peaks * (drain + relaxation[counted].max()), 1)
    return float(drain + (relaxation * (_RELAXATIONS + np.log(influence) / 2)).max())


def first_design(horizon: float, nodes: int) -> Design:
    ticks = math.ceil(_rounded(horizon))
    return Design(ticks, _stages(ticks, _FIRST_STAGE * nodes), np.full(WINDOWS, _MIN_PATHS))


def round_steps(design: Design) -> float:
    """Of one round of the pilot."""
    return _PILOTS * design.steps


def piloted(
    design: Design,
    guess: Guess,
    network: Reversed,
    starts: Starts,
    max_steps: float,
    rng: np.random.Generator,
) -> Pilot:
    """Lengthen the horizon and add paths, until neither is needed or the steps are used up."""
    steps = 0.0
    while True:
        runs = [design.follow(network, starts, rng) for _ in range(_PILOTS)]
        logs, variances, means = map(np.array, zip(*runs, strict=True))
        steps += round_steps(design)
        paths, by_window = design.sizes[0], _rounded(variances.mean(axis=0))
        variance = _rounded(logs[:, -1].var(ddof=1))
        has_levelled = _is_level(logs) and _is_at_the_guess(means, guess)
        stage = _STAGE_VARIANCE * design.horizon / WINDOWS / max(by_window.max(), _STAGE_VARIANCE)
        growth = 1.0
        if variance > _MAX_VARIANCE:
            growth = min(2 * variance / _MAX_VARIANCE, _MAX_GROWTH)
        # Too few paths also keep the queues from the guess, so those come first.
        horizon = design.horizon * (1 if has_levelled or growth == _MAX_GROWTH else _LONGER)
        max_paths = _MAX_QUEUES // len(guess)
        sizes = np.full(WINDOWS, min(int(paths * growth), max_paths))
        following = Design(horizon, _stages(horizon, stage), sizes)
        if has_levelled and growth == 1:
            sizes = np.minimum(paths * _thinning(by_window), max_paths)
            return Pilot(following._replace(sizes=sizes), steps, variance, has_levelled)
        if following.steps == design.steps or steps + round_steps(following) > max_steps:
            return Pilot(design, steps, variance, has_levelled)
        design = following


def trend(records: Mapping[str, Floats]) -> float:
    """The relative change over the last third of the horizon, as far as it is beyond the noise."""
    return _trend(records["log_early"], records["log_whole"])


def _trend(log_early: Floats, log_whole: Floats) -> float:
    early, whole = np.exp(np.array([log_early, log_whole]) - log_whole.max())
    noise = (whole - early).std(ddof=1) / math.sqrt(len(whole))
    return float(max(abs((whole - early).mean()) - _NOISE * noise, 0) / whole.mean())


def _is_level(logs: Floats) -> bool:
    return bool(_rounded(_trend(logs[:, EARLY], logs[:, -1])) <= _LEVEL)


def _is_at_the_guess(means: Floats, guess: Guess) -> bool:
    """Around two thirds of the horizon. A queue that is nearly always empty counts in customers."""
    expected, variances = guess.moments
    gaps = (means[:, EARLY - 1 : EARLY + 2].mean(axis=1) - expected) / np.sqrt(variances + 1)
    noise = gaps.std(axis=0, ddof=1) / math.sqrt(len(gaps))
    return bool(_rounded((abs(gaps.mean(axis=0)) - _NOISE * noise).max()) <= _AT_THE_GUESS)


def _thinning(variances: Floats) -> Ints:
    """The paths in each window, as multiples of those in the last.

    Most of the variance arises early, while the level drains into the buffers upstream. So the
    first windows get several times the paths: the choice with the least variance x work.
    """
    choices = [
        np.where(np.arange(WINDOWS) < cut, factor, 1)
        for cut in range(1, EARLY)
        for factor in range(1, _MAX_THINNING + 1)
    ]
    return min(choices, key=lambda sizes: _rounded((variances / sizes).sum() * sizes.sum()))


def _stages(horizon: float, ticks: float) -> int:
    return math.ceil(horizon / WINDOWS / max(ticks, _MIN_STAGE))


def _rounded(value: Floats | float) -> Floats:
    """To single precision, so that no choice hangs on how a processor rounds exp and log."""
    return np.float64(np.float32(value))  # type: ignore[return-value]
