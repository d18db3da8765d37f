"""Further optimisation methods. They know nothing of graph distances. The names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .frankwolfe.api import adaboost, convex_approximation, frank_wolfe, lasso, optimal_design
    from .frankwolfe.problem import SimplexProblem
    from .frankwolfe.result import WeightsResult
    from .pdmm.api import consensus
    from .pdmm.result import ConsensusResult

__all__ = [
    "ConsensusResult",
    "SimplexProblem",
    "WeightsResult",
    "adaboost",
    "consensus",
    "convex_approximation",
    "frank_wolfe",
    "lasso",
    "optimal_design",
]

# Loaded on first use, so that the command's --help can read the options without loading numba.
_HOMES = {
    "SimplexProblem": "frankwolfe.problem",
    "WeightsResult": "frankwolfe.result",
    "consensus": "pdmm.api",
    "ConsensusResult": "pdmm.result",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES.get(name, 'frankwolfe.api')}", __name__), name)


def __dir__() -> list[str]:
    return __all__
