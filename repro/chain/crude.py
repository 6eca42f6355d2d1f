"""Crude simulation of a chain.

Where it can be, the chain is uniformised: a step picks a transition by its greatest rate, and one
of its servers, and the transition fires if that server is enabled. So a step takes the same work in
any network. Where a rate has no bound, or the time matters, the step is Gillespie's direct one: it
adds up the rates of all the transitions.

Networks and written chains keep one contract for time. `resolve` gives the mean holding time of a
step, which is all that a long-run sum needs. A clock that is compared with a mark or a horizon
takes `holding_time` instead. That time is exponential, so the part of it beyond the mark can be
dropped. The steps of a uniformised chain are evenly spaced, and the last is made with the chance
that is left.
"""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints, Words
from repro.chain.chain import Chain
from repro.chain.commands import CHOOSE
from repro.chain.expressions.native import Code, call
from repro.chain.jackson.step import branch_of_server
from repro.chain.table import (
    HUGE,
    TransitionTable,
    branch_of,
    copy,
    counts_of,
    degree,
    empties,
    fire,
    table_of,
)
from repro.compiled import sfc64
from repro.compiled.alias import alias_pick, alias_table
from repro.compiled.jit import inline, kernel
from repro.compiled.stopping import stop_flag, stopped

POLLING = 0xFFFF
"""A kernel reads the stop flag at the steps whose number has none of these bits."""
_MAX_IDLE_STEPS = 30  # for each event; a direct step costs about as much as this many idle ones


class Stepper(NamedTuple):
    table: TransitionTable
    choices: Ints
    """The alias table of the transitions."""
    mean_step: float
    """The mean time of a uniformised step, or 0 if the steps are direct."""
    has_servers: bool
    """Whether any enabling degree can be above 1."""
    level: int
    """The count that ends a path."""
    horizon: float

    @classmethod
    def of(cls, chain: Chain) -> "Stepper":
        table = table_of(chain)
        degrees = table.transitions["max"]
        rates, has_servers = table.transitions["rate"] * degrees, bool(degrees.max() > 1)
        event_rate = chain.hints.event_rate or math.inf
        is_direct = (
            chain.has_commands
            or chain.has_horizon
            or degrees.max() >= HUGE // 2
            or (has_servers and rates.sum() > _MAX_IDLE_STEPS * event_rate)
        )
        return cls(
            table=table,
            choices=alias_table(rates),
            mean_step=0.0 if is_direct else 1 / rates.sum(),
            has_servers=has_servers,
            level=chain.level if chain.stop.at_level else HUGE,
            horizon=chain.stop.horizon,
        )


@inline
def pick(stepper: Stepper, random: sfc64.State) -> tuple[tuple[int, int], sfc64.State]:
    """For a uniformised step: a transition, and one of its servers."""
    bits, random = sfc64.word(random)
    number = alias_pick(stepper.choices, bits)
    if not stepper.has_servers:
        return (number, 0), random
    u, random = sfc64.uniform(random)
    return (number, int(u * stepper.table.transitions[number].max)), random


@inline
def resolve(
    stepper: Stepper, picked: tuple[int, int], x: Ints, random: sfc64.State
) -> tuple[int, int, float, sfc64.State]:
    """The step from x: its transition, its branch and the mean time before it.

    That time is infinite if no transition is enabled.
    """
    return _resolve(stepper.table.commands, stepper, picked, x, random)


@inline
def _resolve(
    commands: Code | None, stepper: Stepper, picked: tuple[int, int], x: Ints, random: sfc64.State
) -> tuple[int, int, float, sfc64.State]:
    table, (number, server) = stepper.table, picked
    if commands is not None:
        u, random = sfc64.uniform(random)
        chosen, total = call(commands, CHOOSE, 0, u, x)[:2]
        first = table.transitions[np.uint64(chosen)].first
        return np.uint64(chosen), np.uint32(first + (total > 0)), 1 / total, random  # type: ignore[return-value]
    if not stepper.mean_step:
        return _direct(table, x, random)
    transition = table.transitions[number]
    if table.is_jackson:
        return number, branch_of_server(transition, server, x), stepper.mean_step, random
    is_enabled = server < degree(transition, x)
    branch = branch_of(table, transition, x) if is_enabled else transition.first
    return number, branch, stepper.mean_step, random


@inline
def _direct(
    table: TransitionTable, x: Ints, random: sfc64.State
) -> tuple[int, int, float, sfc64.State]:
    total = 0.0
    for transition in table.transitions:
        total += transition.rate * degree(transition, x)
    u, random = sfc64.uniform(random)
    point, below, number = u * total, 0.0, np.uint64(0)
    for transition in table.transitions:
        below += transition.rate * degree(transition, x)
        number += np.uint64(below <= point)
    return number, branch_of(table, table.transitions[number], x), 1 / total, random  # type: ignore[return-value]


@inline
def holding_time(stepper: Stepper, mean: float, random: sfc64.State) -> tuple[float, sfc64.State]:
    """The time that a clock shows for a step with this mean holding time."""
    if stepper.mean_step:
        return mean, random
    u, random = sfc64.uniform(random)
    return -math.log1p(-u) * mean, random


class Stretch(NamedTuple):
    """A piece of a crude path."""

    reached: bool
    """Whether it ended at the level."""
    time: float
    steps: int
    events: int
    arrivals: int
    """The events that the reward is divided by."""


@inline
def advance(
    stepper: Stepper, x: Ints, time: float, random: sfc64.State, stop: Ints
) -> tuple[Stretch, sfc64.State]:
    """Move x on to where it is after so long, unless the stopping rule ends the path before."""
    table, level = stepper.table, stepper.level
    count, occupancy = counts_of(table, x)
    clock, steps, events, arrivals = 0.0, 0, 0, 0
    upcoming, random = pick(stepper, random)
    while count < level:
        picked = upcoming  # picked a step ahead, so that a mispredicted branch does not wait for it
        upcoming, random = pick(stepper, random)
        number, position, wait, random = resolve(stepper, picked, x, random)
        wait, random = holding_time(stepper, wait, random)
        if not clock + wait <= time:
            if not stepper.mean_step:
                clock = time
                break
            u, random = sfc64.uniform(random)
            if clock + u * wait >= time:
                break
        branch, before = table.branches[position], occupancy
        count, occupancy = fire(table, table.transitions[number], branch, x, count, occupancy)
        clock += wait
        steps += 1
        events += branch.happens
        arrivals += branch.arrivals
        if empties(before, occupancy) or (not steps & POLLING and stopped(stop)):
            break
    return Stretch(count >= level, clock, steps, events, arrivals), random


class Stretches(NamedTuple):
    """The fields of `Stretch` as arrays, and the state at the end of each stretch."""

    reached: Floats
    time: Floats
    steps: Floats
    events: Floats
    arrivals: Floats
    states: Ints


def run_crude(
    stepper: Stepper, x: Ints, time: float, count: int, rng: np.random.Generator, *, anew: bool
) -> Stretches:
    """So many stretches of this length. Each starts from x `anew`, or else where the last ended.

    In that case they end with the first one that reaches the level. Anew, x may have a row each.
    """
    reached, times, steps, events, arrivals = np.zeros((5, count))
    run = Stretches(
        reached, times, steps, events, arrivals, np.broadcast_to(x, (count, x.shape[-1])).copy()
    )
    done = _stretches(stepper, time, anew, run, sfc64.seeds(rng, 1), stop_flag())
    return Stretches._make(each[:done] for each in run)


@kernel
def _stretches(
    stepper: Stepper, time: float, anew: bool, run: Stretches, seeds: Words, stop: Ints
) -> int:
    random = sfc64.one_stream(seeds, 0)
    for at in range(len(run.states)):
        if at and not anew:
            copy(run.states[at - 1], run.states[at])
        stretch, random = advance(stepper, run.states[at], time, random, stop)
        run.reached[at] = stretch.reached
        run.time[at] = stretch.time
        run.steps[at] = stretch.steps
        run.events[at] = stretch.events
        run.arrivals[at] = stretch.arrivals
        if (stretch.reached and not anew) or stopped(stop):
            return at + 1
    return len(run.states)
