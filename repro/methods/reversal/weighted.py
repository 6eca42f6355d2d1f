"""Time reversal with Feynman-Kac weights, for networks whose buffers can fill.

Let q(y, x) be the network's rates, f >= 0 a reward, and g any positive guess at the steady state.
Start the network from g. Then, for every horizon T,

    E f(X_T) = (sum_x f(x) g(x)) x E exp(integral from 0 to T of V(Y_t) dt).

Y starts from the law that is proportional to f g, and goes from x to y at the rate
g(y) q(y, x) / g(x). V(x) is the sum of those rates, less the rate at which the network leaves x.
The left side tends to the steady-state mean of f. On the right, the rarity is all in the first
factor, which is a formula. V is 0 where g satisfies the balance equations, so with a product form
for g, only the buffers that fill move the weights.

The reversed Jackson network is Kelly's (1979), and Anantharam, Heidelberger and Tsoucas (1990)
simulate it for overflows. The weights are the Feynman-Kac formula for the forward equation of the
ratio of X's law to g, and resampling them is the particle method of Del Moral (2004).

`guess.py` has g, `starts.py` the law of Y_0, and `backward.py` runs Y on the clocks of `clocks.py`.
`population.py` resamples the paths, and `pilot.py` finds T and their number. `forward.py` has the
denominator of `loss`.
"""

import math
from functools import partial

import numpy as np

from repro.errors import NotApplicable
from repro.methods.reversal.backward import Reversed
from repro.methods.reversal.forward import Arrivals
from repro.methods.reversal.guess import Guess
from repro.methods.reversal.pilot import (
    PILOTS,
    Pilot,
    even_schedule,
    least_horizon,
    piloted,
    recorded,
    trend,
)
from repro.methods.reversal.population import Schedule, follow
from repro.methods.reversal.starts import Starts
from repro.methods.sampler import Sampler, Samples, WorkLimit
from repro.models.measures import Loss
from repro.models.problem import Problem
from repro.models.theory.reduction import reduced
from repro.models.theory.stability import overloaded

_MAX_PILOT_STEPS = 4e9  # about twenty seconds
_PILOT_IN_COSTS = 500  # a pilot that has taken so many times `max_cost` would end above it
_TOO_NOISY = 0.3  # the variance of the logarithm of a sample
_MIN_SAMPLES = 24
_CHUNK_STEPS, _MAX_CHUNK = 2e7, 12
_SELDOM = 1e-5  # overflows within a horizon, which is about the relative error of a mean time
_FORWARD_SHARE = 0.1  # of a sample's steps, for the arrivals


def for_steady_state(problem: Problem, rng: np.random.Generator, max_cost: float) -> Sampler:
    problem = reduced(problem)
    guess, arrivals = Guess.of(problem.jackson()), None
    if isinstance(problem.measure, Loss):
        (node,) = problem.nodes
        starts = Starts.of_loss(guess, node)
        arrivals = Arrivals.of(guess, node, problem.jackson().routes[node, node])
    else:
        starts = Starts.of_tail(guess, problem.counted, problem.level)
    horizon = least_horizon(guess, problem.counted, problem.level)
    return _sampler(guess, Reversed.of(guess), starts, arrivals, horizon, rng, max_cost)


def for_time_to_overflow(problem: Problem, rng: np.random.Generator, max_cost: float) -> Sampler:
    """The samples estimate the rate of first overflows, once the network has forgotten its start.

    That is the rate of losses with one place less than the level, in a network that ends at its
    first loss. The mean time is the reciprocal, to within about the horizon.
    """
    problem = problem.essential()
    network, node = problem.jackson(), problem.nodes[0]
    if len(problem.nodes) > 1 or problem.level == 1:
        raise NotApplicable("with weights, it needs one counted node and a level above 1")
    network = network.with_capacity(node, problem.level - 1)
    if overloaded(network).any() or not network.upstream_of(network.exits > 0).all():
        raise NotApplicable("with weights, it needs a load below 1 wherever there is no capacity")
    guess = Guess.of(network)
    starts = Starts.of_loss(guess, node)
    horizon = least_horizon(guess, problem.counted, problem.level)
    if starts.log_mean + math.log(horizon) > math.log(_SELDOM):
        raise NotApplicable("with weights, it needs a time that is far longer than any relaxation")
    return _sampler(guess, Reversed.of(guess, fatal=node), starts, None, horizon, rng, max_cost)


def _sampler(
    guess: Guess,
    network: Reversed,
    starts: Starts,
    arrivals: Arrivals | None,
    horizon: float,
    rng: np.random.Generator,
    max_cost: float,
) -> Sampler:
    schedule = even_schedule(horizon * network.clocks.rate, len(guess))
    max_steps = min(_MAX_PILOT_STEPS, _PILOT_IN_COSTS * max_cost)
    has_rival = max_cost < math.inf
    if PILOTS * schedule.steps > max_steps:
        raise (NotApplicable if has_rival else WorkLimit)(
            f"the network takes a time of about {horizon:.1g} to relax, "
            f"which is {schedule.horizon:.1g} steps for each path"
        )
    pilot = piloted(schedule, guess, network, starts, max_steps, rng)
    schedule, doubts = pilot.schedule, _doubts(pilot)
    if has_rival and (doubts or pilot.cost > max_cost):
        raise NotApplicable("its weights vary so much that another method is the cheaper")
    return Sampler(
        partial(_draw, schedule, network, starts, arrivals),
        chunk=int(np.clip(_CHUNK_STEPS / schedule.steps, 1, _MAX_CHUNK)),
        least=_MIN_SAMPLES,
        setup_events=pilot.steps,
        warnings=doubts,
        reason=(
            f"each sample follows {schedule.sizes[0]:,} paths back "
            f"for a time of {schedule.horizon / network.clocks.rate:.3g}"
        ),
        bias=trend,
        resolution=1 / schedule.sizes[-1],
    )


def _doubts(pilot: Pilot) -> tuple[str, ...]:
    if pilot.variance > _TOO_NOISY:
        return (
            "the interval cannot be trusted, and the estimate is probably low: buffers fill so "
            "often that the weights are heavy-tailed; try guided or restart",
        )
    if not pilot.has_levelled:
        return (
            "the interval cannot be trusted: the reversed paths had not levelled off "
            "at the longest horizon that was tried",
        )
    return ()


def _draw(
    schedule: Schedule,
    network: Reversed,
    starts: Starts,
    arrivals: Arrivals | None,
    count: int,
    rng: np.random.Generator,
) -> Samples:
    paths = schedule.sizes[0]
    runs = (follow(network, starts.draw(paths, rng), schedule, rng) for _ in range(count))
    logs = np.array([run.logs for run in runs])
    steps, rates = schedule.steps, None
    if arrivals:
        warm_up = math.ceil(schedule.horizon / network.clocks.rate * arrivals.clocks.rate)
        counted = max(warm_up, math.ceil(_FORWARD_SHARE * steps))
        rates = np.array(
            [arrivals.rate(starts.draw_from_guess(rng), warm_up, counted, rng) for _ in logs]
        )
        steps += warm_up + counted
    whole = logs[:, -1]
    return Samples(
        np.exp(whole - whole.max()),
        count * steps,
        log_scale=starts.log_mean + whole.max(),
        denominators=rates,
        records=recorded(logs),
    )
