"""The retrials R_i at each threshold, and the length of a batch.

Both follow from P(C_i), the share of the time that Phi is at least i. That is known where the
stationary law has a product form, and is otherwise measured by pilot runs.
"""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints
from repro.chain.chain import Chain
from repro.chain.hints import LogTails
from repro.compiled.stopping import check_stop
from repro.methods.restart.batches import Batches
from repro.methods.restart.trials import UNIT, Splitting, run_trials
from repro.methods.sampler import NEVER_EMPTY, WorkLimit

_ABOVE_THE_LEVEL = 30  # Phi exceeds the count, so thresholds go on past the level
_FOR_AN_EXPRESSION = 4000  # thresholds more, since the scale of a user's Phi is not known
_MAX_THRESHOLDS = 10**6
_ENOUGH_ENTRIES = 200  # into C_i, for its probability to count as measured
_ENOUGH_HITS = 20
_LARGEST_LOG = 100
_NOT_RARE = 1024
_FIRST_LENGTH, _FIRST_CYCLES = 2**12, 2**8
_FIRST_STEPS, _PILOT_STEPS = 2**26, 2**34
_GRID = 64  # the law of Phi is found on this fraction of a unit


class Plan(NamedTuple):
    retrials: Ints
    """R_i for each threshold from 0."""
    length: int
    """The steps, or the cycles, of a batch's main trial."""
    pilot_events: int


def plan(batches: Batches, splitting: Splitting, rng: np.random.Generator) -> Plan:
    chain, min_steps = batches.chain, batches.min_steps(splitting)
    if chain.reward.at_level and splitting.function is None and chain.hints.log_tails:
        return _by_product_form(chain, chain.hints.log_tails, splitting, min_steps)
    return _by_pilot(batches, splitting, min_steps, rng)


def retrials_for(log_chances: Floats) -> Ints:
    """Eq. 2 of the paper, given log P(C_i) for i = 0, ..., M + 1.

    Each R_i brings the product r_i nearest to its ideal, so that roundings do not add up.
    """
    ideals = (log_chances[1] - log_chances[:-1] - log_chances[1:]) / 2
    retrials, log_product = np.ones(len(ideals), np.int64), 0.0
    for threshold in range(1, len(ideals)):
        retrials[threshold] = max(1, round(math.exp(min(ideals[threshold] - log_product, 20))))
        log_product += math.log(retrials[threshold])
    return retrials


def _by_product_form(
    chain: Chain, log_tails: LogTails, splitting: Splitting, min_steps: int
) -> Plan:
    top = chain.level + _ABOVE_THE_LEVEL
    log_rare = log_tails(chain.counted.tolist(), chain.level + 1)[-1]
    grid = max(1, min(_GRID, 2**20 // top))
    spacings = np.round(splitting.coefficients * grid).astype(int).tolist()
    logs = log_tails(spacings, top * grid + 1)[::grid]
    logs = np.append(logs[logs > log_rare + 1e-9], log_rare)
    retrials = retrials_for(logs)
    steps_each = np.exp(np.log(retrials).cumsum() + logs[:-1]) @ -np.expm1(np.diff(logs))
    return Plan(retrials, max(_length(chain.level, max(steps_each, 1)), min_steps), 0)


def _by_pilot(
    batches: Batches, splitting: Splitting, min_steps: int, rng: np.random.Generator
) -> Plan:
    """Short runs, each of which splits as far up as those before it have measured."""
    level = batches.chain.level
    top = level + _ABOVE_THE_LEVEL + _head_start(batches, splitting)
    trials, entries = np.zeros((2, top))  # from each threshold, and from there into the next
    retrials, measured = np.ones(top + 1, np.int64), 0
    min_length, length, events, steps = min_steps, max(_FIRST_LENGTH, splitting.warm_up), 0, 0
    if splitting.by_cycles:
        crude = run_trials(splitting, retrials, _FIRST_CYCLES, rng, _FIRST_STEPS)
        if crude.length == 1:
            raise WorkLimit(f"a cycle took more than {_FIRST_STEPS:,} steps: {NEVER_EMPTY}")
        if min_steps:
            crude_steps = max(round(crude.time * batches.step_rate), 1)
            min_length = math.ceil(min_steps * crude.length / crude_steps)
        length, events = max(crude.length, min_length), crude.events
    while steps <= _PILOT_STEPS:
        check_stop()
        allowed = min(max(_FIRST_STEPS, 2 * steps, 4 * min_steps), _PILOT_STEPS)
        run = run_trials(splitting, retrials, length, rng, allowed)
        splitting.check(batches.chain)
        events, steps = events + run.events, steps + run.steps
        trials += (run.entries * retrials)[:-1]
        entries += run.entries[1:]
        # Below the likeliest threshold, entries can be few too.
        enough = np.flatnonzero(entries[:-1] >= _ENOUGH_ENTRIES)
        before, measured = measured, int(enough[-1]) + 1 if len(enough) else 0
        logs = _log_chances(trials, entries, measured)
        # As in Eq. 2, the thresholds end where the next would be as rare as the reward itself.
        log_products = np.log(retrials).cumsum()
        weights = np.exp(np.minimum(log_products[measured] - log_products, _LARGEST_LOG))
        seen = run.rewards @ weights if run.rewards.sum() >= _ENOUGH_HITS else 0
        if seen > run.entries[measured + 1] or measured == top - 1:
            level = measured if splitting.function else level
            length = max(_length(level, run.steps / max(run.length, 1)), min_length)
            return Plan(retrials_for(logs), length, events)
        if run.finished and run.length < length // _NOT_RARE:  # the main trial came to the level
            return Plan(retrials_for(logs), max(run.length, min_length, 1), events)
        retrials[: len(logs) - 1] = retrials_for(logs)
        if measured <= before + 1 and run.finished:
            length *= 2
    raise WorkLimit(f"the pilot run did not get past threshold {measured} of {level}")


def _log_chances(trials: Floats, entries: Floats, measured: int) -> Floats:
    """log P(C_i), up to the threshold after the last one that is measured."""
    logs = np.log((entries + 1) / (trials + 1))
    logs[0] = 0
    logs = np.append(0, logs.cumsum())[: measured + 2]
    return np.asarray(np.maximum.accumulate(logs[::-1])[::-1] - logs.max())


def _head_start(batches: Batches, splitting: Splitting) -> int:
    """How far Phi is usually above the count, where a pilot run has shown that."""
    if splitting.function:
        return _FOR_AN_EXPRESSION + batches.chain.level
    if batches.usual_states is None and not splitting.base:
        return 0
    states = splitting.start[None] if batches.usual_states is None else batches.usual_states
    others = splitting.coefficients - batches.chain.counted
    highest = (states[:, :-2] @ others).max() + splitting.base / UNIT
    return int(np.clip(highest, 0, _MAX_THRESHOLDS))


def _length(level: int, steps_each: float) -> int:
    """Few trees reach the top, and the work between two that do grows as the level's square."""
    steps = min(max(400 * level**2, 2**14), 2**27)
    return max(round(steps / steps_each), 1)
