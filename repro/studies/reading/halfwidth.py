"""Convert any statement of a mean's error into the halfwidth of a 95% interval.

With z(c) the normal quantile for a two-sided interval of confidence c:

    a standard error s           gives  z(0.95) s
    a halfwidth h at level c     gives  z(0.95) / z(c) h
    an interval [low, high]      has    h = (high - low) / 2
    a relative halfwidth r       has    h = r x mean

The unit of the last printed digit is converted too, so that rounding is allowed for as printed.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

from repro.errors import InputError
from repro.studies.reading.headings import ErrorKind, Heading
from repro.studies.reading.numbers import Printed

_STUDENT = 1.16  # Student's quantile for ten samples is this many times the normal one


def from_error(heading: Heading, error: Printed, mean: Printed | None, *, share: bool) -> Printed:
    """The halfwidth that one number gives. It is a `share` of the mean if it is a percentage."""
    if share or heading.name == ErrorKind.RELATIVE_HALFWIDTH:
        if mean is None:
            raise InputError("is relative, so it needs a mean")
        error = Printed(error.value * mean.value, error.unit * mean.value + error.value * mean.unit)
    if heading.name == ErrorKind.STANDARD_ERROR:
        return error.times(_quantile(0.95))
    return error.times(_quantile(0.95) / _quantile(heading.confidence))


def from_interval(heading: Heading, low: Printed, high: Printed, mean: Printed) -> Printed:
    if not low.value <= high.value:
        raise InputError("has its upper end below its lower end")
    if not low.value - (low.unit + mean.unit) / 2 <= mean.value:
        raise InputError("lies above its own mean")
    if not mean.value <= high.value + (high.unit + mean.unit) / 2:
        raise InputError("lies below its own mean")
    if low.value == 0:  # the interval was cut off there, so only its upper half is whole
        halfwidth = Printed(high.value - mean.value, high.unit + mean.unit)
    else:
        halfwidth = Printed((high.value - low.value) / 2, (low.unit + high.unit) / 2)
    return halfwidth.times(_quantile(0.95) / _quantile(heading.confidence))


def midpoint(low: Printed, high: Printed) -> Printed:
    return Printed((low.value + high.value) / 2, (low.unit + high.unit) / 2)


def agreed(halfwidths: Sequence[Printed]) -> Printed:
    """The most precise of a row's halfwidths, which must all say the same."""
    largest_min = max(each.value - each.unit / 2 for each in halfwidths)
    smallest_max = min(each.value + each.unit / 2 for each in halfwidths)
    if largest_min > _STUDENT * smallest_max:
        values = " and ".join(f"{each.value:.3g}" for each in halfwidths)
        raise InputError(f"its errors contradict each other: they give 95% halfwidths of {values}")
    return min(halfwidths, key=lambda each: each.unit)


def as_text(number: Printed) -> str:
    """A converted number, with about as many digits as its source had."""
    if not 0 < number.unit < number.value < math.inf:
        return f"{number.value:.2g}"
    return f"{number.value:.{int(math.log10(number.value / number.unit))}e}"


def _quantile(confidence: float) -> float:
    return NormalDist().inv_cdf((1 + confidence) / 2)
