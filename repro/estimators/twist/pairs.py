"""Batches of paired A-cycles (L'Ecuyer and Champoux 2001, sections 3, 4 and 7), or of plain slots.

From one state, a twisted cycle gives the losses with their likelihood ratio, and a plain cycle on
the same random numbers gives the arrivals and the next state. Each batch is a run of its own.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints, Words
from repro.compiled import sfc64
from repro.compiled.jit import helper, kernel
from repro.compiled.stopping import stop_flag
from repro.estimators.twist.bandwidth import COLD, HOT, OFF
from repro.estimators.twist.fabric import CAPACITY, KIND, Fabric, Kind
from repro.estimators.twist.slots import (
    ALERTED,
    CYCLE_ENDED,
    NEVER,
    SCALE,
    TIME_UP,
    Rules,
    advance,
    alerted,
    schedule,
    set_timer,
    switch,
)
from repro.estimators.twist.state import ARRIVED, CHANGES, LOST, MOMENT, NUMBER, ORIGIN, TIME, State
from repro.estimators.twist.upstream import copy
from repro.simulation.sampler import WorkLimit

LONGEST_CYCLE = 10**10


class Scheme(NamedTuple):
    """What a batch does, as arrays."""

    sojourns: Floats
    """[plain or twisted, kind, state], as `slots.schedule` and `slots.switch` read them."""
    periods: Floats
    """By kind, the mean off and on periods."""
    log_ratios: Floats
    """[law, kind, from, to]. Law 0 is plain over twisted, and the others are over plain."""
    members: Ints
    """The number of sources of each kind."""
    twisted: Ints
    """The sources that are twisted."""
    capacities: Ints
    """Rising."""
    stop_at: int
    least_length: int
    floor: int
    """If not 0, a cycle starts when the target's content rises above it."""
    warm_up: int
    """Slots."""

    @classmethod
    def of(
        cls,
        fabric: Fabric,
        kinds: Sequence[Kind],
        *,
        capacities: Sequence[int] = (),
        means: Sequence[tuple[float, float]] = (),
        stop_at: int | None = None,
        least_length: int = 0,
        floor: int = 0,
    ) -> "Scheme":
        """`means` are other mean on and off periods for the twisted sources."""
        plain = np.array([kind.law.matrix for kind in kinds])
        tilted = np.array([kind.twisted or kind.law.matrix.ravel() for kind in kinds])
        tilted, is_twisted = tilted.reshape(-1, 3, 3), np.array([bool(k.twisted) for k in kinds])
        others = [
            np.array([kind.law._replace(mean_on=on, mean_off=off).matrix for kind in kinds])
            for on, off in means
        ]
        others = [np.where(is_twisted[:, None, None], each, plain) for each in others]
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.array([plain / tilted, plain / plain, *(other / plain for other in others)])
            log_ratios = np.where(plain > 0, np.log(np.maximum(ratios, 1e-300)), 0)
        # The sources start in their steady state, and the queues need some bursts to follow.
        warm_up = 40 * max(kind.law.mean_on for kind in kinds) + len(fabric.nodes)
        return cls(
            np.array([list(map(_sojourns, kinds, law)) for law in (plain, tilted)]),
            np.array([(kind.law.mean_off, kind.law.mean_on) for kind in kinds], float),
            log_ratios,
            np.bincount(fabric.sources[:, KIND]),
            np.flatnonzero(is_twisted[fabric.sources[:, KIND]]),
            np.unique([*capacities, fabric.nodes[-2, CAPACITY]]),
            stop_at or NEVER,
            least_length,
            floor,
            math.ceil(warm_up + 2 * fabric.nodes[-2, CAPACITY]),
        )


def _sojourns(kind: Kind, matrix: Floats) -> Floats:
    """By state: the scale of a sojourn, and the running sums of the chances of what follows it."""
    leaving = matrix * (np.array(kind.wanders)[:, None] | ~np.eye(3, dtype=bool))
    sums = leaving.cumsum(axis=1)
    with np.errstate(divide="ignore"):
        scales = 1 / np.log1p(-np.minimum(sums[:, -1], 1))
    if kind.periodic:
        scales = np.array([kind.law.mean_off, kind.law.mean_on, kind.law.mean_on])
    return np.column_stack([scales, sums[:, :2] / sums[:, -1:]])


class Batch(NamedTuple):
    log_losses: Floats
    """[capacity, law, of the losses or of their squares]. The first law is the network's own."""
    arrivals: Floats
    """By law."""
    overflows: int
    """The twisted cycles that lost a cell, at the largest capacity."""
    slots: int
    plain_slots: int
    """Those of the plain cycles alone."""


def run_cycles(fabric: Fabric, scheme: Scheme, cycles: int, rng: np.random.Generator) -> Batch:
    return run_batch(fabric, scheme, cycles, 0, rng)


def run_batch(
    fabric: Fabric, scheme: Scheme, cycles: int, plain_slots: int, rng: np.random.Generator
) -> Batch:
    """Either pairs of cycles or, if there are none, so many plain slots."""
    state, trunk, branch = (State.empty(fabric, len(scheme.members)) for _ in range(3))
    laws = len(scheme.log_ratios) - 1
    log_losses, arrivals = np.full((len(scheme.capacities), laws, 2), -np.inf), np.zeros(laws)
    outputs = log_losses, arrivals, sfc64.seeds(rng, 2), stop_flag()
    overflows, *slots = _batch(fabric, scheme, state, trunk, branch, cycles, plain_slots, *outputs)
    if overflows < 0:
        raise WorkLimit(f"the node did not empty in {LONGEST_CYCLE:.0e} slots")
    return Batch(log_losses, arrivals, overflows, *slots)


@kernel
def _batch(
    fabric: Fabric,
    scheme: Scheme,
    state: State,
    trunk: State,
    branch: State,
    cycles: int,
    plain_slots: int,
    log_losses: Floats,
    arrivals: Floats,
    seeds: Words,
    stop: Ints,
) -> tuple[int, int, int]:
    plain, tilted, capacity = scheme.sojourns[0], scheme.sojourns[1], fabric.nodes[-2, CAPACITY]
    master = sfc64.one_stream(seeds, 0)
    never = NEVER + 0 * capacity  # not a literal, for which numba would compile `advance` again
    rng = settle(fabric, scheme, state, sfc64.one_stream(seeds, 1), stop)
    if not cycles:
        begin(state)
        rules = Rules(capacity, never, never, never, scheme.warm_up + plain_slots, scheme.floor)
        advance(fabric, state, plain, rules, rng, stop)
        log_losses[0, 0, 0] = np.log(float(state.counters[LOST]))
        arrivals[0] = state.counters[ARRIVED]
        return 0, state.counters[TIME], plain_slots

    overflows = simulated = 0
    for cycle in range(-8, cycles):  # the first few only find the start of a typical cycle
        before = begin(state)
        until = before + LONGEST_CYCLE
        if scheme.floor:  # no cell is lost on the way up to it
            rules = Rules(capacity, scheme.floor, never, never, until, scheme.floor)
            why, rng = advance(fabric, state, plain, rules, rng, stop)
            if why != ALERTED:
                return -1, 0, 0
            arrivals[0] += state.counters[ARRIVED] * (cycle >= 0)
        start = begin(state)
        least_end = start + scheme.least_length if scheme.least_length or scheme.floor else -1
        common, master = sfc64.split(master)
        if cycle >= 0:
            copy(fabric, state, trunk)
            rng = redraw(fabric, trunk, tilted, scheme.twisted, common)
            why = ALERTED
            for size in range(len(scheme.capacities)):
                # The paths are the same until a buffer overflows: there its own branch leaves.
                room, last = scheme.capacities[size], size == len(scheme.capacities) - 1
                if not (size or scheme.floor) or not alerted(fabric, trunk, room, scheme.stop_at):
                    rules = Rules(room, room, scheme.stop_at, least_end, until, scheme.floor)
                    why, rng = advance(fabric, trunk, tilted, rules, rng, stop)
                if why != ALERTED:
                    break
                ending, alerted_at = trunk, trunk.counters[TIME]
                if not last:
                    copy(fabric, trunk, branch)
                    ending = branch
                log_ratio = log_likelihood(ending, scheme, 0)
                after = redraw(fabric, ending, plain, scheme.twisted, rng)
                rules = Rules(room, never, never, least_end, until, scheme.floor)
                if advance(fabric, ending, plain, rules, after, stop)[0] != CYCLE_ENDED:
                    return -1, 0, 0
                simulated += 0 if last else ending.counters[TIME] - alerted_at
                if ending.counters[LOST]:
                    overflows += last
                    _add_losses(ending, scheme, log_ratio, log_losses[size])
            simulated += trunk.counters[TIME] - start
            if why == TIME_UP:
                return -1, 0, 0
        rng = redraw(fabric, state, plain, scheme.twisted, common)
        rules = Rules(capacity, never, never, least_end, until, scheme.floor)
        why, rng = advance(fabric, state, plain, rules, rng, stop)
        if why != CYCLE_ENDED:
            return -1, 0, 0
        for law in range(len(arrivals) if cycle >= 0 else 0):
            ratio = math.exp(log_likelihood(state, scheme, law + 1)) if law else 1.0
            arrivals[law] += ratio * state.counters[ARRIVED]
        plain_slots += (state.counters[TIME] - before) * (cycle >= 0)
    return overflows, simulated + state.counters[TIME], plain_slots


@helper
def _add_losses(state: State, scheme: Scheme, log_ratio: float, logs: Floats) -> None:
    for law in range(len(logs)):
        value = log_ratio + log_likelihood(state, scheme, law + 1)
        for moment in range(2):
            value += math.log(state.counters[LOST])
            logs[law, moment] = np.logaddexp(logs[law, moment], value)


@helper
def settle(
    fabric: Fabric, scheme: Scheme, state: State, rng: sfc64.State, stop: Ints
) -> sfc64.State:
    """Put each source in its steady state, and let the queues follow."""
    state.timers[:], plain, capacity = 2**62, scheme.sojourns[0], fabric.nodes[-2, CAPACITY]
    for source in range(len(fabric.sources)):
        kind = fabric.sources[source, KIND]
        off, on = scheme.periods[kind]
        u, rng = sfc64.uniform(rng)
        phase = u * (on + off)
        if phase < on:
            rng = switch(fabric, state, plain, source, rng)
        if plain[kind, HOT, SCALE] > 0:  # periodic
            set_timer(state, source, 1 + int(phase if phase < on else phase - on))
        else:
            rng = schedule(fabric, state, plain, source, rng)
    never = NEVER + 0 * capacity
    rules = Rules(capacity, never, never, never, scheme.warm_up, scheme.floor)
    return advance(fabric, state, plain, rules, rng, stop)[1]


@helper
def redraw(
    fabric: Fabric, state: State, sojourns: Floats, sources: Ints, rng: sfc64.State
) -> sfc64.State:
    """Geometric sojourns have no memory, so their rest can be drawn anew under another law."""
    for source in sources:
        rng = schedule(fabric, state, sojourns, source, rng)
    return rng


@helper
def begin(state: State) -> int:
    state.counters[ORIGIN] = state.counters[TIME]
    state.counters[LOST] = state.counters[ARRIVED] = 0
    state.switches[:, MOMENT:] = 0
    return int(state.counters[TIME])


@helper
def log_likelihood(state: State, scheme: Scheme, law: int) -> float:
    """The sum of N_ij log(ratio of r_ij), over the sources' steps since the cycle began."""
    total, elapsed = 0.0, state.counters[TIME] - state.counters[ORIGIN]
    for kind in range(len(scheme.members)):
        counts, logs = state.switches[kind], scheme.log_ratios[law, kind]
        for old in (OFF, HOT, COLD):
            number = counts[NUMBER + old] + scheme.members[kind] * (old == OFF)
            total += (number * elapsed - counts[MOMENT + old]) * logs[old, old]
            for new in (OFF, HOT, COLD):
                total += counts[CHANGES + 3 * old + new] * (logs[old, new] - logs[old, old])
    return total
