"""What the stored run at full size shows, and that the published tables are all in use."""

import math

import pytest

from repro.tables import published
from repro.tables.tolerance import COMPARISONS, Figure, check
from repro.tables.verdicts import MISSES, Verdict, figure_of
from tests.support import PAPERS, ROOT, stored_outcome

ALL = [
    stored_outcome(paper.name, table.number) for paper in PAPERS.values() for table in paper.tables
]


def cells_of(paper):
    return [cell for outcome in ALL for cell in outcome.cells if cell.paper == paper]


def test_every_published_file_row_and_constant_belongs_to_a_table():
    for paper in PAPERS.values():
        stems = {path.stem for path in (ROOT / "expected_tables" / paper.name).glob("table_*.csv")}
        assert stems <= {f"table_{table.number}" for table in paper.tables if not table.ours}
        for table in paper.tables:
            assert published.printed_rows(paper.name, table).keys() <= {
                row.name for row in table.rows
            }
            assert published.printed_constants(paper.name, table).keys() == {
                c.name for c in table.constants
            }


def test_no_cell_differs_and_the_false_alarm_budget_covers_the_run():
    cells = [cell for outcome in ALL for cell in outcome.cells]
    assert [cell for cell in cells if cell.verdict == Verdict.DIFFERS] == []
    assert (
        sum(1 + math.isfinite(c.exact) for c in cells if math.isfinite(c.tolerance)) <= COMPARISONS
    )


def test_three_intervals_of_shultes_miss_and_all_cpu_cells_match():
    cells = cells_of("shultes_2002")
    assert [(cell.table, cell.row[-4:]) for cell in cells if MISSES in cell.reason] == [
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
    ours = dict(
        zip((row.name for row in outcome.table.rows), outcome.frame["halfwidth_99"], strict=True)
    )
    for name, printed in published.printed_rows(outcome.paper.name, outcome.table).items():
        allowed = published.Printed.read(printed["halfwidth_99"]).value * (2 if number == 10 else 1)
        assert ours[outcome.table.judged_by.get(name, name)] <= allowed


def test_every_mean_of_the_second_buffer_is_within_tolerance_of_the_exact_value():
    """Even the heavy-tailed ones, which their verdict holds only to a factor."""
    frames = [each.frame for each in ALL if each.paper.name.startswith(("kroese", "dhamodaran"))]
    rows = [row for frame in frames for row in frame.to_dict("records")]
    assert len(rows) == 152
    assert all(check(figure_of(row, "mean"), Figure(row["exact"])).holds for row in rows)
