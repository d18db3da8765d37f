"""Certified graph distances and node matchings. The names in `__all__` are the public interface; modules are not."""

from typing import Any

from .exports import lazy_exports
from .runtime.garbage import without_collections

_load, _names = lazy_exports(__name__, __file__)

# GraphDistances is public too, but listing it would make `import *` and `help` need scikit-learn.
__all__ = [name for name in _names if name not in ("GraphDistances", "__version__")]


def __getattr__(name: str) -> Any:
    """Import a public name with the garbage collector off, which would walk numba's and SciPy's million new objects."""
    with without_collections():
        globals()[name] = _load(name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
