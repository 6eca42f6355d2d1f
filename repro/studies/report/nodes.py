"""A network's summary as a table."""

import math

from repro.questions.summary import COLUMNS, Summary
from repro.running.estimate import figure, scientific
from repro.studies.report.sheet import WARNED, Entry, Sheet


def node_sheet(summary: Summary, *, for_programs: bool) -> Sheet:
    """A sheet `for_programs` has the columns of the DataFrame, with all their digits."""
    if for_programs:
        frame = summary.frame()
        rows = [[Entry(_in_full(each)) for each in row] for row in frame.itertuples(index=False)]
        return Sheet("", [], list(frame.columns), rows, 1)
    is_exact, rows, noted = summary.method == "exact", [], dict[str, list[str]]()
    for name, values, halfwidths, note in zip(
        summary.nodes, summary.values, summary.halfwidths, summary.notes, strict=True
    ):
        label = f"{name} {WARNED}" if note else name
        rows.append([Entry(label), *(Entry(figure(float(each), 4)) for each in values)])
        if not is_exact:
            rows.append([Entry("±"), *(Entry(figure(float(each), 2)) for each in halfwidths)])
        if note:
            noted.setdefault(note, []).append(name)
    method = "By crude simulation. Under each figure is the halfwidth of its 95% interval."
    if is_exact:
        error = max(
            (
                h / v
                for v, h in zip(summary.values.flat, summary.halfwidths.flat, strict=True)
                if v > 0
            ),
            default=math.nan,
        )
        method = "" if math.isnan(error) else f"Exact, to a relative error of {error:.0e}."
    footnotes = [f"{WARNED} {', '.join(names)}: {note}" for note, names in noted.items()]
    return Sheet("The steady state of each node", [method], ["node", *COLUMNS], rows, 1, footnotes)


def _in_full(value: float | str) -> str:
    if isinstance(value, str):
        return value
    return "" if math.isnan(value) else scientific(value, 12)
