"""The marginal chains of a written chain, and what they save the methods from."""

import math

import numpy as np
import pytest

import repro
from repro import MarkovChain, Mean, Problem, Tail, TimeToOverflow, Transition
from repro.chain.marginals.conditions import flipping_states
from repro.chain.marginals.surveying import survey_of
from repro.models.translation import chain_of


def queue(name, up=1, down=2):
    return [
        Transition(up, {name: f"{name} + 1"}),
        Transition(down, {name: f"{name} - 1"}, when=f"{name} > 0"),
    ]


def chain(transitions, **maxima):
    names = dict.fromkeys(name for each in transitions for name in each.update)
    return MarkovChain({n: {"max": maxima[n]} if n in maxima else 0 for n in names}, transitions)


def survey(model, measure):
    return survey_of(chain_of(Problem(model, measure)))


def test_an_independent_queue_has_its_geometric_law_out_to_a_billion():
    (marginal,) = survey(chain(queue("x") + queue("y", 3, 4)), Mean("x")).marginals
    assert marginal.lowest[-1] >= 2**30
    assert marginal.log_masses[:10] == pytest.approx(-math.log(2) * np.arange(1, 11), abs=1e-3)
    far = marginal.lowest > 1000
    assert marginal.log_masses[far] == pytest.approx(-math.log(2) * marginal.lowest[far], rel=0.2)


def test_a_mode_returns_in_its_mean_time_and_four_deviations():
    moves = [Transition(1e-3, {"m": 1}, when="m == 0"), Transition(0.1, {"m": 0}, when="m == 1")]
    slowest = survey(chain(moves, m=1), Mean("m")).slowest()
    assert (slowest.name, slowest.time) == ("'m'", pytest.approx(50))


def test_a_bad_value_far_out_is_no_error():
    model = chain(queue("x", 1, "2 ** x"))  # the rate is past its limit from x = 333
    assert repro.estimate(Problem(model, Tail(1))).mean == pytest.approx(0.390851, rel=1e-5)


def test_rates_that_fall_out_of_the_floats():
    moves = [queue("k", "0.45 * 2**-k")[0], Transition("0.55 * 2**-k", {"k": 0}, when="k > 0")]
    estimate = repro.estimate(Problem(chain(moves), Tail(3)))
    assert estimate.mean == pytest.approx(20 * 0.81 / (1 / 0.45 + 20), rel=1e-8)
    assert estimate.re < 1e-9


@pytest.mark.parametrize("load", [0.5, 0.95, 0.99])
def test_a_stable_tandem_is_not_called_unstable(load):
    moves = [queue("x")[0], Transition(3, {"x": "x - 1", "y": "y + 1"}, when="x > 0")]
    model = chain([*moves, queue("y", down=1 / load)[1]])
    assert survey(model, Mean("y")).unstable == []


def test_a_variable_that_is_bound_and_freed_at_once_is_not_called_unstable():
    binds = Transition("0.1 * a * (20 - c)", {"a": "a - 1", "c": "c + 1"})
    frees = Transition("c", {"a": "a + 1", "c": "c - 1"})
    model = chain([binds, frees, *queue("a", 1e-7, "1e-8 * a"), *queue("q")], c=20)
    assert survey(model, Mean("c + q")).unstable == []


@pytest.mark.parametrize(
    "rate", ["max(0, min(x, y) - 40)", "x - y > 40 and y > 40", "x % 7 == 3 and x * y > 1500"]
)
def test_a_switch_that_needs_two_rare_values_at_once_is_found(rate):
    model = chain([*queue("x"), *queue("y"), Transition(rate, {"m": "1 - m"})], m=1)
    assert survey(model, Mean("x + 10 * m")).slowest().name == "'m'"


def test_conditions_are_flipped_by_the_nearest_states():
    model = chain(queue("x") + queue("y"))
    problem = Problem(model, Mean("(x == 45 and y >= 7) + (x + y > 1000)"))
    states = {tuple(each) for each in flipping_states(chain_of(problem), np.zeros(2, np.int64))}
    assert {(45, 7), (45, 0), (0, 7), (500, 501)} <= states


LATCH = [Transition(1, {"m": 1}, when="x >= 70 and m == 0")]
FLAT = queue("x", down="2 if x < 60 else 1")[1:]


@pytest.mark.parametrize(
    ("model", "measure", "value"),
    [
        (chain(queue("x") + LATCH, m=1), Mean("x + m"), 2),
        (chain(queue("x") + queue("y")), Mean("x + 2**92 * (x == 45 and y == 45)"), 2),
        (chain(queue("x") + queue("y")), Mean("1 + 2**80 * (x // 40) * (y // 40)"), 2),
        (chain(queue("x", "4 if 5000 <= x < 12000 else 1")), Mean("x"), 12000),
        (chain([*queue("x", 1, 3), Transition(1e-9, {"x": "x + 20000"})]), Mean("x"), 0.600011),
        (
            chain([Transition(1, {"x": "x + 1"}, when="x < 1e6"), *FLAT]),
            Mean("x"),
            1 + 2**-60 * 5e11,
        ),
    ],
    ids=[
        "a flag that is set far out",
        "a far corner",
        "a far corner with no condition",
        "a far well",
        "a rare batch",
        "a flat tail",
    ],
)
def test_exact_looks_beyond_its_first_box(model, measure, value):
    estimate = repro.estimate(Problem(model, measure), method="exact")
    assert (estimate.mean, estimate.warnings) == (pytest.approx(value, rel=1e-7), ())


@pytest.mark.parametrize(
    ("model", "measure"),
    [(chain(queue("x")[:1] + FLAT), Tail(5)), (chain(queue("x")), Mean("x + 1e-15 * 2.01 ** x"))],
    ids=["null recurrent", "an infinite mean"],
)
def test_exact_refuses_what_diverges_far_out(model, measure):
    with pytest.raises(repro.InputError, match=r"may decide|may be infinite"):
        repro.estimate(Problem(model, measure), method="exact")


def test_exact_finds_a_narrow_well_off_the_axes():
    def energy(x, y):
        return f"(0.7 * ({x} + {y}) - 140 * exp(-(({x} - 150) ** 2 + ({y} - 50) ** 2) / 200))"

    def rate(x, y):
        return f"min(1, exp({energy('x', 'y')} - {energy(x, y)}))"

    moves = queue("x", rate("x + 1", "y"), rate("x - 1", "y"))
    moves += queue("y", rate("x", "y + 1"), rate("x", "y - 1"))
    x, y = np.indices((300, 300))
    law = np.exp(-0.7 * (x + y) + 140 * np.exp(-((x - 150) ** 2 + (y - 50) ** 2) / 200))
    estimate = repro.estimate(Problem(chain(moves), Mean("x")), method="exact")
    assert estimate.mean == pytest.approx((x * law).sum() / law.sum(), rel=1e-8)


def test_a_class_that_the_box_closes_is_opened():
    """Nothing in the model says where the count comes to the level."""
    problem = Problem(chain(queue("x")), TimeToOverflow(1600, count="x * x"))
    assert repro.estimate(problem, method="exact").mean == pytest.approx(2**41 - 42)


def test_the_error_covers_a_tail_that_falls_as_a_power():
    model = chain(queue("x", 1, "((x + 1) / x) ** 5"))  # the law is (x + 1)^-5
    estimate = repro.estimate(Problem(model, Mean("x")), method="exact")
    value = (math.pi**4 / 90) / 1.03692775514337 - 1
    assert abs(estimate.mean / value - 1) < estimate.re


def spins():
    """They all like to agree, so there is a well at none and one at all."""
    names = [f"s{number}" for number in range(16)]
    field = f"4 * (({' + '.join(names)}) / 8 - 1)"
    moves = [Transition(f"exp({field})", {n: 1}, when=f"{n} == 0") for n in names]
    moves += [Transition(f"exp(-{field})", {n: 0}, when=f"{n} == 1") for n in names]
    return chain(moves, **dict.fromkeys(names, 1)), Mean("s0")


def jammed():
    slow = "(1e-13 if x == 25 and y == 12 else 1)"
    moves = [*queue("x", slow, f"2 * {slow}"), *queue("y", slow, f"2 * {slow}"), *queue("z")]
    return chain(moves), Mean("x + z")


def slipping():
    together = Transition(1, {"a": "(a + 1) % 3", "b": "(b + 1) % 3"})
    moves = [together, Transition(1e-9, {"a": "(a + 1) % 3"}), *queue("x")]
    return chain(moves, a=2, b=2), Mean("x + (a != b)")


def toggled_far_out():
    moves = [Transition(1, {"m": "1 - m"}, when="x >= 25"), *queue("x"), *queue("y"), *queue("z")]
    return chain(moves, m=1), Mean("x + y + z + m")


@pytest.mark.parametrize("method", ["naive", "ensemble"])
@pytest.mark.parametrize(
    ("case", "name"),
    [(spins, "'s0 + s1"), (toggled_far_out, "'m'"), (jammed, "'x + y'"), (slipping, "'a + b'")],
)
def test_a_simulation_names_a_well_that_it_cannot_reach(case, name, method, too_large):
    estimate = repro.estimate(Problem(*case()), method=method, max_seconds=20)
    assert math.isnan(estimate.mean)
    assert name in estimate.warnings[0]
