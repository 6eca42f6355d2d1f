"""The stationary law of the M/M/s/K queue, in logarithms.

With a the arrival rate over one server's rate, the chance of n customers is proportional to
a^n / (min(1, s) x ... x min(n, s)).
"""

import math

import numpy as np
from scipy.special import gammaln

from repro.arrays import Floats, log_sum


def log_weights(offered_load: float, servers: float, top: int) -> Floats:
    """Give the law from 0 to `top` customers, up to a factor."""
    counts, servers = np.arange(top + 1), max(min(servers, top), 1)
    busy = np.minimum(counts, servers)
    waiting = (counts - busy) * math.log(offered_load / servers)
    return np.asarray(busy * math.log(offered_load) - gammaln(busy + 1) + waiting)


def log_law(offered_load: float, servers: float, capacity: int) -> Floats:
    logs = log_weights(offered_load, servers, capacity)
    return logs - log_sum(logs)


def admitted_share(offered_load: float, servers: float, capacity: int) -> float:
    """Give the share of the arrivals that find room. It keeps its digits under any overload."""
    return math.exp(log_sum(log_law(offered_load, servers, capacity)[:-1]))
