"""A chain as arrays, and what a kernel asks of them.

A state is the counters and two constants, 0 and a large number, for moves that need no counter.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from repro.arrays import Floats, Ints
from repro.chain.moves import Chain, Move, Outcome, Worth
from repro.compiled.jit import inline
from repro.models.network import UNBOUNDED

Records = NDArray[Any]
Record = Any
PLENTY = 2**40


def records(rows: list[tuple[Any, ...]], **types: str) -> Records:
    """Rows with named fields. Places are unsigned, which spares a test at each use."""
    return np.array(rows, np.dtype(list(types.items()), align=True))


class Table(NamedTuple):
    moves: Records
    """`first` is the place of an outcome that does nothing. The move's own follow, up to `end`."""
    outcomes: Records
    guards: Records
    effects: Records
    counted: Ints
    emptied: Ints
    worth_strides: Ints
    worth_tops: Ints
    worth_values: Floats
    is_paired: bool
    """Whether every move changes only `by` and `gate`, and has its second outcome just when `gate`
    is at `limit`. That is so in a Jackson network, and allows a step without branches."""

    @classmethod
    def of(cls, chain: Chain) -> "Table":
        size = len(chain.start)
        zero, plenty = size, size + 1
        moves, outcomes, guards, effects = (list[tuple[Any, ...]]() for _ in range(4))
        paired = True
        for move in chain.moves:
            by, most, beyond, less = move.units
            by, less = plenty if by is None else by, zero if less is None else less
            gate, limit = pair = _pair(move, zero) or (zero, 0)
            paired &= pair != (zero, 0)
            span = len(outcomes), len(outcomes) + 1 + len(move.outcomes)
            moves.append((move.rate, min(most, PLENTY), beyond, limit, by, less, gate, *span))
            for happens, each in enumerate([Outcome({}), *move.outcomes]):
                gains = [at for at, step in each.effect.items() if step > 0 and at < chain.nodes]
                outcomes.append(
                    (
                        *(len(guards), len(guards) + len(each.guards)),
                        *(len(effects), len(effects) + len(each.effect)),
                        gains[0] if gains else zero,
                        *(chain.change(each, among) for among in (chain.counted, chain.emptied)),
                        *(each.effect.get(by, 0), each.effect.get(gate, 0)),
                        *(each.scores, each.offers, happens > 0, happens > 0 and move.arrives),
                    )
                )
                guards += each.guards
                effects += each.effect.items()
        worth = chain.worth or Worth(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(1))
        return cls(
            records(
                moves,
                **{"rate": "f8", "most": "i8", "beyond": "i8", "limit": "i8"},
                **dict.fromkeys(("by", "less", "gate", "first", "end"), "u4"),
            ),
            records(
                outcomes,
                **dict.fromkeys(("guard", "end_guard", "effect", "end_effect", "gains"), "u4"),
                **dict.fromkeys(("count", "held", "by", "gate"), "i1"),
                **dict.fromkeys(("scores", "offers", "happens", "arrives"), "u1"),
            ),
            records([tuple(each) for each in guards], counter="u4", least="i8", most="i8"),
            records(effects, counter="u4", step="i4"),
            _padded(chain.counted, size),
            _padded(chain.emptied, size),
            *(worth.strides, worth.tops, np.exp(worth.logs)),
            paired,
        )

    def changes(self, weights: Ints) -> Ints:
        """What each outcome adds to weights @ counters."""
        sums = np.append(0, (weights[self.effects["counter"]] * self.effects["step"]).cumsum())
        return np.asarray(sums[self.outcomes["end_effect"]] - sums[self.outcomes["effect"]])


class Keys(NamedTuple):
    """A state's key is a random linear function of it, so an outcome adds a constant to the key."""

    salts: Ints
    """What each counter adds."""
    shifts: Ints
    """What each outcome adds."""

    @classmethod
    def of(cls, table: Table) -> "Keys":
        halves = np.random.default_rng(0).integers(-(2**62), 2**62, len(table.counted))
        return cls(2 * halves + 1, table.changes(2 * halves + 1))


def state_of(counters: Ints) -> Ints:
    return np.append(counters, [0, PLENTY]).astype(np.int64)


def _padded(flags: NDArray[np.bool_], size: int) -> Ints:
    return np.append(flags, np.zeros(size - len(flags))).astype(np.int64)


def _pair(move: Move, zero: int) -> tuple[int, int] | None:
    """The `gate` and `limit` of a move that is paired."""
    first, *others = move.outcomes
    changed = {at for each in move.outcomes for at in each.effect} - {move.units.by}
    if move.units.beyond or move.units.less is not None or len(changed) > 1:
        return None
    gate = changed.pop() if changed else zero
    if not others:
        return None if first.guards else (gate, UNBOUNDED)
    if len(others) == len(first.guards) == 1 and not others[0].guards:
        counter, least, most = first.guards[0]
        return (gate, most + 1) if (counter, least) == (gate, 0) else None
    return None


@inline
def units(move: Record, x: Ints) -> int:
    return int(max(min(x[move.by] - move.beyond, move.most) - x[move.less], 0))


@inline
def outcome_of(table: Table, move: Record, x: Ints) -> int:
    """The place of the first outcome whose guards hold."""
    if table.is_paired:
        return np.uint32(move.first + 1 + (x[move.gate] >= move.limit))  # type: ignore[return-value]
    for place in range(np.uint64(move.first + 1), np.uint64(move.end)):
        holds = True
        for at in range(table.outcomes[place].guard, table.outcomes[place].end_guard):
            guard = table.guards[at]
            holds &= (guard.least <= x[guard.counter]) & (x[guard.counter] <= guard.most)
        if holds:
            return np.uint32(place)  # type: ignore[return-value]
    return move.first  # type: ignore[no-any-return]


@inline
def apply(table: Table, move: Record, outcome: Record, x: Ints, times: int) -> None:
    """`times` is 1, or -1 to undo it."""
    if table.is_paired:
        x[move.by] += times * outcome.by
        x[move.gate] += times * outcome.gate
    else:
        for at in range(outcome.effect, outcome.end_effect):
            x[table.effects[at].counter] += times * table.effects[at].step


@inline
def worth(table: Table, x: Ints) -> float:
    """Of a score that has led to x."""
    place = 0
    for counter in range(len(table.worth_strides)):
        place += table.worth_strides[counter] * min(x[counter], table.worth_tops[counter])
    return float(table.worth_values[place])


@inline
def total(weights: Ints, x: Ints) -> int:
    """Such as the count, with the weights `counted`."""
    result = 0
    for counter in range(len(weights)):
        result += weights[counter] * x[counter]
    return result


@inline
def copy(source: Ints, target: Ints) -> None:
    for counter in range(len(source)):
        target[counter] = source[counter]
