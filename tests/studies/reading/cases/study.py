"""The study of which the CSV and LaTeX files here are tables. Unless a file is named wrong, it has
the figures of tidy.csv. The workbooks are tables of dhamodaran_shultes_2003:2."""

import pandas as pd

from repro import Overflow, Problem, tandem
from repro.paper import Budget, Paper, Row, Table

network = tandem(1, [2, 3], capacities=[9, None])
rows = [
    Row(
        {"level": int(level)},
        name,
        Problem(network, Overflow(int(level), nodes="2", start=[1, 1])),
        method,
        Budget(samples=10**5),
    )
    for level in pd.Index([20, 30])
    for name, method in (("K-N", "kroese-nicola"), ("BLR", "blr"))
]
PAPER = Paper(
    "study", "Our draft", "Two queues", [Table("1", "Overflow of the second queue", rows)]
)
