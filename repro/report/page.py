"""`report.html`: one file, with no script and nothing to fetch."""

from base64 import b64encode
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from itertools import groupby, starmap

from repro.paper.expected import is_built_in
from repro.report.drawing import default_style
from repro.report.formats import as_html, html_mark
from repro.report.plots import paper_plots
from repro.report.sheet import WARNED
from repro.report.summary import conclusion, counts, findings, weak
from repro.report.table import table_sheet
from repro.results.runner import TableResult
from repro.verdicts.cell import Verdict

_COPIES = (
    " Printed values are as they stand in our copies, which are machine-read: a wrong digit may "
    "be the copy's."
)
_MEANINGS = {
    Verdict.REPRODUCED: "within the sampling error of both sides",
    Verdict.ERRATUM: "the printed value contradicts the exact value or its own row",
    Verdict.HEAVY_TAILED: "the weights' tail makes the sample variance meaningless",
    Verdict.FITTED: "it agrees, but was used to choose parameters",
    Verdict.UNEXPLAINED: "a gap that no reading we tried closes",
    Verdict.NOT_COMPARABLE: "it depends on the authors' hardware, or on what our copy lacks",
    Verdict.DIFFERS: "anything else; it fails the run",
}


def report_html(outcomes: Sequence[TableResult], seed: int, scale: float) -> str:
    papers = [list(group) for _, group in groupby(outcomes, lambda each: each.expected.paper.name)]
    size = "the papers' sample sizes" if scale == 1 else f"{scale:g} times the papers' work"
    built_in = any(is_built_in(each.expected.paper) for each in outcomes)
    legend = "".join(
        f"<li>{html_mark(verdict)} <b>{verdict}</b>: {text}</li>"
        for verdict, text in _MEANINGS.items()
    )
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Rare-event papers, reproduced</title>
<style>{(files(__package__) / "page.css").read_text("utf-8")}</style>
<h1>Rare-event papers, reproduced</h1>
<p class="answer">{escape(conclusion([cell for each in outcomes for cell in each.cells]))}</p>
<p class="note">Seed {seed}, at {size}.{_COPIES if built_in else ""}</p>
<section id="answer">{"".join(map(_card, papers))}</section>
<h2 id="tables">Tables</h2>
<p>Each row of ours stands above the printed one. Halfwidth is that of a 95% interval, RE is
standard error over mean, and CPU is events per sample. {WARNED} marks a row with a warning.</p>
<ul class="legend">{legend}</ul>
{"".join(map(_tables, papers))}
<h2 id="plots">Plots</h2>
{"".join(map(_plots, papers))}
</html>
"""


def _card(outcomes: Sequence[TableResult]) -> str:
    paper, cells = outcomes[0].expected.paper, [cell for each in outcomes for cell in each.cells]
    number = counts(cells)
    tally = "".join(
        f"<li>{html_mark(verdict)} {number[verdict]} {verdict}"
        + (f", {weak(cells)[0]} of them weak</li>" if verdict == Verdict.REPRODUCED else "</li>")
        for verdict in Verdict
        if number[verdict] or verdict == Verdict.DIFFERS
    )
    return (
        f'<article><h2>{escape(paper.authors)}</h2><p class="note">{escape(paper.title)}. '
        f'<a href="#{paper.name}">Tables</a>, <a href="#{paper.name}-plots">plots</a></p>'
        f'<ul class="counts">{tally}</ul>'
        f"<ul>{''.join(f'<li>{escape(each)}</li>' for each in findings(outcomes))}</ul></article>\n"
    )


def _tables(outcomes: Sequence[TableResult]) -> str:
    tables = "".join(as_html(table_sheet(each)) for each in outcomes)
    return f'<section id="{outcomes[0].expected.paper.name}">{tables}</section>\n'


def _plots(outcomes: Sequence[TableResult]) -> str:
    paper = outcomes[0].expected.paper
    with default_style():
        figures = "".join(starmap(_figure, paper_plots(outcomes)))
    body = figures or '<p class="note">The tables of this run give no plot.</p>'
    return f'<section id="{paper.name}-plots"><h3>{escape(paper.authors)}</h3>{body}</section>\n'


def _figure(caption: str, panels: Sequence[str]) -> str:
    sources = (f"data:image/svg+xml;base64,{b64encode(svg.encode()).decode()}" for svg in panels)
    images = "".join(f'<img alt="{escape(caption)}" src="{source}">' for source in sources)
    return f"<figure>{images}<figcaption>{escape(caption)}</figcaption></figure>"
