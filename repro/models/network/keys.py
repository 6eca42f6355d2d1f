"""The keys of a node: each one's default, its check, and the values that a search may give it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from repro.models import checks
from repro.models.network.bursts import bursts_of
from repro.models.network.labels import REQUIRED
from repro.models.network.phases import MAX_PHASES, MAX_SCV


class Span(NamedTuple):
    min: float
    max: float
    is_whole: bool = False


COUNTS = Span(1, checks.MAX_LEVEL, is_whole=True)
RATES = Span(checks.MIN_RATE, checks.MAX_RATE)
_SCVS = Span(1 / MAX_PHASES, MAX_SCV)


class Key(NamedTuple):
    field: str
    """Its name in `Network`."""
    default: Any
    check: Callable[[Any, str], Any]
    """Takes a value and its place in the model, and gives the value as it is kept."""
    span: Span | None = None
    """None if the value is not one number."""


_scv = partial(checks.number, min=_SCVS.min, max=_SCVS.max)
_service_rate = partial(checks.number, min=checks.MIN_RATE)
_when_full = partial(checks.choice, valid=("lose", "block", "return"))

KEYS = {
    "arrival_rate": Key("arrival_rates", 0, checks.number, RATES),
    "service_rate": Key("service_rates", REQUIRED, _service_rate, RATES),
    "servers": Key("servers", 1, checks.servers, COUNTS),
    "capacity": Key("capacities", None, checks.bound, COUNTS),
    "service_scv": Key("service_scv", 1, _scv, _SCVS),
    "arrival_scv": Key("arrival_scv", 1, _scv, _SCVS),
    "bursts": Key("bursts", (), bursts_of),
    "failure_rate": Key("failure_rate", 0, checks.number, RATES),
    "repair_rate": Key("repair_rate", 0, checks.number, RATES),
    "abandon_rate": Key("abandon_rate", 0, checks.number, RATES),
    "when_full": Key("when_full", "lose", _when_full),
    "customers": Key("customers", 0, partial(checks.whole, min=0), COUNTS),
}
"""By their names in a model file. A node also has `routes`, whose check needs the other nodes."""

JACKSON = frozenset({"arrival_rate", "service_rate", "servers", "capacity", "repair_rate"})
"""What a node of a Jackson network may have. A repair rate does nothing without a failure rate."""
