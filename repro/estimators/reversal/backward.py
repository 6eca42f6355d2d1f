"""The reversed network and its weights.

A transition from y to x is undone at the rate g(y) q(y, x) / g(x). With n_j busy servers at node j,
and F_i = 1 where node i is full, those rates are

    an arrival at j from outside       n_j mu_j lambda_j / a_j
    a move from i to j                 n_j mu_j a_i r_ij / a_j     if i is not full
    a departure from i                 a_i r_i0                    if i is not full
    a move from i that was lost at j   a_i r_ij F_j                if i is not full

Their sum b, less the rate q at which the true network leaves the state, is the potential

    V = sum_j n_j slope_j + sum_i (1 - F_i) (a_i r_i0 - lambda_i + sum_j a_i r_ij F_j),
    slope_j = mu_j ((lambda_j + sum_i (1 - F_i) a_i r_ij) / a_j - 1).

A step changes two terms of the first sum, so it costs the same in any network. Only when a buffer
fills, or ceases to be full, are the node's neighbours visited. V is kept as a whole number of small
units, so that it does not drift.

The clocks tick at the total rate L. Over an exponential time between two ticks the mean of
exp(V t) is w = 1 / (1 - V / L), and weighted by it the mean time is w / L. So a step multiplies the
weight by w and takes the time w / L, with no exp or log. Read forwards, this is the true chain with
each holding time replaced by its mean, which has the same steady state.
"""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints, Words
from repro.chain.transitions import UNBOUNDED
from repro.compiled.alias import alias_pick
from repro.compiled.jit import helper, inline, kernel
from repro.compiled.masks import mask
from repro.compiled.sfc64 import State, one_stream, seeds, uniform, word
from repro.compiled.stopping import check_stop, stop_flag, stopped
from repro.estimators.reversal.clocks import OUTSIDE_CUSTOMERS, RANK, SOURCE, TAKEN, TARGET, Clocks
from repro.estimators.reversal.guess import Guess

_L = 2.0**56  # the total rate of the clocks, in the units of V
_UNEVEN = 0.25  # the weights' variance / mean^2 at which the paths are resampled


class _Links(NamedTuple):
    """For each node, the terms of V that it shares with a neighbour."""

    first: Ints
    """Where each node's links begin, and last where they all end."""
    neighbour: Ints
    slope: Ints
    """mu_j a_i r_ij / a_j, of the route from the node i to the neighbour j."""
    flow_to: Ints
    """a_i r_ij."""
    flow_from: Ints
    """a_j r_ji."""


class _Paths(NamedTuple):
    queues: Ints
    slopes: Ints
    potentials: Ints
    leaves_at: Floats
    """When each leaves its state, in mean ticks from the start of the stage."""


class History(NamedTuple):
    """Of one population, with a row for each window of time."""

    logs: Floats
    """The logarithm of the mean weight at its end."""
    variances: Floats
    """The variance / mean^2 of the factor by which a weight grows, summed over its stages."""
    means: Floats
    """Each node's weighted mean number of customers at its end."""


class Reversed(NamedTuple):
    clocks: Clocks
    links: _Links
    with_room: Ints
    """a_i r_i0 - lambda_i."""
    empty_slopes: Ints

    @classmethod
    def of(cls, guess: Guess) -> "Reversed":
        size, per_offered = len(guess), guess.service / guess.offered
        flows = guess.offered[:, None] * guess.routes
        per_server = np.zeros((size + 1, size + 1))
        per_server[:size, :size] = (flows * per_offered).T
        per_server[:size, size] = guess.outside * per_offered
        per_server[size, :size] = guess.offered * guess.exits
        clocks = Clocks.of(guess, per_server, (flows * (guess.limits < UNBOUNDED)).T)

        def whole(rates: Floats) -> Ints:
            return np.rint(rates / clocks.rate * _L).astype(np.int64)

        i, j = np.nonzero(flows + flows.T)
        first = np.searchsorted(i, np.arange(size + 1))
        links = _Links(first, j.copy(), *map(whole, (per_server[j, i], flows[i, j], flows[j, i])))
        slopes = whole(per_server[:size]).sum(axis=1) - whole(guess.service)
        with_room = whole(per_server[size, :size]) - whole(guess.outside)
        return cls(clocks, links, with_room, np.append(slopes, 0))

    def follow(
        self, starts: Ints, sizes: Ints, stages: int, ticks: float, rng: np.random.Generator
    ) -> History:
        """Follow `sizes[k]` paths through window k, in `stages` stages of `ticks` mean ticks."""
        count, nodes = starts.shape
        paths, spare = (
            _Paths(*np.zeros((2, count, nodes + 1), np.int64), np.zeros(count, np.int64), leaves_at)
            for leaves_at in np.zeros((2, count))
        )
        history = History(np.zeros(len(sizes)), np.zeros(len(sizes)), np.zeros((len(sizes), nodes)))
        work = paths, spare, np.ones(count)
        _follow(self, starts, sizes, stages, ticks, work, history, seeds(rng, 1), stop_flag())
        check_stop()
        return history


@kernel
def _follow(
    network: Reversed,
    starts: Ints,
    sizes: Ints,
    stages: int,
    ticks: float,
    work: tuple[_Paths, _Paths, Floats],
    history: History,
    seed: Words,
    stop: Ints,
) -> None:
    paths, spare, weights = work
    count, log_mean, unevenness = len(starts), 0.0, 0.0
    state = _start(network, starts, paths, one_stream(seed, 0))
    for window in range(len(sizes)):
        for _ in range(stages):
            if unevenness > _UNEVEN or count != sizes[window]:
                point, state = uniform(state)
                _resample(paths, weights[:count], spare, sizes[window], point)
                paths, spare, count = spare, paths, sizes[window]
            mean = second_moment = squares = 0.0  # of weights that had a mean of 1
            for path in range(count):
                if stopped(stop):
                    return
                factor, state = _advance(network, paths, path, ticks, state)
                weight = weights[path] * factor
                mean, second_moment = mean + weight / count, second_moment + weight * factor / count
                weights[path], squares = weight, squares + weight * weight / count
            for path in range(count):
                weights[path] /= mean
            log_mean, unevenness = log_mean + math.log(mean), squares / mean**2 - 1
            history.variances[window] += second_moment / mean**2 - 1
        history.logs[window] = log_mean
        for path in range(count):
            for node in range(starts.shape[1]):
                history.means[window, node] += weights[path] / count * paths.queues[path, node]


@inline
def _advance(
    network: Reversed, paths: _Paths, path: int, ticks: float, state: State
) -> tuple[float, State]:
    """Take one path through a stage, and give the factor by which its weight grows."""
    alias, moves, limits, servers, _ = network.clocks
    x, slopes = paths.queues[path], paths.slopes[path]
    potential, leaves_at = paths.potentials[path], paths.leaves_at[path]
    factor, w = 1.0, _L / (_L - potential)
    while leaves_at < ticks:
        bits, state = word(state)
        clock = alias_pick(alias, bits)
        source, target = moves[clock, SOURCE], moves[clock, TARGET]
        here, there = x[source], x[target]
        acts = mask((moves[clock, RANK] - here) & (there - limits[target]))
        taken = acts & moves[clock, TAKEN]
        stays_below = mask((here - limits[source]) & (there + 1 - limits[target]))
        if acts & ~stays_below:
            potential += _set(network, x, slopes, np.int64(source), here - taken)
            potential += _set(network, x, slopes, np.int64(target), there + 1)
        else:
            x[source], x[target] = here - taken, there - acts
            potential -= slopes[source] & acts & ~mask(servers[source] - here)
            potential += slopes[target] & acts & mask(there - servers[target])
        factor *= w
        w = _L / (_L - potential)
        leaves_at += w
    paths.potentials[path], paths.leaves_at[path] = potential, leaves_at - ticks
    return factor, state


@inline
def _set(network: Reversed, x: Ints, slopes: Ints, node: int, customers: int) -> int:
    """Give a node so many customers, bring the slopes up to date, and return the change of V."""
    links, limits, servers = network.links, network.clocks.limits, network.clocks.servers
    change = slopes[node] * (min(customers, servers[node]) - min(x[node], servers[node]))
    fills = int(customers == limits[node]) - int(x[node] == limits[node])
    x[node] = customers
    if fills:
        terms = network.with_room[node]
        for link in range(links.first[node], links.first[node + 1]):
            other = links.neighbour[link]
            slopes[other] -= fills * links.slope[link]
            terms += links.slope[link] * min(x[other], servers[other])
            terms += links.flow_to[link] if x[other] == limits[other] else -links.flow_from[link]
        change -= fills * terms
    return int(change)


@helper
def _start(network: Reversed, starts: Ints, paths: _Paths, state: State) -> State:
    """Fill each path's nodes from empty. It starts at a uniform point of its first holding time."""
    for path in range(len(starts)):
        x, slopes, potential = paths.queues[path], paths.slopes[path], 0
        x[-1] = OUTSIDE_CUSTOMERS
        for node in range(starts.shape[1]):
            slopes[node] = network.empty_slopes[node]
        for node in range(starts.shape[1]):
            potential += network.with_room[node] + _set(network, x, slopes, node, starts[path, node])
        point, state = uniform(state)
        paths.potentials[path], paths.leaves_at[path] = potential, point * _L / (_L - potential)
    return state


@helper
def _resample(old: _Paths, weights: Floats, new: _Paths, count: int, point: float) -> None:
    """Systematic resampling of weights whose mean is 1, from a uniform `point`. It resets them."""
    parent, reach = 0, weights[0]
    for child in range(count):
        while reach <= (child + point) * len(weights) / count and parent < len(weights) - 1:
            parent += 1
            reach += weights[parent]
        for node in range(old.queues.shape[1]):
            new.queues[child, node] = old.queues[parent, node]
            new.slopes[child, node] = old.slopes[parent, node]
        new.potentials[child], new.leaves_at[child] = old.potentials[parent], old.leaves_at[parent]
    for path in range(len(weights)):
        weights[path] = 1.0
