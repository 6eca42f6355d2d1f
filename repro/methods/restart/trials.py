"""The tree of trials, run depth first. With no thresholds it is crude simulation.

Phi is the importance function, and the thresholds are its whole values. `retrials[i]` is the
splitting factor at threshold i, which includes the trial that crossed. The `count` is the customers
that the measure watches, and `occupancy` those whose leaving ends a cycle.

The running trial's `birth` is the threshold at which it was born, and the trial ends when Phi falls
below that. For the main trial it is 0. When a trial crosses a threshold upwards, its state is saved
in that threshold's frame, and the retrials run first, one after another, each from the frame. The
last to start from the frame is the trial that crossed, which takes back its own `birth`. So one
frame for each threshold is the whole stack.

Phi is kept in fixed point, in units of 1 / `UNIT`, so that it comes back to exactly the same
values.
"""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints, Words, log
from repro.chain.chain import Chain
from repro.chain.commands import compile_value
from repro.chain.crude import POLLING, Stepper, holding_time, pick, resolve
from repro.chain.expressions.language import Expression
from repro.chain.expressions.native import Code, call
from repro.chain.faults import checked_value
from repro.chain.table import (
    branch_reward,
    check_run,
    copy,
    counts_of,
    dot,
    empties,
    fire,
    reward_rate,
    state_of,
)
from repro.compiled import sfc64
from repro.compiled.jit import inline, kernel
from repro.compiled.records import Record, Records, record_type
from repro.compiled.stopping import stop_flag, stopped
from repro.errors import InputError
from repro.methods.restart.packed import UNIT_BITS, Packing
from repro.methods.sampler import Samples, WorkLimit

UNIT = 2**UNIT_BITS
LONGEST_BATCH = 2**32

_FRAME = record_type(left="i8", birth="i8", phi="i8", count="i8", occupancy="i8", clock="f8")
_HIGHEST_PHI = 1e9


class Importance(NamedTuple):
    """Phi = base + coefficients @ x - discount x time, or else an expression."""

    coefficients: Floats
    base: float = 0.0
    discount: float = 0.0
    expression: Expression | None = None


class Splitting(NamedTuple):
    """A chain and its Phi, as kernels read them."""

    stepper: Stepper
    start: Ints
    weights: Ints
    """What each state variable adds to Phi, in fixed point."""
    rises: Ints
    """What each branch adds."""
    base: int
    discount: float
    function: Code | None
    """The compiled expression, if Phi is one."""
    by_cycles: bool
    """Whether a batch is so many paths from the start, or else so many steps after a warm-up."""
    warm_up: int
    """In steps."""

    @classmethod
    def of(
        cls, chain: Chain, stepper: Stepper, importance: Importance, warm_up: int | None
    ) -> "Splitting":
        """With no `warm_up`, the batches are made of cycles."""
        weights = np.round(importance.coefficients * UNIT).astype(np.int64)
        base, function = importance.base, None
        if importance.expression:
            function = compile_value(importance.expression, len(chain.start), signed=True)
            # Thresholds start at 0. A whole number more or less changes none of them.
            at_start = checked_value(chain, importance.expression, chain.start, signed=True)
            base = -math.floor(at_start)
        return cls(
            stepper=stepper,
            start=state_of(chain.start),
            weights=weights,
            rises=stepper.table.increments(weights),
            base=round(base * UNIT),
            discount=float(importance.discount * UNIT),
            function=function,
            by_cycles=warm_up is None,
            warm_up=min(warm_up or 0, LONGEST_BATCH),
        )

    @property
    def coefficients(self) -> Floats:
        return np.asarray(self.weights / UNIT)

    def check(self, chain: Chain) -> None:
        check_run(chain, self.stepper.table)
        if self.function and (state := self.function.faulty_state) is not None:
            raise InputError(f"importance is undefined in the state {chain.describe(state)}")


class Run(NamedTuple):
    rewards: Floats
    """By region, what was earned there."""
    entries: Ints
    """By threshold, the upward crossings, before the retrials."""
    finished: bool
    steps: int
    events: int
    """The steps in which something happened. A uniformised step can be idle."""
    external: int
    """The arrivals from outside, in all the trials."""
    length: int
    """The main trial's steps, or its cycles."""
    time: float
    """Of the main trial."""
    arrivals: int
    """The main trial's events that the reward is divided by."""


def run_trials(
    splitting: Splitting, retrials: Ints, length: int, rng: np.random.Generator, max_steps: int
) -> Run:
    """`max_steps` limits the warm-up and the batch, each. Only a pilot's is below its warm-up."""
    packing = None  # the fast path for a Jackson network, whose state fits in one word
    if splitting.function is None:
        packing = Packing.of(splitting.stepper, splitting.weights, splitting.base)
    saved = np.zeros((len(retrials), len(splitting.start) - 2), np.int64)
    frames = np.zeros(len(retrials), _FRAME)

    def run(x: Ints, retrials: Ints, length: int) -> Run:
        seeds, mean_step = sfc64.seeds(rng, 1), splitting.stepper.mean_step
        if packing and (packed := packing.run(x, retrials, length, max_steps, seeds)):
            regions, (finished, steps, events, external, done) = packed
            rewards, time = mean_step * regions["hits"], mean_step * done
            return Run(
                rewards, regions["entries"], finished, steps, events, external, done, time, 0
            )
        rewards, entries = np.zeros(len(retrials)), np.zeros(len(retrials), np.int64)
        stack = _Stack(x, saved, frames)
        totals = _trials(
            splitting, retrials, length, max_steps, stack, rewards, entries, seeds, stop_flag()
        )
        return Run(rewards, entries, *totals)

    events, table = 0, splitting.stepper.table
    while True:  # a warm-up that reaches the level is made again
        x = splitting.start.copy()
        warming = run(x, retrials[:1], splitting.warm_up)
        events += warming.events
        if warming.length >= splitting.warm_up or not warming.finished or table.has_failed:
            break
    batch = run(x, retrials, length)
    return batch._replace(events=batch.events + events)


def draw_batch(
    splitting: Splitting, retrials: Ints, length: int, per: str, rng: np.random.Generator
) -> Samples:
    """`per` is the field of `Run` that the rewards are divided by."""
    run = run_trials(splitting, retrials, length, rng, LONGEST_BATCH)
    if not run.finished:
        raise WorkLimit(f"one batch took more than {LONGEST_BATCH:.2g} steps")
    # The products of the splitting factors outgrow the integers, and their inverses the floats.
    log_value = np.logaddexp.reduce(log(run.rewards) - np.log(retrials).cumsum())
    below, records = float(getattr(run, per)), {"arrivals": run.external}
    return Samples(1, run.events, log_scale=log_value, denominators=below, records=records)


class _Stack(NamedTuple):
    x: Ints
    """The running trial's state."""
    saved: Ints
    """For each threshold, the state at its last crossing."""
    frames: Records
    """All else that is kept of that crossing."""


@kernel
def _trials(
    splitting: Splitting,
    retrials: Ints,
    length: int,
    max_steps: int,
    stack: _Stack,
    rewards: Floats,
    entries: Ints,
    seeds: Words,
    stop: Ints,
) -> tuple[bool, int, int, int, int, float, int]:
    """The running trial was born at the threshold `birth`, and has been split up to `region`."""
    stepper, table, top = splitting.stepper, splitting.stepper.table, len(retrials) - 1
    x, saved, frames = stack
    phi = _phi(splitting.function, splitting.base + dot(splitting.weights, x), splitting.base, x)
    count, occupancy = counts_of(table, x)
    clock = time = 0.0
    _save(frames[0], saved[0], x, phi, count, occupancy, clock)
    # In steady state, the retrials that began before the batch are offset by those that outlive it.
    birth, region = 0, 0 if splitting.by_cycles else min(phi >> UNIT_BITS, top)
    steps = events = external = done = arrivals = 0
    upcoming, random = pick(stepper, sfc64.one_stream(seeds, 0))
    while True:
        while region < min(phi >> UNIT_BITS, top):  # a jump splits at each threshold it passes
            region += 1
            at = np.uint64(region)
            entries[at] += 1
            if retrials[at] > 1:
                _save(frames[at], saved[at], x, phi, count, occupancy, clock)
                frames[at].left, frames[at].birth = retrials[at] - 1, birth
                birth = region

        while True:  # until this trial crosses upwards or ends
            if not steps & POLLING and (steps >= max_steps or stopped(stop)):
                return False, steps, events, external, max(done, 1), time, arrivals
            picked = upcoming  # picked a step ahead, so that a mispredicted branch does not wait
            upcoming, random = pick(stepper, random)
            if count >= stepper.level:  # where no transition need be enabled
                rewards[region] += 1
                ended = True
                done += not (birth or splitting.by_cycles)
                break
            number, position, wait, random = resolve(stepper, picked, x, random)
            branch = table.branches[position]
            ended = not wait < math.inf  # no transition is enabled
            if not birth:
                if done >= length:
                    return True, steps, events, external, done, time, arrivals
                done += not splitting.by_cycles
                arrivals += branch.arrivals
                time += 0.0 if ended else wait
            if count >= table.reward_from:
                rewards[region] += wait * reward_rate(table, x)
            if stepper.horizon < math.inf and not ended:
                wait, random = holding_time(stepper, wait, random)
                phi -= int(splitting.discount * (clock + wait)) - int(splitting.discount * clock)
                clock += wait
                ended = clock > stepper.horizon
            if ended:
                break
            if branch.rewards:
                rewards[region] += branch_reward(table, branch, x)
            before = occupancy
            count, occupancy = fire(table, table.transitions[number], branch, x, count, occupancy)
            phi = _phi(splitting.function, phi + splitting.rises[position], splitting.base, x)
            steps += 1
            events += branch.happens
            external += branch.is_external
            ended = empties(before, occupancy)
            reached = min(phi >> UNIT_BITS, top)
            # One unsigned comparison tells whether it is below its `birth` or above its region.
            if ended | (np.uint64(reached - birth) > np.uint64(region - birth)):
                ended |= reached < birth
                break
            region = reached

        if ended:
            if not (birth or splitting.by_cycles):  # its last step, at the level, took no time
                return True, steps, events, external, done - 1, time, arrivals
            frame, region = frames[np.uint64(birth)], birth
            copy(saved[np.uint64(birth)], x)
            phi, count, occupancy, clock = frame.phi, frame.count, frame.occupancy, frame.clock
            frame.left -= 1
            done += not birth
            if not birth and done >= length:  # before the start is split for one cycle more
                return True, steps, events, external, done, time, arrivals
            birth = birth if frame.left else frame.birth


@inline
def _phi(function: Code | None, linear: int, base: int, x: Ints) -> int:
    if function is None:
        return linear
    value = min(max(call(function, 0, 0, 0.0, x)[0], -_HIGHEST_PHI), _HIGHEST_PHI)
    return max(base + math.floor(value * UNIT), 0)


@inline
def _save(
    frame: Record, row: Ints, x: Ints, phi: int, count: int, occupancy: int, clock: float
) -> None:
    copy(x[:-2], row)
    frame.phi, frame.count, frame.occupancy, frame.clock = phi, count, occupancy, clock
