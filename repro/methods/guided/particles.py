"""Particles that follow the h-transform, and are split or ended where h is wrong.

A particle's `importance` is its normalised weight: its likelihood ratio times h, in units of
exp(`log_unit`). It starts at 1, and is kept within a weight window. In a state x, `onward` is the
sum of q(x, y) h(y) / h(x), `reward` is the rate of reward over h(x), and `leaving` is the exit
rate. The `count` is the customers that the measure watches, and `occupancy` those whose leaving
ends a cycle.
"""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints, Words
from repro.chain.crude import POLLING, RUN, Stepper, advance
from repro.chain.keys import Keys
from repro.chain.table import branch_of, copy, counts_of, dot, fire
from repro.compiled import sfc64
from repro.compiled.jit import helper, kernel
from repro.compiled.records import Records, record_type
from repro.compiled.stopping import stop_flag, stopped
from repro.methods.value_function.basis import ValueFunction
from repro.methods.value_function.expectation import choose, expectation, is_in_box, log_h

# The weight window, tuned as the constants of `learning.py` were.
_ROULETTE_BELOW, _SPLIT_ABOVE = 0.15, 1.6
_STACK = 2**12  # particles that may wait for their turn
_CACHE_BYTES = 2**21
_GROWTH, _REWARD, _LEAVING, _SUMS = range(4)  # the columns of the cache
_WAITING = record_type(importance="f8", clock="f8")


class Launch(NamedTuple):
    """What one sample is: particles from the start, from a crude run's regeneration points, or
    both."""

    start: Ints
    log_unit: float
    """The mean number launched at x is h(x) / exp(log_unit), and the values are in this unit."""
    from_start: bool
    """Whether the start is a regeneration point too."""
    warm_up: float
    time: float
    """The length of the crude run, after its warm-up."""


class Drawn(NamedTuple):
    """One element for each sample."""

    values: Floats
    times: Floats
    arrivals: Floats
    guided_steps: Floats
    crude_events: Floats


class _Workspace(NamedTuple):
    crude_state: Ints
    crude_run: Records
    factors: Floats
    states: Ints
    """A stack of the waiting particles, with the running one on top."""
    waiting: Records
    cached_keys: Ints
    cache: Floats
    """The one-step expectations of recent states, which change no digit. A new state replaces the
    one in its slot, since a hash table of all the states would outgrow the processor's cache."""


def draw(
    h: ValueFunction,
    stepper: Stepper,
    keys: Keys,
    launch: Launch,
    count: int,
    rng: np.random.Generator,
    max_steps: float,
) -> Drawn | None:
    """Give None if it would take more than so many guided steps, or if h leaves the floats."""
    width = _SUMS + len(stepper.table.transitions)
    slots = 1 << (max(_CACHE_BYTES // (8 * width), 1).bit_length() - 1)
    workspace = _Workspace(
        crude_state=launch.start.copy(),
        crude_run=np.zeros(1, RUN),
        factors=h.basis.workspace(),
        states=np.empty((_STACK, len(launch.start)), np.int64),
        waiting=np.empty(_STACK, _WAITING),
        cached_keys=np.full(slots, -1),
        cache=np.empty((slots, width)),
    )
    drawn, seeds = Drawn._make(np.zeros((5, count))), sfc64.seeds(rng, 1)
    has_ended = _samples(
        h, stepper, keys, launch, float(max_steps), workspace, drawn, seeds, stop_flag()
    )
    return drawn if has_ended else None


@kernel
def _samples(
    h: ValueFunction,
    stepper: Stepper,
    keys: Keys,
    launch: Launch,
    steps_left: float,
    workspace: _Workspace,
    drawn: Drawn,
    seeds: Words,
    stop: Ints,
) -> bool:
    random, x, run = sfc64.one_stream(seeds, 0), workspace.crude_state, workspace.crude_run[0]
    for sample in range(len(drawn.values)):
        while True:  # a warm-up that reaches the level is made again
            copy(launch.start, x)
            if not launch.warm_up:
                break
            random = advance(stepper, x, launch.warm_up, run, random, stop)
            drawn.crude_events[sample] += run.events
            if not run.reached or stopped(stop):
                break
        credit, random = sfc64.uniform(random)  # particles are launched by systematic sampling
        # `clock` is the time of the next regeneration point, and `time` that simulated so far.
        is_point, clock, time = launch.from_start, 0.0, 0.0
        while True:
            if is_point:
                credit += math.exp(log_h(h, x, dot(stepper.table.counted, x)) - launch.log_unit)
                drawn.times[sample] = time
            while not credit < 1:  # also if it is NaN, which ends the draw below
                value, steps, random = _follow(
                    h, stepper, keys, clock, steps_left, workspace, random, stop
                )
                drawn.values[sample] += value
                drawn.guided_steps[sample] += steps
                credit, steps_left = credit - 1, steps_left - steps
                if steps_left <= 0 or not value + credit < math.inf or stopped(stop):
                    return False
            if not launch.time:
                break
            u, random = sfc64.uniform(random)
            gap = -math.log1p(-u) / h.regeneration_rate
            random = advance(stepper, x, min(gap, launch.time - clock), run, random, stop)
            clock, time = clock + gap, time + run.time
            drawn.crude_events[sample] += run.events
            drawn.arrivals[sample] += run.arrivals
            if run.reached:  # the time since the last point belongs to that point's path
                break
            if clock >= launch.time or stopped(stop):
                drawn.times[sample] = time
                break
            is_point = is_in_box(h, x)
    return True


@helper
def _follow(
    h: ValueFunction,
    stepper: Stepper,
    keys: Keys,
    clock: float,
    max_steps: float,
    workspace: _Workspace,
    random: sfc64.State,
    stop: Ints,
) -> tuple[float, int, sfc64.State]:
    """One particle from the crude run's state, with all its offspring: their reward and steps."""
    table, states, waiting = stepper.table, workspace.states, workspace.waiting
    copy(workspace.crude_state, states[0])
    waiting[0].importance, waiting[0].clock = 1.0, clock
    top, earned, steps = 0, 0.0, 0
    while top >= 0:
        x, importance, clock = states[top], waiting[top].importance, waiting[top].clock
        (count, occupancy), key = counts_of(table, x), dot(keys.salts, x)
        while True:
            if importance < _ROULETTE_BELOW:
                u, random = sfc64.uniform(random)
                if u * 2 * _ROULETTE_BELOW >= importance:
                    break
                importance = 2 * _ROULETTE_BELOW
            while importance > _SPLIT_ABOVE and top + 1 < _STACK:
                importance /= 2
                waiting[top].importance, waiting[top].clock = importance, clock
                top += 1
                copy(x, states[top])
                x = states[top]
            slot = np.uint64((key >> 32) & (len(workspace.cached_keys) - 1))
            cached = workspace.cache[slot]
            if workspace.cached_keys[slot] != key:
                onward, reward, leaving = expectation(
                    h, stepper, x, count, occupancy, cached[_SUMS:], workspace.factors
                )
                cached[_GROWTH], cached[_REWARD] = onward / leaving, reward / leaving
                cached[_LEAVING], workspace.cached_keys[slot] = leaving, key
            if not cached[_LEAVING]:  # no transition is enabled; kernels divide by 0 quietly
                break
            gain = importance * cached[_REWARD]
            if stepper.horizon < math.inf:
                u, random = sfc64.uniform(random)
                clock -= math.log1p(-u) / cached[_LEAVING]
                if clock > stepper.horizon:
                    break
                # Holding times are drawn at the exit rate plus the discount. This is their
                # likelihood ratio, but for a constant that `Sampling` puts back.
                gain *= math.exp(h.discount * (clock - stepper.horizon)) if gain else 0.0
            earned, importance, steps = earned + gain, importance * cached[_GROWTH], steps + 1
            if not importance + earned < math.inf:
                return math.nan, steps, random
            checks_limits = not steps & POLLING
            if not importance or (checks_limits and (steps > max_steps or stopped(stop))):
                break
            u, random = sfc64.uniform(random)
            transition = table.transitions[choose(cached[_SUMS:], u * cached[-1])]
            position = branch_of(table, transition, x)
            branch = table.branches[position]
            count, occupancy = fire(table, transition, branch, x, count, occupancy)
            key += keys.shifts[position]
        top = top - 1 if steps <= max_steps and not stopped(stop) else -1
    return earned, steps, random
