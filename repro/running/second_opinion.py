"""What an ensemble's second opinion adds to an estimate: its work, and a warning if it objects."""

import math
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal

from repro.running.estimate import Estimate, from_log10, scientific
from repro.simulation.sampler import Opinion

Ask = Callable[[float, float], tuple[Opinion, float]]
"""Takes the logarithm of a value and its relative error, and gives an opinion and its seconds."""


def with_second_opinion(estimate: Estimate, ask: Ask, *, reciprocal: bool) -> Estimate:
    """The samples of a mean time estimate its `reciprocal`."""
    to_log = -math.log(10) if reciprocal else math.log(10)
    opinion, seconds = ask(estimate.log10_mean * to_log, estimate.re)
    warning, note = "", "a short ensemble found no other way to the level"
    if opinion.is_higher:
        mean, side = from_log10(opinion.log_value / to_log), "high" if reciprocal else "low"
        theirs = f"{scientific(mean, 3)} ± {scientific(mean * Decimal(2 * opinion.re), 2)}"
        warning = (
            f"the estimate is probably too {side}: a short ensemble gives {theirs} against "
            f"{estimate.with_error()}, so {estimate.method} has missed a way to the level, such "
            "as a rare mode; use the method ensemble"
        )
    elif opinion.is_doubtful:
        warning = (
            "the interval cannot be trusted: a rare mode may have been missed, and an ensemble "
            f"could not check that, as {opinion.unchecked}"
        )
    elif opinion.unchecked:
        note = f"an ensemble could not check it for rare modes, as {opinion.unchecked}"
    cpu = estimate.cpu + opinion.events / estimate.samples
    return replace(
        estimate,
        cpu=cpu,
        # Another seed may need almost no check, or a far longer one.
        cpu_error=math.hypot(estimate.cpu_error, math.log(cpu / estimate.cpu)),
        seconds=estimate.seconds + seconds,
        contradicted=opinion.is_higher,
        warnings=(warning, *estimate.warnings) if warning else estimate.warnings,
        reason=estimate.reason if warning else "; ".join(filter(None, [estimate.reason, note])),
    )
