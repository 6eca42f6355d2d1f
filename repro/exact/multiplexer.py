"""The cell-loss ratio of one slotted queue that is fed directly by its on/off sources.

A state is the content left from the last slot, and the number of sources of each group that are on
in this one.
"""

import math
from functools import reduce

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from repro.arrays import Floats
from repro.errors import NotApplicable
from repro.exact.matrix import Matrix
from repro.exact.visits import Effort, check_size, expected_visits
from repro.models.problem import Problem


def multiplexer_loss(problem: Problem, effort: Effort) -> tuple[float, float, int]:
    """The logarithm of the ratio, a bound on its relative error, and the number of states."""
    network = problem.slotted()
    node = network.nodes[problem.nodes[0]]
    groups: dict[tuple[float, float], int] = {}
    for source in network.sources_through(node.name):
        if source.path[0] != node.name:
            raise NotApplicable(
                f"in a slotted network it needs sources that feed {node.name!r} directly, "
                f"and some pass through {source.path[0]!r} first"
            )
        if source.periodic or node.buffers > 1:
            raise NotApplicable("in a slotted network it needs one buffer and no periodic sources")
        means = source.mean_on, source.mean_off
        groups[means] = groups.get(means, 0) + source.count

    phases = math.prod(count + 1 for count in groups.values())
    contents = max(node.capacity - node.cells_per_slot, 0) + 1
    size = contents * phases
    check_size(size, size * phases, effort)
    switches = np.ones((1, 1))
    for means, count in groups.items():
        switches = np.kron(switches, _switches(count, *means)).astype(float)
    sending = reduce(np.add.outer, [np.arange(count + 1) for count in groups.values()]).ravel()
    present = np.add.outer(np.arange(contents), sending).ravel()
    left = np.maximum(np.minimum(present, node.capacity) - node.cells_per_slot, 0)

    likely = [round(count * on / (on + off)) for (on, off), count in groups.items()]
    start = int(np.ravel_multi_index(likely, [count + 1 for count in groups.values()]))
    if network.mean_rate(node.name) > node.cells_per_slot:
        start += (contents - 1) * phases
    targets = np.add.outer(left * phases, np.arange(phases)).astype(np.uint32)
    weights = np.tile(switches, (contents, 1))
    ending = (weights * (targets == start)).sum(axis=1)
    weights[targets == start] = 0
    first = np.arange(size + 1, dtype=np.uint32) * np.uint32(phases)
    visits = expected_visits(Matrix(first, targets.ravel(), weights.ravel(), ending, start), effort)
    log_lost = visits.log_sum(np.maximum(present - node.capacity, 0))
    return log_lost - visits.log_sum(np.tile(sending, contents)), 2 * visits.error, size


def _switches(count: int, mean_on: float, mean_off: float) -> Floats:
    """The transition matrix of the number of sources that are on."""
    return np.array(
        [
            np.convolve(_binomial(on, 1 / mean_on)[::-1], _binomial(count - on, 1 / mean_off))
            for on in range(count + 1)
        ]
    )


def _binomial(trials: int, chance: float) -> Floats:
    k = np.arange(trials + 1)
    choices = gammaln(trials + 1) - gammaln(k + 1) - gammaln(trials - k + 1)
    return np.asarray(np.exp(choices + xlogy(k, chance) + xlog1py(trials - k, -chance)))


def multiplexer_operations(problem: Problem) -> float:
    return 0.0
