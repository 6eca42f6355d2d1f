"""The guess g: independent M/M/s/K queues, each offered the flow that the others let through.

This is the reduced-load approximation. It need not be good for the estimate to be right, but the
weights vary only as far as it is wrong.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from repro.arrays import Floats, Ints
from repro.chain.transitions import UNBOUNDED
from repro.compiled.jit import kernel
from repro.errors import NotApplicable
from repro.models.network.network import Network

_ROUNDS, _SETTLED = 1000, 1e-12  # of the fixed point, which need not be reached
_LOG_NEGLIGIBLE = -50.0  # a long queue's law is cut where it has fallen by this much
MAX_PLACES = 2**21 - 1  # of all the laws together


@dataclass(frozen=True)
class Guess:
    """A route from a node to itself changes no state, so it is taken out of the service rate."""

    outside: Floats
    """lambda_i, the rate of arrivals from outside."""
    service: Floats
    """mu_i, the rate at which one busy server sends customers away."""
    servers: Ints
    limits: Ints
    """K_i, the capacities."""
    routes: Floats
    """r_ij, with a diagonal of 0."""
    exits: Floats
    offered: Floats
    """a_i, which defines the guess: g_i(n) / g_i(n - 1) = a_i / (mu_i min(n, servers_i))."""
    carried: Floats
    """The part of a_i that finds room under the guess."""

    @classmethod
    def of(cls, network: Network) -> "Guess":
        onward = 1 - network.routes.diagonal()
        routes = network.routes / onward[:, None]
        np.fill_diagonal(routes, 0)
        outside, service = np.array(network.arrival_rates, float), network.service_rates * onward
        queues = outside, service, network.usable_servers.astype(np.int64), network.limits, routes
        offered, carried = np.zeros((2, len(network)))
        _reduce_loads(*queues, offered, carried)
        guess = cls(*queues, network.exits / onward, offered, carried)
        for node in np.flatnonzero((guess.limits == UNBOUNDED) & (offered >= guess.peaks)):
            raise NotApplicable(
                f"it needs a capacity at node {network.names[node]!r}, whose load is about 1"
            )
        return guess

    def __len__(self) -> int:
        return len(self.outside)

    @property
    def peaks(self) -> Floats:
        return self.service * self.servers

    def log_laws(self, least: Ints) -> list[Floats]:
        """log g_i(n) for each node, up to its capacity or else far beyond `least[i]` customers."""
        decays = np.log(np.minimum(self.offered / self.peaks, 1 - 1e-15))
        far = np.maximum(least, self.servers) + np.ceil(_LOG_NEGLIGIBLE / decays)
        if (lengths := np.minimum(self.limits, far)).sum() > MAX_PLACES:
            raise NotApplicable(f"its queues range over more than {MAX_PLACES:,} places")
        laws = []
        for node, length in enumerate(lengths):
            busy = np.minimum(np.arange(1, length + 1), self.servers[node])
            logs = np.append(0, np.log(self.offered[node] / self.service[node] / busy).cumsum())
            laws.append(logs - np.logaddexp.reduce(logs))
        return laws

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance of each node's customers."""
        laws = [np.exp(each) for each in self.log_laws(self.servers)]
        means = np.array([law @ np.arange(len(law)) for law in laws])
        pairs = zip(laws, means, strict=True)
        return means, np.array([law @ (np.arange(len(law)) - mean) ** 2 for law, mean in pairs])

    @cached_property
    def visits(self) -> Floats:
        """In row i and column j, the mean number of stays at j of a customer who is now at i."""
        passed = self.routes * (self.carried / self.offered)
        return np.asarray(np.linalg.inv(np.eye(len(self)) - passed), float)

    @property
    def lost_shares(self) -> Floats:
        """The share of each node's output that is missing, for its losses and those before it."""
        whole = np.linalg.solve(np.eye(len(self)) - self.routes.T, self.outside)
        return np.asarray(np.maximum(1 - self.carried / whole, 0))

    @cached_property
    def relaxation_times(self) -> Floats:
        """Of each queue on its own, lengthened by the customers who come back to it.

        The first rate is the spectral gap of M/M/1/K, and the second that of M/M/infinity.
        """
        a, peaks = self.offered, self.peaks
        angles = math.pi / (self.limits - self.servers + 2.0)
        gaps = (np.sqrt(a) - np.sqrt(peaks)) ** 2 + 4 * np.sqrt(a * peaks) * np.sin(angles / 2) ** 2
        one_by_one = np.maximum(self.service, a / self.servers)
        return np.asarray(self.visits.diagonal() / np.minimum(gaps, one_by_one))


@kernel
def _reduce_loads(
    outside: Floats,
    service: Floats,
    servers: Ints,
    limits: Ints,
    routes: Floats,
    offered: Floats,
    carried: Floats,
) -> None:
    """Iterate a = lambda + carried(a) r, from below, with Erlang's recursion for the losses."""
    for _ in range(_ROUNDS):
        is_settled = True
        for node in range(len(outside)):
            rate = outside[node]
            for source in range(len(outside)):
                rate += carried[source] * routes[source, node]
            is_settled &= rate - offered[node] <= _SETTLED * rate
            admitted = min(rate, service[node] * servers[node])
            if limits[node] < UNBOUNDED:
                full = 1.0
                for place in range(1, limits[node] + 1):
                    leaving = service[node] * min(place, servers[node])
                    admitted = rate * leaving / (rate * full + leaving)
                    before, full = full, rate * full / (rate * full + leaving)
                    if full < _SETTLED or (full == before and place >= servers[node]):
                        break
            offered[node], carried[node] = rate, admitted
        if is_settled:
            return
