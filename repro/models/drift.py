"""Whether a queue is stable, where the traffic equations cannot tell: by filling it and watching.

A stable queue drains from any length. That decides it behind losses, and where servers are blocked.
"""

import math
from functools import lru_cache

import numpy as np

from repro.chain.crude import Stepper, run_crude
from repro.chain.table import state_of
from repro.compiled.stopping import check_stop
from repro.errors import Unstable
from repro.models.checks import MAX_LEVEL
from repro.models.network import Network
from repro.models.problem import Problem
from repro.models.stability import doubtful
from repro.models.translation import chain_of

_FULL, _STRETCHES = 2**36, 64
_ARRIVALS = (2**8, 2**11, 2**14, 2**17)  # in a stretch, which grows while the drift is unclear
_SURE = 4  # standard errors
_SPARE_SERVERS = 100  # times those that the flow needs


@lru_cache(maxsize=1024)
def check_drains(problem: Problem) -> None:
    """Raise `Unstable` for a steady-state question about a network with a queue that grows."""
    if not (isinstance(problem.network, Network) and problem.is_steady):
        return
    problem = problem.essential()
    network = problem.queues()
    for node in np.flatnonzero(doubtful(network)).tolist():
        drift, error = _drift_when_full(problem, node)
        if drift > -_SURE * error:
            state = "is unstable" if drift > _SURE * error else "cannot be shown to be stable"
            raise Unstable(
                f"node {network.names[node]!r} {state}: once its queue is long, it grows by "
                f"{drift:.3g} ± {2 * error:.1g} a unit of time; give it a capacity, or more service"
            )


def _drift_when_full(problem: Problem, node: int) -> tuple[float, float]:
    """The growth of the queue in a unit of time, and its standard error."""
    network, rng = problem.queues(), np.random.default_rng(0)
    # With a server for each of its customers, a full node would make no end of transitions.
    needed = math.ceil(network.flows[node] / network.server_rates[node])
    servers = min(network.servers[node], _SPARE_SERVERS * needed, MAX_LEVEL)
    chain = chain_of(problem.replaced(network.with_value("servers", node, servers)))
    stepper, x = Stepper.of(chain), state_of(chain.start)
    x[node] = _FULL
    for arrivals in _ARRIVALS:
        time = arrivals / network.flows[node]
        run = run_crude(stepper, x, time, _STRETCHES + 1, rng, anew=False)
        check_stop()
        x, drifts = run.states[-1], np.diff(run.states[:, node]) / time
        drift, error = drifts.mean(), drifts.std(ddof=1) / np.sqrt(_STRETCHES)
        if abs(drift) > _SURE * error:
            break
    return drift, error
