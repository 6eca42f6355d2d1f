"""Systems with known values, closed forms for the new keys, and what is refused."""

import json
import math
import tomllib

import pytest
from scipy.stats import poisson

import repro
from repro import (
    Abandonment,
    InputError,
    Loss,
    Network,
    NotApplicable,
    Overflow,
    OverflowWithin,
    Problem,
    Tail,
    TimeToOverflow,
    Wait,
    tandem,
)
from repro.models.network.phases import phases
from tests.support import ROOT, assert_agrees, assert_unbiased

SYSTEMS = sorted((ROOT / "examples/systems").glob("*.toml"))
BURST = {"count": 2, "rate": 1, "mean_on": 1, "mean_off": 3}
ROUND = [[0, 1], [1, 0]]


@pytest.mark.slow
@pytest.mark.parametrize("path", SYSTEMS, ids=lambda path: path.stem)
def test_each_system_gives_the_value_on_its_first_line(path, tmp_path):
    value, problem = float(path.read_text().split()[2]), repro.load(path)
    assert repro.estimate(problem, method="exact").mean == pytest.approx(value, rel=1e-6, abs=0)
    for method in ("restart", "guided"):
        assert_agrees(repro.estimate(problem, method=method, precision=0.1), math.log(value))
    text = json.dumps(tomllib.loads(path.read_text())).replace("Infinity", '"inf"')
    (tmp_path / "model.json").write_text(text)
    assert repro.load(tmp_path / "model.json") == problem


@pytest.mark.parametrize("scv", [0.05, 0.07, 1 / 3, 0.3333, 0.5, 0.9, 1, 1.001, 4, 1000])
def test_phases_have_the_mean_and_the_variance(scv):
    mean = square = 0
    for rate, onward in reversed(phases(4, scv)):
        mean, square = 1 / rate + onward * mean, 2 / rate**2 + onward * (2 * mean / rate + square)
    assert (mean, square / mean**2 - 1) == pytest.approx((1 / 4, scv))


@pytest.mark.parametrize(
    ("network", "measure", "value"),
    [
        (tandem(1, [2]), Wait(30), 0.5 * math.exp(-30)),
        (tandem(10, [1], servers=math.inf), Tail(50), poisson.sf(49, 10)),
        # With infinitely many servers, or no queue, only the mean of the service time matters.
        (tandem(3, [1], servers=math.inf, service_scv=0.5), Tail(20), poisson.sf(19, 3)),
        (tandem(1, [1], servers=3, capacities=3, service_scv=9), Loss(), 1 / 16),
        # Patience as long as a service makes one server as good as infinitely many.
        (tandem(10, [1], abandon_rate=1), Tail(50), poisson.sf(49, 10)),
        (tandem(2, [1], abandon_rate=1), Abandonment(), (1 + math.exp(-2)) / 2),
        # E2/M/1: the wait is exponential, at the root of s = (2 / (4 - 2 s))^2.
        (tandem(1, [2], arrival_scv=0.5), Wait(9), 0.381966011250 * math.exp(-18 * 0.618033988750)),
        (tandem(1, [2], service_scv=7), Wait(0), 0.5),
        (
            tandem(1, [1], servers=math.inf, failure_rate=1, repair_rate=3),
            Wait(2),
            math.exp(-6) / 4,
        ),
        (tandem(1, [1e-20]), OverflowWithin(200, 2), poisson.logsf(199, 2)),
        (tandem(1, [2]), OverflowWithin(40, 1e12), -math.expm1(-1e12 / (2**41 - 42))),
    ],
)
def test_closed_forms(network, measure, value):
    if value < 0:  # below the floats: the Poisson tail's first terms
        value = poisson.logpmf(200, 2) + math.log(1 + 2 / 201 + 4 / 201 / 202 + 8 / 201 / 202 / 203)
    else:
        value = math.log(value)
    result = repro.estimate(Problem(network, measure), method="exact")
    assert result.log10_mean * math.log(10) == pytest.approx(value, rel=0, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["restart", "guided"])
@pytest.mark.parametrize(
    ("network", "measure"),
    [
        (tandem(1, [2, 3]), OverflowWithin(20, 4, nodes=1)),
        (tandem(1, [10], capacities=40, failure_rate=1e-3, repair_rate=0.5), Loss()),
        (tandem(5, [1], servers=math.inf, service_scv=3), Tail(25)),
        (tandem(4, [1], servers=6, service_scv=0.5, abandon_rate=0.2), Wait(4)),
        (tandem(1, [9, 2], capacities=[25, 20], when_full=["lose", "block"]), Loss(0)),
    ],
    ids=["short time", "rare failure", "endless servers", "patient callers", "far bottleneck"],
)
def test_what_an_importance_function_has_to_see(network, measure, method):
    problem = Problem(network, measure)
    estimate = repro.estimate(problem, method=method, precision=0.1)
    assert_agrees(estimate, math.log(repro.estimate(problem, method="exact").mean))


def test_naive_serves_a_network_that_never_empties():
    problem = Problem(tandem(10, [1, 1], servers=20), TimeToOverflow(41))
    assert_unbiased(problem, "naive", samples=400)


def test_a_node_that_blocks_is_not_dropped_and_one_that_loses_is():
    def kept(rule):
        network = tandem(
            1, [2, 3, 4], capacities=3, when_full=["lose", rule, "lose"], service_scv=2
        )
        essential = Problem(network, Loss(0)).essential().network
        return essential.when_full, essential.service_scv

    assert kept("block") == (("lose", "block"), (2, 2))
    assert kept("lose") == (("lose",), (2,))


@pytest.mark.parametrize(
    "keys",
    [
        *({"service_scv": 2}, {"arrival_scv": 2}, {"bursts": BURST}, {"abandon_rate": 1}),
        *({"failure_rate": 1, "repair_rate": 9}, {"when_full": "block"}, {"servers": math.inf}),
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_the_special_methods_refuse_what_they_do_not_model(keys):
    problem = Problem(tandem(1, [5, 6], capacities=30, **keys), Overflow(9))
    with pytest.raises(NotApplicable, match=f"does not model {next(iter(keys))}.* at node '1'"):
        problem.jackson()
    for method in ("reversal", "kroese-nicola", "blr", "swap", "blr1", "blr2"):
        with pytest.raises(NotApplicable, match="does not model"):
            repro.estimate(problem, method=method)


@pytest.mark.parametrize("measure", [Wait(1), OverflowWithin(5, 1), TimeToOverflow(5, start=[1])])
def test_an_estimator_from_before_a_measure_is_not_given_it(measure):
    with pytest.raises(NotApplicable):
        Problem(tandem(1, [2]), measure).jackson()


def closed(customers, **keys):
    return Network([0, 0], [1, 1], ROUND, customers=customers, **keys)


def loop(*rules):
    return Network([1, 0], [9, 9], [[0, 0.5], [1, 0]], capacities=2, when_full=list(rules))


@pytest.mark.parametrize(
    ("network", "measure", "message"),
    [
        (lambda: loop("block", "block"), Loss(0), "deadlock can be reached: nodes '1', '2'"),
        (lambda: loop("return", "block"), Loss(0), "deadlock"),
        (lambda: closed([2, 2], capacities=2, when_full="return"), Loss(0), "deadlock"),
        (
            lambda: tandem(1, [2], failure_rate=2, repair_rate=1),
            Tail(3),
            "unstable: its load is 1.5",
        ),
        (lambda: tandem(1, [1.2], bursts=BURST), Tail(3), "unstable: its load is 1.25"),
        (
            lambda: tandem(1, [1.2, 1.2], capacities=[None, 1], when_full={"2": "block"}),
            Tail(3),
            "node '1' is unstable: once its queue is long",
        ),
        (
            lambda: tandem(
                1, [1, 0.9], servers=[math.inf, 1], capacities={"2": 1}, when_full={"2": "block"}
            ),
            Tail(3),
            "node '1' is unstable",
        ),
        (lambda: tandem(1, [2], service_scv=0), Tail(3), "service_scv = 0 must be at least 0.05"),
        (lambda: tandem(1, [2], failure_rate=1), Tail(3), "failure_rate needs a repair_rate"),
        (lambda: tandem(1, [2, 3], arrival_scv=[1, 2]), Tail(3), "'2': arrival_scv needs an arr"),
        (lambda: tandem(1, [2], when_full="block"), Tail(3), "needs a capacity"),
        (lambda: tandem(1, [2], when_full="blok"), Tail(3), "did you mean 'block'"),
        (lambda: tandem(1, [2], bursts=[{"rate": 1}]), Tail(3), "bursts 1: mean_on is missing"),
        (lambda: tandem(1, [2], bursts=BURST | {"count": 10**5}), Tail(3), "at most 10000"),
        (lambda: tandem(1, [2], customers=3), Tail(3), "nobody enters or leaves"),
        (lambda: closed([3, 0], capacities=[3, 2]), Tail(2), "'2': .* loses them when full"),
        (lambda: closed([3, 0]), Tail(4), "with only 3 customers"),
        (lambda: closed([3, 0]), Overflow(2, nodes=1, until="network"), "never empties"),
        (lambda: closed([3, 0]), Overflow(2, nodes=1, start=[1, 1]), "start has 2 customers"),
        (lambda: tandem(1, [2]), Abandonment(), "needs an abandon_rate"),
        (lambda: tandem(1, [2], capacities=1), Wait(1), "nobody waits there"),
        (lambda: loop("lose", "block"), Wait(1, nodes=0), "wait is not served at a node whose"),
        (lambda: tandem(1, [1], servers=50, service_scv=0.1), Wait(1), "and the limit is"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(network, measure, message):
    with pytest.raises(InputError, match=message):
        repro.estimate(Problem(network(), measure), method="restart")


def test_a_chain_past_the_limits_is_refused_before_it_is_built():
    network = tandem(1, [2] * 6, capacities=9, service_scv=0.1)
    with pytest.raises(NotApplicable, match="states, and the limit is 1e"):
        repro.estimate(Problem(network, Loss(5)), method="exact")
