"""The learning of one way, in rounds.

The first rounds explore: they follow the flux alone, until paths reach the target and no new cell
turns up. Later rounds fit V. The estimate uses no path of the learning, so it stays unbiased. The
constants here change the cost of an estimate, and never its mean.
"""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats, Ints
from repro.methods.sampler import WorkLimit
from repro.methods.windows import flux, product
from repro.methods.windows.features import first_way, mark_unusual
from repro.methods.windows.following import Follower
from repro.methods.windows.paths import VISIT, Log, pass_scores_back

LONG_STAY = 100
"""Steps. A path is split and plays roulette again and again during a longer stay, and its line may
die out before the end. So what the stay earns can be missed, with no sign in the samples."""

_RARE = 0.05  # the flux into a cell
_FIRST_STEPS, _LEAST_ROOTS, _MAX_ROOTS = 1500, 8, 2**18  # of a round
_GROWTH, _SLOW_GROWTH = 1.5, 1.15  # of a round; the second while few paths succeed
_LONGEST_PATH = 2**22  # steps, with no splitting
_MAX_VALUES = 2**19  # that a round records
_LEAST_FLUX = 1e-3  # a cell with a smaller share of the flux into the target cannot matter
_NEGLIGIBLE = 1e-5  # nor can a way whose nearest cell has a smaller share of the total value
_SMALLEST = 1e-290
_FLAT_SHARE = 0.05  # of F, once V is there
_REWARDED_ROUNDS, _IDLE_ROUNDS = 5, 8  # of exploring, at most
_NEW_CELLS = 0.1  # a round that finds any counts as only so much of one
_LONG = 20  # times the first round, after which a way that has a value explores no more
_FEW, _TRUSTED = 10, 40  # successes; with fewer than the second, the variance is taken to be higher
_MEMORY = 20  # steps for each success, after which a return relies on V in place of the path
_OBSERVATIONS = 10  # that one success is worth to a fit
_SHORT_PATHS, _ERRATIC = 50, 12  # steps from a root, and roots for each success
_CHEAPER = 0.85
_FIT_WORK = 4e5  # events that take as long as a fit


class Round(NamedTuple):
    """The means over a round's roots."""

    value: float = 0.0
    successes: float = 0.0
    """The effective number of roots with a reward, (sum of scores)^2 / sum of squares."""
    roots: int = 1
    steps: float = 1.0
    work: float = 1.0
    """In events, with a share for adding up the rates."""


class Stay(NamedTuple):
    steps: float
    variable: int
    share: float
    """Of the value, that long stays have even if they earn no more than usual."""


class Task(NamedTuple):
    """What all the ways share."""

    follower: Follower
    roots: Ints
    """The states that roots start in, with their sums, in a random order."""
    rate: float = 1.0
    """The mean weight of a root."""
    largest_reward: float = 1.0
    """That an entry into any cell may lead to. It says how rare a cell can still matter."""
    least_flux: float = 1.0
    """Cells are explored at least down to this flux."""
    far_states: tuple[Ints, ...] = ()
    """The cells have to reach as far as these."""


class Learner:
    def __init__(self, task: Task, number: int, positions: Ints, rng: np.random.Generator) -> None:
        self.task, self.rng, follower = task, rng, task.follower
        self.last, self.value, self.events, self.work = Round(), 0.0, 0, 0.0
        self.bound = math.inf
        """About the most that the way can be worth: its value, or the flux at its nearest."""
        self.is_exploring, self._is_rising, self._total = True, True, 0.0
        self._steps, self._rewarded, self._idle = float(_FIRST_STEPS), 0.0, 0
        self._costs, self._flat_share = list[float](), 1.0
        seen = np.vstack([task.roots[:, positions], *(each[positions] for each in task.far_states)])
        self.way = first_way(follower.chain, follower.moves, number, positions, seen)
        if self.way.has_excursions:
            mark_unusual(self.way, seen[: len(task.roots)])
        else:
            seen = self._crude_range(seen)
            self.way = first_way(follower.chain, follower.moves, number, positions, seen)
        self.flux, self._first_steps = np.zeros_like(self.way.rarities), self._steps
        self._stays, self._rounds = np.zeros((2, len(self.way.cells))), 0

    @property
    def spread(self) -> float:
        """The root of a score's mean square, on the high side."""
        successes = max(self.last.successes, 1)
        return self.value * math.sqrt(self.last.roots / successes * (1 + _TRUSTED / successes))

    @property
    def is_improving(self) -> bool:
        """Whether its last two fits have made it clearly cheaper, or too few have been measured."""
        return len(self._costs) < 3 or min(self._costs[-2:]) < _CHEAPER * min(self._costs[:-2])

    @property
    def is_erratic(self) -> bool:
        """Whether short paths vary widely, as when V neglects one of several routes. More of F
        then lightens the tail at little cost."""
        can_change = self._flat_share < 1 or (
            self.way.log_unit == math.inf and not self.is_exploring
        )
        return (
            can_change
            and self.last.steps < _SHORT_PATHS
            and self.last.roots > _ERRATIC * self.last.successes
        )

    def longest_stay(self, total: float) -> Stay:
        """Find the rare value of a variable that lasts for the most steps, and may matter."""
        features, flux = self.way.features, self.flux.sum(axis=0)
        positions = np.repeat(features["position"], features["cells"])
        is_rare = (flux < _RARE) & (flux > self._least_flux) & (self._stays[0] > 0)
        is_rare &= np.arange(len(flux)) >= features["cells"][: self.way.sums].sum()
        steps = (
            self._stays[0] * is_rare / np.maximum(self._stays[1], 1e-12 * self._stays[0] + 1e-300)
        )
        usual_steps = self._stays[0, : len(self._by_distance)].sum()
        shares = flux * steps * self._rounds * self.task.rate / max(usual_steps, 1e-300)
        share = (shares * (steps > LONG_STAY)).max() * self.value / total
        return Stay(float(steps.max()), int(positions[steps.argmax()]), float(share))

    def needs_exploring(self, total: float) -> bool:
        """A way is given up if it makes no progress, or cannot add to the total value."""
        is_tiny = self._is_tiny(total) and not self._is_rising
        return self.is_exploring and not is_tiny and self._idle < _IDLE_ROUNDS

    def learn(self, total: float) -> None:
        """Run one round. `total` is the value of all the ways so far."""
        if not self.is_exploring and self.way.log_unit == math.inf:
            self._begin_product()
        before, nearest, bound, self._total = self.value, self._nearest, self.bound, total
        log = self._run(self._steps, 2 * self._steps)
        tallied, last = log.flux / (self.last.roots * self.task.rate), self.last
        is_new = ~self.flux.any(axis=0) & (tallied.sum(axis=0) > self._least_flux / _LEAST_FLUX)
        self.flux = flux.averaged(self.flux, tallied)
        self._stays, self._rounds = self._stays + log.stays / last.roots, self._rounds + 1
        if last.value:
            share = max(last.successes / (last.successes + 3), 0.5) if before else 1
            self.value = before + share * (last.value - before)
            self._rewarded += _NEW_CELLS if is_new.any() else 1
        entered = self._by_distance[self._nearest :][:1].sum() * self.task.rate
        self.bound = self.value or float(entered) * self.task.largest_reward
        self._is_rising = self.bound > 3 * bound
        if self.is_exploring:
            self._go_on_exploring(tallied, has_progressed=self._nearest < nearest or is_new.any())
            is_settled = not is_new.any() and before / 3 < last.value < 3 * before
            is_long = self._rewarded >= _REWARDED_ROUNDS or self._steps > _LONG * self._first_steps
            self.is_exploring = not (is_settled or (is_long and self.value))
        else:
            self._steps *= _GROWTH if last.successes > _FEW else _SLOW_GROWTH
            if last.successes > _TRUSTED:
                self._costs.append(last.work * last.roots / last.successes)
            if self.is_erratic:
                self._flat_share = min(4 * self._flat_share, 1)
            self._fit(log)
        self._weigh_the_flux()

    def _weigh_the_flux(self) -> None:
        share = self._flat_share / self.task.rate
        features, has_hit = self.way.features, self.value > 0
        rarities = flux.rarities_of(features, self.flux, self._least_flux, has_hit=has_hit)
        self.way = self.way._replace(rarities=share * rarities, least_rarity=share)

    def _is_tiny(self, total: float) -> bool:
        return self.bound < max(_NEGLIGIBLE * total, _SMALLEST)

    @property
    def _by_distance(self) -> Floats:
        return np.asarray(self.flux[:, : self.way.features["cells"][0]].sum(axis=0))

    @property
    def _nearest(self) -> int:
        """The first cell of the distance that has been entered."""
        entered = np.flatnonzero(self._by_distance)
        return int(entered[0]) if len(entered) else len(self._by_distance)

    @property
    def _least_flux(self) -> float:
        if not self._by_distance.any():
            return _SMALLEST
        unit = self.task.rate * self.task.largest_reward
        own = min(float(self._by_distance[self._nearest]), self.value / unit or 1)
        least = max(_LEAST_FLUX * own, min(_NEGLIGIBLE * self._total / unit, _LEAST_FLUX))
        return max(min(least, self.task.least_flux), _SMALLEST)

    def _crude_range(self, seen: Ints) -> Ints:
        """Add the least and the largest value of each feature in a few crude paths."""
        values = self._run(_FIRST_STEPS, _LONGEST_PATH).values
        if self.last.steps > _LONGEST_PATH:
            raise WorkLimit(f"one path takes more than {_LONGEST_PATH:,} steps")
        self._steps = max(self._steps, _LEAST_ROOTS * self.last.steps)
        extremes = np.repeat(seen[:1], 2, axis=0)
        if len(values):
            extremes[:, : values.shape[1]] = values.min(axis=0), values.max(axis=0)
        return np.vstack([seen, extremes])

    def _go_on_exploring(self, tallied: Floats, *, has_progressed: bool) -> None:
        is_missed = tallied[:, : len(self._by_distance)].sum(axis=0) == 0
        if not self._is_tiny(self._total):  # luck has made those cells look common
            self.flux[:, np.flatnonzero(is_missed)] /= 4
        if has_progressed or self.last.value:
            self._idle = 0
        elif not (self._by_distance.any() and is_missed[self._nearest]):
            self._idle += 1
        if self.last.successes < _FEW / 2 and (self._rewarded or not has_progressed):
            self._steps *= _GROWTH

    def _begin_product(self) -> None:
        """The first V gives each distance the value, over the flux that comes to that distance."""
        by_distance, cells = self._by_distance, self.way.cells.copy()
        logs = np.log(by_distance.clip(_SMALLEST, 1) * self.task.rate)
        logs = flux.filled(self.way.features[:1], logs, by_distance > 0)
        log_unit = round(math.log(self.value), 3)
        cells["plain"][: len(logs)] = np.round(log_unit - np.maximum.accumulate(logs), 3)
        self.way, self._flat_share = self.way._replace(cells=cells, log_unit=log_unit), _FLAT_SHARE
        self._weigh_the_flux()
        # A fit to fewer steps would be noisy, and hardly any quicker.
        self._steps = max(self._steps, _FIT_WORK * self.last.steps / self.last.work)

    def _fit(self, log: Log) -> None:
        """While few paths succeed, V is fitted to short stretches of them, as by TD(lambda)."""
        visits, unit, last = log.visits, math.exp(self.way.log_unit), self.last
        memory, returns = _MEMORY * (1 + last.successes), visits["score"]
        returns /= unit
        unrecorded = max(last.value * last.roots / unit - returns.sum(), 0)
        passed = pass_scores_back(visits, round(math.exp(-log.stride / memory), 6))
        if not (returns.any() and visits["expected"].any()):
            return
        scaled = returns / returns.max()
        stretches = scaled.sum() ** 2 / (scaled @ scaled) * log.stride / memory
        observations = max(_OBSERVATIONS * last.successes, stretches)
        cells = product.refitted(self.way, visits, log.values, observations, self.rng)
        log_unit = self.way.log_unit + math.log((unrecorded + passed) / last.roots)
        self.way = self.way._replace(cells=cells, log_unit=round(log_unit, 3))
        self.work += _FIT_WORK

    def _run(self, steps: float, patience: float) -> Log:
        """Follow roots for about so many steps, and record their visits and their flux."""
        way, follower = self.way, self.task.follower
        columns = min(len(way.features), product.MAX_FEATURES)
        rows = _MAX_VALUES // max(columns, 8)
        log = Log(
            flux=np.zeros_like(way.rarities),
            stays=np.zeros((2, len(way.cells))),
            visits=np.empty(rows, VISIT),
            values=np.empty((rows, columns), np.int64),
            stride=2 * int(steps / rows) + 1,
            patience=int(patience),
        )
        roots = self.task.roots[self.rng.integers(1 + len(self.task.roots) // 2) :]
        count = min(int(steps), _MAX_ROOTS)
        scores, events, made, visits = follower.follow(way, roots, count, steps, self.rng, log)
        transitions, count = len(follower.chain.transitions), len(scores)
        work = events.sum() + made * (2 + transitions / 30 + len(way.features) / 16)
        self.events, self.work = self.events + int(events.sum()), self.work + float(work)
        scaled = scores / (scores.max() or 1)
        successes = round(float(scaled.sum() ** 2 / (scaled @ scaled or 1)), 6)
        self.last = Round(math.fsum(scores) / count, successes, count, made / count, work / count)
        return log._replace(visits=log.visits[:visits], values=log.values[:visits])
