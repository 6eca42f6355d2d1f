"""Fitting log h = theta . phi, by policy iteration with least-squares temporal differences.

V(x) is the mean reward that is still to come from the state x, and h approximates it. The rates of
the chain are q(x, y), with the sum q(x); c(x) is the rate of reward, and d(x) the rate at which a
path is ended or discounted. The count is the number of customers that the measure watches, and
`basis.py` writes log h as a function g of the count plus a function f_i for each state variable.

The model is known, so in any state x the residual of V's equation is exact:

    delta(x) = log((c(x) + the sum over y of q(x, y) h(y)) / ((q(x) + d(x)) h(x))).

It is 0 everywhere only for h = V. Its gradient in theta is E phi' - phi, where phi are the features
of x, and phi' those of the next state under the h-transform, or 0 if the path ends with its reward.

A round follows paths of the h-transform, which visit x with the weight w(x). It then takes one
Newton step s towards the theta at which the sum of w phi delta is 0:

    (A + stiffness R) s = b,
    A = the sum of w phi (phi - E phi')^T,    b = the sum of w phi delta.

R penalises the second differences of each f_i, and its changes with the count. The system is
block-tridiagonal in the knots of the count. The step's length is the root of 2 s . b over the sum
of w, which is about the standard deviation of one jump's log likelihood ratio between the old h and
the new. A long step is shortened, and the fit has converged once the step is short. A step that
traps the paths at a local maximum of h is taken back, and the stiffness rises for a while.

Once h is near V, a few rounds of averaging polish it. They weight each state as the sampler's
particles would be, and take exp(delta) - 1 as the residual, which keeps the mean number of
particles.

The constants were tuned on the networks in benchmarks/ and the systems in examples/. They change
the cost of an estimate, and never its mean.
"""

import math
from typing import NamedTuple

import numpy as np

from repro.arrays import Floats
from repro.chain.keys import Keys
from repro.chain.table import check_run
from repro.compiled import sfc64
from repro.compiled.stopping import check_stop, stop_flag
from repro.methods.value_function.basis import COUNT, PINNED, Basis, ValueFunction
from repro.methods.value_function.paths import (
    Equations,
    Visited,
    Walk,
    Walked,
    Workspace,
    add_up,
    walk,
)
from repro.methods.value_function.regeneration import Regeneration

_MAX_ROUNDS, _POLISHING_ROUNDS = 50, 5
_MIN_STEPS, _MAX_STEPS, _PATHS = 10_000, 400_000, 30  # of a round
_CONVERGED, _LONGEST_STEP = 0.08, 0.25  # lengths of a step
_MAX_PATH_RESIDUAL = 3  # the sum of delta along a path, in a fit that has converged
_STIFFNESS = 100.0  # keeps a state that was visited once from bending a step
_RIDGE = 1e-3  # keeps a coefficient that no visited state uses as it is
_LONGER = 1.3  # paths that grow by this factor in one round are trapped
_SLOPES = [0.1 * 1.4**power for power in range(20)]  # of the first log h in the count

_MAX_KEPT = 2**21  # numbers, in the visited states of a round
_ADDING_UP = 100  # operations that add one step to the equations, as fitted to timings
_GRID = 2.0**20  # theta is rounded, so that no processor's last digits reach the draws


class Fit(NamedTuple):
    theta: Floats
    previous: Floats
    """The value of theta before the last update."""
    discount: float
    path_steps: float
    path_time: float
    """These two are means over the paths of the last round."""
    visited: Visited


class Learner:
    def __init__(self, regeneration: Regeneration, rng: np.random.Generator) -> None:
        self.regeneration, self.chain, self.rng = regeneration, regeneration.chain, rng
        self.basis = Basis.of(regeneration)
        self.keys = Keys.of(regeneration.stepper.table)
        self.steps = 0
        """All that it has simulated."""
        self.step_work = 15.0 + 1.5 * len(self.chain.transitions) * min(len(self.chain.start), 7)
        """The operations in a guided step, as fitted to timings."""
        self._roughness, self._stiffness = _roughness(self.basis), _STIFFNESS
        self._new_share = 1.0  # of the kept visits that were to a state not yet listed
        x, sums = regeneration.starts[0].copy(), np.zeros(len(self.chain.transitions))
        self._workspace = Workspace(x, sums, self.basis.workspace())

    def value_function(self, fit: Fit) -> ValueFunction:
        return ValueFunction.of(self.regeneration, self.basis, fit.theta, fit.discount)

    def fit(self, importance: Floats) -> Fit | None:
        """Start from a linear importance function, and give None if no path gets a reward."""
        self._stiffness = _STIFFNESS
        fit = self._first(self.chain.padded(importance) * (self.chain.counted == 0))
        if fit is None:
            return None
        for _ in range(_MAX_ROUNDS):
            fit, has_converged = self._round(fit, _steps_for(fit), 1, polishing=False)
            if has_converged:
                discount = self._discount(fit)
                if discount == fit.discount:
                    break
                fit = fit._replace(discount=discount)
        return self.polished(fit, 1)

    def polished(self, fit: Fit, effort: float) -> Fit:
        """Longer and longer rounds with shorter and shorter updates average out the noise."""
        for done in range(_POLISHING_ROUNDS):
            steps = int(effort * (1 + done / 2) * _steps_for(fit))
            fit, _ = self._round(fit, steps, 2 / (2 + done), polishing=True)
        return fit

    def polishing_work(self, fit: Fit, effort: float) -> float:
        """The work is in operations. A polishing round has twice the usual steps, on average."""
        steps = 2 * _POLISHING_ROUNDS * effort * _steps_for(fit)
        return steps * (_ADDING_UP + 2 * self.step_work)

    def _first(self, slopes: Floats) -> Fit | None:
        """A linear log h that is steep enough. From one that is too flat, h falls to a constant."""
        level, longest = self.chain.level, 200 + 40 * self.chain.level
        discount = 0 if self.regeneration.rate else level / self.chain.stop.horizon
        plan = Walk(2 * longest, longest, is_weighted=False)
        # If the full slopes fail, they are scaled so that together they cannot outweigh the count.
        for share in dict.fromkeys((1, 1 / (1 + np.count_nonzero(slopes)))):
            linear = self.basis.linear(slopes, level, share)
            for slope in _SLOPES:
                fit = Fit(slope * linear, slope * linear, discount, 1, 0, Visited.empty(0, 0))
                fit, walked = self._walked(fit, plan)
                if walked.rewarded >= 0.9 * walked.paths and fit.path_steps < longest / 2:
                    return fit
        return None

    def _round(
        self, fit: Fit, steps: int, step_size: float, *, polishing: bool
    ) -> tuple[Fit, bool]:
        """Update h by `step_size` times the Newton step, and say whether it has converged."""
        longest = min(1000 + 200 * int(self.basis.knots[-1]), steps // 4)
        before, plan = fit, Walk(steps, longest, polishing)
        fit = self._walked(before, plan)[0]
        if fit.path_steps > _LONGER * before.path_steps + 20:
            fit = self._walked(before._replace(theta=before.previous), plan)[0]
            self._stiffness *= 10
        else:
            self._stiffness = max(self._stiffness / 2, _STIFFNESS)
        rows, width = fit.theta.shape
        matrix, residuals = self._stiffness * self._roughness, np.zeros((rows, width))
        h, stepper = self.value_function(fit), self.regeneration.stepper
        equations = Equations(matrix, residuals, np.zeros(3 * width))
        add_up(h, stepper, fit.visited, polishing, self._workspace, equations, stop_flag())
        check_stop()
        matrix[:, np.arange(width), width + np.arange(width)] += _RIDGE
        matrix[:, PINNED], matrix[:, :, PINNED::width], residuals[:, PINNED] = 0, 0, 0
        matrix[:, PINNED, width + PINNED] = 1
        try:
            step = np.nan_to_num(_block_solution(matrix, residuals), posinf=0, neginf=0)
        except np.linalg.LinAlgError:  # huge weights have swamped the penalties, so h stays
            return fit._replace(previous=fit.theta), False
        visits = max(fit.visited.weights.sum(), 1)
        length = math.sqrt(2 * abs((step * residuals).sum()) / visits)
        step *= step_size / max(length / _LONGEST_STEP, 1)
        path_residual = residuals[:, COUNT].sum() / visits * fit.path_steps
        theta = np.round((fit.theta + step) * _GRID) / _GRID
        has_converged = length < _CONVERGED and abs(path_residual) < _MAX_PATH_RESIDUAL
        return fit._replace(theta=theta, previous=fit.theta), has_converged

    def _walked(self, fit: Fit, plan: Walk) -> tuple[Fit, Walked]:
        check_stop()
        stepper, starts = self.regeneration.stepper, self.regeneration.starts
        rows = min(max(plan.steps // 4, 1000), _MAX_KEPT // starts.shape[1])
        visited = Visited.empty(rows, starts.shape[1])
        kept = min(1.0, 0.8 * rows / plan.steps / self._new_share)  # so that the rows last
        h, seeds = self.value_function(fit), sfc64.seeds(self.rng, 1)
        walked = walk(
            h, stepper, self.keys, starts, plan, kept, visited, self._workspace, seeds, stop_flag()
        )
        check_run(self.chain, stepper.table)
        self.steps += walked.steps
        self._new_share = max(walked.states / (kept * max(walked.steps, 1)), 1e-3)
        paths = max(walked.paths, 1)
        return fit._replace(
            path_steps=walked.steps / paths,
            path_time=walked.time / paths,
            visited=Visited._make(each[: walked.states] for each in visited),
        ), walked

    def _discount(self, fit: Fit) -> float:
        """A discount rate nearer to the one at which a path takes as long as the horizon."""
        horizon = self.chain.stop.horizon
        time_over_horizon = float(np.clip(fit.path_time / horizon, 0.5, 2))
        if not fit.discount or 0.85 <= time_over_horizon <= 1.1:
            return fit.discount
        return max(fit.discount * time_over_horizon, 1 / horizon)


def _steps_for(fit: Fit) -> int:
    return int(np.clip(_PATHS * fit.path_steps, _MIN_STEPS, _MAX_STEPS))


def _roughness(basis: Basis) -> Floats:
    """Build R in the layout of A: squared second differences, a little of the squared slopes, and
    squared changes from one knot of the count to the next."""
    width, pieces = basis.columns, basis.pieces[1:]
    slopes = np.zeros((len(pieces), width))
    slopes[np.arange(len(pieces)), pieces["upper"]] = pieces["slope"]
    slopes[np.arange(len(pieces)), pieces["lower"]] = -pieces["slope"]
    curvature = np.diff(slopes, axis=0)[pieces["lower"][1:] != PINNED]
    within = curvature.T @ curvature + 0.01 * slopes.T @ (slopes / pieces["slope"][:, None])
    to_next = np.append(0.1 / np.diff(basis.knots), [0, 0])[:, None, None] * np.eye(width)
    to_previous = np.roll(to_next, 1, axis=0)
    return np.concatenate([-to_previous, within + to_previous + to_next, -to_next], axis=2)


def _block_solution(blocks: Floats, right: Floats) -> Floats:
    """Solve a block-tridiagonal system, by Thomas's elimination.

    Row k of the solution is u_k - U_k (row k + 1), and `eliminated` has the matrices [U_k, u_k].
    """
    width = right.shape[1]
    eliminated = [np.zeros((width, width + 1))]
    for row, side in zip(blocks, right, strict=True):
        below, own, above = np.hsplit(row, 3)
        carried = below @ eliminated[-1]
        sides = np.column_stack([above, side - carried[:, -1]])
        eliminated.append(np.linalg.solve(own - carried[:, :-1], sides))
    solution = [np.zeros(width)]
    for each in eliminated[:0:-1]:
        solution.append(each[:, -1] - each[:, :-1] @ solution[-1])
    return np.array(solution[:0:-1])
