"""Keep the results for other capacities and other sources among an estimate's records.

A record has one number for each batch. So each variant has a numbered set of records, in which its
parameters are repeated for every batch.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats

_SERIES = ("log_values", "log_squares", "denominators")

Records = Mapping[str, Sequence[float]]


class Variant(NamedTuple):
    """Either another capacity of the target, or other mean periods. What is unchanged is 0."""

    capacity: float = 0
    mean_on: float = 0
    mean_off: float = 0

    @property
    def label(self) -> str:
        if self.capacity:
            return f"capacity={self.capacity:.0f}"
        return f"means={self.mean_on:g},{self.mean_off:g}"


def variant_records(variants: Sequence[tuple[Variant, dict[str, Floats]]]) -> dict[str, Floats]:
    records: dict[str, Floats] = {}
    for number, (variant, series) in enumerate(variants):
        batches = len(series["log_values"])
        parameters = {name: np.full(batches, value) for name, value in variant._asdict().items()}
        records |= {_key(number, name): each for name, each in (series | parameters).items()}
    return records


def variants_in(records: Records) -> Iterator[tuple[Variant, Records]]:
    """Each variant, with the records that a run of its own would have had."""
    shared = {name: records[name] for name in ("overflows", "cycle_slots") if name in records}
    for number in count():
        if _key(number, "capacity") not in records:
            return
        variant = Variant(*(records[_key(number, name)][0] for name in Variant._fields))
        yield variant, shared | {name: records[_key(number, name)] for name in _SERIES}


def _key(number: int, name: str) -> str:
    return f"variant {number} {name}"
