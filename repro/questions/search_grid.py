"""The values that a search for a size can take, as whole steps that lead towards the target."""

import math
from typing import NamedTuple

from repro.models.network.keys import Span

_DIGITS = 6  # of a number that is not whole
_SMALLEST: int = 10 ** (_DIGITS - 1)
_A_DECADE = 9 * _SMALLEST


class SearchGrid(NamedTuple):
    span: Span
    direction: int
    """1 if a larger value is nearer to meeting the target, and -1 if a smaller one is."""

    @property
    def ends(self) -> tuple[int, int]:
        first, last = sorted(map(self.step, self.span[:2]))
        return first, last

    def value(self, step: int) -> float:
        if self.span.is_whole:
            return self.direction * step
        exponent, rest = divmod(self.direction * step, _A_DECADE)
        value = float(f"{_SMALLEST + rest}e{exponent - _DIGITS + 1}")
        return min(max(value, self.span.min), self.span.max)

    def step(self, value: float) -> int:
        """The nearest."""
        value = min(max(value, self.span.min), self.span.max)
        if self.span.is_whole:
            return self.direction * round(value)
        digits, exponent = f"{value:.{_DIGITS - 1}e}".replace(".", "").split("e")
        return self.direction * (int(exponent) * _A_DECADE + int(digits) - _SMALLEST)

    def scaled(self, step: int, factor: float) -> int:
        """Go to `factor` times the value, or that fraction of it. Above 1 is towards the target."""
        value = self.value(step) * factor**self.direction
        if self.span.is_whole:  # it has to move
            value = math.ceil(value) if value > self.value(step) else math.floor(value)
        return self.step(value)
