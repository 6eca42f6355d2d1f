"""The estimator `naive`: crude Monte Carlo, for any model and measure."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from repro.arrays import Ints
from repro.chain.chain import Chain
from repro.methods import naive
from repro.methods.general import on_the_chain
from repro.methods.naive import virtual_waits
from repro.methods.naive.walk import Walker, walk
from repro.methods.restart.batches import MIN_BATCHES, Batches
from repro.methods.sampler import Sampler, Samples, chunk_size
from repro.methods.twist.fabric import Fabric, build
from repro.methods.twist.pairs import Scheme, run_batch
from repro.models.network.network import Network
from repro.models.problem import Problem
from repro.models.slotted import SlottedNetwork
from repro.models.theory.waiting import TableTooLarge


@dataclass(frozen=True)
class Naive:
    """A sample is a cycle or, in steady state, an independent batch after a warm-up."""

    batch: int | None = None
    """The steps or slots in a batch. By default 2^18, or more after a long warm-up."""
    name: ClassVar[str] = "naive"

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        if isinstance(problem.network, SlottedNetwork):
            fabric, kinds = build(problem, {})
            settling_time = problem.network.settling_time(problem.network.names[problem.nodes[0]])
            scheme = Scheme.of(fabric, kinds, settling_time=settling_time)
            length = self.batch or max(naive.BATCH, 20 * scheme.warm_up)
            draw = partial(_slots, fabric, scheme, length)
            return Sampler(draw, chunk=5, least=MIN_BATCHES, weighted=False)
        try:
            prepare = partial(self._prepare, problem.essential(), rng)
            return on_the_chain(problem, prepare, is_crude=True)
        except TableTooLarge:
            return virtual_waits.prepare(problem.essential(), rng)

    def _prepare(self, problem: Problem, rng: np.random.Generator, chain: Chain) -> Sampler:
        batches, network = Batches.of(chain, rng), problem.network
        if (
            batches.chain.stop.occupancy
            and isinstance(network, Network)
            and not network.beyond_jackson
        ):
            # The cycles of a Jackson network run on lanes, at about twice the speed.
            walker, start = Walker.of(network, problem), np.c_[list(problem.start)]
            draw = partial(_cycles, walker, start, problem.is_time)
            return Sampler(draw, chunk=chunk_size(draw, rng), weighted=False)
        return naive.prepare(batches, rng, self.batch)


def _cycles(
    walker: Walker, start: Ints, timed: bool, count: int, rng: np.random.Generator
) -> Samples:
    walks = walk(walker, start, count, rng)
    return Samples(walks.reached, walks.events, denominators=walks.times if timed else None)


def _slots(
    fabric: Fabric, scheme: Scheme, length: int, count: int, rng: np.random.Generator
) -> Samples:
    batches = [run_batch(fabric, scheme, 0, length, rng) for _ in range(count)]
    return Samples(
        np.exp([batch.log_losses[0, 0, 0] for batch in batches]),
        [batch.slots for batch in batches],
        denominators=[batch.arrivals[0] for batch in batches],
    )
