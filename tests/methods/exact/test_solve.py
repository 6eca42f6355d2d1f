import itertools
import math

import numpy as np
import pytest
from hypothesis import given

from repro import (
    Loss,
    Network,
    NotApplicable,
    Overflow,
    Problem,
    SlottedNetwork,
    SlottedNode,
    Source,
    Tail,
    TimeToOverflow,
    estimate,
    tandem,
)
from repro.methods.exact.band import eliminate, widths
from repro.methods.exact.box import Box
from repro.methods.exact.solution import CHEAP, FULL
from repro.methods.exact.solve import solve
from repro.methods.exact.sweeps import Sweeps
from repro.models.theory.product_form import GivenTotal, log_tails, marginals
from repro.models.translation import chain_of
from tests.support import all_measures, random_network, seeds


def log_close(value, tolerance=1e-9):
    return pytest.approx(value, rel=0, abs=tolerance)


def matrix_of(problem, bound):
    return Box(chain_of(problem), np.full(len(problem.network), bound)).jump_chain(FULL).matrix


def sweep(matrix, tolerance, operations):
    sweeps = Sweeps(matrix)
    sweeps.run(tolerance, operations)
    return sweeps.log_visits(), sweeps.error


def by_dense_algebra(problem):
    """The textbook solution, written apart from the package's."""
    network, size = problem.network, len(problem.network)
    states = list(itertools.product(*(range(each + 1) for each in network.capacities)))
    index, queues = {state: at for at, state in enumerate(states)}, np.array(states)
    rates, offered, lost = (
        np.zeros((len(states),) * 2),
        np.zeros(len(states)),
        np.zeros(len(states)),
    )
    for state in states:
        moves = [(None, to, network.arrival_rates[to]) for to in range(size)]
        for node in range(size):
            rate = min(state[node], network.servers[node]) * network.service_rates[node]
            moves += [(node, to, rate * network.routing[node][to]) for to in range(size)]
            moves.append((node, None, rate * (1 - sum(network.routing[node]))))
        for origin, to, rate in (move for move in moves if move[2]):
            after = [count - (node == origin) for node, count in enumerate(state)]
            full = to is not None and after[to] == network.capacities[to]
            if to is not None and not full:
                after[to] += 1
            rates[index[state], index[tuple(after)]] += rate
            offered[index[state]] += rate * (to == problem.nodes[0])
            lost[index[state]] += rate * (to == problem.nodes[0]) * full
    generator = rates - np.diag(rates.sum(axis=1))
    below = queues[:, problem.counted].sum(axis=1) < problem.level
    if isinstance(problem.measure, Tail | Loss):
        law = np.append(1, np.linalg.solve(-generator[1:, 1:].T, generator[0, 1:]))
        return (
            law @ lost / (law @ offered)
            if isinstance(problem.measure, Loss)
            else law @ ~below / law.sum()
        )
    if problem.is_time:
        return np.linalg.solve(-generator[below][:, below], np.ones(below.sum()))[0]
    empty = queues[:, problem.emptied].sum(axis=1) == 0
    generator[np.ix_(~empty, empty)] = 0
    values = np.linalg.solve(-generator[below][:, below], generator[below][:, ~below].sum(axis=1))
    return values[below[: index[problem.start]].sum()]


@given(seeds)
def test_every_measure_agrees_with_dense_algebra(seed):
    network = random_network(seed, capacities=True)
    for measure in all_measures(network, 5):
        problem = Problem(network, measure)
        assert solve(problem).log_value == log_close(math.log(by_dense_algebra(problem)), 1e-8)


@given(seeds)
def test_the_two_methods_agree_within_the_bound(seed):
    problem = Problem(random_network(seed, capacities=False), Overflow(12))
    chain = matrix_of(problem, 11)
    logs, error = sweep(chain, 1e-10, 1e10)
    assert error <= 1e-10
    assert logs == log_close(eliminate(chain, *widths(chain)), error + 1e-12)


def test_sweeps_keep_their_digits_far_below_the_floats():
    problem = Problem(tandem(1e-12, [1, 2]), Overflow(60, start=[20, 20]))
    chain = matrix_of(problem, 59)
    exact = eliminate(chain, *widths(chain))
    assert exact.min() < -720
    assert sweep(chain, 1e-10, 1e10)[0] == log_close(exact)


@pytest.mark.parametrize("rates", [(1, 2), (2, 1)])
@pytest.mark.parametrize(
    ("load", "level"), [(1e-15, 15), (1e-15, 25), (1e-15, 100), (1e-30, 30), (1e-300, 30)]
)
def test_light_traffic_far_below_the_floats(rates, load, level):
    """As the load falls, the level is reached with no departure, from any split of the rest."""
    expected = (level - 1) * math.log(load) + math.log(2 - 2.0 ** (1 - level))
    result = estimate(Problem(tandem(load, rates), Overflow(level)), method="exact")
    assert result.log10_mean * math.log(10) == log_close(expected)
    assert math.ulp(expected) < result.re < 1e-9


@pytest.mark.parametrize(("load", "level"), [(1e-3, 110), (1e-6, 100), (1e-12, 60)])
def test_a_steep_chain_agrees_with_the_product_form(load, level):
    capped = Problem(tandem(load, [1, 2], capacities=level + 10), Tail(level, nodes=1))
    assert solve(capped).log_value == log_close(level * math.log(load / 2), 1e-8)


@pytest.mark.parametrize("level", [1, 2, 30, 1000, 100_000])
def test_one_queue_is_the_gamblers_ruin(level):
    expected = math.log(2) - level * math.log(3) - math.log1p(-(3.0**-level))
    assert solve(Problem(tandem(1, [3]), Overflow(level))).log_value == log_close(expected)


def test_time_to_overflow_and_loss_of_one_queue():
    assert math.exp(solve(Problem(tandem(1, [2]), TimeToOverflow(10))).log_value) == pytest.approx(
        2036
    )
    for load in (0.01, 3):
        expected = load**100 * (1 - load) / (1 - load**101)
        assert solve(Problem(tandem(load, [1], capacities=100), Loss())).log_value == log_close(
            math.log(expected)
        )


def test_truncation_grows_until_the_value_settles():
    def value(buffer):
        return solve(
            Problem(tandem(1, [4 / 3, 2], capacities=[buffer, None]), Overflow(60, nodes=1))
        ).log_value

    assert value(None) == log_close(value(600))
    assert value(None) != log_close(value(30), 1e-7)


def test_a_solved_tail_keeps_its_relative_accuracy():
    far_capacity = Problem(tandem(1, [2, 3], capacities=[200, None]), Tail(70, nodes=1))
    assert solve(far_capacity).states > 0
    assert solve(far_capacity).log_value == log_close(-70 * math.log(3))


@given(seeds)
def test_product_form_agrees_with_the_chain(seed):
    network = random_network(seed, capacities=False, most_nodes=2)
    capped = network.with_capacity(0, 70)
    assert solve(Problem(network, Tail(9))).log_value == log_close(
        solve(Problem(capped, Tail(9))).log_value
    )


def test_the_law_of_a_weighted_sum_by_convolution():
    nodes = marginals(Network([1, 2], [3, 1.5], servers=[1, 3]))
    laws = [-np.diff(np.exp(node.tails(201))) for node in nodes]
    sums = np.add.outer(3 * np.arange(200), 5 * np.arange(200))
    expected = [np.outer(*laws)[sums >= least].sum() for least in range(40)]
    assert log_tails(nodes, [3, 5], 40) == log_close(np.log(expected))


def test_draws_given_the_total_follow_the_product_form():
    nodes = marginals(Network([1, 2, 1], [3, 1.5, 0.4], servers=[1, 3, 4]))
    laws = [-np.diff(np.exp(node.tails(8))) for node in nodes]
    draws = GivenTotal(nodes, 6).draw(400_000, np.random.default_rng(1))
    law = np.einsum("i,j,k", *laws) * (np.indices((7, 7, 7)).sum(axis=0) == 6)
    expected, seen = (
        400_000 * law.ravel() / law.sum(),
        np.bincount([49, 7, 1] @ draws, minlength=343),
    )
    assert (abs(seen - expected) <= 5 * np.sqrt(expected)).all()


def test_a_chain_beyond_the_limit_is_refused_before_it_is_built():
    with pytest.raises(NotApplicable, match="states, and the limit is 1e"):
        solve(Problem(tandem(1, [2] * 30), Overflow(1000)), CHEAP)


def test_a_multiplexer_with_memoryless_sources():
    """With mean_on = mean_off = 2 each slot is a fresh coin, and the content a random walk."""
    sources = [Source(1, 2, 2, "port"), Source(1, 2, 2, "port")]
    problem = Problem(SlottedNetwork([SlottedNode("port", 1, 10)], sources), Loss())
    assert solve(problem).log_value == log_close(math.log(1 / 10 * 1 / 4))
