"""Where the classes in the pickles of earlier releases are now. A pickle names the module that a class was in."""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = __name__.partition(".")[0]
_COLLECTIONS = ("tasks.collections.result", "tasks.collections.api")
# Each former module, and the present ones that may have what it had.
_HOMES = {
    "api": (),
    "api.collections": _COLLECTIONS,
    "api.distance": ("tasks.distance.result",),
    "api.embed": ("tasks.embed.api",),
    "api.match": ("tasks.match.result",),
    "api.metrics": ("tasks.collections.metrics",),
    "api.transformer": ("tasks.collections.transformer",),
    "arrays": ("numerics.arrays",),
    "checks": ("core.options.checks",),
    "errors": ("core.errors",),
    "interrupts": ("core.interrupts",),
    "matching.edges": ("matching.assessment.edges",),
    "mining.landmarks": ("tasks.embed.landmarks",),
    "options": ("core.options.general",),
    "results.collections": _COLLECTIONS,
    "results.distance": ("tasks.distance.result",),
    "results.edit": ("tasks.edit.result",),
    "results.embedding": ("tasks.embed.result",),
    "results.match": ("tasks.match.result",),
    "results.sites": ("tasks.sites.result",),
    "saved_state": ("core.storage.saved_state",),
    "solver.settings": ("core.status", "core.options.general"),
    "status": ("core.status",),
    "storage": ("core.storage.folder",),
}


def _find(homes: Sequence[str], name: str) -> Any:
    for home in () if name.startswith("__") else homes:
        if hasattr(module := import_module(f"{_PACKAGE}.{home}"), name):
            return getattr(module, name)
    raise AttributeError(name)


class _FormerModules:
    """Makes a module that hands on those names, when one is imported that no longer exists."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, former = name.partition(".")
        is_former = package == _PACKAGE and former in _HOMES
        return ModuleSpec(name, self, is_package=True) if is_former else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """The usual kind will do."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_find, _HOMES[module.__name__.partition(".")[2]])


def keep_old_pickles_loading() -> None:
    sys.meta_path.append(_FormerModules())
