"""Three things that L'Ecuyer and Champoux tried, and report no gain from. They are for its tables.

They have a kernel of their own, so that `Twist` pays nothing for them.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from repro.arrays import Floats, Ints, Words
from repro.compiled import sfc64
from repro.compiled.jit import helper, kernel
from repro.compiled.stopping import stop_flag, stopped
from repro.estimators.twist import LEAST_BATCHES, Twist
from repro.estimators.twist.bandwidth import HOT, OFF, Law, target_of, theta_star
from repro.estimators.twist.fabric import CAPACITY, Fabric, build
from repro.estimators.twist.pairs import Scheme, begin, log_likelihood, redraw, settle
from repro.estimators.twist.slots import ALERTED, NEVER, Rules, advance, alerted, enter
from repro.estimators.twist.state import ARRIVED, LOST, PENDING, TIME, State
from repro.estimators.twist.upstream import copy
from repro.models.problem import Problem
from repro.models.slotted import Source
from repro.simulation.sampler import Sampler, Samples

_LOSSES, _SERVED, _ARRIVALS, _TIME, _SLOTS = range(5)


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
    """The default twist, or plain slots. The records have what the indirect estimator of section
    6.5 needs: it is 1 - `served` / `offered`, where the sources' mean rate is taken as known."""

    batch: int
    """Cycles, or plain slots."""
    twisted: bool = True
    until_certain: bool = False
    """Section 6.4: the twist ends once the cells on their way are bound to cause an overflow."""
    name: ClassVar[str] = "twist"

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        fabric, kinds = build(problem, Twist().twists(problem) if self.twisted else {})
        least_length = Twist().least_length_for(problem) if self.twisted else 0
        scheme = Scheme.of(fabric, kinds, least_length=least_length)
        rate = problem.slotted().mean_rate(target_of(problem))
        draw = partial(self._draw, fabric, scheme, rate)
        return Sampler(draw, chunk=5, least=LEAST_BATCHES, weighted=self.twisted)

    def _draw(
        self, fabric: Fabric, scheme: Scheme, rate: float, count: int, rng: np.random.Generator
    ) -> Samples:
        sums = np.zeros((count, 5))
        for own in sums:
            state, trunk, ahead = (State.empty(fabric, len(scheme.members)) for _ in range(3))
            rest = self.batch, self.until_certain, own, sfc64.seeds(rng, 2), stop_flag()
            _batch(fabric, scheme, state, trunk, ahead, *rest)
        losses, served, arrivals, time, slots = sums.T
        records = {"served": served, "offered": rate * time}
        return Samples(losses, slots, denominators=arrivals, records=records)


@kernel
def _batch(
    fabric: Fabric,
    scheme: Scheme,
    state: State,
    trunk: State,
    ahead: State,
    length: int,
    until_certain: bool,
    sums: Floats,
    seeds: Words,
    stop: Ints,
) -> None:
    """Looking ahead is not counted in the slots, as if it had been done retroactively for free."""
    plain, tilted, capacity = scheme.sojourns[0], scheme.sojourns[1], fabric.nodes[-2, CAPACITY]
    never, master = NEVER + 0 * capacity, sfc64.one_stream(seeds, 0)
    rng = settle(fabric, scheme, state, sfc64.one_stream(seeds, 1), stop)
    if not len(scheme.twisted):
        start, held = begin(state), state.counters[PENDING]
        rules = Rules(capacity, never, never, never, start + length, 0)
        advance(fabric, state, plain, rules, rng, stop)
        sums[_LOSSES], sums[_ARRIVALS] = state.counters[LOST], state.counters[ARRIVED]
        sums[_SERVED] = held + sums[_ARRIVALS] - sums[_LOSSES] - state.counters[PENDING]
        sums[_TIME], sums[_SLOTS] = length, state.counters[TIME]
        return
    for cycle in range(-8, length):  # the first few only find the start of a typical cycle
        start = begin(state)
        ending = Rules(capacity, never, never, start + scheme.least_length, never, 0)
        common, master = sfc64.split(master)
        copy(fabric, state, trunk)
        advance(
            fabric, state, plain, ending, redraw(fabric, state, plain, scheme.twisted, common), stop
        )
        if cycle < 0 or stopped(stop):
            continue
        rng = redraw(fabric, trunk, tilted, scheme.twisted, common)
        # With no more hot cells than there is room, no overflow can be certain.
        watched = capacity + 1 if until_certain else never
        rules = Rules(capacity, capacity, watched, ending.least_end, never, 0)
        while True:
            why, rng = advance(fabric, trunk, tilted, rules, rng, stop)
            if why != ALERTED or _is_certain(fabric, scheme, trunk, ahead, rng, stop):
                break
        weight = math.exp(log_likelihood(trunk, scheme, 0))
        if why == ALERTED:
            rng = redraw(fabric, trunk, plain, scheme.twisted, rng)
            advance(fabric, trunk, plain, ending, rng, stop)
        sums[_LOSSES] += weight * trunk.counters[LOST]
        sums[_SERVED] += weight * (trunk.counters[ARRIVED] - trunk.counters[LOST])
        sums[_ARRIVALS] += state.counters[ARRIVED]
        sums[_TIME] += state.counters[TIME] - start
        sums[_SLOTS] += trunk.counters[TIME] - start
    sums[_SLOTS] += state.counters[TIME]


@helper
def _is_certain(
    fabric: Fabric, scheme: Scheme, state: State, ahead: State, rng: sfc64.State, stop: Ints
) -> bool:
    """Whether the target overflows even if every source falls silent now."""
    capacity = fabric.nodes[-2, CAPACITY]
    never = NEVER + 0 * capacity
    if alerted(fabric, state, capacity, never):
        return True
    copy(fabric, state, ahead)
    for source in range(len(fabric.sources)):
        enter(fabric, ahead, source, OFF + 0 * source, rng)
    ahead.timers[:] = 2**62
    until = ahead.counters[TIME] + 2 * ahead.counters[PENDING] + len(fabric.nodes)
    rules = Rules(capacity, capacity, never, never, until, 0)
    return advance(fabric, ahead, scheme.sojourns[0], rules, rng, stop)[0] == ALERTED
