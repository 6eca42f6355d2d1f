"""Speed as ratios, each from alternating runs in one process: `python -m benchmarks.speed`.

Ours is timed through `repro.estimate`, so with its set-up and statistics. Ciw and stormpy are
used if they are installed.
"""

import math
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from tabulate import tabulate

import repro
from benchmarks.plain_c import IN_C
from papers import kroese_nicola_2002, lecuyer_champoux_2001, shultes_2002, villen_altamirano_2010
from repro import Overflow, Problem, Tail, tandem
from repro.exact.solve import solve
from repro.results.folder import hardware

ROUNDS = 15

Line = tuple[str, str, str, str, str]


def _population(example: int, level: int) -> Problem:
    return Problem(shultes_2002.network(example), Overflow(level))


def _tail(network: repro.Network) -> Problem:
    return Problem(network, Tail(40, nodes=len(network) - 1))


KERNELS = [
    ("kroese-nicola", "Example 2, level 50", kroese_nicola_2002.problem(2, math.inf, 50), 2**18),
    ("blr", "Example 2, level 50", kroese_nicola_2002.problem(2, math.inf, 50), 2**17),
    ("swap", "case 1, level 100", _population(1, 100), 2**17),
    ("blr1", "case 1, level 100", _population(1, 100), 2**16),
    ("blr2", "case 1, level 100", _population(1, 100), 2**16),
    ("blr2", "case 2, level 25", _population(2, 25), 2**19),
    ("reversal", "case 1, level 100", _population(1, 100), 2**17),
    ("restart", "three in tandem", _tail(villen_altamirano_2010.TANDEMS[1]), 40),
    ("restart", "seven nodes", _tail(villen_altamirano_2010.SEVENS[1]), 40),
    ("twist", "level 2, 50 sources", lecuyer_champoux_2001.LEVEL_2.problem(B=256), 30),
    ("twist", "level 4, 300 sources", lecuyer_champoux_2001.LEVEL_4.problem(B=128), 10),
]


@contextmanager
def one_core() -> Iterator[None]:
    """Our work is on another thread than theirs, and a shared machine's cores differ in speed."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})  # new threads inherit it
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def alternate(ours: Callable[[int], float], theirs: Callable[[int], float]) -> tuple[float, ...]:
    """Each gives a cost for a seed. The median costs, and the median of their ratios."""
    ours(0)  # compile
    costs = [(ours(seed), theirs(seed)) for seed in range(1, ROUNDS + 1)]
    medians = map(statistics.median, zip(*costs, strict=True))
    return *medians, statistics.median(other / own for own, other in costs)


@one_core()
def against_c(method: str, case: str, problem: Problem, samples: int) -> Line:
    """The cost is time per event; for twist, per batch, which is to the same halfwidth."""
    in_c, estimates = IN_C[method](problem), []

    def ours(seed: int) -> float:
        result = repro.estimate(problem, method=method, samples=samples, seed=seed, jobs=1)
        estimates.append(result)
        return result.seconds / (1 if method == "twist" else result.cpu) / samples

    def theirs(seed: int) -> float:
        started = time.process_time()
        result, own = in_c(samples, seed), estimates[-1]
        seconds = time.process_time() - started
        gap = abs(math.log(result.mean / own.mean)) / math.hypot(result.re, own.re)
        # A heavy-tailed mean proves nothing, so there the events must agree; tests check the rest.
        heavy = own.warnings and isinstance(problem.measure, Overflow)
        if abs(result.events / samples / own.cpu - 1) > 0.02 if heavy else gap > 6:
            sys.exit(f"{method}: C gives {result}, and we give {own}")
        return seconds / (samples if method == "twist" else result.events)

    own, other, ratio = alternate(ours, theirs)
    scale, unit = (1e3, "ms a batch") if method == "twist" else (1e9, "ns an event")
    return f"{method}: {case}", f"{own * scale:.3g}", f"{other * scale:.3g}", unit, f"{ratio:.1f}"


def two_cores() -> Line:
    problem = kroese_nicola_2002.problem(2, math.inf, 50)

    def wall(jobs: int, seed: int) -> float:
        started = time.perf_counter()
        repro.estimate(problem, method="blr", samples=2**21, seed=seed, jobs=jobs)
        return time.perf_counter() - started

    two, one, ratio = alternate(partial(wall, 2), partial(wall, 1))
    return "blr: two cores over one", f"{two:.3g}", f"{one:.3g}", "s", f"{ratio:.2f}"


@one_core()
def against_ciw() -> Line:
    import ciw

    problem = Problem(tandem(1, [2, 3]), Overflow(10))
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1), None],
        service_distributions=[ciw.dists.Exponential(2), ciw.dists.Exponential(3)],
        routing=[[0.0, 1.0], [0.0, 0.0]],
        number_of_servers=[1, 1],
    )

    def ours(seed: int) -> float:
        result = repro.estimate(problem, method="naive", samples=2**20, seed=seed, jobs=1)
        return result.seconds / result.cpu / result.samples

    def theirs(seed: int) -> float:
        ciw.seed(seed)
        started = time.process_time()
        ciw.Simulation(network).simulate_until_max_customers(5000)
        return (time.process_time() - started) / (3 * 5000)

    own, other, ratio = alternate(ours, theirs)
    return (
        "naive, over Ciw",
        f"{own * 1e9:.3g}",
        f"{other * 1e9:.0f}",
        "ns an event",
        f"{ratio:.0f}",
    )


@one_core()
def against_storm(rates: Sequence[float], level: int = 50) -> Line:
    """Building and solving, Storm at its default 1e-6 and we at 1e-9."""
    import stormpy

    problem, size = Problem(tandem(1, rates), Overflow(level)), len(rates)
    total = "+".join(f"q{node}" for node in range(size))
    lines = [
        "ctmc",
        "module tandem",
        *(f"q{n} : [0..{level}] init {int(not n)};" for n in range(size)),
    ]
    lines.append(f"<> {total}<{level} -> 1 : (q0'=q0+1);")
    for node, rate in enumerate(rates):
        onward = f"&(q{node + 1}'=q{node + 1}+1)" * (node + 1 < size)
        lines.append(f"<> q{node}>0 & {total}<{level} -> {rate} : (q{node}'=q{node}-1){onward};")

    def ours(seed: int) -> float:
        solve.cache_clear()
        return repro.estimate(problem, method="exact").seconds

    def theirs(seed: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "tandem.sm").write_text("\n".join([*lines, "endmodule"]))
            started = time.process_time()
            program = stormpy.parse_prism_program(str(path))
        asked = stormpy.parse_properties(f"P=? [({total}>0) U ({total}={level})]", program)
        model = stormpy.build_model(program, asked)
        value = stormpy.model_checking(model, asked[0]).get_value(model.initial_states[0])
        seconds = time.process_time() - started
        if abs(math.log(value) - solve(problem).log_value) > 1e-3:
            sys.exit(f"Storm gives {value}, and we give {math.exp(solve(problem).log_value)}")
        return seconds

    own, other, ratio = alternate(ours, theirs)
    return f"exact, over Storm: rates {rates}", f"{own:.3g}", f"{other:.3g}", "s", f"{ratio:.1f}"


def measurements() -> Iterator[tuple[str, Callable[[], Line]]]:
    yield from ((kernel[0], partial(against_c, *kernel)) for kernel in KERNELS)
    yield "cores", two_cores
    if find_spec("ciw"):
        yield "ciw", against_ciw
    if find_spec("stormpy"):
        yield from (
            ("storm", partial(against_storm, rates)) for rates in ([2, 2.5, 3, 3.5], [6.0] * 4)
        )


if __name__ == "__main__":
    table = [measure() for name, measure in measurements() if name in (sys.argv[1:] or [name])]
    print(
        tabulate(table, ["What", "Ours", "Theirs", "Unit", "Ratio"], "pipe", disable_numparse=True)
    )
    print(f"\n{hardware()}")
    for missing in (name for name in ("ciw", "stormpy") if not find_spec(name)):
        print(f"{missing} is not installed, so it was not measured")
