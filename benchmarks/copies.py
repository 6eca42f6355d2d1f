"""What each second copy of a job is worth: the same run with it, and by the general code alone."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any
from unittest.mock import patch

import repro
from benchmarks.timing import Benchmarks, Line, alternate, one_core
from papers.villen_altamirano_2010 import SEVENS, TANDEMS
from repro import Loss, Overflow, Problem, Tail, tandem
from repro.chain.jackson.links import links_of
from repro.methods.exact.solve import solve
from repro.methods.exact.values import solve_chain


def _no_links(*arguments: Any) -> Any:
    links, capacities = links_of(*arguments)
    return links[:0], capacities


def _never(*arguments: Any) -> None:
    return None


COPIES: dict[str, tuple[str, Callable[..., Any], Problem, dict[str, Any]]] = {
    "restart's state in one word": (
        "restart.packed.Packing.of",
        _never,
        Problem(TANDEMS[1], Tail(40, nodes=2)),
        {"method": "restart", "samples": 20},
    ),
    "guided's links": (
        "value_function.basis.links_of",
        _no_links,
        Problem(SEVENS[1], Overflow(30, nodes=6, until="network")),
        {"method": "guided", "samples": 2000},
    ),
    "exact's list of a Jackson network's states": (
        "exact.states.fills_its_box",
        _never,
        Problem(tandem(1, [2, 2.5, 3, 3.5]), Overflow(50)),
        {"method": "exact"},
    ),
    "exact's sums for one queue": (
        "exact.values._is_one_queue",
        _never,
        Problem(tandem(1, [1.0001], capacities=10**6), Loss()),
        {"method": "exact"},
    ),
}


@one_core()
def copy(name: str) -> list[Line]:
    target, replacement, problem, options = COPIES[name]

    def seconds(context: Callable[[], AbstractContextManager[Any]], seed: int) -> float:
        solve.cache_clear()
        solve_chain.cache_clear()
        with context():
            return repro.estimate(problem, seed=seed, jobs=1, **options).seconds

    without = partial(seconds, partial(patch, f"repro.methods.{target}", replacement))
    without(0)  # compile
    return alternate(
        f"{name}, against the general code", partial(seconds, nullcontext), without, "s", 5
    )


def benchmarks() -> Benchmarks:
    yield from (("copies", partial(copy, name)) for name in COPIES)
