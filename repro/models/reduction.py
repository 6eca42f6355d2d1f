"""A smaller network with the same answer.

In steady state, the streams that leave a stable Jackson network with no capacities are Poisson and
independent (Burke 1956; Kelly 1979). So such a part, if it gets nothing back, is only a source.
"""

import numpy as np

from repro.chain.transitions import UNBOUNDED
from repro.models.keys import JACKSON
from repro.models.network import Network
from repro.models.problem import Problem


def reduced(problem: Problem) -> Problem:
    problem = problem.essential()
    network = problem.network
    if not (isinstance(network, Network) and problem.is_steady):
        return problem
    unmergeable = network.routes @ np.not_equal(network.arrival_scv, 1) > 0
    is_source = network.nodes_within(JACKSON) & (network.limits == UNBOUNDED)
    is_source &= ~network.can_be_blocked & ~unmergeable
    kept = network.downstream_of(problem.counted | ~is_source)
    passed_on = (network.flows * ~kept) @ network.routes
    return problem.only(kept, arrival_rates=np.add(network.arrival_rates, passed_on))
