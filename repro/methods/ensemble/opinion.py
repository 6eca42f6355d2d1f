"""A second opinion on another method's estimate.

Splitting and importance sampling start from a guess of how the level is reached, and crude
simulation sees only what is frequent. If a rare mode opens another way, they return the value of
the model without the mode, with a tight interval. An ensemble shares no guess with them.

Ensembles are drawn until they confirm or contradict the estimate, or until their work reaches a
limit. One that is clearly higher always counts. In many dimensions an ensemble runs low, so a lower
one counts only if single ensembles agree closely. If the ensembles decide nothing where a
way may have been missed, there is no evidence for the estimate, and it is in doubt.
"""

import math
from dataclasses import replace

import numpy as np

from repro.chain.chain import Chain
from repro.chain.marginals.survey import RARE_MODE
from repro.chain.marginals.surveying import survey_of
from repro.chain.table import table_of
from repro.methods.ensemble.population import Population
from repro.methods.ensemble.relaxation import Reading, TooSlow, rarest_mode
from repro.methods.ensemble.sampling import Design
from repro.methods.sampler import Opinion, WorkLimit

_CLEARLY = 3.7  # standard errors of the difference, which chance exceeds once in 10,000 times
_OFF = 5  # an estimate that is so many of its standard errors too low must not pass
_SUSPICIOUS = 1.5  # standard errors, above which the check goes on for longer
_PILOT_AGREES = 0.5  # standard errors; a pilot tends to run low, so a higher one clears nothing
_FAR_LOWER, _FAR_HIGHER = 0.7, 2  # times the estimate, which is suspicious whatever the error
_FINEST, _ROUGHEST = 0.02, 0.3  # an RE that is small enough, and one that says nothing
_MIN_ENSEMBLES = 3
_ROUNDING = 1e-6  # a difference that means nothing, even between two values with no variance
_CORRELATED = 2  # the blocks of one ensemble understate its error by up to this factor
_DOUBLING = 5  # ensembles, after which their size doubles
_PROBE_SIZE = 64
_STEADY, _MIN_STEADY = 0.15, 5  # the spread of so many ensembles, below which they do not run low
_LOWER = 0.02  # by this share at least, since an ensemble's own bias is on the low side
# The work where no mode is rare, where one is, and on a suspicion. A core does 3e7 in a second.
_SHORT_EVENTS, _USUAL_EVENTS, _LONG_EVENTS = 2e6, 8e7, 2.5e8
_PILOT_EVENTS = 8e7  # a sample takes about as much again


def second_opinion(
    chain: Chain, log_value: float, re: float, rng: np.random.Generator, *, is_crude: bool = False
) -> Opinion:
    """`log_value` is of what the other method's samples estimate, and `re` its relative error.

    Unless that method `is_crude`, it has guessed the way to the level.
    """
    is_rare, events = has_rare_mode(chain, rng)
    if chain.has_commands and (chain.reward_rate or chain.reward.events):
        survey = survey_of(chain)
        per_time = math.log(survey.step_rate) if chain.reward.per else 0  # roughly
        is_rare |= survey.has_rare_reward(log_value + per_time)
    # Only an ensemble can vouch for a guess in a written chain, or for a slow queue in cycles.
    needs_evidence = (
        is_rare
        or (chain.has_commands and not is_crude)
        or (chain.hints.has_slow_queue and not chain.is_steady)
    )
    is_wary = is_rare or chain.has_commands or chain.hints.has_slow_queue
    opinion = _asked(chain, Reading(math.exp(min(log_value, 700)), re, 0), rng, is_wary=is_wary)
    is_doubtful = opinion.is_doubtful or (needs_evidence and bool(opinion.unchecked))
    return opinion._replace(events=events + opinion.events, is_doubtful=is_doubtful)


def _asked(chain: Chain, theirs: Reading, rng: np.random.Generator, *, is_wary: bool) -> Opinion:
    if theirs.value < 1e-270:
        return Opinion(unchecked="the value is too small for an ensemble")
    events = 0.0
    for limit in (_PILOT_EVENTS,) if is_wary else (_SHORT_EVENTS, _PILOT_EVENTS):
        try:
            design, pilot = Design.of(chain, rng, limit)
        except TooSlow as cause:
            events += cause.reading.events
            is_doubtful = cause.is_mode or cause.reading.value > _FAR_HIGHER * theirs.value
            opinion = Opinion(events=events, unchecked=str(cause), is_doubtful=is_doubtful)
            if not is_doubtful:
                break
        except WorkLimit as cause:
            return Opinion(events=events, unchecked=str(cause))
        else:
            pilot = Reading(pilot.value, _CORRELATED * pilot.re, events + pilot.events)
            return _decided(design, pilot, theirs, _USUAL_EVENTS if is_wary else _SHORT_EVENTS, rng)
    return opinion


def has_rare_mode(chain: Chain, rng: np.random.Generator) -> tuple[bool, float]:
    """By the marginal chains, or by a few steps of a small ensemble, whose events are given too."""
    if chain.has_commands:
        return survey_of(chain).has_rare_mode, 0
    if not chain.modes:
        return False, 0
    # The level does not matter to the first steps, and a high one would take many bins.
    lowered = replace(chain, level=min(chain.level, int(chain.start.sum()) + 1000))
    probe = Population(lowered, table_of(chain), _PROBE_SIZE, 0.0, rng)
    return rarest_mode(probe) < RARE_MODE, probe.events


def _decided(
    design: Design, reading: Reading, theirs: Reading, usual_events: float, rng: np.random.Generator
) -> Opinion:
    values, shortened, sizes = list[float](), list[float](), list[float]()
    while True:
        error = math.hypot(reading.value * min(reading.re, _ROUGHEST), theirs.value * theirs.re)
        error = max(error, _ROUNDING * theirs.value)
        excess, has_error = (reading.value - theirs.value) / error, len(values) >= _MIN_ENSEMBLES
        if has_error and excess > _CLEARLY:
            return _opinion(reading, objects=True)
        is_steady = len(values) < 2 or np.std(values, ddof=1) < _STEADY * np.mean(values)
        is_lower = excess < -_CLEARLY and reading.value < (1 - _LOWER) * theirs.value
        if is_lower and is_steady and len(values) >= _MIN_STEADY:
            return _opinion(reading, objects=True)
        is_suspicious = excess > _SUSPICIOUS or reading.value > _FAR_HIGHER * theirs.value
        rules_out = reading.value * (1 + 2 * reading.re) < theirs.value * (1 + _OFF * theirs.re)
        is_clear = (rules_out and reading.re < _ROUGHEST) or (
            reading.re < _FINEST and not is_suspicious
        )
        # Ensembles that are far too low have missed something themselves, and so vouch for nothing.
        is_near = not is_lower and reading.value > _FAR_LOWER * theirs.value
        if is_clear and is_near and (has_error or excess < _PILOT_AGREES):
            return _opinion(reading)
        needs_more = is_suspicious or (is_lower and is_steady)
        if reading.events + design.events > (_LONG_EVENTS if needs_more else usual_events):
            return _undecided(reading, theirs, values, excess)
        if len(values) % _DOUBLING == _DOUBLING - 1:
            design = design.grown(2)
        sample = design.draw(1, rng)
        values.append(float(np.sum(sample.records["whole"])))
        shortened.extend(np.ravel(sample.records["shortened"]))
        sizes.append(design.size)
        reading = _pooled(design, values, shortened, sizes, reading, float(np.sum(sample.events)))
        if len(values) >= _MIN_ENSEMBLES and min(values) > _FAR_HIGHER**2 * theirs.value:
            return _opinion(reading, objects=True)


def _undecided(reading: Reading, theirs: Reading, values: list[float], excess: float) -> Opinion:
    """The opinion once the work has run out."""
    is_far_higher = min(values, default=reading.value) > _FAR_HIGHER * theirs.value
    if len(values) >= _MIN_ENSEMBLES and (is_far_higher or excess > _CLEARLY - 1):
        return _opinion(reading, objects=True)
    if is_far_higher or excess > _CLEARLY - 1:
        cause = "its first runs were well above the estimate, and more would take too long"
        return _opinion(reading)._replace(unchecked=cause, is_doubtful=True)
    if not _FAR_LOWER < reading.value / theirs.value < _FAR_HIGHER:
        return _opinion(reading)._replace(unchecked="its runs were too far apart")
    return _opinion(reading)


def _pooled(
    design: Design,
    values: list[float],
    shortened: list[float],
    sizes: list[float],
    last: Reading,
    events: float,
) -> Reading:
    """The ensembles' mean, weighted by size. Its error is widened as Student's quantile is."""
    weights, count = np.divide(sizes, sum(sizes)), len(values)
    mean = float(weights @ values)
    if count < _MIN_ENSEMBLES or not mean:
        return Reading(mean or last.value, math.inf, last.events + events)
    re = math.sqrt(weights @ (np.divide(values, mean) - 1) ** 2 / (count - 1))
    bias = design.bias({"whole": np.array(values), "shortened": np.array(shortened)})
    return Reading(mean, math.hypot(re * (1 + 4 / (count - 1)), bias), last.events + events)


def _opinion(reading: Reading, *, objects: bool = False) -> Opinion:
    log_value = math.log(reading.value) if reading.value else -math.inf
    return Opinion(log_value, reading.re, reading.events, objects=objects)
