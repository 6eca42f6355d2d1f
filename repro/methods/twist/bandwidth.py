"""Effective bandwidths of on/off sources, and their exponential twist (section 4 of the paper).

A source is OFF, HOT (it sends towards the target) or COLD (it sends elsewhere), and moves among
these states with the transition matrix R. Let R(theta) be R with its HOT column times e^theta, and
let lambda(theta) and h be its largest eigenvalue and its right eigenvector. Then

    the effective bandwidth is   log(lambda(theta)) / theta,
    the twisted matrix is        R'_ij = R(theta)_ij h_j / (lambda(theta) h_i),

and theta* is where the bandwidths of all hot sources add up to the target's rate. The paper's
sources have only the first two states. With the third, the same formulas give the bandwidth of the
thinned stream, and twist the choice of a path together with the periods.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats
from repro.errors import NotApplicable
from repro.grammar import many
from repro.models.problem import Problem
from repro.models.slotted import Source

OFF, HOT, COLD = range(3)

_MAX_THETA = 50.0


class Law(NamedTuple):
    """The Markov chain of one source's states."""

    mean_on: float
    mean_off: float
    share: float = 1.0
    """The share of its paths that lead through the target."""
    by_burst: bool = False

    @classmethod
    def of(cls, source: Source, target: str) -> "Law":
        share = source.share(target) if source.paths else 1.0
        return cls(source.mean_on, source.mean_off, share, source.choose == "burst")

    @property
    def matrix(self) -> Floats:
        """R, the chances of the next slot's state."""
        starts, ends = 1 / self.mean_off, 1 / self.mean_on
        shares = np.array([self.share, 1 - self.share])
        onward = np.eye(2) if self.by_burst else np.array([shares, shares])
        return np.vstack([[1 - starts, *starts * shares], np.c_[[ends] * 2, (1 - ends) * onward]])

    @lru_cache(maxsize=256)  # noqa: B019  (many groups have one law)
    def log_growth(self, theta: float) -> float:
        """log(lambda(theta))."""
        return math.log(np.linalg.eigvals(self._tilted(theta)).real.max())

    def twisted(self, theta: float) -> Floats:
        if not theta:
            return self.matrix
        values, vectors = np.linalg.eig(self._tilted(theta))
        rows = self._tilted(theta) * np.abs(vectors[:, values.real.argmax()])
        return np.asarray(rows / rows.sum(axis=1, keepdims=True))

    @lru_cache(maxsize=256)  # noqa: B019
    def rate(self, theta: float) -> float:
        """The hot cells a slot, in the twisted steady state."""
        balance = (self.twisted(theta) - np.eye(3)).T
        balance[OFF] = 1
        return float(np.linalg.solve(balance, np.eye(3)[OFF])[HOT])

    def _tilted(self, theta: float) -> Floats:
        return np.asarray(self.matrix * [1, math.exp(theta), 1])


def target_of(problem: Problem) -> str:
    return problem.network.names[problem.nodes[0]]


def twisted_rate(problem: Problem, theta: float) -> float:
    """The cells a slot that are sent towards the target."""
    return _rate(_hot(problem), target_of(problem), theta)


def theta_star(problem: Problem) -> float:
    """Find where the hot sources' effective bandwidth equals the target's rate (Eq. 8)."""
    network, target, hot = problem.slotted(), target_of(problem), _hot(problem)
    rate = network.nodes[problem.nodes[0]].cells_per_slot

    def excess(theta: float) -> float:
        if theta < 1e-12:
            return network.mean_rate(target) - rate
        total = 0.0
        for source, count in hot.items():
            law = Law.of(source, target)
            total += count * (law.rate(0) if source.periodic else law.log_growth(theta) / theta)
        return total - rate

    if excess(0) >= 0:
        raise NotApplicable(
            f"it needs a load below 1 at {target!r}, which has "
            f"{network.mean_rate(target) / rate:.4g}"
        )
    if excess(_MAX_THETA) <= 1e-9:
        raise NotApplicable(
            f"it needs sources that can together keep sending more than {many(rate, 'cell')} "
            f"a slot to {target!r}"
        )
    return _root(excess, _MAX_THETA)


def balancing_theta(problem: Problem) -> float:
    """The twist at which the hot sources send just what the target can serve."""
    rate = problem.slotted().nodes[problem.nodes[0]].cells_per_slot
    return _theta_for_rate(_hot(problem), target_of(problem), rate, theta_star(problem))


def log_growth(problem: Problem, thetas: Mapping[Source, float]) -> float:
    """The growth of the log likelihood ratio in a slot with no cells."""
    return sum(
        count * Law.of(source, target_of(problem)).log_growth(thetas[source])
        for source, count in _hot(problem).items()
        if thetas.get(source)
    )


def source_thetas(problem: Problem, theta: float) -> dict[Source, float]:
    """`theta` for each hot source, or less where it would overload a node on the way.

    That is Algorithm 3.2 of Chang, Heidelberger, Juneja and Shahabuddin (1994), in a simple form.
    """
    target, hot = target_of(problem), _hot(problem)
    thetas = {source: theta for source in hot if not source.periodic}
    for node in problem.slotted().nodes:
        through = {
            source: count * share
            for source, count in hot.items()
            if (share := _share_through(source, node.name, target))
        }
        if _rate(through, target, theta) > node.cells_per_slot:
            limit = _theta_for_rate(through, target, node.cells_per_slot, theta)
            thetas |= {each: min(thetas[each], limit) for each in through if each in thetas}
    return thetas


def _hot(problem: Problem) -> dict[Source, float]:
    """The groups that feed the target, and how many sources each stands for."""
    counts: dict[Source, float] = {}
    for source in problem.slotted().sources_through(target_of(problem)):
        counts[source] = counts.get(source, 0) + source.count
    return counts


def _share_through(source: Source, name: str, target: str) -> float:
    """The share of its hot cells that pass this node on their way to the target."""
    before = [name in path[: path.index(target)] for path in source.ways if target in path]
    return sum(before) / len(before)


def _rate(counts: Mapping[Source, float], target: str, theta: float) -> float:
    """Give their hot cells in a slot under the twist, which leaves periodic sources as they are."""
    return sum(
        count * Law.of(source, target).rate(0 if source.periodic else theta)
        for source, count in counts.items()
    )


def _theta_for_rate(
    counts: Mapping[Source, float], target: str, rate: float, below: float
) -> float:
    if _rate(counts, target, 0) >= rate:
        return 0.0
    return _root(lambda theta: _rate(counts, target, theta) - rate, below)


def _root(function: Callable[[float], float], below: float) -> float:
    from scipy.optimize import brentq  # importing it would add a fifth to any command's start

    return float(brentq(function, 0, below, xtol=1e-14, rtol=1e-12, maxiter=500))
