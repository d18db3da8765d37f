"""What both strategies are given, and what they give back."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Ints
from ..core.run import Run
from ..graphs.graph import Graph
from ..options import Search, Settings
from ..problem.presolve import stable_colours
from ..problem.problem import Problem
from ..saved_state import digest
from ..solver.soft import SoftMatching
from ..solver.solve import Solution
from .confidence import Certainty
from .refine import Refinement
from .rules import Rules

# Keeping a hint is worth this many mismatched edges.
_HINT_EDGES = 1.0


class Found(NamedTuple):
    strategy: str
    # With the dense strategy, of the relaxation that was solved. Its settings are as they were used.
    solution: Solution
    settings: Settings
    soft: SoftMatching
    rounded: Ints
    refinement: Refinement
    certainty: Certainty


def on_nodes(problem: Problem, matrix: object) -> SoftMatching:
    return SoftMatching(np.arange(problem.size), np.arange(problem.size), (problem.a.real, problem.b.real), matrix)


@dataclass
class Task:
    """`hinted` has each padded node's hinted partner or −1, and is empty if there are no hints."""

    # Only the Lovász relaxation reads them.
    graphs: tuple[Graph, Graph] | None
    problem: Problem
    hinted: Ints
    search: Search
    run: Run

    def __post_init__(self) -> None:
        # Saved work is of use only under the same hints and effort.
        self.tag = digest([self.hinted, *[self.search.effort] * (self.search.effort != 1)])[:12]

    @cached_property
    def classes(self) -> list[Ints]:
        self.run.begin("colour refinement")
        return stable_colours(self.problem)

    def with_hints(self, rules: Rules, edge_effect: float) -> Rules:
        return rules._replace(hinted=self.hinted, hint_bonus=_HINT_EDGES * edge_effect)
