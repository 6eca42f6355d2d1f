import os
import subprocess
import sys
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from llvmlite.binding import get_host_cpu_features

import repro
from repro import Overflow, Problem, tandem
from repro.arrays import large_zeros
from repro.chain.transitions import UNBOUNDED
from repro.compiled import sfc64
from repro.compiled.alias import alias_table
from repro.compiled.jit import kernel
from repro.compiled.lanes import LANES, any_lane, lane_numbers, lane_rows, short, spread, store
from repro.compiled.timing import working_seconds
from repro.methods.naive import walk
from repro.methods.tandem import blr, blr_population, cycles, kroese_nicola, swap
from repro.running import tally
from tests.support import ROOT, run_command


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


POPULATION = Problem(tandem(0.1, [0.5, 0.4]), Overflow(8))
SECOND = Problem(tandem(0.1, [0.5, 0.4]), Overflow(8, nodes=1))


CYCLE_KERNELS = [
    ("swap", POPULATION, swap, "_cycles"),
    ("blr2", POPULATION, blr_population, "_two_nodes"),
    ("blr", SECOND, blr, "_cycles"),
    ("kroese-nicola", SECOND, kroese_nicola, "_cycles"),
]


@pytest.mark.parametrize(
    ("method", "problem", "module", "name"),
    [
        *CYCLE_KERNELS,
        ("reversal", POPULATION, walk, "_walk"),
        ("swap", POPULATION, tally, "_moments"),
    ],
)
def test_a_compiled_kernel_does_what_its_numpy_meaning_does(
    method, problem, module, name, monkeypatch
):
    compiled = repro.estimate(problem, method=method, samples=101)
    monkeypatch.setenv("REPRO_AS_NUMPY", module.__name__)
    monkeypatch.setattr(getattr(module, name), "_dispatcher", None)  # so it cannot be called
    plain = repro.estimate(problem, method=method, samples=101)
    assert compiled.re > 0
    assert (compiled.mean, compiled.re, compiled.cpu) == (plain.mean, plain.re, plain.cpu)


DIGITS = """
from repro import *
for method, nodes in ("swap", (0, 1)), ("blr2", (0, 1)), ("blr", 1):
    problem = Problem(tandem(0.1, [0.5, 0.4]), Overflow(8, nodes=nodes))
    result = estimate(problem, method=method, samples=101)
    print(result.mean, result.re, result.cpu)
"""


@pytest.mark.slow
@pytest.mark.parametrize("features", ["", "+avx2"])
def test_the_digits_do_not_depend_on_the_instruction_set(features, capsys):
    if features and not get_host_cpu_features().get("avx2"):
        pytest.skip("this processor has no AVX2")
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    there = subprocess.check_output([sys.executable, "-c", DIGITS], env=environment, text=True)
    exec(DIGITS, {})
    assert there == capsys.readouterr().out


@kernel
def record_a_long_cycle(results):
    cycle, events = lane_numbers(), short(2**31 - 1) + 6  # past what has a sign
    cycles.record(results, cycle, cycle >= 0, spread(0.75), spread(-2000), events)


def test_a_long_cycle_keeps_its_weight_and_its_count():
    weights = cycles.Weights(LANES)
    record_a_long_cycle(weights.arrays)
    samples = weights.samples()
    assert np.log(samples.values) + samples.log_scale == pytest.approx(
        np.log(0.75) - 2000 * np.log(2)
    )
    assert (samples.events == 2**31 + 5).all()


@pytest.mark.parametrize(
    ("method", "problem", "module", "name"),
    [
        *CYCLE_KERNELS,
        ("blr1", Problem(tandem(0.1, [0.5]), Overflow(8)), blr_population, "_any_nodes"),
    ],
)
@pytest.mark.filterwarnings("ignore:.* encountered in")
def test_a_cycle_too_long_to_count_ends_the_run(method, problem, module, name, monkeypatch):
    monkeypatch.setattr(module, name, getattr(module, name).function)
    for each in (cycles, blr_population):
        monkeypatch.setattr(each, "MOST_EVENTS", 7)
    result = repro.estimate(problem, method=method, samples=101)
    assert (result.converged, result.ended) == (False, "work")
    assert "a cycle took more than 7 events" in result.warnings[0]


@kernel
def any_reaches(bound):
    return any_lane(lane_numbers() >= bound)


@pytest.mark.parametrize("bound", [0, LANES - 1, LANES, 2**31, 2**32, UNBOUNDED])
def test_short_lanes_compare_rightly_with_a_number_that_they_cannot_hold(bound):
    assert any_reaches(bound) == (bound < LANES)


@given(
    st.lists(st.sampled_from([0, 1e-9, 0.11, 0.33, 0.56, 7]), min_size=1, max_size=20).filter(any)
)
def test_an_alias_table_holds_its_probabilities(weights):
    table = alias_table(np.array(weights, float))
    own, alias = (table >> 19) / 2.0**44, table & (2**19 - 1)
    chances = (own + np.bincount(alias, 1 - own, len(table))) / len(table)
    assert chances[: len(weights)] == pytest.approx(np.divide(weights, sum(weights)), abs=1e-13)
    assert not chances[np.append(weights, np.zeros(len(table) - len(weights))) == 0].any()


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_cache_is_compiled_again(suffix, kept, tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    assert kernel(any_reaches.function)(3)
    (file,) = tmp_path.rglob(f"*{suffix}")
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    assert kernel(any_reaches.function)(3)
    mended = kernel(any_reaches.function)
    assert mended(3)
    assert mended._dispatcher.stats.cache_hits


def test_too_large_an_array_is_a_memory_error():
    for rows in (10**8, 10**12):
        with pytest.raises(MemoryError):
            large_zeros(rows, 10**8)


def test_the_clocks_leave_out_the_compiling_of_a_users_own_function():
    import numba

    before, processor = working_seconds(), time.thread_time()
    numba.njit(lambda x: np.sort(x).sum())(np.ones(3))
    assert working_seconds() - before < (time.thread_time() - processor) / 2


@pytest.mark.slow
def test_kernels_are_compiled_even_if_numba_is_told_not_to(tmp_path):
    arguments = "estimate", ROOT / "examples/tandem.toml", "--method", "blr", "--samples", 1000
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    result = run_command(*arguments, env=variables)
    assert (result.returncode, "Traceback" in result.stderr) == (0, False)


def test_reading_the_clock_never_joins_an_import_of_numba_that_is_under_way():
    code = """
import sys, types
from repro.compiled.timing import working_seconds
for name in ("numba", "numba.core.event"):
    sys.modules[name] = types.ModuleType(name)
    working_seconds()
"""
    subprocess.run([sys.executable, "-c", code], check=True)
