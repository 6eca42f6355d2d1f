"""The verdict on one figure."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum

from repro.verdicts.tolerance import MEANINGLESS, WEAK, Check


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    ERRATUM = "erratum"
    HEAVY_TAILED = "heavy-tailed"
    FITTED = "fitted"
    UNEXPLAINED = "unexplained"
    NOT_COMPARABLE = "not comparable"
    DIFFERS = "differs"


@dataclass(frozen=True)
class Cell:
    """A line of `cells.csv`. With nothing `published`, it holds a figure of ours."""

    paper: str
    table: str
    row: str
    column: str
    published: str = ""
    ours: float = math.nan
    """Beside a published figure, at the paper's sample size."""
    exact: float = math.nan
    tolerance: float = math.nan
    verdict: Verdict = Verdict.DIFFERS
    reason: str = ""
    width: float = math.nan
    """The part of the tolerance that is sampling error, over the larger figure."""
    seeds: int = 0
    """For a heavy-tailed published figure, how many runs of ours it is ranked among."""
    seeds_below: int = 0

    @property
    def is_weak(self) -> bool:
        return self.width > WEAK

    @property
    def is_typical(self) -> bool:
        """Whether the published figure lies within the range of our seeds."""
        return 0 < self.seeds_below < self.seeds

    def judged(self, verdict: Verdict, reason: str = "", check: Check | None = None) -> "Cell":
        reason = "; ".join(filter(None, [reason, self.reason]))
        cell = replace(self, verdict=verdict, reason=reason)
        return replace(cell, tolerance=check.tolerance, width=check.width) if check else cell

    def agreed(self, verdict: Verdict, reason: str, check: Check) -> "Cell":
        """A wide check says so, and one that is too wide is none."""
        if check.width >= MEANINGLESS:
            reason = "they agree, but the errors are too wide to mean anything"
            return self.judged(Verdict.NOT_COMPARABLE, reason, check)
        if check.width > WEAK:
            weak = f"a weak check: sampling error allows {check.width:.0%} of the larger figure"
            reason = "; ".join(filter(None, [reason, weak]))
        return self.judged(verdict, reason, check)
