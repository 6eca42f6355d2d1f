"""Where the reversed paths start: the guess, given that the count is at the level or above."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from repro.arrays import Bools, Floats, Ints
from repro.compiled.jit import kernel
from repro.compiled.stopping import check_stop
from repro.methods.reversal.guess import Guess


class _Laws(NamedTuple):
    logs: Floats
    """log g_i(n), node after node."""
    first: Ints
    """Where each node's law begins, and last where they all end."""
    counted: Bools
    tails: Floats
    """In row k, log P(the counted nodes from the k-th on hold m customers or more)."""


class _Source(NamedTuple):
    """A node that sends customers to the one whose losses are asked for."""

    node: int
    flow: float
    cumulative: Floats
    """The law of its customers, as they are just before one of them leaves."""


@dataclass(frozen=True)
class Starts:
    """The law that is proportional to f g, for the measure's reward f."""

    laws: _Laws
    log_mean: float
    """Of f under g. It is the guess's own answer."""
    sources: tuple[_Source, ...] = ()
    inflow: float = 0.0

    @classmethod
    def of_tail(cls, guess: Guess, counted: Bools, level: int) -> "Starts":
        """f is 1 where the counted nodes hold `level` customers or more."""
        logs = guess.log_laws(level * counted)
        tails = [np.append(0, np.full(level, -np.inf))]
        for node in np.flatnonzero(counted)[::-1]:
            tails.append(_tails_with(logs[node], tails[-1]))
        first = np.cumsum([0, *map(len, logs)])
        return cls(
            _Laws(np.concatenate(logs), first, counted, np.array(tails[::-1])), tails[-1][-1]
        )

    @classmethod
    def of_loss(cls, guess: Guess, node: int) -> "Starts":
        """f is the rate of arrivals at the node while it is full, which is a sum over sources."""
        full = cls.of_tail(guess, np.arange(len(guess)) == node, guess.limits[node])
        laws, sources, inflow = full.laws, [], guess.outside[node]
        for source in np.flatnonzero(guess.routes[:, node]).tolist():
            law = np.exp(laws.logs[laws.first[source] : laws.first[source + 1]])
            busy = (law * np.minimum(np.arange(len(law)), guess.servers[source])).cumsum()
            flow = busy[-1] * guess.service[source] * guess.routes[source, node]
            sources.append(_Source(source, flow, busy / busy[-1]))
            inflow += flow
        return cls(laws, full.log_mean + math.log(inflow), tuple(sources), inflow)

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        """A row a path."""
        queues = self._given(self.laws.tails.shape[1] - 1, count, rng)
        points = rng.random(count) * self.inflow
        for node, flow, cumulative in self.sources:
            sends = (points >= 0) & (points < flow)
            queues[sends, node] = np.searchsorted(cumulative, rng.random(sends.sum()), "right")
            points -= flow
        return queues

    def draw_from_guess(self, rng: np.random.Generator) -> Ints:
        """One state of g itself."""
        return np.asarray(self._given(0, 1, rng)[0])

    def _given(self, level: int, count: int, rng: np.random.Generator) -> Ints:
        queues = np.zeros((count, len(self.laws.counted)), np.int64)
        _invert(self.laws, level, rng.random(queues.shape), queues)
        return queues


def _tails_with(law: Floats, others: Floats) -> Floats:
    """log P(one more node and the others hold m or more), from the same for the others."""
    # Either this node holds m alone, or it holds n < m and the others make up the rest.
    alone = np.logaddexp.accumulate(law[::-1])[::-1]
    tails = np.append(alone, np.full(len(others), -np.inf))[: len(others)]
    most = np.count_nonzero(others > -np.inf) - 1
    for n in range(min(len(law), len(others) - 1) if most else 0):
        check_stop()
        part = tails[n + 1 : n + 1 + most]
        np.logaddexp(part, law[n] + others[1 : 1 + len(part)], out=part)
    return tails


@kernel
def _invert(laws: _Laws, level: int, points: Floats, queues: Ints) -> None:
    """Draw each node in turn, given that it and the later ones make up what the count lacks."""
    for path in range(len(queues)):
        lacking, row = level, 0
        for node in range(len(laws.counted)):
            point, is_counted = points[path, node], laws.counted[node]
            for n in range(laws.first[node + 1] - laws.first[node]):
                log = laws.logs[laws.first[node] + n]
                if is_counted:
                    log += laws.tails[row + 1, max(lacking - n, 0)] - laws.tails[row, lacking]
                if log > -math.inf:
                    queues[path, node] = n
                    point -= math.exp(log)
                    if point < 0:
                        break
            if is_counted:
                lacking, row = max(lacking - queues[path, node], 0), row + 1
