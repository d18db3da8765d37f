"""What both strategies are given, and what they give back."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Ints
from ..compiled.team import default_threads
from ..graphs.graph import Graph
from ..interrupts import Interrupt
from ..options import Search, Settings
from ..problem.presolve import stable_colours
from ..problem.problem import Problem
from ..saved_state import digest
from ..solver.soft import SoftMatching
from ..solver.solve import Attempt, Solution
from .confidence import Certainty
from .refine import Refinement
from .rules import Rules
from .watch import Watch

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


def watch_for(settings: Settings, attempt: Attempt) -> Watch:
    deadline = math.inf if settings.time_limit is None else attempt.started + settings.time_limit
    return Watch(attempt.interrupt or Interrupt(), deadline, settings.threads or default_threads(), attempt.on_phase)


def on_nodes(problem: Problem, matrix: object) -> SoftMatching:
    return SoftMatching(np.arange(problem.size), np.arange(problem.size), (problem.a.real, problem.b.real), matrix)


@dataclass
class Task:
    """`hinted` has each padded node's hinted partner or −1, and is empty if there are no hints."""

    # Only the Lovász relaxation reads them.
    graphs: tuple[Graph, Graph] | None
    problem: Problem
    hinted: Ints
    settings: Settings
    search: Search
    attempt: Attempt

    def __post_init__(self) -> None:
        self.watch = watch_for(self.settings, self.attempt)
        # Saved work is of use only under the same hints and effort.
        self.tag = digest([self.hinted, *[self.search.effort] * (self.search.effort != 1)])[:12]

    @cached_property
    def classes(self) -> list[Ints]:
        self.watch.begin("colour refinement")
        return stable_colours(self.problem)

    def with_hints(self, rules: Rules, edge_effect: float) -> Rules:
        return rules._replace(hinted=self.hinted, hint_bonus=_HINT_EDGES * edge_effect)
