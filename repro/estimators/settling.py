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
from repro.chain.moves import Chain
from repro.chain.plain import Stepper, Stretches, run_plain
from repro.chain.table import state_of
from repro.compiled.stopping import check_stop
from repro.estimators.protocol import Draw, Samples, WorkLimit
from repro.models.network import Network
from repro.models.phases import phases
from repro.models.problem import Problem
from repro.models.stability import overloaded

RELAXATIONS = 10
"""In a warm-up."""
SLOWLY = "the network settles so slowly that one batch would take too many steps"

_LOOKS, _RELAXATIONS_SEEN = 2048, 100
_MOST_STEPS = 2**31
_OVERFLOWS = 3
_WAYS = 16  # a sample, from a start that may overflow at once
_MOST_IDLE = 30  # steps for each event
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
    growing: Ints
    """The queues that grow for ever. One has settled once it no longer empties."""

    @property
    def warm_up(self) -> float:
        return 2 * RELAXATIONS * self.time


def stepper_for(problem: Problem, chain: Chain) -> Stepper:
    """With direct steps if most uniformised ones would do nothing."""
    stepper, network = Stepper.of(chain), problem.queues()
    usual = network.carried_flows[0].sum() + network.outside_rates.sum()
    idle = stepper.has_crowds and stepper.pace * usual * _MOST_IDLE < 1
    return Stepper.of(chain, direct=True) if idle else stepper


def relaxation(problem: Problem) -> float:
    """By formula, for a Jackson network: M/M/s/K spectral gaps, summed."""
    network = problem.queues()
    offered, peak = network.carried_flows[0], network.peak_rates
    gaps = offered + peak - 2 * np.sqrt(offered * peak) * np.cos(np.pi / (network.limits + 1))
    filling = network.limits / np.maximum(offered - peak, peak / network.limits) * (offered > peak)
    times = np.maximum(1 / np.clip(gaps, 1e-100, network.service_rates), filling)
    visits = offered.sum() / sum(network.arrival_rates) / len(network)  # feedback repeats it
    return float(times.sum() * max(visits, 1))


def settle(problem: Problem, stepper: Stepper, rng: np.random.Generator) -> Settling:
    """Runs twice as long each time, until one has seen the counters forget many times over."""
    network, chain = problem.queues(), chain_of(problem)
    growing = np.flatnonzero(overloaded(network) & ~problem.counted & (not problem.is_steady))
    watched = np.delete(np.arange(len(chain.start)), growing)
    slowest = _slowest_clock(network)
    start = x = state_of(chain.start * bool(network.population))
    length, events, overflows = 2 * _RELAXATIONS_SEEN * slowest, 0, 0
    while True:
        run = run_plain(stepper, x, length / _LOOKS, _LOOKS, rng, anew=False)
        check_stop()
        x, events, spent = run.states[-1], events + int(run.events.sum()), run.time.sum()
        spent, drained = spent or length, not run.states[:, growing].all()
        rates = run.steps.sum() / spent, run.events.sum() / spent
        found = Settling(math.inf, run.states, *rates, events, growing[:0] if drained else growing)
        if run.reached[-1]:
            x, overflows = start, overflows + 1
            if overflows == _OVERFLOWS:
                return found
            continue
        memory = _memory(run.states if drained else run.states[:, watched])
        time = max(memory * length / _LOOKS, slowest)
        if length >= _RELAXATIONS_SEEN * time:
            return found._replace(time=time)
        if length >= chain.horizon:
            return found
        if 2 * run.steps.sum() > _MOST_STEPS:
            raise WorkLimit(SLOWLY)
        length *= 2


def _slowest_clock(network: Network) -> float:
    """The longest mean time of a phase, a repair or a burst. A short run may never see it."""
    services = zip(network.service_rates, network.service_scv, strict=True)
    arrivals = zip(network.arrival_rates, network.arrival_scv, strict=True)
    times = [*services, *(each for each in arrivals if each[1] != 1)]
    rates = [min(phases(*each)[-1].rate, each[0]) for each in times]
    rates += [f + r for f, r in zip(network.failure_rate, network.repair_rate, strict=True) if f]
    rates += [1 / each.mean_on + 1 / each.mean_off for node in network.bursts for each in node]
    return 1 / min(rates)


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
    if not any(problem.start):
        return partial(_with_the_way, draw, way, 1), ()
    return partial(_with_the_way, draw, way, _WAYS), (_UNSEEN_WAY,) * bool(
        way(64, rng).reached.all()
    )


def _with_the_way(
    draw: Draw, way: "partial[Stretches]", each: int, count: int, rng: np.random.Generator
) -> Samples:
    samples, ways = draw(count, rng), way(each * count, rng)
    reached, time, _, events, _ = np.reshape(ways[:-1], (-1, count, each)).mean(axis=2)
    overflows: Floats = np.multiply(samples.values, math.exp(samples.log_scale))
    times = time * overflows + (1 - reached) * np.asarray(samples.denominators)
    return replace(samples, events=np.add(samples.events, each * events), denominators=times)
