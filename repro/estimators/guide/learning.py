"""Fitting a guide, by policy iteration with least-squares temporal differences.

The model is known, so at any state the residual log((onward + reward) / leaving) is exact, and it
is 0 everywhere only for h = V. A round follows the present guide, and takes one damped Newton step
on the residuals at the states that it met. Once the guide is near, the states are weighted as the
sampler's particles would be, and the residual is the ratio less 1, so that their number is kept.
"""

from typing import NamedTuple

import numpy as np

from repro.arrays import Floats
from repro.chain.table import Keys
from repro.compiled import sfc64
from repro.compiled.stopping import check_stop, stop_flag
from repro.estimators.guide.course import Course
from repro.estimators.guide.paths import Equations, Met, Walk, Walked, add_up, distance, walk
from repro.estimators.guide.shape import COUNT, PINNED, Guide, Shape

_MOST_ROUNDS, _POLISHING = 50, 5
_STEPS, _PATHS = 10_000, 30  # the least of a round
_TRUST, _SETTLED = 0.25, 0.08  # the most that a round changes the moves' log ratios, and little
_STIFFNESS = 100.0  # of a step, so that a state that was met once bends nothing
_SMOOTHING = 30.0  # of the guide itself
_DISCOUNT = 0.005  # over a path
_DRIFT = 3  # of log h along a path, in a fit that has settled
_RETREATS, _LONGER = 4, 1.6  # a step is halved so often, while it makes paths so much longer
_KICKS = 0.5  # in a path
_STEEPER = 1.3
_MOST_KEPT = 2**21  # counters, of the states of a round
_GRID = 2.0**20  # coefficients are rounded, so that no processor's last digits reach the draws


class Fit(NamedTuple):
    coefficients: Floats
    before: Floats
    """The coefficients before the last step."""
    fading: float
    path_steps: float
    path_time: float
    met: Met
    """The states of the last round."""


class Learner:
    def __init__(self, course: Course, shape: Shape, rng: np.random.Generator) -> None:
        self.course, self.shape, self.rng = course, shape, rng
        self.keys = Keys.of(course.stepper.table)
        self.steps = 0
        """All that it has simulated."""
        self.step_work = 15.0 + 1.5 * len(course.chain.moves) * min(len(course.chain.start), 7)
        """Operations in a guided step. With few counters, most states have been seen before."""
        self._roughness = _roughness(shape)
        self._new_share = 1.0  # of the states met

    def guide(self, fit: Fit) -> Guide:
        return Guide.of(self.course, self.shape, fit.coefficients, fit.fading)

    def fit(self, worths: Floats) -> Fit | None:
        """From a first guess of what a customer at each node is worth, in counted ones."""
        if (fit := self._first(worths * ~self.course.chain.counted)) is None:
            return None
        for _ in range(_MOST_ROUNDS):
            fit, is_settled = self._round(fit, _steps_for(fit), 1, polishing=False)
            if is_settled:
                if (fading := self._fading(fit)) == fit.fading:
                    break
                fit = fit._replace(fading=fading)
        return self.polished(fit, 1)

    def polished(self, fit: Fit, effort: float) -> Fit:
        """Longer rounds with shorter steps, which average out the noise."""
        for done in range(_POLISHING):
            steps = int(effort * (1 + done / 2) * _steps_for(fit))
            fit, _ = self._round(fit, steps, 2 / (2 + done), polishing=True)
        return fit

    def work_of(self, fit: Fit, effort: float) -> float:
        """Of polishing, in operations."""
        return 2 * _POLISHING * effort * _steps_for(fit) * (100 + 2 * self.step_work)

    def _first(self, worths: Floats) -> Fit | None:
        """A plane that is steep enough. From one that is too flat, h would fall to a constant."""
        level, longest = self.course.chain.level, 200 + 40 * self.course.chain.level
        fading = 0 if self.course.mark_rate else level / self.course.chain.horizon
        # Several queues that each stand in for the whole count would keep it from rising.
        for share in dict.fromkeys((1, 1 / (1 + np.count_nonzero(worths)))):
            plane = self.shape.plane(worths, level, share)
            for power in range(20):
                fit = Fit(0.1 * 1.4**power * plane, plane, fading, 1, 0, Met.with_room(0, 0))
                fit, walked = self._walked(fit, Walk(2 * longest, longest, 0.0, False))
                if walked.rewarded >= 0.9 * walked.paths and fit.path_steps < longest / 2:
                    steeper = _STEEPER * fit.coefficients
                    return fit._replace(coefficients=steeper, before=fit.coefficients)
        return None

    def _round(self, fit: Fit, steps: int, share: float, *, polishing: bool) -> tuple[Fit, bool]:
        """With a `share` of the Newton step. It also says whether little was left to change."""
        longest = min(1000 + 200 * int(self.shape.knots[-1]), steps // 4)
        plan = Walk(steps, longest, _KICKS / max(fit.path_steps, 20), polishing)
        # A step can leave a hollow in which paths are caught, and where they would learn nothing.
        for _ in range(_RETREATS):
            tried = self._walked(fit, plan)[0]
            if tried.path_steps < _LONGER * fit.path_steps + 20:
                break
            fit = fit._replace(coefficients=(fit.coefficients + fit.before) / 2)
        fit = tried
        step, drift = self._newton(fit, polishing)
        step, change = self._trusted(fit, step)
        moved = np.round((fit.coefficients + share * step) * _GRID) / _GRID
        is_settled = change < _SETTLED and abs(drift) < _DRIFT
        return fit._replace(coefficients=moved, before=fit.coefficients), is_settled

    def _walked(self, fit: Fit, plan: Walk) -> tuple[Fit, Walked]:
        check_stop()
        course, size = self.course, self.course.starts.shape[1]
        met = Met.with_room(min(max(plan.steps // 4, 1000), _MOST_KEPT // size), size)
        kept = min(1.0, 0.8 * len(met.keys) / plan.steps / self._new_share)
        room = course.starts[0].copy(), np.zeros(len(course.chain.moves)), self.shape.room()
        walked = walk(
            *(self.guide(fit), course.stepper, self.keys, course.starts, plan, kept, met, *room),
            *(sfc64.seeds(self.rng, 1), stop_flag()),
        )
        self.steps += walked.steps
        self._new_share = max(walked.met / (kept * max(walked.steps, 1)), 1e-3)
        met = Met(*(each[: walked.met] for each in met))  # type: ignore[arg-type]
        steps, time = (each / max(walked.paths, 1) for each in (walked.steps, walked.time))
        return fit._replace(path_steps=steps, path_time=time, met=met), walked

    def _newton(self, fit: Fit, polishing: bool) -> tuple[Floats, float]:
        """The step, and the mean sum of the residuals along a path."""
        rows, width = fit.coefficients.shape
        equations = Equations(np.zeros((rows, width, 3 * width)), *np.zeros((2, rows, width)))
        room = np.zeros(len(self.course.chain.moves)), self.shape.room(), np.zeros(3 * width)
        add_up(
            self.guide(fit), self.course.stepper, fit.met, polishing, *room, equations, stop_flag()
        )
        check_stop()
        bends = _times(self._roughness, fit.coefficients)
        bends[:, COUNT] = 0
        matrix = equations.matrix + _STIFFNESS * self._roughness
        damping = _DISCOUNT / fit.path_steps * equations.visits + 1e-3
        matrix[:, np.arange(width), width + np.arange(width)] += damping
        residuals = equations.residuals - _SMOOTHING * bends
        matrix[:, PINNED], matrix[:, :, PINNED::width], residuals[:, PINNED] = 0, 0, 0
        matrix[:, PINNED, width + PINNED] = 1
        sums = [each[:, COUNT].sum() for each in (equations.residuals, equations.visits)]
        drift = sums[0] / max(sums[1], 1) * fit.path_steps
        return np.nan_to_num(_solved(matrix, residuals), posinf=0, neginf=0), drift

    def _trusted(self, fit: Fit, step: Floats) -> tuple[Floats, float]:
        """The step, cut short where it would change the moves' chances too much, and that
        change."""
        some = slice(None, None, 1 + len(fit.met.times) // 500)
        where = fit.met.states[some].copy(), fit.met.times[some].copy()
        old = self.guide(fit)
        room = np.zeros((2, len(self.course.chain.moves))), self.shape.room()
        for _ in range(20):
            new = self.guide(fit._replace(coefficients=fit.coefficients + step))
            if (change := distance(old, new, self.course.stepper, *where, *room)) <= _TRUST:
                return step, change
            step = step * (0.9 * _TRUST / change if change < 2 else 0.1)
        return 0 * step, 0.0

    def _fading(self, fit: Fit) -> float:
        """Nearer to that at which a path takes as long as the horizon allows."""
        horizon = self.course.chain.horizon
        late = float(np.clip(fit.path_time / horizon, 0.5, 2))
        if not fit.fading or 0.85 <= late <= 1.1:
            return fit.fading
        return max(fit.fading * late, 1 / horizon)


def _steps_for(fit: Fit) -> int:
    return int(np.clip(_PATHS * fit.path_steps, _STEPS, 40 * _STEPS))


def _roughness(shape: Shape) -> Floats:
    """A penalty on bends in each counter, and on changes with the count, laid out as `matrix`."""
    width, pieces = shape.columns, shape.pieces[1:]
    slopes = np.zeros((len(pieces), width))
    slopes[np.arange(len(pieces)), pieces["upper"]] = pieces["slope"]
    slopes[np.arange(len(pieces)), pieces["lower"]] = -pieces["slope"]
    bends = np.diff(slopes, axis=0)[pieces["lower"][1:] != PINNED]
    within = bends.T @ bends + 0.01 * slopes.T @ (slopes / pieces["slope"][:, None])
    ties = np.append(0.1 / np.diff(shape.knots), [0, 0])[:, None, None] * np.eye(width)
    before = np.roll(ties, 1, axis=0)
    return np.concatenate([-before, within + before + ties, -ties], axis=2)


def _times(blocks: Floats, vector: Floats) -> Floats:
    padded = np.pad(vector, ((1, 1), (0, 0)))
    beside = np.hstack([padded[:-2], vector, padded[2:]])
    return np.asarray(np.einsum("kij,kj->ki", blocks, beside))


def _solved(blocks: Floats, right: Floats) -> Floats:
    """A block-tridiagonal system, by Thomas's elimination."""
    width, carried = right.shape[1], [np.zeros((right.shape[1], right.shape[1] + 1))]
    for (below, own, above), side in zip(
        (np.hsplit(each, 3) for each in blocks), right, strict=True
    ):
        reach = below @ carried[-1]
        carried.append(np.linalg.solve(own - reach[:, :-1], np.c_[above, side - reach[:, -1]]))
    solution = [np.zeros(width)]
    for each in carried[:0:-1]:
        solution.append(each[:, -1] - each[:, :-1] @ solution[-1])
    return np.array(solution[:0:-1])
