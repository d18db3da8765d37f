"""Certified graph distances and node matchings. The names in `__all__` are the public interface; modules are not."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import EngineError, InputError
from .version import __version__ as __version__

if TYPE_CHECKING:
    from .api.collections import nearest, pairwise
    from .api.distance import distance
    from .api.edit import edit_distance
    from .api.embed import embed
    from .api.match import match
    from .api.prox import prox_norm
    from .api.sites import match_across_sites
    from .api.transformer import GraphDistances as GraphDistances
    from .editing.operations import Edit
    from .graphs.graph import Graph
    from .graphs.readers.collection import read_collection
    from .graphs.readers.files import read_graph
    from .results.collections import Neighbour, PairwiseResult
    from .results.distance import DistanceResult
    from .results.edit import EditResult
    from .results.embedding import Embedding
    from .results.match import MatchResult
    from .results.sites import SitesResult
    from .status import Progress, Status

# GraphDistances is public too; it is left out so that `import *` works without scikit-learn.
__all__ = [
    "DistanceResult",
    "Edit",
    "EditResult",
    "Embedding",
    "EngineError",
    "Graph",
    "InputError",
    "MatchResult",
    "Neighbour",
    "PairwiseResult",
    "Progress",
    "SitesResult",
    "Status",
    "distance",
    "edit_distance",
    "embed",
    "match",
    "match_across_sites",
    "nearest",
    "pairwise",
    "prox_norm",
    "read_collection",
    "read_graph",
]

# Loaded on first use, so that importing the package loads neither numba nor pyspark.
_HOMES = {
    "api.collections": ("nearest", "pairwise"),
    "api.distance": ("distance",),
    "api.edit": ("edit_distance",),
    "editing.operations": ("Edit",),
    "results.edit": ("EditResult",),
    "api.embed": ("embed",),
    "results.embedding": ("Embedding",),
    "api.match": ("match",),
    "api.sites": ("match_across_sites",),
    "results.sites": ("SitesResult",),
    "api.prox": ("prox_norm",),
    "api.transformer": ("GraphDistances",),
    "graphs.graph": ("Graph",),
    "graphs.readers.collection": ("read_collection",),
    "graphs.readers.files": ("read_graph",),
    "results.collections": ("Neighbour", "PairwiseResult"),
    "results.distance": ("DistanceResult",),
    "results.match": ("MatchResult",),
    "status": ("Progress", "Status"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f".{module}", __name__), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
