"""The tree of trials, run depth first. With no thresholds it is plain simulation.

The network is uniformised: each step picks a move by its greatest rate, and the move happens if a
server is there to make it. So a step takes the same time in every state, and the same work in any
network.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints, Words
from repro.compiled import sfc64
from repro.compiled.alias import alias_parts, alias_table
from repro.compiled.jit import inline, kernel
from repro.compiled.stopping import stop_flag, stopped
from repro.estimators.protocol import Samples, WorkLimit
from repro.models.jackson import UNBOUNDED
from repro.models.measures import Loss, Tail
from repro.models.problem import Problem

_UNIT_BITS = 12
UNIT = 2**_UNIT_BITS
"""Phi is a whole number of these fractions, so that it comes back to exactly the same values."""
LONGEST_BATCH = 2**32

_COUNT, _HELD = 2**32, 2**32 - 1  # a census packs the count, and those whose leaving ends a cycle
_RELAXATIONS = 10
_SLOW_SERVICES = 10
_QUEUE, _LIMIT, _IMPORTANCE, _CENSUS, _SERVERS = range(5)
_LEFT, _FLOOR, _PHI, _COUNTS = range(-4, 0)


class Dynamics(NamedTuple):
    """A problem as arrays."""

    nodes: Ints
    """A row a node, then one for where arrivals come from and one for where departures go."""
    choices: Ints
    """The alias table of the moves."""
    ends: Words
    """Each move's source, and in the upper half its destination."""
    step_rate: float
    level: int
    loses: int
    """The node whose losses are counted, or -1."""
    several_servers: bool
    by_cycles: bool
    timed: bool
    warm_up: int
    """Steps."""
    least_steps: int
    """Of a batch's main trial. A shorter one may never see a slow node that decides the value."""

    @classmethod
    def of(cls, problem: Problem, coefficients: Floats) -> "Dynamics":
        network, by_cycles = problem.jackson(), not isinstance(problem.measure, Tail | Loss)
        moves, size = network.moves, len(network)
        nodes = np.zeros((size + 2, 8), np.int64)
        nodes[size:, _QUEUE], nodes[size:, _LIMIT], nodes[size:, _SERVERS] = 2**61, UNBOUNDED, 1
        nodes[:size, _QUEUE], nodes[:size, _LIMIT] = problem.start, network.limits
        nodes[:size, _IMPORTANCE] = np.round(coefficients * UNIT)
        nodes[:size, _CENSUS] = problem.counted * _COUNT + problem.emptied * by_cycles
        nodes[:size, _SERVERS] = np.minimum(network.servers, network.limits)
        rates = moves.rates * nodes[moves.sources, _SERVERS]
        destinations = moves.destinations + (moves.destinations == size)
        if by_cycles:
            slowest = min(np.array(network.service_rates)[coefficients > 0])
            warm_up, least_steps = 0, math.ceil(_SLOW_SERVICES * rates.sum() / slowest)
        else:
            warm_up = math.ceil(_RELAXATIONS * _relaxation(problem) * rates.sum())
            least_steps = 4 * warm_up
        return cls(
            nodes,
            alias_table(rates),
            (moves.sources | destinations << 32).astype(np.uint64),
            float(rates.sum()),
            problem.level,
            problem.nodes[0] if isinstance(problem.measure, Loss) else -1,
            bool(nodes[:, _SERVERS].max() > 1),
            by_cycles,
            problem.is_time,
            min(warm_up, LONGEST_BATCH),
            min(least_steps, LONGEST_BATCH),
        )

    @property
    def coefficients(self) -> Floats:
        return np.asarray(self.nodes[:-2, _IMPORTANCE] / UNIT)


def _relaxation(problem: Problem) -> float:
    """About how long the network takes to forget its start: M/M/s/K spectral gaps, summed."""
    network = problem.jackson()
    offered, peak = network.carried_flows()[0], network.peak_rates
    gaps = offered + peak - 2 * np.sqrt(offered * peak) * np.cos(np.pi / (network.limits + 1))
    filling = network.limits / np.maximum(offered - peak, peak / network.limits) * (offered > peak)
    times = np.maximum(1 / np.minimum(gaps, network.service_rates), filling)
    visits = offered.sum() / sum(network.arrival_rates) / len(network)  # feedback repeats it
    return float(times.sum() * max(visits, 1))


class Run(NamedTuple):
    hits: Ints
    """By region: steps in the rare set, losses or overflows."""
    entries: Ints
    """By threshold: upward crossings, before the retrials."""
    arrivals: int
    """From outside, in all the trials."""
    finished: bool
    steps: int
    transitions: int
    length: int
    """The main trial's steps, or cycles."""
    main_steps: int
    offered: int
    """The main trial's arrivals at the node that loses."""


def run_trials(
    dynamics: Dynamics, retrials: Ints, length: int, rng: np.random.Generator, most_steps: int
) -> Run:
    dynamics = dynamics._replace(nodes=dynamics.nodes.copy())
    saved = np.zeros((len(retrials), len(dynamics.nodes) + 2), np.int64)

    def run(retrials: Ints, length: int) -> Run:
        hits, entries = np.zeros((2, len(retrials)), np.int64)
        arrays = saved, hits, entries, sfc64.seeds(rng, 1), stop_flag()
        outcome = _trials(dynamics, retrials, length, most_steps, *arrays)
        return Run(hits, entries, int(2**61 - dynamics.nodes[-2, _QUEUE]), *outcome)

    warming = run(retrials[:1], dynamics.warm_up)
    outcome = run(retrials, length)
    return outcome._replace(transitions=outcome.transitions + warming.transitions)


def draw_batches(
    dynamics: Dynamics, retrials: Ints, length: int, count: int, rng: np.random.Generator
) -> Samples:
    log_products = np.log(retrials).cumsum()  # r_i outgrows any integer
    logs, runs = np.zeros(count), []
    for batch in range(count):
        runs.append(run_trials(dynamics, retrials, length, rng, LONGEST_BATCH))
        if not runs[-1].finished:
            raise WorkLimit(f"one batch took more than {LONGEST_BATCH:.2g} steps")
        seen = runs[-1].hits > 0
        logs[batch] = np.logaddexp.reduce(np.log(runs[-1].hits[seen]) - log_products[seen])
    if dynamics.loses >= 0:
        denominators = [float(run.offered) for run in runs]
    elif dynamics.timed:
        denominators = [run.main_steps / dynamics.step_rate for run in runs]
    else:
        denominators = [float(length)] * count
    samples = Samples.from_logs(logs, [run.transitions for run in runs], hits=logs > -np.inf)
    records = {"arrivals": [run.arrivals for run in runs]}
    return replace(samples, denominators=denominators, records=records)


@kernel
def _trials(
    dynamics: Dynamics,
    retrials: Ints,
    length: int,
    most_steps: int,
    saved: Ints,
    hits: Ints,
    entries: Ints,
    seeds: Words,
    stop: Ints,
) -> tuple[bool, int, int, int, int, int]:
    """The running trial was born at threshold `floor`, and has been split up to `region`.

    saved[i] is the state at the last crossing of i, with the retrials that are left and the floor
    of the trial that crossed. That trial goes on after its retrials.
    """
    nodes, size, top = dynamics.nodes, len(dynamics.nodes) - 2, len(retrials) - 1
    rare, phi, census = dynamics.level * _COUNT, 0, int(not dynamics.by_cycles)
    for node in range(size):
        phi += nodes[node, _IMPORTANCE] * nodes[node, _QUEUE]
        census += nodes[node, _CENSUS] * nodes[node, _QUEUE]
    _save(saved[0], nodes, phi, census)
    floor, region = 0, 0 if dynamics.by_cycles else min(phi >> _UNIT_BITS, top)
    steps = transitions = done = main_steps = offered = 0
    upcoming, state = _pick(dynamics, sfc64.one_stream(seeds, 0))
    while True:
        # A jump splits at each threshold that it passes.
        while region < min(phi >> _UNIT_BITS, top):
            region += 1
            entries[np.uint64(region)] += 1
            if retrials[np.uint64(region)] > 1:
                frame = saved[np.uint64(region)]
                _save(frame, nodes, phi, census)
                frame[_LEFT], frame[_FLOOR], floor = retrials[np.uint64(region)] - 1, floor, region

        while True:  # until this trial crosses upwards or ends
            if not steps & 0xFFFF and (steps >= most_steps or stopped(stop)):
                return False, steps, transitions, max(done, 1), main_steps, offered
            # The move is picked a step ahead, so that a mispredicted branch does not wait for it.
            ends, server = upcoming
            upcoming, state = _pick(dynamics, state)
            source, destination = nodes[np.uint32(ends)], nodes[ends >> np.uint64(32)]
            leaves = int(source[_QUEUE] > server)
            if not floor:
                if done >= length:
                    return True, steps, transitions, done, main_steps, offered
                done += not dynamics.by_cycles
                main_steps += census < rare
                offered += leaves * (ends >> np.uint64(32) == dynamics.loses)
            if census >= rare:
                if dynamics.loses < 0:
                    hits[region] += 1
                elif ends >> np.uint64(32) == dynamics.loses != np.uint32(ends):
                    hits[region] += leaves
                ended = dynamics.by_cycles
                if ended:
                    break
            source[_QUEUE] -= leaves
            enters = leaves & int(destination[_QUEUE] < destination[_LIMIT])
            destination[_QUEUE] += enters
            phi += (destination[_IMPORTANCE] & -enters) - (source[_IMPORTANCE] & -leaves)
            change = (destination[_CENSUS] & -enters) - (source[_CENSUS] & -leaves)
            census, steps, transitions = census + change, steps + 1, transitions + leaves
            if not census & _HELD and change & _HELD:
                ended = True
                break
            reached = min(phi >> _UNIT_BITS, top)
            if np.uint64(reached - floor) > np.uint64(region - floor):
                ended = reached < floor
                break
            region = reached

        if ended:
            frame, region = saved[np.uint64(floor)], floor
            for node in range(size):
                nodes[node, _QUEUE] = frame[node]
            phi, census = frame[_PHI], frame[_COUNTS]
            frame[_LEFT] -= 1
            done += not floor
            floor = floor if frame[_LEFT] else frame[_FLOOR]


@inline
def _pick(dynamics: Dynamics, state: sfc64.State) -> tuple[tuple[int, int], sfc64.State]:
    """A move's two ends, and which of its source's servers would make it."""
    bits, state = sfc64.word(state)
    column = bits & np.uint64(len(dynamics.choices) - 1)
    own, alias = alias_parts(dynamics.choices[column], bits)
    ends = dynamics.ends[np.uint64(alias ^ ((alias ^ np.int64(column)) & -np.int64(own)))]
    if not dynamics.several_servers:
        return (ends, 0), state
    u, state = sfc64.uniform(state)
    return (ends, int(u * dynamics.nodes[np.uint32(ends), _SERVERS])), state


@inline
def _save(frame: Ints, nodes: Ints, phi: int, census: int) -> None:
    for node in range(len(nodes) - 2):
        frame[node] = nodes[node, _QUEUE]
    frame[_PHI], frame[_COUNTS] = phi, census
