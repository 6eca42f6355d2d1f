"""A twist that changes from slot to slot, for sources that choose a path for each cell.

Their queue fills in about the time of one burst, so the likeliest way to a loss has the sources
already turning off at its end. A constant twist misses that way, and its weights are heavy-tailed.

With capacity B and rate c, a loss in a given slot needs A_T > B + c (T - 1) for some T, where A_T
is the number of cells in the last T slots. So a window is simulated up to that slot. T is drawn
with a probability q_T that follows its Chernoff bound, and the law is tilted by exp(theta_T A_T).
The weight is taken against the mixture over all T:

    1 / L = sum over T of q_T exp(theta_T A_T) / E[exp(theta_T A_T) | the window's start]

Any one term bounds the weight. Each window starts from a state of an untwisted run.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from repro.arrays import Bools, Floats, Ints, Words
from repro.compiled import sfc64
from repro.compiled.jit import helper, kernel
from repro.compiled.stopping import stop_flag, stopped
from repro.methods.twist.bandwidth import HOT, Law, target_of, theta_star
from repro.methods.twist.fabric import TARGET, Fabric, Kind
from repro.methods.twist.pairs import Batch
from repro.methods.twist.scheme import UNTWISTED, Scheme, begin, warm_up
from repro.methods.twist.slots import NEVER, advance, at_time, enter, set_timer
from repro.methods.twist.state import State
from repro.methods.twist.upstream import copy
from repro.models.problem import Problem

MAX_WINDOW = 5000  # slots; a queue that fills more slowly is served well by cycles

_THETAS = np.geomspace(0.3, 30, 200)  # times theta*
_MAX_THETA = 50
_UNLIKELY = math.log(1e-7)  # a length this much less likely than the best is left out
_LENGTHS = np.unique(np.geomspace(1, MAX_WINDOW, 200).round().astype(int))


class Windows(NamedTuple):
    """The lengths T, with their theta_T and q_T. Every array has T as its first axis."""

    lengths: Ints
    thetas: Floats
    chances: Floats
    sums: Floats
    """[length, slots left, kind, state]: the running sums of the next state's chances."""
    log_means: Floats
    """[length, kind, state]: log E[tilt] of one source, given its state at the window's start."""
    changes_hop: Bools
    lag: int
    """The last slots, whose cells cannot reach the target in time."""

    @classmethod
    def of(cls, problem: Problem, fabric: Fabric, kinds: Sequence[Kind]) -> "Windows | None":
        """The windows for a problem, or None if they would be too long."""
        members = np.bincount(fabric.sources["kind"])
        laws = {at: kind.law for at, kind in enumerate(kinds) if kind.twisted}
        rate, capacity = fabric.nodes["rate"][TARGET], fabric.nodes["capacity"][TARGET]
        network, target = problem.slotted(), target_of(problem)
        thetas = np.minimum(theta_star(problem) * _THETAS, _MAX_THETA)
        logs = -np.outer(capacity + rate * (_LENGTHS - 1), thetas)
        for at, law in laws.items():
            logs += members[at] * _log_moments(law, thetas)
        # The nodes on the way may not let so many cells through in so short a time.
        is_possible = _LENGTHS * (network.peak_rate(target) - rate) > capacity - rate
        if not is_possible.any():
            return None
        bounds = np.where(is_possible, logs.min(axis=1), -np.inf)
        used = bounds > bounds.max() + _UNLIKELY
        lengths, thetas = _LENGTHS[used], thetas[logs.argmin(axis=1)[used]]
        # The tilt also acts before the last T slots, for about two relaxation times.
        relaxation = max(1 / (1 / law.mean_on + 1 / law.mean_off) for law in laws.values())
        if (slots := lengths[-1] + math.ceil(2 * relaxation)) > MAX_WINDOW:
            return None
        chances = np.exp((bounds[used] - bounds.max()) / 2)  # flatter, as the bounds are rough
        tables = _tables(laws, len(kinds), lengths, thetas, slots)
        changes_hop = np.array([kind.changes_hop for kind in kinds])
        ways = (way for source in network.sources for way in source.ways if target in way)
        lag = min(way.index(target) for way in ways)
        return cls(lengths, thetas, chances / chances.sum(), *tables, changes_hop, lag)


def _log_moments(law: Law, thetas: Floats) -> Floats:
    """log E exp(theta x a source's hot cells), by length and theta."""
    tilts = np.exp(np.outer(thetas, np.arange(3) == HOT))
    shares = np.array([law.mean_off, law.mean_on * law.share, law.mean_on * (1 - law.share)])
    ahead, matrix, logs = shares / shares.sum() * tilts, law.matrix, [np.zeros(len(thetas))]
    for _ in range(MAX_WINDOW):
        total = ahead.sum(axis=1)
        logs.append(logs[-1] + np.log(total))
        ahead = (ahead / total[:, None]) @ matrix * tilts
    return np.array([logs[length] for length in _LENGTHS])


def _tables(
    laws: Mapping[int, Law], kinds: int, lengths: Ints, thetas: Floats, slots: int
) -> tuple[Floats, Floats]:
    """Doob's h-transform, where h is the expected tilt of the slots that are left."""
    sums = np.zeros((len(lengths), slots, kinds, 3, 2))
    log_means = np.zeros((len(lengths), kinds, 3))
    for kind, law in laws.items():
        means, matrix = np.ones((len(lengths), 3)), law.matrix
        for left in range(slots):
            means[:, HOT] *= np.exp(thetas * (left < lengths))
            onward = (matrix * means[:, None]).cumsum(axis=2)
            sums[:, left, kind] = onward[..., :2] / onward[..., 2:]
            scales = onward[..., 2].max(axis=1, keepdims=True)
            means = onward[..., 2] / scales
            log_means[:, kind] += np.log(scales)
        log_means[:, kind] += np.log(means)
    return sums, log_means


def run_windows(
    windows: Windows, fabric: Fabric, scheme: Scheme, count: int, rng: np.random.Generator
) -> Batch:
    """Simulate `count` windows, and report them as a batch of cycles that are one slot long."""
    state, twisted = (State.empty(fabric, len(scheme.members)) for _ in range(2))
    batch, slots = Batch.empty(scheme), windows.sums.shape[1] + windows.lag
    picks = rng.choice(len(windows.lengths), count, p=windows.chances)
    outputs = (
        np.zeros(slots + 1, np.int64),
        batch.log_losses[0, 0],
        sfc64.seeds(rng, 1),
        stop_flag(),
    )
    hits, arrivals = _windows(windows, fabric, scheme, state, twisted, picks, *outputs)
    batch.arrivals[0] = arrivals / slots
    batch.totals[0] = hits, scheme.warm_up + 2 * count * slots, count, 0
    return batch


@kernel
def _windows(
    windows: Windows,
    fabric: Fabric,
    scheme: Scheme,
    state: State,
    twisted: State,
    picks: Ints,
    cells: Ints,
    log_losses: Floats,
    seeds: Words,
    stop: Ints,
) -> tuple[int, int]:
    """Returns the windows with a loss, and the arrivals. `cells` is workspace for the A_T."""
    untwisted, capacity = scheme.sojourns[UNTWISTED], fabric.nodes[TARGET].capacity
    hits, arrivals, slots = 0, 0, windows.sums.shape[1]
    rng = warm_up(fabric, scheme, state, sfc64.one_stream(seeds, 0), stop)
    for pick in picks:
        rule = at_time(capacity, begin(state) + slots + windows.lag)
        _, rng = advance(fabric, state, untwisted, rule, rng, stop)
        arrivals += state.counters[0].arrived
        copy(fabric, state, twisted)
        begin(twisted)
        for source in scheme.twisted:
            set_timer(twisted, source, NEVER)
        for left in range(slots - 1, -1, -1):
            cells[left + 1], rng = _move(windows, pick, left, fabric, scheme, twisted, rng)
            until = twisted.counters[0].time + 1 + windows.lag * (left == 0)
            rule = at_time(capacity, until)
            _, rng = advance(fabric, twisted, untwisted, rule, rng, stop)
        lost = 0
        for length in twisted.lengths[fabric.nodes[TARGET].first_buffer :]:
            lost += max(length - capacity, 0)
        if lost:
            value = math.log(lost) - _log_mixture(windows, fabric, scheme, state, cells)
            clump = lost + 2 * twisted.counters[0].lost  # what it adds to a crude run's variance
            log_losses[0] = np.logaddexp(log_losses[0], value)
            log_losses[1] = np.logaddexp(log_losses[1], value + math.log(clump))
            hits += 1
        if stopped(stop):
            break
    return hits, arrivals


@helper
def _move(
    windows: Windows,
    pick: int,
    left: int,
    fabric: Fabric,
    scheme: Scheme,
    state: State,
    rng: sfc64.State,
) -> tuple[int, sfc64.State]:
    """Draw each twisted source's state for the next slot, and count the hot ones."""
    sums, hot = windows.sums[pick, left], 0
    for source in scheme.twisted:
        kind, old = fabric.sources[source].kind, state.modes[source]
        u, rng = sfc64.uniform(rng)
        new = (u >= sums[kind, old, 0]) + (u >= sums[kind, old, 1])
        if new != old or windows.changes_hop[kind, old]:
            rng = enter(fabric, state, source, new, rng)
        hot += new == HOT
    return hot, rng


@helper
def _log_mixture(
    windows: Windows, fabric: Fabric, scheme: Scheme, start: State, cells: Ints
) -> float:
    """log(1 / L): the window's probability under the mixture, over its untwisted one."""
    for slot in range(1, len(cells)):
        cells[slot] += cells[slot - 1]
    total = -math.inf
    for at, length in enumerate(windows.lengths):
        term = math.log(windows.chances[at]) + windows.thetas[at] * cells[length]
        for source in scheme.twisted:
            term -= windows.log_means[at, fabric.sources[source].kind, start.modes[source]]
        total = np.logaddexp(total, term)
    return total
