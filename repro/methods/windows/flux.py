"""The flat part of the importance, which sends as many paths to a rare cell as to a common one.

A cell's flux is the mean weight that enters it, from one root. Its term of F is 1 / flux, as in the
MAGIC method of neutron transport. The flux into a cell is tallied when a path merely looks at it,
so a transition with a rate of 1e-12 is taken in the next round.
"""

import math

import numpy as np

from repro.arrays import Floats
from repro.compiled.records import Records

_VARIABLES_SHARE = 0.3  # over the root of their number; the distance has a share of 1
_STEPS_OF_THE_TREND, _FURTHEST_GUESS = 4, 6.0  # cells, and the logarithm of a factor


def averaged(flux: Floats, tallied: Floats) -> Floats:
    return np.where((flux > 0) & (tallied > 0), (flux + tallied) / 2, flux + tallied)


def rarities_of(features: Records, flux: Floats, least_flux: float, *, has_hit: bool) -> Floats:
    """Give the terms of F. No cell counts as rarer than the least flux, which cannot matter."""
    logs = np.array([filled(features, np.log(each + least_flux), each > 0) for each in flux])
    if not has_hit:
        for row, tallied in zip(logs, flux, strict=True):
            _guess_nearer(row, int((tallied[: features["cells"][0]] > 0).argmax()))
    shares = np.full(len(features), _VARIABLES_SHARE / math.sqrt(len(features)))
    shares[0] = 1
    rarities = np.repeat(shares, features["cells"]) * np.expm1(np.clip(-logs, 0, 680))
    return rounded(rarities)


def filled(features: Records, logs: Floats, is_known: np.ndarray) -> Floats:
    """A cell that was never entered takes its value from the nearest of its feature that were."""
    if not is_known.any():
        return np.zeros(len(logs))
    # The features are set far apart, so that none has any effect on the next.
    places = np.arange(len(logs)) + 1e9 * np.repeat(np.arange(len(features)), features["cells"])
    return np.asarray(np.interp(places, places[is_known], logs[is_known]))


def rounded(values: Floats) -> Floats:
    """Keep eight bits, so that no processor's last digits reach the draws."""
    fractions, exponents = np.frexp(values)
    return np.asarray(np.ldexp(np.round(fractions * 256) / 256, exponents))


def _guess_nearer(logs: Floats, nearest: int) -> None:
    """Let the flux go on falling towards the target, so that the next round gets further."""
    slope = logs[nearest + 1 :][:_STEPS_OF_THE_TREND] - logs[nearest:-1][:_STEPS_OF_THE_TREND]
    if nearest and len(slope):
        falls = max(float(np.median(slope)), 0) * np.arange(nearest, 0, -1)
        logs[:nearest] -= np.minimum(falls, _FURTHEST_GUESS)
