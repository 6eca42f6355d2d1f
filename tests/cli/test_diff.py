import re
import shutil

import pandas as pd
import pytest

from tests.support import ROOT

BASELINE = ROOT / "expected_tables/baseline"
TABLE = "dhamodaran_shultes_2003:2"
CSV = "dhamodaran_shultes_2003/table_2.csv"
MINE = """\
level,method,mean,re,cpu
20,BLR,2.049e-11,0.00130,70.3
20,K-N,2.051e-11,0.00489,46.1
25,BLR,4.612e-14,0.00149,89.7
"""


@pytest.fixture
def results(tmp_path):
    return shutil.copytree(
        BASELINE, tmp_path / "results", ignore=shutil.ignore_patterns("rendered")
    )


@pytest.fixture
def judge_mine(command, tmp_path):
    def run(text, encoding="utf-8"):
        (tmp_path / "mine.csv").write_bytes(text.encode(encoding))
        return command("diff", tmp_path / "mine.csv", "--table", TABLE)

    return run


def edit(path, change):
    change(pd.read_csv(path, dtype={"buffer": str})).to_csv(path, index=False)


def test_a_sound_run_prints_only_the_summary(command, results):
    status, out, err = command("diff", results)
    assert (status, err) == (0, "")
    assert out.startswith("Verdicts")


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f.assign(mean=f["mean"] * 1.05),
        lambda f: f.drop(index=0),
        lambda f: f.drop(columns="cpu"),
        lambda f: f.assign(mean=None),
    ],
)
def test_a_damaged_run_differs(command, results, change):
    edit(results / CSV, change)
    status, out, _ = command("diff", results)
    assert status == 1
    assert out.startswith(f"{TABLE} example=2 buffer=inf level=20 BLR")


def test_two_runs_are_compared_statistically(command, results, tmp_path):
    command("run", TABLE, "--scale", 0.05, "--seed", 2, "--out", tmp_path / "new")
    status, out, err = command("diff", tmp_path / "new", "--against", results)
    assert (status, "only one of the runs has" in err) == (0, True)
    assert out.startswith("50 cells agree, 0 differ")
    edit(results / CSV, lambda frame: frame.assign(mean=frame["mean"] * 1.1))
    assert command("diff", tmp_path / "new", "--against", results).status == 1


HEADER, *ROWS = MINE.splitlines()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (MINE.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "cp1252"),
        (MINE.replace(",", "\t").upper(), "utf-16"),
        (f"sep=,\nRésultats, table 2\n\n{MINE},,,,\n", "utf-8-sig"),
        ("\n".join([HEADER, *ROWS[::-1]]), "utf-8"),
        (MINE.replace("\n20,K-N", "\n,KN").replace("level", "Buffersize"), "utf-8"),
        (
            MINE.replace("0.00130", "0.130%")
            .replace("2.049e-11", '"2,049E-11"')
            .replace("20,", "20.0, "),
            "utf-8",
        ),
        (
            "\n".join(
                f"| {line.replace(',', ' | ')} |" for line in (HEADER, "--,--,--,--,--", *ROWS)
            ),
            "utf-8",
        ),
    ],
)
def test_a_table_from_a_spreadsheet_reads_like_a_clean_one(judge_mine, text, encoding):
    clean = judge_mine(MINE)
    assert clean.status == 0
    assert " 9 " in clean.out
    assert judge_mine(text, encoding) == clean


def test_someone_elses_wrong_mean_differs(judge_mine):
    status, out, _ = judge_mine("Level;Method;Mean\n20;BLR;2,15E-11\n")
    assert (status, "ours contradicts the exact value" in " ".join(out.split())) == (1, True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "level,mean\n20,2e-11\n",
            "line 2: it is ambiguous: 2 rows have level '20'; add the column method",
        ),
        ("level;method;cpu\n20;BLR;1,250\n", "'1,250' is ambiguous"),
        (MINE.replace("70.3", "70,3"), "line 2: it has more cells"),
        (
            MINE.replace("25,BLR", "20,BLR"),
            "line 4: the row example=2 buffer=inf level=20 BLR is given twice",
        ),
        (MINE.replace("25,", "26,"), "no row with level '26'"),
        (MINE.replace("2.049e-11", "0.00"), "lost its digits"),
        (MINE.replace("70.3", "#DIV/0!"), "cpu = '#DIV/0!' is not a number"),
        (MINE.replace("cpu", "Estimate"), "2 columns that mean 'mean'"),
        ("a,b\n1,2\n", "no line names a column"),
        (HEADER, "no rows"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_said(judge_mine, text, cause):
    status, _, err = judge_mine(text)
    assert status == 2
    assert "mine.csv" in err
    assert cause in err


def test_the_path_says_which_table_it_is(command, tmp_path):
    assert "has no table" in command("diff", tmp_path).err
    (tmp_path / "Dhamodaran Shultes 2003 - Table 2.CSV").write_text(MINE)
    assert command("diff", tmp_path).status == 0


def test_a_folder_from_a_later_release_is_refused(command, results):
    (results / "manifest.json").write_text('{"package": "rare-event-repro", "format": 99}')
    assert "later release" in command("diff", results).err


def test_a_folder_of_format_1_still_opens(command):
    """It stays as a run wrote it: users have such folders."""
    status, out, err = command("diff", ROOT / "tests/cli/format_1")
    assert (status, err) == (0, "")
    assert re.search(r"shultes_2002 +6 +0 +4 ", out)
