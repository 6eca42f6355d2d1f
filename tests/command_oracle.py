"""A chain of guarded commands, solved in the plainest way. It shares no code with the package.

The expressions are given to Python's own `eval`, and the algebra is dense.
"""

import math

import numpy as np
from scipy.linalg import expm

from tests.oracle import explore

FUNCTIONS = {"min": min, "max": max, "abs": abs, "floor": math.floor, "ceil": math.ceil}
FUNCTIONS |= {"exp": math.exp, "log": math.log, "sqrt": math.sqrt}


def value(text, names):
    return eval(str(text), {"__builtins__": {}, **FUNCTIONS}, names)


class CommandOracle:
    """`model` has the shape of a model file, and every variable has a start and a max."""

    def __init__(self, model):
        self.model, self.measure = model, model["measure"]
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
                yield each.get("name"), rate, tuple(int(self.at(text, state)) for text in new)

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
            return start @ expm(generator * self.measure["time"])[:, level]
        gains = generator[inside, level] if self.measure["kind"] == "overflow" else inside[inside]
        return start[inside] @ np.linalg.solve(-generator[inside][:, inside], 1.0 * gains)

    def end(self, state, then):
        if self.at(self.measure["count"], then) >= self.measure["level"]:
            return "level"
        until = self.measure.get("until", 0)
        return "failed" if self.at(until, then) and not self.at(until, state) else then

    def steady(self):
        states, _, generator = explore([(1, self.start)], lambda s: [e[1:] for e in self.steps(s)])
        generator[:, 0] = 1
        law, measure = np.linalg.solve(generator.T, np.eye(len(states))[0]), self.measure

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
