"""A chain as arrays, and what a kernel asks of them.

A kernel's state x is the state variables and then two constants, 0 and `HUGE`, which a transition
reads in place of a variable that it does not have. Numba compiles each kernel apart for chains with
commands, and drops the side of every `if commands is None` that does not apply.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from repro.arrays import Floats, Ints
from repro.chain.chain import Chain
from repro.chain.commands import FIRE, RATE, compile_commands, compile_value
from repro.chain.expressions.native import NO_CODE, Code, call
from repro.chain.faults import check_commands, check_value
from repro.chain.jackson import step as jackson
from repro.chain.reward import Lookup
from repro.chain.transitions import Branch
from repro.compiled.jit import inline, kernel
from repro.compiled.records import Record, Records, record_type, records

HUGE = 2**40
"""More than any state variable or count."""

_TRANSITION = record_type(
    rate="f8",
    max="i8",
    offset="i8",
    capacity="i8",
    variable="u4",
    minus="u4",
    destination="u4",
    first="u4",  # its branch that does nothing; its own branches follow, up to `end`
    end="u4",
    number="u4",
)
_BRANCH = record_type(
    first_guard="u4",
    end_guard="u4",
    first_change="u4",
    end_change="u4",
    count="i4",  # what it adds to the count
    occupancy="i4",
    at_source="i1",
    at_destination="i1",
    rewards="u1",
    arrivals="u1",  # what it adds to the reward's denominator
    happens="u1",
    is_external="u1",
)
_GUARD = record_type(variable="u4", min="i8", max="i8")
_CHANGE = record_type(variable="u4", step="i4")
_NO_WEIGHT = Lookup(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(1))


class TransitionTable(NamedTuple):
    transitions: Records
    branches: Records
    guards: Records
    changes: Records
    counted: Ints
    occupying: Ints
    weight_strides: Ints
    weight_maxima: Ints
    weights: Floats
    reward_from: int
    """The count from which a steady state earns its reward rate."""
    reward_code: Code
    """That rate, where it is not 1."""
    commands: Code | None
    is_jackson: bool

    def increments(self, weights: Ints) -> Ints:
        """What each branch adds to weights @ x."""
        sums = np.append(0, (weights[self.changes["variable"]] * self.changes["step"]).cumsum())
        return np.asarray(sums[self.branches["end_change"]] - sums[self.branches["first_change"]])


@lru_cache(maxsize=16)
def table_of(chain: Chain) -> TransitionTable:
    zero, huge = len(chain.start), len(chain.start) + 1
    counted, occupying = chain.counted, chain.occupying
    transitions, branches, guards, changes = (list[dict[str, Any]]() for _ in range(4))
    destinations = [jackson.destination_of(each, zero) for each in chain.transitions]
    for number, transition in enumerate(chain.transitions):
        degree, destination = (
            transition.degree,
            destinations[number] or jackson.Destination(zero, 0),
        )
        source = huge if degree.variable is None else degree.variable
        transitions.append(
            {
                "rate": transition.rate,
                "max": min(degree.max, HUGE),
                "offset": degree.offset,
                "capacity": destination.capacity,
                "variable": source,
                "minus": zero if degree.minus is None else degree.minus,
                "destination": destination.variable,
                "first": len(branches),
                "end": len(branches) + 1 + len(transition.branches),
                "number": number,
            }
        )
        for position, branch in enumerate([Branch({}), *transition.branches]):
            branches.append(
                {
                    "first_guard": len(guards),
                    "end_guard": len(guards) + len(branch.guards),
                    "first_change": len(changes),
                    "end_change": len(changes) + len(branch.change),
                    "count": branch.adds(counted),
                    "occupancy": branch.adds(occupying),
                    "at_source": branch.change.get(source, 0),
                    "at_destination": branch.change.get(destination.variable, 0),
                    "rewards": chain.reward.earned_by(branch),
                    "arrivals": chain.reward.arrivals_in(branch),
                    "happens": position > 0,
                    "is_external": position > 0 and transition.is_external,
                }
            )
            guards += [guard._asdict() for guard in branch.guards]
            changes += [{"variable": at, "step": step} for at, step in branch.change.items()]
    weight, rate = chain.reward.weight or _NO_WEIGHT, chain.reward_rate
    reward_from = chain.level if chain.is_steady and chain.reward.at_level else HUGE
    return TransitionTable(
        transitions=records(_TRANSITION, transitions),
        branches=records(_BRANCH, branches),
        guards=records(_GUARD, guards),
        changes=records(_CHANGE, changes),
        counted=counted,
        occupying=occupying,
        weight_strides=weight.strides,
        weight_maxima=weight.maxima,
        weights=np.exp(weight.logs),
        reward_from=-HUGE if rate else reward_from,
        reward_code=compile_value(rate, len(chain.start)) if rate else NO_CODE,
        commands=compile_commands(chain) if chain.has_commands else None,
        is_jackson=all(destinations),
    )


def check_faults(chain: Chain, table: TransitionTable) -> None:
    """Raise the error for any bad value that a kernel has met in the chain's expressions."""
    if table.commands:
        check_commands(chain, table.commands)
    if chain.reward_rate:
        check_value(chain, table.reward_code, chain.reward_rate)


class Keys(NamedTuple):
    """A state's key is a random linear function of it, so a branch adds a constant to the key."""

    salts: Ints
    """What each state variable adds."""
    shifts: Ints
    """What each branch adds."""

    @classmethod
    def of(cls, table: TransitionTable) -> "Keys":
        halves = np.random.default_rng(0).integers(-(2**62), 2**62, len(table.counted))
        return cls(2 * halves + 1, table.increments(2 * halves + 1))


def state_of(variables: Ints) -> Ints:
    """A kernel's state x."""
    return np.append(variables, [0, HUGE]).astype(np.int64)


def reward_rates(table: TransitionTable, states: Ints) -> Floats:
    """The reward rate of a steady-state question, in each of these states."""
    rates = np.zeros(len(states))
    _fill_reward_rates(table, np.ascontiguousarray(states, np.int64), rates)
    return rates


@kernel
def _fill_reward_rates(table: TransitionTable, states: Ints, rates: Floats) -> None:
    for state in range(len(states)):
        if counts_of(table, states[state])[0] >= table.reward_from:
            rates[state] = reward_rate(table, states[state])


@inline
def degree(transition: Record, x: Ints) -> int:
    enabled = min(x[transition.variable] - transition.offset, transition.max)
    return int(max(enabled - x[transition.minus], 0))


@inline
def rate_of(table: TransitionTable, transition: Record, x: Ints) -> float:
    return _rate(table.commands, transition, x)


@inline
def _rate(commands: Code | None, transition: Record, x: Ints) -> float:
    if commands is None:
        return float(transition.rate * degree(transition, x))
    return call(commands, RATE, transition.number, 0.0, x)[0]


@inline
def branch_of(table: TransitionTable, transition: Record, x: Ints) -> int:
    """The position of the first branch whose guards are true."""
    if table.is_jackson:
        return jackson.branch_of(transition, x)
    for position in range(np.uint64(transition.first + 1), np.uint64(transition.end)):
        branch, is_open = table.branches[position], True
        for at in range(branch.first_guard, branch.end_guard):
            guard = table.guards[at]
            is_open &= (guard.min <= x[guard.variable]) & (x[guard.variable] <= guard.max)
        if is_open:
            return np.uint32(position)  # type: ignore[return-value]
    return transition.first  # type: ignore[no-any-return]


@inline
def counts_of(table: TransitionTable, x: Ints) -> tuple[int, int]:
    """The count and the occupancy."""
    return _counts(table.commands, table, x)


@inline
def _counts(commands: Code | None, table: TransitionTable, x: Ints) -> tuple[int, int]:
    if commands is None:
        return dot(table.counted, x), dot(table.occupying, x)
    return _command(commands, -1, x)


@inline
def fire(
    table: TransitionTable, transition: Record, branch: Record, x: Ints, count: int, occupancy: int
) -> tuple[int, int]:
    """Change x by a branch. It takes the count and the occupancy before, and gives those after."""
    return _fire(table.commands, table, transition, branch, x, count, occupancy)


@inline
def _fire(
    commands: Code | None,
    table: TransitionTable,
    transition: Record,
    branch: Record,
    x: Ints,
    count: int,
    occupancy: int,
) -> tuple[int, int]:
    if commands is not None:
        return _command(commands, np.int64(transition.number) if branch.happens else -1, x)  # type: ignore[arg-type]
    if table.is_jackson:
        jackson.move(transition, branch, x)
    else:
        for at in range(branch.first_change, branch.end_change):
            x[table.changes[at].variable] += table.changes[at].step
    return count + branch.count, occupancy + branch.occupancy


@inline
def _command(commands: Code, number: int, x: Ints) -> tuple[int, int]:
    count, occupancy = call(commands, FIRE, number, 0.0, x)[:2]
    return int(min(max(count, 1 - HUGE), HUGE - 1)), int(occupancy)


@inline
def empties(before: float, after: float) -> bool:
    """Whether a step between these two occupancies ends a path."""
    return (after == 0) & (before != 0)


@inline
def reward_rate(table: TransitionTable, x: Ints) -> float:
    """In a state whose count is `reward_from` or more."""
    if len(table.reward_code.addresses):
        return call(table.reward_code, 0, 0, 0.0, x)[0]
    return 1.0


@inline
def branch_reward(table: TransitionTable, branch: Record, x: Ints) -> float:
    """What a branch earns if it is taken from x."""
    position = 0
    for variable in range(len(table.weight_strides)):
        after = x[variable]
        for at in range(branch.first_change, branch.end_change):
            after += table.changes[at].step * (table.changes[at].variable == variable)
        position += table.weight_strides[variable] * min(after, table.weight_maxima[variable])
    return float(branch.rewards * table.weights[position])


@inline
def dot(weights: Ints, x: Ints) -> int:
    result = 0
    for variable in range(len(weights)):
        result += weights[variable] * x[variable]
    return result


@inline
def copy(source: Ints, target: Ints) -> None:
    for variable in range(len(source)):
        target[variable] = source[variable]
