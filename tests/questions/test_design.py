"""`size` against Erlang's formulas and brute force, and `sweep` against single estimates."""

import io
import itertools
import json
import math
import re
import subprocess

import numpy as np
import pandas as pd
import pytest

import repro
from repro import (
    Abandonment,
    InputError,
    Loss,
    Network,
    OverflowWithin,
    Problem,
    Tail,
    TimeToOverflow,
    Wait,
    tandem,
)
from tests.support import COMMAND, ROOT, multiplexer

CENTRE = ROOT / "examples/call_centre.toml"
ERLANGS = [1, 2.5, 21, 100, 1000, 10_000]


def erlang_b(erlangs):
    """For 1, 2, ... servers."""
    loss = 1.0
    for servers in itertools.count(1):
        loss = erlangs * loss / (servers + erlangs * loss)
        yield servers, loss


@pytest.mark.parametrize("erlangs", ERLANGS)
@pytest.mark.parametrize("target", [0.02, 1e-9])
@pytest.mark.parametrize("start", [1, 3000])
def test_erlang_b(erlangs, target, start):
    problem = Problem(tandem(erlangs, [1], servers=start, capacities=start), Loss())
    sizing = repro.size(problem, target, vary="1.servers")
    assert sizing.size == next(n for n, loss in erlang_b(erlangs) if loss <= target)
    assert (sizing.follows, sizing.bound, sizing.confidence) == (True, "least", 1)


@pytest.mark.parametrize("erlangs", ERLANGS)
@pytest.mark.parametrize(("time", "target"), [(0, 0.9), (0.1, 0.2), (0.1, 1e-6)])
def test_erlang_c(erlangs, time, target):
    def late(n, loss):
        return n * loss / (n - erlangs * (1 - loss)) * math.exp(-(n - erlangs) * time)

    problem = Problem(tandem(erlangs, [1], servers=int(2 * erlangs) + 1), Wait(time))
    least = next(n for n, b in erlang_b(erlangs) if n > erlangs and late(n, b) <= target)
    assert repro.size(problem, target).size == least


@pytest.mark.parametrize("time", [0, 2, 900])
def test_a_wait_at_one_queue_has_no_least_value(time):
    """M/M/1 waits longer with the chance load x exp(-(service - arrivals) x time)."""
    value = repro.estimate(Problem(tandem(1, [3]), Wait(time)), method="exact").log10_mean
    assert value == pytest.approx(math.log10(1 / 3) - 2 * time / math.log(10), abs=1e-8)


def test_nor_has_it_among_impatient_customers():
    """From the second place the chance is (5 exp(-3 t) - 3 exp(-5 t)) / 2."""
    network = tandem(1, [3], capacities=3, abandon_rate=2)
    short, long = (repro.estimate(Problem(network, Wait(t))).log10_mean for t in (10, 410))
    assert (short - long) * math.log(10) == pytest.approx(400 * 3, abs=1e-6)


def line(servers=1, first=5, second=6):
    capacities, rules = [first, second], ["lose", "block"]
    return tandem(3, [2, 1], servers=[2, servers], capacities=capacities, when_full=rules)


def ring(customers):
    return Network([0, 0], [1, 3], [[0, 1], [1, 0]], customers=[customers, 0])


def bursty(count):
    bursts = {"count": count, "rate": 1, "mean_on": 1, "mean_off": 3}
    return tandem(0, [5], capacities=12, bursts=bursts)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("vary", "problem", "target", "choose"),
    [
        ("2.servers", lambda n: Problem(line(servers=n, second=30), Loss(0)), 0.1, min),
        ("2.capacity", lambda n: Problem(line(4, second=n), Loss(0)), 0.1, min),
        ("1.capacity", lambda n: Problem(line(4, first=n), Tail(6, nodes=1)), 0.15, max),
        ("1.customers", lambda n: Problem(ring(n), Wait(0.5, nodes=1)), 0.11, max),
        ("1.bursts.count", lambda n: Problem(bursty(n), Loss()), 1e-3, max),
        ("source.1.count", lambda n: multiplexer(n, 5, 50, 1, 30), 1e-2, max),
        ("1.servers", lambda n: Problem(tandem(9, [1], servers=n), TimeToOverflow(30)), 1e4, min),
        (
            "1.servers",
            lambda n: Problem(tandem(9, [1], servers=n, abandon_rate=2), Abandonment()),
            0.01,
            min,
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*counts those in service")
def test_brute_force(vary, problem, target, choose):
    means = {n: repro.estimate(problem(n), method="exact").mean for n in range(2, 25)}
    meeting = [n for n, mean in means.items() if (mean <= target) != problem(n).is_time]
    assert 2 < choose(meeting) < 24
    for start in (2, 24):
        sizing = repro.size(problem(start), target, vary=vary)
        assert sizing.size == choose(meeting)
        assert sizing.bound == ("least" if choose is min else "greatest")


@pytest.mark.parametrize(
    ("measure", "vary", "root", "side"),
    [
        (Tail(10), "1.service_rate", 10**0.9, 1),
        (Tail(10), "1.arrival_rate", 2 * 10**-0.9, -1),
        (Wait(3), "time", math.log(0.5e9), 1),
    ],
)
def test_a_number_that_is_not_whole_has_six_digits_on_the_safe_side(measure, vary, root, side):
    size = repro.size(Problem(tandem(1, [2]), measure), 1e-9, vary=vary).size
    assert 0 <= side * (size / root - 1) < 1e-5


def test_the_longest_time_without_an_overflow():
    problem = Problem(tandem(1, [1e-20]), OverflowWithin(1, 5))
    assert repro.size(problem, 0.5, vary="time").size == 0.693147


def test_a_simulated_rate_has_an_interval_and_is_its_safe_end():
    problem = Problem(tandem(1, [3, 2]), repro.Overflow(12))
    exact = repro.size(problem, 1e-4, vary="2.service_rate").size
    sizing = repro.size(problem, 1e-4, vary="2.service_rate", method="reversal")
    assert sizing.interval[0] < exact < sizing.interval[1] == sizing.size < 1.02 * exact
    assert 0.95 < sizing.confidence < 1


def test_simulated_servers_keep_their_confidence():
    problem = Problem(tandem(5, [1], servers=6, capacities=6), Loss())
    sizing = repro.size(problem, 1e-3, vary="1.servers", method="restart")
    assert (sizing.size, sizing.estimate.method) == (14, "restart")
    assert sizing.confidence >= 0.95


def test_a_size_at_which_the_event_cannot_happen_meets_any_target():
    sizing = repro.size(Problem(tandem(5, [1], capacities=8), Wait(0)), 1e-9)
    assert (sizing.size, sizing.estimate.mean) == (8, 0)


@pytest.mark.parametrize(
    ("problem", "vary", "target", "reason"),
    [
        (Problem(tandem(1, [2, 3]), Tail(9, nodes=0)), "2.servers", 1e-9, "no value .* not change"),
        (Problem(tandem(1, [2, 3]), Tail(9, nodes=0)), "2.servers", 0.5, "every value"),
        (Problem(tandem(1, [2, 3]), Tail(9)), "2.service_rate", 1e-9, "no value .* levels off"),
        (Problem(tandem(1, [2]), Tail(9)), "1.servers", 1e-20, "no value .* levels off"),
        (Problem(tandem(1, [2]), Wait(9)), "time", 0.9, "every value .* levels off"),
        # A slow first node holds customers, and a fast one crowds the second.
        (
            Problem(tandem(2, [1, 1], capacities=[4, 9]), Tail(4)),
            "1.service_rate",
            0.9,
            "not monotone in 1.service_rate: at",
        ),
    ],
)
def test_it_says_why_there_is_no_size(problem, vary, target, reason):
    sizing = repro.size(problem, target, vary=vary)
    assert sizing.size is None
    assert re.search(reason, sizing.reason)


def test_a_wrong_name_lists_the_right_ones(command):
    status, _, err = command("size", CENTRE, "--target", 0.2, "--vary", "agents.server")
    assert status == 2
    assert "did you mean 'agents.servers'" in err
    assert "valid: time, agents.arrival_rate, agents.service_rate, agents.servers" in err


def test_a_file_may_hold_a_placeholder_that_is_unstable(command, tmp_path):
    (model := tmp_path / "one.toml").write_text(CENTRE.read_text().replace("420", "1"))
    answers = [command("size", each, "--target", 0.2, "--json").out for each in (model, CENTRE)]
    assert [json.loads(each)["size"] for each in answers] == [411, 411]
    assert command("estimate", model).status == 2


def test_a_sweep_has_each_points_own_value_or_reason():
    problem = Problem(tandem(1, [2]), Tail(3))
    table = repro.sweep(problem, {"level": range(2, 5), "1.service_rate": np.array([-1, 1, 4])})
    assert list(table)[:6] == ["level", "1.service_rate", "method", "mean", "halfwidth", "re"]
    assert table["mean"][2::3].tolist() == pytest.approx([4.0**-n for n in (2, 3, 4)])
    assert table["note"][::3].str.contains("must be at least").all()
    assert table["note"][1::3].str.contains("is unstable").all()


def test_two_numbers_change_at_once():
    problem = Problem(tandem(1, [2]), Tail(3))
    table = repro.sweep(problem, {"1.arrival_rate": [10], "1.service_rate": [20]})
    assert table["mean"][0] == pytest.approx(1 / 8)


def test_a_points_digits_depend_on_neither_the_threads_nor_the_other_points():
    problem = Problem(tandem(1, [2, 3]), repro.Overflow(9))
    one, three = (
        repro.sweep(problem, {"level": levels}, method="reversal", jobs=jobs).set_index("level")
        for levels, jobs in (([30, 20], 1), ([10, 20, 30, 40], 3))
    )
    assert one.equals(three.loc[[30, 20]])
    assert (one["re"] > 0).all()


def test_the_csv_is_a_plain_table_and_a_range_includes_its_end(command):
    vary = "--vary", "time=0.1:0.3:0.1", "--vary", "agents.servers=400,410:420:10"
    status, out, _ = command("sweep", CENTRE, *vary, "--format", "csv")
    table = pd.read_csv(io.StringIO(out))
    assert (status, table["time"].unique().tolist()) == (0, [0.1, 0.2, 0.3])
    own = repro.sweep(repro.load(CENTRE), {"time": [0.3], "agents.servers": [420]})
    assert table["mean"].iloc[-1] == pytest.approx(own["mean"][0], rel=1e-10)
    assert "unstable" in table["note"][0]


@pytest.mark.parametrize("form", ["text", "markdown", "latex", "html"])
def test_each_format_has_the_reasons_and_says_what_follows(command, tmp_path, form):
    model = tmp_path / "lines.toml"
    text = CENTRE.read_text().partition("kind")[0].replace("420", "420\ncapacity = 420")
    model.write_text(f"{text}kind = 'loss'")
    status, out, _ = command("sweep", model, "--vary", "agents.servers=0,400", "--format", form)
    assert (status, "must be at least 1" in out, "capacity follows" in out) == (1, True, True)
    assert "3.885e-02" in out
    assert "420" not in out


@pytest.mark.parametrize(
    ("suffix", "start"), [("svg", b"<?xml"), ("PNG", b"\x89PNG"), ("pdf", b"%PDF")]
)
def test_a_plot(command, tmp_path, suffix, start):
    (model := tmp_path / "m.toml").write_text(CENTRE.read_text().replace("agents", "$a$ <b>"))
    vary = "--vary", "$a$ <b>.servers=400:2400:500", "--vary", "time=0,1"
    assert command("sweep", model, *vary, "--plot", tmp_path / f"p.{suffix}").status == 0
    picture = (tmp_path / f"p.{suffix}").read_bytes()
    assert picture.startswith(start)
    if suffix == "svg":
        assert all(each in picture for each in (b"$a$ &lt;b&gt;.servers", b"time = 0", b"time = 1"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["time=5:1:1"], "is empty"),
        (["time="], "has no values"),
        (["time"], "needs values"),
        (["time=1:2:0"], "no range"),
        (["time=a"], "no number"),
        (["time=nan"], "not a number"),
        (["time=0:1e30:1e-9"], "at most 10,000 points"),
        (["time=0:inf:1"], "at most 10,000 points"),
        (["time=1:200", "--vary", "agents.servers=1:200"], "at most 10,000 points"),
        (["time=1", "--vary", "time=2"], "twice"),
        (["level=1"], "valid: time, agents.arrival_rate"),
        (["time=1", "--plot", "p.jpg"], "must end in"),
        (["time=1", "--plot", "no/such/p.svg"], "no folder"),
    ],
)
def test_a_wrong_sweep_is_refused_before_any_work(command, arguments, message):
    status, out, err = command("sweep", CENTRE, "--vary", *arguments)
    assert (status, out, message in err) == (2, "", True), err


def test_an_endless_range_is_refused_from_python():
    with pytest.raises(InputError, match="at most 10,000"):
        repro.sweep(repro.load(CENTRE), {"time": itertools.count()})


def test_ctrl_c_prints_what_is_finished(tmp_path):
    """The second point would take for ever, and the signal is sent once the first is done."""
    script = f"""
import signal
from contextlib import nullcontext
import repro.cli.design_questions
from repro.cli import main
signal.signal(2, signal.default_int_handler)  # a job in the background ignores it
interrupting = lambda label: nullcontext(lambda done: signal.raise_signal(2))
repro.cli.design_questions.progress_bar = interrupting
main(["sweep", r"{ROOT / "examples/tandem.toml"}", "--vary", "level=2,99", "--method", "naive"])
"""
    done = subprocess.run([COMMAND[0], "-c", script], capture_output=True, text=True, timeout=120)
    assert done.returncode == 130
    assert "1 of the 2 points was finished" in done.stdout
    assert "naive" in done.stdout
