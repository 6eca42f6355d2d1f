"""A drawing of a model as SVG: its queues from left to right, and the ways between them.

A node's column is its distance to the counted node. Where the drawing would be crowded, the nodes
of each column are drawn as one.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from html import escape
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from repro.chain.expressions.language import Undefined
from repro.chain.transitions import TransitionClass
from repro.grammar import many
from repro.models.markov_chain import MarkovChain
from repro.models.network.network import Network
from repro.models.problem import Problem
from repro.models.slotted import SlottedNetwork
from repro.studies.report.formats import one_line

OUTSIDE = -1

_MAX_LINKS, _MAX_ROWS, _MAX_COLUMNS, _MAX_LABEL = 14, 4, 7, 16
_COLUMN, _ROW, _HALF, _MARGIN = 130, 76, 30, 44  # in pixels; a queue is twice `_HALF` wide

Links = Mapping[tuple[int, int], str]
"""The label of the way from one node to another, either of which may be `OUTSIDE`."""


class _Graph(NamedTuple):
    names: Sequence[str]
    links: Links
    counted: Sequence[int]


def diagram(problem: Problem) -> str:
    graph = _graph(problem)
    columns = _columns(graph)
    inner = sum(OUTSIDE not in link for link in graph.links)
    if inner > _MAX_LINKS or max(map(len, columns)) > _MAX_ROWS or len(columns) > _MAX_COLUMNS:
        graph = _merged(graph, columns)
        columns = [[node] for node in range(len(graph.names))]
    rows = max(map(len, columns))
    places = {
        node: (_MARGIN + _HALF + _COLUMN * x, _MARGIN + _ROW * (y + (rows - len(column)) / 2))
        for x, column in enumerate(columns)
        for y, node in enumerate(column)
    }
    is_chain = isinstance(problem.network, MarkovChain)
    shapes = [_link(places, *link, label) for link, label in graph.links.items()]
    shapes += [
        _node(graph.names[node], *place, is_counted=node in graph.counted, is_queue=not is_chain)
        for node, place in places.items()
    ]
    width = 2 * (_MARGIN + _HALF) + _COLUMN * (len(columns) - 1)
    height = 2 * _MARGIN + _ROW * (rows - 1)
    return (
        f'<svg class="network" role="img" aria-label="A drawing of the model" width="{width}" '
        f'viewBox="0 0 {width} {height}">{"".join(shapes)}</svg>'
    )


def _graph(problem: Problem) -> _Graph:
    model = problem.network
    if isinstance(model, MarkovChain):
        return _Graph(model.names, dict.fromkeys(_chain_links(model), ""), ())
    if isinstance(model, SlottedNetwork):
        return _Graph(model.names, dict.fromkeys(_slotted_links(model), ""), problem.nodes)
    return _Graph(model.names, dict(_network_links(model)), problem.nodes)


def _network_links(network: Network) -> Iterator[tuple[tuple[int, int], str]]:
    for node, chances in enumerate(network.routes):
        if network.outside_rates[node]:
            yield (OUTSIDE, node), ""
        for other in np.flatnonzero(chances).tolist():
            yield (node, other), f"{chances[other]:.3g}" if chances[other] < 1 else ""
        if chances.sum() < 1 - 1e-6:
            yield (node, OUTSIDE), ""


def _slotted_links(network: SlottedNetwork) -> Iterator[tuple[int, int]]:
    for path in (path for source in network.sources for path in source.ways):
        yield from pairwise([OUTSIDE, *map(network.names.index, path), OUTSIDE])


def _chain_links(chain: MarkovChain) -> Iterator[tuple[int, int]]:
    """A transition leads from the variables that it lowers to those that it raises."""
    for change in (
        each for kind in chain.classes for each in kind.changes_at(_enabling(chain, kind))
    ):
        lowered = [variable for variable, step in change.items() if step < 0]
        raised = [variable for variable, step in change.items() if step > 0]
        if lowered or raised:
            yield from product(lowered or [OUTSIDE], raised or [OUTSIDE])


def _enabling(chain: MarkovChain, transition: TransitionClass) -> list[int]:
    """A state in which the transition can fire, from among a few of the lowest."""
    inside = [min(maximum // 2, 2) for maximum in chain.maxima]
    states = [inside, [min(maximum, 2) for maximum in chain.maxima], list(chain.start)]
    when = transition.command.when if transition.command else None
    for state in states:
        with suppress(Undefined):
            if when is None or when.at(state):
                return state
    return inside


def _columns(graph: _Graph) -> list[list[int]]:
    size = len(graph.names)
    joined = np.zeros((size, size))
    for link in (link for link in graph.links if OUTSIDE not in link):
        joined[link] = 1
    last = max(graph.counted, default=size - 1)
    before, after = (shortest_path(each, indices=last) for each in (joined.T.copy(), joined))
    positions = np.where(np.isfinite(before), -before, np.where(np.isfinite(after), after, 0))
    columns = defaultdict(list)
    for node, position in enumerate(positions):
        columns[position].append(node)
    return [columns[position] for position in sorted(columns)]


def _merged(graph: _Graph, columns: list[list[int]]) -> _Graph:
    """One node for each column, and one for all the middle columns of a long line."""
    if len(columns) > _MAX_COLUMNS:
        middle = [node for column in columns[2:-2] for node in column]
        columns = [*columns[:2], middle, *columns[-2:]]
    group = {OUTSIDE: OUTSIDE} | {node: at for at, column in enumerate(columns) for node in column}

    def name(column: list[int]) -> str:
        names = ", ".join(graph.names[node] for node in column)
        return names if len(column) == 1 or len(names) <= _MAX_LABEL else many(len(column), "node")

    links = {(group[source], group[target]): "" for source, target in graph.links}
    return _Graph(list(map(name, columns)), links, [group[node] for node in graph.counted])


def _node(name: str, x: float, y: float, *, is_counted: bool, is_queue: bool) -> str:
    shape = f'<rect x="{x - _HALF}" y="{y - 12}" width="{2 * _HALF}" height="24" rx="12"/>'
    if is_queue:  # a buffer, and its server
        places = "".join(f"M{x - 10 * n + 4},{y - 11}v22" for n in (1, 2))
        shape = f'<path d="M{x - _HALF},{y - 11}h34v22h-34{places}"/>'
        shape += f'<circle cx="{x + 17}" cy="{y}" r="13"/>'
    name = one_line(name)
    label = name if len(name) <= _MAX_LABEL else f"{name[: _MAX_LABEL - 1]}…"
    return (
        f'<g class="{"counted" if is_counted else "node"}"><title>{escape(name)}</title>{shape}'
        f'<text x="{x}" y="{y + 28}">{escape(label)}</text></g>'
    )


def _link(places: Mapping[int, tuple[float, float]], source: int, target: int, label: str) -> str:
    """A way on runs straight, and a way back arches over the nodes."""
    if source == OUTSIDE:
        x, y = places[target]
        is_first = x == min(place[0] for place in places.values())
        start, end = (y, y) if is_first else (y - 24, y - 6)
        return _arrow(f"M{x - _HALF - 30},{start}L{x - _HALF - 2},{end}")
    x, y = places[source]
    if target == OUTSIDE:
        is_last = x == max(place[0] for place in places.values())
        return _arrow(f"M{x + _HALF},{y}l{'30,0' if is_last else '24,22'}")
    to_x, to_y = places[target]
    if to_x > x:
        path = f"M{x + _HALF},{y}L{to_x - _HALF - 2},{to_y}"
        middle = (2 * x + to_x) / 3 + 14, (2 * y + to_y) / 3 + (to_y - y) / 12 - 6
    elif to_x == x and to_y != y:
        left = x - _HALF
        bow = left - (24 if to_y > y else 44)
        path = f"M{left},{y}C{bow},{y} {bow},{to_y} {left - 2},{to_y}"
        middle = bow, (y + to_y) / 2
    else:
        top = min(y, to_y) - (36 if x == to_x else 46)
        path = f"M{x + 17},{y - 13}C{x + 17},{top} {to_x - 18},{top} {to_x - 18},{to_y - 14}"
        middle = (x + to_x) / 2, top + 20 if x != to_x else top + 2
    text = f'<text class="chance" x="{middle[0]:.0f}" y="{middle[1]:.0f}">{label}</text>'
    return _arrow(path) + (text if label else "")


def _arrow(path: str) -> str:
    return f'<path class="link" d="{path}"/>'
