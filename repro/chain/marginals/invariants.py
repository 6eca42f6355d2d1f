"""Quantities that the frequent transitions keep constant, and that a rare one changes.

If x and y nearly always move together, then x - y is slow though each of them is fast, and no
marginal chain shows that. So we find the linear relations that hold throughout an ordinary run,
fire each rare transition, and see whether a relation then stays broken. A variable with few values
has an indicator for each, so that any relation between two such variables is linear.
"""

from collections.abc import Iterator

import numpy as np

from repro.arrays import Floats, Ints
from repro.chain.marginals.ladder import Ladder
from repro.chain.marginals.survey import Corner

_FEW_VALUES = 16
_RARE = 3  # expected firings in the ordinary run
_MAX_TRANSITIONS, _ORIGINS, _LEAST_STEPS = 32, 4, 1024
_ROUNDING = 1e-6


def slow_combinations(
    ladder: Ladder, usual: Ints, relevant: list[int], step_rate: float
) -> Iterator[Corner]:
    """Give each as a corner that the chain stays in until the rare transition fires again."""
    path, firings = ladder.free_run(usual)
    rare = np.flatnonzero((firings > 0) & (firings < _RARE))[:_MAX_TRANSITIONS]
    moving = [at for at in relevant if len(path) >= _LEAST_STEPS and np.diff(path[:, at]).any()]
    if len(moving) < 2 or not len(rare):
        return
    columns = [(at, value) for at in moving for value in _values(path[:, at])]
    features = _features(path, columns)
    centre = features.mean(axis=0)
    variances, directions = np.linalg.eigh(np.cov(features.T))
    relations = directions[:, variances < _ROUNDING**2 * max(variances[-1], 1) * len(path)]
    for number in rare.tolist() if relations.size else ():
        for origin in path[:: len(path) // _ORIGINS]:
            later = ladder.free_run(origin, number)[0][len(path) // 2 :]
            gaps = (_features(later, columns) - centre) @ relations @ relations.T
            if len(later) and (abs(gaps).max(axis=1) > _ROUNDING**0.5).all():
                is_broken = abs(gaps).mean(axis=0) > _ROUNDING**0.5
                variables = np.unique(np.array(columns)[is_broken, 0])
                yield Corner(variables, usual, 0.0, 0.0, len(path) / firings[number] / step_rate)
                break


def _values(series: Ints) -> list[int]:
    """First -1, for the variable itself, and then the values that need an indicator beside it."""
    values: list[int] = np.unique(series).tolist()
    return [-1, *values[2:]] if len(values) <= _FEW_VALUES else [-1]


def _features(path: Ints, columns: list[tuple[int, int]]) -> Floats:
    series = [path[:, at] if value < 0 else path[:, at] == value for at, value in columns]
    return np.array(series, float).T
