"""On/off sources in continuous time."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from repro.errors import InputError, unknown
from repro.models import checks

MAX_GROUPS = 20
"""At one node."""


class Bursts(NamedTuple):
    """`count` sources with exponential periods. Each sends a Poisson stream while it is on."""

    count: int  # type: ignore[assignment]
    rate: float
    mean_on: float
    mean_off: float

    @property
    def mean_rate(self) -> float:
        return self.count * self.rate * self.mean_on / (self.mean_on + self.mean_off)


def bursts_of(given: Any, place: str) -> tuple[Bursts, ...]:
    """Read a dict of the four fields, a list of those, or None."""
    groups = [given] if isinstance(given, Mapping) else given or []
    if not isinstance(groups, list) or not all(isinstance(each, Mapping) for each in groups):
        raise InputError(f"{place} = {given!r:.80} must be dicts with {', '.join(Bursts._fields)}")
    if len(groups) > MAX_GROUPS:
        raise InputError(f"{place} has {len(groups)} groups, and the limit is {MAX_GROUPS}")
    return tuple(_group({"count": 1, **each}, f"{place} {n}") for n, each in enumerate(groups, 1))


def _group(fields: Mapping[str, Any], place: str) -> Bursts:
    for key in fields.keys() - set(Bursts._fields):
        raise InputError(f"{place}: {unknown('key', key, Bursts._fields)}")
    for key in (key for key in Bursts._fields if key not in fields):
        raise InputError(f"{place}: {key} is missing")
    count = checks.whole(fields["count"], f"{place}: count", 1, checks.MAX_SOURCES)
    rest = Bursts._fields[1:]
    return Bursts(
        count, *(checks.number(fields[k], f"{place}: {k}", checks.MIN_RATE) for k in rest)
    )
