import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

from papers._atm.switch import four_level_switch
from repro import InputError, Loss, Network, Overflow, Problem, SlottedNetwork, Tail, tandem
from tests.support import multiplexer


def test_lists_integers_and_arrays_make_the_same_network():
    from_lists = Network([1, 0], [2, 3], [[0, 1], [0, 0]], capacities=[9, None])
    from_arrays = Network(
        np.array([1.0, 0]), np.array([2, 3]), np.eye(2, k=1), capacities=np.array([9, math.inf])
    )
    assert from_lists == from_arrays == tandem(1, (2, 3), capacities=(9, None))


def test_routes_that_sum_to_one_by_rounding_are_fine():
    network = Network([1, 0, 0, 0], [5] * 4, [[0, 0.33, 0.56, 0.11], *[[0] * 4] * 3])
    assert network.exits[0] == 0


def test_flows_solve_the_traffic_equations():
    assert Network([1, 1], [8, 15], [[0, 0.8], [0.8, 0]]).flows == pytest.approx([5, 5])


def test_an_overloaded_node_with_a_capacity_passes_on_only_what_it_serves():
    assert tandem(5, [9, 1, 2], capacities=[None, 3, None]).loads[1:] == pytest.approx([5, 0.5])


def test_the_losses_of_a_node_that_only_the_outside_feeds_are_counted():
    assert tandem(1, [1, 0.8], capacities=[1, None]).loads == pytest.approx([1, 0.625])


@pytest.mark.parametrize("kind", [pd.DataFrame, csr_array, partial(np.array, dtype=np.float32)])
def test_a_routing_matrix_may_be_any_kind_of_array(kind):
    routing = [[0, 0.33, 0.56, 0.11], *[[0.1, 0, 0, 0]] * 3]
    assert Network([1] * 4, [9] * 4, kind(routing)) == Network([1] * 4, [9] * 4, routing)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Problem(tandem(3, [4, 2]), Tail(5)), "node '2' is unstable: its load is 1.5"),
        (lambda: tandem(1, [2, 3], servers={1: 5, 2: 3}), 'from 0 to 1; write "2" for the node'),
        (lambda: tandem(1, [2], servers=10**5000), "servers has more than 300 digits"),
        (lambda: SlottedNetwork(["port"], []), "must be a list of SlottedNode"),
        (lambda: multiplexer(count=2), "never loses a cell: at most 2"),
        (lambda: tandem(1, [2, 3], names=["a", " "]), "node 2: name = ' ' is empty"),
        (lambda: Network([1], [2, 3]), "has 1 value for 2 nodes"),
        (lambda: tandem(1, [2, "3"]), "node '2': service_rate = '3' is not a number"),
        (lambda: tandem(1, [2], servers=1.5), "servers = 1.5 must be a whole number"),
        (lambda: tandem(0, [2]), "no one enters"),
        (lambda: Problem(tandem(1, [2, 3]), Loss("2")), "loss needs a capacity"),
        (lambda: Problem(tandem(1, [2, 3]), Overflow(5, start=[1])), "must have 2 values"),
        (lambda: Problem(tandem(1, [2, 3]), Tail(5, nodes=[0, "1"])), "more than once"),
    ],
)
def test_a_wrong_model_names_its_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_nodes_that_cannot_matter_are_dropped():
    problem = Problem(tandem(1, [2, 3, 4]), Overflow(5, nodes="2"))
    assert problem.essential().network.names == ("1", "2")
    whole = Problem(problem.network, Overflow(5, nodes="2", until="network"))
    assert whole.essential() == whole


def test_a_switch_routes_each_source_by_its_number_and_destination():
    switch = four_level_switch((2, 3, 2), [1] * 4, [8] * 4, 5, 100, [0] * 11 + [4])
    assert len(switch) == 6 + 2 + 2 + 6
    assert sum(source.count for source in switch.sources) == 12
    assert switch.sources[-1].path == ("1.5", "2.1", "3.1", "4.4")
