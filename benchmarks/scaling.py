"""Time and memory as a problem grows, each in a new process: `python -m benchmarks.scaling
[METHOD]`."""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from tabulate import tabulate

import repro
from papers.villen_altamirano_2010 import fifteen_nodes
from repro import Loss, Overflow, Problem, Tail, tandem
from repro.running.estimate import figure

PAIR, ONE_PERCENT = tandem(1, [2, 3]), {"precision": 0.01}
SECOND = Problem(PAIR, Overflow(20, nodes=1, start=[1, 1]))


def line(size: int) -> repro.Network:
    return tandem(1, [10] * (size - 1) + [2])


def production(capacity: int) -> repro.Network:
    rules = ["lose", "block", "block"]
    return tandem(1, [2, 2.5, 3], capacities=capacity, when_full=rules, service_scv=0.5)


CASES: list[tuple[str, str, Problem, dict[str, Any]]] = [
    *(("blr", f"{n:.0e} cycles", SECOND, {"samples": n}) for n in (10**7, 10**8)),
    *(("exact", f"2 nodes, level {n}", Problem(PAIR, Overflow(n)), {}) for n in (100, 1000)),
    *(
        (
            "reversal",
            f"{size} nodes, level {n}, to 1%",
            Problem(line(size), Overflow(n)),
            ONE_PERCENT,
        )
        for size, n in ((5, 100), (5, 1000), (50, 100))
    ),
    *(
        (
            "restart",
            f"{size} nodes, level {n}, to 5%",
            Problem(line(size), Tail(n, nodes=size - 1)),
            {},
        )
        for size, n in ((5, 20), (5, 200), (50, 20))
    ),
    (
        "reversal",
        "15 nodes, level 100, to 1%",
        Problem(fifteen_nodes(), Overflow(100)),
        ONE_PERCENT,
    ),
    (
        "restart",
        "ten_nodes.toml, to 5%",
        repro.load(Path(__file__).parents[1] / "examples/ten_nodes.toml"),
        {},
    ),
    ("guided", "50 nodes, level 20, to 5%", Problem(line(50), Tail(20, nodes=49)), {}),
    *(
        ("exact", f"blocking and phases, capacity {n}", Problem(production(n), Loss(0)), {})
        for n in (20, 45)
    ),
    (
        "exact",
        "4 nodes, 5.2 million states",
        Problem(tandem(1, [2, 2.5, 3, 3.5]), Overflow(104)),
        {},
    ),
]


def measure(method: str, case: str, problem: Problem, options: dict[str, Any]) -> list[str]:
    repro.estimate(Problem(tandem(1, [9, 9]), Overflow(3, nodes=1)), method="blr")  # load numba
    result = repro.estimate(problem, method=method, **options)
    events = figure(result.samples * result.cpu, 2) or result.reason.rpartition(" of ")[2]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [
        method,
        case,
        result.with_error(),
        events,
        figure(result.seconds, 2),
        f"{megabytes:.0f}",
    ]


if __name__ == "__main__":
    word = "".join(sys.argv[1:2])
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as process:
        rows = [process.submit(measure, *case).result() for case in CASES if word in case[0]]
    header = ["Method", "Case", "Estimate", "Events or states", "Processor seconds", "MB"]
    print(tabulate(rows, header, "pipe", disable_numparse=True))
