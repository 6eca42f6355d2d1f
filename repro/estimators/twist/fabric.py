"""A slotted network as arrays, cut down to what can affect one node, the target.

A cell is the number of a hop: a node, a buffer there, and the hop that follows. Cells with the
same way ahead are the same number. A sender is a source, or after those a node.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from repro.arrays import Ints
from repro.models.problem import Problem
from repro.models.slotted import DISCIPLINES, SlottedNetwork, Source

GONE = -1
"""The hop of a cell that can no longer matter."""

NODE, BUFFER, NEXT, HOT = range(4)  # of a hop; a hot cell is bound for the target
RATE, CAPACITY, DISCIPLINE, FIRST_BUFFER, FIRST_SENDER = range(5)  # of a node
KIND, HOP = range(2)  # of a source


class Kind(NamedTuple):
    """Sources that switch alike."""

    mean_on: float
    mean_off: float
    periodic: bool
    hot: bool
    theta: float


class Fabric(NamedTuple):
    sources: Ints
    hops: Ints
    nodes: Ints
    """The target is the last node. One more row ends the ranges of buffers and senders."""
    senders: Ints
    """Node by node, in the order in which their cells queue."""
    outputs: Ints
    """Where each sender's cells of the last slot are kept."""
    rings: Ints
    """Where each buffer's cells are kept. The target's are only counted."""


def build(problem: Problem, thetas: Mapping[Source, float]) -> tuple[Fabric, list[Kind]]:
    network = problem.slotted()
    target = network.names[problem.nodes[0]]
    names = [*_upstream(network, target), target]
    nodes = [network.nodes[network.names.index(name)] for name in names]
    first_buffers = np.cumsum([0, *(node.buffers for node in nodes)])

    hops: dict[tuple[int, int, int, bool], int] = {}
    kinds: dict[Kind, int] = {}
    sources: list[tuple[int, int]] = []
    links: set[tuple[int, int]] = set()
    for source in network.sources:
        path = [names.index(name) for name in source.path if name in names]
        hop, hot = GONE, target in source.path
        for node in reversed(path):
            buffer = first_buffers[node] + min(source.buffer, nodes[node].buffers) - 1
            hop = hops.setdefault((node, buffer, hop, hot), len(hops))
        if path:
            means = source.mean_on, source.mean_off
            kind = Kind(*means, source.periodic, hot, thetas.get(source, 0.0))
            sources += [(kinds.setdefault(kind, len(kinds)), hop)] * source.count
            links.update(pairwise(path))

    hop_table = np.array(list(hops))
    entries = hop_table[[hop for _, hop in sources], NODE]
    senders = [
        [*np.flatnonzero(entries == node), *sorted(len(sources) + a for a, b in links if b == node)]
        for node in range(len(nodes))
    ]
    rows = [(n.cells_per_slot, n.capacity, DISCIPLINES.index(n.discipline)) for n in nodes]
    first_senders = np.cumsum([0, *map(len, senders)])
    most_sent = [min(node.cells_per_slot, node.capacity * node.buffers) for node in nodes[:-1]]
    fabric = Fabric(
        np.array(sources),
        hop_table,
        np.column_stack([[*rows, (0, 0, 0)], first_buffers, first_senders]),
        np.concatenate(senders).astype(int),
        np.cumsum([0, *[1] * len(sources), *most_sent]),
        np.cumsum([0, *(node.capacity for node in nodes[:-1] for _ in range(node.buffers))]),
    )
    return fabric, list(kinds)


def _upstream(network: SlottedNetwork, target: str) -> list[str]:
    """The nodes that send to the target, or to one that does, in the network's order."""
    links = {link for source in network.sources for link in pairwise(source.path)}
    found = {target}
    while new := {sender for sender, receiver in links if receiver in found} - found:
        found |= new
    return [name for name in network.names if name in found - {target}]
