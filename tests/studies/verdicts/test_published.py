import math
import re

import pytest

from papers._atm.claims import above_one
from repro.studies.declaration.stored_rows import Figures
from repro.studies.reading.numbers import Printed
from repro.studies.results.runner import TableResult
from repro.studies.verdicts.cell import Verdict
from repro.studies.verdicts.published import RULES
from repro.studies.verdicts.statements import claim_cells
from repro.studies.verdicts.tolerance import Figure
from tests.support import ROOT, agree_with_print, stored_outcome


def verdict(paper, number, row, column, **factors):
    """Of one cell, after some columns of the stored table are multiplied."""
    outcome = stored_outcome(paper, number)
    frame = outcome.frame.assign(
        **{name: outcome.frame[name] * factor for name, factor in factors.items()}
    )
    cells = TableResult(outcome.expected, frame).cells
    return next(c for c in cells if c.row.endswith(row) and c.column == column and c.published)


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("1.30e-15", 1.3e-15, 1e-17),
        ("0.11%", 0.0011, 1e-4),
        ("13.8e-03", 0.0138, 1e-4),
        ("210", 210, 1),
    ],
)
def test_a_printed_figure_keeps_its_last_digit(text, value, unit):
    assert Printed.read(text) == pytest.approx((value, unit), rel=1e-12, abs=0)


def test_the_tolerance_is_five_errors_of_both_sides_and_half_a_unit():
    agreement = agree_with_print(Figure(2e-100, 0.003), Figure.printed("2.00e-100", 0.004))
    assert agreement.tolerance == pytest.approx(
        5.026 * 0.005 * 2e-100 + 0.005e-100, rel=1e-3, abs=0
    )
    assert not agree_with_print(Figure(1e-9), Figure(1e-118, 0.01)).agrees
    assert not agree_with_print(Figure(math.nan), Figure(math.nan)).agrees


def test_a_noisy_run_does_not_pass_on_its_own_width():
    place = "kroese_nicola_2002", 1, "level=20 K-N", "mean"
    assert (verdict(*place).verdict, verdict(*place).reason) == (Verdict.REPRODUCED, "")
    assert "a weak check" in verdict(*place, mean_error=60).reason
    assert verdict(*place, mean_error=600).verdict == Verdict.NOT_COMPARABLE


def test_an_erratum_needs_ours_to_agree_with_the_correction():
    place = "dhamodaran_shultes_2003", 1, "level=100 K-N", "mean"
    assert verdict(*place).verdict == Verdict.ERRATUM
    assert verdict(*place, mean=1.22 / 1.183).verdict == Verdict.DIFFERS


def test_an_unexplained_cell_is_held_to_our_baseline():
    place = "dhamodaran_shultes_2003", 10, "example=3 buffer=9 level=100 BLR", "cpu"
    assert verdict(*place).verdict == Verdict.UNEXPLAINED
    assert verdict(*place, cpu=0.99).verdict == Verdict.DIFFERS


def test_a_heavy_tailed_mean_is_held_to_a_factor():
    place = "shultes_2002", 2, "Swap", "mean"
    assert verdict(*place).verdict == Verdict.HEAVY_TAILED
    assert verdict(*place, mean=0.2).verdict == verdict(*place, mean=20).verdict == Verdict.DIFFERS


def test_heavy_tailed_follows_from_the_diagnostics_not_from_the_row():
    outcome = stored_outcome("shultes_2002", 2)
    frame = outcome.frame.assign(heavy_tail="", tail_index=0.1, true_re=math.nan)
    cells = TableResult(outcome.expected, frame).cells
    assert Verdict.HEAVY_TAILED not in {cell.verdict for cell in cells}


def test_a_cell_that_chose_parameters_is_fitted_but_can_differ():
    place = "lecuyer_champoux_2001", 1, "buffer=128 IS", "mean"
    assert verdict(*place).verdict == Verdict.FITTED
    assert verdict(*place, mean=0.5).verdict == Verdict.DIFFERS
    assert (
        verdict("lecuyer_champoux_2001", 6, "buffer=768 IS", "mean").verdict == Verdict.REPRODUCED
    )


@pytest.mark.parametrize(
    ("place", "expected", "words"),
    [
        (("lecuyer_champoux_2001", 7, "mean_on=100 no-IS", "mean"), "not comparable", "too wide"),
        (("lecuyer_champoux_2001", 1, "buffer=512 IS", "mean"), "fitted", "a weak check"),
        (
            ("dhamodaran_shultes_2003", 10, "example=4 buffer=9 level=100 BLR", "vrr"),
            "erratum",
            "a weak check",
        ),
    ],
)
def test_every_kind_of_agreement_says_when_its_tolerance_is_wide(place, expected, words):
    cell = verdict(*place)
    assert cell.verdict == expected
    assert words in cell.reason


@pytest.mark.parametrize(
    ("ratios", "holds"), [([1.1, 9], True), ([0.7, 9], None), ([0.5, 9], False), ([0, 9], False)]
)
def test_a_claim_fails_only_beyond_its_sampling_error(ratios, holds):
    assert above_one(ratios, 0.1) is holds


@pytest.mark.parametrize(
    ("factor", "verdict"), [(1, "reproduced"), (0.02, "not comparable"), (1e-4, "differs")]
)
def test_a_lucky_heavy_tailed_run_does_not_refute_a_claim(factor, verdict):
    """Without a least length, a run that meets no large weight looks efficient."""
    outcome = stored_outcome("lecuyer_champoux_2001", 10)
    rows = {name: Figures(outcome.expected.table, ours) for name, ours in outcome.rows.items()}
    rows["theta=0.8 t0=0 IS"]["cpu"] *= factor
    (cell,) = claim_cells(outcome.expected, rows)
    assert cell.verdict == verdict


def test_a_claim_can_fail():
    place = "lecuyer_champoux_2001", "buffers", "buffer size", "claim"
    assert verdict(*place).verdict == Verdict.REPRODUCED
    assert verdict(*place, mean=[1, 3, 1, 1]).verdict == Verdict.DIFFERS


def test_the_rules_stand_in_the_documented_order():
    text = (ROOT / "docs/verdicts.md").read_text("utf-8")
    documented = re.findall(r"^\d\. \*\*(.*?)\.\*\*", text, re.M)
    assert [re.sub(r"\W+", "_", each.lower()) for each in documented] == [r.__name__ for r in RULES]


def test_a_cell_that_contradicts_its_row_is_an_erratum_even_where_ours_cannot_judge_it():
    assert verdict("shultes_2002", 5, "Swap", "re").verdict == Verdict.ERRATUM
    assert verdict("villen_altamirano_2010", 1, "5 RESTART", "gain_time").verdict == Verdict.ERRATUM


def test_a_heavy_tailed_figure_is_ranked_among_our_seeds():
    cell = verdict("shultes_2002", 2, "Swap", "mean")
    means = [each["mean"] for each in stored_outcome("shultes_2002", 2).expected.seeds[cell.row]]
    assert (cell.seeds, cell.seeds_below) == (39, sum(mean < 4.13e-34 for mean in means))
    assert f"above {cell.seeds_below} of our 39 runs" in cell.reason


def test_the_seconds_of_kroese_and_nicola_are_compared_through_our_events():
    place = "kroese_nicola_2002", 3, "buffer=9 level=50 K-N", "seconds"
    assert verdict(*place).verdict == Verdict.REPRODUCED
    assert verdict(*place, their_seconds=1.15).verdict == Verdict.DIFFERS
