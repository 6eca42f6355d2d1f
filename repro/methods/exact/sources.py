"""The sources that feed one slotted queue, as a Markov chain without its negligible steps.

A phase is the number of sources of each group that are on. Sources that choose a path for each
burst are counted twice over: those that send to the queue, and those that send elsewhere.
"""

from collections.abc import Callable
from dataclasses import fields
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, kron
from scipy.special import gammaln, xlogy

from repro.arrays import Floats, Ints
from repro.compiled.stopping import check_stop
from repro.errors import NotApplicable
from repro.methods.exact.solution import TooLarge
from repro.models.problem import Problem
from repro.models.slotted import SlottedNetwork, SlottedNode, Source

MAX_BY_BURST = 200
_OF_A_SOURCE = {"count", "mean_on", "mean_off", "path", "paths", "choose", "buffer"}
_OF_THE_NODE = {"name", "cells_per_slot", "capacity", "discipline"}
SizeCheck = Callable[[int, int], None]
"""Raises if so many phases, or steps between them, are too many."""


class Group(NamedTuple):
    mean_on: float
    mean_off: float
    of_bursts: float
    """The share that go to the queue."""
    of_cells: float
    """The same, within such a burst."""


class Phases(NamedTuple):
    chances: Floats
    """In the steady state."""
    switches: csr_array
    """From one slot's phase to the next's."""
    cells: csr_array
    """By phase, the chance of each number of cells."""
    dropped: Floats
    """By phase, the chance that these two matrices leave out."""


def groups_of(problem: Problem) -> dict[Group, int]:
    network = problem.slotted()
    node, groups = network.nodes[problem.nodes[0]], dict[Group, int]()
    for source in network.sources_through(node.name):
        ways = [path[: path.index(node.name)] for path in source.ways if node.name in path]
        is_one_delay = len(set(map(len, ways))) == 1  # which changes nothing in the long run
        for first in (name for way in ways for name in way):
            if not (is_one_delay and _never_queues(network, first)):
                raise NotApplicable(
                    f"in a slotted network it needs sources that feed {node.name!r} directly, "
                    f"and some pass through {first!r} first, where cells can queue"
                )
        if key := _key_beyond(source, _OF_A_SOURCE) or _key_beyond(node, _OF_THE_NODE):
            raise NotApplicable(f"in a slotted network it does not model {key}")
        share = source.share(node.name)
        shares = (share, 1) if source.choose == "burst" else (1, share)
        group = Group(source.mean_on, source.mean_off, *shares)
        groups[group] = groups.get(group, 0) + source.count
    return groups


def _never_queues(network: SlottedNetwork, name: str) -> bool:
    node = network.nodes[network.names.index(name)]
    return network.peak_rate(name) <= min(node.cells_per_slot, node.capacity)


def _key_beyond(part: Source | SlottedNode, allowed: set[str]) -> str:
    """The first key that a part of the network sets and that is not among those allowed, or ""."""
    others = (key for key in fields(part) if key.name not in allowed)
    return next((key.name for key in others if getattr(part, key.name) != key.default), "")


def phases_of(groups: dict[Group, int], cutoff: float, check: SizeCheck) -> Phases:
    """Leave out the steps that are made in fewer than `cutoff` of all slots."""

    def joined(first: Phases, second: Phases) -> Phases:
        check(len(first.chances) * len(second.chances), first.switches.nnz * second.switches.nnz)
        pairs = kron(first.cells, second.cells, "coo")
        cells = np.add(*np.divmod(pairs.col, second.cells.shape[1]))
        together = Phases(
            np.outer(first.chances, second.chances).ravel(),
            kron(first.switches, second.switches, "csr"),
            csr_array((pairs.data, (pairs.row, cells))),
            np.add.outer(first.dropped, second.dropped).ravel(),
        )
        return _pruned(together, cutoff)

    return reduce(joined, (_of_group(*each, cutoff, check) for each in groups.items()))


def _of_group(group: Group, count: int, cutoff: float, check: SizeCheck) -> Phases:
    shares = np.array([each for each in (group.of_bursts, 1 - group.of_bursts) if each])
    if len(shares) > 1 and count > MAX_BY_BURST:
        raise TooLarge(f"it solves at most {MAX_BY_BURST} like sources that choose by burst")
    steady = _multinomial(count, shares * group.mean_on / (group.mean_on + group.mean_off))
    kept = steady > cutoff
    chances, ons = steady[kept], np.argwhere(kept)
    switches, cells, dropped, steps = [], [], np.zeros(len(ons)), 0
    for phase, on in enumerate(ons):
        check_stop()
        onward = _multinomial(count - on.sum(), shares / group.mean_off)  # those that start
        for axis, each in enumerate(on):  # and those that go on
            staying = _multinomial(each, np.array([1 - 1 / group.mean_on]))
            onward = np.apply_along_axis(np.convolve, axis, onward, staying)
        onward = np.pad(onward, [(0, count + 1 - size) for size in onward.shape])
        switches.append(onward[kept])
        cells.append(np.pad(_multinomial(on[0], np.array([group.of_cells])), (0, count - on[0])))
        dropped[phase] = onward[~kept].sum()
        steps += int((chances[phase] * switches[-1] > cutoff).sum())
        check(len(ons), steps)
    whole = Phases(chances, csr_array(np.array(switches)), csr_array(np.array(cells)), dropped)
    return _pruned(whole, cutoff)


def _pruned(phases: Phases, cutoff: float) -> Phases:
    def part(matrix: csr_array, kept: csr_array) -> tuple[csr_array, Floats]:
        """The rows of the part are scaled to sum to 1 again."""
        left = matrix * kept
        scales = 1 / np.maximum(left.sum(axis=1), 1e-300)
        return csr_array(left * scales[:, None]), (matrix - left).sum(axis=1)

    # The sources are reversible. A step is kept with the step back, so no phase is a dead end.
    flows = phases.switches * phases.chances[:, None]
    is_step = flows + flows.T > 2 * cutoff
    switches, other_steps = part(phases.switches, is_step)
    cells, other_cells = part(phases.cells, phases.cells * phases.chances[:, None] > cutoff / 1e4)
    used = np.flatnonzero(is_step.sum(axis=1))
    dropped = phases.dropped + other_steps + other_cells
    return Phases(phases.chances[used], switches[used][:, used], cells[used], dropped[used])


def _multinomial(trials: int, chances: Floats) -> Floats:
    """The law has an axis for each outcome's count. What is left of 1 is the chance of none."""
    counts: Ints = np.indices((trials + 1,) * len(chances))
    rest = np.maximum(trials - counts.sum(axis=0), -1)
    logs = gammaln(trials + 1) - gammaln(rest + 1) + xlogy(rest.clip(0), max(1 - chances.sum(), 0))
    for count, chance in zip(counts, chances, strict=True):
        logs += xlogy(count, chance) - gammaln(count + 1)
    return np.asarray(np.exp(logs))
