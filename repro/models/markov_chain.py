"""A continuous-time Markov chain as users write it: state variables and guarded commands."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import Any

from repro.chain.commands import LARGEST_VALUE
from repro.chain.expressions.language import (
    LONG_FORMULA,
    Expression,
    Scope,
    checked_name,
    constant,
    names_in,
    parse,
    tree_of,
)
from repro.chain.expressions.linear import constant_change
from repro.chain.transitions import UNBOUNDED, Branch, Command, Degree, TransitionClass
from repro.errors import InputError, unknown
from repro.models import checks

MAX_VARIABLES = 1000
MAX_TRANSITIONS = 10_000
MAX_DEFINITIONS = 10_000
"""Parameters, and also formulas."""
MAX_CHARACTERS = 1_000_000
"""In all the formulas and transitions. A short formula counts again wherever it is used, and so
does every formula within a long one, since that is how they are compiled."""

Text = str | float
"""An expression, or a number."""


@dataclass(frozen=True)
class Transition:
    """Wherever `when` is true, the state changes by `update` at this `rate`.

    `update` gives the new value of each variable that changes, and all of its expressions see the
    old state. Several transitions may share one `name`.

    >>> Transition("2 * x", {"x": "x - 1"}, when="x > 0", name="leave").rate
    '2 * x'
    """

    rate: Text
    update: Mapping[str, Text] = field(hash=False)
    _: KW_ONLY
    when: Text | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.update, Mapping):
            raise InputError(f'update = {self.update!r:.80} must be a dict, as in {{"x": "x + 1"}}')
        checks.keep(self, update=dict(self.update))
        if self.name is not None:
            checks.keep(self, name=str(self.name))


@dataclass(frozen=True)
class MarkovChain:
    """A continuous-time Markov chain on whole numbers from 0.

    `state` gives each variable its start, or a dict with its "start" and its "max". The expressions
    in the `transitions` may use the variables, the numbers in `parameters`, and the expressions
    that `formulas` gives names to.

    >>> from repro import Problem, Tail, estimate
    >>> arrive = Transition("lam", {"x": "x + 1"})
    >>> leave = Transition(2, {"x": "x - 1"}, when="x > 0")
    >>> queue = MarkovChain({"x": 0}, [arrive, leave], parameters={"lam": 1})
    >>> round(estimate(Problem(queue, Tail(3, count="x"))).mean, 6)
    0.125
    """

    state: Mapping[str, Any] = field(hash=False)
    transitions: Sequence[Transition]
    _: KW_ONLY
    parameters: Mapping[str, Text] | None = field(default=None, hash=False)
    formulas: Mapping[str, Text] | None = field(default=None, hash=False)

    scope: Scope = field(init=False, compare=False, repr=False)
    start: tuple[int, ...] = field(init=False, repr=False)
    maxima: tuple[int, ...] = field(init=False, repr=False)
    classes: tuple[TransitionClass, ...] = field(init=False, compare=False, repr=False)
    _values: tuple[Any, ...] = field(init=False, repr=False)
    """The order of the variables, which equal dicts need not share, and the parameters' values."""

    def __post_init__(self) -> None:
        state = _named(self.state, "state", MAX_VARIABLES)
        formulas = _named(self.formulas or {}, "formulas", MAX_DEFINITIONS)
        transitions = _listed(self.transitions)
        parts = (
            part for each in transitions for part in (each.when, each.rate, *each.update.values())
        )
        _check_size(_characters([*formulas.values(), *parts]))  # before anything is parsed
        parameters = parameter_values(self.parameters or {})
        if not state:
            raise InputError("state has no variable")
        for name, times in Counter([*state, *parameters, *formulas]).items():
            if times > 1:
                raise InputError(f"{name!r} is defined twice, among state, parameters and formulas")
        checks.keep(
            self,
            state={key: dict(v) if isinstance(v, Mapping) else v for key, v in state.items()},
            transitions=transitions,
            parameters=dict(self.parameters or {}),
            formulas=formulas,
            scope=_scope(list(state), parameters, formulas),
            _values=(*state, *parameters.values()),
        )
        start, maxima = zip(*(_range(*each, parameters) for each in state.items()), strict=True)
        checks.keep(self, start=start, maxima=maxima, classes=tuple(self._classes()))

    def __len__(self) -> int:
        return len(self.state)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the state variables."""
        return tuple(self.state)

    def named(self, names: Iterable[str], place: str) -> frozenset[str]:
        """Give these names of transitions, after a check that the chain has them."""
        known = dict.fromkeys(each.name for each in self.transitions if each.name is not None)
        check_names(names, known, place)
        return frozenset(names)

    def parameters_in(self, expressions: Iterable[Expression]) -> set[str]:
        """The parameters that these expressions use, through formulas too."""
        return {name for each in expressions for name in each.names} & self.scope.parameters.keys()

    def _classes(self) -> Iterator[TransitionClass]:
        uses, formulas = Counter(each.name for each in self.transitions), self.scope.formulas
        sizes = {name: len(each.text) for name, each in formulas.items()}
        short = {name for name, size in sizes.items() if size <= LONG_FORMULA}
        characters = sum(sizes.values())
        for name in sizes.keys() - short:
            characters += sum(sizes.get(each, 0) for each in formulas[name].names)
        for number, transition in enumerate(self.transitions, 1):
            place = f"transition {number}"
            if transition.name is not None and uses[transition.name] == 1:
                place = f"transition {transition.name!r}"
            elif transition.name is not None:
                place += f" ({transition.name!r})"
            command = self._command(transition, place)
            own = [*filter(None, [command.when]), command.rate, *command.update.values()]
            used = {name for each in own for name in each.names & short}
            characters += sum(len(each.text) for each in own) + sum(sizes[name] for name in used)
            _check_size(characters)
            branch = Branch(constant_change(command) or {}, events=(transition.name,))
            names = {} if transition.name is None else {transition.name: 1.0}
            yield TransitionClass(1.0, Degree(), [branch], command=command, names=names)

    def _command(self, transition: Transition, place: str) -> Command:
        update = {}
        for name, text in transition.update.items():
            name = checked_name(name, f"{place}: update")
            if name not in self.state:
                raise InputError(f"{place}: update: {unknown('state variable', name, self.state)}")
            update[self.names.index(name)] = parse(text, f"{place}: update of {name}", self.scope)
        when = transition.when
        return Command(
            when=None if when is None else parse(when, f"{place}: when", self.scope),
            rate=parse(transition.rate, f"{place}: rate", self.scope),
            update=update,
        )


def check_names(names: Iterable[str], known: Collection[str], place: str) -> None:
    for name in (name for name in names if name not in known):
        if not known:
            raise InputError(f"{place}: the chain's transitions have no names")
        raise InputError(f"{place}: {unknown('transition', name, known)}")


def parameter_values(given: Any) -> dict[str, float]:
    """A parameter is a number, or an expression of other parameters."""
    texts, values = _named(given, "parameters", MAX_DEFINITIONS), dict[str, float]()
    _check_size(_characters(texts.values()))
    values |= dict.fromkeys(texts, 0.0)
    for name in _in_order_of_use(texts, "parameters"):
        values[name] = constant(texts[name], f"parameters: {name}", values)
    return values


def _characters(texts: Iterable[Any]) -> int:
    return sum(len(each) for each in texts if isinstance(each, str))


def _check_size(characters: int) -> None:
    if characters > MAX_CHARACTERS:
        raise InputError(f"the chain's expressions have over {MAX_CHARACTERS:,} characters")


def _named(given: Any, place: str, limit: int) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"{place} = {given!r:.80} must be a dict, by name")
    if len(given) > limit:
        raise InputError(f"{place} has {len(given):,} names, and the limit is {limit:,}")
    named = {checked_name(name, place): value for name, value in given.items()}
    if len(named) < len(given):
        raise InputError(f"{place} has one name twice, in two spellings")
    return named


def _listed(given: Any) -> tuple[Transition, ...]:
    listed = tuple(given) if isinstance(given, Iterable) else (given,)
    if not 1 <= len(listed) <= MAX_TRANSITIONS:
        raise InputError(
            f"a chain has 1 to {MAX_TRANSITIONS:,} transitions, and this one has {len(listed):,}"
        )
    for number, each in enumerate(listed, 1):
        if not isinstance(each, Transition):
            raise InputError(f"transition {number} = {each!r:.80} is not a Transition")
    return listed


def _scope(variables: list[str], parameters: dict[str, float], texts: dict[str, Any]) -> Scope:
    formulas: dict[str, Any] = dict.fromkeys(texts)
    scope = Scope(variables, parameters, formulas)
    for name in _in_order_of_use(texts, "formulas"):
        formulas[name] = parse(texts[name], f"formulas: {name}", scope)
    return scope


def _in_order_of_use(texts: Mapping[str, Any], place: str) -> list[str]:
    """The names, each after those that its expression uses."""
    uses = {
        name: sorted(set(names_in(tree_of(text, f"{place}: {name}"))) & texts.keys())
        for name, text in texts.items()
    }
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = " uses ".join(reversed(error.args[1]))
        raise InputError(f"{place} are defined in a circle: {circle:.200}") from None


def _range(name: str, given: Any, parameters: Mapping[str, float]) -> tuple[int, int]:
    """A variable's start and its maximum."""
    place = f"state: {name}"
    keys = given if isinstance(given, Mapping) else {"start": given}
    for key in keys.keys() - {"start", "max"}:
        raise InputError(f"{place}: {unknown('key', key, ('start', 'max'))}")

    def whole(key: str) -> int:
        value = constant(keys.get(key, 0), f"{place}: {key}", parameters)
        return checks.whole(value, f"{place}: {key}", 0, LARGEST_VALUE // 1024)

    start = whole("start")
    maximum = UNBOUNDED if keys.get("max") in (None, math.inf, "inf") else whole("max")
    if start > maximum:
        raise InputError(f"{place}: start = {start} is above max = {maximum}")
    return start, maximum
