"""One module a paper. Each defines `PAPER`, and is found by being here."""

from importlib import import_module
from pkgutil import iter_modules

from repro.tables.paper import Paper


def all_papers() -> list[Paper]:
    modules = (import_module(f"{__name__}.{each.name}") for each in iter_modules(__path__))
    return [module.PAPER for module in modules]
