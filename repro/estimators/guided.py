"""Importance sampling that learns its own change of measure.

Every measure is the mean reward V(x) that is still to come from a state x. If V were known, drawing
each move in proportion to its rate x V(after) would have no variance: that is Doob's h-transform,
which Kroese and Nicola (2002) solve on paper for two queues. We fit a guide h to V for any chain
and draw by that, which L'Ecuyer and Tuffin (2008) call zero-variance approximation.

A particle carries its importance, the likelihood ratio times h. An exact guide keeps that at 1.
Where it grows the particle is split, and where it falls the particle plays roulette, as in the
weight windows of neutron transport (CADIS; Wagner and Haghighat 1998). Each of these steps keeps
the mean, so the estimate is unbiased whatever the fit, and a poor one costs time.

A poor guide can also look good on a short run, by missing a way to the level and coming out low. So
two are fitted, from different starts, and raced with RESTART on runs that the estimate does not
use. One that is clearly below another is out, and the cheapest of the rest wins. All of this goes
by the seed and counted work. `guide/` has the parts.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from repro.estimators.guide.course import Course
from repro.estimators.guide.learning import Fit, Learner
from repro.estimators.guide.sampling import Sampling
from repro.estimators.guide.shape import Shape
from repro.estimators.protocol import UNPREPARED, Sampler, Samples, WorkLimit
from repro.estimators.restart import prepared
from repro.estimators.restart.batches import LEAST_BATCHES, Batches
from repro.estimators.restart.importance import importance_for, routed_coefficients
from repro.models.problem import Problem

_ONE_PERCENT = 196**2
_EFFORTS = (3, 12, 48)  # of further learning, each while it is small beside the sampling
_LEARNING_SHARE, _RESTART_SHARE = 0.2, 0.05
_MOST_FOR_RESTART = 3e9
_CLEARLY = 4  # standard errors
_GUIDES = ("the guide learned from the count", "the guide learned from the routes")


class _Entry(NamedTuple):
    """In the race. Work is in operations, of which a core does about 1e9 a second."""

    name: str
    sampler: Sampler
    log_mean: float
    re: float
    cost: float
    """The work for a halfwidth of 1%, on the high side."""
    events: float
    fit: Fit | None = None


@dataclass(frozen=True)
class Guided:
    name: ClassVar[str] = "guided"
    piloted: ClassVar[bool] = True

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        problem = problem.essential()
        course = Course.of(problem, rng)
        if problem.is_time and not course.mark_rate:
            sampler = _restart(problem, course, None, None, rng, math.inf)
            return replace(sampler, reason="restart runs, as the overflow is not rare")
        learner, entries = Learner(course, Shape.of(course, problem.queues()), rng), []
        for name, worths in zip(
            _GUIDES, (problem.counted, routed_coefficients(problem)), strict=True
        ):
            entries.append(_tried(name, problem, learner, learner.fit(np.asarray(worths, float))))
        for effort in _EFFORTS:
            name, _, _, _, cost, _, fit = _winner(entries)
            if fit and learner.work_of(fit, effort) < _LEARNING_SHARE * cost:
                entries.append(_tried(name, problem, learner, learner.polished(fit, effort)))
        best = _winner(entries)
        allowed = min(_RESTART_SHARE * best.cost, _MOST_FOR_RESTART) / course.step_work
        events = float(course.events + learner.steps)
        if best.cost == math.inf:
            sampler = _restart(problem, course, learner, best.fit, rng, math.inf)
            best = best._replace(name="restart", sampler=sampler, events=sampler.setup_events)
            entries.append(best._replace(cost=0))
        else:
            events += allowed
            with suppress(WorkLimit):
                entries.append(_raced_restart(problem, learner, best.fit, allowed))
                events -= allowed
        winner = _winner(entries)
        return replace(
            winner.sampler,
            setup_events=events + sum(each.events for each in entries),
            reason=f"{winner.name} won a race of two guides and restart",
        )


def _tried(name: str, problem: Problem, learner: Learner, fit: Fit | None) -> _Entry:
    if fit is None:
        return _Entry(name, UNPREPARED, -math.inf, math.inf, math.inf, 0)
    sampling = Sampling.of(learner, fit)
    samples, work = sampling.trial(learner.rng)
    return _entry(name, sampling.sampler(problem, learner.rng), samples, work)._replace(fit=fit)


def _restart(
    problem: Problem,
    course: Course,
    learner: Learner | None,
    fit: Fit | None,
    rng: np.random.Generator,
    most_steps: float,
) -> Sampler:
    batches = Batches.of(problem, rng, course.pilot)
    importance, _ = importance_for(batches, rng, (learner, fit) if learner and fit else None)
    return prepared(batches, importance, rng, most_steps)


def _raced_restart(problem: Problem, learner: Learner, fit: Fit | None, steps: float) -> _Entry:
    """It is out if its pilot and its least batches do not fit into so many steps."""
    course, rng = learner.course, learner.rng
    sampler = _restart(problem, course, learner, fit, rng, steps / 2)
    first = sampler.draw(1, rng)
    count = int(steps / 2 / course.steps_an_event / max(np.sum(first.events), 1))
    if count < LEAST_BATCHES:
        raise WorkLimit
    samples = sampler.draw(min(count, 10 * LEAST_BATCHES), rng)
    work = np.sum(samples.events) * course.steps_an_event * course.step_work
    entry = _entry("restart", sampler, samples, work)
    return entry._replace(events=entry.events + sampler.setup_events - course.events)


def _entry(name: str, sampler: Sampler, samples: Samples, work: float) -> _Entry:
    values, events = np.asarray(samples.values), float(np.sum(samples.events))
    below = np.broadcast_to(
        1 if samples.denominators is None else samples.denominators, values.shape
    )
    if np.count_nonzero(values) < LEAST_BATCHES / 2 or not below.any():
        return _Entry(name, sampler, -math.inf, math.inf, math.inf, events)
    squares = (values / values.sum() - below / below.sum()) ** 2
    variance = squares.sum() + 2 * math.sqrt(squares @ squares)  # with two standard errors
    log_mean = samples.log_scale + math.log(values.sum() / below.sum())
    return _Entry(
        name, sampler, log_mean, math.sqrt(variance), _ONE_PERCENT * variance * work, events
    )


def _winner(entries: Sequence[_Entry]) -> _Entry:
    def is_low(entry: _Entry) -> bool:
        reach = math.log1p(_CLEARLY * entry.re) + 0.02
        return any(
            each.log_mean + math.log(max(1 - _CLEARLY * each.re, 0.1)) > entry.log_mean + reach
            for each in entries
        )

    return min(entries, key=lambda each: (each.cost == math.inf, is_low(each), each.cost))
