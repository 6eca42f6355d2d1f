"""Where a written chain's expressions change their form, found from the conditions in them.

A rate, an update or a reward can only change abruptly where a comparison flips. So for each
condition we look for a state near the usual one in which it has the other truth value. Such a state
may be too rare for any run, and too narrow for a ladder to step on.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from repro.arrays import Ints
from repro.chain.chain import Chain
from repro.chain.commands import commands_of
from repro.chain.expressions.language import (
    COMPARISONS,
    CONNECTIVES,
    Expression,
    Operation,
    Scope,
    Tree,
    Undefined,
)
from repro.chain.marginals.ladder import FURTHEST

_MAX_CONDITIONS, _MAX_WAYS = 400, 8
_PASSES = 3  # over the parts of a conjunction, since meeting one may undo another
_GUESSES, _GUESSED_BITS = 200, 10


def flipping_states(chain: Chain, usual: Ints) -> list[Ints]:
    """Find a few states in which each condition flips, and each comparison within one."""
    counts = (each.expression for each in (chain.count, chain.stop.occupancy) if each)
    expressions = [chain.reward.rate, *counts]
    for command in commands_of(chain):
        expressions += [command.when, command.rate, *command.update.values()]
    scope, conditions, expanded = commands_of(chain)[0].rate.scope, dict[Tree, None](), set[str]()
    for each in filter(None, expressions):
        conditions |= dict.fromkeys(_conditions_in(each.tree, scope, expanded))
    solver, states = _Solver(scope, chain.maxima.clip(max=FURTHEST)), dict[bytes, Ints]()
    for condition in islice(conditions, _MAX_CONDITIONS):
        with suppress(Undefined):
            wanted = not solver.value(condition, usual)
            ways = list(islice(solver.ways(condition, wanted, usual), _MAX_WAYS))
            for state in ways or solver.guessed(condition, wanted, usual):
                states[state.tobytes()] = state
    return list(states.values())


def _conditions_in(tree: Tree, scope: Scope, expanded: set[str]) -> Iterator[Tree]:
    if isinstance(tree, str) and tree in scope.formulas and tree not in expanded:
        expanded.add(tree)
        yield from _conditions_in(scope.formulas[tree].tree, scope, expanded)
    if not isinstance(tree, Operation):
        return
    if tree.name in (*COMPARISONS, *CONNECTIVES):
        yield tree
    elif tree.name in ("min", "max"):
        yield Operation("<", tree.operands[:2])
    elif tree.name == "*" and len(factors := list(_true_factors(tree))) > 1:
        yield Operation("and", tuple(factors))
    for operand in tree.operands:
        yield from _conditions_in(operand, scope, expanded)


def _true_factors(tree: Tree) -> Iterator[Tree]:
    """A product is 0 unless each of its names and conditions is true."""
    if isinstance(tree, Operation) and tree.name == "*":
        for operand in tree.operands:
            yield from _true_factors(operand)
    elif isinstance(tree, str) or getattr(tree, "name", "") in (*COMPARISONS, *CONNECTIVES):
        yield tree


class _Solver:
    """A greedy search, which may find nothing."""

    def __init__(self, scope: Scope, maxima: Ints) -> None:
        self.scope, self.maxima, self.tries = scope, maxima, 20 * _MAX_CONDITIONS

    def value(self, tree: Tree, state: Ints) -> float:
        return Expression("", "", tree, self.scope).at(state.tolist())

    def ways(self, tree: Tree, wanted: bool, state: Ints) -> Iterator[Ints]:
        """States near this one in which the tree has the wanted truth value."""
        self.tries -= 1
        if bool(self.value(tree, state)) == wanted:
            yield state
        elif self.tries < 0:
            return
        elif isinstance(tree, str) and tree in self.scope.formulas:
            yield from self.ways(self.scope.formulas[tree].tree, wanted, state)
        elif not isinstance(tree, Operation) or tree.name not in (*COMPARISONS, *CONNECTIVES):
            yield from self._crossings(Operation("!=", (tree, 0.0)), wanted, state)
        elif tree.name in COMPARISONS:
            yield from self._crossings(tree, wanted, state)
        elif tree.name == "not":
            yield from self.ways(tree.operands[0], not wanted, state)
        elif (tree.name == "or") == wanted:  # one operand will do
            for operand in tree.operands:
                yield from self.ways(operand, wanted, state)
        else:
            for operand in tree.operands * _PASSES:
                state = next(self.ways(operand, wanted, state), state)
            if bool(self.value(tree, state)) == wanted:
                yield state

    def guessed(self, tree: Tree, wanted: bool, usual: Ints) -> Iterator[Ints]:
        """A state that is found by chance, and is then drawn towards the usual one."""
        rng, variables = np.random.default_rng(0), self._variables(tree)
        for _ in range(_GUESSES if len(variables) > 1 and self.tries > 0 else 0):
            self.tries -= 1
            state = usual.copy()
            state[variables] = 2 ** rng.uniform(0, _GUESSED_BITS, len(variables)) - 1
            state = state.clip(0, self.maxima)
            if bool(self.value(tree, state)) != wanted:
                continue
            for at in variables * _PASSES:
                for bit in reversed(range(_GUESSED_BITS)):
                    nearer = state.copy()
                    nearer[at] -= np.clip(state[at] - usual[at], -(2**bit), 2**bit)
                    state = nearer if bool(self.value(tree, nearer)) == wanted else state
            yield state
            return

    def _variables(self, tree: Tree) -> list[int]:
        names = Expression("", "", tree, self.scope).names
        return [at for at, name in enumerate(self.scope.variables) if name in names]

    def _crossings(self, comparison: Operation, wanted: bool, state: Ints) -> Iterator[Ints]:
        """All of its variables move together, each the way that narrows the gap, and then as many
        as can go back."""
        gap, variables = Operation("-", comparison.operands), self._variables(comparison)
        first, slopes = self.value(gap, state), np.zeros(len(state), np.int64)
        for at in variables:
            step = np.eye(1, len(state), at, np.int64)[0] * (
                1 if state[at] < self.maxima[at] else -1
            )
            slope = step[at] * np.sign(self.value(gap, state + step) - first)
            slopes[at] = slope or -np.sign(first) or 1  # one that does nothing alone goes up

        def moved(distance: int) -> Ints:
            return np.asarray((state + distance * slopes).clip(0, self.maxima))

        def has_crossed(other: Ints) -> bool:
            return (
                bool(self.value(comparison, other)) == wanted or self.value(gap, other) * first < 0
            )

        for side in (-1 if first > 0 else 1,) if first else (1, -1):
            near, far = 0, side
            while not has_crossed(moved(far)) and (moved(far) != moved(2 * far)).any():
                near, far = far, 2 * far
            while abs(far - near) > 1:
                middle = (near + far) // 2
                near, far = (near, middle) if has_crossed(moved(middle)) else (middle, far)
            found = moved(far)
            for at in variables:
                back = np.where(np.arange(len(state)) == at, moved(near), found)
                found = back if has_crossed(back) else found
            if bool(self.value(comparison, found)) == wanted:
                yield found
