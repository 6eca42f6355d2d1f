"""Compiled code only records the state in which an expression went wrong. This says what it was."""

import math
from collections.abc import Sequence

from repro.arrays import Ints
from repro.chain.chain import Chain
from repro.chain.commands import LARGEST_RATE, LARGEST_VALUE, commands_of
from repro.chain.expressions.language import Expression, Undefined
from repro.chain.expressions.native import Code
from repro.chain.transitions import UNBOUNDED
from repro.errors import InputError


def check_commands(chain: Chain, code: Code, tilts: Sequence[Expression | None] = ()) -> None:
    """Raise the error for any fault that the code of `compile_commands` has met."""
    if (state := code.faulty_state) is not None:
        check_state(chain, state, tilts)
        raise InputError(f"an expression is undefined in the state {chain.describe(state)}")


def check_value(chain: Chain, code: Code, expression: Expression, *, signed: bool = False) -> None:
    """Raise the error for any fault that the code of `compile_value` has met."""
    if (state := code.faulty_state) is not None:
        checked_value(chain, expression, state, signed=signed)
        raise InputError(f"{expression} is undefined in the state {chain.describe(state)}")


def check_state(chain: Chain, state: Ints, tilts: Sequence[Expression | None] = ()) -> None:
    """Raise the error for whatever is wrong with the chain's commands in a state."""
    where, total = f"in the state {chain.describe(state)}", 0.0
    for count in (chain.count, chain.stop.occupancy):
        if count and count.expression:
            checked_value(chain, count.expression, state, signed=True)
    for number, command in enumerate(commands_of(chain)):
        if command.when and not checked_value(chain, command.when, state, signed=True):
            continue
        rate = checked_value(chain, command.rate, state, largest=LARGEST_RATE)
        total += rate
        if rate and tilts and (tilt := tilts[number]):
            checked_value(chain, tilt, state, largest=LARGEST_RATE)
        for at, expression in command.update.items() if rate else ():
            value = checked_value(chain, expression, state, signed=True)
            maximum = LARGEST_VALUE if chain.maxima[at] == UNBOUNDED else chain.maxima[at]
            if not value.is_integer():
                raise InputError(f"{expression} gives {value:g} {where}, which is not whole")
            if not 0 <= value <= maximum:
                bound = "below 0" if value < 0 else f"above {maximum:,}"
                raise InputError(
                    f"{expression} gives {value:.0f} {where}, but {chain.variables[at]} cannot be "
                    f"{bound}; give the transition a `when` that prevents it"
                )
    if not total and not chain.is_probability:
        raise InputError(f"the chain stops for ever {where}, where no transition is enabled")


def checked_value(
    chain: Chain,
    expression: Expression,
    state: Ints,
    *,
    signed: bool = False,
    largest: float = math.inf,
) -> float:
    where = f"in the state {chain.describe(state)}"
    try:
        value = expression.at(state.tolist())
    except Undefined as cause:
        raise InputError(f"{expression} is undefined {where}: {cause}") from None
    if value < 0 and not signed:
        raise InputError(f"{expression} is negative {where}: {value:g}")
    if value > largest:
        raise InputError(f"{expression} is {value:g} {where}, and the limit is {largest:g}")
    return value
