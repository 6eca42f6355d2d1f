import json
import socket
import subprocess
import sys

import pytest

import repro
from repro import InputError
from tests.support import ROOT, multiplexer

pytest.importorskip("distributed")

PROBLEM = repro.load(ROOT / "examples/tandem.toml")


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two worker processes, on loopback."""
    file, started = tmp_path / "scheduler.json", []

    def start(role, *options):
        command = [
            sys.executable,
            "-m",
            f"distributed.cli.dask_{role}",
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", str(file), *options]
        started.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        from distributed import Client

        with Client(scheduler_file=file, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        yield json.loads(file.read_text())["address"], started
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_local_digits_even_if_a_worker_dies(cluster):
    address, (_, *workers) = cluster

    def kill_one(done):
        if done > 0.3 and workers[0].poll() is None:
            workers[0].kill()

    for problem, options in (
        (multiplexer(), {"method": "twist"}),
        (PROBLEM, {"method": "blr", "samples": 10**6}),
    ):
        local = repro.estimate(problem, **options)
        remote = repro.estimate(
            problem,
            scheduler=address,
            progress=kill_one if "samples" in options else None,
            **options,
        )
        assert (remote.log10_mean, remote.re, remote.cpu) == (local.log10_mean, local.re, local.cpu)
    assert workers[0].wait() != 0


def test_a_scheduler_that_dies(cluster):
    address, (scheduler, *_) = cluster
    with pytest.raises(InputError, match="was lost"):
        repro.estimate(
            PROBLEM,
            method="blr",
            precision=1e-6,
            max_seconds=60,
            scheduler=address,
            progress=lambda done: scheduler.kill(),
        )


def test_a_scheduler_that_does_not_answer():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=f"no Dask scheduler answers at {address}"):
            repro.estimate(PROBLEM, method="blr", scheduler=address)
