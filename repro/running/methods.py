"""The methods by name, and the choice among them."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

from repro.errors import InputError, NotApplicable, unknown
from repro.estimators.blr import Blr
from repro.estimators.blr_population import Blr1, Blr2
from repro.estimators.kroese_nicola import KroeseNicola
from repro.estimators.naive import Naive
from repro.estimators.protocol import Estimator
from repro.estimators.restart import Restart
from repro.estimators.reversal import Reversal
from repro.estimators.swap import Swap
from repro.estimators.twist import Twist
from repro.exact.solve import solve
from repro.exact.visits import CHEAP, FULL, TOLERANCE, Effort
from repro.models.measures import Overflow
from repro.models.problem import Problem
from repro.models.slotted import SlottedNetwork
from repro.running.estimate import Estimate
from repro.running.simulate import Budget, interruptibly, simulate
from repro.running.workers import Workers

_ALL: list[Estimator] = [
    *(Naive(), KroeseNicola(), Blr(), Swap(), Blr1(), Blr2()),
    *(Reversal(), Restart(), Twist()),
]
ESTIMATORS = {estimator.name: estimator for estimator in _ALL}
METHODS = ("auto", "exact", *ESTIMATORS)


def answer(
    problem: Problem,
    method: str | Estimator,
    budget: Budget,
    workers: Workers,
    *,
    seed: int,
    stream: str = "",
    progress: Callable[[float], None] = lambda done: None,
) -> Estimate:
    run = partial(
        simulate,
        problem,
        budget=budget,
        workers=workers,
        seed=seed,
        stream=stream,
        progress=progress,
    )
    if method == "auto":
        return _automatically(problem, run, workers, budget.seconds)
    try:
        if method == "exact":
            return exactly(problem, workers, FULL, budget.seconds)
        return run(estimator_for(method))
    except NotApplicable as error:
        name = method if isinstance(method, str) else method.name
        raise NotApplicable(f"method {name!r} does not apply: {error}") from None


def estimator_for(method: str | Estimator) -> Estimator:
    if isinstance(method, str):
        if method not in ESTIMATORS:
            raise unknown("method", method, METHODS)
        return ESTIMATORS[method]
    if isinstance(method, type):
        raise InputError(f"method = {method.__name__} is a class; write {method.__name__}()")
    if not (hasattr(method, "prepare") and hasattr(method, "name")):
        raise InputError(
            f"method = {method!r} is no method's name, and has no `name` and `prepare`"
        )
    return method


def exactly(problem: Problem, workers: Workers, effort: Effort, seconds: float) -> Estimate:
    try:
        solution, spent = interruptibly(partial(solve, problem, effort), workers, seconds)
    except TimeoutError:
        return Estimate(
            method="exact",
            log10_mean=math.nan,
            re=math.nan,
            ended="time",
            converged=False,
            warnings=(f"not converged: the limit of {seconds:g} seconds came first",),
        )
    loose = f"rounding or slow mixing left a relative error of up to {solution.error:.1g}"
    return Estimate(
        method="exact",
        log10_mean=solution.log_value / math.log(10),
        re=max(solution.error, 2 * _last_place(solution.log_value)),
        ended="solved",
        seconds=spent,
        warnings=(loose,) if solution.error > TOLERANCE else (),
        reason=f"a Markov chain of {solution.states:,} states"
        if solution.states
        else "product form",
    )


def _last_place(logarithm: float) -> float:
    return math.ulp(logarithm) if math.isfinite(logarithm) else 0.0


def _automatically(
    problem: Problem, run: Callable[[Estimator], Estimate], workers: Workers, seconds: float
) -> Estimate:
    try:
        solved = exactly(problem, workers, CHEAP, seconds / 2)
        if solved.converged:
            return replace(solved, reason=f"it is cheap to solve: {solved.reason}")
        obstacle = "it took more than half of the time allowed"
    except NotApplicable as error:
        obstacle = str(error)
    for estimator, merit in _by_merit(problem):
        with suppress(NotApplicable):
            simulated = replace(
                run(estimator), reason=f"no cheap exact solution ({obstacle}); {merit}"
            )
            break
    if simulated.ended == "work":
        with suppress(NotApplicable):
            solved = exactly(problem, workers, FULL, seconds)
            return replace(solved, reason=f"{simulated.method} did not converge: {solved.reason}")
    return simulated


def _by_merit(problem: Problem) -> Iterator[tuple[Estimator, str]]:
    """The simulations to try, best first. The last of each kind always applies."""
    if isinstance(problem.network, SlottedNetwork):
        yield Twist(), "twist makes the losses of a slotted network frequent"
        yield Naive(), "twist does not apply, which leaves crude simulation"
        return
    yield Reversal(), "reversal has a bounded relative error where no capacity can fill"
    # From an empty second queue, Kroese-Nicola can be heavy-tailed.
    if isinstance(problem.measure, Overflow) and any(problem.start[n] for n in problem.nodes):
        yield KroeseNicola(), "kroese-nicola is made for the second of two queues"
    yield Restart(), "restart serves any network, and no specialised method applies"
