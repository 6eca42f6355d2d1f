"""The parts from which a module in `papers/` declares its paper."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING

from repro.errors import unknown
from repro.estimators.protocol import Estimator
from repro.models.problem import Problem
from repro.running.estimate import Estimate
from repro.running.simulate import Budget

if TYPE_CHECKING:
    import pandas as pd

LEAST_SAMPLES = 20


def less_work(row: "Row", scale: float) -> "Row":
    """The row at `scale` times the work: so many times the samples, or the matching precision."""
    samples, precision = row.budget.samples, row.budget.precision
    budget = replace(
        row.budget,
        samples=samples and max(round(samples * scale), min(samples, LEAST_SAMPLES)),
        precision=precision and precision / math.sqrt(scale),
    )
    return replace(row, budget=budget)


@dataclass(frozen=True)
class Row:
    """One line of a table: one estimator on one problem."""

    keys: Mapping[str, str | float]
    """With `method`, they tell the row from the others in its table."""
    method: str
    """As the paper prints it."""
    problem: Problem
    estimator: Estimator
    budget: Budget
    """The paper's own, where it gives one."""
    _: KW_ONLY
    run: str = ""
    """Rows of a paper that name the same run share one simulation."""
    view: Callable[[Estimate], Estimate] | None = None
    """Derives this row's estimate from the records of a run that it shares."""
    exact: bool = True
    """Whether the exact solver is asked for this row's value."""
    rescale: Callable[["Row", float], "Row"] = less_work
    """How `--scale` and `--quick` change the row."""
    stand_in: str = ""
    """Set by `rescale` if it changed the problem: how, and so why print cannot be compared."""
    shown: bool = True
    """False for a run that only other rows' columns use."""

    @property
    def name(self) -> str:
        """As in `cells.csv` and `errata.csv`."""
        return row_name(self.keys, self.method)


def row_name(keys: Mapping[str, object], method: str) -> str:
    return " ".join([*(f"{key}={value}" for key, value in keys.items()), method])


@dataclass(frozen=True)
class Line:
    """A row that has been run: what a column works from."""

    row: Row
    estimate: Estimate
    exact: float
    """NaN where it is not known."""
    table: Sequence["Line"] = field(repr=False)
    """All the lines of its table, this one among them."""

    def beside(self, method: str) -> "Line | None":
        """The line with the same keys and another method."""
        name = row_name(self.row.keys, method)
        return next((line for line in self.table if line.row.name == name), None)


@dataclass(frozen=True)
class Column:
    """A figure for each row. If the published table has a column of this name, it is judged."""

    name: str
    heading: str
    value: Callable[[Line], float | str]
    """NaN where the row has none."""
    _: KW_ONLY
    error: Callable[[Line], float] | None = None
    """The value's relative standard error, stored as `<name>_error`. None if it is not random."""
    printed_error: Callable[[Row, Mapping[str, float]], float] | None = None
    """The same for the printed figure, given the printed row. By default, and where this gives
    NaN, it is ours, scaled to the paper's sample size."""
    not_comparable: str = ""
    """Why the printed figures cannot be compared with ours."""


@dataclass(frozen=True)
class Constant:
    """A figure that the paper prints in its text, and that follows from the model alone."""

    name: str
    value: Callable[[], float]
    _: KW_ONLY
    slack: Callable[[], float] = lambda: 0.0
    """How far the value moves with the rounding of an input, where the paper rounded one."""
    fitted: bool = False


@dataclass(frozen=True)
class Claim:
    """Something that the paper says in words."""

    text: str
    test: Callable[["pd.DataFrame"], tuple[bool, str]]
    """Whether it holds in our table, and the figures that say so."""


@dataclass(frozen=True)
class Table:
    number: str
    """The paper's number, or a word for a table of ours."""
    caption: str
    rows: Sequence[Row]
    _: KW_ONLY
    reference: str | None = None
    """The method that VRR is taken against. None is crude Monte Carlo."""
    columns: Sequence[Column] = ()
    """The paper's own. One that is named like a standard column takes its place."""
    constants: Sequence[Constant] = ()
    claims: Sequence[Claim] = ()
    notes: Sequence[str] = ()
    """Shown under the caption."""
    ours: bool = False
    """True if nothing of it is published."""
    fitted: Sequence[tuple[str, str]] = ()
    """The cells, as (row name, column), that were used to choose parameters."""
    truncated: Sequence[str] = ()
    """The columns whose printed digits are often cut off, not rounded."""
    judged_by: Mapping[str, str] = field(default_factory=dict)
    """For a printed row, the row of ours whose mean its mean is compared with, if not its own."""

    @property
    def keys(self) -> list[str]:
        return list(self.rows[0].keys)

    @property
    def title(self) -> str:
        return f"Table {self.number}" if self.number.isdigit() else f'Table "{self.number}"'


@dataclass(frozen=True)
class Plot:
    """A column against a key, from these tables: a panel for each value of `panels`."""

    caption: str
    tables: Sequence[int]
    column: str
    _: KW_ONLY
    against: str = "level"
    panels: Sequence[str] = ()


@dataclass(frozen=True)
class Paper:
    name: str
    """That of its module, and of its folders of published tables and results."""
    authors: str
    title: str
    tables: Sequence[Table]
    plots: Sequence["Plot"] = ()

    def table(self, number: str | int) -> Table:
        for table in self.tables:
            if table.number == str(number):
                return table
        raise unknown(f"table of {self.name}", number, [table.number for table in self.tables])
