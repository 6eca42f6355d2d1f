"""The quantities that can be asked of a network.

"The count" is the number of customers at `nodes`, which is the whole network by default. A node is
given by its name, or by its position counted from 0.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Literal

from repro.models import checks
from repro.models.checks import NodeName
from repro.models.labels import plain

Nodes = NodeName | Sequence[NodeName] | None


def _as_tuple(nodes: Nodes) -> tuple[NodeName, ...] | None:
    if isinstance(nodes, Iterable) and not isinstance(nodes, str):
        return tuple(nodes)
    return None if nodes is None else (nodes,)


@dataclass(frozen=True)
class _CountAtLevel:
    level: int
    _: KW_ONLY
    nodes: Nodes = None

    def __post_init__(self) -> None:
        checks.keep(self, level=checks.whole(self.level, "measure: level"))
        checks.keep(self, nodes=_as_tuple(self.nodes))


@dataclass(frozen=True, kw_only=True)
class FromStart(_CountAtLevel):
    """A question that ends when the count reaches the level."""

    start: Mapping[NodeName, int] | Sequence[int] | None = None
    """The customers at each node, as a list or by name. By default, the network's `customers`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.start, list | tuple):
            checks.keep(self, start=plain(self.start, "measure: start"))


@dataclass(frozen=True, kw_only=True)
class Overflow(FromStart):
    """P(the count reaches `level` before the next step that empties `until`), from `start`.

    The count is the customers at `nodes`, by default all. `until` is "nodes" or "network".

    >>> from repro import Problem, estimate, tandem
    >>> round(estimate(Problem(tandem(1, [2]), Overflow(3))).mean, 4)
    0.1429
    """

    kind: ClassVar[str] = "overflow"
    until: Literal["nodes", "network"] = "nodes"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice(self.until, "measure: until", ("nodes", "network"))


@dataclass(frozen=True)
class OverflowWithin(FromStart):
    """P(the count at `nodes` reaches `level` by `time`), from `start`.

    >>> from repro import Problem, estimate, tandem
    >>> round(estimate(Problem(tandem(1, [2]), OverflowWithin(1, time=1))).mean, 4)
    0.6321
    """

    kind: ClassVar[str] = "overflow_within"
    time: float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.keep(self, time=checks.number(self.time, "measure: time", checks.MIN_RATE))


@dataclass(frozen=True)
class TimeToOverflow(FromStart):
    """The mean time, from `start`, until the count at `nodes` reaches `level`.

    >>> from repro import Problem, estimate, tandem
    >>> round(estimate(Problem(tandem(1, [2]), TimeToOverflow(2))).mean, 4)
    4.0
    """

    kind: ClassVar[str] = "time_to_overflow"


@dataclass(frozen=True)
class Tail(_CountAtLevel):
    """The steady-state probability that the count at `nodes` is `level` or more.

    >>> from repro import Problem, estimate, tandem
    >>> round(estimate(Problem(tandem(1, [2]), Tail(3))).mean, 4)
    0.125
    """

    kind: ClassVar[str] = "tail"


@dataclass(frozen=True)
class _AtNodes:
    nodes: Nodes = None

    def __post_init__(self) -> None:
        checks.keep(self, nodes=_as_tuple(self.nodes))


@dataclass(frozen=True)
class Loss(_AtNodes):
    """The steady-state fraction of the arrivals at one node, `nodes`, that find it full.

    >>> from repro import Problem, estimate, tandem
    >>> round(estimate(Problem(tandem(1, [2], capacities=1), Loss())).mean, 4)
    0.3333
    """

    kind: ClassVar[str] = "loss"


@dataclass(frozen=True)
class Abandonment(_AtNodes):
    """The steady-state fraction of the arrivals at one node, `nodes`, that give up.

    >>> from repro import Problem, estimate, tandem
    >>> round(estimate(Problem(tandem(1, [1], abandon_rate=1), Abandonment())).mean, 4)
    0.3679
    """

    kind: ClassVar[str] = "abandonment"


@dataclass(frozen=True)
class Wait:
    """The steady-state P(an admitted customer, staying on, waits longer than `time` for service).

    It is asked of one node, `nodes`, which serves in the order of arrival.

    >>> from repro import Problem, estimate, tandem
    >>> round(estimate(Problem(tandem(1, [2]), Wait(0))).mean, 4)
    0.5
    """

    kind: ClassVar[str] = "wait"
    time: float
    _: KW_ONLY
    nodes: Nodes = None

    def __post_init__(self) -> None:
        checks.keep(self, time=checks.number(self.time, "measure: time"))
        checks.keep(self, nodes=_as_tuple(self.nodes))


Measure = Overflow | OverflowWithin | TimeToOverflow | Tail | Loss | Abandonment | Wait
