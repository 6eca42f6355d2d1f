"""Our table on Villén-Altamirano's seven nodes with finite buffers, by weighted time reversal.

Let g be the steady state that the queues would have if each were fed by a Poisson stream, and f the
rate of losses in a state. Then the true rate of losses is the limit, as T grows, of

    (sum_x f(x) g(x)) x E exp(integral from 0 to T of V(Y_t) dt).

Y starts from the law that is proportional to f g, and is the network reversed with respect to g.
V(x) is the rate at which Y leaves x, less the rate at which the network does.

With no capacities g is Jackson's (1957) product form, Y is Kelly's (1979) reversed network, and V
is 0. Anantharam, Heidelberger and Tsoucas (1990) simulate that network for overflows. The weight is
the Feynman-Kac formula, and the paths are resampled as in Del Moral's (2004) particle method.
"""

from collections.abc import Sequence

from repro import Loss, Network, Problem
from repro.paper import Budget, Column, Line, Row, Table

BUFFERS = (10, 30)
"""The places at each of the first six nodes."""
PRECISION = 0.02


def over_one_queue(line: Line) -> float:
    """The loss, over that of the last node as M/M/1/K at the load that it has with no buffers."""
    problem = line.row.problem
    load = problem.jackson().replaced(capacities=None).loads[-1]
    alone = (1 - load) * load**problem.level / (1 - load ** (problem.level + 1))
    return float(line.estimate.mean / alone)


def finite_buffers(networks: Sequence[Network], capacity: int) -> Table:
    """The last node of each of these networks has this capacity."""
    rows = [
        Row(
            {"case": case, "buffers": places},
            "reversal",
            Problem(network.replaced(capacities=[places] * 6 + [capacity]), Loss(6)),
            "reversal",
            Budget(precision=PRECISION),
            exact=False,
        )
        for case, network in enumerate(networks, 1)
        for places in BUFFERS
    ]
    ratio = Column(
        "over_one_queue", "Over M/M/1/K", over_one_queue, error=lambda line: line.estimate.re
    )
    return Table(
        "reversal",
        f"The loss at the last of Table 3's seven nodes, with {capacity} places, by time reversal",
        rows,
        columns=[ratio],
        notes=["Buffers are the places at each other node. CPU includes the pilot run."],
        ours=True,
    )
