"""The questions of a network that a closed form answers. Each lists the measures that it allows."""

import math

import numpy as np

from repro.methods.exact.solution import Solution
from repro.models.measures import Mean, Tail, Throughput
from repro.models.measures.means import entries
from repro.models.network.network import Network
from repro.models.problem import Problem
from repro.models.theory import closed
from repro.models.theory.node_figures import (
    SMALLEST_FORMULA,
    NodeFigures,
    figures_by_formula,
    has_formula,
)
from repro.models.theory.product_form import has_product_form, log_tails, marginals

_SMALLEST_TAIL = 1e-250  # of a closed network, whose laws are plain floats


def has_closed_form(problem: Problem) -> bool:
    """The problem must have been reduced."""
    network, kind = problem.network, type(problem.measure)
    if not isinstance(network, Network):
        return False
    if kind is Tail:
        return has_formula(network) if network.population else has_product_form(network)
    return kind in (Mean, Throughput) and has_formula(network)


def by_closed_form(problem: Problem) -> Solution | None:
    """Give None if the value is too small for the formula's floats."""
    network = problem.queues()
    if isinstance(problem.measure, Tail) and not network.population:
        nodes, level = marginals(network, problem.level), problem.level
        log_tail = float(log_tails(nodes, problem.counted.astype(int).tolist(), level + 1)[-1])
        return Solution(
            log_tail, 1e-15 * (10 + abs(log_tail)) * math.sqrt(level) + level * _flow_error(network)
        )
    if isinstance(problem.measure, Tail):
        law = closed.queue_laws(network, [problem.counted, ~problem.counted], network.population)[0]
        value, smallest = law[problem.level :].sum(), _SMALLEST_TAIL
    else:
        value, smallest = _mean(problem, figures_by_formula(network)), SMALLEST_FORMULA
    return Solution(math.log(value), formula_error(network)) if value > smallest else None


def formula_error(network: Network) -> float:
    """Rounding grows with the terms of a law, and as a load comes near to 1."""
    if network.population:
        return 1e-14 * (network.population + 100)
    servers = max(each for each in (*network.servers, 0) if each < math.inf)
    return float(
        2e-14 * (servers + 100) + (1e-15 + _flow_error(network)) / (1 - network.loads.max())
    )


def _flow_error(network: Network) -> float:
    """Where customers go round many times, the chance of leaving is a small difference."""
    return float(2e-16 * max(network.flows.max() / network.outside_rates.sum() - 10, 0))


def _mean(problem: Problem, figures: NodeFigures) -> float:
    network, measure, nodes = problem.queues(), problem.measure, list(problem.nodes)
    if not isinstance(measure, Mean):
        return float(figures.completions[nodes[0]])
    busy, queue = figures.busy[nodes].sum(), figures.queue[nodes].sum()
    if measure.of == "utilisation":
        return float(busy / np.array(network.servers)[nodes].sum())
    customers = queue if measure.of in ("queue", "wait") else queue + busy
    if measure.of in ("queue", "customers"):
        return float(customers)
    entering = sum(
        network.outside_rates[to]
        if source is None
        else figures.completions[source] * network.routing[source][to]
        for _, (source, to) in sorted(entries(network, problem.nodes), key=str)
    )
    return float(customers / entering)
