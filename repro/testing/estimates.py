"""Check estimates, from this package or any other simulator, against stored ones."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from scipy.special import stdtrit

from repro.errors import InputError
from repro.running.estimate import Estimate, scientific
from repro.studies.reading.files import read_records
from repro.studies.reading.spreadsheets import to_csv, unguarded
from repro.studies.verdicts.tolerance import MEANINGLESS, ROUNDING, WEAK, quantile
from repro.testing.storing import FullPath, StoredFiles, warn

FALSE_ALARMS = 1e-4
"""The chance that one `check` of correct code fails, however many estimates it has."""
WIDER_WARNS, WIDER_FAILS = 3, 10
"""The ratios of the obtained error to the stored one from which a check warns, and fails."""

Given = Estimate | tuple[float, float]


class Interval(NamedTuple):
    """The ends are decimals, which have no bound on their exponent."""

    mean: Decimal
    halfwidth: Decimal
    samples: float
    """Infinite for a normal interval, and 0 for an exact value with its error bound."""

    @property
    def standard_error(self) -> Decimal:
        freedom = min(self.samples, 1e9) - 1
        return self.halfwidth / Decimal(stdtrit(freedom, 0.975)) if self.samples else Decimal(0)

    def __str__(self) -> str:
        return f"{scientific(self.mean, 6)} ± {scientific(self.halfwidth, 2)}"


@dataclass(frozen=True)
class EstimateRegression:
    files: StoredFiles

    def check(
        self,
        estimates: Mapping[str, Given],
        *,
        basename: str | None = None,
        fullpath: FullPath = None,
    ) -> None:
        """Fails if an estimate has left the stored one of its name. The first run stores them.

        An estimate is an `Estimate`, or a mean and the halfwidth of its 95% interval. `basename`
        or `fullpath` name the file, as in pytest-regressions.
        """
        __tracebackhide__ = True
        if not isinstance(estimates, Mapping) or not estimates:
            raise InputError('check takes estimates by name, such as {"loss": estimate}')
        intervals = {str(name).strip(): _interval(name, each) for name, each in estimates.items()}
        if len(intervals) < len(estimates) or "" in intervals:
            raise InputError("each estimate needs a name of its own")
        rows = (
            (name, scientific(mean, 13), scientific(halfwidth, 6), f"{samples:.15g}")
            for name, (mean, halfwidth, samples) in intervals.items()
        )
        contents = to_csv([("name", *Interval._fields), *rows])
        self.files.check(contents, _faults, sorted(intervals), basename, fullpath)


def _interval(name: str, given: Given) -> Interval:
    __tracebackhide__ = True
    if isinstance(given, Estimate):
        if not given.converged or not given.re >= 0:
            raise AssertionError(f"{name}: there is nothing to check: {'; '.join(given.warnings)}")
        for warning in given.warnings:
            warn(f"{name}: {warning}")
        return Interval(*given.decimals(), given.samples)
    try:
        mean, halfwidth = (
            each if isinstance(each, Decimal) else Decimal(float(each)) for each in given
        )
    except (TypeError, ValueError):
        raise InputError(f"{name}: {given!r} is not an Estimate, or (mean, halfwidth)") from None
    if not (mean.is_finite() and halfwidth.is_finite() and halfwidth >= 0):
        raise AssertionError(f"{name}: there is nothing to check: {mean:.6g} ± {halfwidth:.2g}")
    if 0 < mean < halfwidth:
        warn(
            f"{name}: ({mean:.6g}, {halfwidth:.6g}) looks like (low, high), but it is read as "
            "(mean, halfwidth)"
        )
    return Interval(mean, halfwidth, float("inf"))


def _read(path: Path) -> dict[str, Interval]:
    return {
        unguarded(each["name"]): Interval(
            Decimal(each["mean"]), Decimal(each["halfwidth"]), float(each["samples"])
        )
        for each in read_records(path, ("name", *Interval._fields))
    }


def _faults(obtained_file: Path, stored_file: Path) -> Iterator[str]:
    obtained, stored = _read(obtained_file), _read(stored_file)
    for name in obtained | stored:
        if name not in obtained or name not in stored:
            yield f"{name}: it is {'stored, but not obtained' if name in stored else 'not stored'}"
        elif fault := _fault(name, obtained[name], stored[name], FALSE_ALARMS / len(obtained)):
            yield fault


def grown_error(name: str, ratio: float) -> str:
    """The fault if a standard error has grown so much that it would excuse any mean.

    One huge weight does just that: it raises the mean and its error together.
    """
    if not ratio >= WIDER_WARNS:
        return ""
    text = f"{name}: its error is {ratio:.3g} times the stored one"
    if ratio > WIDER_FAILS:
        return f"{text}, as after one huge weight or in a far shorter run"
    warn(f"{text}, which weakens this check")
    return ""


def _fault(name: str, obtained: Interval, stored: Interval, alpha: float) -> str:
    both, gap = (obtained, stored), abs(obtained.mean - stored.mean)
    error = (obtained.standard_error**2 + stored.standard_error**2).sqrt()
    errors = quantile(min((each.samples for each in both if each.samples), default=2), alpha)
    larger = max(abs(each.mean) for each in both)
    bounds = sum(each.halfwidth for each in both if not each.samples)
    tolerance = Decimal(errors) * error + bounds + Decimal(ROUNDING) * larger
    if gap > tolerance:
        apart = f"{gap / error:.3g} standard errors apart" if error else "with no sampling error"
        allowed = f"tolerance {scientific(tolerance, 2)}"
        return f"{name}: stored {stored}, obtained {obtained}, {allowed}; they are {apart}"
    if stored.standard_error:
        if fault := grown_error(name, float(obtained.standard_error / stored.standard_error)):
            return f"{fault}: stored {stored}, obtained {obtained}"
    elif 0 < abs(stored.mean) < obtained.standard_error:  # an exact value has no error to compare
        return f"{name}: stored {stored}, obtained {obtained}; its error exceeds the stored value"
    if tolerance > Decimal(WEAK) * larger:
        wide = "too wide to mean anything" if tolerance >= Decimal(MEANINGLESS) * larger else "weak"
        allowed = f"{tolerance / larger:.0%} of the value" if larger else scientific(tolerance, 2)
        warn(f"{name}: this check is {wide}, as it allows {allowed}; simulate for longer")
    return ""
