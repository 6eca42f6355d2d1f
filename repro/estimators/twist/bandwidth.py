"""Effective bandwidths of on/off sources, and their exponential twist (section 4 of the paper)."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.optimize import brentq

from repro.arrays import Floats
from repro.errors import NotApplicable
from repro.models.problem import Problem
from repro.models.slotted import Source

_LARGEST_THETA = 50.0


def switching(mean_on: float, mean_off: float) -> Floats:
    """A source's transition matrix, R. Off is state 0."""
    return np.array([[1 - 1 / mean_off, 1 / mean_off], [1 / mean_on, 1 - 1 / mean_on]])


def growth(matrix: Floats, theta: float) -> float:
    """lambda(theta): the largest eigenvalue of R with its second column times e^theta."""
    (off, up), (down, on) = matrix * [1, math.exp(theta)]
    return float(off + on + math.sqrt((off - on) ** 2 + 4 * up * down)) / 2


def twisted(matrix: Floats, theta: float) -> Floats:
    if not theta:
        return matrix
    off, on = np.diag(matrix) * [1, math.exp(theta)] / growth(matrix, theta)
    return np.array([[off, 1 - off], [1 - on, on]])


def twisted_rate(sources: Sequence[Source], theta: float) -> float:
    """The cells a slot that these sources send. Periodic ones have no chance to twist."""
    total = 0.0
    for source in sources:
        matrix = twisted(switching(source.mean_on, source.mean_off), theta * (not source.periodic))
        total += source.count * matrix[0, 1] / (matrix[0, 1] + matrix[1, 0])
    return total


def theta_star(problem: Problem) -> float:
    """Where the hot sources' effective bandwidth equals the target's rate (Eq. 8)."""
    network = problem.slotted()
    target = network.nodes[problem.nodes[0]]
    sources, rate = network.sources_through(target.name), target.cells_per_slot

    def excess(theta: float) -> float:
        bandwidths = (
            source.mean_rate
            if source.periodic or theta < 1e-12
            else source.count
            * math.log(growth(switching(source.mean_on, source.mean_off), theta))
            / theta
            for source in sources
        )
        return sum(bandwidths) - rate

    if excess(0) >= 0:
        raise NotApplicable(
            f"it needs a load below 1 at {target.name!r}, which has "
            f"{network.mean_rate(target.name) / rate:.4g}"
        )
    if excess(_LARGEST_THETA) <= 1e-9:
        raise NotApplicable(
            f"it needs sources that can together keep sending more than {rate} cells a slot "
            f"to {target.name!r}"
        )
    return _root(excess, _LARGEST_THETA)


def balancing_theta(problem: Problem) -> float:
    """The twist at which the hot sources send just what the target can serve."""
    network = problem.slotted()
    target = network.nodes[problem.nodes[0]]
    hot = network.sources_through(target.name)
    return _greatest_theta(hot, target.cells_per_slot, theta_star(problem))


def log_growth(problem: Problem, thetas: Mapping[Source, float]) -> float:
    """By how much the logarithm of the likelihood ratio grows in a slot with no cells."""
    return sum(
        source.count * math.log(growth(switching(source.mean_on, source.mean_off), thetas[source]))
        for source in problem.slotted().sources
        if thetas.get(source)
    )


def source_thetas(problem: Problem, theta: float) -> dict[Source, float]:
    """`theta` for each hot source, or less where it would overload a node on the way.

    That is Algorithm 3.2 of Chang, Heidelberger, Juneja and Shahabuddin (1994), in a simple form.
    """
    network = problem.slotted()
    target = network.names[problem.nodes[0]]
    hot = network.sources_through(target)
    thetas = {source: theta for source in hot if not source.periodic}
    for node in network.nodes:
        through = [each for each in hot if node.name in each.path[: each.path.index(target)]]
        if twisted_rate(through, theta) > node.cells_per_slot:
            most = _greatest_theta(through, node.cells_per_slot, theta)
            thetas |= {each: min(thetas[each], most) for each in through if each in thetas}
    return thetas


def _greatest_theta(sources: Sequence[Source], rate: float, below: float) -> float:
    if twisted_rate(sources, 0) >= rate:
        return 0.0
    return _root(lambda theta: twisted_rate(sources, theta) - rate, below)


def _root(function: Callable[[float], float], below: float) -> float:
    return float(brentq(function, 0, below, xtol=1e-14, rtol=1e-12, maxiter=500))
