"""The form of a guide: log h(x) = g(y) + the sum over the counters of f_i(x_i, y), at the count y.

Each term is linear between knots, which are closest at the ends of a range, where V bends most.
The coefficients are a matrix with a row for each knot of the count. Its first column stays 0, as
f_i(0, y), the second is g, and the others are the counters' other knots.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from repro.arrays import Floats, Ints
from repro.chain.table import PLENTY, Records, Table, records
from repro.errors import NotApplicable
from repro.estimators.guide.course import Course
from repro.models.network import Network

PINNED, COUNT = 0, 1
OF_THE_COUNT = 3  # factors
_MOST_COLUMNS = 160
_MOST_ENTRIES = 2**22


class Shape(NamedTuple):
    """The arrays that say where a state's coefficients are."""

    knots: Ints
    """Of the count."""
    rows: Records
    """By the count: the knot at or below it, and the share of the next."""
    counters: Records
    """Each one's `first` place, and the `top` value beyond which its term is flat."""
    places: Records
    """By a counter's value: the `lower` and `upper` column, the upper one's `share`, and the
    piece."""
    pieces: Records
    """Between two knots of a counter: the columns, and 1 / the width."""
    terms: Records
    """A row an outcome, of single steps: the counter, where the step's lower end lies from its
    value, and whether it is down."""
    factors: Records
    """Those terms again, each once, with how much its outcome `rises` the count."""
    uses: NDArray[np.uint32]
    """A row an outcome: the factors whose product is its ratio of h. Three more come before those
    above, for a count that falls, stays and rises."""
    links: Records
    """Of a Jackson network, or else none: each move where no node is full, with its `uses`."""
    limits: Ints
    """Where each counter is full."""
    columns: int

    @classmethod
    def of(cls, course: Course, network: Network) -> "Shape":
        chain = course.chain
        seen = np.vstack([course.starts, *([course.pilot.states] if course.pilot else [])])[:, :-2]
        top = _top_count(course, seen)
        tops = np.minimum(
            chain.most, 2 * chain.level + 2 * np.minimum(seen.max(axis=0), 2**12) + 32
        )
        counted = np.flatnonzero(chain.counted)
        tops[counted] = np.minimum(tops[counted], top) if len(counted) > 1 else 0
        servers = np.append(network.usable_servers, np.zeros(len(tops) - len(network), int))
        for ratio in (2, 3, 5, 10, 1e9):  # many counters get fewer knots each
            knots = [
                _knots(int(most), ratio, most == limit, [int(bend)] * (ratio < 10))
                for most, limit, bend in zip(tops, chain.most, servers, strict=True)
            ]
            if sum(len(each) - 1 for each in knots) <= _MOST_COLUMNS:
                break
        counters, pieces, columns = [], [(PINNED, PINNED, 0.0)], 2
        places: list[tuple[int, int, int, float]] = []
        for each in [*knots, None]:  # the last is g, on the state's constant 0
            own = [PINNED, *range(columns, columns + len(each) - 1)] if each else [COUNT]
            counters.append((len(places), each[-1] if each else 0))
            for (low, high), (lower, upper) in zip(
                pairwise(each or []), pairwise(own), strict=True
            ):
                places += [(lower, upper, len(pieces), n / (high - low)) for n in range(high - low)]
                pieces.append((lower, upper, 1 / (high - low)))
            places.append((own[-1], PINNED, 0, 0.0))
            columns += len(own) - 1
        if max(top * len(pieces), 16 * len(places)) > _MOST_ENTRIES:
            raise NotApplicable(f"its guide would have over {_MOST_ENTRIES:,} entries")
        bends = [int(servers[counted].clip(max=top).sum()), chain.level - 1, chain.level]
        evenly = range(0, top, max(math.ceil(top / 6), 4))
        levels = _knots(max(top, 1), 3, True, [*bends, *evenly])
        rows = [
            (knot, n / (high - low))
            for knot, (low, high) in enumerate(pairwise(levels))
            for n in range(high - low)
        ]
        terms = _terms(course, tops)
        factors, uses = _factors(terms, course.stepper.table.outcomes["count"])
        return cls(
            np.array(levels),
            records([*rows, (len(levels) - 1, 0)], knot="u4", share="f8"),
            records(counters, first="i4", top="i4"),
            records(places, lower="u2", upper="u2", piece="u4", share="f8"),
            records(pieces, lower="u2", upper="u2", slope="f8"),
            terms,
            factors,
            uses,
            *_links(course.stepper.table, uses),
            columns,
        )

    def room(self) -> Floats:
        """For the values of the factors."""
        return np.ones(OF_THE_COUNT + len(self.factors))

    def plane(self, worths: Floats, level: int, share: float) -> Floats:
        """Coefficients for log h = min(count - level, 0) + worths @ the first counters. None is
        worth more than a `share` of what the count lacks. A spare row follows the last knot."""
        coefficients = np.zeros((len(self.knots) + 1, self.columns))
        lacking = np.maximum(level - self.knots, 0)
        coefficients[:-1, COUNT] = -lacking
        for (first, top), worth in zip(self.counters.tolist(), worths, strict=False):
            places = self.places[first : first + top + 1]
            (values,) = np.nonzero(places["share"] == 0)
            coefficients[:-1, places["lower"][values]] = np.minimum(
                worth * values, share * lacking[:, None]
            )
        return coefficients


class Guide(NamedTuple):
    """h as tables of ratios, so that a step takes no exponential."""

    shape: Shape
    logs: Floats
    """By the count's knot and a counter's place, the term."""
    rises: Floats
    """The same way, the factor of a term as the count rises by one from that knot's piece."""
    steps: Floats
    """By the count and a counter's piece, its factor for a step up and for a step down."""
    box: Ints
    mark_rate: float
    fading: float
    """Towards a horizon, h falls as exp(-fading x time)."""
    rare: int
    """The count from which time is the reward."""

    @classmethod
    def of(cls, course: Course, shape: Shape, coefficients: Floats, fading: float) -> "Guide":
        places, pieces, chain = shape.places, shape.pieces, course.chain
        lower, upper = (coefficients[:, places[end]] for end in ("lower", "upper"))
        logs = np.ascontiguousarray(lower + (upper - lower) * places["share"])
        rises = np.ones(logs.shape)
        rises[:-2] = _exp(np.diff(logs[:-1], axis=0) / np.diff(shape.knots)[:, None])
        slopes = (coefficients[:, pieces["upper"]] - coefficients[:, pieces["lower"]]) * pieces[
            "slope"
        ]
        knot, share = shape.rows["knot"], shape.rows["share"][:, None]
        up = _exp(slopes[knot] * (1 - share) + slopes[knot + 1] * share)
        rare = PLENTY if chain.absorbs or chain.is_per_arrival else chain.level
        steps = np.ascontiguousarray(np.stack([up, 1 / up], axis=-1))
        return cls(shape, logs, rises, steps, course.box, course.mark_rate, float(fading), rare)

    def log_values(self, states: Ints, counted: Ints) -> Floats:
        """log h, for a row a state."""
        shape = self.shape
        rows = shape.rows[np.minimum(states[:, :-2] @ counted, len(shape.rows) - 1)]
        places = shape.counters["first"] + np.minimum(states[:, :-1], shape.counters["top"])
        below, above = (self.logs[rows["knot"][:, None] + n, places].sum(axis=1) for n in (0, 1))
        return np.asarray(below + (above - below) * rows["share"])


def _exp(logs: Floats) -> Floats:
    """A wild fit gets ratios that are not numbers, and so loses its race."""
    return np.exp(np.where(np.abs(logs) < 300, logs, np.nan))


def _top_count(course: Course, seen: Ints) -> int:
    """Beyond it, h is flat."""
    chain = course.chain
    if chain.absorbs:
        return max(chain.level - 1, 1)
    usual = int((seen[:, : chain.nodes] @ chain.counted).max())
    room = np.minimum(chain.most[: chain.nodes][chain.counted], PLENTY).sum()
    return int(min(max(chain.level, usual) + 8 + 2 * math.isqrt(chain.level), room))


def _knots(top: int, ratio: float, both_ends: bool, more: list[int]) -> list[int]:
    distances = [round(ratio**power) for power in range(20) if ratio < 100]
    near = [each for each in distances if each <= top / (2 if both_ends else 1.3)]
    far = [top - each for each in near[: None if ratio < 5 else 0]] if both_ends else []
    return sorted({0, top, *near, *far, *(each for each in more if 0 < each < top)})


def _terms(course: Course, tops: Ints) -> Records:
    table, zero = course.stepper.table, len(tops)
    rows = [
        [
            (counter, n if step > 0 else -1 - n, step < 0)
            for counter, step in table.effects[outcome["effect"] : outcome["end_effect"]].tolist()
            for n in range(abs(step) if tops[counter] else 0)
        ]
        for outcome in table.outcomes
    ]
    width = max(2, *map(len, rows))
    padded = [term for row in rows for term in [*row, *[(zero, 0, False)] * (width - len(row))]]
    return records(padded, counter="u4", offset="i2", is_down="u2").reshape(-1, width)


def _factors(terms: Records, rises: Ints) -> tuple[Records, NDArray[np.uint32]]:
    """Many moves share a step of a counter, so a look works each out once."""
    numbers: dict[tuple[int, ...], int] = {}
    uses = [
        [
            1 + np.sign(rise),
            *(OF_THE_COUNT + numbers.setdefault((*t, rise), len(numbers)) for t in row),
        ]
        for row, rise in zip(terms.tolist(), rises.tolist(), strict=True)
    ]
    factors = records(list(numbers), counter="u4", offset="i2", is_down="u2", rises="i8")
    return factors, np.array(uses, np.uint32)


def _links(table: Table, uses: NDArray[np.uint32]) -> tuple[Records, Ints]:
    moves, own = table.moves, table.moves["first"] + 1
    outcomes, limits = table.outcomes[own], np.full(len(table.counted) + 2, 2 * PLENTY)
    np.minimum.at(limits, moves["gate"], moves["limit"])
    rates = moves["rate"] * (outcomes["effect"] != outcomes["end_effect"])
    is_plain = table.is_paired and uses.shape[1] == 3 and not outcomes["scores"].any()
    rows = zip(rates, moves["most"], moves["by"], *uses[own, :3].T, strict=True)
    names = dict.fromkeys(("by", "of_count", "first", "second"), "u4")
    return records(list(rows) if is_plain else [], rate="f8", most="i8", **names), limits[:-2]
