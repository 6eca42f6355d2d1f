"""Ciw, where it is installed: our speed, and that our meanings are the same."""

import math
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import repro
from benchmarks.timing import Benchmarks, Line, alternate, one_core
from repro import Abandonment, Loss, Mean, Overflow, Problem, Wait, tandem

RUNS, WARM_UP, TIME = 20, 200, 10_000


@one_core()
def against_ciw() -> list[Line]:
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
        return 1e9 * result.seconds / result.cpu / result.samples

    def theirs(seed: int) -> float:
        ciw.seed(seed)
        started = time.process_time()
        ciw.Simulation(network).simulate_until_max_customers(5000)
        return 1e9 * (time.process_time() - started) / (3 * 5000)

    return alternate("naive, against Ciw", ours, theirs, "ns an event")


def _share(kind: str, records: list[Any]) -> float:
    return statistics.fmean(each.record_type == kind for each in records)


def meanings() -> list[Line]:
    """At levels that are not rare, our exact value is within four of Ciw's standard errors."""
    import ciw

    exponential, erlang = ciw.dists.Exponential, ciw.dists.Erlang
    likely = (1 + math.sqrt(3 / 5)) / 2  # balanced means, for a variance of 4
    variable = ciw.dists.HyperExponential([4 * likely, 4 * (1 - likely)], [likely, 1 - likely])
    blocking = tandem(1, [2, 1.2], capacities=[4, 2], when_full=["lose", "block"])
    phases = tandem(2.5, [2], servers=2, arrival_scv=1 / 3, service_scv=4)
    impatient = tandem(2.5, [1], servers=3, service_scv=0.5, abandon_rate=0.5)
    return [
        *_agreeing(
            "blocking: the loss before it",
            Problem(blocking, Loss(0)),
            partial(_share, "rejection"),
            arrival_distributions=[exponential(1), None],
            service_distributions=[exponential(2), exponential(1.2)],
            routing=[[0.0, 1.0], [0.0, 0.0]],
            number_of_servers=[1, 1],
            queue_capacities=[3, 1],
        ),
        *_agreeing(
            "phases: the wait in E3/H2/2",
            Problem(phases, Wait(1)),
            lambda records: statistics.fmean(each.waiting_time > 1 for each in records),
            arrival_distributions=[erlang(7.5, 3)],
            service_distributions=[variable],
            number_of_servers=[2],
        ),
        *_agreeing(
            "abandonment: M/E2/3",
            Problem(impatient, Abandonment()),
            partial(_share, "renege"),
            arrival_distributions=[exponential(2.5)],
            service_distributions=[erlang(2, 2)],
            number_of_servers=[3],
            reneging_time_distributions=[exponential(0.5)],
        ),
    ]


def _agreeing(
    what: str, problem: Problem, measure: Callable[[list[Any]], float], **network: Any
) -> list[Line]:
    """In the problem's own measure, and in the mean wait at the first node."""
    import ciw

    def run(seed: int) -> tuple[float, float]:
        ciw.seed(seed)
        simulation = ciw.Simulation(ciw.create_network(**network))
        simulation.simulate_until_max_time(TIME + WARM_UP)
        first = (each for each in simulation.get_all_records() if each.node == 1)
        records = [each for each in first if WARM_UP < each.arrival_date < TIME]
        waits = (each.waiting_time for each in records if each.record_type != "rejection")
        return measure(records), statistics.fmean(waits)

    chances, waits = zip(*map(run, range(RUNS)), strict=True)
    mean_wait = Problem(problem.network, Mean("wait", nodes=0))
    return [
        _within_errors(what, problem, chances, "chance"),
        _within_errors(f"{what.partition(':')[0]}: the mean wait", mean_wait, waits, "time"),
    ]


def _within_errors(what: str, problem: Problem, runs: tuple[float, ...], unit: str) -> Line:
    ours = repro.estimate(problem, method="exact").mean
    theirs, error = statistics.fmean(runs), statistics.stdev(runs) / math.sqrt(RUNS)
    if abs(theirs - ours) > 4 * error:
        sys.exit(f"{what}: Ciw gives {theirs} with a standard error of {error}, and we give {ours}")
    return Line(f"{what}, by Ciw to {error / theirs:.1%}", ours, theirs, unit, theirs / ours)


def benchmarks() -> Benchmarks:
    if find_spec("ciw"):
        yield from (("ciw", against_ciw), ("ciw", meanings))
    for missing in (name for name in ("ciw", "stormpy") if not find_spec(name)):
        print(f"{missing} is not installed, so it is not measured", file=sys.stderr)
