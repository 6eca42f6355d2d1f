"""Whole commands, each against the simplest one of its kind."""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.timing import Benchmarks, Line, alternate

ROOT = Path(__file__).parents[1]
CLOSED_FORMS = sorted((ROOT / "benchmarks/formulas").glob("*.toml"))
FIVE_PLACES = """
node = [{ name = "queue", arrival_rate = 1, service_rate = 2, capacity = 5 }]
measure = { kind = "loss" }
"""
THOUSAND_AGENTS = """
node = [{ name = "agents", arrival_rate = 245, service_rate = 0.25, servers = 1200 }]
measure = { kind = "wait", time = "1/3" }
"""
SIZED = {
    "lines": "--target 0.02 --vary lines.servers",
    "spares": "--target 1e6 --vary machines",
    "staffing_from_nothing": "--target 0.2",
    "two_groups": "--target 1e-6 --vary link.bursts.1.count",
    "waiting_list": "--target 0.01",
}


class Spent(NamedTuple):
    wall: float
    processor: float
    megabytes: float


def run_command(*arguments: str | Path, folder: Path | str = ROOT, cache: str = "") -> Spent:
    """The package that lies in `folder`, in a process of its own, with a `cache` of kernels."""
    started, command = time.perf_counter(), [sys.executable, "-m", "repro", *arguments]
    variables = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    with subprocess.Popen(command, cwd=folder, env=variables, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed in {folder}")
    seconds = usage.ru_utime + usage.ru_stime
    return Spent(time.perf_counter() - started, seconds, usage.ru_maxrss / 1024)


def closed_form(model: Path) -> list[Line]:
    with tempfile.TemporaryDirectory() as folder:
        (simplest := Path(folder) / "five_places.toml").write_text(FIVE_PLACES)
        megabytes = run_command("estimate", model).megabytes
        return alternate(
            f"{model.stem}, in {megabytes:.0f} MB, against a five-place queue",
            lambda seed: run_command("estimate", model).wall,
            lambda seed: run_command("estimate", simplest).wall,
            "s",
            rounds=5,
        )


def design(what: str, command: str, *arguments: str) -> list[Line]:
    with tempfile.TemporaryDirectory() as folder:
        (model := Path(folder) / "agents.toml").write_text(THOUSAND_AGENTS)
        return alternate(
            f"{what}, against one estimate",
            lambda seed: run_command(command, model, *arguments).wall,
            lambda seed: run_command("estimate", model).wall,
            "s",
            rounds=5,
        )


def everyday(*arguments: str | Path) -> list[Line]:
    with tempfile.TemporaryDirectory() as folder:
        (simplest := Path(folder) / "five_places.toml").write_text(FIVE_PLACES)
        command, model, *options = arguments
        ours, theirs = run_command(command, model, *options), run_command("estimate", simplest)
    what = f"{command} {Path(model).stem}, in {ours.megabytes:.0f} MB, against a five-place queue"
    ratio = theirs.processor / ours.processor
    return [Line(what, ours.processor, theirs.processor, "processor s", ratio)]


def large_closed_network(nodes: int = 100, customers: int = 10_000) -> list[Line]:
    ring = [
        {
            "name": str(node),
            "service_rate": (1 + node / nodes) / (1 + node % 5) ** 3,
            "servers": (1 + node % 5) ** 3,
            "customers": customers // nodes,
            "routes": {str((node + 1) % nodes): 1},
        }
        for node in range(nodes)
    ]
    with tempfile.TemporaryDirectory() as folder:
        (model := Path(folder) / f"ring_of_{nodes}.json").write_text(json.dumps({"node": ring}))
        return everyday("summary", model)


def benchmarks() -> Benchmarks:
    for model in sorted((ROOT / "tests/cases/everyday").glob("*.toml")):
        options = SIZED.get(model.stem, "").split()
        yield "everyday", partial(everyday, "size" if options else "estimate", model, *options)
    yield "everyday", large_closed_network
    yield "design", partial(design, "sizing 1,000 agents", "size", "--target", "0.01")
    yield "design", partial(design, "100 points", "sweep", "--vary", "agents.servers=1001:1100")
    yield from (("formulas", partial(closed_form, model)) for model in CLOSED_FORMS)
