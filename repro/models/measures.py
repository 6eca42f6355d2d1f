"""The four quantities that can be asked of a network.

"The count" is the number of customers at `nodes`, which is the whole network by default. A node is
given by its name, or by its position counted from 0.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Literal

from repro.errors import InputError, unknown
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
        vars(self).update(
            level=checks.whole(self.level, "measure: level"), nodes=_as_tuple(self.nodes)
        )


@dataclass(frozen=True, kw_only=True)
class FromStart(_CountAtLevel):
    """A question that ends when the count reaches the level."""

    start: Mapping[NodeName, int] | Sequence[int] | None = None
    """The customers at each node, as a list or by name. The default is empty."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.start, list | tuple):
            object.__setattr__(self, "start", plain(self.start, "measure: start"))


@dataclass(frozen=True, kw_only=True)
class Overflow(FromStart):
    """P(the count reaches `level` before the next step that empties `until`), from `start`."""

    kind: ClassVar[str] = "overflow"
    until: Literal["nodes", "network"] = "nodes"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.until not in ("nodes", "network"):
            raise InputError(f"measure: {unknown('until', self.until, ('nodes', 'network'))}")


@dataclass(frozen=True)
class TimeToOverflow(FromStart):
    """The mean time, from `start`, until the count reaches `level`."""

    kind: ClassVar[str] = "time_to_overflow"


@dataclass(frozen=True)
class Tail(_CountAtLevel):
    """The steady-state probability that the count is `level` or more."""

    kind: ClassVar[str] = "tail"


@dataclass(frozen=True)
class Loss:
    """The steady-state fraction of the arrivals at one node that find it full."""

    kind: ClassVar[str] = "loss"
    nodes: Nodes = None

    def __post_init__(self) -> None:
        vars(self).update(nodes=_as_tuple(self.nodes))


Measure = Overflow | TimeToOverflow | Tail | Loss
