"""`reversal` on networks of many finite queues: against RESTART, plain C and its own size."""

import json
import math
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

import repro
from benchmarks.commands import FIVE_PLACES, run_command
from benchmarks.gain import EXAMPLES, GOAL, HERE, Cases, Timed, files
from benchmarks.plain_c import bound
from benchmarks.timing import Benchmarks, Line, alternate, one_core
from repro import Estimate, Problem, Sampler
from repro.methods.reversal.backward import Reversed
from repro.methods.reversal.guess import Guess
from repro.methods.reversal.pilot import even_schedule
from repro.methods.reversal.population import follow
from repro.methods.reversal.starts import Starts

LARGE = HERE / "large"
RUN_TO = {"reversal": GOAL, "restart": 0.12}
"""RESTART takes many minutes for 1%, so its sampling time is scaled up from a shorter run."""
UNSEEN = 2000
"""The first seed of the networks that had no part in the tuning."""


def drawn_model(size: int, seed: int) -> str:
    """A model file in JSON, like those of `large/`: work enters the first third, and moves on."""
    rng = np.random.default_rng([size, seed])
    routing, reach = np.zeros((size, size)), max(size // 4, 2)
    for node in range(size - 1):
        ahead = np.minimum(node + np.append(1, rng.integers(2, reach + 1, 2)), size - 1)
        routing[node, ahead] = rng.uniform(0.5, 1, 3)
        if node and rng.random() < 0.3:
            routing[node, rng.integers(node)] = 0.25
        routing[node] *= rng.uniform(0.75, 0.98) / routing[node].sum()
    arrivals = rng.uniform(0.5, 1.5, size) * (np.arange(size) < size / 3)
    loads = np.append(rng.uniform(0.3, 0.8, size - 1), rng.uniform(0.35, 0.5))
    servers, capacities = rng.integers(1, 3, size), rng.integers(15, 41, size)
    capacities[-1] = rng.integers(23, 36)
    rates = np.linalg.solve(np.eye(size) - routing.T, arrivals) / loads / servers
    nodes = [
        {
            "name": f"n{node}",
            "arrival_rate": arrivals[node],
            "service_rate": float(f"{rates[node]:.3g}"),
            "servers": int(servers[node]),
            "capacity": int(capacities[node]),
            "routes": {f"n{to}": routing[node, to] for to in np.flatnonzero(routing[node])},
        }
        for node in range(size)
    ]
    measure = {"kind": "tail", "level": int(capacities[-1]) - 2} if seed % 2 else {"kind": "loss"}
    return json.dumps({"node": nodes, "measure": {**measure, "nodes": [f"n{size - 1}"]}})


def written(folder: str, size: int, seed: int) -> Path:
    path = Path(folder) / f"{size}_nodes_seed_{seed}.json"
    path.write_text(drawn_model(size, seed))
    return path


def unseen() -> Cases:
    with tempfile.TemporaryDirectory() as folder:
        for seed, size in enumerate((8, 8, 8, 12, 12, 12), UNSEEN):
            path = written(folder, size, seed)
            yield path.stem, repro.load(path)


def ten_nodes(seeds: int = 5) -> Cases:
    """The pilot's horizon differs from seed to seed, and the time goes with its square."""
    problem = repro.load(EXAMPLES / "ten_nodes.toml")
    return ((f"seed {seed + 1}", problem) for seed in range(seeds))


@dataclass
class Unchecked(Timed):
    """A second opinion is paid for once, so it must not be scaled up with the sampling."""

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Sampler:
        return replace(super().prepare(problem, rng), second_opinion=None)


def time_to_goal(problem: Problem, method: str, seed: int) -> tuple[float, Estimate]:
    timed = Unchecked(method)
    result = repro.estimate(problem, method=timed, precision=RUN_TO[method], seed=seed, jobs=1)
    more = max(result.precision / GOAL, 1) ** 2
    return timed.preparing + more * (result.seconds - timed.preparing), result


@one_core()
def gains(group: str, cases: Callable[[], Cases]) -> list[Line]:
    lines = []
    for seed, (name, problem) in enumerate(cases(), 1):
        (ours, first), (theirs, second) = (time_to_goal(problem, each, seed) for each in RUN_TO)
        if not abs(math.log(first.mean / second.mean)) < 5 * math.hypot(first.re, second.re):
            sys.exit(f"{name}: {first}, and {second}")
        lines.append(Line(f"reversal against restart: {name}", ours, theirs, "s", theirs / ours))
        print(lines[-1], file=sys.stderr)
    ours = statistics.geometric_mean(line.ours for line in lines)
    theirs = statistics.geometric_mean(line.theirs for line in lines)
    worst = min(lines, key=lambda line: line.ratio)
    return [
        Line(f"reversal against restart: {len(lines)} {group}", ours, theirs, "s", theirs / ours),
        worst._replace(what=f"the worst of them, {worst.what.partition(': ')[2]}"),
    ]


def _to_five_percent(model: Path, seed: int) -> tuple[float, float]:
    options = "--precision", "0.05", "--jobs", "1", "--seed", str(seed)
    spent = run_command("estimate", model, *options)
    return spent.processor, spent.megabytes


def whole_process(model: Path) -> list[Line]:
    with tempfile.TemporaryDirectory() as folder:
        (simplest := Path(folder) / "five_places.toml").write_text(FIVE_PLACES)
        return alternate(
            f"{model.stem} to 5% by auto, against a five-place queue",
            lambda seed: _to_five_percent(model, seed)[0],
            lambda seed: _to_five_percent(simplest, seed)[0],
            "s",
            rounds=5,
        )


def ten_times_the_nodes(networks: int = 4) -> list[Line]:
    """Whole processes again. Networks of one size differ widely, so this is a geometric mean."""
    seeds = range(UNSEEN, UNSEEN + networks)
    with tempfile.TemporaryDirectory() as folder:
        large, small = (
            [_to_five_percent(written(folder, size, seed), seed) for seed in seeds]
            for size in (400, 40)
        )
    print("seconds and megabytes:", large, small, file=sys.stderr)
    ours, theirs = (statistics.geometric_mean(each[0] for each in runs) for runs in (large, small))
    what = f"400 nodes, in at most {max(each[1] for each in large):.0f} MB, against 40"
    return [Line(what, ours, theirs, "s", theirs / ours)]


@one_core()
def steps(model: Path, paths: int = 512, horizon: float = 100) -> list[Line]:
    """Ours is timed with its resampling, of which the C loop does none."""
    problem = repro.load(model)
    guess = Guess.of(problem.jackson())
    network, law = Reversed.of(guess), Starts.of_tail(guess, problem.counted, problem.level)
    clocks, starts = network.clocks, law.draw(paths, np.random.default_rng(0))
    schedule = even_schedule(horizon * clocks.rate, len(guess), paths)
    tables = clocks.alias, len(clocks.alias), clocks.moves, clocks.limits, clocks.servers
    terms = *network.links, network.with_room, network.empty_potential, network.empty_slopes
    in_c = bound("weighted", len(guess), *tables, *terms, starts, schedule.horizon)
    our_means, their_means = [], []

    def ours(seed: int) -> float:
        started = time.process_time()
        history = follow(network, starts, schedule, np.random.default_rng(seed))
        our_means.append(math.exp(history.logs[-1]))
        return 1e9 * (time.process_time() - started) / schedule.steps

    def theirs(seed: int) -> float:
        started, result = time.process_time(), in_c(paths, seed)
        their_means.append(result.mean)
        return 1e9 * (time.process_time() - started) / result.events

    lines = alternate(f"reversal with weights: {model.stem}", ours, theirs, "ns a step")
    errors = (statistics.stdev(each) / math.sqrt(len(each)) for each in (our_means, their_means))
    if abs(statistics.mean(our_means) - statistics.mean(their_means)) > 5 * math.hypot(*errors):
        sys.exit(f"{model.stem}: the mean weights are {our_means}, and in C {their_means}")
    return lines


def benchmarks() -> Benchmarks:
    for model in (LARGE / "08_nodes_tail.toml", LARGE / "40_nodes_tail.toml"):
        yield "weighted", partial(steps, model)
    yield "weighted", partial(steps, EXAMPLES / "ten_nodes.toml")
    yield "large", partial(gains, "of 8 and 12 nodes", partial(files, LARGE, "[01]*.toml"))
    yield "routers", partial(gains, "seeds on ten_nodes", ten_nodes)
    yield "unseen", partial(gains, "of 8 and 12 nodes, drawn after the tuning", unseen)
    yield from (("forty", partial(whole_process, path)) for path in sorted(LARGE.glob("40*")))
    yield "growth", ten_times_the_nodes
