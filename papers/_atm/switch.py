"""The four-level ATM switch of L'Ecuyer and Champoux 2001, section 2."""

from collections.abc import Sequence
from itertools import groupby

from repro import InputError, SlottedNetwork, SlottedNode, Source


def four_level_switch(
    shape: tuple[int, int, int],
    cells_per_slot: Sequence[int],
    capacities: Sequence[int],
    mean_on: float,
    mean_off: float,
    destinations: Sequence[int],
) -> SlottedNetwork:
    """`shape` is (m0, m1, m2): m0 sources feed each node of level 1, m1 of those feed each of the
    m2 nodes of level 2, and each of the m2 nodes of level 3 feeds m1 nodes of level 4.

    Node k of level l is named "l.k". `destinations` has each source's k at level 4, from 0.
    """
    sources_each, fan, width = shape
    if len(destinations) != sources_each * fan * width:
        raise InputError(f"a switch of shape {shape} has {sources_each * fan * width} destinations")
    levels = zip((fan * width, width, width, fan * width), cells_per_slot, capacities, strict=True)
    nodes = [
        SlottedNode(f"{level}.{k}", rate, capacity)
        for level, (count, rate, capacity) in enumerate(levels, 1)
        for k in range(count)
    ]
    paths = (
        (f"1.{n // sources_each}", f"2.{n // sources_each // fan}", f"3.{end // fan}", f"4.{end}")
        for n, end in enumerate(destinations)
    )
    sources = [Source(len(list(same)), mean_on, mean_off, path) for path, same in groupby(paths)]
    return SlottedNetwork(nodes, sources)
