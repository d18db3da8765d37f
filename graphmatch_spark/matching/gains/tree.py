"""Branch and bound on the linear program, for sparse graphs of any size.

A branch demands a pair or forbids it. The search plunges down the demands, and then takes up the open branch with the
highest bound. Pairs whose reduced credit rules them out are dropped, so the programs shrink quickly.
"""

import heapq
import math
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from ...compiled.draws import new_state
from ...numerics.arrays import Ints
from .moves import annealed, grown
from .program import Point, Program, dual_bound, first_point, iterate, program_of, restricted
from .worth import Worth, gain_of, granularity, useful_pairs

# The duals' scale over the shares', in units of an edge's gain.
_BALANCE = 3.0
_STEPS_A_RUN = 80
# Runs of the iteration: before the first branching, and at least and at most in any later branch.
_ROOT_RUNS, _LEAST_RUNS, _MOST_RUNS = 12, 2, 12
# A branch goes on iterating while a run closes this share of what is left.
_PROGRESS = 0.1
# Temperatures, in units of an edge's gain, and trials for each node.
_WARM, _COLD, _TRIALS = 0.2, 0.08, 100
# Work is counted in branches of the search on bit sets. One takes as long as a step on so many numbers of a program.
_NUMBERS_A_BRANCH, _TRIALS_A_BRANCH, _BRANCHES_A_CALL = 5000, 100, 8
# The largest programs: by the mean degree, and by their pairs of links and of nodes. That is some 500 atoms.
_MOST_DEGREE, _MOST_LINK_PAIRS, _MOST_PAIRS = 6.5, 1.2e6, 3e5
# Past so many numbers in the open branches, the search goes depth first, which keeps few of them.
_MOST_NUMBERS = 5e7


class _Branch(NamedTuple):
    """Of a program, with one of its pairs forbidden. The first two fields order the heap."""

    priority: float
    number: int
    upper: float
    program: Program
    point: Point
    forbidden: int


def _numbers(program: Program) -> int:
    return len(program.rows) + len(program.slots) + int(program.slot_starts[-1])


def fits_program(nodes_a: int, links_a: int, nodes_b: int, links_b: int) -> bool:
    """Links are counted from both ends."""
    return links_a * links_b <= _MOST_LINK_PAIRS and nodes_a * nodes_b <= _MOST_PAIRS


def suits_program(nodes_a: int, links_a: int, nodes_b: int, links_b: int) -> bool:
    """On dense graphs the program is large and its bound is weak."""
    is_sparse = links_a * links_b <= _MOST_DEGREE**2 * nodes_a * nodes_b
    return is_sparse and fits_program(nodes_a, links_a, nodes_b, links_b)


class Tree:
    """No matching gains more than `upper + error`, and `best` gains `gain`."""

    def __init__(self, worth: Worth, start: Ints, seed: int, floor: float = -math.inf) -> None:
        """Matchings that gain less than `floor` are not looked for."""
        self._worth, self._floor = worth, floor
        self._random = np.random.default_rng(seed)
        useful = useful_pairs(worth)
        self._step, self._noise = granularity(worth, useful)
        self._unit = float(worth.edges.max()) or float(np.abs(worth.nodes).max()) or 1.0
        self.best, self.gain = start, gain_of(worth, start)
        program = program_of(worth, useful)
        # The branch at hand, and how many runs it has had.
        self._program: Program | None = program
        self._point, self._bound, self._runs = first_point(program), math.inf, -_ROOT_RUNS
        self._open: list[_Branch] = []
        self._serial, self._held = count(), 0
        # The highest bound among what was dropped for the floor's sake.
        self._dropped = -math.inf
        self.branches = 0.0

    @property
    def error(self) -> float:
        return 4 * self._noise

    @property
    def _needed(self) -> float:
        return max(self.gain + self._step, self._floor) - self._noise

    @property
    def upper(self) -> float:
        bounds = [branch.upper for branch in self._open] + [self._bound] * (self._program is not None)
        most = max([self.gain, self._dropped, *bounds])
        return most if most == math.inf else self.gain + self._step * ((most - self.gain + self._noise) // self._step)

    def offer(self, partners: Ints) -> None:
        if (gain := gain_of(self._worth, partners)) > self.gain:
            self.best, self.gain = partners, gain

    def _round(self, program: Program) -> None:
        seed, trials = new_state(self._random), _TRIALS * program.nodes_a
        partners = grown(self._worth, program, self._point.x, self._unit, seed)
        self.offer(annealed(self._worth, partners, _WARM * self._unit, _COLD * self._unit, trials, seed))
        self.branches += (trials + len(program.rows) * program.nodes_a / 100) / _TRIALS_A_BRANCH

    def _keep(self, program: Program, point: Point, is_kept: Ints) -> None:
        self._program, self._point = restricted(program, point, is_kept)

    def _drop(self, bound: float) -> None:
        self._dropped = max(self._dropped, bound)

    def _branching_pair(self, program: Program) -> int:
        """The pair nearest to being chosen among the undecided ones, or else any that is not demanded yet."""
        x = self._point.x
        slots = np.diff(program.slot_starts)
        return int(np.where(program.floors, -1.0, x * (1.05 - np.minimum(x, 1)) * (1 + slots)).argmax())

    def _split(self, program: Program) -> None:
        pair, number = self._branching_pair(program), next(self._serial)
        priority = -self._bound if self._held < _MOST_NUMBERS else -math.inf
        heapq.heappush(self._open, _Branch(priority, -number, self._bound, program, self._point, pair))
        self._held += _numbers(program)
        floors = program.floors.copy()
        floors[pair] = 1
        is_kept = (program.rows != program.rows[pair]) & (program.columns != program.columns[pair])
        is_kept[pair] = True
        self._keep(program._replace(floors=floors), self._point, is_kept)
        self._runs = 0

    def _advance(self, program: Program) -> None:
        """One run of the iteration on the branch at hand, and what follows from it."""
        self.branches += _BRANCHES_A_CALL + _STEPS_A_RUN * _numbers(program) / _NUMBERS_A_BRANCH
        if program.floors.all():
            partners = np.full(program.nodes_a, -1)
            partners[program.rows] = program.columns
            self.offer(partners)
            self._program = None
            return
        iterate(program, self._point, _BALANCE * self._unit, _STEPS_A_RUN)
        bound, reduced = dual_bound(program, self._point)
        before, self._bound = self._bound, min(bound, self._bound)
        self._runs += 1
        is_slow = before - self._bound < _PROGRESS * (self._bound - self._needed)
        must_split = self._runs >= _MOST_RUNS or (self._runs >= _LEAST_RUNS and is_slow)
        if self._bound >= self._needed and (must_split or (self._runs < 0 and self._runs % 4 == 0)):
            self._round(program)
        if self._bound < self._needed:
            self._drop(self._bound)
            self._program = None
            return
        is_kept = bound - reduced >= self._needed
        if must_split or is_kept.mean() < 0.9:
            self._drop((bound - reduced).max(initial=-math.inf, where=~is_kept))
            self._keep(program, self._point, is_kept)
        if must_split and self._program is not None and not self._program.floors.all():
            self._split(self._program)

    def _take_next(self) -> None:
        branch = heapq.heappop(self._open)
        self._held -= _numbers(branch.program)
        if branch.upper < self._needed:
            self._drop(branch.upper)
            return
        self._keep(branch.program, branch.point, np.arange(len(branch.program.rows)) != branch.forbidden)
        self._bound, self._runs = branch.upper, 0

    def run(self, until: float, must_stop: Callable[[], bool]) -> bool:
        """Up to that much work in all. Returns whether the best is proved, or no matching can gain the floor."""
        while self._program is not None or self._open:
            if self._program is None:
                self._take_next()
            elif self.branches >= until or must_stop():
                return False
            else:
                self._advance(self._program)
        return True
