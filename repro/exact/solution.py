"""What the solver gives."""

import math
from typing import NamedTuple


class Solution(NamedTuple):
    log_value: float
    error: float
    """A bound on the relative error or, if `truncated`, an estimate of it."""
    states: int = 0
    """0 for a formula."""
    cycle_events: float = math.nan
    """The mean number of events in a cycle of crude simulation."""
    log_escape: float = math.inf
    """A bound on what the truncation takes from the value, where there is one."""
    truncated: bool = False
    """Whether the error rests on the change between two truncations."""
