"""Improve a matching. The best one met on the way is the answer, so no step makes it worse."""

from contextlib import suppress
from itertools import islice

import numpy as np

from ..arrays import Floats, Ints
from ..graphs.stacks import one_layer
from ..problem.problem import Problem
from .candidates import Candidates
from .frank_wolfe import frank_wolfe, overlap_per_cost
from .heat_bath import overlap_table, scratch_for, sweep
from .quality import cost_of, meets
from .swaps import Board, anneal, descend, node_groups, norm_change, powered_mismatch
from .watch import Stopped, Watch

_FRANK_WOLFE_STEPS = 30
_DESCENT_PASSES = 50
_TIE, _TIE_PASSES = 1e-6, 3
# Annealing pays only where each node can be tried often; the budget is in arcs looked at.
_ANNEALED_NODES, _ANNEALING_WORK, _ANNEALING_STAGES = 150, 3e6, 30
# The heat bath's budget is in entries of its table. Its heats are in mismatched edges.
_BATH_WORK, _FEWEST_SWEEPS, _MOST_SWEEPS, _BATH_HEATS = 1.2e9, 150, 400, (0.33, 0.12)


def edge_effect(board: Board, powered: float) -> float:
    """How much one more mismatched edge would add to the objective."""
    return float(norm_change(powered, 2.0, board.power))


class Refinement:
    """Matchings are compared by their cost less the bonus for the hints that they keep."""

    def __init__(self, problem: Problem, board: Board, lower_bound: float, watch: Watch) -> None:
        self.problem, self.board, self.lower_bound, self.watch = problem, board, lower_bound, watch
        self.best: Ints = np.zeros(0, np.int64)
        self.cost = self._merit = np.inf
        self._broken_hints = 0

    def offer(self, partners: Ints, on_a_tie: bool = False) -> bool:
        """Keep the matching if it is the best so far, and say whether to search on."""
        cost, hinted = cost_of(self.problem, partners), self.board.rules.hinted
        broken = int(np.count_nonzero((hinted >= 0) & (hinted != partners))) if len(hinted) else 0
        merit = cost + broken * self.board.rules.hint_bonus * self.board.unit
        if merit < self._merit or (on_a_tie and merit == self._merit):
            self.best, self.cost, self._merit, self._broken_hints = partners.copy(), cost, merit, broken
        is_done = meets(self.problem, self.cost, self.lower_bound) and not self._broken_hints
        return not is_done and not self.watch.must_stop()

    def run(self, candidates: Candidates, soft: Floats, rounded: Ints) -> Ints:
        if self.offer(rounded) and self._frank_wolfe(candidates, soft) and self.descend(self.best.copy()):
            if self.problem.size <= _ANNEALED_NODES:
                self.descend(self._annealed())
            elif self._is_doubtful(rounded) and (bathed := self._bathed()) is not None:
                self.descend(bathed)
        return self.best

    def _is_doubtful(self, rounded: Ints) -> bool:
        """Whether refinement has overturned most of the rounding. If not, long annealing gains next to nothing."""
        real = self.best[: self.problem.a.real] < self.problem.b.real
        return bool(2 * np.count_nonzero((self.best == rounded)[: len(real)] & real) < np.count_nonzero(real))

    def _frank_wolfe(self, candidates: Candidates, soft: Floats) -> bool:
        weight = overlap_per_cost(self.problem, self.best) / self.problem.unit
        board, n = self.board, self.problem.size
        a, b = (
            [one_layer(arcs, board.layers, k).to_scipy(n) for k in range(board.layers)]
            for arcs in (board.out_a, board.out_b)
        )
        steps = frank_wolfe(list(zip(a, b, strict=True)), candidates, soft, weight)
        with suppress(Stopped):
            for step, partners in enumerate(islice(steps, _FRANK_WOLFE_STEPS)):
                self.watch.begin("Frank-Wolfe steps", step / _FRANK_WOLFE_STEPS)
                if not self.offer(partners):
                    return False
        return not self.watch.must_stop()

    def descend(self, partners: Ints, on_a_tie: bool = False) -> bool:
        """`partners` is changed."""
        holders, stale, groups = partners.argsort(), np.ones(len(partners), np.int64), node_groups(self.board)
        powered = powered_mismatch(self.problem, self.board, partners)
        for nodes in groups * _DESCENT_PASSES:
            if not stale.any() or self.watch.must_stop():
                break
            self.watch.begin("swaps", 1 - float(stale.mean()))
            powered = descend(self.board, partners, holders, powered, stale, nodes)
        return self.offer(partners, on_a_tie)

    def lean_towards(self, preferred: Ints) -> None:
        """Take as much of this matching as costs nothing: all of it once improved, or else the swaps that are free."""
        self.descend(preferred, on_a_tie=True)
        board, partners = self.board, self.best.copy()
        if len(board.rules.hinted):
            preferred = np.where(board.rules.hinted >= 0, board.rules.hinted, preferred)
        holders, powered = partners.argsort(), powered_mismatch(self.problem, board, partners)
        rules = board.rules._replace(hinted=preferred, hint_bonus=_TIE * edge_effect(board, powered))
        board, nodes = (
            board._replace(rules=rules, choices=preferred.astype(np.int32)[:, None]),
            np.arange(len(partners)),
        )
        for _ in range(_TIE_PASSES):
            descend(board, partners, holders, powered, (preferred != partners).astype(np.int64), nodes)
        self.offer(partners, on_a_tie=True)

    def _annealed(self) -> Ints:
        partners, board, n = self.best.copy(), self.board, self.problem.size
        holders, powered = partners.argsort(), powered_mismatch(self.problem, board, partners)
        trials = int(min(_ANNEALING_WORK / (1 + len(board.out_a.columns) / n), 400 * n * n) / _ANNEALING_STAGES) + 1
        random, unit = np.random.default_rng(0), edge_effect(board, powered)
        for heat in np.geomspace(1.0, 0.2, _ANNEALING_STAGES):
            powered = anneal(board, partners, holders, powered, heat * unit, random.random((trials, 4)))
        return partners

    def _bathed(self) -> Ints | None:
        partners, board, colours = self.best.copy(), self.board, self.problem.a.colours
        nodes, n = np.flatnonzero(np.bincount(colours)[colours] > 1), len(partners)
        moving = 2 * len(board.out_a.columns) * len(board.out_b.columns) / n / board.layers
        sweeps = min(int(_BATH_WORK / (n * n + moving)), _MOST_SWEEPS)
        if sweeps < _FEWEST_SWEEPS:
            return None
        table = overlap_table(board, partners, 2 / edge_effect(board, powered_mismatch(self.problem, board, partners)))
        random, work = np.random.default_rng(0), scratch_for(board)
        for done, heat in enumerate(np.geomspace(*_BATH_HEATS, sweeps)):
            if self.watch.must_stop():
                break
            self.watch.begin("annealing", done / sweeps)
            sweep(board, table, partners, nodes, 1 / (2 * heat), random.random(len(nodes)), *work)
        return partners
