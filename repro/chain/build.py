"""A network and a measure as a chain. A new kind of node is a few more moves here.

A node has a counter for its customers, and more only as it needs them: its servers in each later
phase of a service, those blocked by each next node, whether it is down, the phase of its arrivals,
and its sources that are on. The servers in the first phase are the busy ones that are left.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from repro.arrays import Ints
from repro.chain.moves import Chain, Guard, Move, Outcome, Units
from repro.chain.waiting import Desk, long_waits
from repro.errors import InputError
from repro.models.measures import Abandonment, Loss, Overflow, OverflowWithin, Wait
from repro.models.network import UNBOUNDED
from repro.models.phases import Phase, phases
from repro.models.problem import Problem

MAX_OUTCOMES = 1_000_000
_LONGEST_RELEASE = 600  # customers who move at one instant


@lru_cache(maxsize=16)
def chain_of(problem: Problem) -> Chain:
    return truncated(problem, problem.queues().limits)


def truncated(problem: Problem, limits: Ints) -> Chain:
    """With these capacities in place of the network's own."""
    builder, measure = _Builder(problem, limits), problem.measure
    moves, size = list(builder.moves()), len(problem.network)
    chain = Chain(
        np.append(problem.start, np.zeros(len(builder.most) - size)).astype(np.int64),
        np.array(builder.most),
        problem.counted,
        moves,
        problem.level,
        size,
        absorbs=not problem.is_steady,
        emptied=problem.emptied & isinstance(measure, Overflow),
        horizon=measure.time if isinstance(measure, OverflowWithin) else math.inf,
    )
    if not isinstance(measure, Wait):
        return chain
    worth, level = long_waits(problem, builder.desk(problem.nodes[0], chain))
    return replace(chain, worth=worth, level=level)


@dataclass(frozen=True)
class _Stages:
    """The counters of some servers, or of an arrival stream, that are past their first phase."""

    phases: list[Phase]
    later: list[int]
    """For each phase after the first."""
    blocked: dict[int, int]
    """By the node that has no room."""
    past_first: int | None
    """Their sum."""

    def at(self, counter: int | None, step: int) -> dict[int, int]:
        """The effect of one more, or one fewer, at a counter. None is the first phase."""
        if counter is None or self.past_first is None:
            return {}
        return {counter: step, self.past_first: step}


class _Builder:
    def __init__(self, problem: Problem, limits: Ints) -> None:
        self.network = network = problem.queues()
        self.measure, self.watched, self.limits = problem.measure, problem.nodes[0], limits.tolist()
        self.most: list[int] = np.minimum(limits, network.population or UNBOUNDED).tolist()
        self.servers = np.minimum(network.usable_servers, self.most).tolist()
        self.services = [self._service(node) for node in range(len(network))]
        self.down = [self._counter(1) if rate else None for rate in network.failure_rate]
        self.outcomes = 0

    def moves(self) -> Iterator[Move]:
        for node in range(len(self.network)):
            shares = [*enumerate(self.network.routing[node]), (None, self.network.exits[node])]
            yield from self._services(node, {to: share for to, share in shares if share})
            yield from self._failures(node)
            yield from self._abandonments(node, self.servers[node])
        for node in range(len(self.network)):
            yield from self._arrivals(node)
            yield from self._bursts(node)

    def desk(self, node: int, chain: Chain) -> Desk:
        """The node as the last customer there sees it: nobody else comes, and that one stays."""
        self.services = [replace(each, blocked={}) for each in self.services]
        ahead = self._abandonments(node, self.servers[node] + 1)
        moves = [*self._services(node, {None: 1}), *self._failures(node), *ahead]
        stages = self.services[node]
        alone = replace(chain, moves=moves)
        return Desk(
            alone, node, self.servers[node], stages.later, stages.past_first, self.down[node]
        )

    def _counter(self, most: int) -> int:
        self.most.append(most)
        return len(self.most) - 1

    def _stages(self, times: list[Phase], blockers: list[int], most: int) -> _Stages:
        later = [self._counter(most) for _ in times[1:]]
        blocked = {to: self._counter(most) for to in blockers}
        parts = [*later, *blocked.values()]
        past_first = self._counter(most) if len(parts) > 1 else next(iter(parts), None)
        return _Stages(times, later, blocked, past_first)

    def _service(self, node: int) -> _Stages:
        network = self.network
        onward = np.flatnonzero(network.routes[node]).tolist()
        blockers = [to for to in onward if to != node and network.when_full[to] == "block"]
        times = phases(network.service_rates[node], network.service_scv[node])
        return self._stages(times, blockers, self.servers[node])

    def _phases(
        self, stages: _Stages, first: Units, guards: tuple[Guard, ...] = ()
    ) -> Iterator[Move | tuple[float, Units, Outcome]]:
        """The moves from one phase to the next, and the rate, units and start of each ending."""
        counters = [None, *stages.later, None]
        for (rate, onward), here, then in zip(stages.phases, counters, counters[1:], strict=False):
            units = (
                first._replace(less=stages.past_first) if here is None else Units(here, first.most)
            )
            leaves = Outcome(stages.at(here, -1), guards)
            if onward:
                yield Move(rate * onward, units, [_and(leaves, stages.at(then, 1))])
            if onward < 1:
                yield rate * (1 - onward), units, leaves

    def _services(self, node: int, shares: Mapping[int | None, float]) -> Iterator[Move]:
        down = self.down[node]
        up = () if down is None else (Guard(down, most=0),)
        for each in self._phases(self.services[node], Units(node, self.servers[node]), up):
            if isinstance(each, Move):
                yield each
                continue
            rate, units, served = each
            for to, share in shares.items():
                yield Move(rate * share, units, list(self._goes(served, node, to)))

    def _failures(self, node: int) -> Iterator[Move]:
        if (down := self.down[node]) is not None:
            yield Move(self.network.failure_rate[node], Units(less=down), [Outcome({down: 1})])
            yield Move(self.network.repair_rate[node], Units(down), [Outcome({down: -1})])

    def _abandonments(self, node: int, staying: int) -> Iterator[Move]:
        if self.network.abandon_rate[node] and staying < self.most[node]:
            waiting = Units(node, self.most[node] - staying, beyond=staying)
            gives_up = Outcome({}, scores=self._watches(node, Abandonment))
            outcomes = list(self._goes(gives_up, node, None))
            yield Move(self.network.abandon_rate[node], waiting, outcomes)

    def _arrivals(self, node: int) -> Iterator[Move]:
        if rate := self.network.arrival_rates[node]:
            stages = self._stages(phases(rate, self.network.arrival_scv[node]), [], 1)
            for each in self._phases(stages, Units()):
                if isinstance(each, Move):
                    yield each
                else:
                    yield Move(*each[:2], list(self._goes(each[2], None, node)), arrives=True)

    def _bursts(self, node: int) -> Iterator[Move]:
        for count, rate, mean_on, mean_off in self.network.bursts[node]:
            on = self._counter(count)
            yield Move(1 / mean_off, Units(most=count, less=on), [Outcome({on: 1})])
            yield Move(1 / mean_on, Units(on, count), [Outcome({on: -1})])
            sends = list(self._goes(Outcome({}), None, node))
            yield Move(rate, Units(on, count), sends, arrives=True)

    def _goes(self, so_far: Outcome, source: int | None, to: int | None) -> Iterator[Outcome]:
        """What may become of a customer on the way between two nodes. None is the outside."""
        if to is None:
            yield from self._leaves(so_far, source)
            return
        so_far = so_far._replace(offers=self._watches(to, Loss, Abandonment))
        admitted = self._admitted(so_far, to)
        if source == to:  # a customer who comes straight back is never lost
            yield admitted
            return
        if self.limits[to] == UNBOUNDED:
            yield from self._leaves(_and(admitted, {to: 1}), source)
            return
        yield from self._leaves(
            _and(admitted, {to: 1}, Guard(to, most=self.limits[to] - 1)), source
        )
        refused, rule = so_far._replace(scores=self._watches(to, Loss)), self.network.when_full[to]
        if source is None or rule == "lose":
            yield from self._leaves(refused, source)
        elif rule == "block":
            yield _and(refused, self.services[source].at(self.services[source].blocked[to], 1))
        else:
            yield refused

    def _leaves(self, so_far: Outcome, node: int | None) -> Iterator[Outcome]:
        """The place goes at once to a blocked customer, if there is one, whose place is next."""
        self.outcomes += 1
        if self.outcomes > MAX_OUTCOMES or len(so_far.guards) > _LONGEST_RELEASE:
            raise InputError(f"its blocked customers can move on in over {MAX_OUTCOMES:,} ways")
        if node is None:
            yield so_far
            return
        so_far = _and(so_far, {node: -1})
        for source, stages in enumerate(self.services if self.network.holds[node] else ()):
            if (blocked := stages.blocked.get(node)) is not None:
                needed = Guard(blocked, least=1 - so_far.effect.get(blocked, 0))
                if needed.least <= self.most[blocked] and len(so_far.guards) < self._everyone:
                    moves_in = _and(so_far, stages.at(blocked, -1) | {node: 1}, needed)
                    yield from self._leaves(self._admitted(moves_in, node), source)
        yield so_far

    @property
    def _everyone(self) -> float:
        return (self.network.population or math.inf) + 2

    def _admitted(self, so_far: Outcome, node: int) -> Outcome:
        return so_far._replace(scores=True, offers=True) if self._watches(node, Wait) else so_far

    def _watches(self, node: int, *measures: type) -> bool:
        return node == self.watched and isinstance(self.measure, measures)


def _and(outcome: Outcome, effect: Mapping[int, int], *guards: Guard) -> Outcome:
    sums = {**outcome.effect, **{at: outcome.effect.get(at, 0) + n for at, n in effect.items()}}
    effect = {at: step for at, step in sums.items() if step}
    return outcome._replace(effect=effect, guards=(*outcome.guards, *guards))
