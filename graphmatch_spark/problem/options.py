"""The options that define the problem, as opposed to how it is solved."""

import math
import numbers
import re
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, require_choice, suggestion


def real_option(name: str, value: Any, least: float, infinite_ok: bool = False, strict: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not (number > least if strict else number >= least) or (math.isinf(number) and not infinite_ok):
        bound = f"{'above' if strict else 'at least'} {least:g}"
        raise InputError(f"{name} must be {'' if infinite_ok else 'finite and '}{bound}, not {number:g}")
    return number


def whole_option(name: str, value: Any, least: int) -> int:
    number = real_option(name, value, least)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {number:g}")
    return int(number)


@dataclass
class Options:
    """See `graphmatch_spark.distance`."""

    p: float = 2.0
    lam: float = 0.0
    features: Any = None
    dissimilarity: Any = None
    support: Any = "all"
    labels: Any = None
    matrix: str = "adjacency"
    seeds: Any = None

    def __post_init__(self) -> None:
        self.p = real_option("p", self.p, 1, infinite_ok=True)
        self.lam = real_option("lambda", self.lam, 0)
        require_choice("matrix", self.matrix, ("adjacency", "shortest-path"))
        if self.features is not None and self.dissimilarity is not None:
            raise InputError("give features or a dissimilarity matrix, not both")
        if self.kind_of_support == "labels" and self.labels is None:
            raise InputError("support 'labels' needs the labels: a node attribute's name, or one list or file a graph")
        if self.kind_of_support != "labels" and self.labels is not None:
            raise InputError(
                "labels were given but the support is not 'labels'; for a soft cost, give them as features"
            )

    @property
    def kind_of_support(self) -> str:
        """all, wl, labels or pairs."""
        if not isinstance(self.support, str):
            return "pairs"
        if self.support == "degree" or re.fullmatch(r"wl:[0-9]{1,9}", self.support):
            return "wl"
        if self.support not in ("all", "labels"):
            hint = suggestion(self.support, ("all", "degree", "wl:2", "labels"))
            raise InputError(f"unknown support {self.support!r}: {hint}")
        return self.support

    @property
    def rounds(self) -> int:
        return 1 if self.support == "degree" else int(self.support[3:])

    def summary(self) -> dict[str, Any]:
        """For result.json. Arrays and lists stand as "given"."""

        def plain(value: Any) -> Any:
            if value is None or isinstance(value, str):
                return value
            if isinstance(value, tuple) and value and all(hasattr(part, "__fspath__") for part in value):
                return [str(part) for part in value]
            return str(value) if hasattr(value, "__fspath__") else "given"

        named = {
            name: plain(getattr(self, name)) for name in ("features", "dissimilarity", "support", "labels", "seeds")
        }
        return {"p": self.p if math.isfinite(self.p) else "inf", "lambda": self.lam, "matrix": self.matrix, **named}
