"""Very small probabilities in queueing networks: five papers reproduced, and their methods."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from repro.public import *  # noqa: F403
else:
    # On first use: pytest imports this package for its fixtures in every run.

    def __getattr__(name: str) -> Any:
        if name == "paper":
            return import_module("repro.paper")
        if name == "__all__" or (name[0] != "_" and name in __getattr__("__all__")):
            return getattr(import_module("repro.public"), name)
        raise AttributeError(f"module 'repro' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*globals(), *__getattr__("__all__"), "paper"]
