"""The long-run figures of every node of a network: from a law of its states, or by a formula."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from repro.arrays import Floats
from repro.chain.transitions import TransitionClass, branch_rates
from repro.models.network.keys import JACKSON
from repro.models.network.network import Network
from repro.models.network.transitions import EventKind
from repro.models.theory import closed
from repro.models.theory.product_form import marginals, product_form_nodes

_POLLACZEK_KHINCHINE = (JACKSON | {"service_scv"}) - {"servers", "capacity"}
_NEGLIGIBLE = 1e-150  # in a closed network's laws, so that no product of two is subnormal
SMALLEST_FORMULA = 1e-120
"""A closed network's mean queue is not known where it is below this."""


class NodeFigures(NamedTuple):
    """Each array has an element for each node. The first four are rates, and the last two means."""

    completions: Floats
    arrivals: Floats
    admissions: Floats
    losses: Floats
    busy: Floats
    """The servers that have a customer."""
    queue: Floats
    """The customers who have no server."""


def figures_of_law(
    network: Network, transitions: Sequence[TransitionClass], states: NDArray[Any], chances: Floats
) -> NodeFigures:
    """Work out the figures from the states of the network's chain, and their probabilities."""
    rates = defaultdict[Hashable, float](float)
    for branch, branch_rate in branch_rates(transitions, states):
        mean_rate = float(branch_rate @ chances) if branch.events else 0.0
        for event in branch.events:
            rates[event] += mean_rate

    def rates_of(kind: EventKind) -> Floats:
        return np.array([rates[kind, node] for node in range(len(network))])

    busy, queue = np.zeros((2, len(network)))
    for node, servers in enumerate(network.usable_servers):
        customers = states[:, node].astype(np.int64)
        busy[node] = np.minimum(customers, servers) @ chances
        queue[node] = np.maximum(customers - servers, 0) @ chances
    return NodeFigures(
        completions=rates_of(EventKind.COMPLETION),
        arrivals=rates_of(EventKind.ARRIVAL),
        admissions=rates_of(EventKind.ADMISSION),
        losses=rates_of(EventKind.LOSS),
        busy=busy,
        queue=queue,
    )


def has_formula(network: Network) -> bool:
    """Every node of the network must be in use."""
    has_product_form = bool(product_form_nodes(network).all())
    return _is_m_g_1(network) or (has_product_form and network.population <= closed.MAX_POPULATION)


def figures_by_formula(network: Network) -> NodeFigures:
    """Nobody is lost in these networks, so one flow goes into each node and out of it."""
    flows = network.flows
    if _is_m_g_1(network):  # Pollaczek and Khinchine
        queue = network.loads**2 * (1 + network.service_scv[0]) / (2 * (1 - network.loads))
    elif network.population:
        flows, queue = _closed(network)
    else:  # each node is M/M/s on its own (Jackson 1957)
        queue = np.array(
            [
                math.exp(law.head[-1]) * law.load / (1 - law.load) ** 2 if servers < math.inf else 0
                for law, servers in zip(marginals(network), network.servers, strict=True)
            ]
        )
    return NodeFigures(flows, flows, flows, 0 * flows, flows / network.service_rates, queue)


def _is_m_g_1(network: Network) -> bool:
    is_lone = len(network) == 1 and not network.routing[0][0]
    return is_lone and not network.key_beyond(_POLLACZEK_KHINCHINE, 0)


def _closed(network: Network) -> tuple[Floats, Floats]:
    """The flows, and the mean queues."""
    alone = list(np.eye(len(network), dtype=bool))
    laws = np.array(closed.queue_laws(network, alone, network.population, _NEGLIGIBLE))
    counts, servers = np.arange(network.population + 1), np.c_[list(network.servers)]
    busy = (laws * np.minimum(counts, servers)).sum(axis=1)
    return busy * network.service_rates, (laws * np.maximum(counts - servers, 0)).sum(axis=1)
