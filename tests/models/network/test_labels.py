"""Whatever has labels is aligned by them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import repro
from repro import InputError, Loss, Network, Overflow, Problem, Restart, Source, Tail, tandem

NAMES = ["web", "app", "db"]
COLUMNS = {
    "arrival_rates": [1, 0.2, 0],
    "service_rates": [4, 3, 2],
    "servers": [1, 2, 1],
    "capacities": [4, 5, 6],
}
ROUTING, START = [[0, 0.8, 0.1], [0, 0, 0.5], [0.1, 0, 0]], [3, 0, 1]
PLAIN = Network(**COLUMNS, routing=ROUTING, names=NAMES)

orders = st.permutations(range(3))


def value(network, start):
    return repro.estimate(Problem(network, Overflow(6, nodes="db", start=start))).mean


@settings(max_examples=40)
@given(st.lists(orders, min_size=7, max_size=7), st.booleans(), st.sampled_from([dict, pd.Series]))
def test_labels_in_any_order_give_the_same_value(orders, named, kind):
    def shuffled(values):
        return kind({NAMES[node]: values[node] for node in orders.pop()})

    routing = pd.DataFrame(ROUTING, NAMES, NAMES).iloc[orders.pop(), orders.pop()]
    columns = {key: shuffled(values) for key, values in COLUMNS.items()}
    network = Network(**columns, routing=routing, names=NAMES if named else None)
    assert network == PLAIN or not named
    assert value(network, shuffled(START)) == pytest.approx(value(PLAIN, START), rel=1e-9, abs=0)


def test_the_coefficients_of_restart_are_aligned_too():
    def run(coefficients):
        problem = Problem(PLAIN, Loss("db"))
        return repro.estimate(problem, method=Restart(coefficients), samples=4).log10_mean

    assert run(pd.Series({"db": 1, "web": 0.2, "app": 0.5})) == run([0.2, 0.5, 1])


def test_row_numbers_align_arguments_and_name_nothing():
    frame = pd.DataFrame(COLUMNS | {"names": NAMES})
    assert Network(**frame, routing=pd.DataFrame(ROUTING)) == PLAIN
    mixed = dict(frame) | {"service_rates": frame["service_rates"].sort_values()}
    assert Network(**mixed, routing=ROUTING) == PLAIN
    assert tandem(1, frame["service_rates"].iloc[[0, 2]]) == tandem(1, [4, 2])
    with pytest.warns(UserWarning, match="taken as they are listed"):
        assert tandem(1, frame["service_rates"].sort_values()) == tandem(1, [2, 3, 4])


def test_nodes_named_by_their_labels_still_answer_to_their_numbers():
    network = tandem(1, pd.Series([4, 3, 2], NAMES), capacities={"db": 5})
    assert (network.names, network.capacities) == (tuple(NAMES), (None, None, 5))
    assert Problem(network, Tail(3, nodes="2")).nodes == (1,)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tandem(1, pd.Series([2, 3], ["a", "c"]), names=["a", "b"]), "unknown label 'c'"),
        (lambda: tandem(1, pd.Series([2], ["a"]), names=["a"], servers={"b": 1}), "unknown node"),
        (lambda: tandem(1, [2, 3], names=["a", "b"], servers=pd.Series([2], ["a"])), "label 'b'"),
        (lambda: tandem(1, pd.Series([2, 3], ["a", "a"])), "'a' is used 2 times"),
        (lambda: tandem(1, {2, 3}), "service_rate is a set"),
        (lambda: tandem(1, [2, 3], names={"a", "b"}), "names is a set"),
        (lambda: Network([1, 0], [2, 3], [{0, 1}, [0, 0]]), "routes is a set"),
        (lambda: Overflow(5, start={1, 2}), "start is a set"),
        (lambda: Source(1, 2, 3, {"a", "b"}), "path is a set"),
        (
            lambda: Network([1, 0], {"a": 2, "b": 3}, servers=pd.Series({"b": 1, "a": 2})),
            "different orders.*give names",
        ),
    ],
)
def test_labels_that_do_not_match_and_sets_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_number_that_could_be_a_name_is_a_position_with_one_warning():
    with pytest.warns(UserWarning, match='as node \'2\'; write "2" for that, or write "1"') as said:
        result = repro.size(
            Problem(tandem(1, [2, 4, 8], names=[1, 2, 3]), Tail(5, nodes=[1])), 1e-6
        )
    assert (result.size, len(said), said[0].filename) == (10, 1, __file__)
    with warnings.catch_warnings(action="error"):
        Problem(tandem(1, [2, 4]), Tail(5, nodes=[1]))
        Problem(tandem(1, [2, 4], names=[0, 1]), Tail(5, nodes=[1]))


def test_fewer_places_than_servers_keeps_its_value_and_warns():
    with pytest.warns(UserWarning, match="for 3 waiting places, write capacity = 13") as said:
        result = repro.estimate(Problem(tandem(8, [1], servers=10, capacities=3), Loss()))
    assert (result.mean, len(said)) == (pytest.approx((512 / 6) / (1 + 8 + 32 + 512 / 6)), 1)


@pytest.mark.parametrize("kind", [np.array, lambda rows: np.array(rows).astype(float).tolist()])
def test_thirds_in_32_bits_sum_to_one(kind):
    routing = kind(np.float32([[0, 1 / 3, 1 / 3, 1 / 3], *[[0] * 4] * 3]))
    assert Network([1, 0, 0, 0], [5] * 4, routing).routing[0] == pytest.approx([0, *[1 / 3] * 3])
