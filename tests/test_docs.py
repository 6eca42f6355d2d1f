"""The manual's examples run, its links lead somewhere, and the README says what a run finds."""

import dataclasses
import doctest
import inspect
import re
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import repro
from repro.cli.commands import dispatch
from repro.report.formats import as_text
from repro.report.summary import counts, findings, summary_sheet, weak
from repro.report.table import table_sheet
from repro.verdicts.cell import Verdict
from tests.support import PAPERS, ROOT, TABLES, follow_tutorial, stored_outcome

README = ROOT / "README.md"
PERFORMANCE = ROOT / "docs/performance.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
FILES = {"toml": "model.toml", "csv": "mine.csv"}


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    return [(language, text) for language, text in found if language in languages]


def pages_with(*languages):
    pages = [page for page in PAGES if blocks(page, *languages) and page.stem != "tutorial"]
    return pytest.mark.parametrize("page", pages, ids=[page.name for page in pages])


@pages_with("pycon")
def test_python_examples(page):
    results = doctest.testfile(
        str(page), module_relative=False, optionflags=doctest.ELLIPSIS, encoding="utf-8"
    )
    assert results.attempted
    assert not results.failed


@pages_with("console", "toml")
def test_model_files_and_commands(page, tmp_path, monkeypatch, capsys):
    """A file that a page shows is saved for the commands after it."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copytree(ROOT / "benchmarks/large", tmp_path / "benchmarks/large")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    for language, text in blocks(page, "console", *FILES):
        if language in FILES:
            (tmp_path / FILES[language]).write_text(text, "utf-8")
        if language == "toml":
            assert repro.estimate(repro.load("model.toml"), precision=0.2).converged
        for command, shown in re.findall(r"^\$ repro (.*)\n((?:(?!\$ ).*\n)*)", text, re.M):
            assert dispatch(shlex.split(command)) == 0
            printed = capsys.readouterr().out
            assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed
    for drawn in tmp_path.glob("*.svg"):  # the picture that the page shows has the same labels
        labels = (
            re.findall(r">([^<>\s][^<>]*)</t", each.read_text("utf-8"))
            for each in (drawn, ROOT / "docs" / drawn.name)
        )
        assert next(labels) == next(labels) != []


def test_the_readmes_ratios_are_those_of_the_page_on_performance():
    speed = README.read_text("utf-8").partition("## Speed")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| (.*?) \|.* ([\d.]+) \|$", PERFORMANCE.read_text("utf-8"), re.M)

    def span(pattern):
        ratios = sorted((float(ratio), ratio) for what, ratio in rows if re.match(pattern, what))
        return " to ".join(dict.fromkeys([ratios[0][1], ratios[-1][1]]))

    quoted = re.findall(r"[\d.]+(?: to [\d.]+)?(?= times)", " ".join(speed.split()))
    kinds = "(kroese-nicola|blr.?|swap): [Ec]", "restart: ", "twist: ", "guided, over restart: \\d"
    assert quoted == [*map(span, kinds), span("exact, over Storm")]


PUBLIC = [getattr(package, name) for package in (repro, repro.paper) for name in package.__all__]


@pytest.mark.parametrize("item", [*filter(callable, PUBLIC)], ids=lambda item: item.__name__)
def test_a_public_name_describes_its_parameters_and_its_example_runs(item, monkeypatch):
    monkeypatch.chdir(ROOT)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for test in doctest.DocTestFinder().find(item):
        runner.run(test)
    assert runner.tries
    assert not runner.failures
    if inspect.isfunction(item) or dataclasses.is_dataclass(item):
        source = inspect.getsource(item)
        names = inspect.signature(item).parameters
        documented = re.findall(r'^    (\w+): .*\n    """', source, re.M)  # a field's own docstring
        assert [n for n in names if f"`{n}`" not in item.__doc__ and n not in documented] == []


def test_the_version_is_the_citations():
    citation = (ROOT / "CITATION.cff").read_text("utf-8")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert f"\nversion: {project['version']}\n" in citation


def test_the_tutorial(tmp_path):
    follow_tutorial(tmp_path, Path(sys.executable).parent)


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_page_is_listed_and_every_public_name_described():
    readme, reference = README.read_text("utf-8"), (ROOT / "docs/python.md").read_text("utf-8")
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []
    assert [name for name in repro.__all__ if not re.search(rf"`{name}\b", reference)] == []
    studies = (ROOT / "docs/studies.md").read_text("utf-8")
    assert [name for name in repro.paper.__all__ if f"`{name}" not in studies] == []


def test_the_readme_quotes_the_baseline():
    """Whose digits are those of `make reproduce`, as the regression tests show."""
    readme = " ".join(README.read_text("utf-8").split())
    outcomes = [stored_outcome(each.paper.name, each.table.number) for each in TABLES]
    cells = [cell for outcome in outcomes for cell in outcome.cells]
    stored = pd.DataFrame(cells)
    for paper in PAPERS:
        own = [cell for cell in cells if cell.paper == paper]
        numbers = [*(counts(own)[verdict] for verdict in Verdict), weak(own)[0]]
        numbers = " | ".join([*map(str, numbers), "{} of {}".format(*weak(own, "mean"))])
        assert f"(docs/papers/{paper}.md) | {numbers} |" in readme

    ((_, sample),) = blocks(README, "text")
    table = as_text(table_sheet(stored_outcome("dhamodaran_shultes_2003", 1), brief=True))
    for line in sample.splitlines():
        assert line[:78] in table or line == "..."  # beyond that are the seconds

    held, ranked = re.search(
        r"(\d+) of (\d+) printed heavy", as_text(summary_sheet(cells))
    ).groups()
    assert f"{held} of {ranked} lie within" in readme

    said = " ".join(findings([o for o in outcomes if o.expected.paper.name == "shultes_2002"]))
    assert "In 9 rows the weights are too heavy-tailed" in said
    assert "in 3 of them the printed interval misses" in said
    assert "Nine of the ten rows" in readme
    assert "three printed intervals miss" in readme

    drifts = stored[stored["row"].str.endswith("K-N") & (stored["column"] == "mean")]
    largest = drifts["reason"].str.extract(r"(\d+) standard errors above")[0].astype(float).max()
    assert f"up to {largest:.0f} standard errors" in readme

    others = stored_outcome("shultes_2002", "others").frame
    gains = others[others["method"] == "reversal"]["vrr_over_printed_blr2"]
    least, most = (float(f"{gain:.2g}") for gain in (gains.min(), gains.max()))
    assert f"{least:,.0f} to {most:,.0f} times" in readme

    errata = stored[stored["verdict"] == "erratum"]
    assert errata["reason"].str.contains("rate of 1.3333").sum() == 5
    assert "Five exact values" in readme
    assert "0.51" in errata["published"].to_numpy()
    assert "0.51 computes to 0.61" in readme
