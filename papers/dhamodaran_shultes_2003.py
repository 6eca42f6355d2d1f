"""Dhamodaran and Shultes 2003: balanced likelihood ratios for the second of two queues.

The paper takes the four examples of Kroese and Nicola 2002. Its gamma_1 starts from one customer at
each node, and gamma_0 from empty. Example 3 is printed with rates (3, 4, 6), the same chain.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from repro.paper import Paper, Plot, Row, Table, printed_figures

from .kroese_nicola_2002 import CYCLES, LEVELS, RATES, TERMS, gain_over, guided, problem

METHODS = {"BLR": "blr", "K-N": "kroese-nicola"}


def table(number: int, start: int, buffer: float, cases: Sequence[tuple[int, int]]) -> Table:
    rows = [
        Row(
            {"example": example, "buffer": buffer, "level": level},
            method,
            problem(example, buffer, level, start),
            estimator,
            CYCLES,
        )
        for example, level in cases
        for method, estimator in METHODS.items()
    ]
    examples = f"Example {cases[0][0]}" if start else "all four examples"
    caption = f"Overflow from ({start}, {start}), gamma_{start}, in {examples}, buffer {buffer}"
    return Table(str(number), caption, rows, reference="K-N", truncated=["re", "cpu"])


def gamma_1(number: int, example: int, buffer: float) -> Table:
    return table(number, 1, buffer, [(example, level) for level in LEVELS])


def gamma_0(number: int, buffer: float) -> Table:
    return table(number, 0, buffer, [(example, level) for level in (50, 100) for example in RATES])


@cache
def printed_rows() -> dict[str, dict[str, float]]:
    return printed_figures(PAPER, 9) | printed_figures(PAPER, 10)


def printed_cost(row: Row) -> float:
    both = (printed_rows()[replace(row, method=method).name] for method in METHODS)
    return min(printed["re"] ** 2 * printed["cpu"] * 10**6 for printed in both)


GUIDED = Table(
    "guided",
    "A learned change of measure for gamma_0, against the better of BLR and K-N",
    guided(start=0),
    columns=[gain_over(printed_cost)],
    notes=["CPU includes the learning."],
    ours=True,
)

PAPER = Paper(
    "dhamodaran_shultes_2003",
    "Dhamodaran and Shultes 2003",
    "Efficient analysis of rare events associated with individual buffers "
    "in a tandem Jackson network",
    [
        *(gamma_1(example, example, math.inf) for example in RATES),
        *(gamma_1(4 + example, example, 9) for example in RATES),
        gamma_0(9, math.inf),
        gamma_0(10, 9),
        GUIDED,
    ],
    [
        Plot(
            "BLR has the smaller RE with no bound on the first buffer. With a bound of 9, its RE "
            "keeps growing and that of K-N does not.",
            range(1, 9),
            "re",
            panels=["example"],
        ),
        Plot(
            "BLR is more efficient than K-N (a VRR above 1) with no bound on the first buffer. "
            "With a bound it falls behind, unless the second server is the slower one.",
            range(1, 9),
            "vrr",
            panels=["example"],
        ),
    ],
    citation="R. Dhamodaran and B. C. Shultes (2003). Efficient analysis of rare events associated "
    "with individual buffers in a tandem Jackson network. Proceedings of the Winter Simulation "
    "Conference.",
    summary="The paper takes the examples of Kroese and Nicola, and compares their method (K-N) "
    "with balanced likelihood ratios (BLR). BLR stores the likelihood ratio of each arrival and "
    "each first service, and biases a later departure so that its ratio cancels them. The second "
    "queue is never allowed to empty, so every cycle reaches the level.",
    terms=TERMS,
)
