"""`auto`: the method that is predicted to be cheapest, by counted work and never by a clock.

Work is in operations, of which a core does about 1e9 a second. A prediction may be off, so each
method is given up once it has taken several times what the other was predicted to.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from repro.errors import NotApplicable
from repro.estimators.guided import Guided
from repro.estimators.kroese_nicola import KroeseNicola
from repro.estimators.naive import Naive
from repro.estimators.protocol import Estimator
from repro.estimators.restart import Restart
from repro.estimators.reversal import Reversal
from repro.estimators.twist import Twist
from repro.exact.solution import CHEAP, FULL
from repro.exact.solve import predicted_operations
from repro.models.measures import Overflow
from repro.models.problem import Problem
from repro.models.reduction import reduced
from repro.models.slotted import SlottedNetwork
from repro.models.translation import chain_of
from repro.running.estimate import Estimate
from repro.running.exactly import exactly
from repro.running.simulate import Budget, interruptibly
from repro.running.workers import Workers

Simulate = Callable[[Problem, Estimator, Budget], Estimate]

_PATIENCE = 5
_AN_EVENT = 20  # operations
_USUAL_PRECISION = 0.05


class _Candidate(NamedTuple):
    estimator: Estimator
    merit: str
    events: float
    """Predicted, in units of a plain one's work."""


def automatically(problem: Problem, budget: Budget, workers: Workers, run: Simulate) -> Estimate:
    try:
        solving = interruptibly(partial(predicted_operations, problem), workers)[0]
        obstacle = f"it would take about {solving:.0e} operations"
    except NotApplicable as error:
        solving, obstacle = math.inf, str(error)
    except TimeoutError:
        solving = 0.0
    smaller = problem if isinstance(problem.network, SlottedNetwork) else reduced(problem)
    samples = (2 / (budget.precision or _USUAL_PRECISION)) ** 2
    for estimator, merit, events in _by_merit(smaller, samples):
        allowed = max(CHEAP.operations, _AN_EVENT * events)
        if solving <= allowed:
            try:
                solved = exactly(problem, workers, FULL._replace(operations=_PATIENCE * allowed))
                return replace(solved, reason=f"it is cheap to solve: {solved.reason}")
            except NotApplicable as error:
                solving, obstacle = math.inf, str(error)
        with suppress(NotApplicable):
            most = math.inf if budget.samples else _PATIENCE * solving / _AN_EVENT
            simulated = run(smaller, estimator, replace(budget, events=most))
            reason = f"no cheap exact solution ({obstacle}); {merit}"
            simulated = replace(
                simulated, reason="; ".join(filter(None, [reason, simulated.reason]))
            )
            break
    if simulated.ended == "work":
        with suppress(NotApplicable):
            solved = exactly(problem, workers, FULL)
            return replace(solved, reason=f"{simulated.method} did not converge: {solved.reason}")
    return simulated


def _by_merit(problem: Problem, samples: float) -> Iterator[_Candidate]:
    """The simulations to try, cheapest first. The last of each kind always applies.

    `samples` is 1 / RE^2. The constants are rounded from `make bench`.
    """
    if isinstance(problem.network, SlottedNetwork):
        slots = 1000.0 * problem.level * samples
        yield _Candidate(Twist(), "twist makes the losses of a slotted network frequent", slots)
        yield _Candidate(Naive(), "twist does not apply, which leaves crude simulation", 1e15)
        return
    climbs = samples * problem.level * len(problem.network)
    merit = "reversal has a bounded relative error where no capacity can fill"
    yield _Candidate(Reversal(), merit, 2 * climbs)
    # From an empty second queue, Kroese-Nicola can be heavy-tailed.
    if isinstance(problem.measure, Overflow) and any(problem.start[n] for n in problem.nodes):
        merit = "kroese-nicola is made for the second of two queues"
        yield _Candidate(KroeseNicola(), merit, climbs)
    # A guide has a term for each counter, and both its step and its misfit grow with them.
    counters = len(chain_of(problem.essential()).start)
    learning = 2e6 * counters**2 * max(problem.level * counters / 100, 1)
    guided = learning + 5 * samples * problem.level * counters**3
    restart = 10 * climbs * problem.level
    if problem.queues().beyond_jackson:  # it learns its importance function too, and less well
        restart = learning + 5 * restart
    if guided < restart:
        yield _Candidate(Guided(), "guided is predicted to repay its learning", guided)
    yield _Candidate(Restart(), "restart serves any network, with little to prepare", restart)
