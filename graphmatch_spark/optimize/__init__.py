"""Further optimisation methods. They know nothing of graph distances. The names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .caching.api import place_caches
    from .caching.result import CacheResult
    from .frankwolfe.api import adaboost, convex_approximation, frank_wolfe, lasso, optimal_design
    from .frankwolfe.problem import SimplexProblem
    from .frankwolfe.result import WeightsResult
    from .packing.api import Packing
    from .packing.result import Allocation, Answer
    from .pdmm.api import consensus
    from .pdmm.result import ConsensusResult
    from .robust.api import robust_fit
    from .robust.fitted import FittedModel, load_fit
    from .robust.regressor import RobustRegressor as RobustRegressor
    from .robust.result import FitResult

__all__ = [
    "Allocation",
    "Answer",
    "CacheResult",
    "ConsensusResult",
    "FitResult",
    "FittedModel",
    "Packing",
    "SimplexProblem",
    "WeightsResult",
    "adaboost",
    "consensus",
    "convex_approximation",
    "frank_wolfe",
    "lasso",
    "load_fit",
    "optimal_design",
    "place_caches",
    "robust_fit",
]

# Loaded on first use, so that the command's --help can read the options without loading numba.
_HOMES = {
    "SimplexProblem": "frankwolfe.problem",
    "WeightsResult": "frankwolfe.result",
    "consensus": "pdmm.api",
    "ConsensusResult": "pdmm.result",
    "robust_fit": "robust.api",
    "FitResult": "robust.result",
    "FittedModel": "robust.fitted",
    "load_fit": "robust.fitted",
    "Packing": "packing.api",
    "Allocation": "packing.result",
    "Answer": "packing.result",
    "place_caches": "caching.api",
    "CacheResult": "caching.result",
    # Not in __all__, since it needs scikit-learn.
    "RobustRegressor": "robust.regressor",
}


def __getattr__(name: str) -> Any:
    if name not in __all__ and name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES.get(name, 'frankwolfe.api')}", __name__), name)


def __dir__() -> list[str]:
    return __all__
