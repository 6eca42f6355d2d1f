"""The jump chain of a Jackson network, on a finite set of states.

States are numbered like the digits of a number, by counting, so no table of them is searched. An
arrival to a full node, and a route from a node to itself, change nothing and are not steps.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import shortest_path

from repro.arrays import Floats, Ints
from repro.compiled.jit import inline, kernel
from repro.exact.chain import Chain
from repro.exact.visits import Effort, band_is_cheaper, check_size
from repro.models.jackson import Moves
from repro.models.problem import Problem


@dataclass(frozen=True)
class JumpChain:
    chain: Chain
    states: NDArray[np.int32]
    """The customers at each node, a row a state."""
    rates: Floats
    """The total rate out of each state."""
    overflow: Floats
    """The probability that the next step reaches the level."""
    escape: Floats
    """The probability that it passes the bound that truncates an unbounded node."""


class _Space(NamedTuple):
    """The states with at most `bounds` at each node, and at most `budget` at the counted ones."""

    order: Ints
    """The nodes, most significant digit first."""
    bounds: Ints
    counted: Ints
    budget: int
    ways: Ints
    """ways[d, b + 1] - ways[d, b] is the number of ways to choose digits d on, with a budget b."""


def cycle_chain(problem: Problem, moves: Moves, bounds: Ints, effort: Effort) -> JumpChain:
    """From the problem's start until the level is reached, the cycle ends or a bound is passed."""
    counted, emptied = (
        np.append(each, 0).astype(int) for each in (problem.counted, problem.emptied)
    )
    space = _space(moves, bounds, counted, problem.level - 1, effort)
    return _build(space, moves, emptied, np.array(problem.start), returning=False)


def returning_chain(moves: Moves, bounds: Ints, start: Ints, effort: Effort) -> JumpChain:
    """From `start` until it is entered again. The bounds act as capacities."""
    nowhere = np.zeros(len(bounds) + 1, int)
    moves = moves._replace(limits=np.append(bounds, moves.limits[-1]))
    return _build(_space(moves, bounds, nowhere, 0, effort), moves, nowhere, start, returning=True)


def _space(moves: Moves, bounds: Ints, counted: Ints, budget: int, effort: Effort) -> _Space:
    def numbered(order: Ints) -> _Space:
        ways, sums = np.ones(budget + 1), [np.arange(budget + 2.0)]
        for node in order[::-1]:
            lowest = np.maximum(np.arange(budget + 1) - bounds[node], 0)
            ways = sums[-1][1:] - sums[-1][lowest] if counted[node] else ways * (bounds[node] + 1)
            check_size(ways[-1], ways[-1] * len(moves.rates), effort)
            sums.append(np.append(0, ways.cumsum()))
        return _Space(order, bounds, counted, budget, np.array(sums[::-1]).astype(np.int64))

    # The longest digit first gives the narrowest band.
    narrow = numbered(np.argsort(-bounds, kind="stable"))
    states, band = (int(narrow.ways[digit, -1] - narrow.ways[digit, -2]) for digit in (0, 1))
    if band_is_cheaper(states, states * len(moves.rates), band, band):
        return narrow
    # With the nodes furthest from outside first, most steps lead on to a later state, and one
    # sweep follows them all.
    links = np.zeros((len(counted), len(counted)))
    links[moves.sources, moves.destinations] = 1
    depths = shortest_path(links, unweighted=True, indices=len(bounds))[:-1]
    return numbered(np.argsort(-depths, kind="stable"))


def _build(space: _Space, moves: Moves, emptied: Ints, start: Ints, returning: bool) -> JumpChain:
    size = int(space.ways[0, -1] - space.ways[0, -2])
    most = size * len(moves.rates)
    chain = Chain(
        np.zeros(size + 1, np.uint32),
        np.empty(most, np.uint32),
        np.empty(most),
        np.zeros(size),
        0,
    )
    states, figures = np.empty((size, len(start)), np.int32), np.zeros((3, size))
    origin = _fill(space, moves, emptied, np.append(start, 0), returning, chain, states, figures)
    used = chain.first[-1]
    chain = chain._replace(targets=chain.targets[:used], weights=chain.weights[:used], start=origin)
    return JumpChain(chain, states, *figures)


@kernel
def _fill(
    space: _Space,
    moves: Moves,
    emptied: Ints,
    queues: Ints,
    returning: bool,
    chain: Chain,
    states: NDArray[np.int32],
    figures: Floats,
) -> int:
    """Write each state's steps, and return the number of the state that `queues` starts as."""
    outside, origin, step = len(space.order), _number(space, queues), 0
    queues[:] = 0
    for state in range(len(states)):
        count = held = 0
        for node in range(outside):
            states[state, node] = queues[node]
            count += space.counted[node] * queues[node]
            held += emptied[node] * queues[node]
        total = overflow = escape = ending = 0.0
        for move in range(len(moves.rates)):
            source, destination = moves.sources[move], moves.destinations[move]
            busy = 1 if source == outside else min(queues[source], moves.servers[source])
            if source != destination and queues[destination] >= moves.limits[destination]:
                destination = outside
            if not busy or source == destination:
                continue
            rate = busy * moves.rates[move]
            total += rate
            queues[source] -= 1
            queues[destination] += 1
            if count + space.counted[destination] - space.counted[source] > space.budget:
                overflow += rate
            elif held and held + emptied[destination] == emptied[source]:
                ending += rate
            elif destination != outside and queues[destination] > space.bounds[destination]:
                escape += rate
            else:
                chain.targets[step], chain.weights[step] = _number(space, queues), rate
                if returning and chain.targets[step] == origin:
                    ending += rate
                else:
                    step += 1
            queues[source] += 1
            queues[destination] -= 1
        scale = 1 / total if total else math.inf
        for each in range(chain.first[state], step):
            chain.weights[each] *= scale
        chain.first[state + 1], chain.ending[state] = step, (ending + overflow + escape) * scale
        figures[0, state], figures[1, state] = total, overflow * scale
        figures[2, state] = escape * scale
        _advance(space, queues, count)
    return origin


@inline
def _number(space: _Space, queues: Ints) -> int:
    number, budget = 0, space.budget
    for digit in range(len(space.order)):
        node = np.uint64(space.order[digit])
        ways, left = space.ways[digit + 1], np.uint64(budget)
        if space.counted[node]:
            budget -= queues[node]
            number += ways[left + np.uint64(1)] - ways[np.uint64(budget + 1)]
        else:
            number += queues[node] * (ways[left + np.uint64(1)] - ways[left])
    return number


@inline
def _advance(space: _Space, queues: Ints, count: int) -> None:
    for digit in range(len(space.order) - 1, -1, -1):
        node = space.order[digit]
        if queues[node] < space.bounds[node] and count + space.counted[node] <= space.budget:
            queues[node] += 1
            return
        count -= space.counted[node] * queues[node]
        queues[node] = 0
