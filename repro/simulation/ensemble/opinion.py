"""A second opinion on another method's estimate.

Splitting and importance sampling start from a guess of how the level is reached, and crude
simulation sees only what is frequent. If a rare mode opens another way, they return the value of
the model without the mode, with a tight interval. An ensemble shares no guess with them.

In many dimensions an ensemble runs low, so a low reading proves nothing. One that is clearly higher
does. Ensembles are drawn until that is decided, or until their work reaches a limit.
"""

import math

import numpy as np

from repro.chain.chain import Chain
from repro.chain.table import table_of
from repro.simulation.ensemble.design import Design, warm_up_bias
from repro.simulation.ensemble.population import Population
from repro.simulation.ensemble.relaxation import Reading, TooSlow, rarest_mode
from repro.simulation.sampler import Opinion, WorkLimit

_CLEARLY = 3.7  # standard errors of the difference, which chance exceeds once in 10,000 times
_OFF = 5  # an estimate that is so many of its standard errors too low must not pass
_SUSPICIOUS = 1.5  # standard errors, above which the check goes on for longer
_PILOT_AGREES = 0.5  # standard errors; a pilot tends to run low, so a higher one clears nothing
_FAR_HIGHER = 2  # times the estimate, which is suspicious whatever the error
_FINEST, _ROUGHEST = 0.02, 0.3  # an RE that is small enough, and one that says nothing
_MIN_ENSEMBLES = 3
_ROUNDING = 1e-6  # a difference that means nothing, even between two values with no variance
_CORRELATED = 2  # the blocks of one ensemble understate its error by up to this factor
_DOUBLING = 5  # ensembles, after which their size doubles
_PROBE_SIZE = 64
_RARE = 0.01  # a mode with a larger share is common enough for the other method's pilot to see
# The work where no mode is rare, where one is, and on a suspicion. A core does 3e7 in a second.
_SHORT_EVENTS, _USUAL_EVENTS, _LONG_EVENTS = 2e6, 8e7, 4e8


def second_opinion(chain: Chain, log_value: float, re: float, rng: np.random.Generator) -> Opinion:
    """`log_value` is of what the other method's samples estimate, and `re` its relative error."""
    theirs = Reading(math.exp(min(log_value, 700)), re, 0)
    if theirs.value < 1e-270:
        return Opinion(unchecked="the value is too small for an ensemble")
    is_rare, events = has_rare_mode(chain, rng)
    for limit in (_LONG_EVENTS,) if is_rare else (_SHORT_EVENTS, _LONG_EVENTS):
        try:
            design, pilot = Design.of(chain, rng, limit)
        except TooSlow as cause:
            events += cause.reading.events
            is_doubtful = cause.is_mode or cause.reading.value > _FAR_HIGHER * theirs.value
            opinion = Opinion(events=events, unchecked=str(cause), is_doubtful=is_doubtful)
            if limit == _SHORT_EVENTS and not is_doubtful:
                return _opinion(cause.reading._replace(events=events))
        except WorkLimit as cause:
            return Opinion(events=events, unchecked=str(cause))
        else:
            pilot = Reading(pilot.value, _CORRELATED * pilot.re, events + pilot.events)
            return _decided(design, pilot, theirs, _USUAL_EVENTS if is_rare else _SHORT_EVENTS, rng)
    return opinion


def has_rare_mode(chain: Chain, rng: np.random.Generator) -> tuple[bool, float]:
    """By a few steps of a small ensemble, whose events are given too. Commands may hide one."""
    if chain.has_commands or not chain.modes:
        return chain.has_commands, 0
    probe = Population(chain, table_of(chain), _PROBE_SIZE, 0.0, rng)
    return rarest_mode(probe) < _RARE, probe.events


def _decided(
    design: Design, reading: Reading, theirs: Reading, usual_events: float, rng: np.random.Generator
) -> Opinion:
    values, shortened, sizes = list[float](), list[float](), list[float]()
    while True:
        error = math.hypot(reading.value * min(reading.re, _ROUGHEST), theirs.value * theirs.re)
        error = max(error, _ROUNDING * theirs.value)
        excess, has_error = (reading.value - theirs.value) / error, len(values) >= _MIN_ENSEMBLES
        if has_error and excess > _CLEARLY:
            return _opinion(reading, is_higher=True)
        is_suspicious = excess > _SUSPICIOUS or reading.value > _FAR_HIGHER * theirs.value
        rules_out = reading.value * (1 + 2 * reading.re) < theirs.value * (1 + _OFF * theirs.re)
        is_clear = (rules_out and reading.re < _ROUGHEST) or (
            reading.re < _FINEST and not is_suspicious
        )
        if is_clear and (has_error or excess < _PILOT_AGREES):
            return _opinion(reading)
        if not is_suspicious and reading.events + design.events > usual_events:
            return _opinion(reading)
        if has_error and reading.events > _LONG_EVENTS:
            is_far_higher = min(values) > _FAR_HIGHER * theirs.value
            return _opinion(reading, is_higher=is_far_higher or excess > _CLEARLY - 1)
        if len(values) % _DOUBLING == _DOUBLING - 1:
            design = design.grown(2)
        sample = design.draw(1, rng)
        values.append(float(np.sum(sample.records["whole"])))
        shortened.extend(np.ravel(sample.records["shortened"]))
        sizes.append(design.size)
        reading = _pooled(values, shortened, sizes, reading, float(np.sum(sample.events)))
        if len(values) >= _MIN_ENSEMBLES and min(values) > _FAR_HIGHER**2 * theirs.value:
            return _opinion(reading, is_higher=True)


def _pooled(
    values: list[float], shortened: list[float], sizes: list[float], last: Reading, events: float
) -> Reading:
    """The ensembles' mean, weighted by size. Its error is widened as Student's quantile is."""
    weights, count = np.divide(sizes, sum(sizes)), len(values)
    mean = float(weights @ values)
    if count < _MIN_ENSEMBLES or not mean:
        return Reading(mean or last.value, math.inf, last.events + events)
    re = math.sqrt(weights @ (np.divide(values, mean) - 1) ** 2 / (count - 1))
    bias = warm_up_bias({"whole": np.array(values), "shortened": np.array(shortened)})
    return Reading(mean, math.hypot(re * (1 + 4 / (count - 1)), bias), last.events + events)


def _opinion(reading: Reading, *, is_higher: bool = False) -> Opinion:
    log_value = math.log(reading.value) if reading.value else -math.inf
    return Opinion(log_value, reading.re, reading.events, is_higher=is_higher)
