"""Whether a queue is stable, where the traffic equations cannot tell: by filling it and watching.

A stable queue drains from any length. That decides it behind losses, and where servers are held.
"""

import math
from functools import lru_cache

import numpy as np

from repro.chain.build import chain_of
from repro.chain.plain import Stepper, run_plain
from repro.chain.table import state_of
from repro.compiled.stopping import check_stop
from repro.errors import Unstable
from repro.models.checks import MAX_LEVEL
from repro.models.network import Network
from repro.models.problem import Problem
from repro.models.stability import doubtful

_FULL, _STRETCHES = 2**36, 64
_ARRIVALS = (2**8, 2**11, 2**14, 2**17)  # in a stretch; it grows while the drift is unclear
_SURE = 4  # standard errors


@lru_cache(maxsize=1024)
def check_drains(problem: Problem) -> None:
    """Raises for a steady-state question about a queue that does not."""
    if not (isinstance(problem.network, Network) and problem.is_steady):
        return
    problem = problem.essential()
    network = problem.queues()
    for node in np.flatnonzero(doubtful(network)).tolist():
        # With a server for each of its customers, a full node would make no end of moves.
        servers = min(
            network.servers[node],
            100 * math.ceil(network.flows[node] / network.server_rates[node]),
            MAX_LEVEL,
        )
        chain, rng = (
            chain_of(problem.replaced(network.with_value("servers", node, servers))),
            np.random.default_rng(0),
        )
        stepper, x = Stepper.of(chain), state_of(chain.start)
        x[node] = _FULL
        for arrivals in _ARRIVALS:
            time = arrivals / network.flows[node]
            run = run_plain(stepper, x, time, _STRETCHES + 1, rng, anew=False)
            check_stop()
            x, drifts = run.states[-1], np.diff(run.states[:, node]) / time
            drift, error = drifts.mean(), drifts.std(ddof=1) / np.sqrt(_STRETCHES)
            if abs(drift) > _SURE * error:
                break
        if drift > -_SURE * error:
            state = "is unstable" if drift > _SURE * error else "cannot be shown to be stable"
            raise Unstable(
                f"node {network.names[node]!r} {state}: once its queue is long, it grows by "
                f"{drift:.3g} ± {2 * error:.1g} a unit of time; give it a capacity, or more service"
            )
