"""The stationary law of a Jackson network with no capacities, in logarithms (Jackson 1957).

The nodes are independent M/M/s queues. Beyond its s servers a node's law is geometric, so adding
it to a sum of nodes costs one running sum and s shifts, at any level.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from repro.arrays import Bools, Floats, Ints
from repro.chain.transitions import UNBOUNDED
from repro.compiled.stopping import check_stop
from repro.models.network.keys import JACKSON
from repro.models.network.network import Network
from repro.models.theory.one_queue import log_law, log_weights


@dataclass(frozen=True)
class Marginal:
    """The law of the number of customers at one node."""

    load: float
    servers: int

    @cached_property
    def head(self) -> Floats:
        """log P(k) for k = 0, ..., servers."""
        logs = log_weights(self.load * self.servers, self.servers, self.servers)
        return np.asarray(logs - logsumexp([*logs[:-1], logs[-1] - math.log1p(-self.load)]))

    def tails(self, length: int) -> Floats:
        """log P(k or more) for k below `length`."""
        beyond = self.head[-1] - math.log1p(-self.load)
        within = np.logaddexp.accumulate(np.append(beyond, self.head[-2::-1]))[:0:-1]
        return np.append(within, beyond + np.arange(length) * math.log(self.load))[:length]

    def running_sum(self, logs: Floats) -> Floats:
        """log of the sum over j <= n of exp(logs[j]) / load^j."""
        return np.logaddexp.accumulate(logs - np.arange(len(logs)) * math.log(self.load))

    def convolved(self, logs: Floats, spacing: int = 1) -> Floats:
        """log of the sum over k of P(k) exp(logs[n - k x spacing]), for each n."""
        rows = -(-len(logs) // spacing)
        grid = np.append(logs, np.full(rows * spacing - len(logs), -np.inf)).reshape(rows, spacing)
        powers = np.arange(rows)[:, None] * math.log(self.load)
        geometric = np.logaddexp.accumulate(grid - powers) + powers
        total = np.full_like(grid, -np.inf)
        for k in range(min(self.servers + 1, rows) if grid.max() > -np.inf else 0):
            check_stop()
            part = (geometric if k == self.servers else grid)[: rows - k]
            total[k:] = np.logaddexp(total[k:], self.head[k] + part)
        return total.ravel()[: len(logs)]

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        within = np.searchsorted(-self.tails(self.servers + 1)[1:], rng.exponential(size=count))
        waiting = rng.geometric(1 - self.load, count) - 1
        return np.where(within == self.servers, within + waiting, within)


def product_form_nodes(network: Network) -> Bools:
    """Whether each node is of a kind that a product-form network may have, open or closed."""
    allowed = JACKSON | {"customers"}
    never_fills = network.limits >= (network.population or UNBOUNDED)
    if network.population:
        allowed |= {"when_full"}
    has_no_queue = np.array(network.servers) >= (network.population or math.inf)
    is_insensitive = has_no_queue & network.nodes_within(allowed | {"service_scv"})
    return np.asarray(never_fills & (network.nodes_within(allowed) | is_insensitive))


def has_product_form(network: Network) -> bool:
    return bool(network.nodes_within(JACKSON - {"capacity"}).all())


def marginals(network: Network, level: int = 0) -> list[Marginal]:
    """Infinitely many servers become so many that the law up to `level` is the same to 1e-30."""
    busy = network.flows / network.service_rates
    servers = [
        int(max(level, 2 * mean)) + 100 if count == math.inf else int(count)
        for count, mean in zip(network.servers, busy, strict=True)
    ]
    loads = network.flows / np.multiply(servers, network.service_rates)
    return [Marginal(*node) for node in zip(loads, servers, strict=True)]


def log_chance_empty(network: Network) -> float:
    """Roughly, in any Jackson network: each node is taken as an M/M/s/K queue on its own."""
    total = 0.0
    for node, offered in enumerate(network.carried_flows[0]):
        load = offered / network.peak_rates[node]
        if load >= 1 and network.capacities[node] is None:
            return -math.inf
        if load >= 1:
            places = network.servers[node], network.limits[node]
            total += log_law(offered / network.service_rates[node], *places)[0]
        elif load:
            total += Marginal(load, int(network.usable_servers[node])).head[0]
    return total


def log_tails(nodes: list[Marginal], spacings: list[int], length: int) -> Floats:
    """log P(the sum over the nodes of spacing x customers >= n), for n below `length`."""
    tails = np.append(0, np.full(length - 1, -np.inf))
    for node, spacing in zip(nodes, spacings, strict=True):
        if spacing:
            # Either this node reaches n alone, or the others make up what it leaves.
            alone = node.tails(length // spacing + 2)[-(-np.arange(length) // spacing)]
            tails = np.logaddexp(alone, node.convolved(np.append(-np.inf, tails[1:]), spacing))
    return tails


class GivenTotal:
    """The law of some nodes, given that together they have `total` customers."""

    def __init__(self, nodes: list[Marginal], total: int) -> None:
        self.nodes, self.total = nodes, total
        self.sums = [np.append(0, np.full(total, -np.inf))]  # the law of the first i nodes' sum
        for node in nodes:
            self.sums.append(node.convolved(self.sums[-1]))
        self.running = [
            node.running_sum(sums) for node, sums in zip(nodes, self.sums, strict=False)
        ]

    @property
    def log_probability(self) -> float:
        return float(self.sums[-1][-1])

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        """A row a node. Each is drawn, last to first, by inverting its law given what is left."""
        queues, left = np.zeros((len(self.nodes), count), int), np.full(count, self.total)
        for position in range(len(self.nodes) - 1, 0, -1):
            node, before = self.nodes[position], self.sums[position]
            point = self.sums[position + 1][left] - rng.standard_exponential(count)
            # P(k or more here, for k >= servers) is a multiple of running[left - k].
            beyond = np.maximum(left - node.servers, 0)
            factor = node.head[-1] + beyond * math.log(node.load)
            here = left - np.searchsorted(self.running[position], point - factor)
            mass = np.where(left >= node.servers, factor + self.running[position][beyond], -np.inf)
            for k in range(min(node.servers - 1, self.total), -1, -1):
                here = np.where(point >= mass, np.minimum(k, left), here)
                if k:
                    term = node.head[k] + before[np.maximum(left - k, 0)]
                    mass = np.logaddexp(mass, np.where(left >= k, term, -np.inf))
            queues[position] = np.clip(here, 0, left)
            left -= queues[position]
        queues[0] = left
        return queues
