"""Any small network with capacities, solved in the plainest way. It shares no code with ours.

A state lists every server's own state. Times are mixtures that are chosen when they start, blocked
customers move one by one, and the algebra is dense.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.linalg import expm_multiply


class Node(NamedTuple):
    waiting: int
    servers: tuple
    """For each busy one, (phases left, their rate), or (0, the node that blocks it)."""
    down: bool
    arrival: tuple
    on: tuple

    @property
    def size(self):
        return self.waiting + len(self.servers)


def mixture(rate, scv):
    """[(chance, (phases, rate))], from the two moments."""
    if scv >= 1:
        p = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
        return [(p, (1, 2 * p * rate)), (1 - p, (1, 2 * (1 - p) * rate))]
    k = round(1 / scv)
    if abs(k * scv - 1) < 1e-12:
        return [(1, (k, k * rate))]
    k = math.ceil(1 / scv)
    p = brentq(lambda p: (k - p + p * (1 - p)) / (k - p) ** 2 - scv, 0, 1, xtol=1e-15)
    return [(p, (k - 1, (k - p) * rate)), (1 - p, (k, (k - p) * rate))]


def changed(state, at, **changes):
    return (*state[:at], state[at]._replace(**changes), *state[at + 1 :])


class Oracle:
    def __init__(self, problem):
        self.net, self.problem, self.target = problem.network, problem, problem.nodes[0]

    def value(self):
        measure, problem = self.problem.measure, self.problem
        if measure.kind in ("tail", "loss", "abandonment", "wait"):
            return self.steady()

        def after(state, then):
            if self.count(then) >= problem.level:
                return "level"
            nodes = problem.nodes if getattr(measure, "until", "") == "nodes" else range(len(state))
            emptied = any(state[n].size for n in nodes) and not any(then[n].size for n in nodes)
            return "empty" if emptied and measure.kind == "overflow" else then

        states, start, generator = explore(
            self.starts(), lambda s: [(rate, after(s, then)) for rate, then, _ in self.events(s)]
        )
        inside = np.array([not isinstance(each, str) for each in states])
        level, within = states.index("level"), generator[inside][:, inside]
        if measure.kind == "overflow_within":
            return start @ expm_multiply(generator * measure.time, np.eye(len(states))[level])
        gains = generator[inside, level] if measure.kind == "overflow" else np.ones(inside.sum())
        return start[inside] @ np.linalg.solve(-within, gains)

    def stationary(self):
        states, _, generator = explore(self.starts(), lambda s: [e[:2] for e in self.events(s)])
        generator[:, 0] = 1
        return states, np.linalg.solve(generator.T, np.eye(len(states))[0])

    def node_means(self):
        """For each node, its mean contents and the rate of each kind of event."""
        means = defaultdict(lambda: np.zeros(len(self.net)))
        for state, chance in zip(*self.stationary(), strict=True):
            means["customers"] += [chance * node.size for node in state]
            means["queue"] += [chance * node.waiting for node in state]
            for rate, _, words in self.events(state):
                for word, at in words:
                    means[word][at] += chance * rate
        return means

    def steady(self):
        (states, law), kind = self.stationary(), self.problem.measure.kind
        if kind == "tail":
            return law @ [self.count(each) >= self.problem.level for each in states]
        totals, seen = defaultdict(float), defaultdict(float)
        for chance, state in zip(law, states, strict=True):
            for rate, then, words in self.events(state):
                for word in (word for word, at in words if at == self.target):
                    totals[word] += chance * rate
                    seen[then[self.target]._replace(arrival=(), on=())] += (
                        chance * rate * (word == "admitted")
                    )
        if kind != "wait":
            return totals[kind] / totals["arrival"]
        _, start, generator = explore([(c, node) for node, c in seen.items() if c], self.ahead)
        waiting = expm_multiply(
            generator * self.problem.measure.time, 1.0 * (generator.diagonal() < 0)
        )
        return start @ waiting / totals["admitted"]

    def ahead(self, node):
        """What happens at a node while its last customer is not yet being served."""
        net, at = self.net, self.target
        if node.down:
            yield net.repair_rate[at], node._replace(down=False)
        if not node.waiting:
            return
        yield net.abandon_rate[at] * (node.waiting - 1), node._replace(waiting=node.waiting - 1)
        if not node.down:
            yield net.failure_rate[at], node._replace(down=True)
            for rate, rest, done in self.phases(node):
                for chance, then in self.seat(rest, at) if done else [(1, rest)]:
                    yield rate * chance, then

    def count(self, state):
        return sum(state[at].size for at in self.problem.nodes)

    def starts(self):
        net, states = self.net, [(1, ())]
        for at, size in enumerate(self.problem.start):
            rate = net.arrival_rates[at]
            nodes = [
                (first * second, node)
                for first, arrival in (mixture(rate, net.arrival_scv[at]) if rate else [(1, ())])
                for second, node in self.seat(
                    Node(size, (), False, arrival, (0,) * len(net.bursts[at])), at
                )
            ]
            states = [(p * q, (*state, node)) for p, state in states for q, node in nodes]
        return states

    def seat(self, node, at):
        if not node.waiting or len(node.servers) >= self.net.servers[at]:
            yield 1, node
            return
        for p, time in mixture(self.net.service_rates[at], self.net.service_scv[at]):
            seated = node._replace(
                waiting=node.waiting - 1, servers=tuple(sorted([*node.servers, time]))
            )
            yield from ((p * q, each) for q, each in self.seat(seated, at))

    def phases(self, node):
        for number, (left, rate) in enumerate(node.servers):
            rest = [
                *node.servers[:number],
                *node.servers[number + 1 :],
                *[(left - 1, rate)] * (left > 1),
            ]
            if left:
                yield rate, node._replace(servers=tuple(sorted(rest))), left == 1

    def events(self, state):
        for rate, then, words in self.timed(state):
            then, moved = self.unblocked(then)
            states = [(rate, ())]
            for at, node in enumerate(then):
                states = [(p * q, (*s, n)) for p, s in states for q, n in self.seat(node, at)]
            yield from ((rate, each, words + moved) for rate, each in states if rate)

    def unblocked(self, state):
        for to, node in enumerate(state):
            for at, other in enumerate(state):
                if (0, to) in other.servers and node.size < self.net.capacities[to]:
                    rest = list(other.servers)
                    rest.remove((0, to))
                    state = changed(
                        changed(state, at, servers=tuple(rest)), to, waiting=node.waiting + 1
                    )
                    state, words = self.unblocked(state)
                    return state, [("admitted", to), *words]
        return state, []

    def timed(self, state):
        net = self.net
        for at, node in enumerate(state):
            switch = net.repair_rate[at] if node.down else net.failure_rate[at]
            yield switch, changed(state, at, down=not node.down), []
            if node.waiting:
                rate = net.abandon_rate[at] * node.waiting
                yield rate, changed(state, at, waiting=node.waiting - 1), [("abandonment", at)]
            if node.arrival and node.arrival[0] > 1:
                left, rate = node.arrival
                yield rate, changed(state, at, arrival=(left - 1, rate)), []
            elif node.arrival:
                for p, time in mixture(net.arrival_rates[at], net.arrival_scv[at]):
                    yield (
                        p * node.arrival[1],
                        *self.arrives(changed(state, at, arrival=time), None, at),
                    )
            for group, (on, each) in enumerate(zip(node.on, net.bursts[at], strict=True)):
                yield on * each.rate, *self.arrives(state, None, at)
                for rate, step in ((on / each.mean_on, -1), ((each.count - on) / each.mean_off, 1)):
                    yield (
                        rate,
                        changed(state, at, on=(*node.on[:group], on + step, *node.on[group + 1 :])),
                        [],
                    )
            for rate, rest, done in () if node.down else self.phases(node):
                then = changed(state, at, servers=rest.servers)
                leaves = 1 - sum(net.routing[at]) if done else 1
                yield rate * leaves * (leaves > 1e-9), then, []
                for to, share in enumerate(net.routing[at] if done else ()):
                    yield rate * share, *self.arrives(then, at, to)

    def arrives(self, state, source, to):
        if state[to].size < (self.net.capacities[to] or math.inf):
            return changed(state, to, waiting=state[to].waiting + 1), [
                ("arrival", to),
                ("admitted", to),
            ]
        rule = "lose" if source is None else self.net.when_full[to]
        if rule == "block":
            state = changed(state, source, servers=tuple(sorted([*state[source].servers, (0, to)])))
        if rule == "return":
            state = changed(state, source, waiting=state[source].waiting + 1)
        return state, [("arrival", to), ("loss", to)]


def explore(starts, steps):
    """The states, the law at the start and the generator. A state that is text is an end."""
    numbers, rates = {state: None for _, state in starts}, defaultdict(float)
    states = list(numbers)
    for state in states:
        for rate, then in () if isinstance(state, str) else steps(state):
            if rate and then != state:
                rates[state, then] += rate
                states += [then] * (then not in numbers)
                numbers[then] = None
    numbers = {state: at for at, state in enumerate(states)}
    start, generator = np.zeros(len(states)), np.zeros((len(states),) * 2)
    for chance, state in starts:
        start[numbers[state]] += chance
    for (state, then), rate in rates.items():
        generator[numbers[state], numbers[then]] = rate
    return states, start, generator - np.diag(generator.sum(axis=1))
