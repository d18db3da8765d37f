"""Finding candidate pairs by letting beliefs spread along the edges, from seeds, hints or anchors.

Every round chooses all candidates anew, so errors heal. The evidence counts for little at first and for more with
each round, which anneals. Where a wave leaves part of the graphs untouched, another starts there from new anchors.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...compiled.jit import allocating_kernel
from ...core.run import Run
from ...numerics.arrays import Floats, Ints, Singles
from ...problem.costs import FeatureCosts
from ...problem.problem import Problem
from ..assignment.candidates import partner_counts
from ..rules import Rules, costs_in_nats
from .anchors import find_anchors
from .beliefs import FAINT, Beliefs, Scored, believe
from .evidence import Model
from .views import Views, over_neighbours

# Sharpness is the inverse temperature. The first wave starts warm, so that a wrong anchor can still be undone.
_FIRST_SHARPNESS = 0.4
# A later wave starts cooler, so that it does not melt what the earlier ones found.
_LATER_SHARPNESS = 0.7
# Forty rounds to full sharpness: beliefs travel one edge a round, and must arrive before they freeze.
_RISE = 0.015
# Once nearly all nodes are paired, nothing is left to wait for.
_QUICK_RISE = 0.1
# Waves end by themselves when one does not pay. This only bounds the time on graphs of many pieces.
_MOST_WAVES = 8
# Ten times the rounds of the annealing, for long and thin graphs on which a wave keeps growing.
_MOST_ROUNDS = 400
# Effort slows the annealing. Below this it would be over before beliefs had spread.
_LEAST_EFFORT = 0.25
# Neighbours' evidence is far from independent, and that of missing arcs least of all, so it is discounted most.
_MISS_WEIGHT = 0.3
# The degrees repeat part of what the arcs say, so they count half.
_DEGREE_WEIGHT = 0.5
# Log odds that a partner gains over an even share, since most nodes have one.
_PRIOR_GAIN = 2.0
# An anchor is only a guess from degrees, so a little evidence overrules it.
_ANCHOR_ODDS = 1.0
# A hint counts for more than an anchor, and can still be overruled.
_HINT_ODDS = 2.0
# The most that evidence can give, so that nothing overrules a seed.
_SEED_ODDS = 200.0
# Long enough for anchors to gain neighbours. After that they must stand on the evidence alone.
_ANCHORED_ROUNDS = 8
# A finished matching needs only enough rounds for word to cross a node's neighbourhood.
_REVIEW_ROUNDS = 5
# Enough to estimate the share of conserved arcs to about a percent, whatever the graphs' size.
_SAMPLED_PAIRS = 50_000
# A row this sure is looked at again only once in so many rounds.
_SETTLED_SCORE, _SETTLED_ROUNDS = 25.0, 8
# A node with no more allowed partners than this has them all scored, which costs less than finding them.
_FEW_PARTNERS = 8
# A few, since each one is scored in every round, and the edges propose the others.
_NEAR_IN_FEATURES = 3
# A k-d tree is little better than a scan in more dimensions, so features are projected to this many.
_TREE_DIMENSIONS = 8
# A belief above this is four times all its rivals together.
SURE = 0.8
# What is left of beliefs that do not beat chance.
_DOUBT = 0.1

Scorer = Callable[[Beliefs, Model, Ints], Scored]


@dataclass
class _Wave:
    number: int = 0
    rounds: int = 0
    sharpness: float = _FIRST_SHARPNESS
    sure_at_start: int = 0
    is_over: bool = True


@allocating_kernel
def _count_arcs(views: Views, partners: Ints, step: int) -> tuple[int, int, int]:
    """Among the paired nodes, at every `step`-th: the arcs of a, those of b, and those conserved."""
    a, b = views.a, views.b
    n = len(partners)
    marks = np.full(n, -1)
    is_held = np.zeros(n, np.bool_)
    in_a, in_b, conserved = 0, 0, 0
    for node in range(n):
        if partners[node] >= 0:
            is_held[partners[node]] = True
    for node in range(0, n, step):
        for offset in range(0, len(a.starts) - 1 if partners[node] >= 0 else 0, n):
            row = (offset + views.turn) % (len(a.starts) - 1) + partners[node]  # b's directions are the other way round
            for k in range(b.starts[row], b.starts[row + 1]):
                marks[b.columns[k]] = offset + node
                in_b += is_held[b.columns[k]]
            for k in range(a.starts[offset + node], a.starts[offset + node + 1]):
                partner = partners[a.columns[k]]
                if partner >= 0:
                    in_a += 1
                    conserved += marks[partner] == offset + node
    return in_a, in_b, conserved


def cheapest_partners(problem: Problem) -> Ints:
    costs = problem.costs
    count = min(_NEAR_IN_FEATURES, problem.b.real)
    assert costs is not None
    if not isinstance(costs, FeatureCosts):
        parts = np.array_split(costs.matrix, costs.matrix.size // 10**7 + 1)
        return np.concatenate([part.argpartition(count - 1, axis=1)[:, :count] for part in parts])
    from scipy.spatial import KDTree

    x, y = costs.a[:-1] / (costs.largest() or 1), costs.b[:-1] / (costs.largest() or 1)
    if x.shape[1] > _TREE_DIMENSIONS:
        projection = np.random.default_rng(0).normal(size=(x.shape[1], _TREE_DIMENSIONS))
        x, y = x @ projection, y @ projection
    y, first = np.unique(y, axis=0, return_index=True)  # a tree is slow on equal points
    return np.asarray(first[KDTree(y).query(x, range(1, min(count, len(y)) + 1), eps=0.5)[1]])


def _extra_partners(problem: Problem, counts: Ints) -> Ints:
    """All the partners of a node that has few, and the cheapest of any other."""
    few = np.flatnonzero(counts[: problem.a.real] <= _FEW_PARTNERS)
    width = int(max(counts[few].max(initial=0), 0 if problem.costs is None else _NEAR_IN_FEATURES))
    extra = np.full((problem.size, width), -1, np.int32)
    if problem.costs is not None:
        cheapest = cheapest_partners(problem)
        extra[: len(cheapest), : cheapest.shape[1]] = cheapest
    if problem.pairs is None:
        listed = problem.b.colours.argsort(kind="stable")
        firsts = problem.b.colours[listed].searchsorted(problem.a.colours[few])
    else:
        listed = problem.pairs.indices
        firsts = problem.pairs.indptr[few]
        counts = np.diff(problem.pairs.indptr)
    for place in range(width):
        extra[few, place] = np.where(place < counts[few], listed[np.minimum(firsts + place, len(listed) - 1)], -1)
    extra[extra >= problem.b.real] = -1
    return extra


class Growth:
    """`active` are the masks of the nodes of a and of b that are still to be paired."""

    def __init__(
        self,
        problem: Problem,
        views: Views,
        rules: Rules,
        active: tuple[Any, Any],
        scorer: Scorer,
        nats_per_cost: float,
        effort: float,
        run: Run,
    ) -> None:
        self._awaited = partial(run.awaited, size=problem.numbers)
        self._slowness = max(effort, _LEAST_EFFORT)
        self.problem, self.views, self.rules, self.active, self.scorer = problem, views, rules, active, scorer
        self.nats_per_cost = nats_per_cost
        self.round = 0
        self._wave = _Wave()
        counts = partner_counts(problem)
        n = problem.size
        self._extra, self._prior = (
            _extra_partners(problem, counts),
            _PRIOR_GAIN - np.log(counts) + self._cost_baseline(),
        )
        self._anchors = np.full(n, -1)
        self._scored = Scored.empty(n)
        self._rows = active[0].copy()
        if problem.seeds is not None:
            self._scored.columns[problem.seeds[0], 0], self._scored.scores[problem.seeds[0], 0] = (
                problem.seeds[1],
                _SEED_ODDS,
            )
            self._rows[problem.seeds[0]] = False
        self._sides = (views.a, views.degrees_a), (views.b, views.degrees_b)
        self._to_pair = max(min(int(np.sum(active[k] & (self._sides[k][1] > 0))) for k in (0, 1)), 1)
        self.beliefs = believe(self._scored)

    def _cost_baseline(self) -> float:
        """A cost counts against a pair only as far as it is higher than a random pair's."""
        if self.problem.costs is None:
            return 0.0
        rows, columns = (
            np.random.default_rng(side).integers(real, size=20_000)
            for side, real in enumerate((self.problem.a.real, self.problem.b.real))
        )
        nats = costs_in_nats(self.problem, self.nats_per_cost, rows, columns)
        cheapest = self.nats_per_cost * self._least_cost
        return min(float(nats.min() - np.log(np.exp(nats.min() - nats).mean())), cheapest + math.log(self.problem.size))

    @cached_property
    def _least_cost(self) -> float:
        return min(0.0, self.rules.weight * float(self.rules.table.min(initial=0)))

    @property
    def sure(self) -> int:
        return int(np.count_nonzero(self.beliefs.mass[:, 0] > SURE))

    @property
    def share_done(self) -> float:
        return min((self._wave.sharpness - _FIRST_SHARPNESS) / (1 - _FIRST_SHARPNESS), 1.0)

    def _held(self) -> tuple[Floats, Floats]:
        """How far each node of a and of b is believed to be paired."""
        mass = np.where(self.beliefs.mass >= FAINT, self.beliefs.mass, 0)
        by_column = np.bincount(self.beliefs.columns.clip(0).ravel(), mass.ravel(), len(mass))
        return mass.sum(axis=1), np.asarray(by_column, float)

    def _table(self, side: int, against: float, held: Floats, roots: Floats, last: Floats) -> Singles:
        """`Model.rows` or `Model.columns`."""
        arcs, degrees = self._sides[side]
        missing = against * over_neighbours(arcs, held * (degrees <= self.views.hub_degree))
        return np.column_stack((np.log(degrees.clip(1)) / 2, missing, roots, last)).astype(np.float32)

    def _model(self) -> Model:
        """How faithfully edges are copied, and how much degrees differ, is read off the present beliefs."""
        views, n = self.views, self.problem.size
        partners = np.where(self.beliefs.mass[:, 0] > 0.5, self.beliefs.columns[:, 0], -1)
        rows = np.flatnonzero(partners >= 0)
        anchors = self._anchors if self._wave.rounds < _ANCHORED_ROUNDS else np.full(n, -1)
        *arcs, conserved = _count_arcs(views, partners, len(rows) // _SAMPLED_PAIRS + 1)
        # Wrong anchors would make the graphs seem unrelated.
        kept = np.clip((conserved + 5) / (np.array(arcs) + 10), 0.6 * (anchors >= 0).any(), 0.9)
        against = -_MISS_WEIGHT * np.log1p(-kept)
        hit = np.log(kept * np.maximum([len(views.b.columns), len(views.a.columns)], 1)).mean() + against.sum()
        hit += math.log(views.variety)
        ratio = math.sqrt((views.degrees_b[partners[rows]].sum() + 1) / (views.degrees_a[rows].sum() + 1))
        roots = (np.sqrt(views.degrees_a * ratio), np.sqrt(views.degrees_b / ratio))
        held = self._held()
        variance = ((roots[0][rows] - roots[1][partners[rows]]) ** 2).sum() / max(len(rows), 1) + 0.05
        hinted = self.rules.hinted if len(self.rules.hinted) else np.full(n, -1)
        return Model(
            sharpness=min(self._wave.sharpness, 1.0),
            hit=hit,
            degree_penalty=_DEGREE_WEIGHT / (2 * variance),
            nats_per_cost=self.nats_per_cost,
            least_cost=self._least_cost,
            rows=self._table(0, against[0], held[0], roots[0], self._prior),
            columns=self._table(1, against[1], held[1], roots[1], np.log1p(self.beliefs.demand)),
            favoured=np.where(hinted >= 0, hinted, anchors),
            favour=np.where(hinted >= 0, _HINT_ODDS, _ANCHOR_ODDS) + self._prior.clip(0),
            extra=self._extra,
        )

    def _untouched(self, side: int, held: Floats) -> Ints:
        """The nodes with edges that have no likely partner, and no neighbour with one."""
        arcs, degrees = self._sides[side]
        is_near = over_neighbours(arcs, (held > SURE).astype(float)) + held >= SURE
        return np.flatnonzero(self.active[side] & (degrees > 0) & ~is_near)

    def _start_wave(self) -> bool:
        """The first has anchors only if there are no seeds or hints. The second is always tried if there is room."""
        wave = self._wave
        has_paid = self.sure >= 1.02 * wave.sure_at_start + 2 and self.beats_chance()
        if wave.number == _MOST_WAVES or (wave.number > 1 and not has_paid):
            return False
        self._anchors[:] = -1
        if wave.number or (self.problem.seeds is None and not len(self.rules.hinted)):
            free_a, free_b = (self._untouched(side, held) for side, held in enumerate(self._held()))
            if wave.number and min(len(free_a), len(free_b)) < 0.02 * self._to_pair:
                return False
            rows, columns = self._awaited(
                partial(find_anchors, self.problem, self.views, free_a, free_b, self.nats_per_cost)
            )
            self._anchors[rows] = self._scored.columns[rows, 0] = columns
            self._scored.columns[rows, 1:], self._scored.scores[rows, 0], self._scored.rest[rows] = -1, _ANCHOR_ODDS, 1
            self.beliefs = believe(self._scored)
        self._wave = _Wave(wave.number + 1, 0, _LATER_SHARPNESS if wave.number else _FIRST_SHARPNESS, self.sure, False)
        return True

    def advance(self) -> bool:
        """Take one more round, unless there is nothing left to gain. Raises Stopped if it is cut short."""
        if not self._rows.any() or (self._wave.is_over and not self._start_wave()):
            return False
        wave, scored, before = self._wave, self._scored, self.sure
        is_settled = (scored.scores[:, 0] > _SETTLED_SCORE) & (self.beliefs.mass[:, 0] > 0.999)
        is_due = (np.arange(len(is_settled)) + self.round) % _SETTLED_ROUNDS == 0
        rows = np.flatnonzero(self._rows & (is_due | ~is_settled))
        for whole, part in zip(scored, self.scorer(self.beliefs, self._awaited(self._model), rows), strict=True):
            whole[rows] = part
        self.beliefs, self.round, wave.rounds = believe(scored), self.round + 1, wave.rounds + 1
        is_growing = self.sure > 1.002 * before and (wave.sharpness < 1 or self.beats_chance())
        has_died = wave.rounds > _ANCHORED_ROUNDS + 2 and not (self.beliefs.mass[self._rows, 0] > FAINT).any()
        wave.is_over = (
            (wave.sharpness >= 1 and not is_growing) or has_died or wave.rounds >= _MOST_ROUNDS * self._slowness
        )
        rise = _QUICK_RISE if self.sure > 0.9 * self._to_pair else _RISE * (2 if wave.number > 1 else 1)
        wave.sharpness += rise / self._slowness
        return True

    def beats_chance(self) -> bool:
        """Growth can make any two graphs agree on a tree, since it has every partner to choose from at each step.

        So the conserved edges must be less likely by chance than the choices made are many.
        """
        views = self.views
        partners = np.where(self.beliefs.mass[:, 0] > SURE, self.beliefs.columns[:, 0], -1)
        *arcs, conserved = _count_arcs(views, partners, 1)
        kept = (conserved + 0.5) / (min(arcs) + 1)
        rows = np.flatnonzero(self._rows & (partners >= 0))
        density = min((max(arcs) + 1) / (np.count_nonzero(partners >= 0) + 1) ** 2 / views.variety**2, kept)
        evidence = (conserved * math.log(kept / density) + (min(arcs) - conserved) * math.log1p(-kept)) / 2
        choices = -(self._prior[rows] - _PRIOR_GAIN).sum()
        if self.problem.costs is not None:
            choices += costs_in_nats(self.problem, self.nats_per_cost, rows, partners[rows]).sum()
        return bool(evidence >= choices)

    def doubt(self) -> None:
        self.beliefs.mass[self._rows] *= _DOUBT

    def review(self, partners: Ints) -> Beliefs:
        """The beliefs that a finished matching leads to."""
        rows = np.flatnonzero(self._rows & (partners < self.problem.b.real))
        self._scored.columns[rows, 0], self._scored.scores[rows, 0] = partners[rows], _ANCHOR_ODDS
        self.beliefs = believe(self._scored)
        self._wave = _Wave(_MOST_WAVES, 0, _LATER_SHARPNESS, 0, False)
        while self.round < _REVIEW_ROUNDS and self.advance():
            pass
        return self.beliefs

    def state(self) -> dict[str, Any]:
        return {**self._scored._asdict(), **asdict(self._wave), "anchors": self._anchors, "round": self.round}

    def restore(self, state: dict[str, Any]) -> None:
        self._scored = Scored(*(state[name] for name in Scored._fields))
        self._wave = _Wave(**{name: state[name].item() for name in asdict(self._wave)})
        self._anchors, self.round, self.beliefs = state["anchors"], int(state["round"]), believe(self._scored)
