"""Two changes of measure for two queues in tandem: `repro run examples/exchange_of_rates.py`.

The question is whether the two queues together reach a level before they are both empty again.
The classical change of measure exchanges the arrival rate with the slower service rate. Where the
servers are equally fast, that fails: paths that linger with an empty second queue get huge weights.
Its sample can still look well, so the table shows the true RE, which the solver works out.

The second change of measure depends on the state, after Dupuis, Sezer and Wang (2007). It mixes
three sets of rates: the exchanged ones, a set for an empty second queue, and the true ones for an
empty network. Each of the last two has a weight that falls with the distance from its boundary.
Its guarantee is for high levels, and at level 20 with equal servers its variance is infinite too.
"""

from typing import TYPE_CHECKING

from repro import ImportanceSampling, MarkovChain, Overflow, Problem, Transition
from repro.paper import Budget, Claim, Column, Paper, Row, Table

if TYPE_CHECKING:
    import pandas as pd

TRANSITIONS = [
    Transition("lam", {"x": "x + 1"}, name="arrive"),
    Transition("mu1", {"x": "x - 1", "y": "y + 1"}, when="x > 0", name="first"),
    Transition("mu2", {"y": "y - 1"}, when="y > 0", name="second"),
]
FORMULAS = {
    "decay": "2 * log(mu2 / lam) / (eps * level)",
    "at_edge": "exp(-decay * y) / eps / (2 * mu2 + lam * mu1 / mu2)",
    "at_origin": "exp(-decay * (x + y)) / eps ** 2",
}
METHODS = {
    "exchange": ImportanceSampling(rates={"arrive": "mu2", "second": "lam"}),
    "state-dependent": ImportanceSampling(
        rates={
            "arrive": "mu2 + at_edge * mu2 + at_origin * lam",
            "first": "mu1 + at_edge * lam * mu1 / mu2 + at_origin * mu1",
            "second": "lam + at_edge * mu2 + at_origin * mu2",
        }
    ),
}


def row(first_rate: float, level: int, method: str) -> Row:
    """The three rates sum to 1, and the arrival rate is 0.1."""
    rates = {"lam": 0.1, "mu1": first_rate, "mu2": 0.9 - first_rate}
    parameters = rates | {"eps": 0.02, "level": level}
    chain = MarkovChain({"x": 0, "y": 0}, TRANSITIONS, parameters=parameters, formulas=FORMULAS)
    problem = Problem(chain, Overflow(level, count="x + y"))
    keys = {"mu1": first_rate, "level": level}
    return Row(keys, method, problem, METHODS[method], Budget(samples=10**5))


def only_the_exchange_fails(frame: "pd.DataFrame") -> tuple[bool, str]:
    equal = frame[(frame["mu1"].astype(float) == 0.45) & (frame["level"].astype(int) >= 40)]
    exchange, dependent = (equal[equal["method"] == name]["true_re"].max() for name in METHODS)
    figures = (
        f"the largest true RE is {exchange:.2g} for the exchange, and otherwise {dependent:.2g}"
    )
    return exchange > 100 * dependent, figures


TABLE = Table(
    "1",
    "Overflow of the total population",
    [row(rate, level, name) for rate in (0.7, 0.45) for level in (20, 40, 60) for name in METHODS],
    columns=[Column("solved_re", "True RE", lambda line: line.estimate.true_re)],
    claims=[
        Claim("With equal servers, from level 40, only the exchange fails", only_the_exchange_fails)
    ],
)

PAPER = Paper("exchange_of_rates", "An example", "Where the exchange of rates fails", [TABLE])
