"""The finite boxes in which a chain is solved, and what a solve in one will cost."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from repro.arrays import Ints
from repro.chain.build import chain_of, truncated
from repro.chain.moves import Chain
from repro.exact.states import box_size
from repro.exact.visits import TOLERANCE, band_cost, band_is_cheaper
from repro.models.measures import Overflow
from repro.models.network import UNBOUNDED
from repro.models.phases import phases
from repro.models.problem import Problem
from repro.models.stability import overloaded

_GROWTH = 1.5
_OVERLOADED_MARGIN = 100
_SWEEPS_A_LEVEL = 7  # measured on tandems; a chain that has no end takes about twice as many


class Box(NamedTuple):
    """The most customers at each node."""

    problem: Problem
    bounds: Ints
    is_whole: bool
    """Whether nothing is cut off."""

    @property
    def reflects(self) -> bool:
        """Whether the bounds act as capacities. Otherwise a run that passes one ends."""
        problem = self.problem
        unstable = isinstance(problem.measure, Overflow) and overloaded(problem.queues()).any()
        return bool(problem.is_steady or problem.is_time or unstable)

    @property
    def chain(self) -> Chain:
        problem = self.problem
        if self.is_whole or not self.reflects:
            return chain_of(problem)
        limits = problem.queues().limits
        return truncated(problem, np.where(self.bounds < _limits(problem), self.bounds, limits))

    @property
    def size(self) -> float:
        """About the number of states. The queues alone have `queue_states`."""
        network = self.problem.queues()
        size = self.queue_states
        for node, bound in enumerate(self.bounds):
            busy = int(min(network.usable_servers[node], bound))
            later = len(phases(1, network.service_scv[node])) - 1
            size *= math.comb(busy + later, later) * (2 if network.failure_rate[node] else 1)
            size *= len(phases(1, network.arrival_scv[node])) * (
                1.5 if network.is_held[node] else 1
            )
            size = min(size * math.prod(each.count + 1 for each in network.bursts[node]), 1e100)
        return size

    @property
    def queue_states(self) -> float:
        problem = self.problem
        counted, bounds = problem.counted & (not problem.is_steady), self.bounds
        if population := problem.queues().population:  # the largest queue follows from the others
            others = np.sort(bounds)[:-1]
            return box_size(others, [True] * len(others), population)
        return box_size(bounds, counted.tolist(), problem.level - 1)

    @property
    def order(self) -> Ints:
        """Of the counters, the most significant first."""
        if self._by_band:  # the longest first gives the narrowest band
            queues = np.argsort(-self.bounds, kind="stable")
        else:
            # With the nodes furthest from outside first, most steps lead on to a later state, and
            # one sweep follows them all.
            network = self.problem.queues()
            links = np.pad(np.vstack([network.routes, network.arrival_rates]), ((0, 0), (0, 1)))
            depths = shortest_path(1.0 * (links > 0), unweighted=True, indices=len(network))[:-1]
            queues = np.argsort(-depths, kind="stable")
        return np.append(queues, np.arange(len(queues), len(chain_of(self.problem).start)))

    @property
    def operations(self) -> float:
        """Predicted, for one solve."""
        sweeps = _SWEEPS_A_LEVEL * self.bounds.max()
        if (horizon := self.chain.horizon) < math.inf:
            steps = 4 * self.problem.queues().flows.sum() * horizon + self.problem.level
            return float(self._steps * min(steps, 30 * sweeps))
        if self._by_band:
            return band_cost(self.size, self._band, self._band) + 30 * self._steps
        endless = self.problem.is_steady or self.problem.is_time
        return float(self._steps * (30 + sweeps * (1 + endless)))

    @property
    def _steps(self) -> float:
        return self.size * len(chain_of(self.problem).moves)

    @property
    def _band(self) -> float:
        rest = self.bounds * (np.arange(len(self.bounds)) != self.bounds.argmax())
        return self.size * self._replace(bounds=rest).queue_states / self.queue_states

    @property
    def _by_band(self) -> bool:
        return band_is_cheaper(self.size, self._steps, self._band, self._band)


def boxes(problem: Problem, tolerance: float = TOLERANCE / 2) -> Iterator[Box]:
    """Larger and larger. The first has room for all but about `tolerance` of each queue."""
    network, limits = problem.queues(), _limits(problem)
    flows = np.where(network.flows_are_exact, network.flows, network.carried_flows[0])
    # A geometric queue, above where it may have to be
    rates, patience = network.server_rates, np.array(network.abandon_rate) * network.abandons
    busy = np.minimum(network.usable_servers, 2 * flows / rates)
    waiting = np.maximum(1.5 * flows - network.peak_rates, 0) / np.where(patience, patience, np.inf)
    level = chain_of(problem).level * problem.counted
    base = np.maximum(np.maximum(problem.start, level), busy + waiting)
    loads = np.maximum(flows / (np.maximum(busy, 1) * rates + waiting * patience), 1e-3)
    margins = math.log(tolerance) / np.minimum(-np.abs(np.log(loads)), -1e-9)
    margins = np.where(loads < 1 - 1e-9, margins, np.minimum(margins, _OVERLOADED_MARGIN))
    margins = np.where(limits == UNBOUNDED, margins, np.inf)
    while True:
        bounds = np.minimum(limits, np.minimum(base + np.ceil(margins), 2**30).astype(int))
        yield Box(problem, bounds, bool((bounds == limits).all()))
        margins = margins * _GROWTH


def _limits(problem: Problem) -> Ints:
    limits = chain_of(problem).most[: len(problem.network)]
    if problem.is_steady:
        return limits
    return np.where(problem.counted, np.minimum(limits, problem.level - 1), limits)
