"""Load the `PAPER` of a built-in paper, or of a study."""

import os
import runpy
import sys
import traceback
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from pathlib import Path

from repro.errors import InputError, unknown
from repro.studies.declaration.expected import BUILT_IN, EXPECTED_TABLES, Expected
from repro.studies.declaration.neighbours import check_unambiguous, importing_neighbours
from repro.studies.declaration.specification import Paper
from repro.studies.declaration.validation import check_declaration

PaperName = Paper | str | os.PathLike[str]
"""A paper, the name of a built-in one, or the path of a study."""

_ALIAS = "repro_papers"  # `papers` may be a package of the user's


@cache
def built_in_papers() -> dict[str, Paper]:
    spec = ModuleSpec(_ALIAS, None, is_package=True)
    spec.submodule_search_locations = [str(BUILT_IN)]
    sys.modules[_ALIAS] = module_from_spec(spec)
    names = sorted(p.stem for p in BUILT_IN.glob("*.py") if (EXPECTED_TABLES / p.stem).is_dir())
    return {name: import_module(f"{_ALIAS}.{name}").PAPER for name in names}


def find_paper(given: PaperName) -> Paper:
    if isinstance(given, Paper):
        return given
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"paper = {given!r} is not a paper, a paper's name or a study's file")
    if not isinstance(given, str) or given.lower().endswith(".py"):
        return _load_study(Path(given))
    if given in built_in_papers():
        return built_in_papers()[given]
    hint = f"; for your own study write {given}.py" if Path(f"{given[:200]}.py").is_file() else ""
    raise InputError(f"{unknown('paper', given, built_in_papers())}{hint}")


def select(selection: Sequence[str]) -> list[Expected]:
    """The tables of `PAPER[:TABLE] ...`, each once and in order. All five papers' by default."""
    papers: dict[str, Paper] = {}
    chosen, found = set(), cache(find_paper)
    for text in selection or built_in_papers():
        name, colon, number = text.rpartition(":")
        if not colon or text.lower().endswith(".py"):  # a path may have a colon
            name, colon = text, ""
        paper = papers.setdefault(found(name).name, found(name))
        if paper.source != found(name).source:
            raise InputError(f"{paper.source} and {name} are both named {paper.name!r}")
        chosen |= {
            (paper.name, t.number) for t in ([paper.table(number)] if colon else paper.tables)
        }
    check_unambiguous(papers.values())
    return [
        Expected(paper, table)
        for _, paper in sorted(papers.items())
        for table in paper.tables
        if (paper.name, table.number) in chosen
    ]


def _load_study(path: Path) -> Paper:
    if not path.is_file():
        raise InputError(f"{path} is no file")
    source = path.resolve()
    if source.parent == BUILT_IN and source.stem in built_in_papers():
        return built_in_papers()[source.stem]
    try:
        with importing_neighbours(source) as imports:
            names = runpy.run_path(str(source))
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(source)]
        place = f"{path}, line {frames[-1].lineno}" if frames else str(path)
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{place}: {kind}{error}") from error
    if not isinstance(names.get("PAPER"), Paper):
        raise InputError(f"{path} has no PAPER; end it with PAPER = Paper(name, authors, ...)")
    paper: Paper = replace(names["PAPER"], source=source, imports=sorted(imports))
    check_declaration(paper)
    return paper
