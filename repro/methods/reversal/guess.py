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
from repro.errors import NotApplicable
from repro.models.network.network import Network
from repro.models.theory.flows import reduced_loads
from repro.models.theory.one_queue import log_law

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
        queues = service, network.usable_servers.astype(np.int64), network.limits
        offered, admitted = reduced_loads(outside, routes, *queues, network.flows * onward)
        carried = np.minimum(offered * admitted, service * network.usable_servers)
        guess = cls(outside, *queues, routes, network.exits / onward, offered, carried)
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
        return list(map(log_law, self.offered / self.service, self.servers, lengths.astype(int)))

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance of each node's customers."""
        laws = [np.exp(each) for each in self.log_laws(self.servers)]
        means = np.array([law @ np.arange(len(law)) for law in laws])
        pairs = zip(laws, means, strict=True)
        return means, np.array([law @ (np.arange(len(law)) - mean) ** 2 for law, mean in pairs])

    @cached_property
    def visits(self) -> Floats:
        """Row i and column j have the mean number of stays at j of a customer who is now at i."""
        passed = self.routes * (self.carried / self.offered)
        return np.asarray(np.linalg.inv(np.eye(len(self)) - passed), float)

    @property
    def lost_shares(self) -> Floats:
        """The share of each node's output that is missing, for its losses and those before it."""
        whole = np.linalg.solve(np.eye(len(self)) - self.routes.T, self.outside)
        return np.asarray(np.maximum(1 - self.carried / whole, 0))

    @cached_property
    def relaxation_times(self) -> Floats:
        """Give each queue's own relaxation time, lengthened by the customers who come back to it.

        The first rate is the spectral gap of M/M/1/K, and the second that of M/M/infinity.
        """
        a, peaks = self.offered, self.peaks
        angles = math.pi / (self.limits - self.servers + 2.0)
        gaps = (np.sqrt(a) - np.sqrt(peaks)) ** 2 + 4 * np.sqrt(a * peaks) * np.sin(angles / 2) ** 2
        one_by_one = np.maximum(self.service, a / self.servers)
        return np.asarray(self.visits.diagonal() / np.minimum(gaps, one_by_one))
