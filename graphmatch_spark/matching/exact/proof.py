"""Driving the branch and bound from Python, in pieces short enough to stop between."""

import math
from collections.abc import Callable

import numpy as np

from ...numerics.arrays import Ints
from ..local.annealing import Overlaps
from .bounding import Patterns, gain_of
from .branching import BRANCHES, GAIN, NOISE, STEP, UPPER, search, search_root

_BRANCHES_BETWEEN_LOOKS = 4000


class Proof:
    """No matching gains more than `gain + slack + error`, and `best` gains `gain`."""

    def __init__(self, patterns: Patterns) -> None:
        self.patterns = patterns
        self._tree = search_root(patterns)
        self.best, self._scalars = self._tree.best, self._tree.scalars

    @property
    def gain(self) -> float:
        return float(self._scalars[GAIN])

    @property
    def slack(self) -> float:
        slack = float(self._scalars[UPPER] - self._scalars[GAIN])
        return slack if slack >= self._scalars[STEP] / 2 else 0.0

    @property
    def error(self) -> float:
        """What rounding may hide."""
        return 4 * float(self._scalars[NOISE])

    @property
    def branches(self) -> int:
        return int(self._scalars[BRANCHES])

    def offer(self, partners: Ints) -> None:
        if (gain := gain_of(self.patterns, partners)) > self.gain:
            self.best[:], self._scalars[GAIN] = partners, gain

    def run(self, until: float, must_stop: Callable[[], bool], floor: float = -math.inf) -> bool:
        """Up to that many branches in all. Returns whether the best is proved, or no matching can gain `floor`."""
        at_once = _BRANCHES_BETWEEN_LOOKS / max(1, len(self.patterns.gains) // 4)
        while (before := self.branches) < until and not must_stop():
            search(self.patterns, self._tree, min(at_once, until - before), floor)
            if self.branches < min(before + at_once, until):
                return True
        return not self.slack


def as_overlaps(patterns: Patterns) -> Overlaps:
    a, b = (1.0 * (sets[..., None] >> np.arange(len(patterns.nodes)) & 1) for sets in (patterns.a, patterns.b))
    return Overlaps(patterns.nodes, a * patterns.gains[:, None, None], b, True)
