"""Split LaTeX and Markdown tables into cells, and remove the markup from a cell."""

import html
import re
from collections.abc import Iterator
from functools import lru_cache

from repro.studies.reading.lines import GridLine
from repro.studies.reading.symbols import SYMBOLS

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
    r"|boldsymbol|boldmath|bf(?:series)?|it(?:shape)?|underline|mbox|ensuremath|makecell|hat|widehat|bar|left|right|quad"
    r"|(?:tiny|small|footnotesize))(?![a-zA-Z])|\\[()!]|</?(?:b|i|em|strong|u)>"
)
_SIUNITX = re.compile(rf"\\(?:num|tablenum|SI|qty)(?:\[[^\]]{{0,200}}\])?({_BRACED})")
_SIGNS = SYMBOLS | {"cdot": "\u00d7", "le": "≤", "ge": "≥", "percent": "%", "textpm": "±"}
_SIGNS |= {"textsuperscript": "^", "textasciitilde": "~", "textasciicircum": "^", "textbar": "|"}
_SIGNS |= {"textbackslash": "\\", "textless": "<", "textgreater": ">"}
_SIGN = re.compile(rf"\\({'|'.join(_SIGNS)})(?![a-zA-Z])")


def markdown_lines(text: str) -> Iterator[GridLine]:
    for number, line in enumerate(text.split("\n"), 1):
        inner = re.sub(r"^\||(?<!\\)\|$", "", line.strip())
        yield GridLine(number, [cell.strip() for cell in re.split(r"(?<!\\)\|", inner)])


def latex_lines(text: str) -> Iterator[GridLine]:
    """The rows of each `tabular`. Text outside them comes as lines of one cell.

    A comment comes as a line that starts with #, so that a row that is commented out is reported.
    """
    inside, row, start = False, "", 0
    for number, line in enumerate(text.split("\n"), 1):
        line, *comment = re.split(r"(?<!\\)%|(?<=\\\\)%", line, maxsplit=1)
        if comment and "&" in comment[0]:
            yield GridLine(number, f"# {comment[0]}".split("&"))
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
        if span:
            cells += [""] * (int(span[1]) - 1)
    return cells


def latex_tables(text: str) -> Iterator[tuple[str, range]]:
    """The label and the line numbers of each `tabular`. A label may be anywhere in its float."""
    spans: list[range] = []
    label, start = "", 0
    for number, line in enumerate(text.split("\n"), 1):
        line = re.split(r"(?<!\\)%", line, maxsplit=1)[0]
        if r"\begin{table" in line:
            yield from (("", span) for span in spans)
            spans, label = [], ""
        if found := re.search(r"\\label\{([^}]{1,200})\}", line):
            label = found[1]
        if _BEGIN.search(line):
            start = number
        if _END.search(line):
            spans.append(range(start, number + 1))
        if re.search(r"\\end\{(long)?table", line):
            yield from ((label, span) for span in spans)
            spans, label = [], ""
    yield from (("", span) for span in spans)


@lru_cache(maxsize=4096)
def unmarked(cell: str) -> str:
    """The cell without bold, mathematics mode and escapes. An exponent stands after a ^."""
    if not re.search(r"[\\$*{<&`]|^_", cell):
        return cell
    cell = re.sub(r"<sup>(.{0,20}?)</sup>", r"^\1", cell)
    cell = _STYLES.sub("", _SIUNITX.sub(_siunitx_number, cell))
    cell = _SIGN.sub(lambda sign: f"&#{ord(_SIGNS[sign[1]])};", cell)  # safe from the next steps
    cell = re.sub(r"\{\[U\+([0-9A-F]{4,6})\]\}", r"&#x\1;", cell)  # as `as_latex` writes it
    cell = re.sub(r"(?<!\\)(?:[${}`]|\*\*)", "", cell)
    cell = re.sub(r"\\(\W|_)", r"\1", re.sub(r"\\[,;: ]", " ", cell))
    return html.unescape(re.sub(r"^(__|[*_])(.+)\1$", r"\2", cell.strip())).strip()


def _siunitx_number(match: re.Match[str]) -> str:
    """In siunitx, an exponent at the end belongs to both the value and its error."""
    shared = re.fullmatch(r"\{([^eE]+(?:\+-|\\pm|±)[^eE]+)([eE][^}]+)\}", match[1])
    return f"({shared[1].strip()}){shared[2]}" if shared else match[1]
