"""The quantities that can be asked of a model. Each measure builds its own reward.

`base.py` says what a measure has to provide. `levels.py` has those of a count and a level,
`arrivals.py` the fractions of a node's arrivals, and `means.py` the long-run means and rates.
"""

from repro.models.measures.arrivals import Abandonment, Loss, Wait
from repro.models.measures.base import KINDS, Measure, Question
from repro.models.measures.levels import FromStart, Overflow, OverflowWithin, Tail, TimeToOverflow
from repro.models.measures.means import Mean, Throughput

__all__ = [
    "KINDS",
    "Abandonment",
    "FromStart",
    "Loss",
    "Mean",
    "Measure",
    "Overflow",
    "OverflowWithin",
    "Question",
    "Tail",
    "Throughput",
    "TimeToOverflow",
    "Wait",
]
