"""Three variants that L'Ecuyer and Champoux tried without gain. Only their tables use these."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from repro.arrays import Floats
from repro.methods.sampler import Sampler, Samples, one_by_one
from repro.methods.twist.bandwidth import HOT, OFF, Law, target_of, theta_star
from repro.methods.twist.crude import crude_sampler
from repro.methods.twist.estimator import MIN_TWISTED_BATCHES, Twist
from repro.methods.twist.fabric import build
from repro.methods.twist.pairs import run_cycles
from repro.methods.twist.scheme import Scheme
from repro.methods.twist.slots import NEVER
from repro.models.problem import Problem
from repro.models.slotted import Source


class SourcesOnly(Twist):
    """The scheme of section 4 on variants B and C (section 5.5): every source that can reach the
    target is twisted as if it always did, and the choice of a path is left as it is."""

    def twists(self, problem: Problem) -> dict[Source, Floats]:
        network, target = problem.slotted(), target_of(problem)
        hot = network.sources_through(target)
        direct = [Source(each.count, each.mean_on, each.mean_off, target) for each in hot]
        theta = theta_star(problem.replaced(replace(network, sources=direct)))

        def twisted(law: Law) -> Floats:
            both = Law(law.mean_on, law.mean_off).twisted(theta)
            return law._replace(mean_on=1 / both[HOT, OFF], mean_off=1 / both[OFF, HOT]).matrix

        return {source: twisted(Law.of(source, target)) for source in hot}


@dataclass(frozen=True, kw_only=True)
class Studied:
    """The default twist, or crude simulation, with the records for the indirect estimator.

    That estimator (section 6.5) is 1 - served / offered, where the offered cells are calculated
    from the sources' known mean rate.
    """

    batch: int
    """The cycles in a batch, or its slots if it is not twisted."""
    twisted: bool = True
    until_certain: bool = False
    """Section 6.4: the twist ends once the cells on their way are bound to cause an overflow."""
    name: ClassVar[str] = "twist"

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        if not self.twisted:
            return replace(crude_sampler(problem, self.batch), least=MIN_TWISTED_BATCHES)
        fabric, kinds = build(problem, Twist().twists(problem))
        scheme = Scheme.of(problem, fabric, kinds)._replace(
            min_length=Twist().least_length_for(problem),
            # An overflow can be certain only once there are more cells on their way than places.
            stop_at=problem.level + 1 if self.until_certain else NEVER,
            until_certain=self.until_certain,
            counts_served=True,
        )
        rate = problem.slotted().mean_rate(target_of(problem))

        def batch(rng: np.random.Generator) -> Samples:
            log_losses, arrivals, (totals,) = run_cycles(fabric, scheme, self.batch, rng)
            records = {"served": totals["served"], "offered": rate * totals["untwisted_slots"]}
            losses = np.exp(log_losses[0, 0, 0])
            return Samples(losses, totals["slots"], denominators=arrivals[0], records=records)

        return Sampler(partial(one_by_one, batch), chunk=5, least=MIN_TWISTED_BATCHES)
