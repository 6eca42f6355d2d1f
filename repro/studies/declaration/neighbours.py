"""Let a study import the modules beside it, as a script does.

Two studies may each have a neighbour of the same name. So the neighbours are forgotten once a
study is loaded, and its code keeps the objects that it imported. An import inside a function runs
later, so a study that has one keeps its folder on the path.
"""

import ast
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import invalidate_caches
from pathlib import Path

from repro.errors import InputError
from repro.studies.declaration.specification import Paper

_kept_on_path: dict[Path, set[str]] = {}
"""For each folder that is kept on the path, the neighbours that its study may import later."""


@contextmanager
def importing_neighbours(study: Path) -> Iterator[list[Path]]:
    """Gives a list, which afterwards has the file of each neighbour that the study may use."""
    folder, later = study.parent, _imported_later(study)
    for earlier, names in _kept_on_path.items():
        _forget(names, earlier)
    invalidate_caches()
    before, files = set(sys.modules), list[Path]()
    sys.path.insert(0, str(folder))
    try:
        yield files
    finally:
        sys.path.remove(str(folder))
        loaded = _forget({name.partition(".")[0] for name in sys.modules} - before, folder)
        files += {*loaded, *_reachable(study)}
    if later:
        kept = [str(each) for each in _kept_on_path if str(each) in sys.path]
        if str(folder) in kept or str(folder) not in sys.path:  # it goes before earlier studies
            sys.path[:] = [each for each in sys.path if each not in (*kept, str(folder))]
            sys.path += dict.fromkeys([str(folder), *kept])
        _kept_on_path[folder] = {_top_name(file, folder) for file in files}


def check_unambiguous(papers: Iterable[Paper]) -> None:
    """Studies that run together cannot import different modules by one name inside functions."""
    owners: dict[str, Paper] = {}
    for paper in (each for each in papers if _imported_later(each.source)):
        folder = paper.source.parent
        for name in {_top_name(file, folder) for file in paper.imports}:
            if owners.setdefault(name, paper).source.parent != folder:
                raise InputError(
                    f"{owners[name].source} and {paper.source} import inside functions, and each "
                    f"has its own module {name!r}; run them one at a time"
                )


def neighbour_sources(papers: Iterable[Paper]) -> dict[str, bytes]:
    """The code of the studies' neighbours, by its path from the study's folder."""
    return {
        file.relative_to(paper.source.parent).as_posix(): file.read_bytes()
        for paper in {each.name: each for each in papers}.values()
        for file in paper.imports
        if file.is_file() and file.is_relative_to(paper.source.parent)
    }


def _forget(top_names: set[str], folder: Path) -> list[Path]:
    """Remove these modules and submodules if they are from the folder, and give their files."""
    files = []
    # A package without __init__.py finds its path through its parent, so that goes last.
    for name in sorted(sys.modules, reverse=True):
        top = name.partition(".")[0]
        if top not in top_names:
            continue
        attributes = getattr(sys.modules[name], "__dict__", {})
        file = attributes.get("__file__")
        places = [Path(each) for each in ([file] if file else attributes.get("__path__", ()))]
        if any(each.is_relative_to(folder) and _top_name(each, folder) == top for each in places):
            del sys.modules[name]
            if file:
                files.append(Path(file))
    return files


def _top_name(file: Path, folder: Path) -> str:
    return file.relative_to(folder).as_posix().replace("/", ".").partition(".")[0]


def _reachable(study: Path) -> set[Path]:
    """The neighbours that the study's import statements name, and those that they name in turn."""
    found, waiting = {study}, [study]
    while waiting:
        file = waiting.pop()
        new = set(_named_by(_parsed(file), file, study.parent)) - found
        found |= new
        waiting += new
    return found - {study}


def _imported_later(study: Path) -> bool:
    """Whether the study, or a neighbour of it, imports a neighbour inside a function."""
    return any(
        any(_named_by(node, file, study.parent))
        for file in (study, *_reachable(study))
        for node in ast.walk(_parsed(file))
        if isinstance(node, ast.FunctionDef)
    )


def _parsed(file: Path) -> ast.AST:
    with suppress(OSError, SyntaxError, ValueError):  # running the file will report the fault
        return ast.parse(file.read_bytes())
    return ast.Module([], [])


def _named_by(code: ast.AST, file: Path, folder: Path) -> Iterator[Path]:
    """The files in the folder that the import statements in some code of a `file` would run."""
    for node in ast.walk(code):
        if isinstance(node, ast.Import):
            modules = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            package = file.relative_to(folder).parts[: -node.level] if node.level else ()
            start = [*package, *filter(None, (node.module or "").split("."))]
            modules = [[*start, alias.name] for alias in node.names]
        else:
            continue
        for parts in modules:
            for end in range(1, len(parts) + 1):
                path = folder.joinpath(*parts[:end])
                yield from filter(Path.is_file, (path.with_suffix(".py"), path / "__init__.py"))
