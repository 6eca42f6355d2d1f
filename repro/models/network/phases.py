"""A time with a given mean and variability, as exponential phases in a row (Cox's form).

Every time starts in the first phase, so starting one needs no choice, and no state variable.
"""

import math
from typing import NamedTuple

MAX_PHASES = 20
MAX_SCV = 1000


class Phase(NamedTuple):
    rate: float
    onward: float
    """The chance that another phase follows."""


def phases(rate: float, scv: float) -> list[Phase]:
    """Fit a mean of 1 / rate, and a variance of scv / rate^2 (Tijms 2003, appendix B)."""
    if scv > 1:  # two exponentials with balanced means
        slow = 1 / ((scv + 1) * (1 + math.sqrt((scv - 1) / (scv + 1))))
        fast = 1 - slow
        return [Phase(2 * fast * rate, slow * (1 - slow / fast)), Phase(2 * slow * rate, 0)]
    k = math.ceil(1 / scv - 1e-9)  # Erlang-k, or with the chance `fewer` Erlang-(k - 1)
    fewer = (k * scv - math.sqrt(max(k * (1 + scv) - k * k * scv, 0))) / (1 + scv)
    fewer = fewer if k > 1 and fewer > 1e-9 else 0
    onward = [*[1.0] * (k - 2), 1 - fewer, 0.0][-k:]
    return [Phase((k - fewer) * rate, each) for each in onward]
