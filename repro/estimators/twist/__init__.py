"""Cell loss in a slotted network by exponential twisting (L'Ecuyer and Champoux 2001).

The sources that feed the target are twisted by theta until the first loss. The loss ratio is the
mean weighted losses in an A-cycle over the mean arrivals in one (Eq. 3). One sample is a batch of
cycles, so the interval is that of a ratio of batch means.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from repro.errors import NotApplicable
from repro.estimators.protocol import Sampler, Samples
from repro.estimators.twist.bandwidth import balancing_theta, log_growth, source_thetas, theta_star
from repro.estimators.twist.fabric import Fabric, build
from repro.estimators.twist.pairs import Scheme, run_batch
from repro.models import checks
from repro.models.problem import Problem

LEAST_BATCHES = 50

_BATCH_SLOTS = 2**17
_TRUSTED_GROWTH = 3.0  # the logarithm of the weight that a cycle can gather by staying idle
_UNTRUSTED = (
    "with no least cycle length, or a long one, the interval cannot be trusted: a cycle that stays "
    "idle under the twist gets a very large weight, and most runs come out low"
)


@dataclass(frozen=True, kw_only=True)
class Twist:
    """The paper's basic scheme is `Twist(theta_scale=1, least_length=0)`."""

    theta_scale: float | None = None
    """theta / theta* (section 6.1). By default 0.8, or more if that barely overloads the target."""
    least_length: int | None = None
    """t0 (section 6.2). By default, the slots in which an idle cycle's weight grows e-fold."""
    stop_at: int | None = None
    """N0 (section 6.3): the twist also ends with so many cells at the target or on their way."""
    batch: int | None = None
    """About how many slots a batch takes. By default 2^17, or more after a long warm-up."""
    capacities: Sequence[int] = ()
    """Other capacities of the target, estimated from the same run (section 7)."""
    means: Sequence[tuple[float, float]] = ()
    """Other (mean_on, mean_off) of the hot sources, estimated from the same run (section 7)."""
    name: ClassVar[str] = "twist"
    piloted: ClassVar[bool] = True

    def __post_init__(self) -> None:
        vars(self).update(
            capacities=tuple(checks.whole(each, "capacities") for each in self.capacities),
            means=tuple(tuple(checks.number(m, "means", 1) for m in each) for each in self.means),
        )
        if self.theta_scale is not None:
            checks.number(self.theta_scale, "theta_scale", 0.01, 2)
        for field, least in (("least_length", 0), ("stop_at", 1), ("batch", 1)):
            if (value := getattr(self, field)) is not None:
                vars(self)[field] = checks.whole(value, field, least, 10**9)

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        thetas = source_thetas(problem, self.theta_for(problem))
        least_length = self.least_length_for(problem)
        fabric, kinds = build(problem, thetas)
        scheme = Scheme.of(
            fabric,
            kinds,
            capacities=self.capacities,
            means=self.means,
            stop_at=self.stop_at,
            least_length=least_length,
        )
        slots = (run_batch(fabric, scheme, 256, 0, rng).slots - scheme.warm_up) / 256
        cycles = max(math.ceil((self.batch or max(_BATCH_SLOTS, 20 * scheme.warm_up)) / slots), 16)
        idle_growth = least_length * log_growth(problem, thetas)
        trusted = 0 < idle_growth <= _TRUSTED_GROWTH
        return Sampler(
            partial(_draw, fabric, scheme, cycles, problem.level, self.means),
            chunk=5,
            least=LEAST_BATCHES,
            warnings=() if trusted else (_UNTRUSTED,),
        )

    def theta_for(self, problem: Problem) -> float:
        full = theta_star(problem)
        if self.theta_scale is not None:
            return self.theta_scale * full
        return max(0.8 * full, (full + balancing_theta(problem)) / 2)

    def least_length_for(self, problem: Problem) -> int:
        if self.least_length is not None:
            return self.least_length
        growth = log_growth(problem, source_thetas(problem, self.theta_for(problem)))
        if not growth:
            raise NotApplicable("it needs hot sources whose nodes on the way are not overloaded")
        return math.ceil(1 / growth)


def _draw(
    fabric: Fabric,
    scheme: Scheme,
    cycles: int,
    capacity: int,
    means: Sequence[tuple[float, float]],
    count: int,
    rng: np.random.Generator,
) -> Samples:
    batches = [run_batch(fabric, scheme, cycles, 0, rng) for _ in range(count)]
    losses = np.array([batch.log_losses for batch in batches]) - math.log(cycles)
    arrivals = np.array([batch.arrivals for batch in batches]) / cycles
    own = scheme.capacities.tolist().index(capacity)
    records = {
        "overflows": np.array([batch.overflows for batch in batches]) / cycles,
        "cycle_slots": np.array([batch.plain_slots for batch in batches]) / cycles,
    }
    variants = {
        f" capacity={size}": (at, 0) for at, size in enumerate(scheme.capacities) if at != own
    }
    variants |= {f" means={on:g},{off:g}": (own, law) for law, (on, off) in enumerate(means, 1)}
    for label, (size, law) in {"": (own, 0), **variants}.items():
        records[f"log_values{label}"], records[f"log_squares{label}"] = losses[:, size, law].T
        records[f"denominators{label}"] = arrivals[:, law]
    logs = records["log_values"]
    samples = Samples.from_logs(logs, [batch.slots for batch in batches], hits=logs > -np.inf)
    return replace(samples, denominators=arrivals[:, 0], records=records)
