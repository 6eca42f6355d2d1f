"""The exact value of any measure.

Nodes that cannot matter are dropped, and a formula is used where there is one. Else a node with no
capacity is truncated, and the bound grows until the value settles. Steady-state values and mean
times come from the visits between two returns to a likely state.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import islice

import numpy as np

from repro.arrays import Floats, Ints
from repro.chain.build import chain_of
from repro.chain.stability import check_drains
from repro.exact.birth_death import birth_death
from repro.exact.jumps import JumpChain, jump_chain, regenerating
from repro.exact.multiplexer import multiplexer_loss, multiplexer_operations
from repro.exact.product_form import has_product_form, log_tails, marginals
from repro.exact.solution import Solution
from repro.exact.transient import overflow_by
from repro.exact.truncation import Box, boxes
from repro.exact.visits import (
    CHEAP,
    FULL,
    TOLERANCE,
    Effort,
    TooLarge,
    check_size,
    expected_visits,
)
from repro.models.measures import Overflow, OverflowWithin, Tail, TimeToOverflow, Wait
from repro.models.problem import Problem
from repro.models.reduction import reduced
from repro.models.slotted import SlottedNetwork

_LEAST_WAIT = -280 * math.log(10)  # the chances that arrivals score are plain floats


@lru_cache(maxsize=1024)
def solve(problem: Problem, effort: Effort = FULL) -> Solution:
    """Raises `NotApplicable` if the chain is too large, or cells queue before the target."""
    if isinstance(problem.network, SlottedNetwork):
        return multiplexer_loss(problem, effort)
    check_drains(problem)
    problem = problem.essential()
    if _is_product_form(problem):
        spacings = problem.counted.astype(int).tolist()
        log_tail = float(
            log_tails(marginals(problem.queues(), problem.level), spacings, problem.level + 1)[-1]
        )
        return Solution(log_tail, 1e-15 * (10 + abs(log_tail)) * math.sqrt(problem.level))
    problem = reduced(problem)
    if _is_one_queue(problem):
        return _settled(problem, _one_queue)
    solution = by_chain(problem, effort)
    if isinstance(problem.measure, Wait) and solution.log_value < _LEAST_WAIT:
        raise TooLarge("its value is below 1e-280, the least that it solves for a wait")
    return solution


def by_chain(problem: Problem, effort: Effort = FULL) -> Solution:
    """With no formula and no reduction."""
    within = _WITHIN_A_BOX.get(type(problem.measure), _steady_state)
    return _settled(problem, partial(within, effort=effort))


def predicted_operations(problem: Problem) -> float:
    """What `solve` will take, to a factor of a few. Raises `NotApplicable` as it would."""
    if isinstance(problem.network, SlottedNetwork):
        return multiplexer_operations(problem)
    if _is_product_form(problem.essential()) or _is_one_queue(problem := reduced(problem)):
        return 0.0
    first, second = islice(boxes(problem), 2)
    _check_box(first, FULL)
    return first.operations + (0 if first.is_whole or not first.reflects else second.operations)


def relative_variance(
    problem: Problem, squared: Callable[[JumpChain, Ints], tuple[Floats, Floats]]
) -> float:
    """Variance / mean^2 of one cycle of importance sampling, or NaN if that is costly to solve.

    The second moment is a sum over paths, like the probability. `squared(jumps, bounds)` gives
    its weight for each step, and the logarithm of its pay-off in each state.
    """

    def second_moment(box: Box) -> Solution:
        jumps = _jumps(box, CHEAP)
        with np.errstate(over="ignore"):  # a weight past the floats is a sum that diverges
            weights, log_payoffs = squared(jumps, box.bounds)
        visits = expected_visits(jumps.matrix._replace(weights=weights, ending=np.zeros(0)), CHEAP)
        paid = log_payoffs > -np.inf
        return Solution(float(np.logaddexp.reduce(visits.logs[paid] + log_payoffs[paid])), 0)

    try:
        log_mean = solve(problem, CHEAP).log_value
        excess = _settled(problem, second_moment, tolerance=1e-4).log_value - 2 * log_mean
    except TooLarge:
        return math.nan
    return max(math.expm1(excess), 0) if excess < 700 else math.inf


def _is_product_form(problem: Problem) -> bool:
    return isinstance(problem.measure, Tail) and has_product_form(problem.queues())


def _is_one_queue(problem: Problem) -> bool:
    chain = chain_of(problem)
    return len(chain.start) == 1 and chain.horizon == math.inf


def _settled(
    problem: Problem, within: Callable[[Box], Solution], tolerance: float = TOLERANCE / 2
) -> Solution:
    previous = math.nan
    for box in boxes(problem, tolerance):
        solution = within(box)
        if box.is_whole or solution.log_value == math.inf:
            break
        allowed = max(tolerance, 2 * solution.error)
        if (cut := math.exp(min(solution.log_escape - solution.log_value, 0))) <= allowed:
            return solution._replace(error=solution.error + cut)
        if (change := abs(solution.log_value - previous)) <= allowed:
            return solution._replace(error=solution.error + change, truncated=True)
        previous = solution.log_value
    return solution


def _one_queue(box: Box) -> Solution:
    check_size(box.size, 0, FULL)
    return birth_death(box.chain, int(box.bounds[0]), is_time=box.problem.is_time)


def _jumps(box: Box, effort: Effort) -> JumpChain:
    _check_box(box, effort)
    chain = box.chain
    bounds = np.minimum(np.append(box.bounds, chain.most[chain.nodes :]), 2**30)
    return jump_chain(chain, bounds, box.order, effort)


def _check_box(box: Box, effort: Effort) -> None:
    """Before any work. With phases the size is a guess from above, so it gets some room."""
    certain = 0 if box.problem.queues().population else box.queue_states
    check_size(max(certain, box.size / 30), 0, effort)


def _likely(box: Box, jumps: JumpChain) -> int:
    """The state nearest to where the flows would put the queues."""
    network = box.problem.queues()
    offered = network.carried_flows[0]
    queues = np.where(offered > network.peak_rates, box.bounds, offered / network.server_rates)
    distances = np.zeros(len(jumps.states), np.float32)
    for node, queue in enumerate(queues.astype(np.float32)):
        distances += np.abs(jumps.states[:, node] - queue, dtype=np.float32)
    return int(distances.argmin())


def _cycle(box: Box, effort: Effort) -> Solution:
    jumps = _jumps(box, effort)
    visits = expected_visits(jumps.matrix, effort)
    events = math.exp(min(visits.log_sum(), 700))
    escape = math.inf if box.reflects else visits.log_sum(jumps.others)
    return Solution(visits.log_sum(jumps.scores), visits.error, len(jumps.rates), events, escape)


def _mean_time(box: Box, effort: Effort) -> Solution:
    """From the origin it is a cycle's mean time over its chance to overflow."""
    jumps = _jumps(box, effort)
    start, matrix = jumps.matrix.start, regenerating(jumps.matrix, _likely(box, jumps))
    visits = expected_visits(matrix, effort)
    log_time, error = visits.log_sum(1 / jumps.rates) - visits.log_sum(jumps.scores), visits.error
    if start != matrix.start:
        way = expected_visits(matrix._replace(start=start), effort)
        arrives = way.log_sum(np.maximum(matrix.ending - jumps.scores, 0))
        log_time = float(np.logaddexp(way.log_sum(1 / jumps.rates), arrives + log_time))
        error += way.error / 2
    return Solution(log_time, 2 * error, len(jumps.rates))


def _steady_state(box: Box, effort: Effort) -> Solution:
    jumps = _jumps(box, effort)
    visits = expected_visits(regenerating(jumps.matrix, _likely(box, jumps)), effort)
    part, whole, chain = jumps.scores, jumps.others, chain_of(box.problem)
    if not chain.is_per_arrival:
        whole = 1 / jumps.rates
        part = whole * (jumps.states[:, box.problem.nodes].sum(axis=1) >= chain.level)
    return Solution(visits.log_sum(part) - visits.log_sum(whole), 2 * visits.error, len(whole))


def _finite_time(box: Box, effort: Effort) -> Solution:
    return overflow_by(_jumps(box, effort), box.chain.horizon, effort)


_WITHIN_A_BOX: dict[type, Callable[..., Solution]] = {
    Overflow: _cycle,
    TimeToOverflow: _mean_time,
    OverflowWithin: _finite_time,
}
