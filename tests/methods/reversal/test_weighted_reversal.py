"""Time reversal with weights: its values, and the guards against a bias with a tight interval."""

import math

import numpy as np
import pytest

import repro
from repro import Loss, Network, NotApplicable, Problem, Tail, TimeToOverflow, tandem
from repro.methods.reversal import pilot as design
from repro.methods.reversal import population, weighted
from repro.methods.reversal.backward import Reversed
from repro.methods.reversal.guess import Guess
from repro.methods.reversal.starts import Starts
from tests.oracle import Oracle
from tests.support import ROOT, assert_agrees

# With feedback, routes of nodes to themselves, several servers, and an overloaded first node
TANGLE = Network(
    [1, 0.2, 0.1],
    [1.1, 0.7, 2.6],
    [[0.1, 0.4, 0.4], [0.1, 0, 0.7], [0.1, 0.1, 0.2]],
    servers=[1, 2, 1],
    capacities=[3, 3, 8],
)
MILD = Problem(tandem(1, [2, 3], capacities=[8, 12]), Loss(1))
TWENTY = repro.load(ROOT / "benchmarks/large/20_nodes_loss.toml")


def reversal(problem, precision=0.02, **options):
    return repro.estimate(problem, method="reversal", precision=precision, **{"jobs": 1, **options})


def assert_right(problem, value, precision=0.02):
    result = reversal(problem, precision)
    assert not result.warnings
    assert_agrees(result, math.log(value), precision=precision)


def exact(problem):
    return repro.estimate(problem, method="exact").mean


@pytest.mark.parametrize(
    "measure", [Loss(2), Loss(0), Tail(6, nodes=2), Tail(9, nodes=[0, 2]), Tail(12)], ids=str
)
def test_it_agrees_with_the_oracle_where_buffers_often_fill(measure):
    problem = Problem(TANGLE, measure)
    assert_right(problem, Oracle(problem).value())


@pytest.mark.parametrize(
    "problem",
    [
        Problem(tandem(1, [3, 2, 3], capacities=[6, 9, None]), Tail(12, nodes=[1, 2])),
        Problem(tandem(1, [0.85, 2], capacities=[14, 8]), Loss(1)),
        Problem(tandem(10, [1, 1], servers=[18, 25], capacities=[18, 25]), Loss(1)),
        Problem(tandem(1, [4, 2], capacities=[12, 1200]), Loss(1)),
        Problem(TANGLE.with_capacity(2, None), TimeToOverflow(18, nodes=2)),
    ],
    ids=["no capacity", "long overloaded queue", "many servers", "below 1e-308", "time"],
)
def test_it_agrees_with_the_solver(problem):
    result, solved = reversal(problem, 0.05), repro.estimate(problem, method="exact")
    assert not result.warnings
    assert_agrees(result, solved.log10_mean * math.log(10), precision=0.03)


def test_with_no_capacities_the_weights_are_1_and_the_error_is_not_0():
    """A buffer could have filled too seldom to be seen."""
    network = Network([1, 0], [4, 5], [[0, 1], [0.5, 0]])
    result = reversal(Problem(network, Tail(30, nodes=1)), 1e-3)
    assert result.mean == pytest.approx(0.4**30, rel=1e-9, abs=0)
    assert result.converged
    assert 1e-4 < result.re < 1e-3


@pytest.mark.parametrize("ticks", [1, 40])
def test_from_the_guess_itself_the_mean_weight_is_1_at_any_horizon(ticks):
    guess, rng = Guess.of(TANGLE), np.random.default_rng(1)
    network, starts = Reversed.of(guess), Starts.of_tail(guess, np.ones(3, bool), 0)
    schedule = population.Schedule(np.array([4096, 1024]), 2, float(ticks))
    runs = (population.follow(network, starts.draw(4096, rng), schedule, rng) for _ in range(60))
    weights = np.exp([run.logs[-1] for run in runs])
    error = weights.std() / math.sqrt(len(weights))
    assert abs(weights.mean() - 1) < 5 * error < 0.02


def test_the_starts_have_the_law_of_the_guess_given_the_level():
    guess, counted = Guess.of(TANGLE), np.array([True, False, True])
    law = np.einsum("i,j,k", *map(np.exp, guess.log_laws(guess.limits)))
    first, _, last = np.indices(law.shape)
    law *= first + last >= 7
    starts, counts = Starts.of_tail(guess, counted, 7), np.zeros(law.shape)
    np.add.at(counts, tuple(starts.draw(100_000, np.random.default_rng(1)).T), 1)
    expected = 100_000 * law / law.sum()
    assert starts.log_mean == pytest.approx(math.log(law.sum()))
    assert (abs(counts - expected) <= 5 * np.sqrt(expected)).all()


def test_the_pilot_lengthens_a_horizon_that_ends_on_a_plateau(monkeypatch):
    """The estimate stands still until the level has drained into the first buffer."""
    problem = Problem(tandem(1, [2, 3], capacities=[20, 50]), Loss(1))
    monkeypatch.setattr(weighted, "least_horizon", lambda *_: 1.0)
    assert_right(problem, exact(problem), 0.05)
    monkeypatch.setattr(design, "_is_at_the_guess", lambda *_: True)
    assert reversal(problem, 0.05).mean > 2 * exact(problem)


def test_the_least_horizon_waits_for_a_slow_queue_only_if_it_matters():
    def horizon(arrivals):
        routing = [[0, 0, 1], [0, 0, 1], [0, 0, 0]]
        network = Network([arrivals, 1, 0], [arrivals, 5, 4], routing, capacities=[60, 30, 20])
        return design.least_horizon(Guess.of(network), np.arange(3) == 2, 20) * arrivals

    relaxation = 1 / (2 - 2 * math.cos(math.pi / 61))  # of M/M/1/60 at rates of 1
    assert horizon(1) > 2 * relaxation
    assert horizon(1e-3) < relaxation


def test_a_trend_that_the_pilot_missed_widens_the_interval_and_ends_the_run(monkeypatch):
    monkeypatch.setattr(weighted, "least_horizon", lambda *_: 6.0)
    for test in ("_is_level", "_is_at_the_guess"):
        monkeypatch.setattr(design, test, lambda *_: True)
    result = reversal(MILD, 0.01)
    assert "the bias that the warm-up leaves" in result.warnings[0]
    assert abs(result.mean / exact(MILD) - 1) < 2 * result.re


@pytest.mark.parametrize(
    ("problem", "horizon", "warning"),
    [
        (MILD, 2.0, "had not levelled off"),
        (Problem(tandem(1, [0.3, 3], capacities=[5, 20]), Loss(1)), 60.0, "heavy-tailed"),
    ],
)
def test_a_pilot_that_runs_out_of_steps_warns(problem, horizon, warning, monkeypatch):
    monkeypatch.setattr(weighted, "least_horizon", lambda *_: horizon)
    monkeypatch.setattr(weighted, "_MAX_PILOT_STEPS", 4000 * horizon)
    result = repro.estimate(problem, method="reversal", samples=24)
    assert any(warning in each for each in result.warnings)


def test_it_does_not_start_on_a_network_that_relaxes_too_slowly():
    result = reversal(Problem(tandem(1, [9, 0.9, 3], capacities=[1, 50_000, 50]), Loss(2)))
    assert not result.converged
    assert "to relax" in result.warnings[0]


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (Problem(tandem(1, [2, 3], capacities=5, service_scv=0.5), Loss(1)), "service_scv"),
        (Problem(MILD.network, TimeToOverflow(15)), "one counted node"),
        (Problem(MILD.network, TimeToOverflow(4, nodes=1)), "far longer than any relaxation"),
        (Problem(tandem(1, [0.9, 3]), TimeToOverflow(30, nodes=1)), "wherever there is no capac"),
    ],
)
def test_what_it_does_not_serve(problem, cause):
    with pytest.raises(NotApplicable, match=cause):
        reversal(problem)


def test_the_digits_are_the_same_on_two_threads_and_in_numpy(monkeypatch):
    assert reversal(MILD, jobs=2).log10_mean == reversal(MILD).log10_mean
    guess, schedule = Guess.of(TANGLE), population.Schedule(np.array([16, 8]), 2, 100.0)
    starts = Starts.of_loss(guess, 2).draw(16, np.random.default_rng(1))
    compiled = population.follow(Reversed.of(guess), starts, schedule, np.random.default_rng(2))
    monkeypatch.setenv("REPRO_AS_NUMPY", population.__name__)
    plain = population.follow(Reversed.of(guess), starts, schedule, np.random.default_rng(2))
    assert all(map(np.array_equal, compiled, plain))


def test_auto_takes_it_on_a_large_network_and_so_do_size_and_sweep():
    assert repro.estimate(TWENTY).method == "reversal"
    swept = repro.sweep(TWENTY, {"n19.capacity": [20, 25]})
    assert list(swept["method"]) == ["reversal"] * 2
    assert repro.size(TWENTY, math.sqrt(swept["mean"].prod())).size == 23


def test_auto_leaves_it_where_small_buffers_are_often_full():
    problem = Problem(tandem(1, [1] * 7 + [2], capacities=[6] * 7 + [10]), Loss(7))
    assert repro.estimate(problem, precision=0.2).method == "restart"
