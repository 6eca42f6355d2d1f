"""Whatever the fit, the mean is right; and a fit that comes out low is not chosen."""

import numpy as np
import pytest

import repro
from repro import Loss, Overflow, Problem, Tail
from repro.methods.guided.sampling import Sampling
from repro.methods.value_function.learning import Learner
from repro.methods.value_function.regeneration import Regeneration
from repro.models.translation import chain_of


def learned(problem, rng):
    learner = Learner(Regeneration.of(chain_of(problem), rng), rng)
    return learner, learner.fit(learner.chain.counted.astype(float))


@pytest.mark.parametrize("measure", [Overflow(9, nodes=2), Tail(9, nodes=2), Loss(2)])
def test_the_fast_path_of_a_jackson_network_changes_no_digit(measure):
    routing = [[0.1, 0.5, 0.2], [0.2, 0, 0.6], [0.1, 0, 0]]
    network = repro.Network(
        [1, 0.5, 0], [2, 3, 4], routing, servers=[2, 1, 1], capacities=[4, 5, 9]
    )
    problem, rng = Problem(network, measure), np.random.default_rng(1)
    short = Sampling.of(*learned(problem, rng))
    basis = short.h.basis
    long = short._replace(h=short.h._replace(basis=basis._replace(links=basis.links[:0])))
    first, second = (each.draw(30, np.random.default_rng(2)).values for each in (short, long))
    assert len(basis.links)
    assert first.any()
    assert first.tolist() == second.tolist()
