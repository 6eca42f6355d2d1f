"""A queue that only a rare mode fills is followed far enough, and stiff chains are solved."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings

import repro
from repro import (
    Loss,
    NotApplicable,
    Overflow,
    OverflowWithin,
    Problem,
    Tail,
    TimeToOverflow,
    tandem,
)
from repro.methods.exact import band
from repro.methods.exact.box import first_box
from repro.methods.exact.dissection import Dissection
from repro.methods.exact.solution import FULL
from repro.methods.exact.solve import solve
from repro.methods.exact.values import solve_by_matrix
from repro.models.translation import chain_of
from tests.support import ROOT, random_network, seeds

CASES = ROOT / "tests/cases/rare_modes"
SOLVED = sorted(set(CASES.glob("*.toml")) - {CASES / "packets.toml", CASES / "not_monotone.toml"})


@pytest.mark.parametrize("path", SOLVED, ids=lambda path: path.stem)
def test_models_with_rare_modes_get_their_values(path):
    stated = re.match(r"# value ([\d.]+)(e[+-]\d+)", path.read_text("utf-8"))
    result = repro.estimate(repro.load(path))
    assert (result.method, result.warnings) == ("exact", ())
    last_digit = 10.0 ** (2 - len(stated[1]))
    assert result.mean == pytest.approx(float(stated[1] + stated[2]), rel=last_digit, abs=0)


def test_a_backlog_of_millions_is_refused_with_its_cause():
    with pytest.raises(NotApplicable, match=r"'a' goes too far .* its tail hardly falls"):
        solve(repro.load(CASES / "packets.toml"))


def behind_a_rare_mode(seed, capacity):
    """The first queue is all but always short, and grows only in a breakdown or a burst."""
    rng = np.random.default_rng(seed)
    rarity, duration, level = (
        10 ** -rng.uniform(3, 15),
        rng.uniform(2, 8),
        int(rng.integers(15, 35)),
    )
    keys = {"failure_rate": [rarity, 0], "repair_rate": 1 / duration}
    fast = rng.uniform(10, 300)
    if seed % 3 == 0:
        burst = {"rate": 6, "mean_on": duration, "mean_off": 1 / rarity}
        keys, fast = {"bursts": [burst, None]}, rng.uniform(5, 6.5)
    network = tandem(1, [fast, rng.uniform(2, 4)], capacities=[capacity, level], **keys)
    measures = [
        Overflow(level, nodes=1),
        TimeToOverflow(level, nodes=1),
        Tail(level, nodes=1),
        Loss(1),
    ]
    return Problem(network, [*measures, OverflowWithin(level, 12, nodes=1)][seed % 5])


@pytest.mark.parametrize("seed", range(15))
def test_an_unbounded_queue_agrees_with_a_capacity_far_beyond_its_reach(seed):
    unbounded, far = (solve(behind_a_rare_mode(seed, capacity)) for capacity in (None, 1000))
    assert unbounded.log_value == pytest.approx(far.log_value, abs=3e-9)


def test_a_formula_does_not_say_that_a_queue_was_truncated():
    result = repro.estimate(repro.load(ROOT / "examples/call_centre.toml"))
    assert (result.reason, result.truncated) == ("the model is cheap to solve: a formula", False)


@settings(max_examples=8)
@given(seeds)
def test_dissection_agrees_with_elimination_in_a_band(seed):
    network = random_network(seed, capacities=False).replaced(service_scv={0: 4})
    jumps = first_box(chain_of(Problem(network, Overflow(14)))).jump_chain(FULL)
    logs = Dissection.of(jumps.matrix, jumps.states, math.inf).log_visits()
    assert logs == pytest.approx(
        band.eliminate(jumps.matrix, *band.widths(jumps.matrix)), abs=1e-11
    )


def test_a_stiff_chain_of_100_000_states_in_three_dimensions():
    """The first node is alone, so its law is known whatever happens behind it."""
    keys = {"failure_rate": [1e-7, 1e-5, 0], "repair_rate": [1e-6, 1e-4, 0]}
    network = tandem(1, [4, 3, 2], capacities=29, **keys)
    chain = chain_of(Problem(network, Loss(0)))
    whole = solve_by_matrix(chain)
    assert whole.states > 100_000
    assert whole.log_value == pytest.approx(solve(Problem(network, Loss(0))).log_value, abs=1e-9)
