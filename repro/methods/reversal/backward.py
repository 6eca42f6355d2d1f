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
fills, or ceases to be full, are the node's neighbours visited.

The clocks tick at the total rate L. Over an exponential time between two ticks the mean of
exp(V t) is w = 1 / (1 - V / L), and weighted by it the mean time is w / L. So a step multiplies the
weight by w and takes the time w / L, with no exp or log. Read forwards, this is the true chain with
each holding time replaced by its mean, which has the same steady state.
"""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints
from repro.chain.transitions import UNBOUNDED
from repro.compiled.alias import alias_parts
from repro.compiled.jit import helper, inline
from repro.compiled.lanes import (
    LANES,
    Lanes,
    any_lane,
    gather,
    lane_numbers,
    lane_rows,
    load,
    scatter,
    short,
    spread,
    store,
    where,
)
from repro.compiled.sfc64 import State, word
from repro.compiled.stopping import stopped
from repro.methods.reversal.clocks import Clocks, unpack_move
from repro.methods.reversal.guess import MAX_PLACES, Guess

# A queue is one word with three fields, so that one load tells whether it is full or has an idle
# server: its customers in the lowest bits, then its capacity, then its servers.
_FIELD_BITS = MAX_PLACES.bit_length()
CUSTOMERS = 2**_FIELD_BITS - 1
_PICKS = 8  # steps whose clocks are picked at once


class _Links(NamedTuple):
    """The terms of V that each node i shares with a neighbour j."""

    first: Ints
    """Where each node's links begin, and last where they all end."""
    neighbour: Ints
    slope: Floats
    """mu_j a_i r_ij / a_j."""
    flow_to: Floats
    """a_i r_ij, if j can lose customers."""
    flow_from: Floats
    """a_j r_ji, if i can."""


class Reversed(NamedTuple):
    """Apart from the clocks' own, every rate is divided by L."""

    clocks: Clocks
    links: _Links
    with_room: Floats
    """a_i r_i0 - lambda_i."""
    empty_potential: float
    empty_slopes: Floats
    empty_queues: Ints

    @classmethod
    def of(cls, guess: Guess, fatal: int | None = None) -> "Reversed":
        """A customer who finds the node `fatal` full is not lost, but ends the network's path.

        So there is no such loss to undo, and q includes those who come to it from outside.
        """
        size, per_offered = len(guess), guess.service / guess.offered
        flows = guess.offered[:, None] * guess.routes
        per_server = np.zeros((size + 1, size + 1))
        per_server[:size, :size] = (flows * per_offered).T
        per_server[:size, size] = guess.outside * per_offered
        per_server[size, :size] = guess.offered * guess.exits
        loses = (guess.limits < UNBOUNDED) & (np.arange(size) != fatal)
        clocks = Clocks.of(guess, per_server, (flows * loses).T)
        i, j = np.nonzero(flows + flows.T)
        per_server, losses = per_server / clocks.rate, flows * loses / clocks.rate
        first = np.searchsorted(i, np.arange(size + 1))
        links = _Links(first, j.copy(), per_server[j, i], losses[i, j], losses[j, i])
        departures, outside = per_server[size, :size], guess.outside / clocks.rate
        with_room, potential = departures - outside * loses, math.fsum(departures - outside)
        slopes = np.append(per_server[:size].sum(axis=1) - guess.service / clocks.rate, 0)
        limits, servers = np.minimum([clocks.limits, clocks.servers], CUSTOMERS)
        queues = (servers << _FIELD_BITS | limits) << _FIELD_BITS
        queues[size] += 1
        return cls(clocks, links, with_room, potential, slopes, queues)


class Paths(NamedTuple):
    """Paths step in groups of `LANES`. The first two have a row a path, the next two a group."""

    queues: Ints
    slopes: Floats
    potentials: Floats
    leaves_at: Floats
    """When each leaves its state, in units of 1 / L from the start of the stage."""
    moves: Ints
    """Working space, for the next moves of one group."""

    @classmethod
    def empty(cls, network: Reversed, count: int) -> "Paths":
        queues = np.tile(network.empty_queues, (count, 1))
        slopes = np.tile(network.empty_slopes, (count, 1))
        potentials, leaves_at = lane_rows(2, count // LANES)
        potentials += network.empty_potential
        return cls(queues, slopes, potentials, leaves_at, lane_rows(_PICKS, dtype=np.int64))


@helper
def place(network: Reversed, paths: Paths, path: int, customers: Ints, point: float) -> None:
    """Fill an empty path's nodes. It starts at a uniform `point` of its first holding time."""
    for node in range(len(customers)):
        _add(network, paths, path, node, customers[node])
    group, lane = divmod(path, LANES)
    paths.leaves_at[group, lane] = point / (1 - paths.potentials[group, lane])


@inline
def copy(old: Paths, parent: int, new: Paths, child: int) -> None:
    for node in range(old.queues.shape[1]):
        new.queues[child, node] = old.queues[parent, node]
        new.slopes[child, node] = old.slopes[parent, node]
    new.potentials[divmod(child, LANES)] = old.potentials[divmod(parent, LANES)]
    new.leaves_at[divmod(child, LANES)] = old.leaves_at[divmod(parent, LANES)]


@inline
def advance(
    network: Reversed, paths: Paths, group: int, ticks: float, state: State, stop: Ints
) -> tuple[Lanes, State]:
    """Take a group through a stage of length `ticks` / L, and give the factors of its weights."""
    potential, leaves_at = load(paths.potentials, group), load(paths.leaves_at, group)
    factor, w = spread(1.0), 1 / (1 - potential)
    while any_lane(leaves_at < ticks) and not stopped(stop):
        state = _pick(network.clocks, paths.moves, state)
        for row in range(_PICKS):
            is_live = leaves_at < ticks
            if not any_lane(is_live):
                break
            potential = _step(network, paths, group, row, is_live, potential)
            factor, w = where(is_live, factor * w, factor), 1 / (1 - potential)
            leaves_at = where(is_live, leaves_at + w, leaves_at)
    store(paths.potentials, group, potential)
    store(paths.leaves_at, group, leaves_at - ticks)
    return factor, state


@inline
def _pick(clocks: Clocks, moves: Ints, state: State) -> State:
    """The clocks that tick next. In the step's own loop, it would wait for these look-ups."""
    for row in range(_PICKS):
        bits, state = word(state)
        column = short(bits) & (len(clocks.alias) - 1)
        is_column, other = alias_parts(gather(clocks.alias, column), bits)
        store(moves, row, gather(clocks.moves, where(is_column, column, short(other))))
    return state


@inline
def _step(
    network: Reversed, paths: Paths, group: int, row: int, is_live: Lanes, potential: Lanes
) -> Lanes:
    """Make a row of moves where they can be made, and give the new V."""
    queues, width, move = paths.queues, paths.queues.shape[1], load(paths.moves, row)
    source, target, taken, rank = unpack_move(move)
    first = (lane_numbers() + group * LANES) * width
    here, there = first + short(source), first + short(target)
    giver, taker = gather(queues, here), gather(queues, there)
    x, limit_x, servers_x = _unpack_queue(giver)
    y, limit_y, servers_y = _unpack_queue(taker)
    acts = is_live & (x > rank) & (y < limit_y)
    at_a_limit = acts & ((x == limit_x) | (y + 1 == limit_y))
    acts = acts & ~at_a_limit
    potential = potential - where(acts & (x <= servers_x), gather(paths.slopes, here), 0.0)
    potential = potential + where(acts & (y < servers_y), gather(paths.slopes, there), 0.0)
    scatter(queues, here, where(acts, giver - taken, giver))
    scatter(queues, there, where(acts & (target < width - 1), taker + 1, taker))
    if any_lane(at_a_limit):
        store(paths.potentials, group, potential)
        store(paths.moves, row, where(at_a_limit, move, -1))
        _move_at_limits(network, paths, group, row)
        potential = load(paths.potentials, group)
    return potential


@inline
def _unpack_queue(queue: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    return queue & CUSTOMERS, (queue >> _FIELD_BITS) & CUSTOMERS, queue >> 2 * _FIELD_BITS


@inline
def _move_at_limits(network: Reversed, paths: Paths, group: int, row: int) -> None:
    """Make, one by one, the moves that fill a buffer or take from a full one."""
    for lane in range(LANES):
        if paths.moves[row, lane] >= 0:
            source, target, taken, _ = unpack_move(paths.moves[row, lane])
            _add(network, paths, group * LANES + lane, source, -taken)
            if target < len(network.with_room):
                _add(network, paths, group * LANES + lane, target, 1)


@inline
def _add(network: Reversed, paths: Paths, path: int, node: int, more: int) -> None:
    """Change a node's customers, and bring the slopes and V up to date."""
    queues, slopes, links = paths.queues[path], paths.slopes[path], network.links
    x, limit, servers = _unpack_queue(queues[node])
    queues[node] += more
    change = slopes[node] * (min(x + more, servers) - min(x, servers))
    fills = int(x + more == limit) - int(x == limit)
    if fills:
        terms = network.with_room[node]
        for link in range(links.first[node], links.first[node + 1]):
            other = links.neighbour[link]
            x, limit, servers = _unpack_queue(queues[other])
            slopes[other] -= fills * links.slope[link]
            terms += links.slope[link] * min(x, servers)
            terms += links.flow_to[link] if x == limit else -links.flow_from[link]
        change -= fills * terms
    paths.potentials[divmod(path, LANES)] += change
