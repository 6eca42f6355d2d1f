"""`report.html`: one file, with no script and nothing to fetch."""

from collections.abc import Sequence
from html import escape
from importlib.resources import files

from repro.grammar import counted, sentence, share
from repro.report.drawing import COLOURS
from repro.report.findings import answer
from repro.report.formats import html_mark
from repro.report.section import Section, image
from repro.report.summary import counts, differing, printed
from repro.report.terms import VERDICTS
from repro.verdicts.cell import Cell, Verdict

_COPIES = (
    " The printed figures are model-transcribed from machine-read copies of the papers, so a wrong "
    "digit may be ours."
)
_ARROWHEAD = (
    '<svg width="0" height="0" aria-hidden="true"><marker id="arrowhead" viewBox="0 0 8 8" '
    'refX="7" refY="4" markerWidth="6" markerHeight="6" orient="auto">'
    '<path d="M0,0L8,4L0,8z" fill="#6b747e"/></marker></svg>'
)


def report_html(sections: Sequence[Section], seed: int, scale: float) -> str:
    cells = [cell for section in sections for cell in section.cells]
    title = "Do the papers reproduce?" if len(sections) > 1 else "Does the paper reproduce?"
    headlines = "".join(
        f"<li><b>{escape(each.authors)}.</b> {escape(each.headline)}</li>"
        for each in sections
        if each.headline
    )
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{(files(__package__) / "page.css").read_text("utf-8")}</style>
<header>
<h1>{title}</h1>
<p class="answer">{_overall(cells)}</p>
<p class="note">{_about_the_run(sections, seed, scale)}</p>
{_verdicts(sections)}
{_picture(sections)}
<ul class="headlines">{headlines}</ul>
</header>
{"".join(section.html for section in sections)}{_ARROWHEAD}
</html>
"""


def _overall(cells: Sequence[Cell]) -> str:
    failed = len(differing(cells))
    text = sentence(counted(failed, "figure", "fails its check", "fail their checks"))
    if total := len(printed(cells)):
        agreeing = counts(cells)[Verdict.REPRODUCED]
        reproduced = sentence(f"{share(agreeing, total, 'printed figure', 'is', 'are')} reproduced")
        rest = " The table accounts for the rest." if 0 < agreeing < total else ""
        return f"{reproduced}{rest} {text}"
    return f"No printed figure was given, so only our own were checked. {text}"


def _about_the_run(sections: Sequence[Section], seed: int, scale: float) -> str:
    text = f"We simulated each table anew with seed {seed}, and solved it exactly where we could."
    if all(each.is_built_in for each in sections):
        text = f"The tables estimate very small probabilities in queueing networks. {text}"
    if scale != 1:
        text += f" This run did {scale:g} times the usual work"
        text += ", so some checks are weak or left out." if scale < 1 else "."
    return text + (_COPIES if any(each.is_built_in for each in sections) else "")


def _verdicts(sections: Sequence[Section]) -> str:
    def row(section: Section) -> str:
        number = counts(section.cells)
        figures = "".join(
            f'<td class="{"count" if number[each] else "count none"}" '
            f'data-verdict="{_plural(each, number[each])}">'
            f"{number[each]}</td>"
            for each in Verdict
        )
        return (
            f'<tr><th scope="row"><a href="#{section.name}">{escape(section.authors)}</a></th>'
            f'<td class="outcome">{answer(section.cells)}</td>{figures}</tr>\n'
        )

    headings = "".join(
        f'<th scope="col" class="count">{html_mark(each)}&nbsp;{each}<small>{meaning}</small></th>'
        for each, meaning in VERDICTS.items()
    )
    return (
        '<table class="verdicts"><thead><tr><th scope="col">Paper<small>with its printed figures '
        f'counted by verdict</small></th><th scope="col">Reproduced?</th>{headings}</tr></thead>\n'
        f"<tbody>{''.join(map(row, sections))}</tbody></table>"
    )


def _plural(verdict: Verdict, number: int) -> str:
    return "errata" if verdict == Verdict.ERRATUM and number > 1 else verdict


def _picture(sections: Sequence[Section]) -> str:
    panels = "".join(
        image(each.panel, f"The means of {each.authors}, over their reference values")
        for each in sections
        if each.panel
    )
    if not panels:
        return ""
    return (
        f'<figure class="ratios"><div>{panels}</div><figcaption>Each <span style="color: '
        f'{COLOURS[1]}">■ printed mean</span> stands beside <span style="color: {COLOURS[0]}">'
        "● ours</span>, in the order of the tables, with 95% intervals. A right answer lies on the "
        "line at 1. Each panel has its own scale.</figcaption></figure>"
    )
