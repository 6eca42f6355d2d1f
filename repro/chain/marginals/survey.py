"""What the marginal chains of a written chain mean for a warm-up, a truncation and stability.

A bin's share is the part of the value that the bin may decide: its share of the time or, if that is
more, its share of the time x its reward rate / the mean reward rate. A trap is a place that one
jump leads into and that takes far longer to leave than the usual states take to mix, such as a
second well or a long breakdown. The other variables move on meanwhile, so a trap may earn any
reward that lies within so many steps.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from repro.arrays import Bools, Floats, Ints
from repro.chain.chain import Chain
from repro.chain.marginals.marginal import Marginal

COMMON = 1e-3
"""A share of the time that a crude run has to wait for."""
_TRAP = 3  # times as long as the usual states take to return
_MOSTLY = 0.8  # of the bins, since a run passes some too quickly to be sure of their drift
_STAYS = 5  # a mean and four deviations of an exponential time
_FEW_VALUES = 4  # of a variable
_SELDOM, _NOTICEABLE = math.log(1e-5), 3e-3
_TRANSIENT = -700  # the logarithm of a share of the time
RARE_MODE = 0.01
"""A mode with a larger share is common enough for a method's own pilot run to see."""


class Corner(NamedTuple):
    """A rare state in which one of the chain's conditions flips."""

    variables: Ints
    """Those that are away from their usual values."""
    state: Ints
    log_mass: float
    """Roughly, the share of the time in such states."""
    reward: float
    stay: float
    """The mean time until one of those variables moves."""


class Slowest(NamedTuple):
    """The part of a chain that a run has to wait for longest."""

    name: str
    time: float
    steps: float
    """These two say how long the part may take to come back to its median."""
    trap: str = ""
    """The variable of a trap that matters, if there is one."""
    least_mass: float = 1.0
    """The least share of the time that any value on the way to a bin that matters has."""
    neglected: float = 0.0
    """The share of the bins that take longer still."""
    corner: Corner | None = None
    """Of those whose reward matters, the one with the largest."""


class Survey(NamedTuple):
    chain: Chain
    marginals: list[Marginal]
    """Those of the variables that can change the answer."""
    corners: list[Corner]
    thresholds: list[Ints]
    """States in which a condition flips, whether or not the chain can come to them."""
    usual: Ints
    step_rate: float
    """The steps in a unit of time, in the usual states."""
    usual_time: float
    """How long the usual states take to mix."""
    unstable: list[int]
    """The variables that have no maximum, and drift upwards however high they are."""

    def slowest(self, log_reward_rate: float = math.inf, tolerance: float = COMMON) -> Slowest:
        """Among the bins whose share is above the tolerance. By default only their time counts."""
        slowest, shares = Slowest("", 0.0, 0.0), list(self._log_shares(log_reward_rate))
        for each, logs in zip(self.marginals, shares, strict=True):
            matters = logs > math.log(tolerance)
            matters[each.start] = True
            if each.times[matters].max() > slowest.time:
                slowest = slowest._replace(name=self.name(each), time=each.times[matters].max())
            if (matters & self._is_trap(each)).any():
                slowest = slowest._replace(trap=self.name(each))
            ends = np.flatnonzero(matters)[[0, -1]]
            on_the_way = each.log_masses[ends[0] : ends[1] + 1]
            least_mass = math.exp(on_the_way[on_the_way > _TRANSIENT].min(initial=0))
            slowest = slowest._replace(
                steps=max(slowest.steps, each.steps[matters].max()),
                least_mass=min(slowest.least_mass, least_mass),
            )
        for corner, log_share in self._corners(log_reward_rate):
            if log_share > math.log(tolerance) and corner.stay > _TRAP * self.usual_time:
                name, time = self.name(corner), _STAYS * corner.stay
                slowest = slowest._replace(
                    trap=name, steps=max(slowest.steps, time * self.step_rate)
                )
                if time > slowest.time:
                    slowest = slowest._replace(name=name, time=time)
            earned = corner.log_mass + math.log(corner.reward or 1e-300) - log_reward_rate
            if earned > math.log(COMMON):
                least_mass = min(slowest.least_mass, math.exp(corner.log_mass))
                is_largest = not slowest.corner or corner.reward > slowest.corner.reward
                slowest = slowest._replace(least_mass=least_mass)
                slowest = slowest._replace(corner=corner) if is_largest else slowest
        later = (
            logs[m.steps > slowest.steps] for m, logs in zip(self.marginals, shares, strict=True)
        )
        return slowest._replace(neglected=sum(np.exp(each).sum() for each in later))

    def beyond(self, bounds: Ints, log_reward_rate: float, tolerance: float) -> tuple[Floats, Ints]:
        """Give each variable the log of the share beyond its bound, and a bound that will do."""
        log_shares, needed = np.full(len(bounds), -np.inf), bounds.copy()
        for each, logs in zip(self.marginals, self._log_shares(log_reward_rate), strict=True):
            if (
                self.chain.is_mean_time
                and each.is_rising[each.usual :].mean() > _MOSTLY
                and each.is_rising[each.usual]
            ):
                continue  # it grows until the path ends, as the solve itself has seen
            # A tail that only falls is followed by the solve, once the box reaches into it.
            needs, own = each.highest * each.is_well[:, None], each.variables
            has_risen = (np.diff(logs, prepend=np.inf) > 0) | each.is_well
            otherwise = each.lowest * (len(own) == 1)
            needs[:, own] = np.where(has_risen[:, None], each.highest[:, own], otherwise[:, None])
            outside = np.where(needs > bounds, logs[:, None], -np.inf)
            from_the_end = np.logaddexp.accumulate(outside[::-1])[::-1]
            log_shares = np.maximum(log_shares, from_the_end[0])
            needed = np.maximum(needed, (needs * (from_the_end > math.log(tolerance))).max(axis=0))
        for corner, log_share in self._corners(log_reward_rate):
            log_shares = np.maximum(log_shares, np.where(corner.state > bounds, log_share, -np.inf))
            needed = np.maximum(needed, corner.state * (log_share > math.log(tolerance)))
        return log_shares, needed

    @property
    def has_rare_mode(self) -> bool:
        """Whether a variable with few values seldom has one of them."""
        narrow = (each for each in self.marginals if len(each.lowest) <= _FEW_VALUES)
        masses = np.concatenate([[0], *(each.log_masses for each in narrow)])
        return bool(((masses < math.log(RARE_MODE)) & (masses > _TRANSIENT)).any())

    def has_rare_reward(self, log_reward_rate: float) -> bool:
        """Whether states that a crude run seldom sees may earn a noticeable part of the reward."""
        rare = [(each.log_masses, each.rewards) for each in self.marginals]
        rare += [(np.array([each.log_mass]), np.array([each.reward])) for each in self.corners]
        earned = (np.exp(logs) @ (rewards * (logs < _SELDOM)) for logs, rewards in rare)
        return bool(max(earned, default=0) > _NOTICEABLE * math.exp(log_reward_rate))

    def reward_within(self, steps: Floats | float) -> Floats:
        """The largest reward rate that any one variable leads to in so many steps."""
        rewards = np.zeros(np.shape(steps))
        for each in self.marginals:
            distances = abs(each.lowest - each.lowest[each.usual])
            order = distances.argsort()
            reached = np.searchsorted(distances[order], steps, "right") - 1
            rewards = np.maximum(rewards, np.maximum.accumulate(each.rewards[order])[reached])
        return rewards

    def name(self, part: Marginal | Corner) -> str:
        names = [self.chain.variables[each] for each in part.variables]
        return repr(" + ".join(names if len(names) <= 4 else [*names[:3], "..."]))

    def _corners(self, log_reward_rate: float) -> Iterator[tuple[Corner, float]]:
        """Give each corner with the logarithm of its share."""
        for each in self.corners:
            reward = each.reward
            if each.stay > _TRAP * self.usual_time:
                reward = max(reward, self.reward_within(each.stay * self.step_rate).item(), 1)
            yield each, each.log_mass + max(math.log(reward or 1e-300) - log_reward_rate, 0)

    def _is_trap(self, marginal: Marginal) -> Bools:
        return marginal.delays > _TRAP * self.usual_time

    def _log_shares(self, log_reward_rate: float) -> Iterator[Floats]:
        # Any variable may help the reward along, though its own bins show none.
        earned = np.concatenate([[], *(each.rewards for each in self.marginals)])
        least = earned[earned > 0].min() if earned.any() else 1.0
        least = self.step_rate if self.chain.stop.at_level else least
        for each in self.marginals:
            is_trap = self._is_trap(each)
            trapped = is_trap * self.reward_within(each.steps) if is_trap.any() else 0.0
            log_rewards = np.log(np.maximum(each.rewards, trapped).clip(min=least))
            yield each.log_masses + np.maximum(log_rewards - log_reward_rate, 0)
