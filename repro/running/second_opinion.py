"""A second opinion on a finished estimate, by a method that shares no guess with the first.

The exact solver gives it where that adds little to the work, and else a simulation may. An opinion
can add a warning, and never takes the estimate away.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from functools import lru_cache

from repro.errors import InputError, NotApplicable
from repro.grammar import joined, many
from repro.methods.exact.solution import Effort, Solution
from repro.methods.exact.solve import predicted_operations, solve
from repro.methods.sampler import Opinion
from repro.models.markov_chain import MarkovChain
from repro.models.problem import Problem
from repro.models.translation import chain_of
from repro.running.estimate import Estimate, from_log10, scientific

Ask = Callable[[float, float], tuple[Opinion, float]]
"""Takes the logarithm of a value and its relative error, and gives an opinion and its seconds."""

_OFF = 4  # standard errors from the exact value
_ROUNDING = 1e-8
# The solver's operations, of which a core does 1e9 in a second: for each simulated event, at least,
# and at least where an ensemble would otherwise be asked.
_AN_EVENT, _LEAST, _LEAST_IN_PLACE_OF_AN_ENSEMBLE = 1, 2**24, 2**28
_A_STATE, _A_JUMP = 1000, 100  # operations


def solver_effort(estimate: Estimate, *, in_place_of_an_ensemble: bool) -> Effort:
    """The effort is rounded, so that runs of about one length share a solution."""
    least = _LEAST_IN_PLACE_OF_AN_ENSEMBLE if in_place_of_an_ensemble else _LEAST
    events = estimate.cpu * estimate.samples
    operations = 4 ** math.floor(math.log2(min(max(_AN_EVENT * events, least), 2**32)) / 2)
    return Effort(operations // _A_STATE, operations // _A_JUMP, operations)


@lru_cache(maxsize=1024)
def solution_within(problem: Problem, effort: Effort) -> Solution | str | None:
    """Give None if the effort is not enough. Text is why the question has no answer."""
    try:
        # A written chain may reach very little of the box that a prediction goes by.
        if isinstance(problem.network, MarkovChain):
            return solve(problem, effort.for_states_of(len(chain_of(problem).start)))
        if predicted_operations(problem) <= effort.operations:
            return solve(problem, effort)
    except (NotApplicable, MemoryError):
        pass
    except InputError as cause:
        return str(cause)
    return None


def with_the_solver(estimate: Estimate, solution: Solution | str, seconds: float) -> Estimate:
    estimate = replace(estimate, seconds=estimate.seconds + seconds)
    if isinstance(solution, str):
        return _warned(estimate, f"the estimate means nothing, as the solver finds: {solution}")
    exact = from_log10(solution.log_value / math.log(10))
    gap = abs(exact / from_log10(estimate.log10_mean) - 1)
    # Few samples have a wide interval, which has to miss the exact value too.
    allowed = max(_OFF * estimate.re, 1.25 * estimate.precision) + 2 * solution.error + _ROUNDING
    if gap <= allowed:
        return _noted(estimate, "the exact solver agrees")
    side = "low" if exact > from_log10(estimate.log10_mean) else "high"
    digits = min(3 - math.floor(math.log10(min(float(gap), 1))), 10)
    warning = (
        f"the estimate is too {side}: the exact solver gives {scientific(exact, digits)} against "
        f"{estimate.with_error()}, so {estimate.method} has missed something, or has been very "
        "unlucky; use the method exact"
    )
    # It bears out any doubt that the samples have raised, and so goes with that.
    *others, last = estimate.warnings or [""]
    warnings = (*others, joined(last, warning))
    return replace(estimate, contradicted=True, warnings=warnings)


def with_a_simulation(estimate: Estimate, ask: Ask, *, reciprocal: bool) -> Estimate:
    """The samples of a mean time estimate its `reciprocal`."""
    to_log = -math.log(10) if reciprocal else math.log(10)
    opinion, seconds = ask(estimate.log10_mean * to_log, estimate.re)
    cpu = estimate.cpu + opinion.events / estimate.samples
    estimate = replace(
        estimate,
        cpu=cpu,
        # Another seed may need almost no check, or a far longer one.
        cpu_error=math.hypot(estimate.cpu_error, math.log(cpu / (estimate.cpu or cpu or 1) or 1)),
        seconds=estimate.seconds + seconds,
        contradicted=opinion.objects,
    )
    other = "an ensemble" if opinion.method == "ensemble" else f"a run of {opinion.method}"
    if opinion.objects:
        mean = from_log10(opinion.log_value / to_log)
        side = "low" if opinion.log_value / to_log > estimate.log10_mean else "high"
        theirs = f"{scientific(mean, 3)} ± {scientific(mean * Decimal(2 * opinion.re), 2)}"
        return _warned(
            estimate,
            f"the estimate is probably too {side}: {other} gives {theirs} against "
            f"{estimate.with_error()}, so {estimate.method} has missed a part of the chain, such "
            f"as a rare mode; use the method {opinion.method}",
        )
    if opinion.is_doubtful:
        return _warned(
            estimate,
            "the interval cannot be trusted: a rare part of the chain may have been missed, and "
            f"{other} could not check that, as {opinion.unchecked}",
        )
    if opinion.unchecked:
        cause = f"{other} could not look for one, as {opinion.unchecked}"
        note = f"nothing suggests a missed way, and {cause}"
        return _noted(estimate, note)
    return _noted(estimate, f"{other} found no other way to the level")


def on_its_own(estimate: Estimate) -> Estimate:
    """With no second opinion, the `reason` names what the samples themselves show."""
    if estimate.warnings:
        return estimate
    if estimate.true_re >= 0:
        return _noted(estimate, "the true variance has been solved, and the samples show it")
    tail = ", and their tail is light" if estimate.tail_index >= 0 else ""
    return _noted(estimate, f"{many(estimate.hits, 'independent sample')} saw the event{tail}")


def _warned(estimate: Estimate, warning: str) -> Estimate:
    return replace(estimate, warnings=(warning, *estimate.warnings))


def _noted(estimate: Estimate, evidence: str) -> Estimate:
    return replace(estimate, reason=joined(estimate.reason, evidence))
