"""The ways to the target, and the distance along each, derived from the target's condition.

A comparison's distance is its gap. A gate that needs k of its parts has the sum of the k least
distances, so `and` adds and `or` takes the least. A distance only steers the paths, and never
decides whether the target has been reached, so a poor one costs time and no accuracy.

Each distance is kept as a further state variable, which is a sum of terms. A transition then has to
work out only the terms that it changes.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain as joined
from itertools import combinations, product

from repro.chain.expressions.language import (
    COMPARISONS,
    CONNECTIVES,
    Expression,
    Operation,
    Scope,
    Tree,
    Undefined,
    names_in,
    sum_of,
)

MAX_WAYS = 400
_MAX_CUT_SETS = 24  # of one gate; a gate with more is followed as a whole
_MAX_NODES = 100_000  # formulas that use one another can make a condition of any size
_FEW_PARTS, _NEAR, _DEEPEST = 8, 4, 16
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
_KEEP_WHOLE = ("+", "-", "*", "min", "max", "abs", "if", "//", "%")


@dataclass(frozen=True, eq=False)
class Gate:
    """It is true where at least so many of its parts are. A part that is no gate is a distance."""

    needed: int
    parts: tuple["Gate | Tree", ...]


class Distances:
    def __init__(self, scope: Scope, start: Sequence[int]) -> None:
        self.scope = Scope(list(scope.variables), scope.parameters, scope.formulas)
        """The chain's own names, and after its variables those of the sums."""
        self.sums: dict[str, tuple[Tree, ...]] = {}
        """The terms of each sum. They may read the sums before it."""
        self._names: dict[tuple[Tree, ...], str] = {}
        self._start = scope.known(start)
        self._formulas: dict[tuple[str, bool], Gate | Tree] = {}
        self._distances: dict[Gate, Tree] = {}
        self._nodes = 0

    def ways(self, count: Tree, level: int) -> list[str]:
        """Give the names of the sums that are the distances along the ways to count >= level."""
        cut_sets = _minimal(self._cut_sets(self._at_least(count, level, wanted=True)))
        ways = [self._distance(Gate(len(each), each)) for each in cut_sets]
        # Single steps into the target are scored by their probabilities, and need no steering.
        single = [each for each in ways if self.at_start(each) == 1]
        if len(single) > _FEW_PARTS:
            ways = [each for each in ways if self.at_start(each) != 1]
            ways.append(self._distance(Gate(1, tuple(single))))
        if len(ways) > MAX_WAYS:
            ways = [self._distance(Gate(1, tuple(ways[at::MAX_WAYS]))) for at in range(MAX_WAYS)]
        return list(dict.fromkeys(self.summed([each]) for each in ways))

    def summed(self, terms: Sequence[Tree]) -> str:
        """Give the name of the sum of these terms, each of which is a whole number."""
        key = tuple(terms)
        if len(key) == 1 and isinstance(key[0], str) and key[0] in self.sums:
            return key[0]
        if key not in self._names:
            name = self._names[key] = f"#{len(self.sums)}"
            while name in self._start:  # a network's nodes may have any names
                name = self._names[key] = f"#{name}"
            self._start[name] = sum(map(self.at_start, key))
            self.sums[name] = key
            self.scope.variables.append(name)  # type: ignore[attr-defined]
        return self._names[key]

    def at_start(self, tree: Tree, **changes: float) -> float:
        known = self._start
        if changes:
            known = {name: each for name, each in known.items() if name not in self.scope.formulas}
            known |= changes
        with suppress(Undefined):
            return self.scope.value(tree, known)
        return 0.0

    def _gate(self, tree: Tree, *, wanted: bool) -> Gate | Tree:
        """Build the gate, or else the distance, for the tree to have the wanted truth value."""
        self._nodes += 1
        if isinstance(tree, str) and tree in self.scope.formulas:
            if (tree, wanted) not in self._formulas:
                gate = self._gate(self.scope.formulas[tree].tree, wanted=wanted)
                self._formulas[tree, wanted] = gate
            return self._formulas[tree, wanted]
        if self._nodes > _MAX_NODES or self._is_constant(tree):
            return _one_step(tree, wanted)
        match tree:
            case Operation("not", (operand,)):
                return self._gate(operand, wanted=not wanted)
            case Operation("and" | "or" | "*" as name, operands):
                parts = [self._gate(each, wanted=wanted) for each in operands]
                return _all_or_any(parts, needs_all=(name != "or") == wanted)
            case Operation(sign, (left, right)) if sign in COMPARISONS:
                return self._comparison(sign, left, right, wanted=wanted)
        if self._is_whole(tree) and not self._is_condition(tree) and self.at_start(tree) >= 0:
            return self._at_least(tree, 1, wanted=wanted)
        return _one_step(tree, wanted)

    def _comparison(self, sign: str, left: Tree, right: Tree, *, wanted: bool) -> Gate | Tree:
        if self._is_constant(left):
            sign, left, right = _MIRRORED[sign], right, left
        if not self._is_constant(right):
            left, right = Operation("-", (left, right)), 0.0
        bound = self.at_start(right)
        if sign in ("<", ">="):
            return self._at_least(left, bound, wanted=wanted == (sign == ">="))
        if sign in ("<=", ">"):
            above = math.floor(bound) + 1 if self._is_whole(left) else bound
            return self._at_least(left, above, wanted=wanted == (sign == ">"))
        if wanted != (sign == "=="):
            if not bound and getattr(left, "name", "") != "-":  # any factor of 0 makes a product 0
                return self._gate(left, wanted=True)
            return Operation("==", (self._kept(left), bound))
        return self._steps(Operation("abs", (Operation("-", (self._kept(left), bound)),)), left)

    def _at_least(self, tree: Tree, bound: float, *, wanted: bool) -> Gate | Tree:
        self._nodes += 1
        tree = self._resolved(tree)
        if self._is_condition(tree) and 0 < bound <= 1 and self._nodes < _MAX_NODES:
            return self._gate(tree, wanted=wanted)
        if isinstance(tree, Operation) and tree.name in ("min", "max") and self._nodes < _MAX_NODES:
            parts = [self._at_least(each, bound, wanted=wanted) for each in tree.operands]
            return _all_or_any(parts, needs_all=(tree.name == "min") == wanted)
        terms, needed = list(self._terms(tree)), math.ceil(bound)
        if 0 < needed <= len(terms) and any(map(self._is_condition, terms)):
            is_a_vote = all(self._is_condition(each) or isinstance(each, str) for each in terms)
            parts = [self._gate(each, wanted=wanted) for each in terms if is_a_vote]
            if any(isinstance(each, Gate) or self.at_start(each) > 1 for each in parts):
                return Gate(needed if wanted else len(terms) + 1 - needed, tuple(parts))
        below = needed - 1 if self._is_whole(tree) else bound
        sides = (float(bound), self._kept(tree)) if wanted else (self._kept(tree), float(below))
        return self._steps(Operation("max", (Operation("-", sides), 0.0)), tree)

    def _steps(self, gap: Tree, tree: Tree) -> Tree:
        """Measure a gap in the least change that a variable makes to the tree."""
        if self._is_whole(tree):
            return gap
        names = sorted(Expression("", "", tree, self.scope).names & set(self.scope.variables))
        changed = (self.at_start(tree, **{name: self._start[name] + 1}) for name in names[:16])
        unit = min(filter(None, (abs(each - self.at_start(tree)) for each in changed)), default=1.0)
        return Operation("ceil", (Operation("/", (gap, unit)),))

    def _kept(self, tree: Tree) -> Tree:
        """Replace a sum of several whole terms by its name."""
        terms = list(self._terms(tree))
        return self.summed(terms) if len(terms) > 1 and all(map(self._is_whole, terms)) else tree

    def _terms(self, tree: Tree) -> Iterator[Tree]:
        self._nodes += 1
        match self._resolved(tree) if self._nodes < _MAX_NODES else None:
            case Operation("+", operands):
                for each in operands:
                    yield from self._terms(each)
            case Operation("-", (left, right)):
                yield from self._terms(left)
                yield from (Operation("-", (0.0, each)) for each in self._terms(right))
            case _:
                yield tree

    def _cut_sets(self, gate: Gate | Tree) -> list[tuple[Gate | Tree, ...]]:
        """Give sets of parts, such that the gate is true where all the parts of some set are."""
        self._nodes += 1
        if not isinstance(gate, Gate) or self._nodes > _MAX_NODES:
            return [(gate,)]
        parts = [self._cut_sets(each) for each in gate.parts]
        if gate.needed == 1:
            return list(joined(*parts))
        if math.comb(len(parts), gate.needed) <= _MAX_CUT_SETS:
            choices = list(combinations(parts, gate.needed))
            if sum(math.prod(map(len, each)) for each in choices) <= _MAX_CUT_SETS:
                sets = joined(*(product(*each) for each in choices))
                return [tuple(dict.fromkeys(joined(*each))) for each in sets]
        return [(gate,)]

    def _distance(self, gate: Gate | Tree) -> Tree:
        if not isinstance(gate, Gate):
            return gate
        if gate not in self._distances:
            parts = [self._distance(each) for each in gate.parts]
            self._distances[gate] = self.summed(self._least_terms(parts, gate.needed))
        return self._distances[gate]

    def _least_terms(self, parts: list[Tree], needed: int) -> list[Tree]:
        """The k least distances add up to the sum over h of max(k - the number below h, 0)."""
        if needed == len(parts):
            return parts
        deepest = int(max(1, *map(self.at_start, parts)))
        if needed == 1 and (len(parts) <= _FEW_PARTS or deepest > _NEAR):
            return [Operation("min", tuple(parts))]
        stride, terms = math.ceil(deepest / _DEEPEST), list[Tree]()
        for height in range(1, deepest + 1, stride):
            below = self.summed([Operation("<", (each, float(height))) for each in parts])
            terms.append(Operation("max", (Operation("-", (float(needed), below)), 0.0)))
        return [sum_of(terms)]

    def _resolved(self, tree: Tree) -> Tree:
        while isinstance(tree, str) and tree in self.scope.formulas:
            tree = self.scope.formulas[tree].tree
        return tree

    def _is_constant(self, tree: Tree) -> bool:
        return all(name in self.scope.parameters for name in names_in(self._resolved(tree)))

    def _is_condition(self, tree: Tree) -> bool:
        tree = self._resolved(tree)
        return isinstance(tree, Operation) and tree.name in (*COMPARISONS, *CONNECTIVES)

    def _is_whole(self, tree: Tree) -> bool:
        self._nodes += 1
        tree = self._resolved(tree)
        if self._is_constant(tree):
            return self.at_start(tree).is_integer()
        if isinstance(tree, Operation) and tree.name in _KEEP_WHOLE:
            return self._nodes < _MAX_NODES and all(map(self._is_whole, tree.operands))
        return isinstance(tree, str) or self._is_condition(tree) or tree[0] in ("floor", "ceil")  # type: ignore[index]


def _minimal(cut_sets: list[tuple[Gate | Tree, ...]]) -> list[tuple[Gate | Tree, ...]]:
    """Drop each set that has all the parts of another."""
    sets = {frozenset(each): each for each in cut_sets}
    if len(sets) > 4 * MAX_WAYS:  # comparing them all would take too long
        return list(sets.values())
    return [each for parts, each in sets.items() if not any(other < parts for other in sets)]


def _all_or_any(parts: Sequence[Gate | Tree], *, needs_all: bool) -> Gate:
    distinct = tuple(dict.fromkeys(parts))
    return Gate(len(distinct) if needs_all else 1, distinct)


def _one_step(tree: Tree, wanted: bool) -> Tree:
    return Operation("==" if wanted else "!=", (tree, 0.0))
