"""One marginal chain, on the bins that were visited. A path that ends is put back at the start.

In a wide bin the short jumps act as a diffusion. With u and d the rates at which they raise and
lower the value, s their mean length, w the bin's width and g the distance to the next bin, the rate
up to that bin is

    (u - d) / w / (1 - (d / u)^(g / s)),

and likewise down (Scharfetter and Gummel 1969). That keeps both the drift and the height of a
barrier. Everything is in logarithms, and is eliminated without subtraction, as in
`methods/exact/band.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Bools, Floats, Ints, log
from repro.chain.marginals.ladder import FURTHEST, PUSHED
from repro.chain.marginals.walker import SHORTEST_RUN, Sightings, bin_of
from repro.compiled.jit import kernel

_NEVER = -1e13  # the logarithm of a rate that joins bins which nothing else joins
UNREACHED = _NEVER / 10
"""A bin with a lower logarithm of its mass is never entered."""
_SURE = 3  # standard deviations, for an outward drift far out
_DEVIATIONS = 4  # above the mean return time
_MOST_DOUBT = 20  # of a barrier's height, as a logarithm
_WELL = math.log(20)  # a rise in the mass, going outwards


class Marginal(NamedTuple):
    """Each array has an element for each bin that was visited."""

    variables: Ints
    lowest: Ints
    """The least value in the bin."""
    highest: Ints
    """A row of the largest value of each state variable that was seen in the bin."""
    log_masses: Floats
    """The shares of the time. Unless they are exact, only half of a well's barrier is believed."""
    is_well: Bools
    """Whether the bin lies beyond a barrier, as seen from the usual state."""
    rewards: Floats
    """The largest reward rate."""
    times: Floats
    steps: Floats
    """These two say how long the chain may take from the bin to the median."""
    delays: Floats
    """The most that one jump adds to the mean of that time, on the way out to the bin."""
    is_rising: Bools
    """Whether the drift is surely upwards."""
    step_rate: float
    """The steps in a unit of time, in the bin of the usual state."""
    usual: int
    start: int
    """The bins of a usual state, and of the start."""

    def log_mass_at(self, value: int) -> float:
        return float(self.log_masses[bin_of(self.lowest, value)])

    @classmethod
    def of(
        cls, seen: Sightings, variables: Ints, usual: int, start: int, *, is_exact: bool
    ) -> "Marginal":
        """`usual` and `start` are values of the variables' sum."""
        visited = np.flatnonzero(seen.bins["time"] > 0)
        visited = visited if len(visited) else np.zeros(1, np.int64)
        bins, lowest = seen.bins[visited], seen.edges[visited]
        if not bins["time"].any():  # an expression has a bad value at once, which a run will report
            bins["time"] = bins["steps"] = 1
        usual, start = bin_of(lowest, usual), bin_of(lowest, start)
        values, net = bins["value"] / bins["time"], bins["up"] - bins["down"]
        is_rising = (bins["least_drift"] > 0) & (bins["steps"] > SHORTEST_RUN / 2)
        is_rising |= net > _SURE * np.sqrt(bins["squares"])
        # Over a very wide bin, a drift that is only noise would make a deep well.
        is_noise = (net > 0) & ~is_rising & (values > values[usual] + PUSHED)
        bins["up"][is_noise] = bins["down"][is_noise]
        rates, lengths = _log_rates(seen, visited, bins, values)
        joined = rates.copy()
        joined[:, start] = np.maximum(joined[:, start], _NEVER)
        log_masses = _log_law(joined, start).clip(min=_NEVER)
        before, last = log_masses[-12:][0], log_masses[-4:][0]  # the top bins are uneven
        if lowest[-1] >= FURTHEST and last >= max(before, UNREACHED):
            log_masses[-1] = 0  # the tail does not fall, so any share may lie beyond
            log_masses -= np.logaddexp.reduce(log_masses)
        median = int(np.searchsorted(np.exp(log_masses).cumsum(), 0.5))
        joined = rates.copy()
        joined[:, median] = np.maximum(joined[:, median], _NEVER)
        means, times = _return_times(joined, median, np.zeros(len(bins)))
        steps = _return_times(joined, median, np.log(bins["steps"] / bins["time"]))[1]
        added = np.where(rates > -np.inf, (means - means[:, None]) / lengths, 0).max(axis=0)
        barriers = _outwards(np.minimum, log_masses, usual)
        depths = log_masses[usual] - barriers
        is_well = (log_masses > barriers + _WELL) & (depths > 1)
        if is_well.any() and not is_exact:  # a barrier may just as well be higher than it seems
            heights = np.where(is_well, log_masses - barriers, is_well[median] * depths[median])
            factors = np.exp(heights.clip(0, _MOST_DOUBT) / 2)
            times, steps = times * factors, steps * factors
        return cls(
            variables=variables,
            lowest=lowest,
            highest=seen.highest[visited],
            log_masses=np.minimum(log_masses + (is_well & (not is_exact)) * depths / 2, 0),
            is_well=is_well,
            rewards=bins["reward"],
            times=times,
            steps=steps,
            delays=_outwards(np.maximum, added, median),
            is_rising=is_rising,
            step_rate=float(bins["steps"][usual] / bins["time"][usual]),
            usual=usual,
            start=start,
        )


def _outwards(extreme: np.ufunc, values: Floats, centre: int) -> Floats:
    """Give each bin the extreme of the values from the centre out to that bin."""
    below = extreme.accumulate(values[centre::-1])[::-1]
    return np.append(below[:-1], extreme.accumulate(values[centre:]))


def _log_rates(
    seen: Sightings, visited: Ints, bins: np.ndarray, values: Floats
) -> tuple[Floats, Floats]:
    """The rates between the bins, and for each the number of the chain's jumps that it stands for.

    A jump to a bin that was never visited goes on to the next one that was.
    """
    size, everywhere = len(visited), np.arange(len(seen.edges))
    above = np.searchsorted(visited, everywhere).clip(max=size - 1)
    below = (np.searchsorted(visited, everywhere, "right") - 1).clip(min=0)
    targets = np.where(everywhere > visited[:, None], above, below)
    flows, lengths = np.zeros((size, size)), np.ones((size, size))
    np.add.at(flows, (np.arange(size)[:, None], targets), seen.jumps[visited])
    rates = log(flows)
    gaps = np.diff(values).clip(min=1).tolist()
    widths = np.gradient(values).clip(min=1) if size > 1 else np.ones(1)
    for at, (up, down, squares) in enumerate(bins[["up", "down", "squares"]].tolist()):
        for to, onward, back in ((at + 1, up, down), (at - 1, down, up)):
            if onward and 0 <= to < size:
                gap, length = gaps[min(at, to)], squares / (up + down)
                rate = _log_flux(onward, back, gap, length) - math.log(widths[at])
                rates[at, to], lengths[at, to] = np.logaddexp(rates[at, to], rate), gap / length
    np.fill_diagonal(rates, -np.inf)
    return rates - np.log(bins["time"])[:, None], lengths.clip(min=1)


def _log_flux(onward: float, back: float, gap: float, length: float) -> float:
    exponent = (math.log(back) - math.log(onward)) * gap / length if back else -math.inf
    if abs(exponent) < 1e-9:
        return math.log(onward * length / gap)
    barrier = max(exponent, 0) + math.log(-math.expm1(-abs(exponent)))
    return math.log(abs(onward - back)) - barrier


def _factored(rates: Floats, last: int) -> tuple[Floats, Floats, Ints]:
    """Eliminate every bin but one, from the outside in. It gives the pivots and the order too."""
    order = np.argsort(abs(np.arange(len(rates)) - last), kind="stable")
    factors, pivots = np.ascontiguousarray(rates[order][:, order]), np.zeros(len(rates))
    _eliminate(factors, pivots)
    return factors, pivots, order


def _log_law(rates: Floats, reachable: int) -> Floats:
    """The stationary law. Every bin must lead to the one that is `reachable`."""
    factors, pivots, order = _factored(rates, reachable)
    law = np.zeros(len(rates))
    for at in range(1, len(law)):
        law[at] = np.logaddexp.reduce(law[:at] + factors[:at, at]) - pivots[at]
    law -= law.max()
    return np.asarray(law[order.argsort()] - np.logaddexp.reduce(law))


def _return_times(rates: Floats, target: int, log_clock: Floats) -> tuple[Floats, Floats]:
    """The mean time to the target on a clock with these rates, and a time that is seldom passed."""
    factors, pivots, order = _factored(rates, target)
    first = log_clock[order]
    _accumulate(factors, pivots, first)
    second = first + log_clock[order] + math.log(2)
    _accumulate(factors, pivots, second)
    means, squares = np.exp(first.clip(max=340)), np.exp(second.clip(max=680))
    long = means + _DEVIATIONS * np.sqrt(np.maximum(squares - means**2, 0))
    return means[order.argsort()], long[order.argsort()]


@kernel
def _eliminate(rates: Floats, pivots: Floats) -> None:
    for last in range(len(rates) - 1, 0, -1):
        pivot = -math.inf
        for to in range(last):
            pivot = np.logaddexp(pivot, rates[last, to])
        pivots[last] = pivot
        for source in range(last):
            if rates[source, last] > -math.inf:
                through = rates[source, last] - pivot
                for to in range(last):
                    rates[source, to] = np.logaddexp(rates[source, to], through + rates[last, to])


@kernel
def _accumulate(factors: Floats, pivots: Floats, logs: Floats) -> None:
    """Turn each bin's rate of reward into the mean reward from there until the first bin."""
    for last in range(len(logs) - 1, 0, -1):
        for source in range(1, last):
            logs[source] = np.logaddexp(
                logs[source], factors[source, last] - pivots[last] + logs[last]
            )
    logs[0] = -math.inf
    for at in range(1, len(logs)):
        for to in range(1, at):
            logs[at] = np.logaddexp(logs[at], factors[at, to] + logs[to])
        logs[at] -= pivots[at]
