"""How long a network takes to forget its start, and the mean time to overflow from that.

Long before a rare overflow the network has settled, and from then on it overflows at a constant
rate. With T the time to overflow and t a warm-up, E[T] = E[min(T, t)] + P(T > t) / rate. So a
network need not empty, and a run may start anywhere.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints
from repro.chain.build import chain_of
from repro.chain.plain import Stepper, Stretches, run_plain
from repro.chain.table import state_of
from repro.compiled.stopping import check_stop
from repro.estimators.protocol import Draw, Samples, WorkLimit
from repro.models.problem import Problem
from repro.models.stability import overloaded

RELAXATIONS = 10
"""In a warm-up."""
SLOWLY = "the network settles so slowly that one batch would take too many steps"

_LOOKS, _RELAXATIONS_SEEN = 2048, 100
_MOST_STEPS = 2**31
_OVERFLOWS = 3
_UNSEEN_WAY = (
    "the interval cannot be trusted: from this start nearly every run overflows at once, and "
    "the rare one that does not may decide the mean"
)


class Settling(NamedTuple):
    """What a plain pilot run shows."""

    time: float
    """In which the slowest counter forgets its value. Infinite if the runs end before that."""
    states: Ints
    """A row for each of many evenly spaced moments."""
    step_rate: float
    event_rate: float
    events: int

    @property
    def warm_up(self) -> float:
        return 2 * RELAXATIONS * self.time


def relaxation(problem: Problem) -> float:
    """By formula, for a Jackson network: M/M/s/K spectral gaps, summed."""
    network = problem.queues()
    offered, peak = network.carried_flows[0], network.peak_rates
    gaps = offered + peak - 2 * np.sqrt(offered * peak) * np.cos(np.pi / (network.limits + 1))
    filling = network.limits / np.maximum(offered - peak, peak / network.limits) * (offered > peak)
    times = np.maximum(1 / np.minimum(gaps, network.service_rates), filling)
    visits = offered.sum() / sum(network.arrival_rates) / len(network)  # feedback repeats it
    return float(times.sum() * max(visits, 1))


def settle(problem: Problem, stepper: Stepper, rng: np.random.Generator) -> Settling:
    """Runs twice as long each time, until one has seen the counters forget many times over."""
    network, chain = problem.queues(), chain_of(problem)
    # A queue that grows for ever has settled once it no longer empties.
    growing = np.flatnonzero(overloaded(network) & ~problem.counted & (not problem.is_steady))
    watched = np.delete(np.arange(len(chain.start)), growing)
    slowest = 1 / min(network.service_rates)
    start = x = state_of(chain.start if problem.is_steady else network.home(len(chain.start)))
    length, events, overflows = 2 * _RELAXATIONS_SEEN * slowest, 0, 0
    while True:
        run = run_plain(stepper, x, length / _LOOKS, _LOOKS, rng, anew=False)
        check_stop()
        x, events, spent = run.states[-1], events + int(run.events.sum()), run.time.sum()
        found = Settling(
            math.inf, run.states, run.steps.sum() / spent, run.events.sum() / spent, events
        )
        if run.reached[-1]:
            x, overflows = start, overflows + 1
            if overflows == _OVERFLOWS:
                return found
            continue
        drained = not run.states[:, growing].all()
        memory = _memory(run.states if drained else run.states[:, watched])
        time = max(memory * length / _LOOKS, slowest)
        if length >= _RELAXATIONS_SEEN * time:
            return found._replace(time=time)
        if length >= chain.horizon:
            return found
        if 2 * run.steps.sum() > _MOST_STEPS:
            raise WorkLimit(SLOWLY)
        length *= 2


def _memory(series: Ints) -> float:
    """The longest integrated autocorrelation time of the columns, in looks."""
    centred = (series - series.mean(axis=0))[:, series.std(axis=0) > 0]
    spectrum = np.abs(np.fft.rfft(centred, 2 * len(series), axis=0)) ** 2
    sums = np.fft.irfft(spectrum, axis=0)[: len(series)]
    correlations = np.round(sums / sums[0], 6)
    return float((correlations * (correlations > 0.05).cumprod(axis=0)).sum(axis=0).max(initial=0))


def from_start(
    draw: Draw, problem: Problem, stepper: Stepper, warm_up: float, rng: np.random.Generator
) -> tuple[Draw, tuple[str, ...]]:
    """Turn samples of the settled rate of overflows into those of 1 / E[T], with any warning."""
    way = partial(run_plain, stepper, state_of(chain_of(problem).start), warm_up, anew=True)
    unseen = any(problem.start) and way(64, rng).reached.mean() > 0.95
    return partial(_with_the_way, draw, way), (_UNSEEN_WAY,) * bool(unseen)


def _with_the_way(
    draw: Draw, way: "partial[Stretches]", count: int, rng: np.random.Generator
) -> Samples:
    samples, ways = draw(count, rng), way(count, rng)
    overflows: Floats = np.multiply(samples.values, math.exp(samples.log_scale))
    times = ways.time * overflows + (1 - ways.reached) * np.asarray(samples.denominators)
    return replace(samples, events=np.add(samples.events, ways.events), denominators=times)
