"""Large chains that are drawn at random, each with a value that follows from its structure.

The values come from closed forms and from small dense matrices, and use nothing of the package.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.stats import poisson

from repro import MarkovChain, OverflowWithin, Problem, Tail, TimeToOverflow, Transition
from repro.arrays import Floats

Generator = np.random.Generator


class Drawn(NamedTuple):
    problem: Problem
    value: float


def between(rng: Generator, low: float, high: float) -> float:
    """Draw evenly on a logarithmic scale."""
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")


def at_least(needed: int, chances: Sequence[float]) -> float:
    """Give the chance that so many of some independent events happen."""
    law = reduce(np.convolve, ([1 - each, each] for each in chances), np.ones(1))
    return float(law[needed:].sum())


def part(name: str, failure: float, repair: Any) -> list[Transition]:
    fails = Transition(failure, {name: 1}, when=f"{name} == 0")
    return [fails, Transition(repair, {name: 0}, when=f"{name} == 1")] if repair else [fails]


def binary(names: Sequence[str]) -> dict[str, Any]:
    return {name: {"start": 0, "max": 1} for name in names}


def fault_tree(rng: Generator, size: int) -> Drawn:
    """Unequal parts under nested gates: with repair in steady state, or without it by a time."""
    is_repaired, scale = rng.random() < 0.6, between(rng, 1e-4, 2e-2)
    transitions, formulas = list[Transition](), dict[str, Any]()

    def gate(names: list[str], depth: int) -> tuple[str, float]:
        if len(names) == 1:
            repair = between(rng, 0.2, 5)
            failure = between(rng, scale / 3, 3 * scale)
            transitions.extend(part(names[0], failure, repair * is_repaired))
            return names[0], failure / (failure + repair) if is_repaired else -math.expm1(-failure)
        count = len(names) if len(names) <= 8 else int(rng.integers(2, 7))
        inputs = [gate(each.tolist(), depth + 1) for each in np.array_split(names, count)]
        needed = int(rng.integers(2, min(count, 4) + 1))
        if len(names) > 8 and rng.random() < (0.75 if depth % 2 == 0 else 0.4):
            needed = 1
        texts, name = [text for text, _ in inputs], f"gate{len(formulas)}"
        formulas[name] = f"{' + '.join(texts)} >= {needed}"
        if needed in (1, count):
            formulas[name] = (" or " if needed == 1 else " and ").join(texts)
        return name, at_least(needed, [chance for _, chance in inputs])

    names = [f"p{at}" for at in range(size)]
    top, value = gate(names, 0)
    measure = Tail(1, count=top) if is_repaired else OverflowWithin(1, time=1, count=top)
    return Drawn(
        Problem(MarkovChain(binary(names), transitions, formulas=formulas), measure), value
    )


def spares(rng: Generator, size: int) -> Drawn:
    """Stations with cold spares and a repairer each. The system fails when one has run out."""
    transitions, state, matrices, tails = list[Transition](), {}, [], []
    for name in (f"s{at}" for at in range(size)):
        units, repair = int(rng.integers(3, 8)), between(rng, 0.5, 2)
        failure = float(f"{repair * between(rng, 1e-12, 1e-8) ** (1 / units):.3g}")
        state[name] = {"start": 0, "max": units}
        transitions.append(Transition(failure, {name: f"{name} + 1"}, when=f"{name} < {units}"))
        transitions.append(Transition(repair, {name: f"{name} - 1"}, when=f"{name} > 0"))
        law = (failure / repair) ** np.arange(units + 1)
        tails.append(law[-1] / law.sum())
        matrices.append((units, failure, repair))
    down = " or ".join(f"{name} == {each['max']}" for name, each in state.items())
    chain = MarkovChain(state, transitions, formulas={"down": down})
    kind = rng.integers(3)
    if kind == 0:
        return Drawn(Problem(chain, Tail(1, count="down")), at_least(1, tails))
    if kind == 1:
        time = between(rng, 2, 50)
        chances = [_absorbed(*each, time) for each in matrices]
        return Drawn(
            Problem(chain, OverflowWithin(1, time=time, count="down")), at_least(1, chances)
        )
    # Each station's time to failure is exponential, to within its repair time over that time.
    rate = sum(1 / _mean_time(*each) for each in matrices)
    return Drawn(Problem(chain, TimeToOverflow(1, count="down")), 1 / rate)


def _absorbed(units: int, failure: float, repair: float, time: float) -> float:
    """Uniformise, which keeps a tiny chance's digits."""
    up, law, total = failure / (failure + repair), np.eye(units + 1)[0], 0.0
    jumps = np.diag([up] * units, 1) + np.diag([1 - up] * (units - 1) + [0], -1)
    jumps[0, 0], jumps[-1, -1] = 1 - up, 1
    for chance in poisson.pmf(np.arange(400), (failure + repair) * time):
        total, law = total + chance * law[-1], law @ jumps
    return total


def _mean_time(units: int, failure: float, repair: float) -> float:
    return sum((units - at) * (repair / failure) ** at for at in range(units)) / failure


def reactions(rng: Generator, size: int) -> Drawn:
    """Molecules come, turn into one another and decay independently, so all counts are Poisson."""
    names, rates = [f"m{at}" for at in range(size)], np.zeros((size, size))
    inflows, decays = np.zeros(size), np.array([between(rng, 0.1, 1) for _ in names])
    inflows[[0, *rng.choice(size, size // 4)]] = between(rng, 0.5, 3)
    for at in range(1, size):
        for source in {int(rng.integers(at)), int(rng.integers(size))} - {at}:
            rates[source, at] = between(rng, 0.3, 3)
    transitions = [
        Transition(inflows[at], {names[at]: f"{names[at]} + 1"}) for at in inflows.nonzero()[0]
    ]
    for source, to in zip(*rates.nonzero(), strict=True):
        update = {names[source]: f"{names[source]} - 1", names[to]: f"{names[to]} + 1"}
        transitions.append(Transition(f"{rates[source, to]} * {names[source]}", update))
    flows = rates - np.diag(rates.sum(axis=1) + decays)
    watched, is_steady = int(rng.integers(size // 2, size)), rng.random() < 0.5
    for at, name in enumerate(names):
        update = {name: f"{name} - 1"} | (
            {"made": "made + 1"} if at == watched and not is_steady else {}
        )
        transitions.append(Transition(f"{decays[at]} * {name}", update))
    mean, time = np.linalg.solve(-flows.T, inflows)[watched], between(rng, 1, 5)
    if not is_steady:  # the product of one decay, up to a time
        whole = np.zeros((size + 2, size + 2))
        whole[:size, :size], whole[-1, :size], whole[watched, size] = (
            flows,
            inflows,
            decays[watched],
        )
        mean = expm(whole * time)[-1, size]
    level = int(poisson.isf(between(rng, 1e-14, 1e-6), mean)) + 1
    chain = MarkovChain(dict.fromkeys(names if is_steady else [*names, "made"], 0), transitions)
    measure = (
        Tail(level, count=names[watched])
        if is_steady
        else OverflowWithin(level, time=time, count="made")
    )
    return Drawn(Problem(chain, measure), float(poisson.sf(level - 1, mean)))


def ring(rng: Generator, size: int) -> Drawn:
    """Stations in a ring, in steady state: several neighbours down, or many sending at once."""
    names = [f"r{at}" for at in range(size)]
    if rng.random() < 0.5:
        run, odds = int(rng.integers(3, 6)), between(rng, 1e-3, 1e-2)
        transitions = [each for name in names for each in part(name, odds, 1)]
        runs = (" and ".join(names[at - back] for back in range(run)) for at in range(size))
        chain = MarkovChain(binary(names), transitions, formulas={"cut": " or ".join(runs)})
        # Two runs at once are too rare to change the first six digits.
        return Drawn(
            Problem(chain, Tail(1, count="cut")), size * odds**run / (1 + odds) ** (run + 1)
        )
    odds, transitions = between(rng, 0.2, 2) / size, []
    for at, name in enumerate(names):  # a station starts only while its neighbours are silent
        is_free = f"{names[at - 1]} + {name} + {names[(at + 1) % size]} == 0"
        transitions += [
            Transition(odds, {name: 1}, when=is_free),
            Transition(1, {name: 0}, when=name),
        ]
    counts = range(size // 2 + 1)
    law: Floats = np.array([size / (size - k) * math.comb(size - k, k) * odds**k for k in counts])
    tails = law[::-1].cumsum()[::-1] / law.sum()
    level = min(int((tails > between(rng, 1e-14, 1e-6)).sum()), size // 2)
    chain = MarkovChain(binary(names), transitions, formulas={"sending": " + ".join(names)})
    return Drawn(Problem(chain, Tail(level, count="sending")), tails[level])


def shared_repair(size: int) -> Drawn:
    """Unequal parts share one repairer, and ten are down. The chain is reversible."""
    names, failures = [f"f{at}" for at in range(size)], 0.2 / size * (1 + np.arange(size) % 3) / 2
    transitions = [
        each
        for pair in zip(names, failures.tolist(), strict=True)
        for each in part(*pair, "1 / down")
    ]
    law = np.eye(1, 60)[0]
    for failure in failures:
        law[1:] = law[1:] + np.arange(1, 60) * failure * law[:-1]
    chain = MarkovChain(binary(names), transitions, formulas={"down": " + ".join(names)})
    return Drawn(Problem(chain, Tail(10, count="down")), law[10:].sum() / law.sum())


KINDS: list[Callable[[Generator, int], Drawn]] = [fault_tree, spares, reactions, ring]


def drawn(seed: int) -> Drawn:
    """The kinds take turns, and a chain has 10 to 300 variables."""
    rng = np.random.default_rng(seed)
    return KINDS[seed % len(KINDS)](rng, int(between(rng, 10, 300)))
