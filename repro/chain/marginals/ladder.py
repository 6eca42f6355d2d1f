"""The rates of a marginal chain, from short runs that start ever further out.

The values of the watched variables are put into bins, which widen away from a usual state. For each
bin that no run has visited, the chain is pushed there by its own transitions, however unlikely they
are, and is then released. Beyond `PUSHED` values the variable is simply set. A released run goes on
until its net drift is back towards the usual state, so it is long only where the drift is outwards.

A bad value in an expression ends the ladder without an error, as no run may ever get so far.
"""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Bools, Floats, Ints, Words
from repro.chain.chain import Chain
from repro.chain.commands import commands_of
from repro.chain.records import Records, record_type
from repro.chain.table import (
    HUGE,
    TransitionTable,
    copy,
    counts_of,
    empties,
    fire,
    rate_of,
    reward_rate,
    state_of,
    table_of,
)
from repro.compiled import sfc64
from repro.compiled.jit import helper, inline, kernel
from repro.compiled.stopping import check_stop, stop_flag, stopped

PUSHED = 2048
"""How far from its usual value a variable is pushed by real transitions."""
FURTHEST = 2**30
FIRST_RUN, LONGEST_RUN = 4096, 2**17
"""The steps of an ordinary run in the usual states, and the most of a released run."""

BIN = record_type(
    steps="f8",
    time="f8",
    value="f8",  # this and the next three are integrals over the time
    up="f8",  # of rate x length, over the jumps that are shorter than the bin is wide
    down="f8",
    squares="f8",  # of rate x length^2, over those jumps
    least_drift="f8",
    reward="f8",  # the largest reward rate
)

_SINGLE_VALUES, _BINS_A_DOUBLING = 16, 4
_SHORTEST_RUN, _VISITED = 128, 32  # steps
_FIRST_RUNS_WORK = 2**22  # steps x transitions, for all the variables together
_LONG_RUNS, _AFTER_THE_LONG_RUNS = 4, 1024  # once a drift is known, shorter runs will do
_ENTRANCES, _MORE_RELEASES = 8, 6
_PUSHED_WEIGHT = 1e-3  # of a state that is only passed on the way out
# While no transition leads outwards, others are fired: first by their rates, then evenly, and last
# even those that lead back.
_BY_RATES, _EVENLY, _GIVEN_UP = 16, 1024, 4096


class Sightings(NamedTuple):
    """What the runs have seen of the sum of some variables."""

    edges: Ints
    """The least value in each bin."""
    bins: Records
    jumps: Floats
    """Between two bins, the integral of the rate of the jumps that are not short."""
    highest: Ints
    """For each bin, the largest value of each state variable."""
    entrances: Ints
    """For each bin, a state in it that a jump has led to before any visit, or else -1."""


class _Walker(NamedTuple):
    table: TransitionTable
    fault: Ints
    reward_fault: Ints
    level: int
    may_stop: bool
    start: Ints
    maxima: Ints
    variables: Ints
    """The watched ones."""
    changes_them: Bools
    """For each transition."""
    is_closed: Bools
    """For each bin, whether it takes no more sightings."""
    is_usual: Bools
    """For each bin, whether the ordinary run has seen enough of it. Released runs start from rare
    states, and would distort its rates."""
    rates: Floats
    changes: Ints
    ends: Bools
    """These three are of each transition, in the state that was last scanned."""
    states: Ints
    """Workspace: the state, the next state, the state at the last rung, and at the first."""


def usual_state(chain: Chain) -> Ints:
    """Where a short run from the start ends."""
    walker, seen = _prepared(chain, np.zeros(1, np.int64), chain.start, np.zeros(0, np.int64))
    _wander(walker, seen, walker.start, FIRST_RUN, _seeds())
    return np.array(walker.states[0, :-2])


class Ladder:
    """Of the sum of some variables. Each of the `thresholds` gets a bin of its own."""

    def __init__(self, chain: Chain, variables: Ints, usual: Ints, thresholds: Ints) -> None:
        self.variables, self._usual = variables, usual
        self._walker, self.seen = _prepared(chain, variables, usual, thresholds)
        steps = _FIRST_RUNS_WORK // (len(usual) * len(chain.transitions))
        steps = min(max(steps, _SHORTEST_RUN), FIRST_RUN)
        _wander(self._walker, self.seen, state_of(usual), steps, _seeds())
        self._walker.is_usual[:] = self.seen.bins["steps"] >= steps / 8
        self._usual_time = float(self.seen.bins["time"].sum())
        self._climb(state_of(usual))
        if len(variables) == 1:
            self._climb(state_of(chain.start))
            self.follow_entrances()

    def follow_entrances(self) -> None:
        """Visit the bins that only a long or a rare jump leads to."""
        for _ in range(_ENTRANCES):
            is_new = (self.seen.entrances[:, 0] >= 0) & (self.seen.bins["time"] == 0)
            if not is_new.any():
                break
            origin = self.seen.entrances[is_new.argmax()].copy()
            self._climb(origin)
            self.seen.entrances[is_new.argmax()] = -1

    def reached(self, target: Ints) -> Ints | None:
        """A state that the chain can be pushed to, in which the variables that differ between the
        usual state and the target have the target's values."""
        x, changed = state_of(self._usual), np.flatnonzero(target != self._usual)
        bins, transitions = len(self.seen.edges), len(self._walker.rates)
        walker = self._walker._replace(
            is_closed=np.ones(bins, bool), changes_them=np.ones(transitions, bool)
        )
        _push_to(walker, self.seen, x, changed, target, _seeds())
        return x[:-2] if (x[changed] == target[changed]).all() else None

    def add(self, state: Ints, mass: float) -> float:
        """Count the jumps from a state with this share of the time, and give its reward rate."""
        bins, highest = self.seen.bins, self.seen.highest.copy()
        rewards, here = bins["reward"].copy(), bin_of(self.seen.edges, state[self.variables].sum())
        self._walker.is_closed[:], bins["reward"] = False, 0
        _add(self._walker, self.seen, state_of(state), mass * self._usual_time)
        reward, bins["reward"], self.seen.highest[:] = bins["reward"][here], rewards, highest
        return float(reward)

    def _climb(self, origin: Ints) -> None:
        """Only the first origin is usual, so no later one adds to a bin that has been visited."""
        is_first = (origin[:-2] == self._usual).all() and not self._walker.is_closed.any()
        self._walker.is_closed[:] = (self.seen.bins["time"] > 0) & (not is_first)
        for side in (1, -1):
            _ladder(self._walker, self.seen, origin, side, _seeds(), stop_flag())
        self._walker.is_closed[:] = self.seen.bins["time"] > 0
        check_stop()


def _seeds() -> Words:
    return sfc64.seeds(np.random.default_rng(0), 1)


def _prepared(
    chain: Chain, variables: Ints, usual: Ints, thresholds: Ints
) -> tuple[_Walker, Sightings]:
    table, size = table_of(chain), len(chain.transitions)
    assert table.commands
    commands, reward_code = table.commands.apart(), table.reward_code.apart()
    powers = np.arange(_BINS_A_DOUBLING * math.log2(FURTHEST / _SINGLE_VALUES) + 1)
    far = np.round(_SINGLE_VALUES * 2 ** (powers / _BINS_A_DOUBLING)).astype(np.int64)
    offsets, top = np.append(np.arange(_SINGLE_VALUES), far), chain.maxima[variables].clip(0, HUGE)
    edges = usual[variables].sum() + np.append(offsets, 1 - offsets)
    edges = np.unique(
        np.concatenate([edges, [0, 1], thresholds, thresholds + 1]).clip(0, top.sum())
    )
    seen = Sightings(
        edges=edges,
        bins=np.zeros(len(edges), BIN),
        jumps=np.zeros((len(edges), len(edges))),
        highest=np.zeros((len(edges), len(usual)), np.int64),
        entrances=np.full((len(edges), len(usual) + 2), -1),
    )
    seen.bins["least_drift"] = np.inf
    watched = set(variables.tolist())
    walker = _Walker(
        table=table._replace(commands=commands, reward_code=reward_code),
        fault=commands.fault,
        reward_fault=reward_code.fault,
        level=chain.level if chain.stop.at_level else HUGE,
        may_stop=chain.is_probability,
        start=state_of(chain.start),
        maxima=chain.maxima.astype(np.int64),
        variables=variables,
        changes_them=np.array([not watched.isdisjoint(c.update) for c in commands_of(chain)]),
        is_closed=np.zeros(len(edges), bool),
        is_usual=np.zeros(len(edges), bool),
        rates=np.zeros(size),
        changes=np.zeros(size, np.int64),
        ends=np.zeros(size, bool),
        states=np.tile(state_of(usual), (4, 1)),
    )
    return walker, seen


@kernel
def _wander(walker: _Walker, seen: Sightings, origin: Ints, steps: int, seeds: Words) -> None:
    """An ordinary run, which starts again whenever its path ends."""
    x, random = walker.states[0], sfc64.one_stream(seeds, 0)
    copy(origin, x)
    for _ in range(steps):
        _, goes_on, random = _step(walker, seen, x, random)
        if not goes_on:
            copy(walker.start, x)


@kernel
def _ladder(
    walker: _Walker, seen: Sightings, origin: Ints, side: int, seeds: Words, stop: Ints
) -> None:
    """Visit the bins above the origin, or with `side` -1 those below it."""
    x, last, first = walker.states[0], walker.states[2], walker.states[3]
    random, is_alone = sfc64.one_stream(seeds, 0), len(walker.variables) == 1
    copy(origin, last)
    copy(origin, first)
    base, long_runs = _value(walker.variables, origin), 0
    rung = bin_of(seen.edges, base)
    while 0 <= rung < len(seen.edges) and not stopped(stop):
        target = base
        if rung != bin_of(seen.edges, base):
            target = seen.edges[rung] if side > 0 else seen.edges[rung + 1] - 1
        is_top = side > 0 and rung == len(seen.edges) - 1 and target >= FURTHEST
        distance = abs(target - base)
        if not walker.is_closed[rung] and (seen.bins[rung].steps < _VISITED or is_top):
            copy(last, x)
            if not is_alone:
                if distance > PUSHED * len(walker.variables):
                    return
                random = _push_all(walker, seen, x, target, side, random)
            elif min(distance, side * (_value(walker.variables, x) - base)) <= PUSHED:
                pushed = base + side * min(distance, PUSHED + 1)
                has_come, random = _push(walker, seen, walker.variables, x, pushed, side, random)
                if not has_come:
                    return
            if is_alone and side * (target - _value(walker.variables, x)) > 0:
                _set(walker, x, target)
            copy(x, last)
            limit = LONGEST_RUN if long_runs < _LONG_RUNS or is_top else _AFTER_THE_LONG_RUNS
            steps, random = _release(walker, seen, x, side, limit, random)
            # A mode may be left at once, or else outlast the rare state that has switched it.
            for _ in range(_MORE_RELEASES if is_alone and len(seen.edges) <= _SINGLE_VALUES else 0):
                if 0 < steps < limit:
                    copy(last, x)
                    steps, random = _release(walker, seen, x, side, limit, random)
            long_runs += steps == LONGEST_RUN
            if not steps:
                return
            # The other variables have now adapted, which may open the way to a second well.
            is_near = side * (_value(walker.variables, last) - _value(walker.variables, x)) < PUSHED
            if is_alone and is_near and steps > 0:
                copy(x, last)
        rung += side


@helper
def _release(
    walker: _Walker, seen: Sightings, x: Ints, side: int, limit: int, random: sfc64.State
) -> tuple[int, sfc64.State]:
    """Run until the net drift is inwards, and give the steps.

    They are 0 if an expression has a bad value in x, and -1 if the path has ended.
    """
    if _scan(walker, walker.variables, x) < 0:
        return 0, random
    outwards, next_look, has_moved = 0.0, _SHORTEST_RUN, False
    rung = bin_of(seen.edges, _value(walker.variables, x))
    for steps in range(1, limit + 1):
        drift, goes_on, random = _step(walker, seen, x, random)
        outwards += side * drift
        has_moved |= drift != 0 and 2 * steps > next_look
        if not goes_on:
            return -1, random
        if steps == next_look:
            here = bin_of(seen.edges, _value(walker.variables, x))
            is_settled = has_moved and (steps >= FIRST_RUN or len(seen.edges) > _SINGLE_VALUES)
            if outwards < 0 and (is_settled or side * (here - rung) < 0):
                return steps, random
            if (
                steps == LONGEST_RUN
                and not has_moved
                and here == rung
                and not walker.is_usual[here]
            ):
                seen.jumps[here, :] = 0  # whatever way out it had is shut, now that the others rest
            next_look, has_moved = 2 * next_look, False
    return limit, random


@inline
def _step(
    walker: _Walker, seen: Sightings, x: Ints, random: sfc64.State
) -> tuple[float, bool, sfc64.State]:
    """Record x and make one step. It gives the step's mean change, and whether the path goes on."""
    total = _scan(walker, walker.variables, x)
    if total < 0:
        return 0.0, False, random
    here = bin_of(seen.edges, _value(walker.variables, x))
    is_open = not (walker.is_closed[here] or walker.is_usual[here])
    drift = _record(walker, seen, x, total, 1.0 * is_open)
    if total:
        number, random = _chosen(walker.rates, total, random)
        if not _fired(walker, number, x):
            return drift, True, random
        if walker.changes_them[number] or _has_failed(walker):  # `_record` has counted that end
            return drift, False, random
    if (total or walker.may_stop) and is_open:
        seen.jumps[here, bin_of(seen.edges, _value(walker.variables, walker.start))] += 1
    return drift, False, random


@helper
def _push(
    walker: _Walker,
    seen: Sightings,
    variable: Ints,
    x: Ints,
    target: int,
    side: int,
    random: sfc64.State,
) -> tuple[bool, sfc64.State]:
    """Take one variable to the target by its shortest jumps, and say whether it has got there."""
    rates, changes, y = walker.rates, walker.changes, walker.states[1]
    furthest, idle = side * x[variable[0]], 0
    while side * (target - x[variable[0]]) > 0:
        total = _scan(walker, variable, x)
        if total <= 0 or idle > _GIVEN_UP:
            return False, random
        shortest = HUGE
        for number in range(len(rates)):
            if rates[number] and not walker.ends[number] and side * changes[number] > 0:
                shortest = min(shortest, side * changes[number])
        if (not idle or shortest < HUGE) and len(walker.variables) == 1:
            _record(walker, seen, x, total, _PUSHED_WEIGHT)
        total = 0.0
        for number in range(len(rates)):
            is_fit = rates[number] > 0 and not walker.ends[number]
            if shortest < HUGE:
                is_fit &= side * changes[number] == shortest
            elif idle < _EVENLY:
                is_fit &= changes[number] == 0
            rates[number] = is_fit * (rates[number] if idle < _BY_RATES else 1.0)
            total += rates[number]
        idle = idle + 1 if total else max(idle + 1, _EVENLY)
        if total:
            number, random = _chosen(rates, total, random)
            copy(x, y)
            if not (_fired(walker, number, y) | _has_failed(walker)):
                copy(y, x)
        if side * x[variable[0]] > furthest:
            furthest, idle = side * x[variable[0]], 0
    return True, random


@helper
def _push_all(
    walker: _Walker, seen: Sightings, x: Ints, total: int, side: int, random: sfc64.State
) -> sfc64.State:
    """Push the watched variables about equally far, until their sum is the total.

    One may move at the cost of another, so they are pushed in both orders.
    """
    count, first, before = len(walker.variables), walker.states[3], walker.states[2]
    distance = (side * (total - _value(walker.variables, first)) + count - 1) // count
    for turn in range(2 * count):
        if side * (total - _value(walker.variables, x)) <= 0:
            break
        at = turn if turn < count else 2 * count - 1 - turn
        variable = walker.variables[at : at + 1]
        target = max(min(first[variable[0]] + side * distance, walker.maxima[variable[0]]), 0)
        copy(x, before)
        has_come, random = _push(walker, seen, variable, x, target, side, random)
        if not has_come:  # the search for a way on has disturbed the others
            copy(before, x)
    return random


@kernel
def _push_to(
    walker: _Walker, seen: Sightings, x: Ints, variables: Ints, target: Ints, seeds: Words
) -> None:
    random, count = sfc64.one_stream(seeds, 0), len(variables)
    for turn in range(3 * count):
        at = count - 1 - turn % count if turn // count == 1 else turn % count
        variable = variables[at]
        side = 1 if target[variable] > x[variable] else -1
        near = x[variable] + side * min(abs(target[variable] - x[variable]), PUSHED)
        has_come, random = _push(walker, seen, variables[at : at + 1], x, near, side, random)
        if not has_come:
            return
        if near != target[variable]:
            x[variable] = target[variable]


@kernel
def _add(walker: _Walker, seen: Sightings, x: Ints, time: float) -> None:
    total = _scan(walker, walker.variables, x)
    if total >= 0:
        _record(walker, seen, x, total, time * (total or 1.0))


@inline
def _set(walker: _Walker, x: Ints, target: int) -> None:
    """A variable that has given up what the watched one has gained goes on doing so."""
    watched, first = walker.variables[0], walker.states[3]
    gained, further = x[watched] - first[watched], target - x[watched]
    for variable in range(len(walker.maxima)):
        ratio = (x[variable] - first[variable]) / gained
        if ratio < -0.1:
            moved = x[variable] + round(ratio * further)
            x[variable] = max(min(moved, walker.maxima[variable], HUGE // 2), 0)
    x[watched] = target


@inline
def _scan(walker: _Walker, variables: Ints, x: Ints) -> float:
    """Fill in the rates, the changes and the ends. It gives the total rate, or -1 for a fault."""
    table, y, total = walker.table, walker.states[1], 0.0
    for number in range(len(walker.rates)):
        rate = walker.rates[number] = rate_of(table, table.transitions[number], x)
        walker.changes[number], walker.ends[number] = 0, False
        if rate and walker.changes_them[number]:
            copy(x, y)
            walker.ends[number] = _fired(walker, number, y)
            walker.changes[number] = _value(variables, y) - _value(variables, x)
        total += rate
    return -1.0 if _has_failed(walker) else total


@inline
def _record(walker: _Walker, seen: Sightings, x: Ints, total: float, weight: float) -> float:
    """Add the state that has just been scanned, and give the mean change of its step."""
    table, value = walker.table, _value(walker.variables, x)
    here, time = bin_of(seen.edges, value), weight / (total or 1.0)
    width = seen.edges[here + 1] - seen.edges[here] if here + 1 < len(seen.edges) else value // 8
    reward = reward_rate(table, x) if counts_of(table, x)[0] >= table.reward_from else 0.0
    own, drift = seen.bins[here], 0.0
    is_open = weight > 0 and not walker.is_closed[here]
    is_open &= not _has_failed(walker)
    for number in range(len(walker.rates)):
        rate, change = walker.rates[number], walker.changes[number]
        reward += rate * table.branches[table.transitions[number].first + 1].rewards
        drift += 0.0 if walker.ends[number] else rate * change
        if not (is_open and rate and (change or walker.ends[number])):
            continue
        if walker.ends[number] or abs(change) >= width:
            after = (
                _value(walker.variables, walker.start) if walker.ends[number] else value + change
            )
            there = bin_of(seen.edges, after)
            seen.jumps[here, there] += time * rate
            if not (seen.bins[there].time or walker.ends[number]) and seen.entrances[there, 0] < 0:
                copy(x, seen.entrances[there])
                _fired(walker, number, seen.entrances[there])
        else:
            own.up += time * rate * max(change, 0)
            own.down += time * rate * max(-change, 0)
            own.squares += time * rate * change * change
    if is_open:
        own.steps += weight
        own.time += time
        own.value += time * value
        own.least_drift, own.reward = min(own.least_drift, drift), max(own.reward, reward)
        for variable in range(len(walker.maxima)):
            seen.highest[here, variable] = max(seen.highest[here, variable], x[variable])
    return drift / (total or 1.0)


@inline
def _fired(walker: _Walker, number: int, x: Ints) -> bool:
    """Change x by a transition, and say whether that ends the path."""
    table = walker.table
    transition, before = table.transitions[number], 1
    if walker.may_stop:
        before = counts_of(table, x)[1]
    count, occupancy = fire(table, transition, table.branches[transition.first + 1], x, 0, 0)
    has_emptied = walker.may_stop and empties(before, occupancy)
    return bool(count >= walker.level or has_emptied or walker.fault[0])


@inline
def _has_failed(walker: _Walker) -> bool:
    """Whether an expression has had a bad value since this was last asked."""
    has_failed = walker.fault[0] != 0 or walker.reward_fault[0] != 0
    walker.fault[0] = walker.reward_fault[0] = 0
    return bool(has_failed)


@inline
def _chosen(rates: Floats, total: float, random: sfc64.State) -> tuple[int, sfc64.State]:
    u, random = sfc64.uniform(random)
    point, chosen = u * total, 0
    for number in range(len(rates)):
        if rates[number] and point >= 0:
            point, chosen = point - rates[number], number
    return chosen, random


@inline
def _value(variables: Ints, x: Ints) -> int:
    value = 0
    for variable in variables:
        value += x[variable]
    return value


@inline
def bin_of(edges: Ints, value: int) -> int:
    low, high = 0, len(edges)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= value else (low, middle)
    return low
