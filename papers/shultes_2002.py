"""Shultes 2002: overflow of the population of two queues, by balanced likelihood ratios."""

import math
from dataclasses import replace
from functools import cache, partial

from repro import Network, Overflow, Problem, tandem
from repro.methods.tandem.blr_population import opening_ratio
from repro.paper import Z_95, Budget, Column, Constant, Line, Paper, Row, Table, printed_figures

RATES = {1: (0.18, 0.42, 0.40), 2: (0.03, 0.50, 0.47), 3: (0.12, 0.42, 0.46)}
CASES = {"1": (1, 25), "2": (1, 100), "3": (2, 25), "4": (2, 100), "5": (3, 25)}
CYCLES = 10**7


def network(example: int) -> Network:
    return tandem(RATES[example][0], RATES[example][1:])


def row(example: int, level: int, method: str, estimator: str, cycles: int) -> Row:
    keys = {"example": example, "buffer": math.inf, "level": level}
    problem = Problem(network(example), Overflow(level))
    return Row(keys, method, problem, estimator, Budget(samples=cycles))


def table(number: str, example: int, level: int) -> Table:
    rows = [
        row(example, level, "Swap", "swap", CYCLES),
        row(example, level, "BLR2", "blr2", CYCLES),
    ]
    c = Constant("c", partial(opening_ratio, network(example)))
    caption = f"Overflow of the population in test case {example}, with rates {RATES[example]}"
    true_re = Column("true_re", "True RE", lambda line: line.estimate.true_re)
    constants = [c] if level == 25 else []
    return Table(number, caption, rows, reference="Swap", columns=[true_re], constants=constants)


PUBLISHED = [table(number, *case) for number, case in CASES.items()]


@cache
def printed_rows() -> dict[str, dict[str, float]]:
    return {name: row for number in CASES for name, row in printed_figures(PAPER, number).items()}


def vrr_over_printed(line: Line) -> float:
    printed = printed_rows()[replace(line.row, method="BLR2").name]
    halfwidth, cpu = printed["halfwidth"], printed["cpu"]
    ours = line.estimate
    ratio = halfwidth / Z_95 / (ours.re * ours.mean)
    return ratio**2 * (CYCLES * cpu) / (ours.samples * ours.cpu)


OTHERS = Table(
    "others",
    "The same five cases by the methods that the paper does not tabulate",
    [
        row(*case, method, estimator, 10**6)
        for case in CASES.values()
        for method, estimator in (("BLR1", "blr1"), ("reversal", "reversal"))
    ],
    columns=[Column("vrr_over_printed_blr2", "VRR over printed BLR2", vrr_over_printed)],
    ours=True,
)

PAPER = Paper(
    "shultes_2002",
    "Shultes 2002",
    "A balanced likelihood ratio approach for analyzing rare events in a tandem Jackson network",
    [*PUBLISHED, OTHERS],
    citation="B. C. Shultes (2002). A balanced likelihood ratio approach for analyzing rare events "
    "in a tandem Jackson network. Proceedings of the Winter Simulation Conference, 424-432.",
    summary="The paper estimates the probability that two queues in tandem together reach a level "
    "before both are empty again. Swap exchanges the arrival rate with the lowest service rate. "
    "Balanced likelihood ratios (BLR2) bias each service so that its likelihood ratio cancels that "
    "of an earlier arrival.",
    terms={
        "example": "the paper's test case",
        "buffer": "the capacity of the queues, which is inf for none",
        "true_re": "the relative error from the estimator's exact variance, which we solve for",
        "vrr_over_printed_blr2": "the variance reduction ratio against the printed BLR2 row",
    },
)
