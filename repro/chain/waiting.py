"""The chance of a long wait, for each state that an admitted customer can find.

Under FIFO it depends only on those ahead, so it is worked out once, and an arrival scores it.
"""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple, cast

import numpy as np
from scipy.sparse import csr_array
from scipy.special import betainc, gammaincc, gammaln

from repro.arrays import Floats, Ints
from repro.chain.moves import Chain, Worth
from repro.compiled.stopping import check_stop
from repro.errors import InputError
from repro.models.measures import Wait
from repro.models.problem import Problem

_MOST_ENTRIES, _MOST_OPERATIONS = 2**24, 2e10


class Desk(NamedTuple):
    """One node's counters, and the moves that bring its last customer nearer to service."""

    chain: Chain
    queue: int
    servers: int
    later_phases: Sequence[int]
    past_first: int | None
    down: int | None


def long_waits(problem: Problem, desk: Desk) -> tuple[Worth, int]:
    """The chances, and a count that most of those who wait long are below."""
    network, time = problem.queues(), cast(Wait, problem.measure).time
    node, servers, most = desk.queue, desk.servers, int(desk.chain.most[desk.queue])
    rate, patience = network.service_rates[node], network.abandon_rate[node]
    if servers >= most:  # one waits only for a repair
        strides = (np.arange(len(desk.chain.start)) == desk.down).astype(np.int64)
        return Worth(strides, strides, np.array([-np.inf, -network.repair_rate[node] * time])), 1
    if patience:  # a longer queue is all but never seen
        most = min(most, servers + int(20 * network.flows[node] / patience) + 2000)
    places = int(1.2 * servers * rate * time) + 64
    while True:
        top = min(servers + places, most)
        _check(top, _MOST_ENTRIES, "places in the queue")
        if desk.later_phases or desk.down is not None:
            worth, logs = _by_uniformisation(desk, top, time)
        else:
            logs = np.full(top + 1, -np.inf)
            logs[servers + 1 :] = _by_formula(top - servers, servers * rate, patience, time)
            strides = (np.arange(node + 1) == node).astype(np.int64)
            worth = Worth(strides, strides * top, logs)
        if top == most or logs[-1] > -1e-11:
            break
        places *= 2
    waiting = np.arange(1, top - servers + 1)
    law = np.log(network.flows[node] / (network.peak_rates[node] + patience * waiting)).cumsum()
    peak = int(np.argmax(law + np.maximum(logs[servers + 1 :], -1e9)))
    return worth, servers + 1 + min(2 * peak + 10, int(np.sum(logs[servers + 2 :] < -math.log(2))))


def _by_formula(places: int, rate: float, patience: float, time: float) -> Floats:
    """From the k-th place, the wait is k exponential times at the rates rate + j x patience."""
    k = np.arange(1, places + 1)
    if patience * time < 1e-12:
        chances, span = gammaincc(k, rate * time), time
    else:
        chances = betainc(rate / patience, k, math.exp(-patience * time))
        span = -math.expm1(-patience * time) / patience
    logs = _log(chances)
    # Those that underflow are summed from the chances that 0, 1, ... of the times have passed.
    if small := np.count_nonzero(chances < 1e-280):
        passed = k[: small - 1]
        terms = np.append(0, np.log((rate + (passed - 1) * patience) * span / passed).cumsum())
        logs[:small] = np.logaddexp.accumulate(terms) - rate * time
    return logs


def _log(chances: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(chances)


def _by_uniformisation(desk: Desk, top: int, time: float) -> tuple[Worth, Floats]:
    """The table, and the logarithm of its least chance at each count."""
    states, strides = _states(desk, top)
    keys = states @ strides
    served = states[:, desk.queue] <= desk.servers
    served &= desk.down is None or states[:, desk.down] == 0
    jumps = csr_array((len(keys),) * 2)
    for outcome, rates in desk.chain.outcome_rates(states):
        (rows,) = np.nonzero(rates * ~served)
        shift = sum(strides[counter] * step for counter, step in outcome.effect.items())
        jumps += csr_array(
            (rates[rows], (rows, keys.searchsorted(keys[rows] + shift))), jumps.shape
        )
    leaving = jumps.sum(axis=1)
    mean = leaving.max() * time
    steps = int(mean + 12 * math.sqrt(mean)) + 30 if mean else 1
    _check(steps * (jumps.nnz + 10_000), _MOST_OPERATIONS, "operations")
    waits, chances = 1.0 * ~served, np.zeros(len(keys))
    for step in range(steps):
        check_stop()
        chances += waits * math.exp(step * math.log(mean or 1) - mean - gammaln(step + 1))
        waits = (jumps @ waits + (leaving.max() - leaving) * waits) / leaving.max()
    # With a server of its own, a customer's wait does not depend on the others.
    values = np.zeros((top + 1, strides[desk.queue]))
    values.ravel()[keys] = chances
    if desk.down is not None:
        values[: desk.servers, 1::2] = values[desk.servers, 1]
    least = np.append(
        np.zeros(desk.servers), chances.reshape(top + 1 - desk.servers, -1).min(axis=1)
    )
    return Worth(strides, states.max(axis=0), _log(values.ravel())), _log(least)


def _states(desk: Desk, top: int) -> tuple[Ints, Ints]:
    """Those with every server taken, in the order of their keys, and the strides of the keys."""
    strides, stride = np.zeros(len(desk.chain.start), np.int64), 1
    if desk.down is not None:
        strides[desk.down], stride = 1, 2
    count, servers = len(desk.later_phases), desk.servers
    _check(
        (top + 1) * stride * (count + 1 if servers == 1 else (servers + 1) ** count), _MOST_ENTRIES
    )
    for number, counter in enumerate(desk.later_phases):
        strides[counter] = stride * (number + 1 if servers == 1 else (servers + 1) ** number)
    strides[desk.queue] = stride * (count + 1 if servers == 1 else (servers + 1) ** count)
    cuts = np.array(list(combinations_with_replacement(range(servers + 1), count)), np.int64)
    mixes = np.diff(cuts, axis=1, prepend=0)
    queue, mix, down = np.indices((top + 1 - servers, len(mixes), stride)).reshape(3, -1)
    states = np.zeros((len(queue), len(strides)), np.int64)
    states[:, desk.queue], states[:, desk.later_phases] = servers + queue, mixes[mix]
    if desk.past_first is not None:
        states[:, desk.past_first] = mixes[mix].sum(axis=1)
    if desk.down is not None:
        states[:, desk.down] = down
    return states[np.argsort(states @ strides)], strides


def _check(size: float, most: float, what: str = "entries in a table") -> None:
    if size > most:
        raise InputError(
            f"measure: the chances of so long a wait take {min(size, 1e300):.2g} {what}, and the "
            f"limit is {most:.2g}; use a shorter time, fewer phases or a capacity"
        )
