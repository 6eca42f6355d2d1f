"""How many retrials each threshold gets, and how long a batch is."""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints
from repro.compiled.stopping import stop_flag, stopped
from repro.estimators.protocol import NEVER_EMPTY, WorkLimit
from repro.estimators.restart.batches import Batches
from repro.estimators.restart.trials import UNIT, Dynamics, run_trials
from repro.exact.product_form import has_product_form, log_tails, marginals
from repro.models.checks import MAX_LEVEL
from repro.models.measures import Tail
from repro.models.problem import Problem

_ABOVE_THE_LEVEL = 30  # Phi exceeds the count, so thresholds go on past the level
_ENOUGH_ENTRIES = 200
_ENOUGH_HITS = 20
_LARGEST_LOG = 100
_FIRST_STEPS, _PILOT_STEPS = 2**26, 2**34
_GRID = 64  # Phi's law is found on this fraction of a unit


class Plan(NamedTuple):
    retrials: Ints
    """R_i for each threshold from 0."""
    length: int
    """The steps, or the cycles, of a batch's main trial."""
    pilot_events: int


def plan(batches: Batches, dynamics: Dynamics, rng: np.random.Generator, most_steps: float) -> Plan:
    problem, least = batches.problem, batches.least_steps(dynamics)
    network = problem.queues()
    if (
        isinstance(problem.measure, Tail)
        and has_product_form(network)
        and not network.beyond_jackson
    ):
        return _by_product_form(problem, dynamics, least)
    return _by_pilot(batches, dynamics, least, rng, min(most_steps, _PILOT_STEPS))


def retrials_for(log_chances: Floats) -> Ints:
    """Eq. 2, given log Pr(C_i) for i = 0, ..., M + 1.

    Each R_i brings the product r_i nearest to its ideal, so that roundings do not add up.
    """
    ideals = (log_chances[1] - log_chances[:-1] - log_chances[1:]) / 2
    retrials, log_product = np.ones(len(ideals), np.int64), 0.0
    for threshold in range(1, len(ideals)):
        retrials[threshold] = max(1, round(math.exp(min(ideals[threshold] - log_product, 20))))
        log_product += math.log(retrials[threshold])
    return retrials


def _by_product_form(problem: Problem, dynamics: Dynamics, least: int) -> Plan:
    nodes, top = marginals(problem.queues()), problem.level + _ABOVE_THE_LEVEL
    log_rare = log_tails(nodes, problem.counted.astype(int).tolist(), problem.level + 1)[-1]
    grid = max(1, min(_GRID, 2**20 // top))
    spacings = np.round(dynamics.coefficients * grid).astype(int).tolist()
    logs = log_tails(nodes, spacings, top * grid + 1)[::grid]
    logs = np.append(logs[logs > log_rare + 1e-9], log_rare)
    retrials = retrials_for(logs)
    work = np.exp(np.log(retrials).cumsum() + logs[:-1]) @ -np.expm1(np.diff(logs))
    return Plan(retrials, max(_length(problem.level, max(work, 1)), least), 0)


def _by_pilot(
    batches: Batches,
    dynamics: Dynamics,
    least_steps: int,
    rng: np.random.Generator,
    most_steps: float,
) -> Plan:
    """Short runs, each of which splits as far up as those before it have measured."""
    level = batches.chain.level
    top = level + _ABOVE_THE_LEVEL + _head_start(batches, dynamics)
    tried, climbed = np.zeros(top), np.zeros(top)  # trials from each threshold, entries to the next
    retrials, known = np.ones(top + 1, np.int64), 0
    least, length, events, steps = least_steps, max(2**12, dynamics.warm_up), 0, 0
    if dynamics.by_cycles:
        plain = run_trials(dynamics, retrials, 2**8, rng, _FIRST_STEPS)
        if plain.length == 1:
            raise WorkLimit(f"a cycle took more than {_FIRST_STEPS:,} steps: {NEVER_EMPTY}")
        least = math.ceil(least * plain.length / max(round(plain.time * batches.step_rate), 1))
        length, events = max(plain.length, least), plain.transitions
    while not stopped(stop_flag()):
        if steps > most_steps:
            raise WorkLimit(f"the pilot run did not get past threshold {known} of {level}")
        allowed = min(max(_FIRST_STEPS, 2 * steps, 4 * least_steps), most_steps)
        run = run_trials(dynamics, retrials, length, rng, int(allowed))
        events, steps = events + run.transitions, steps + run.steps
        tried += (run.entries * retrials)[:-1]
        climbed += run.entries[1:]
        # Below the likeliest threshold, entries can be few too.
        measured = np.flatnonzero(climbed[:-1] >= _ENOUGH_ENTRIES)
        before, known = known, int(measured[-1]) + 1 if len(measured) else 0
        logs = np.log((climbed + 1) / (tried + 1))
        logs[0] = 0
        logs = np.append(0, logs.cumsum())[: known + 2]
        logs = np.maximum.accumulate(logs[::-1])[::-1] - logs.max()
        # As in Eq. 2, the thresholds end where the next would be as rare as the rare set itself.
        log_products = np.log(retrials).cumsum()
        worth = np.exp(np.minimum(log_products[known] - log_products, _LARGEST_LOG))
        seen = run.hits @ worth if run.hits.sum() >= _ENOUGH_HITS else 0
        if seen > run.entries[known + 1] or known == top - 1:
            length = max(_length(level, run.steps / max(run.length, 1)), least)
            return Plan(retrials_for(logs), length, events)
        retrials[: len(logs) - 1] = retrials_for(logs)
        if known <= before + 1 and run.finished:
            length *= 2
    return Plan(retrials, length, events)


def _head_start(batches: Batches, dynamics: Dynamics) -> int:
    """What Phi usually has beyond the count, where a pilot run has shown it."""
    if batches.pilot is None and not dynamics.base:
        return 0
    states = batches.pilot.states if batches.pilot else dynamics.start[None]
    others = dynamics.coefficients - dynamics.stepper.table.counted
    most = (states[:, :-2] @ others).max() + dynamics.base / UNIT
    return int(np.clip(most, 0, MAX_LEVEL))


def _length(level: int, steps_each: float) -> int:
    """Few trees reach the top, and the work between two that do grows as the level's square."""
    steps = min(max(400 * level**2, 2**14), 2**27)
    return max(round(steps / steps_each), 1)
