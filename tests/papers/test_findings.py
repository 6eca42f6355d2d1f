"""What the stored run at full size shows, and that the published tables are all in use."""

import pytest

from repro.paper import printed_figures
from repro.studies.declaration.validation import check_declaration, check_files
from repro.studies.report.verdict_counts import weak
from repro.studies.verdicts.cell import MISSES, Verdict
from repro.studies.verdicts.tolerance import Figure, agree
from tests.support import PAPERS, TABLES, stored_outcome

ALL = [stored_outcome(each.paper.name, each.table.number) for each in TABLES]


def cells_of(paper):
    return [
        cell for outcome in ALL for cell in outcome.cells if cell.paper == paper and cell.published
    ]


def test_the_five_papers_make_none_of_a_studys_mistakes():
    for paper in PAPERS.values():
        check_declaration(paper)
    for each in TABLES:
        check_files(each)
        assert not (each.table.ours and each.printed)


def test_no_cell_differs():
    assert [cell for each in ALL for cell in each.cells if cell.verdict == Verdict.DIFFERS] == []


def test_weak_checks_are_counted():
    assert weak(cells_of("villen_altamirano_2010")) == (26, 52)
    assert weak(cells_of("lecuyer_champoux_2001"), "mean") == (8, 9)


def test_the_seconds_of_kroese_and_nicola_are_in_proportion_to_our_events():
    microseconds = [
        printed["seconds"] / each.rows[name]["cpu"]
        for each in ALL
        if each.expected.paper.name == "kroese_nicola_2002"
        for name, printed in printed_figures(
            each.expected.paper, each.expected.table.number
        ).items()
    ]
    assert len(microseconds) == 40
    assert (round(min(microseconds), 2), round(max(microseconds), 2)) == (1.74, 1.82)


def test_three_intervals_of_shultes_miss_and_all_cpu_cells_match():
    cells = cells_of("shultes_2002")
    assert [(cell.table, cell.row[-4:]) for cell in cells if cell.interval == MISSES] == [
        (n, "Swap") for n in "245"
    ]
    assert [cell.verdict for cell in cells if cell.column == "cpu"] == [Verdict.REPRODUCED] * 10
    sound = [c for c in cells if c.table == "3" and c.row.endswith("BLR2") and c.column != "vrr"]
    assert [cell.verdict for cell in sound] == [Verdict.REPRODUCED] * 4


def test_reversal_beats_the_printed_blr2():
    frame = stored_outcome("shultes_2002", "others").frame
    gains = frame[frame["method"] == "reversal"]["vrr_over_printed_blr2"]
    assert (gains >= [1e4, 1e4, 40, 1e4, 1e4]).all()


def test_every_restart_row_reaches_ten_percent():
    for number in (1, 3, "others"):
        frame = stored_outcome("villen_altamirano_2010", number).frame
        assert (frame["halfwidth"] / frame["mean"] <= 0.1).all()


@pytest.mark.parametrize("number", [1, 2, 6, 7, 8, 10])
def test_our_cell_loss_intervals_are_as_narrow_as_the_printed_ones(number):
    outcome = stored_outcome("lecuyer_champoux_2001", number)
    for name, printed in printed_figures(outcome.expected.paper, number).items():
        ours = outcome.rows[outcome.expected.table.judged_by.get(name, name)]
        assert ours["halfwidth_99"] <= printed["halfwidth_99"] * (2 if number == 10 else 1)


def test_every_mean_of_the_second_buffer_is_within_tolerance_of_the_exact_value():
    """Even the heavy-tailed ones, which their verdict holds only to a factor."""
    tables = [each for each in ALL if each.expected.stem.startswith(("kroese", "dhamodaran"))]
    rows = [row for each in tables for row in each.rows.values()]
    assert len(rows) == 168
    assert all(agree(Figure.of(row, "mean"), Figure(row["exact"])).agrees for row in rows)
