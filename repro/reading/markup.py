"""The lines of a LaTeX or Markdown table, and a cell without its markup."""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

_BRACED = r"\{(?:[^{}]|\{[^{}]{0,200}\}){0,200}\}"
_TABULAR = r"(?:tabular[x*y]?|longtable|array)"
_BEGIN = re.compile(rf"\\begin\{{{_TABULAR}\}}(?:\s*(?:\[\w\]|{_BRACED})){{0,3}}")
_END = re.compile(rf"\\end\{{{_TABULAR}\}}")
_ROW_END = re.compile(r"\\\\\*?(?:\[[^\]&]{0,20}\])?|\\tabularnewline")
_RULES = re.compile(
    r"\\(?:hline|(?:top|mid|bottom)rule|addlinespace|end(?:first)?head|end(?:last)?foot)\b"
    r"(?:\[[^\]]{0,20}\])?"
    rf"|\\(?:cline|cmidrule(?:\(\w{{0,2}}\))?|(?:row|cell)color(?:\[\w+\])?|noalign|label){_BRACED}"
)
_SPAN = re.compile(rf"\\multicolumn\{{(\d\d?)\}}{_BRACED}")
_MULTIROW = re.compile(rf"\\multirow(?:\[\w\])?\{{-?\d+\}}(?:\*|{_BRACED})")
_STYLES = re.compile(
    rf"\\(?:textcolor|color){_BRACED}|\\(?:text(?:bf|it|rm|sc|sf|tt)?|math(?:bf|it|rm|sf)|emph|bm"
    r"|boldsymbol|boldmath|bf(?:series)?|it(?:shape)?|underline|num|mbox|left|right|quad"
    r"|(?:tiny|small|footnotesize))(?![a-zA-Z])|\\[()!]|</?(?:b|i|em|strong|u)>"
)
_SIGNS = {"times": "\u00d7", "cdot": "\u00d7", "pm": "±", "infty": "∞", "textsuperscript": "^"}
_SIGNS |= {"textasciitilde": "~", "textasciicircum": "^", "textbackslash": "\\", "textbar": "|"}
_SIGNS |= {"textless": "<", "textgreater": ">"}


class GridLine(NamedTuple):
    number: int
    cells: list[str]

    @property
    def text(self) -> str:
        return " ".join(filter(None, self.cells))


def markdown_lines(text: str) -> Iterator[GridLine]:
    for number, line in enumerate(text.split("\n"), 1):
        inner = re.sub(r"^\||(?<!\\)\|$", "", line.strip())
        yield GridLine(number, [cell.strip() for cell in re.split(r"(?<!\\)\|", inner)])


def latex_lines(text: str) -> Iterator[GridLine]:
    """The rows of each `tabular`, and what stands outside as lines of one cell.

    A comment comes as a line that starts with #, so that a row that is commented out is named.
    """
    inside, row, start = False, "", 0
    for number, line in enumerate(text.split("\n"), 1):
        line, *comment = re.split(r"(?<!\\)%|(?<=\\\\)%", line, maxsplit=1)
        if comment and "&" in comment[0]:
            yield GridLine(number, f"#{comment[0]}".split("&"))
        if not inside and (begin := _BEGIN.search(line)):
            inside, line = True, line[begin.end() :]
        elif not inside and not re.search(r"(?<!\\)&", line):  # else rows come with no `tabular`
            if not line.lstrip().startswith(("\\", "}")):
                yield GridLine(number, [line.strip()])
            continue
        line, *after = _END.split(line, maxsplit=1)
        *ended, rest = _ROW_END.split(_RULES.sub("", line))
        if after or not inside:
            inside, ended, rest = False, [*ended, rest], ""
        for part in ended:
            yield GridLine(start if row.strip() else number, _latex_cells(f"{row} {part}"))
            row = ""
        row, start = f"{row} {rest}", start if row.strip() else number
    yield GridLine(start, _latex_cells(row))


def _latex_cells(row: str) -> list[str]:
    cells = []
    for cell in re.split(r"(?<!\\)&", row):
        span = _SPAN.search(cell)
        cells.append(_MULTIROW.sub("", _SPAN.sub("", cell)).replace("~", " ").strip())
        cells += [""] * (int(span[1]) - 1 if span else 0)
    return cells


def unmarked(cell: str) -> str:
    """Without bold, mathematics mode and escapes. An exponent stands after a ^."""
    if not re.search(r"[\\$*{<&`]|^_", cell):
        return cell
    cell = re.sub(r"<sup>(.{0,20}?)</sup>", r"^\1", cell)
    cell = re.sub(r"(?<!\\)(?:[${}`]|\*\*)", "", _STYLES.sub("", cell))
    cell = re.sub(r"\\(" + "|".join(_SIGNS) + ")", lambda sign: _SIGNS[sign[1]], cell)
    cell = re.sub(r"\\(\W|_)", r"\1", re.sub(r"\\[,;: ]", " ", cell))
    return html.unescape(re.sub(r"^(__|[*_])(.+)\1$", r"\2", cell.strip())).strip()
