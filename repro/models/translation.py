"""From a problem to the chain that the general methods read."""

from functools import lru_cache

import numpy as np

from repro.chain.chain import Chain
from repro.chain.expressions.linear import constant_change
from repro.chain.faults import check_state
from repro.models.markov_chain import MarkovChain
from repro.models.measures import Question
from repro.models.network.transitions import NetworkDynamics
from repro.models.problem import Problem
from repro.models.theory.network_hints import NetworkHints

_NO_LEVEL = "it needs a measure with a count and a level"
_LARGEST_STEP = 16  # a value function has a factor for each unit of a step


@lru_cache(maxsize=16)
def chain_of(problem: Problem) -> Chain:
    if isinstance(problem.network, MarkovChain):
        return _written_chain(problem, problem.network)
    network = problem.queues()
    dynamics = NetworkDynamics(network)
    transitions = list(dynamics.transitions())
    question = problem.measure.of_network(network, problem.nodes)
    return Chain(
        variables=dynamics.variables,
        start=np.pad(problem.start, (0, len(dynamics.variables) - len(network))).astype(np.int64),
        maxima=np.array(dynamics.maxima),
        transitions=transitions,
        hints=NetworkHints(problem),
        nonlinear="" if problem.measure.has_level else _NO_LEVEL,
        **question._asdict(),
    )


def _written_chain(problem: Problem, model: MarkovChain) -> Chain:
    question = problem.measure.of_chain(model)
    chain = Chain(
        variables=model.names,
        start=np.array(problem.start, np.int64),
        maxima=np.array(model.maxima),
        transitions=model.classes,
        nonlinear=_nonlinear(model, question),
        **question._asdict(),
    )
    check_state(chain, chain.start)
    return chain


def _nonlinear(model: MarkovChain, question: Question) -> str:
    count, occupancy = question.count, question.stop.occupancy
    if count.expression is None:
        return _NO_LEVEL
    if count.weights is None:
        return f"it needs a count that is a sum of state variables, unlike {count.expression}"
    if occupancy and occupancy.weights is None:
        return f'it needs an until of the form "x + y == 0", unlike {occupancy.expression}'
    for each in model.classes:
        assert each.command
        for variable, expression in each.command.update.items():
            if constant_change(each.command._replace(update={variable: expression})) is None:
                return f"it needs updates that add a constant, unlike {expression}"
        steps = [abs(step) for step in each.branches[0].change.values()]
        if abs(each.branches[0].adds(count.weights)) > 1 or max(steps, default=0) > _LARGEST_STEP:
            first = next(iter(each.command.update.values()))
            return f"it needs small steps, which change the count by at most 1, unlike {first}"
    return ""
