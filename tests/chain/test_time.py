"""A network and a written chain keep one contract for time."""

import math

import numpy as np
import pytest

from repro import MarkovChain, Mean, Problem, Transition, tandem
from repro.chain.crude import Stepper, run_crude
from repro.chain.table import state_of
from repro.models.translation import chain_of

MOVES = [Transition(3, {"x": "x + 1"}), Transition("x", {"x": "x - 1"})]
INFINITELY_MANY_SERVERS = {
    "network": Problem(tandem(3, [1], servers=math.inf), Mean("customers")),
    "written": Problem(MarkovChain({"x": 0}, MOVES), Mean("x")),
}


@pytest.mark.parametrize("form", INFINITELY_MANY_SERVERS)
@pytest.mark.parametrize("marks", [1, 4, 40])
def test_the_state_at_a_time_does_not_depend_on_the_marks_before_it(form, marks):
    chain, rng, paths = chain_of(INFINITELY_MANY_SERVERS[form]), np.random.default_rng(1), 40_000
    states, stepper = state_of(chain.start), Stepper.of(chain)
    for _ in range(marks):
        runs, states = run_crude(stepper, states, 1 / marks, paths, rng, anew=True)
        assert (runs.time == 1 / marks).all()
    mean = 3 * (1 - math.exp(-1))  # of a Poisson count
    assert states[:, 0].mean() == pytest.approx(mean, abs=5 * math.sqrt(mean / paths))
    assert states[:, 0].var() == pytest.approx(mean, rel=0.04)
