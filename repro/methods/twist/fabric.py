"""A slotted network as arrays, cut down to what can affect one node, the target.

A hop is a node, a buffer at that node, and the hop that follows. A cell is represented by the
number of its next hop, so cells with the same route ahead are equal. The senders are numbered with
the sources first, and then the nodes.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints
from repro.compiled.records import Records, record_type
from repro.methods.twist.bandwidth import Law, target_of
from repro.models.problem import Problem
from repro.models.slotted import DISCIPLINES, Source

GONE = -1
"""The hop of a cell that can no longer matter. It is the table's last, and has no node."""

_HOP = record_type(node="i8", buffer="i8", next="i8", is_hot="i8")
"""A hot cell is one that is bound for the target."""
_NODE = record_type(
    **dict.fromkeys(("rate", "capacity", "discipline", "first_buffer", "first_sender"), "i8"),
    **dict.fromkeys(("first_input", "end_of_buffers", "end_of_senders", "only_hop"), "i8"),
)
"""`only_hop` is the hop of all the node's cells, or GONE if they differ."""
_SOURCE = record_type(kind="i8", first_way="i8", first_cold_way="i8", end_of_ways="i8")
TARGET = -2
"""The target's row among the nodes. The last row only ends the ranges of buffers and senders."""


class Kind(NamedTuple):
    """A class of sources that have the same law."""

    law: Law
    periodic: bool
    twisted: tuple[float, ...]
    """The matrix under the twist, row by row. Empty if they are not twisted."""
    changes_hop: tuple[bool, bool, bool]
    """For each state, whether a source that stays in it may send to another first hop."""


class Fabric(NamedTuple):
    sources: Records
    ways: Ints
    """The first hops that each source can choose from."""
    hops: Records
    nodes: Records
    senders: Ints
    """Node by node, in the order in which their cells queue."""
    outputs: Ints
    """Where each sender's cells of the last slot are kept."""
    rings: Ints
    """Where each buffer's cells are kept. The target's are only counted."""


def build(problem: Problem, twists: Mapping[Source, Floats]) -> tuple[Fabric, list[Kind]]:
    network, target = problem.slotted(), target_of(problem)
    names = [*network.upstream_of(target), target]
    nodes = [network.nodes[network.names.index(name)] for name in names]
    first_buffers = np.cumsum([0, *(node.buffers for node in nodes)])
    hops: dict[tuple[int, int, int, bool], int] = {}
    links: set[tuple[int, int]] = set()

    def first_hop(way: Sequence[str], buffer: int) -> int:
        hop, path = GONE, [names.index(name) for name in way if name in names]
        for node in reversed(path):
            own = first_buffers[node] + min(buffer, nodes[node].buffers) - 1
            hop = hops.setdefault((node, own, hop, target in way), len(hops))
        links.update(pairwise(path))
        return hop

    kinds: dict[Kind, int] = {}
    sources: list[tuple[int, ...]] = []
    ways: list[int] = []
    for source in network.sources:
        hot, cold = (
            [first_hop(way, source.buffer) for way in source.ways if (target in way) == wanted]
            for wanted in (True, False)
        )
        if set(hot + cold) == {GONE}:
            continue
        changes_hop = (source.choose == "cell" and len(set(each)) > 1 for each in ([], hot, cold))
        twisted = tuple(np.ravel(twists.get(source, [])))
        kind = Kind(Law.of(source, target), source.periodic, twisted, tuple(changes_hop))  # type: ignore[arg-type]
        if not source.paths:  # its one way counts as the first state's
            hot, cold = hot + cold, []
        spans = np.cumsum([len(ways), len(hot), len(cold)])
        sources += [(kinds.setdefault(kind, len(kinds)), *spans)] * source.count
        ways += hot + cold

    hop_table = np.array([*hops, (GONE, 0, GONE, False)], _HOP)
    entries: list[list[int]] = [[] for _ in range(len(nodes) + 1)]
    for number, (_, first, _, end) in enumerate(sources):
        for node in set(hop_table["node"][ways[first:end]]):
            entries[node].append(number)
    senders = [
        [*entries[node], *sorted(len(sources) + a for a, b in links if b == node)]
        for node in range(len(nodes))
    ]
    only_hops = [GONE] * (len(nodes) + 1)
    for node, each in enumerate(nodes):
        (own,) = np.nonzero(hop_table["node"] == node)
        if len(own) == each.buffers == 1 and each.capacity >= each.cells_per_slot:
            only_hops[node] = own[0]
    rows = [(n.cells_per_slot, n.capacity, DISCIPLINES.index(n.discipline)) for n in nodes]
    first_senders = np.cumsum([0, *map(len, senders)])
    max_sent = [min(node.cells_per_slot, node.capacity * node.buffers) for node in nodes[:-1]]
    outputs = np.array([*[1] * len(sources), *max_sent])
    first_inputs = np.cumsum([0, *(outputs[each].sum() + 1 for each in senders)])
    firsts = first_buffers, first_senders, first_inputs
    ends = (np.roll(each, -1) for each in firsts[:2])
    columns = np.column_stack([[*rows, (0, 0, 0)], *firsts, *ends, only_hops])
    fabric = Fabric(
        np.array(sources, _SOURCE),
        np.array(ways),
        hop_table,
        np.array(list(map(tuple, columns)), _NODE),
        np.concatenate(senders).astype(int),
        np.append(0, outputs.cumsum()),
        np.cumsum([0, *(node.capacity for node in nodes[:-1] for _ in range(node.buffers))]),
    )
    return fabric, list(kinds)
