"""A chain of guarded commands, solved in the plainest way. It shares no code with the package.

The expressions are given to Python's own `eval`, and the algebra is dense. It never subtracts, so
it keeps its digits behind a high barrier. A question that has no answer gets NaN or infinity.
"""

import math

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.stats import poisson

from tests.oracle import explore

FUNCTIONS = {"min": min, "max": max, "abs": abs, "floor": math.floor, "ceil": math.ceil}
FUNCTIONS |= {"exp": math.exp, "log": math.log, "sqrt": math.sqrt}


def value(text, names):
    return eval(str(text), {"__builtins__": {}, **FUNCTIONS}, names)


def eliminated(generator, ending, gains):
    """Remove the states from the last to the second. It gives the rates that each had then."""
    rates, ending, gains = generator.clip(min=0), ending.copy(), gains.copy()
    for last in range(len(rates) - 1, 0, -1):
        sources = np.flatnonzero(rates[:last, last])
        if not (leaving := rates[last, :last].sum() + ending[last]):  # it is never left
            ending[last] = leaving = 1.0
            gains[last] = math.inf if gains[last] else 0
        shares = rates[sources, last] / leaving
        rates[sources, :last] += np.outer(shares, rates[last, :last])
        ending[sources] += shares * ending[last]
        gains[sources] += shares * gains[last]
    return rates, ending[0], gains[0]


def until_the_end(generator, ending, gains):
    """The mean gain from the first state."""
    _, ending, gain = eliminated(generator, ending, gains)
    return gain / ending if ending else math.inf if gain else 0


def stationary(generator):
    count, labels = connected_components(generator > 0, connection="strong")
    closed = [n for n in range(count) if not generator[labels == n][:, labels != n].any()]
    if len(closed) > 1:
        return np.full(len(generator), math.nan)
    kept, law = labels == closed[0], np.zeros(len(generator))
    rates = eliminated(generator[kept][:, kept], *np.zeros((2, kept.sum())))[0]
    masses = np.ones(len(rates))
    for at in range(1, len(rates)):
        masses[at] = masses[:at] @ rates[:at, at] / rates[at, :at].sum()
    law[kept] = masses / masses.sum()
    return law


def by_time(generator, law, time):
    rate = -generator.diagonal().min()
    step, mean, total = (np.eye(len(law)) + generator / rate).clip(min=0), rate * time, 0
    for chance in poisson.pmf(np.arange(mean + 12 * math.sqrt(mean) + len(law) + 60), mean):
        total, law = total + chance * law, law @ step
    return total


class CommandOracle:
    """`model` has the shape of a model file, and every variable has a start, and a max or a cap."""

    def __init__(self, model, caps=None):
        self.model, self.measure = model, model["measure"]
        self.caps = [(caps or {}).get(name, math.inf) for name in model["state"]]
        self.start = tuple(each["start"] for each in model["state"].values())

    def at(self, text, state):
        names = self.model.get("parameters", {}) | dict(
            zip(self.model["state"], state, strict=True)
        )
        for name, formula in self.model.get("formulas", {}).items():
            names[name] = value(formula, names)
        return value(text, names)

    def steps(self, state):
        """The name, the rate and the next state of each enabled transition."""
        for each in self.model["transition"]:
            if self.at(each.get("when", 1), state) and (rate := self.at(each["rate"], state)):
                new = (each["update"].get(name, name) for name in self.model["state"])
                then = tuple(int(self.at(text, state)) for text in new)
                if all(value <= cap for value, cap in zip(then, self.caps, strict=True)):
                    yield each.get("name"), rate, then

    def answer(self):
        if self.measure["kind"] in ("tail", "mean", "throughput"):
            return self.steady()
        states, start, generator = explore(
            [(1, self.start)], lambda s: [(r, self.end(s, then)) for _, r, then in self.steps(s)]
        )
        if "level" not in states:
            return 0
        inside, level = np.array([not isinstance(s, str) for s in states]), states.index("level")
        if self.measure["kind"] == "overflow_within":
            return by_time(generator, start, self.measure["time"])[level]
        gains = generator[inside, level] if self.measure["kind"] == "overflow" else inside[inside]
        ending = generator[inside][:, ~inside].sum(axis=1)
        return until_the_end(generator[inside][:, inside], ending, 1.0 * gains)

    def end(self, state, then):
        if self.at(self.measure["count"], then) >= self.measure["level"]:
            return "level"
        until = self.measure.get("until", 0)
        return "failed" if self.at(until, then) and not self.at(until, state) else then

    def steady(self):
        states, _, generator = explore([(1, self.start)], lambda s: [e[1:] for e in self.steps(s)])
        law, measure = stationary(generator), self.measure

        def rate_of(names):
            return law @ [sum(r for name, r, _ in self.steps(s) if name in names) for s in states]

        if measure["kind"] == "throughput":
            per = rate_of(measure["per"]) if "per" in measure else 1
            return rate_of(measure["transitions"]) / per
        text = measure.get("of") or f"({measure['count']}) >= {measure['level']}"
        return law @ [self.at(text, state) for state in states]

    def relative_variance(self, rates):
        """Of one path of importance sampling, for an overflow."""

        def squared(state):
            steps = list(self.steps(state))
            tilted = [self.at(rates[name], state) if name in rates else r for name, r, _ in steps]
            total = sum(rate for _, rate, _ in steps)
            for (_, rate, then), other in zip(steps, tilted, strict=True):
                if other:
                    yield (rate / total) ** 2 / (other / sum(tilted)), self.end(state, then)

        states = [s for s in explore([(1, self.start)], squared)[0] if not isinstance(s, str)]
        weights, gains = np.zeros((len(states), len(states))), np.zeros(len(states))
        for row, state in enumerate(states):
            for weight, then in squared(state):
                gains[row] += weight * (then == "level")
                if not isinstance(then, str):
                    weights[row, states.index(then)] += weight
        if np.abs(np.linalg.eigvals(weights)).max() >= 1:
            return math.inf
        return np.linalg.solve(np.eye(len(states)) - weights, gains)[0] / self.answer() ** 2 - 1
