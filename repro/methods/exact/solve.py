"""The exact value of any problem: by a closed form where its model has one, and else by its chain.

Nodes that cannot matter are dropped first.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from repro.arrays import Floats, Ints
from repro.methods.exact import values as measures
from repro.methods.exact.box import Box
from repro.methods.exact.formulas import by_closed_form, has_closed_form
from repro.methods.exact.jumps import JumpChain
from repro.methods.exact.matrix import Matrix
from repro.methods.exact.multiplexer import multiplexer_loss, multiplexer_operations
from repro.methods.exact.solution import FULL, Effort, Solution
from repro.models.problem import Problem
from repro.models.slotted import SlottedNetwork
from repro.models.theory.drift import check_drains
from repro.models.theory.reduction import reduced
from repro.models.translation import chain_of


@lru_cache(maxsize=1024)
def solve(problem: Problem, effort: Effort = FULL) -> Solution:
    """Raises `NotApplicable` if the chain is too large, or cells queue before the target."""
    if isinstance(problem.network, SlottedNetwork):
        return multiplexer_loss(problem, effort)
    check_drains(problem)
    problem = reduced(problem)
    solution = by_closed_form(problem) if has_closed_form(problem) else None
    return solution or measures.solve_chain(chain_of(problem), effort)


def predicted_operations(problem: Problem) -> float:
    """What `solve` will take, to a factor of a few. It raises `NotApplicable` as that would."""
    if isinstance(problem.network, SlottedNetwork):
        return multiplexer_operations(problem)
    problem = reduced(problem)
    return 0.0 if has_closed_form(problem) else measures.predicted_operations(chain_of(problem))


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
