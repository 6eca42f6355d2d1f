"""Linear importance functions for networks: how many counted customers each other one is worth."""

import numpy as np

from repro.arrays import Floats
from repro.models.network.network import Network
from repro.models.problem import Problem
from repro.models.theory.product_form import has_product_form

_LEAST_RARITY = 1.05  # of the counted nodes, so that its logarithm can be divided by
_ROUTING_ROUNDS = 200


def automatic_coefficients(problem: Problem) -> Floats:
    """The paper's, for the networks that it derives them for."""
    network = problem.queues()
    stable = has_product_form(network) and network.loads.max() < 1
    if stable and max(network.servers) == 1 and len(problem.nodes) == 1 and network.flows.all():
        coefficients = paper_coefficients(network, problem.nodes[0])
        if coefficients.all():  # no node is more than two steps away
            return coefficients
    return routed_coefficients(problem)


def paper_coefficients(network: Network, target: int) -> Floats:
    """Eq. 24 of Villén-Altamirano 2010, with the loads and alphas of section 4.3.

    Only the nodes one step from the target (near) and two steps from it (far) have a weight.
    """
    outside, flows, rates = np.array(network.arrival_rates), network.flows, network.peak_rates
    routing = np.array(network.routing)
    others = np.arange(len(network)) != target
    direct = routing[:, target] * others
    near = direct > 0
    to_near = routing * near
    far = others & ~near & to_near.any(axis=1)

    def worth(alpha: float, raised_flow: float) -> float:
        """Give the worth of a node that, while busy, raises the flow into the target to this."""
        return float(alpha * np.log(flows[target] / raised_flow) / np.log(network.loads[target]))

    coefficients = np.where(others, 0.0, 1.0)
    entering = (outside + (outside * far) @ routing) * direct
    for node in np.flatnonzero(near):
        alpha = 1 + (outside[target] + entering.sum() - entering[node]) / (rates * direct)[node]
        raised = flows[target] + (rates - flows)[node] * direct[node]
        coefficients[node] = min(1, worth(alpha, raised))
    through = to_near @ direct * far
    for node in np.flatnonzero(far):
        rest = outside[target] + outside @ (direct + through) - (outside * through)[node]
        near_flows = np.minimum(flows + (rates - flows)[node] * routing[node], rates)
        raised = flows[target] + (near_flows - flows) @ direct
        raw = worth(1 + rest / (rates * through)[node], raised)
        coefficients[node] = to_near[node] @ np.minimum(raw, coefficients) / to_near[node].sum()
    return coefficients


def routed_coefficients(problem: Problem) -> Floats:
    """These serve what the paper does not: capacities, servers, several or far counted nodes.

    A customer is worth the mean worth of the next node: 1 at a counted node, and 0 on leaving or
    being lost. A queue cannot be worth more than it is rare, so the bound at each node is
    the logarithm of its load over that of the counted nodes' load.
    For queues in tandem this gives the paper's Eq. 10-13.
    """
    network, counted = problem.queues(), problem.counted
    offered, admitted = network.carried_flows
    busiest = np.minimum(network.usable_servers, problem.level)
    rarity = np.maximum(busiest * network.server_rates / np.maximum(offered, 1e-300), 1)
    # The count rises at its most loaded nodes first, and on to others once those are full.
    order = np.flatnonzero(counted)[np.argsort(rarity[counted])]
    places = np.minimum(network.limits[order], problem.level).cumsum()
    z = max(rarity[order[np.searchsorted(places, problem.level)]], _LEAST_RARITY)
    routing = np.array(network.routing) * np.where(counted, 1, admitted)
    worth, bounds = counted.astype(float), np.log(rarity) / np.log(z)
    for _ in range(_ROUTING_ROUNDS):
        worth = np.where(counted, 1, np.minimum(routing @ worth, bounds))
    return worth
