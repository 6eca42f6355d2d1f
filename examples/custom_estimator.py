"""Your own estimator beside the published ones: `python examples/custom_estimator.py`.

This one exchanges the arrival rate with the second service rate, whatever the state. `cycle` is
plain Python; with `numba.njit(nogil=True)` on it, it runs compiled and on all cores.
"""

from functools import partial

import numpy as np

import repro
from papers import dhamodaran_shultes_2003


def cycle(
    rates: tuple[float, float, float], x: int, y: int, level: int, rng: np.random.Generator
) -> tuple[float, int]:
    """The likelihood ratio if the second queue reaches the level, else 0, and the events."""
    arrival, first, second = rates
    weight, events = 1.0, 0
    while 0 < y < level:
        point = rng.random() * (arrival + second + first * (x > 0))
        if point < second:
            x, weight = x + 1, weight * arrival / second
        elif point < second + arrival:
            y, weight = y - 1, weight * second / arrival
        else:
            x, y = x - 1, y + 1
        events += 1
    return weight * (y == level), events


def draw(problem: repro.Problem, count: int, rng: np.random.Generator) -> repro.Samples:
    network, (x, y) = problem.jackson(), problem.start
    rates = network.arrival_rates[0], network.service_rates[0], network.service_rates[1]
    values, events = zip(
        *(cycle(rates, x, y, problem.level, rng) for _ in range(count)), strict=True
    )
    return repro.Samples(values, events)


class Exchange:
    name = "exchange"

    def prepare(self, problem: repro.Problem, rng: np.random.Generator) -> repro.Sampler:
        network = problem.jackson(repro.Overflow)
        plain = network.capacities == (None, None) and network.servers == (1, 1)
        if not (plain and network.is_tandem and problem.nodes == (1,) and problem.start[1]):
            raise repro.NotApplicable("it needs the second of two plain queues, busy at the start")
        return repro.Sampler(partial(draw, problem))


if __name__ == "__main__":
    table = repro.reproduce(dhamodaran_shultes_2003.PAPER, 1, beside=Exchange(), scale=0.005)
    shown = ["level", "method", "exact", "mean", "halfwidth", "re", "cpu", "vrr", "published_vrr"]
    print(table[shown].to_string(index=False, float_format="{:.3g}".format, na_rep=""))
