"""A population of reversed paths, which are resampled as their weights drift apart.

The product over the stages of the weights' mean growth is an unbiased estimate of the mean weight,
however many paths are drawn at each resampling.
"""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints, Words
from repro.compiled.jit import helper, kernel
from repro.compiled.lanes import LANES, lane_rows, lane_sum, load, spread, store
from repro.compiled.sfc64 import lane_streams, one_stream, seeds, uniform
from repro.compiled.stopping import check_stop, stop_flag, stopped
from repro.methods.reversal.backward import CUSTOMERS, Paths, Reversed, advance, copy, place

# The weights' variance / mean^2 at which the paths are resampled. Anything from 0.02 to 0.25 gives
# about the same variance, and 1 gives half as much again.
_UNEVEN = 0.1


class Schedule(NamedTuple):
    """Time is cut into windows, and each window into stages, after which paths may be resampled."""

    sizes: Ints
    """The paths in each window. They are multiples of `LANES`, and the first is the largest."""
    stages: int
    """In a window."""
    horizon: float
    """In mean ticks of the reversed network's clocks."""

    @property
    def steps(self) -> float:
        """The steps of all the paths, of which each takes one tick on average."""
        return float(self.horizon * self.sizes.mean())


class History(NamedTuple):
    """The history of one population has a row for each window."""

    logs: Floats
    """The logarithm of the mean weight at its end."""
    variances: Floats
    """The variance / mean^2 of the factor by which a weight grows, summed over its stages."""
    means: Floats
    """Each node's weighted mean number of customers at its end."""


def follow(
    network: Reversed, starts: Ints, schedule: Schedule, rng: np.random.Generator
) -> History:
    (count, nodes), windows = starts.shape, len(schedule.sizes)
    history = History(np.zeros(windows), np.zeros(windows), np.zeros((windows, nodes)))
    work = Paths.empty(network, count), Paths.empty(network, count), lane_rows(count // LANES)
    _follow(network, starts, schedule, work, history, (seeds(rng), seeds(rng, 1)), stop_flag())
    check_stop()
    return history


@kernel
def _follow(
    network: Reversed,
    starts: Ints,
    schedule: Schedule,
    work: tuple[Paths, Paths, Floats],
    history: History,
    streams: tuple[Words, Words],
    stop: Ints,
) -> None:
    paths, spare, weights = work
    lanes, single = lane_streams(streams[0]), one_stream(streams[1], 0)
    count, log_mean, unevenness = len(starts), 0.0, 0.0
    for path in range(count):
        point, single = uniform(single)
        place(network, paths, path, starts[path], point)
        weights[divmod(path, LANES)] = 1.0
    ticks = schedule.horizon / (len(schedule.sizes) * schedule.stages)
    for window, size in enumerate(schedule.sizes):
        for _ in range(schedule.stages):
            if stopped(stop):
                return
            if unevenness > _UNEVEN or count != size:
                point, single = uniform(single)
                _resample(paths, count, weights, spare, size, point)
                paths, spare, count = spare, paths, size
            total = by_factor = squares = spread(0.0)
            for group in range(count // LANES):
                factor, lanes = advance(network, paths, group, ticks, lanes, stop)
                weight = load(weights, group) * factor
                store(weights, group, weight)
                total, by_factor = total + weight, by_factor + weight * factor
                squares = squares + weight * weight
            mean = lane_sum(total) / count  # it was 1 before the stage
            for group in range(count // LANES):
                store(weights, group, load(weights, group) / mean)
            log_mean += math.log(mean)
            unevenness = lane_sum(squares) / count / mean**2 - 1
            history.variances[window] += lane_sum(by_factor) / count / mean**2 - 1
        history.logs[window] = log_mean
        for path in range(count):
            share = weights[divmod(path, LANES)] / count
            for node in range(starts.shape[1]):
                history.means[window, node] += share * (paths.queues[path, node] & CUSTOMERS)


@helper
def _resample(old: Paths, count: int, weights: Floats, new: Paths, size: int, point: float) -> None:
    """Systematic resampling, from a uniform `point`, of weights whose mean is 1. It resets them."""
    parent, reach = 0, weights[0, 0]
    for child in range(size):
        while reach <= (child + point) * count / size and parent < count - 1:
            parent += 1
            reach += weights[divmod(parent, LANES)]
        copy(old, parent, new, child)
    for group in range(size // LANES):
        store(weights, group, spread(1.0))
