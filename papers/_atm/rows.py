"""From an example's parameters to problems, rows and constants."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from repro import Estimate, Loss, Problem, Twist, variants
from repro.methods.naive.estimator import Naive
from repro.methods.twist.bandwidth import theta_star, twisted_rate
from repro.paper import Budget, Constant, Row, less_work

from .switch import four_level_switch

BATCHES = Budget(samples=200)


@dataclass(frozen=True)
class Example:
    """Parameters by the paper's names, as (value, label). The target is its level's first node.

    `hot` are the sources that feed it, and `sharing` others that pass through its node of level 3.
    """

    name: str
    level: int
    batch: int
    """Slots in a batch."""
    precision: float
    """Of the default settings' rows: a round figure below the paper's narrowest at this level."""
    parameters: Mapping[str, tuple[Any, str]]

    def values(self, changed: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, (value, _) in self.parameters.items()} | dict(changed)

    def problem(self, **changed: float) -> Problem:
        p = self.values(changed)
        shape, target = (p["m0"], p["m1"], p["m2"]), f"{self.level}.0"
        ends = [p["m1"] * (p["m2"] - 1)] * math.prod(shape)
        for source in p.get("sharing", ()):
            ends[source] = 1
        for source in p.get("hot", ()):
            ends[source] = 0
        rates = [p.get(f"c{level}", 1) for level in (1, 2, 3, 4)]
        buffers = [p["B"] if level == self.level else p["other B"] for level in (1, 2, 3, 4)]
        switch = four_level_switch(shape, rates, buffers, p["kappa1"], p["kappa0"], ends)
        hot_off = p.get("hot kappa0", p["kappa0"])
        sources = [replace(s, mean_off=hot_off) if target in s.path else s for s in switch.sources]
        return Problem(replace(switch, sources=sources), Loss(target))

    def note(self, *varied: str) -> str:
        shown = (
            f"{name} = {len(value) if isinstance(value, tuple) else value} ({label})"
            for name, (value, label) in self.parameters.items()
            if name not in varied
        )
        return f"{self.name}, level {self.level}: {', '.join(shown)}. Run lengths are ours."

    def with_(self, name: str, **parameters: tuple[Any, str]) -> "Example":
        return replace(self, name=name, parameters={**self.parameters, **parameters})


def shorter(row: Row, scale: float) -> Row:
    """Fewer batches down to a tenth, and from there shorter ones."""
    assert isinstance(row.estimator, Twist | Naive)
    batch = math.ceil((row.estimator.batch or 0) * min(10 * scale, 1))
    return replace(less_work(row, scale), estimator=replace(row.estimator, batch=batch))


def row(
    example: Example,
    keys: Mapping[str, float],
    method: str,
    changed: Mapping[str, float],
    *,
    to_precision: bool = False,
    **twist: Any,
) -> Row:
    """The method "IS" is the paper's basic scheme, and "default" the same with our settings."""
    basic = {"theta_scale": 1, "least_length": 0} if method == "IS" else {}
    estimator = (
        Naive(example.batch)
        if method == "no-IS"
        else Twist(**{"batch": example.batch, **basic, **twist})
    )
    budget = Budget(precision=example.precision) if to_precision or method == "default" else BATCHES
    problem = example.problem(**changed)
    settings = example.values(changed) | basic | twist | {"run": keys.get("replication", 0)}
    named = " ".join(f"{name}={value}" for name, value in sorted(settings.items()))
    run = f"level {example.level} {estimator.name} to {budget.precision or 'batches'} {named}"
    return Row(keys, method, problem, estimator, budget, run=run, exact=False, rescale=shorter)


def three_methods(
    example: Example, key: str, cases: Mapping[int, Mapping[str, float]]
) -> Iterator[Row]:
    for value, changed in cases.items():
        for method in ("no-IS", "IS", "default"):
            yield row(example, {key: value}, method, changed)


def by_buffer(example: Example, buffers: Iterable[int]) -> list[Row]:
    return list(three_methods(example, "buffer", {size: {"B": size} for size in buffers}))


def functional(example: Example, key: str, labels: Mapping[int, str], **twist: Any) -> list[Row]:
    """One run for all the rows. That with no label is the run's own."""
    run = row(example, {}, "functional", {}, **twist)
    return [
        replace(run, keys={key: value}, view=partial(variant, label) if label else None)
        for value, label in labels.items()
    ]


def variant(label: str, estimate: Estimate) -> Estimate:
    return variants(estimate)[label]


def rate(
    name: str, problem: Problem, theta: Callable[[float], float] = float, *, fitted: bool = False
) -> Constant:
    """The hot sources' rate under `theta(theta*)`. The paper gives theta to four decimals."""

    def at(shift: float = 0) -> float:
        return twisted_rate(problem, theta(theta_star(problem)) + shift)

    return Constant(name, at, slack=lambda: at(5e-5) - at(), fitted=fitted)
