"""The exact value of any measure.

A node with no capacity is truncated, and the bound grows until the value settles. Steady-state
values come from the visits between two returns to a likely state.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints
from repro.exact.jackson_chain import JumpChain, cycle_chain, returning_chain
from repro.exact.multiplexer import multiplexer_loss
from repro.exact.product_form import has_product_form, log_tails, marginals
from repro.exact.visits import CHEAP, FULL, TOLERANCE, Effort, TooLarge, expected_visits
from repro.models.jackson import UNBOUNDED
from repro.models.measures import Loss, Tail
from repro.models.problem import Problem
from repro.models.slotted import SlottedNetwork

_GROWTH = 1.5


class Solution(NamedTuple):
    log_value: float
    error: float
    """A bound on the relative error."""
    states: int = 0
    """0 for a formula."""
    cycle_events: float = math.nan
    """The mean number of events in a cycle of crude simulation."""
    log_escape: float = math.inf
    """A bound on what the truncation takes from the value, where there is one."""


@lru_cache(maxsize=1024)
def solve(problem: Problem, effort: Effort = FULL) -> Solution:
    """Raises `NotApplicable` if the chain is too large, or cells queue before the target."""
    if isinstance(problem.network, SlottedNetwork):
        return Solution(*multiplexer_loss(problem, effort))
    problem = problem.essential()
    network = problem.jackson()
    if isinstance(problem.measure, Tail) and has_product_form(network):
        spacings = problem.counted.astype(int).tolist()
        log_tail = float(log_tails(marginals(network), spacings, problem.level + 1)[-1])
        return Solution(log_tail, 1e-15 * (10 + abs(log_tail)) * math.sqrt(problem.level))
    within = _steady_state if isinstance(problem.measure, Tail | Loss) else _cycle
    return _settled(problem, lambda bounds: within(problem, bounds, effort))


def relative_variance(
    problem: Problem, squared: Callable[[JumpChain, Ints], tuple[Floats, Floats]]
) -> float:
    """Variance / mean^2 of one cycle of importance sampling, or NaN if that is costly to solve.

    The second moment is a sum over paths, like the probability. `squared(chain, bounds)` gives
    its weight for each step, and the logarithm of its pay-off in each state.
    """

    def second_moment(bounds: Ints) -> Solution:
        jumps = cycle_chain(problem, problem.jackson().moves, bounds, CHEAP)
        weights, log_payoffs = squared(jumps, bounds)
        visits = expected_visits(jumps.chain._replace(weights=weights, ending=np.zeros(0)), CHEAP)
        paid = log_payoffs > -np.inf
        return Solution(float(np.logaddexp.reduce(visits.logs[paid] + log_payoffs[paid])), 0)

    try:
        log_mean = solve(problem, CHEAP).log_value
        excess = _settled(problem, second_moment, tolerance=1e-4).log_value - 2 * log_mean
    except TooLarge:
        return math.nan
    return max(math.expm1(excess), 0) if excess < 700 else math.inf


def _settled(
    problem: Problem, within: Callable[[Ints], Solution], tolerance: float = TOLERANCE / 2
) -> Solution:
    network = problem.jackson()
    steady = isinstance(problem.measure, Tail | Loss)
    limits = network.limits
    if not steady:
        limits = np.where(problem.counted, np.minimum(limits, problem.level - 1), limits)
    # Room for all but a share `tolerance` of a geometric queue, above where it may have to be.
    base = np.maximum(problem.start, problem.level * problem.counted)
    base = np.maximum(base, np.minimum(network.servers, 2 * network.flows / network.service_rates))
    loads = np.clip(network.loads, 1e-3, 1 - 1e-9)
    margins = np.where(limits == UNBOUNDED, math.log(tolerance) / np.log(loads), np.inf)
    previous = None
    while True:
        bounds = np.minimum(limits, np.minimum(base + np.ceil(margins), 2**31).astype(int))
        solution = within(bounds)
        if (bounds == limits).all() or solution.log_value == math.inf:
            return solution
        change = math.exp(min(solution.log_escape - solution.log_value, 0))
        if previous is not None:
            change = min(change, abs(solution.log_value - previous.log_value))
        if change <= max(tolerance, 2 * solution.error):
            return solution._replace(error=solution.error + change)
        previous, margins = solution, margins * _GROWTH


def _cycle(problem: Problem, bounds: Ints, effort: Effort) -> Solution:
    jumps = cycle_chain(problem, problem.jackson().moves, bounds, effort)
    visits = expected_visits(jumps.chain, effort)
    log_value, events = visits.log_sum(jumps.overflow), math.exp(min(visits.log_sum(), 700))
    if problem.is_time:
        log_time = visits.log_sum(1 / jumps.rates) - log_value
        return Solution(log_time, 2 * visits.error, len(jumps.rates), events)
    return Solution(log_value, visits.error, len(jumps.rates), events, visits.log_sum(jumps.escape))


def _steady_state(problem: Problem, bounds: Ints, effort: Effort) -> Solution:
    network = problem.jackson()
    offered = network.carried_flows()[0]
    likely = np.where(offered > network.peak_rates, bounds, offered / network.service_rates)
    jumps = returning_chain(network.moves, bounds, np.minimum(likely, bounds).astype(int), effort)
    visits = expected_visits(jumps.chain, effort)
    at_level = jumps.states[:, problem.counted].sum(axis=1) >= problem.level
    chances = among = np.ones(len(at_level))
    if isinstance(problem.measure, Loss):
        (node,) = problem.nodes
        routes = np.array(network.routing)[:, node] * network.service_rates
        busy = np.minimum(jumps.states, np.array(network.servers, np.int32))
        among = network.arrival_rates[node] + busy @ routes
        routes[node] = 0  # who returns to the node that he left finds his own place free
        chances = network.arrival_rates[node] + busy @ routes
    part, whole = (visits.log_sum(each / jumps.rates) for each in (at_level * chances, among))
    return Solution(part - whole, 2 * visits.error, len(at_level))
