"""The stationary law of a closed product-form network (Gordon and Newell 1967), by convolution.

With v_i the visit ratios, node i has the weight f_i(k) = (v_i / mu_i)^k / the product of
min(j, servers) for j up to k. The law of the queues is the product of the weights, given that the
queues sum to the population N.

Buzen's (1973) convolution of the weights soon leaves the floats, and mean value analysis loses its
digits with many servers. So each weight is tilted by z^k and scaled to a probability law q_i, with
z such that the means of these laws sum to N. Conditioning on the total undoes the tilt:

    P(node i has k) is proportional to q_i(k) Q_i(N - k),

where Q_i is the convolution of all the other nodes' laws. Every term is then a probability near the
middle of its law, and nothing is subtracted. A tree of partial convolutions gives every Q_i.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from repro.arrays import Bools, Floats
from repro.compiled.stopping import check_stop
from repro.models.network.network import Network
from repro.models.theory.one_queue import log_weights

MAX_POPULATION = 100_000
NEGLIGIBLE = 1e-300
"""Smaller probabilities are dropped from the laws."""


class _Law(NamedTuple):
    """Probabilities, for the values from `first`."""

    first: int
    chances: Floats

    def convolved(self, other: "_Law", population: int, negligible: float) -> "_Law":
        check_stop()
        first = self.first + other.first
        chances = np.convolve(self.chances, other.chances)[: population + 1 - first]
        return _trimmed(first, chances, negligible)


class _Tree(NamedTuple):
    """The law of a sum, and the two partial sums that make it up."""

    law: _Law
    halves: tuple["_Tree", ...] = ()


def queue_laws(
    network: Network, groups: Sequence[Bools], population: int, negligible: float = NEGLIGIBLE
) -> list[Floats]:
    """Give the law of the customers in each of some disjoint groups of nodes, up to `population`.

    Every node of the network must be in use, and in one group.
    """
    laws = [_trimmed(0, each, negligible) for each in _tilted_laws(network, population)]

    def product(parts: Sequence[_Law]) -> _Law:
        half = len(parts) // 2
        if not half:
            return parts[0] if parts else _Law(0, np.ones(1))
        return product(parts[:half]).convolved(product(parts[half:]), population, negligible)

    def tree(parts: Sequence[_Law]) -> _Tree:
        if len(parts) == 1:
            return _Tree(parts[0])
        left, right = tree(parts[: len(parts) // 2]), tree(parts[len(parts) // 2 :])
        return _Tree(product([left.law, right.law]), (left, right))

    def conditioned(part: _Tree, others: _Law) -> Iterator[Floats]:
        for half, other_half in zip(part.halves, part.halves[::-1], strict=True):
            yield from conditioned(half, product([others, other_half.law]))
        if not part.halves:
            weights = _padded(part.law, population) * _padded(others, population)[::-1]
            yield weights / weights.sum()

    sums = [product([laws[node] for node in np.flatnonzero(group)]) for group in groups]
    return list(conditioned(tree(sums), product([])))


def _tilted_laws(network: Network, population: int) -> Floats:
    """q_i, a row for each node."""
    counts = np.arange(population + 1)
    nodes = zip(network.flows / network.service_rates, network.servers, strict=True)
    untilted = np.array([log_weights(*node, population) for node in nodes])

    def laws(log_z: float) -> Floats:
        logs = untilted + log_z * counts
        weights = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -700))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def excess(log_z: float) -> float:
        check_stop()
        return float((laws(log_z) @ counts).sum() - population)

    # `flows` is at a bound on the throughput, from which z is not far.
    return laws(brentq(excess, -30, 30, xtol=0.1 / (population + 1)) if population else 0)


def _trimmed(first: int, chances: Floats, negligible: float) -> _Law:
    kept = np.flatnonzero(chances > negligible)
    return _Law(first + int(kept[0]), chances[kept[0] : kept[-1] + 1])


def _padded(law: _Law, population: int) -> Floats:
    return np.pad(law.chances, (law.first, population + 1 - law.first - len(law.chances)))
