"""The sums kept of any number of samples, in constant memory and at any scale."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from repro.arrays import Floats
from repro.compiled.jit import kernel
from repro.errors import InputError
from repro.estimators.protocol import Samples

LARGEST_KEPT = 1001

# The series whose second moments are kept. The square's variance is the error of the variance.
VALUE, SQUARE, DENOMINATOR, EVENTS = range(4)
_POWER_OF_SCALE = np.array([1, 2, 0, 0])


@dataclass(frozen=True)
class Tally:
    """Values are held in units of exp(log_scale), chosen so that the largest is 1."""

    count: int = 0
    hits: int = 0
    log_scale: float = -math.inf
    means: Floats = field(default_factory=lambda: np.zeros(4))
    products: Floats = field(default_factory=lambda: np.zeros((4, 4)))
    """Sums of products of deviations from the means."""
    largest: Floats = field(default_factory=lambda: np.zeros(0))
    """The largest values, in rising order."""
    records: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, samples: Samples, count: int) -> "Tally":
        values = _checked("values", samples.values, count)
        events = np.asarray(samples.events)
        events = _checked(
            "events", events if events.ndim else np.full(count, events / count), count
        )
        denominators = np.ones(count)
        if samples.denominators is not None:
            denominators = _checked("denominators", samples.denominators, count)
        largest = _largest(values, min(count, LARGEST_KEPT))
        top = float(largest[-1]) or 1.0
        means, products = np.zeros(4), np.zeros((4, 4))
        _moments(values / top, denominators, events, means, products)
        return cls(
            count=count,
            hits=int(np.count_nonzero(values > 0)),
            log_scale=samples.log_scale + math.log(top) if largest[-1] else -math.inf,
            means=means,
            products=products,
            largest=largest / top,
            records={name: np.asarray(each, float) for name, each in samples.records.items()},
        )

    def __add__(self, other: "Tally") -> "Tally":
        """Merged by Chan, Golub and LeVeque's rule, which subtracts no large sums."""
        if not self.count:
            return other
        log_scale = max(self.log_scale, other.log_scale)
        first, second = self._at_scale(log_scale), other._at_scale(log_scale)
        count = first.count + second.count
        step, share = second.means - first.means, second.count / count
        return Tally(
            count=count,
            hits=first.hits + second.hits,
            log_scale=log_scale,
            means=first.means + share * step,
            products=first.products + second.products + first.count * share * np.outer(step, step),
            largest=np.sort(np.concatenate([first.largest, second.largest]))[-LARGEST_KEPT:],
            records={
                name: np.concatenate([each, second.records[name]])
                for name, each in first.records.items()
            },
        )

    def _at_scale(self, log_scale: float) -> "Tally":
        if log_scale == self.log_scale:
            return self
        factor = math.exp(self.log_scale - log_scale)
        factors = factor**_POWER_OF_SCALE
        return replace(
            self,
            means=self.means * factors,
            products=self.products * np.outer(factors, factors),
            largest=self.largest * factor,
        )


def _largest(values: Floats, kept: int) -> Floats:
    """The least of `kept` groups' maxima rules out most values at little cost."""
    floor = values[: len(values) // kept * kept].reshape(-1, kept).max(axis=0).min()
    candidates = np.append(values.compress(values > floor), np.full(kept, floor))
    return np.sort(np.partition(candidates, -kept)[-kept:])


def _checked(name: str, given: object, count: int) -> Floats:
    series = np.ascontiguousarray(given, float)
    if series.shape != (count,):
        raise InputError(f"the estimator's {name} have shape {series.shape}, not ({count},)")
    if not (series.min() >= 0 and series.max() < math.inf):
        raise InputError(f"the estimator's {name} must be finite and not negative")
    return series


@kernel
def _moments(
    values: Floats, denominators: Floats, events: Floats, means: Floats, products: Floats
) -> None:
    """Fill in the means and, by a second pass, those sums of products that are read."""
    count = len(values)
    a = b = c = d = 0.0
    for i in range(count):
        a, b, c, d = a + values[i], b + values[i] ** 2, c + denominators[i], d + events[i]
    means[0], means[1], means[2], means[3] = a / count, b / count, c / count, d / count
    aa = ab = bb = ac = cc = dd = 0.0
    for i in range(count):
        a, b = values[i] - means[VALUE], values[i] ** 2 - means[SQUARE]
        c, d = denominators[i] - means[DENOMINATOR], events[i] - means[EVENTS]
        aa, ab, bb = aa + a * a, ab + a * b, bb + b * b
        ac, cc, dd = ac + a * c, cc + c * c, dd + d * d
    products[0, 0], products[1, 1], products[2, 2], products[3, 3] = aa, bb, cc, dd
    products[0, 1] = products[1, 0] = ab
    products[0, 2] = products[2, 0] = ac
