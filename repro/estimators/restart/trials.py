"""The tree of trials, run depth first. With no thresholds it is plain simulation.

The running trial has a `floor`, the threshold at which it was born, and ends when Phi falls below
that; the main trial's floor is 0. When it crosses a threshold upwards, its state is saved in that
threshold's frame, and the retrials run first, one after another, each from the frame. The last to
start from the frame is the trial that crossed, which takes its own floor back. So one frame for
each threshold is the whole stack.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints, Words
from repro.chain.moves import Chain
from repro.chain.plain import Stepper, pick, resolve
from repro.chain.table import PLENTY, Record, Records, apply, copy, records, state_of, total, worth
from repro.compiled import sfc64
from repro.compiled.jit import inline, kernel
from repro.compiled.stopping import stop_flag, stopped
from repro.estimators.protocol import Samples, WorkLimit
from repro.estimators.restart.packed import UNIT_BITS, Packing

UNIT = 2**UNIT_BITS
LONGEST_BATCH = 2**32


class Importance(NamedTuple):
    """Phi = base + coefficients @ counters - fading x time."""

    coefficients: Floats
    base: float = 0.0
    fading: float = 0.0


class Dynamics(NamedTuple):
    """A chain and its Phi, as arrays."""

    stepper: Stepper
    start: Ints
    weights: Ints
    """What each counter adds to Phi, in fractions."""
    rises: Ints
    """What each outcome does."""
    base: int
    fading: float
    rare: int
    """The count from which time is the reward, or at which a run ends."""
    by_cycles: bool
    """Whether a batch is so many runs from the start, or else so many steps after a warm-up."""
    warm_up: int
    """Steps."""

    @classmethod
    def of(
        cls, chain: Chain, stepper: Stepper, importance: Importance, warm_up: int | None
    ) -> "Dynamics":
        """With no `warm_up` it goes by cycles."""
        weights = np.round(importance.coefficients * UNIT).astype(np.int64)
        return cls(
            stepper,
            state_of(chain.start),
            weights,
            stepper.table.changes(weights),
            round(importance.base * UNIT),
            float(importance.fading * UNIT),
            PLENTY if chain.is_per_arrival else chain.level,
            warm_up is None,
            min(warm_up or 0, LONGEST_BATCH),
        )

    @property
    def coefficients(self) -> Floats:
        return np.asarray(self.weights / UNIT)


class Run(NamedTuple):
    hits: Floats
    """By region: time in the rare set, scores or overflows."""
    entries: Ints
    """By threshold: upward crossings, before the retrials."""
    finished: bool
    steps: int
    transitions: int
    arrivals: int
    """From outside, in all the trials."""
    length: int
    """The main trial's steps, or cycles."""
    time: float
    """The main trial's."""
    offers: int
    """The main trial's."""


def run_trials(
    dynamics: Dynamics, retrials: Ints, length: int, rng: np.random.Generator, most_steps: int
) -> Run:
    packing = Packing.of(dynamics.stepper, dynamics.weights, dynamics.base, dynamics.rare)
    saved = np.zeros((len(retrials), len(dynamics.start) - 2), np.int64)
    frames = records([(0,) * 6] * len(retrials), **dict.fromkeys(_FRAME, "i8"), clock="f8")

    def run(retrials: Ints, length: int) -> Run:
        seeds, pace = sfc64.seeds(rng, 1), dynamics.stepper.pace
        if packing and (packed := packing.run(x, retrials, length, most_steps, seeds)):
            regions, counts = packed
            return Run(pace * regions["hits"], regions["entries"], *counts, pace * counts[-1], 0)
        hits, entries = np.zeros(len(retrials)), np.zeros(len(retrials), np.int64)
        arrays = x, saved, frames, hits, entries, seeds, stop_flag()
        return Run(hits, entries, *_trials(dynamics, retrials, length, most_steps, *arrays))

    transitions = 0
    while True:  # a warm-up that overflows is made again
        x = dynamics.start.copy()
        warming = run(retrials[:1], dynamics.warm_up)
        transitions += warming.transitions
        if warming.length >= dynamics.warm_up or not warming.finished:
            break
    outcome = run(retrials, length)
    return outcome._replace(transitions=outcome.transitions + transitions)


def draw_batches(
    dynamics: Dynamics, retrials: Ints, length: int, per: str, count: int, rng: np.random.Generator
) -> Samples:
    """`per` is the field of `Run` that the hits are divided by."""
    log_products = np.log(retrials).cumsum()  # r_i outgrows any integer
    logs, runs = np.zeros(count), []
    for batch in range(count):
        runs.append(run_trials(dynamics, retrials, length, rng, LONGEST_BATCH))
        if not runs[-1].finished:
            raise WorkLimit(f"one batch took more than {LONGEST_BATCH:.2g} steps")
        seen = runs[-1].hits > 0
        logs[batch] = np.logaddexp.reduce(np.log(runs[-1].hits[seen]) - log_products[seen])
    samples = Samples.from_logs(logs, [run.transitions for run in runs], hits=logs > -np.inf)
    return replace(
        samples,
        denominators=[float(getattr(run, per)) for run in runs],
        records={"arrivals": [run.arrivals for run in runs]},
    )


_FRAME = ("retrials", "floor", "phi", "count", "held")
"""With the clock and the counters, what is kept of the last crossing of each threshold."""


@kernel
def _trials(
    dynamics: Dynamics,
    retrials: Ints,
    length: int,
    most_steps: int,
    x: Ints,
    saved: Ints,
    frames: Records,
    hits: Floats,
    entries: Ints,
    seeds: Words,
    stop: Ints,
) -> tuple[bool, int, int, int, int, float, int]:
    """The running trial was born at threshold `floor`, and has been split up to `region`."""
    stepper, table, top = dynamics.stepper, dynamics.stepper.table, len(retrials) - 1
    phi, clock = dynamics.base + total(dynamics.weights, x), 0.0
    count, held = total(table.counted, x), total(table.emptied, x)
    _save(frames[0], saved[0], x, phi, count, held, clock)
    floor, region = 0, 0 if dynamics.by_cycles else min(phi >> UNIT_BITS, top)
    steps = transitions = arrivals = done = offers = 0
    time = 0.0
    upcoming, state = pick(stepper, sfc64.one_stream(seeds, 0))
    while True:
        while region < min(phi >> UNIT_BITS, top):  # a jump splits at each threshold it passes
            region += 1
            at = np.uint64(region)
            entries[at] += 1
            if retrials[at] > 1:
                _save(frames[at], saved[at], x, phi, count, held, clock)
                frames[at].retrials, frames[at].floor, floor = retrials[at] - 1, floor, region

        while True:  # until this trial crosses upwards or ends
            if not steps & 0xFFFF and (steps >= most_steps or stopped(stop)):
                return False, steps, transitions, arrivals, max(done, 1), time, offers
            picked = upcoming  # a step ahead, so that a mispredicted branch does not wait for it
            upcoming, state = pick(stepper, state)
            move, place, wait, state = resolve(stepper, picked, x, state)
            outcome = table.outcomes[place]
            if not floor:
                if done >= length:
                    return True, steps, transitions, arrivals, done, time, offers
                done, offers = done + (not dynamics.by_cycles), offers + outcome.offers
                time += wait * (count < stepper.level)
            if count >= dynamics.rare:
                ended = count >= stepper.level
                hits[region] += 1 if ended else wait
                if ended:
                    break
            if stepper.horizon < math.inf:
                phi -= int(dynamics.fading * (clock + wait)) - int(dynamics.fading * clock)
                clock += wait
                ended = clock > stepper.horizon
                if ended:
                    break
            apply(table, table.moves[move], outcome, x, 1)
            if outcome.scores:
                hits[region] += worth(table, x)
            phi, count, held = (
                phi + dynamics.rises[place],
                count + outcome.count,
                held + outcome.held,
            )
            steps, transitions = steps + 1, transitions + outcome.happens
            arrivals += outcome.arrives
            ended = (held == 0) & (outcome.held != 0)
            reached = min(phi >> UNIT_BITS, top)
            if ended | (np.uint64(reached - floor) > np.uint64(region - floor)):
                ended |= reached < floor
                break
            region = reached

        if ended:
            if not (floor or dynamics.by_cycles):
                return True, steps, transitions, arrivals, done - 1, time, offers
            frame, region = frames[np.uint64(floor)], floor
            copy(saved[np.uint64(floor)], x)
            phi, count, held, clock = frame.phi, frame.count, frame.held, frame.clock
            frame.retrials -= 1
            done += not floor
            floor = floor if frame.retrials else frame.floor


@inline
def _save(frame: Record, row: Ints, x: Ints, phi: int, count: int, held: int, clock: float) -> None:
    copy(x[:-2], row)
    frame.phi, frame.count, frame.held, frame.clock = phi, count, held, clock
