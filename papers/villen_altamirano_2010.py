"""Villén-Altamirano 2010: the tail of one queue in a Jackson network, by RESTART.

Each row is run until the halfwidth is 10% of the mean.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from repro import Network, Problem, Restart, Tail, tandem
from repro.models.theory.importance_functions import paper_coefficients
from repro.paper import (
    MEAN,
    Z_95,
    Budget,
    Column,
    Constant,
    Line,
    Paper,
    Row,
    Table,
    less_work,
    lower_level,
    printed_figures,
)

from ._finite_buffers import finite_buffers
from .kroese_nicola_2002 import gain_over

LEVEL = 70
PRECISION = 0.1
CRUDE_ARRIVALS, CRUDE_CHANCE = 4009e6, 3.0**-14  # section 5.1: what crude simulation took for 10%
EVENTS_SPREAD = 0.16
"""The standard deviation of log(Events) between seeds, by benchmarks/restart_spread.py."""


def with_loads(arrival_rates: ArrayLike, routing: ArrayLike, loads: ArrayLike) -> Network:
    flows = np.linalg.solve(
        np.eye(len(np.asarray(routing))) - np.transpose(routing), np.asarray(arrival_rates)
    )
    return Network(arrival_rates, flows / np.asarray(loads), routing)


TANDEM_LOADS = [(2 / 3, 1 / 2), (1 / 3, 1 / 2), (1 / 2, 1 / 4), (1 / 5, 1 / 4), (1 / 3, 1 / 3)]
TANDEMS = [tandem(1, [1 / first, 1 / second, 3]) for first, second in TANDEM_LOADS]

# Section 5.2.1. The service rates are not printed: these whole numbers give every printed load.
SEVEN = [
    [0.1] * 4 + rest
    for rest in [[0.2, 0.2, 0]] * 4 + [[0, 0.1, 0.3], [0.1, 0, 0.3], [0.1, 0.1, 0.2]]
]
SEVENS = [
    Network([1] * 7, [far] * 4 + [near] * 2 + [17], SEVEN)
    for far, near in ((9, 14), (14, 14), (16, 19))
]

# Sections 5.2.3 and 5.2.4
FEEDBACK_2 = with_loads([1, 1], [[0, 0.8], [0.8, 0]], [2 / 3, 1 / 3])
STRONG = [*SEVEN[:5], [0.1] * 4 + [0.3, 0, 0.1], [0.1] * 4 + [0.2, 0.2, 0]]
FEEDBACK_7 = with_loads([1] * 7, STRONG, [0.5] * 4 + [0.42, 0.40, 0.31])
SIX = tandem(1, [1.5] * 5 + [3])
SIX_HEURISTIC = (0.15, 0.2, 0.25, 0.31, 0.37, 1)

# Ours, for the two networks that are only in the supplement
STAGES = Network(
    [1, 1, 0, 0, 0, 0], [2, 2, 2.5, 2.5, 3, 3], np.kron(np.eye(3, k=1), np.full((2, 2), 0.5))
)


def fifteen_nodes() -> Network:
    """Section 5.2.2: 4, 5 and 5 nodes at distances 3, 2 and 1, each with eight links of 0.1."""
    a, b, d, target = np.arange(4), np.arange(4, 9), np.arange(9, 14), 14
    links = np.zeros((15, 15))
    for k in range(5):
        links[a[k % 4], [*a, *b]] = 0.1
        links[b[k], [*a, *np.roll(d, -k)[:4]]] = 0.1
        links[d[k], [target, *d, *np.roll(b, -k)[:3]]] = 0.1
    links[target, [*a, *d[:4]]] = 0.1
    np.fill_diagonal(links, 0)
    return with_loads([1] * 15, links, [0.5] * 9 + [0.41] * 5 + [0.34])


def formula(network: Network) -> list[float]:
    return [float(each) for each in paper_coefficients(network, len(network) - 1)]


def row(
    case: str | int, network: Network, level: int, phi: Sequence[float] = (), **keys: float
) -> Row:
    problem = Problem(network, Tail(level, nodes=len(network) - 1))
    estimator, budget = Restart(phi or formula(network)), Budget(precision=PRECISION)
    return Row({"case": case, **keys}, "RESTART", problem, estimator, budget)


def crude(restart: Row) -> Row:
    """A short crude run on the same network, for its time per arrival."""
    problem = restart.problem.resized(3)
    return Row(restart.keys, "crude", problem, "naive", Budget(samples=20), shown=False)


def arrivals(line: Line) -> float:
    """From outside, in all trials. With --scale above 1, those that 10% would have taken."""
    needed = line.row.budget.precision or line.estimate.precision
    return sum(line.estimate.records.get("arrivals", [math.nan])) * (needed / PRECISION) ** 2


def gain(line: Line) -> float:
    """Over crude simulation of three queues in tandem, whose work grows as 1 / P (section 5.1)."""
    return CRUDE_ARRIVALS * CRUDE_CHANCE / line.exact / arrivals(line)


def ideal_gain(chance: float, level: int) -> float:
    """Eq. 1, with f_V = f_0 = f_R = 1 and f_T at its bound (Eq. 3) for level + 1 thresholds."""
    step = math.pow(chance, 1 / (level + 1))
    f_t = (1 / step + step - 2) / math.log(step) ** 2
    return 1 / (f_t * chance * (1 - math.log(chance)) ** 2)


def overhead(line: Line) -> float:
    """f_0: the time per arrival, over that of crude simulation."""
    each = [line, line.beside("crude") or line]
    ours, without = (e.estimate.seconds / sum(e.estimate.records["arrivals"]) for e in each)
    return ours / without


def coefficient(node: int, line: Line) -> float:
    assert isinstance(line.row.estimator, Restart)
    return (line.row.estimator.coefficients or [])[node]


def load(node: int, line: Line) -> float:
    return float(line.row.problem.jackson().loads[node])


def spread(line: Line) -> float:
    return EVENTS_SPREAD


AT_LEVEL = Column("level", "Level", lambda line: line.row.problem.level)
EVENTS = Column(
    "events_millions", "Events (millions)", lambda line: arrivals(line) / 1e6, error=spread
)
WEIGHTS = [Column("a", "a", partial(coefficient, 0)), Column("b", "b", partial(coefficient, -2))]


def paper_columns(no_baseline: str = "") -> list[Column]:
    return [
        replace(MEAN, printed_error=lambda row, printed: PRECISION / Z_95),
        AT_LEVEL,
        Column("rho1", "rho1", partial(load, 0)),
        Column("rho2", "rho2", partial(load, -2)),
        *WEIGHTS,
        EVENTS,
        Column("minutes", "Time (min)", lambda line: line.estimate.seconds / 60, timed=True),
        Column("gain_events", "Gain (events)", gain, error=spread, not_comparable=no_baseline),
        Column(
            "f_v",
            "f_V",
            lambda line: ideal_gain(line.exact, line.row.problem.level) / gain(line),
            error=spread,
            not_comparable=no_baseline,
        ),
        Column(
            "gain_time",
            "Gain (time)",
            lambda line: gain(line) / overhead(line),
            timed=True,
        ),
        Column("f_0", "f_0", overhead, timed=True),
    ]


def cases(networks: Sequence[Network]) -> list[Row]:
    rows = [row(case, network, LEVEL) for case, network in enumerate(networks, 1)]
    return [*rows, *map(crude, rows)]


def scaled(case: str, network: Network, factor: float) -> Row:
    """A fixed number of batches, from which the work for 10% is worked out."""
    phi = [factor * each for each in formula(network)[:-1]]
    restart = row(case, network, 25, [*phi, 1], factor=factor)
    return replace(
        restart,
        budget=Budget(samples=200),
        rescale=lambda r, s: lower_level(less_work(r, min(s, 1) ** 0.5), s),
    )


TABLE_1 = Table(
    "1",
    "Three queues in tandem, with Phi = a Q1 + b Q2 + Q3",
    cases(TANDEMS),
    columns=paper_columns(),
    constants=[
        Constant("P", lambda: float(TANDEMS[0].loads[-1] ** LEVEL)),
        Constant("P at level 14", lambda: float(TANDEMS[0].loads[-1] ** 14)),
        Constant("ideal gain", lambda: ideal_gain(3.0**-LEVEL, LEVEL)),
    ],
    notes=["Events are arrivals from outside, in all trials. CPU is transitions in a batch."],
)

TABLE_3 = Table(
    "3",
    "Seven nodes, with Phi = a (Q1 + ... + Q4) + b (Q5 + Q6) + Q7",
    cases(SEVENS),
    columns=paper_columns(
        "the gain rests on a crude run that is not printed; we use that of Table 1"
    ),
    constants=[
        Constant("P", lambda: float(SEVENS[0].loads[-1] ** LEVEL)),
        Constant("load of the target", lambda: float(SEVENS[0].loads[-1]), fitted=True),
        *(Constant(f"flow at node {n + 1}", partial(SEVENS[0].flows.item, n)) for n in (0, 4, 6)),
    ],
    fitted=[(f"case={case} RESTART", rho) for case in (1, 2, 3) for rho in ("rho1", "rho2")],
)

OTHERS = Table(
    "others",
    "The cases of sections 5.2.2 to 5.2.4, and two stand-ins for networks in the supplement",
    [
        row("feedback-2", FEEDBACK_2, LEVEL),
        row("feedback-2-low", FEEDBACK_2, 31),
        row("feedback-7", FEEDBACK_7, LEVEL),
        row("six", SIX, 31),
        row("six-heuristic", SIX, 31, SIX_HEURISTIC),
        row("three-stages", STAGES, LEVEL),
        row("fifteen", fifteen_nodes(), LEVEL),
    ],
    # The spread was measured on Tables 1 and 3. With a heavier tail, the variance's error adds.
    columns=[
        AT_LEVEL,
        replace(EVENTS, error=lambda line: math.hypot(EVENTS_SPREAD, 2 * line.estimate.re_error)),
    ],
    constants=[
        Constant("feedback-2: coefficient of Q1", lambda: formula(FEEDBACK_2)[0]),
        Constant("feedback-7: coefficient of Q1 to Q4", lambda: formula(FEEDBACK_7)[0]),
        Constant("feedback-7: coefficient of Q5", lambda: formula(FEEDBACK_7)[4]),
        Constant("feedback-7: coefficient of Q6", lambda: formula(FEEDBACK_7)[5]),
    ],
    notes=["Level 31 is our reading of the paper's order of magnitude, 1e-15."],
    ours=True,
)

SENSITIVITY = Table(
    "sensitivity",
    "The work for 10% when a and b are multiplied by a factor (sections 5.1 and 5.2.1)",
    [
        scaled(case, network, factor)
        for case, network, factors in (
            ("tandem-1", TANDEMS[0], (0.8, 0.9, 1, 1.1, 1.2)),
            ("tandem-5", TANDEMS[4], (0.8, 0.9, 1, 1.1)),
            ("seven-1", SEVENS[0], (0.8, 1, 1.25, 1.5)),
        )
        for factor in factors
    ],
    columns=[AT_LEVEL, *WEIGHTS, replace(EVENTS, error=lambda line: 2 * line.estimate.re_error)],
    ours=True,
)


@cache
def printed_rows() -> dict[str, dict[str, float]]:
    return printed_figures(PAPER, 1)


def printed_cost(row: Row) -> float:
    """RE^2 x transitions. Each arrival brings three more, one at each queue."""
    arrivals = 1e6 * printed_rows()[replace(row, method="RESTART").name]["events_millions"]
    return (PRECISION / Z_95) ** 2 * 4 * arrivals


GUIDED = Table(
    "guided",
    "A learned change of measure on the cases of Table 1",
    [replace(each, method="guided", estimator="guided") for each in TABLE_1.rows if each.shown],
    columns=[AT_LEVEL, gain_over(printed_cost)],
    notes=["CPU includes the learning."],
    ours=True,
)

PAPER = Paper(
    "villen_altamirano_2010",
    "Villén-Altamirano 2010",
    "Importance functions for RESTART simulation of general Jackson networks",
    [TABLE_1, TABLE_3, OTHERS, SENSITIVITY, GUIDED, finite_buffers(SEVENS, LEVEL)],
    citation="J. Villén-Altamirano (2010). Importance functions for RESTART simulation of general "
    "Jackson networks. European Journal of Operational Research 203(1), 156-165.",
    summary="The paper estimates the steady-state probability that the last node of a Jackson "
    "network holds 70 customers or more. RESTART splits a run into retrials each time that an "
    "importance function Phi crosses a threshold upwards. The paper derives Phi as a weighted sum "
    "of the queues, with weights that follow from the loads and the routing.",
    terms={
        "case": "the network or its set of rates",
        "factor": "the multiplier of the coefficients a and b",
        "buffers": "the capacity of each of the first six nodes",
        "rho1": "the load of a node two steps from the target",
        "rho2": "the load of a node one step from the target",
        "a": "the weight in Phi of a queue two steps from the target",
        "b": "the weight in Phi of a queue one step from the target",
        "events_millions": "the arrivals from outside, in all trials, that a 10% halfwidth takes",
        "minutes": "the processor time",
        "gain_events": "the events that crude simulation would take, over those of RESTART",
        "gain_time": "the same gain in processor time",
        "f_v": "the factor by which the gain falls short of that of an ideal importance function",
        "f_0": "the time for an event in RESTART, over that in crude simulation",
        "vrr_over_printed": "the variance reduction ratio against the printed RESTART row",
        "over_one_queue": "the loss, over that of a single queue with the same load",
    },
)
