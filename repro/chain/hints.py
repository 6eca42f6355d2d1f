"""What a model may know about its chain beyond the transitions.

A hint only saves a method work or gives it a first guess. The defaults here know nothing, and
every general method has to manage with them.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from repro.arrays import Floats, Ints

LogTails = Callable[[list[int], int], Floats]
"""Takes whole weights w and a length, and gives log P(w @ x >= n) for each n below the length."""


class Hold(NamedTuple):
    """A service, a phase, a mode or a loop of routes, in which a part of the state stays."""

    variable: int
    """The queue that it belongs to."""
    time: float
    """The mean time in which it is forgotten."""
    share: float
    """Of the time that it lasts, or a bound on that from above."""


class Hints:
    @property
    def event_rate(self) -> float | None:
        """Roughly, the long-run number of transitions in a unit of time."""
        return None

    @property
    def holds(self) -> Sequence[Hold]:
        return ()

    @property
    def slowest_time(self) -> float | None:
        return max((each.time for each in self.holds), default=None)

    @property
    def has_slow_queue(self) -> bool:
        """Whether a queue moves far more seldom than the others, so that it acts as a mode."""
        return False

    @property
    def has_rare_route(self) -> bool:
        """Whether hardly any customers take some route, which may open a way of its own."""
        return False

    @property
    def slowest_variable(self) -> int:
        """The variable that is likely to take longest to forget its start."""
        return 0

    @property
    def relaxation_time(self) -> float | None:
        """The time in which the chain forgets its start, where a formula gives it."""
        return None

    @property
    def resting_state(self) -> Ints | None:
        """A state that is far from the level, for a pilot run to start in."""
        return None

    @property
    def usual_state(self) -> Floats | None:
        """Roughly, the long-run mean of the first state variables."""
        return None

    @property
    def is_often_empty(self) -> bool:
        """Whether the chain often returns to the state 0, so that cycles from there are short."""
        return False

    @property
    def growing(self) -> Sequence[int]:
        """The variables that have no maximum, and may drift upwards for ever."""
        return ()

    @property
    def service_times(self) -> Floats | None:
        """The mean time in which one is taken from each of the first state variables."""
        return None

    @property
    def bends(self) -> Ints | None:
        """For each of the first state variables, the value at which its rates stop growing."""
        return None

    @property
    def importance(self) -> Floats | None:
        """The coefficients of a good linear importance function, where a formula gives them."""
        return None

    @property
    def rough_importance(self) -> Floats | None:
        """A first guess of those coefficients, for the first state variables."""
        return None

    @property
    def log_tails(self) -> LogTails | None:
        """The tails of the stationary law, where it has a product form."""
        return None

    @property
    def sweep_order(self) -> Ints | None:
        """The first state variables, ordered so that most transitions raise an earlier one."""
        return None

    def first_bounds(self, level: int, tolerance: float) -> Floats | None:
        """For each of the first state variables, a value that it passes with about this chance.

        The other variables need no bound of their own.
        """
        return None

    def box_states(self, bounds: Ints) -> tuple[float, float] | None:
        """How many states within these bounds can be reached: at least, and about."""
        return None
