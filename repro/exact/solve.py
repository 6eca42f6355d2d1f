"""The exact value of any problem: by a closed form where its model has one, and else by its chain.

Nodes that cannot matter are dropped first.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from repro.arrays import Floats, Ints
from repro.exact import measures
from repro.exact.box import Box
from repro.exact.jumps import JumpChain
from repro.exact.matrix import Matrix
from repro.exact.multiplexer import multiplexer_loss, multiplexer_operations
from repro.exact.solution import FULL, Effort, Solution
from repro.models.drift import check_drains
from repro.models.measures import Tail
from repro.models.network import Network
from repro.models.problem import Problem
from repro.models.product_form import has_product_form, log_tails, marginals
from repro.models.reduction import reduced
from repro.models.slotted import SlottedNetwork
from repro.models.translation import chain_of


@lru_cache(maxsize=1024)
def solve(problem: Problem, effort: Effort = FULL) -> Solution:
    """Raises `NotApplicable` if the chain is too large, or cells queue before the target."""
    if isinstance(problem.network, SlottedNetwork):
        return multiplexer_loss(problem, effort)
    check_drains(problem)
    problem = problem.essential()
    if _is_product_form(problem):
        nodes, level = marginals(problem.queues(), problem.level), problem.level
        log_tail = float(log_tails(nodes, problem.counted.astype(int).tolist(), level + 1)[-1])
        return Solution(log_tail, 1e-15 * (10 + abs(log_tail)) * math.sqrt(level))
    return measures.solve_chain(chain_of(reduced(problem)), effort)


def predicted_operations(problem: Problem) -> float:
    """What `solve` will take, to a factor of a few. It raises `NotApplicable` as that would."""
    if isinstance(problem.network, SlottedNetwork):
        return multiplexer_operations(problem)
    if _is_product_form(problem.essential()):
        return 0.0
    return measures.predicted_operations(chain_of(reduced(problem)))


def relative_variance(
    problem: Problem, squared: Callable[[JumpChain, Ints], tuple[Floats, Floats]]
) -> float:
    """Variance / mean^2 of one cycle of importance sampling, or NaN if that is costly to solve.

    `squared(jumps, bounds)` gives p^2 / r for each jump, and the logarithm of each state's payoff.
    """

    def as_matrix(box: Box, jumps: JumpChain) -> tuple[Matrix, Floats]:
        weights, log_payoffs = squared(jumps, box.bounds)
        return jumps.matrix._replace(weights=weights, ending=np.zeros(0)), log_payoffs

    return measures.relative_variance(chain_of(problem), as_matrix)


def _is_product_form(problem: Problem) -> bool:
    network = problem.network
    is_tail = isinstance(network, Network) and type(problem.measure) is Tail
    return is_tail and has_product_form(problem.queues())
