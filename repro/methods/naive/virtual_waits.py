"""A wait by crude simulation, where a table of the chances in every state would be too large.

The state is noted at evenly spaced moments. From each such state one admission is drawn, in
proportion to the rates. The customers ahead are then simulated for the measure's time, which shows
whether the new customer is still waiting. That outcome is weighted by the rate of admissions.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from repro.arrays import Floats, Ints
from repro.chain.chain import Chain
from repro.chain.crude import Stepper, run_crude
from repro.chain.hints import Hints
from repro.chain.transitions import branch_rates
from repro.methods.ensemble.opinion import has_rare_mode
from repro.methods.restart.batches import MIN_BATCHES
from repro.methods.sampler import Sampler, Samples
from repro.methods.warm_up import WarmUp, snapshots
from repro.models.measures import Mean, Wait
from repro.models.network.transitions import Happening, NetworkDynamics
from repro.models.problem import Problem
from repro.models.translation import chain_of

_WARM_UPS = 5  # in a batch
_SNAPSHOTS = 1024  # in a batch
_RARE_MODE = (
    "the interval cannot be trusted: the network has a rare mode, which no run may have seen"
)


def prepare(problem: Problem, rng: np.random.Generator) -> Sampler:
    assert isinstance(problem.measure, Wait)
    network, node = problem.queues(), problem.nodes[0]
    chain, dynamics = chain_of(Problem(network, Mean("customers"))), NetworkDynamics(network)
    stepper = Stepper.of(chain)
    ahead = Stepper.of(replace(chain, transitions=dynamics.transitions_ahead(node), hints=Hints()))
    still_waits = partial(
        _still_waits, ahead, problem.measure.time, node, dynamics.servers[node], dynamics.down[node]
    )
    warm_up = WarmUp.of(chain, stepper, rng)
    return Sampler(
        partial(_batches, chain, stepper, warm_up.time, node, still_waits),
        chunk=1,
        least=MIN_BATCHES,
        weighted=False,
        setup_events=warm_up.events,
        warnings=(_RARE_MODE,) if has_rare_mode(chain, rng)[0] else (),
        reason="each wait is simulated, as a table of their chances would be too large",
    )


def _batches(
    chain: Chain,
    stepper: Stepper,
    warm_up: float,
    node: int,
    still_waits: "partial[tuple[Floats, float]]",
    count: int,
    rng: np.random.Generator,
) -> Samples:
    long_waits, admissions, events = np.zeros((3, count))
    for batch in range(count):
        states, steps = snapshots(chain, stepper, warm_up, _WARM_UPS * warm_up, _SNAPSHOTS, rng)
        rates, after = _admitted(chain, node, states, rng)
        waits, steps_ahead = still_waits(after, rng)
        long_waits[batch], admissions[batch] = rates @ waits, rates.sum()
        events[batch] = steps + steps_ahead
    return Samples(long_waits, events, denominators=admissions)


def _admitted(
    chain: Chain, node: int, states: Ints, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """For each state, the rate of admissions, and the state after one of them."""
    totals, after = np.zeros(len(states)), states.copy()
    for branch, rates in branch_rates(chain.transitions, states):
        if (Happening.ADMISSION, node) in branch.events:
            totals += rates
            is_chosen = rng.random(len(states)) * totals < rates
            after[is_chosen] = states[is_chosen]
            for variable, step in branch.change.items():
                after[is_chosen, variable] += step
    return totals, after


def _still_waits(
    ahead: Stepper,
    time: float,
    node: int,
    servers: int,
    down: int | None,
    states: Ints,
    rng: np.random.Generator,
) -> tuple[Floats, float]:
    """Whether the last customer in each state still waits after the time, and the events."""

    def is_waiting(states: Ints) -> Floats:
        is_down = down is not None and states[:, down] > 0
        return np.where((states[:, node] > servers) | is_down, 1.0, 0.0)

    waits = is_waiting(states)
    run = run_crude(ahead, states[waits > 0], time, int(waits.sum()), rng, anew=True)
    waits[waits > 0] = is_waiting(run.states)
    return waits, float(run.events.sum())
