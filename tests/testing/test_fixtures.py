"""The fixtures, in a project of someone else's."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest

import repro
from repro.paper import Budget, Paper, Row, Table, less_work
from repro.testing.estimates import FALSE_ALARMS
from tests.support import thorough

QUEUE = repro.Problem(repro.tandem(1, [2, 3]), repro.Overflow(20))


@pytest.fixture(autouse=True)
def without_regen_flags(monkeypatch, pytestconfig):
    for flag in ("force_regen", "regen_all"):
        monkeypatch.setattr(pytestconfig.option, flag, False)


@pytest.fixture
def stored(tmp_path):
    """Makes a fixture's first run, and gives the function for later ones."""

    def store(fixture, *arguments, **options):
        with pytest.raises(pytest.fail.Exception, match="File not found"):
            fixture.check(*arguments, fullpath=tmp_path / "stored.csv", **options)
        return lambda *a, **k: fixture.check(*a, fullpath=tmp_path / "stored.csv", **k)

    return store


def fails(check, *arguments, **options):
    try:
        check(*arguments, **options)
    except AssertionError as error:
        return str(error)
    return ""


def test_it_has_the_habits_of_pytest_regressions(pytester):
    test = "def test_it(estimate_regression): estimate_regression.check({{'loss': ({}, 1e-102)}})"
    pytester.makepyfile(test_mine=test.format(1e-100))
    pytester.runpytest().assert_outcomes(failed=1)
    assert (pytester.path / "test_mine/test_it.csv").is_file()
    pytester.runpytest().assert_outcomes(passed=1)
    pytester.makepyfile(test_mine=test.format(1.125e-100))
    pytester.runpytest().stdout.fnmatch_lines(
        "*loss: stored 1.00000e-100 ± 1.0e-102, obtained 1.12500e-100*"
        "tolerance 2.8e-102*17.3 standard errors apart"
    )
    pytester.runpytest("--force-regen").assert_outcomes(failed=1)
    pytester.runpytest().assert_outcomes(passed=1)


def test_a_run_that_does_not_use_them_imports_nothing_heavy(pytester):
    pytester.makepyfile("""
        import sys
        def test_it():
            assert "repro.testing" in sys.modules
            assert not {"numba", "pandas", "scipy", "pydantic"} & set(sys.modules)
    """)
    pytester.runpytest_subprocess().assert_outcomes(passed=1)


@pytest.mark.parametrize("count", [100, thorough(1000)])
def test_over_many_seeds_it_is_quiet_and_catches_ten_percent(estimate_regression, stored, count):
    def estimate(seed):
        return repro.estimate(QUEUE, method="reversal", samples=38_000, seed=seed, jobs=1)

    first = estimate(0)
    assert 0.008 < first.precision <= 0.011
    check = stored(estimate_regression, {"p": first})
    runs = [estimate(seed) for seed in range(1, count + 1)]
    assert sum(bool(fails(check, {"p": each})) for each in runs) <= count * FALSE_ALARMS
    for factor in (1.1, 0.9):
        assert all(fails(check, {"p": (e.mean * factor, e.halfwidth * factor)}) for e in runs[:200])


@pytest.mark.parametrize("size", [1e3, 1e-3, 1e-100, 1e-300, -5.0])
def test_it_works_at_any_magnitude(estimate_regression, stored, size):
    check = stored(estimate_regression, {"x": (size, abs(size) / 100)})
    assert not fails(check, {"x": (np.float64(size) * 1.02, abs(size) / 100)})
    assert fails(check, {"x": (size * 1.04, abs(size) / 100)})
    assert fails(check, {"x": (0, 0)})


def test_it_checks_exact_values_below_the_floats(estimate_regression, stored):
    first, second = (
        repro.estimate(repro.Problem(repro.tandem(1, [rate]), repro.Overflow(1000)))
        for rate in (10, 10.000001)
    )
    check = stored(estimate_regression, {"=x, y": first})
    assert not fails(check, {"=x, y": first})
    assert "e-1000" in fails(check, {"=x, y": second})


def test_nothing_passes_by_being_missing(estimate_regression, stored):
    check = stored(estimate_regression, {"a": (1, 0.01), "b": (2, 0.01)})
    assert "b: it is stored, but not obtained" in fails(check, {"a": (1, 0.01)})
    assert "nothing to check" in fails(check, {"a": (math.nan, 0.01), "b": (2, 0.01)})
    unseen = repro.estimate(QUEUE, method="naive", samples=100)
    assert "no overflow or loss was seen" in fails(check, {"a": unseen, "b": (2, 0.01)})
    with pytest.raises(repro.InputError, match="is not an Estimate"):
        check({"a": 1.0})


@pytest.mark.parametrize(
    ("halfwidth", "said"), [(0.2, "is weak"), (0.6, "too wide to mean anything")]
)
def test_a_wide_check_says_so(estimate_regression, stored, halfwidth, said):
    check = stored(estimate_regression, {"x": (1, halfwidth)})
    with pytest.warns(UserWarning, match=said):
        check({"x": (1, halfwidth)})


def test_a_papers_table_is_checked_on_any_seed_and_its_digits_on_one(table_regression, stored):
    table = "dhamodaran_shultes_2003", 2
    check = stored(table_regression, *table, scale=0.01)
    with pytest.warns(UserWarning, match="too wide .* in example=2 buffer=inf level=100 K-N$"):
        assert not fails(check, *table, scale=0.01, seed=2)
    assert not fails(check, *table, scale=0.01, digits=True)
    assert "line 2, mean: stored" in fails(check, *table, scale=0.01, seed=2, digits=True)


def test_a_papers_table_from_other_code_is_checked_against_the_stored_one_too(
    table_regression, stored
):
    """Each of the two is within its error of the exact value, but not of the other."""
    table = "dhamodaran_shultes_2003", 2

    def frame(mean):
        return pd.DataFrame({"level": [20], "method": "BLR", "mean": mean, "re": 0.0013})

    check = stored(table_regression, *table, frame=frame(2.0371e-11))
    assert not fails(check, *table, frame=frame(2.0481e-11))
    said = fails(check, *table, frame=frame(2.0591e-11))
    assert "stored 2.037e-11, obtained 2.059e-11, tolerance" in said
    assert "standard errors apart" in said
    assert "whatever is stored" in fails(check, *table, frame=frame(2.1001e-11))


def test_a_frame_needs_no_paper(table_regression, stored):
    frame = pd.DataFrame({"load": [0.5, 0.9], "Mean": [1e-100, 1e-3], "RE": 0.005})
    check = stored(table_regression, frame=frame)
    assert not fails(check, frame=frame[::-1].assign(Mean=[1.01e-3, 0.99e-100]))
    assert "load=0.5: stored" in fails(check, frame=frame.assign(Mean=[1.1e-100, 1e-3]))
    with pytest.warns(UserWarning, match="not checked, as they have no error: cpu"):
        check(frame=frame.assign(cpu=7))
    with pytest.raises(repro.InputError, match="halfwidth or re"):
        check(frame=frame.drop(columns="RE"))


@pytest.mark.parametrize("first", [(1e-9, 1e-11), (1e-9, 0)])
def test_a_huge_mean_is_not_excused_by_its_own_halfwidth(estimate_regression, stored, first):
    check = stored(estimate_regression, {"x": first})
    assert "its error" in fails(check, {"x": (1e-3, 0.9e-3)})


def test_an_error_that_has_grown_warns_from_three_and_fails_from_ten(estimate_regression, stored):
    check = stored(estimate_regression, {"x": (1, 0.001)})
    with pytest.warns(UserWarning, match="error is 4 times the stored one"):
        check({"x": (1, 0.004)})
    assert "error is 11 times the stored one" in fails(check, {"x": (1, 0.011)})
    with pytest.warns(UserWarning, match=r"looks like \(low, high\)"):
        assert fails(check, {"x": (0.999, 1.001)})


@pytest.mark.filterwarnings("ignore:.*nothing to be compared with")
def test_the_same_for_a_frame_that_its_paper_lets_pass(table_regression, stored):
    row = Row({"level": 20}, "IS", QUEUE, "reversal", Budget(samples=1000))
    paper = Paper("mine", "Us", "One row", [Table(1, "Overflow", [row])])
    sound = pd.DataFrame({"level": [20], "mean": 2.8612e-6, "halfwidth": 1.81e-7})
    check = stored(table_regression, paper, 1, frame=sound)
    huge = sound.assign(mean=1.4306e-4, halfwidth=1.35e-4)
    assert "times the stored one" in fails(check, paper, 1, frame=huge)


def test_two_checks_in_one_test_are_told_to_use_basename(pytester):
    pytester.makepyfile("""
        import pandas as pd
        def test_it(estimate_regression, table_regression):
            estimate_regression.check({"loss": (1, 0.01)})
            table_regression.check(frame=pd.DataFrame({"mean": [2.0], "re": 0.01}))
    """)
    pytester.runpytest("--regen-all").stdout.fnmatch_lines("*two checks*basename=*")


def test_a_frame_with_nullable_columns(table_regression, stored):
    frame = pd.DataFrame(
        {"level": 20, "method": ["BLR", "K-N"], "mean": 2.049e-11, "re": [0.0013, None]}
    )
    table = "dhamodaran_shultes_2003", 2
    check = stored(table_regression, *table, frame=frame)
    assert not fails(check, *table, frame=frame.convert_dtypes(), digits=True)


def test_a_table_that_an_earlier_release_stored_at_its_full_level_is_still_compared(
    table_regression, stored, tmp_path
):
    def study(**options):
        problem = repro.Problem(repro.tandem(1, [2, 3]), repro.Tail(12, nodes=1))
        row = Row({"level": 12}, "RESTART", problem, "restart", Budget(precision=0.02), **options)
        return Paper("earlier", "We", "A tail", [Table("1", "The tail", [row])])

    check = stored(table_regression, study(rescale=less_work), 1, scale=0.25)
    with warnings.catch_warnings(action="error"):
        check(study(), 1, scale=0.25, seed=2)
    frame = pd.read_csv(tmp_path / "stored.csv")
    frame.assign(cpu=100 * frame["cpu"]).to_csv(tmp_path / "stored.csv", index=False)
    assert "level=12 RESTART" in fails(check, study(), 1, scale=0.25, seed=2)
