"""Verdicts on what a paper says in its text: its constants, and its claims in words."""

from collections.abc import Iterator

import numpy as np

from repro.errors import study_code
from repro.studies.declaration.expected import Expected, correction
from repro.studies.declaration.specification import Claim
from repro.studies.declaration.stored_rows import Rows, as_frame
from repro.studies.verdicts.cell import DISAGREES, FITTED, Cell, Verdict
from repro.studies.verdicts.tolerance import Figure, agree


def constant_cells(expected: Expected) -> Iterator[Cell]:
    paper, table = expected.paper.name, expected.table.number
    for constant in expected.table.constants:
        with study_code(f"{_place(expected)}, constant {constant.name!r}"):
            value, slack = float(constant.value()), float(constant.slack())
        printed = expected.constants[constant.name]
        erratum = expected.errata.get((constant.name, "constant"), {})
        theirs = Figure.printed(erratum.get("corrected", printed))
        agreement = agree(Figure(value, slack=slack), theirs)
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
        is_true, evidence = _tested(expected, claim, rows)
        if is_true is None:
            reason = ": ".join(filter(None, ["this run cannot tell", evidence]))
            yield cell.judged(Verdict.NOT_COMPARABLE, reason)
        else:
            yield cell.judged(Verdict.REPRODUCED if is_true else Verdict.DIFFERS, evidence)


def _tested(expected: Expected, claim: Claim, rows: Rows) -> tuple[bool | None, str]:
    """A test that fails on these figures is a verdict. Any other fault is one in the study."""
    with study_code(f"{_place(expected)}, claim {claim.text!r}"):
        try:
            with np.errstate(all="ignore"):  # a figure of 0 should give a verdict, not a warning
                result = claim.test(as_frame(rows))
        except (ArithmeticError, LookupError, ValueError) as error:
            return False, f"the claim cannot be tested: {type(error).__name__}: {error}"
        match result:
            case (is_true, evidence):
                return None if is_true is None else bool(is_true), str(evidence)
        raise TypeError(f"its test must return a verdict and its evidence, not {result!r:.80}")


def _place(expected: Expected) -> str:
    return f"{expected.paper.source.name}: {expected.table.title}"
