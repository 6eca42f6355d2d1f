import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from repro.compiled import sfc64
from repro.compiled.alias import alias_table
from repro.compiled.jit import kernel
from repro.compiled.lanes import LANES, lane_rows, store
from repro.compiled.stopping import new_flag
from repro.estimators import swap
from repro.estimators.cycles import Weights


@kernel
def fill(seeds, by_lanes, by_one):
    lanes, one = sfc64.lane_streams(seeds), sfc64.one_stream(seeds, 3)
    for row in range(len(by_one)):
        u, lanes = sfc64.uniform(lanes)
        store(by_lanes, row, u)
        by_one[row], one = sfc64.word(one)


def test_the_generator_is_numpys_bit_for_bit():
    sequences = np.random.SeedSequence(7).spawn(LANES)
    seeds = np.column_stack([each.generate_state(3, np.uint64) for each in sequences])
    by_lanes, by_one = lane_rows(1000), np.zeros(1000, np.uint64)
    fill(seeds, by_lanes, by_one)
    expected = [np.random.Generator(np.random.SFC64(each)).random(1000) for each in sequences]
    assert (expected == by_lanes.T).all()
    assert (by_one == np.random.SFC64(sequences[3]).random_raw(1000)).all()


def test_a_compiled_kernel_does_what_its_numpy_meaning_does():
    rates, seeds, results = np.array([0.1, 0.5, 0.4]), sfc64.seeds(np.random.default_rng(1)), []
    for function in (swap._cycles, swap._cycles.function):
        weights = Weights(100)
        function(
            rates, rates[::-1].copy(), 8, lane_rows(3, dtype=int), seeds, weights.arrays, new_flag()
        )
        results.append(weights.samples())
    assert results[0].values.any()
    assert (results[0].values == results[1].values).all()
    assert (results[0].events == results[1].events).all()


@given(
    st.lists(st.sampled_from([0, 1e-9, 0.11, 0.33, 0.56, 7]), min_size=1, max_size=20).filter(any)
)
def test_an_alias_table_holds_its_probabilities(weights):
    table = alias_table(np.array(weights, float))
    own, alias = (table >> 19) / 2.0**44, table & (2**19 - 1)
    chances = (own + np.bincount(alias, 1 - own, len(table))) / len(table)
    assert chances[: len(weights)] == pytest.approx(np.divide(weights, sum(weights)), abs=1e-13)
    assert not chances[np.append(weights, np.zeros(len(table) - len(weights))) == 0].any()
