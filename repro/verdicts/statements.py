"""Verdicts on what a paper says in its text: its constants, and its claims in words."""

from collections.abc import Iterator

import numpy as np

from repro.paper.expected import Expected, correction
from repro.paper.figures import Rows, as_frame
from repro.verdicts.cell import DISAGREES, FITTED, Cell, Verdict
from repro.verdicts.tolerance import Figure, agree


def constant_cells(expected: Expected) -> Iterator[Cell]:
    paper, table = expected.paper.name, expected.table.number
    for constant in expected.table.constants:
        value, printed = constant.value(), expected.constants[constant.name]
        erratum = expected.errata.get((constant.name, "constant"), {})
        theirs = Figure.printed(erratum.get("corrected", printed))
        agreement = agree(Figure(value, slack=constant.slack()), theirs)
        if not agreement.agrees:
            verdict, reason = Verdict.DIFFERS, DISAGREES
        elif erratum:
            verdict, reason = Verdict.ERRATUM, correction(erratum)
        elif constant.fitted:
            verdict, reason = Verdict.FITTED, FITTED
        else:
            verdict, reason = Verdict.REPRODUCED, ""
        cell = Cell(paper, table, constant.name, "constant", printed, ours=value, exact=value)
        yield cell.judged(verdict, reason, agreement)


def claim_cells(expected: Expected, rows: Rows) -> Iterator[Cell]:
    for claim in expected.table.claims:
        cell = Cell(expected.paper.name, expected.table.number, claim.text, "claim", "in words")
        if any(each["scale"] < 1 for each in rows.values()):
            yield cell.judged(Verdict.NOT_COMPARABLE, "only a run at full size tests the claim")
            continue
        try:
            with np.errstate(all="ignore"):  # a figure of 0 should give a verdict, not a warning
                is_true, evidence = claim.test(as_frame(rows))
        except (ArithmeticError, LookupError, ValueError) as error:
            is_true, evidence = (
                False,
                f"the claim cannot be tested: {type(error).__name__}: {error}",
            )
        if is_true is None:
            yield cell.judged(Verdict.NOT_COMPARABLE, f"this run cannot tell: {evidence}")
        else:
            yield cell.judged(Verdict.REPRODUCED if is_true else Verdict.DIFFERS, evidence)
