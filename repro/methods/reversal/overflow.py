"""Overflow by time reversal, after Anantharam, Heidelberger and Tsoucas (1990).

A Jackson network with no capacities has a product-form law pi, and run backwards it is again a
Jackson network. A path from empty up to the level is, backwards, a path from the level down to
empty, which is not rare:

    P(overflow) = (stationary rate of steps up to the level) / (stationary rate of leaving empty)
                  x P(the reversed network, from just before such a step, empties first)

So a sample is 0 or one constant, and the relative error is bounded at any level.

For the mean time to overflow, E[min(tau, T)] is found by reversal too. It is the chance that the
reversed network, from pi, is empty before it is at the level, over the rate of leaving empty.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from repro.arrays import Floats, Ints
from repro.chain.transitions import UNBOUNDED
from repro.errors import NotApplicable
from repro.methods.naive.walk import LONGEST_CYCLE, Walker, walk
from repro.methods.sampler import NEVER_EMPTY, Draw, Sampler, Samples, chunk_size
from repro.models.network.network import Network
from repro.models.problem import Problem
from repro.models.theory.product_form import GivenTotal, Marginal, marginals
from repro.models.theory.stability import overloaded

_MOST_TRIES = 10
_SELDOM_EMPTY, _SELDOM_BACK = math.log(0.02), math.log(1e-6)


def without_weights(problem: Problem, rng: np.random.Generator) -> Sampler:
    problem = problem.essential()
    network, counted = problem.jackson(), problem.counted
    network = _unbounded(network, problem)
    if any(problem.start) or not problem.emptied.all():
        raise NotApplicable("it needs an empty start, and cycles until the network empties")
    nodes = marginals(network)
    log_empty = sum(node.head[0] for node in nodes)
    log_leaving = log_empty + math.log(sum(network.arrival_rates))
    if math.log(network.flows.sum()) - log_leaving > math.log(LONGEST_CYCLE / 100):
        raise NotApplicable(NEVER_EMPTY)
    below = GivenTotal([nodes[node] for node in problem.nodes], problem.level - 1)
    # The flows into the counted nodes: from each other node, and last from outside.
    inflows = network.flows * network.routes[:, counted].sum(axis=1) * ~counted
    inflows = np.append(inflows, np.array(network.arrival_rates)[counted].sum())
    log_scale = below.log_probability + math.log(inflows.sum()) - log_leaving
    if log_scale > math.log(_MOST_TRIES):  # the share of samples above 0 is below its inverse
        raise NotApplicable("it needs a level that is reached less often than the network empties")
    walker = Walker.of(reversed_network(network), problem)
    if log_empty < _SELDOM_EMPTY and log_scale < _SELDOM_BACK:
        mean = sum(np.exp(node.tails(problem.level)[1:]).sum() for node in nodes)
        walker = walker._replace(settled=float(min(mean, problem.level / 2)))
    draw = partial(_draw, walker, nodes, below, inflows, log_scale)
    if problem.is_time:
        draw = partial(_with_times, draw, walker, nodes, log_leaving)
    return Sampler(draw, chunk=chunk_size(draw, rng), weighted=False)


def _unbounded(network: Network, problem: Problem) -> Network:
    """The network without its capacities, if none can be full before the level is reached."""
    if (network.limits < np.where(problem.counted, problem.level, UNBOUNDED)).any():
        raise NotApplicable("it needs a network with no capacities that can fill before the level")
    network = network.replaced(capacities=None)
    if overloaded(network).any() or not network.upstream_of(network.exits > 0).all():
        raise NotApplicable("it needs a load below 1 at every node")
    return network


def reversed_network(network: Network) -> Network:
    flows = network.flows
    routing = np.minimum(network.routes.T * flows / flows[:, None], 1)
    return Network(flows * network.exits, network.service_rates, routing, servers=network.servers)


def _draw(
    walker: Walker,
    nodes: list[Marginal],
    below: GivenTotal,
    inflows: Floats,
    log_scale: float,
    count: int,
    rng: np.random.Generator,
) -> Samples:
    starts = np.zeros((len(inflows), count), int)
    starts[np.flatnonzero(walker.counted)] = below.draw(count, rng)
    if not walker.counted.all():
        for node in np.flatnonzero(walker.counted == 0):
            starts[node] = nodes[node].draw(count, rng)
        # Just before a customer leaves a node, the others are in the stationary law.
        starts[rng.choice(len(inflows), count, p=inflows / inflows.sum()), np.arange(count)] += 1
    emptied, events = _empties(walker, starts[:-1], rng)
    return Samples(emptied, events + 1, log_scale=log_scale)


def _empties(walker: Walker, starts: Ints, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Whether each walk is empty before it is at the level, and its events.

    A large network is soon down to its mean population, takes long from there to empty, and almost
    never goes back up. So only some walks are followed on, and any that do stand for the rest.
    """
    below = starts[walker.counted > 0].sum(axis=0) < walker.level
    walks = walk(walker, starts * below, len(below), rng)
    back = walks.reached & below & starts.any(axis=0)
    emptied, unseen = below & ~back, np.sum(walks.settled & back) * (1 / walks.followed.mean() - 1)
    return emptied * max(1 - unseen / max(emptied.sum(), 1), 0), walks.events


def _with_times(
    draw: Draw,
    walker: Walker,
    nodes: list[Marginal],
    log_leaving: float,
    count: int,
    rng: np.random.Generator,
) -> Samples:
    samples = draw(count, rng)
    starts = np.array([node.draw(count, rng) for node in nodes])
    emptied, events = _empties(walker, starts, rng)
    return replace(
        samples,
        events=np.add(events, samples.events),
        denominators=emptied,
        log_scale=samples.log_scale + log_leaving,
    )
