"""What a model may know about its chain beyond the transitions.

The defaults know nothing, and every general method has to manage with them. They are what a written
chain has. Where a hint is an array, it covers the first state variables.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from repro.arrays import Floats, Ints

LogTails = Callable[[list[int], int], Floats]
"""Takes whole weights w and a length, and gives log P(w @ x >= n) for each n below the length."""


class Sojourn(NamedTuple):
    """A service, a phase, a mode or a loop of routes, in which a part of the state stays."""

    variable: int
    """The queue that it belongs to."""
    time: float
    """The mean time in which it is forgotten."""
    share: float
    """The share of the time that is spent in it, or a bound on that from above."""


class Hints:
    is_irreducible = False
    """Whether the chain is known to have one closed class, from which the level can be reached."""
    shows_its_modes = False
    """Whether `Chain.modes` are the only variables that can make the chain behave differently."""
    loses_at_bounds = False
    """Whether a state stays valid if a variable is cut down to a bound, as a queue does."""
    is_often_empty = False
    """Whether the chain often returns to the state 0, so that cycles from there are short."""
    has_slow_queue = False
    """Whether a queue moves far more seldom than the others, so that it acts as a mode."""
    has_rare_route = False
    """Whether hardly any customers take some route, which may open a way of its own."""
    event_rate: float | None = None
    """Roughly, the long-run number of transitions in a unit of time."""
    sojourns: Sequence[Sojourn] = ()
    slowest_variable = 0
    """The variable that is likely to take longest to forget its start."""
    relaxation_time: float | None = None
    """The time in which the chain forgets its start, where a formula gives it."""
    resting_state: Ints | None = None
    """A state that is far from the level, for a pilot run to start in."""
    usual_state: Floats | None = None
    """Roughly, the long-run means."""
    growing: Sequence[int] = ()
    """The variables that have no maximum, and may drift upwards for ever."""
    service_times: Floats | None = None
    """The mean time in which one is taken from each variable."""
    servers: Ints | None = None
    """For each variable, the value at which its rates stop growing."""
    importance: Floats | None = None
    """The coefficients of a good linear importance function, where a formula gives them."""
    rough_importance: Floats | None = None
    """A first guess of those coefficients."""
    log_tails: LogTails | None = None
    """The tails of the stationary law, where it has a product form."""
    sweep_order: Ints | None = None
    """The variables, ordered so that most transitions raise an earlier one."""

    @property
    def slowest_time(self) -> float | None:
        return max((each.time for each in self.sojourns), default=None)

    def first_bounds(self, level: int, tolerance: float) -> Floats | None:
        """Give each variable a value that it passes with about this chance."""
        return None

    def box_states(self, bounds: Ints) -> tuple[float, float] | None:
        """Count the states within these bounds that can be reached: at least, and about."""
        return None
