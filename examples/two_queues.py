"""A small study: `repro run examples/two_queues.py`. Its printed table is in `two_queues/`.

The figures there are made up for this example, from a run with another seed.
"""

from typing import TYPE_CHECKING

from repro import Overflow, Problem, tandem
from repro.paper import Budget, Claim, Paper, Plot, Row, Table

if TYPE_CHECKING:
    import pandas as pd

NETWORK = tandem(1, [2, 3], capacities=[9, None])
METHODS = {"K-N": "kroese-nicola", "BLR": "blr"}


def row(level: int, method: str) -> Row:
    problem = Problem(NETWORK, Overflow(level, nodes="2", start=[1, 1]))
    return Row({"level": level}, method, problem, METHODS[method], Budget(samples=10**5))


def has_a_bounded_error(frame: "pd.DataFrame") -> tuple[bool, str]:
    errors = frame[frame["method"] == "K-N"]["re"]
    growth = errors.max() / errors.min()
    return growth < 1.25, f"the RE varies by a factor of {growth:.3f}"


TABLE = Table(
    "1",
    "Overflow of the second buffer",
    [row(level, method) for level in (20, 30, 40) for method in METHODS],
    reference="K-N",
    claims=[Claim("The RE of K-N does not grow with the level", has_a_bounded_error, section="3")],
)

PAPER = Paper(
    "two_queues",
    "An example",
    "Two estimators for two queues in tandem",
    [TABLE],
    [Plot("The RE of BLR grows with the level.", [1], "re")],
)
