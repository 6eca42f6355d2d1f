"""One module a paper. Each defines `PAPER`, and is found by being here."""

from importlib import import_module
from pkgutil import iter_modules

from repro.tables.paper import Paper


def all_papers() -> list[Paper]:
    names = (each.name for each in iter_modules(__path__) if not each.name.startswith("_"))
    return [import_module(f"{__name__}.{name}").PAPER for name in names]
