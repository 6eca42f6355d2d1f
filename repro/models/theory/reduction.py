"""A smaller network with the same answer.

In steady state, the streams that leave a stable Jackson network with no capacities are Poisson and
independent (Burke 1956; Kelly 1979). So such a part, if it gets nothing back, is only a source.

Some nodes are insensitive: their stationary law depends on the service time only through its mean.
That is so for infinitely many servers in a product-form network (Baskett, Chandy, Muntz and
Palacios 1975), and for a lone node with Poisson arrivals and no waiting places (Sevastyanov 1957).
Such a node is given exponential times.
"""

import numpy as np

from repro.models.measures import Loss, Mean, Tail, Throughput, Wait
from repro.models.network.keys import JACKSON
from repro.models.network.network import Network
from repro.models.problem import Problem
from repro.models.theory.product_form import product_form_nodes

_OF_QUEUE_LENGTHS = Tail, Loss, Wait, Mean, Throughput


def reduced(problem: Problem) -> Problem:
    problem = problem.essential()
    network = problem.network
    if not (isinstance(network, Network) and problem.is_steady):
        return problem
    unmergeable = network.routes @ np.not_equal(network.arrival_scv, 1) > 0
    is_source = product_form_nodes(network) & (network.population == 0)
    is_source &= ~network.can_be_blocked & ~unmergeable
    kept = network.downstream_of(problem.counted | ~is_source)
    passed_on = (network.flows * ~kept) @ network.routes
    problem = problem.only(kept, arrival_rates=np.add(network.arrival_rates, passed_on))
    network = problem.queues()
    if isinstance(problem.measure, _OF_QUEUE_LENGTHS) and is_insensitive(network):
        return problem.replaced(network.replaced(service_scv=1))
    return problem


def is_insensitive(network: Network) -> bool:
    """Whether any service time is not exponential, and none has to be known beyond its mean."""
    if all(scv == 1 for scv in network.service_scv):
        return False
    is_lone = len(network) == 1 and network.nodes_within(JACKSON | {"service_scv"})[0]
    is_loss_system = is_lone and network.usable_servers[0] == network.limits[0]
    return bool(is_loss_system or product_form_nodes(network).all())
