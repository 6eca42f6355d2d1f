"""Which expressions are linear in the state, for the methods that need a random walk."""

import numpy as np

from repro.arrays import Floats, Ints
from repro.chain.expressions.language import Expression, Operation, Scope, Tree, Undefined, names_in
from repro.chain.transitions import Command

_LARGEST_STEP = 2**20


def constant_change(command: Command) -> dict[int, int] | None:
    """What the command adds to each variable, if that is the same in every state."""
    change = {}
    for variable, expression in command.update.items():
        form = _linear_form(expression.tree, expression.scope, {})
        if form is None or (form[:-1] != (np.arange(len(form) - 1) == variable)).any():
            return None
        if not form[-1].is_integer() or abs(form[-1]) > _LARGEST_STEP:
            return None
        if form[-1]:
            change[variable] = int(form[-1])
    return change


def summed_variables(expression: Expression) -> Ints | None:
    """Give 1 for each variable in a sum of variables and 0 for the others, or else None."""
    form = _linear_form(expression.tree, expression.scope, {})
    if form is None or form[-1] or not form.any() or not np.isin(form, (0, 1)).all():
        return None
    return form[:-1].astype(np.int64)


def occupancy_of(condition: Expression) -> Expression:
    """An expression that is 0 just where the condition is true. For "x + y == 0" it is x + y."""

    def with_tree(tree: Tree) -> Expression:
        return Expression(condition.text, condition.place, tree, condition.scope)

    def sum_that_is_zero(tree: Tree) -> Tree | None:
        match tree:
            case Operation("==" | "<=", (left, 0.0)):
                return left
            case Operation("and", operands):
                parts = [sum_that_is_zero(each) for each in operands]
                if all(each and summed_variables(with_tree(each)) is not None for each in parts):
                    total = parts[0]
                    for part in parts[1:]:
                        total = Operation("+", (total, part))  # type: ignore[arg-type]
                    return total
        return None

    total = sum_that_is_zero(condition.tree)
    if total is not None and summed_variables(with_tree(total)) is not None:
        return with_tree(total)
    return with_tree(Operation("not", (condition.tree,)))


def _linear_form(tree: Tree, scope: Scope, formulas: dict[str, Floats | None]) -> Floats | None:
    """The coefficient of each variable, and last the constant. `formulas` remembers theirs."""
    form = np.zeros(len(scope.variables) + 1)
    if isinstance(tree, str) and tree in scope.variables:
        form[list(scope.variables).index(tree)] = 1
        return form
    if isinstance(tree, str) and tree in scope.formulas:
        if tree not in formulas:
            formulas[tree] = _linear_form(scope.formulas[tree].tree, scope, formulas)
        return formulas[tree]
    if all(name in scope.parameters for name in names_in(tree)):
        try:
            form[-1] = Expression("", "", tree, scope).at()
        except Undefined:
            return None
        return form
    assert isinstance(tree, Operation)
    if tree.name not in ("+", "-", "*"):
        return None
    first, second = (_linear_form(each, scope, formulas) for each in tree.operands)
    if first is None or second is None:
        return None
    with np.errstate(all="ignore"):
        if tree.name != "*":
            return first + second if tree.name == "+" else first - second
        if first[:-1].any() and second[:-1].any():
            return None
        return np.asarray(first * second[-1] if first[:-1].any() else second * first[-1])
