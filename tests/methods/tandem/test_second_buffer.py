import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import repro
from repro import NotApplicable, Overflow, Problem, Tail, tandem
from repro.methods.exact.solve import solve
from repro.methods.tandem.cycles import with_enough_workspace
from repro.methods.tandem.kroese_nicola import KroeseNicola
from tests.support import assert_agrees, assert_unbiased

METHODS = ["kroese-nicola", "blr"]
rates = st.floats(1.2, 5)


def second_buffer(first, second, buffer, level, x=1, y=1):
    return Problem(
        tandem(1, [first, second], capacities=[buffer, None]),
        Overflow(level, nodes=1, start=[x, y]),
    )


@pytest.mark.parametrize("method", METHODS)
@given(
    rates,
    rates,
    st.sampled_from([1, 2, 9, 1000, None]),
    st.integers(0, 6),
    st.integers(0, 4),
    st.integers(1, 6),
)
def test_it_agrees_with_the_exact_solver(method, first, second, buffer, x, y, climb):
    problem = second_buffer(first, second, buffer, y + climb, min(x, buffer or x), y)
    assert_unbiased(problem, method, precision=0.02)


@pytest.mark.parametrize("service_rates", [(4, 2), (2, 3), (2, 2), (2.0001, 2)])
def test_kroese_nicola_with_a_buffer_of_1000(service_rates):
    for x, level in ((1, 30), (1000, 4)):
        problem = second_buffer(*service_rates, 1000, level, x)
        assert_unbiased(problem, "kroese-nicola", precision=0.03)


def test_a_full_first_buffer_that_spoils_kroese_nicola_is_warned_of():
    problem = second_buffer(4, 2, 1000, 30, 1000)
    assert "cannot be trusted" in str(
        repro.estimate(problem, method="kroese-nicola", samples=10**4)
    )


@pytest.mark.parametrize("method", METHODS)
def test_level_1000_is_far_below_the_floats(method):
    estimate = assert_unbiased(
        second_buffer(5, 3, None, 1000), method, samples=4000, precision=0.03
    )
    assert estimate.log10_mean < -470


def test_the_true_variance_is_what_the_sample_variance_estimates():
    for y in (0, 1):
        estimate = repro.estimate(
            second_buffer(2, 3, 4, 8, y, y), method="kroese-nicola", samples=10**6
        )
        assert estimate.re == pytest.approx(
            estimate.true_re, rel=5 * (estimate.re_error + estimate.re)
        )


def test_an_outgrown_table_is_doubled_without_changing_the_digits(monkeypatch):
    problem = second_buffer(4 / 3, 2, None, 40)
    roomy = [repro.estimate(problem, method=method, samples=2000).mean for method in METHODS]
    for module in ("kroese_nicola", "blr"):
        monkeypatch.setattr(
            f"repro.methods.tandem.{module}.with_enough_workspace",
            lambda attempt, _: with_enough_workspace(attempt, 12),
        )
    assert [
        repro.estimate(problem, method=method, samples=2000).mean for method in METHODS
    ] == roomy


def test_a_node_after_the_second_does_not_matter():
    problem = Problem(tandem(1, [2, 3, 1.5]), Overflow(10, nodes=1, start=[1, 1, 4]))
    estimate = repro.estimate(problem, method="kroese-nicola", samples=50_000)
    assert_agrees(estimate, solve(second_buffer(2, 3, math.inf, 10)).log_value)


@pytest.mark.parametrize(
    ("problem", "condition"),
    [
        (Problem(tandem(1, [2, 3]), Tail(5, nodes=1)), "estimates overflow, not tail"),
        (Problem(tandem(1, [2, 3, 4]), Overflow(5, nodes=2)), "two queues in tandem"),
        (Problem(tandem(1, [2, 3]), Overflow(5)), "second node counted alone"),
        (Problem(tandem(1, [2, 3], servers=2), Overflow(5, nodes=1)), "one server"),
        (second_buffer(0.5, 3, 9, 5), "arrival rate below both"),
    ],
)
def test_it_refuses_and_names_the_condition(problem, condition):
    with pytest.raises(NotApplicable, match=condition):
        KroeseNicola().prepare(problem, np.random.default_rng(0))
