"""Growth that the clues guide, and that learns what they are worth as it goes."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...core.spread import Spread
from ...numerics.arrays import Ints, Singles
from ...problem.problem import Problem
from ..rules import Rules
from ..sparse.beliefs import SURE, Beliefs
from ..sparse.evidence import Model
from ..sparse.fit import Setting, beats_chance
from ..sparse.growth import LATER_SHARPNESS, Growth
from ..sparse.search import nats_per_cost, real_nodes
from ..sparse.views import Views, views_from, views_of
from .closeness import PROFILE, Curves, clue_odds, odds_table
from .clues import Clues
from .curves import ENOUGH_NODES
from .lessons import Lessons, guessed_lessons, lessons_again, likely_partners, next_lessons
from .relations import NO_RELATIONS, Relations
from .scoring import Guide, score_with_clues
from .trial import GOOD_START, is_refuted, trial_of

# Without a good start, a wave starts warmer than it would without clues, since those hold it together.
_WARM_SHARPNESS = 0.25
_ROUNDS_TO_A_LESSON = 3
# The clues speak against most pairs, so after a good start the rest of the odds may be bolder.
_PRIOR_GAIN = 3.0
# Degrees repeat much of what the clues say.
_DEGREE_WEIGHT = 0.3
# With relations: the weight of a missed arc, and what is taken off a conserved one.
_MISS_WEIGHT, _REPEATED_NATS = 0.3, 1.5
# The last beliefs are rounded, and so must be in balance.
_LAST_THOROUGHNESS = 6


def _views_by_kind(relations: Relations, problem: Problem) -> Views:
    """They have one channel, since a relation of one graph may be the inverse of the other's."""
    return views_from(relations.to_a.neighbours, relations.to_b.neighbours, problem)


def views_with(clues: Clues, problem: Problem, spread: Spread) -> Views:
    return (
        views_of(problem, spread) if clues.relations is None else spread.once(_views_by_kind, clues.relations, problem)
    )


def _for_rows(setting: Setting, clues: Clues, gain: float) -> tuple[Singles, Ints]:
    """As `Model.prior` and `Model.extra`."""
    start = setting.start
    listed = (
        np.pad(own, ((0, len(start.extra) - len(own)), (0, 0)), constant_values=-1) for own in clues.listed.values()
    )
    return start.prior + np.float32(gain), np.hstack((start.extra, *listed))


def _spared(setting: Setting, lessons: Lessons, beliefs: Beliefs) -> float:
    """How much of the choice of the sure pairs the clues make, in nats."""
    if is_refuted(setting.views, likely_partners(beliefs)):
        return 0.0
    rows = np.flatnonzero((beliefs.mass[:, 0] > SURE) & setting.start.is_open)
    spared = float(clue_odds(lessons.measures, lessons.curves, rows, beliefs.columns[rows, 0]).sum())
    # The profiles stand for the relations, where they count.
    return spared + (0 if lessons.curves.lengths[PROFILE] else lessons.relation_nats * len(rows))


def _for_relations(model: Model) -> Model:
    """The profiles repeat part of what conserved and missed arcs say. `hit` includes what a miss would have cost."""
    against_a, against_b = _MISS_WEIGHT * model.against_a, _MISS_WEIGHT * model.against_b
    hit = model.hit - (1 - _MISS_WEIGHT) * (model.against_a + model.against_b) - _REPEATED_NATS
    return model._replace(hit=hit, against_a=against_a, against_b=against_b)


class GuidedGrowth(Growth):
    """Unless it `learns`, it keeps to its first guess of that."""

    def __init__(
        self, problem: Problem, rules: Rules, clues: Clues, effort: float, learns: bool, spread: Spread
    ) -> None:
        views = views_with(clues, problem, spread)
        active, nats = spread.once(real_nodes, problem), spread.once(nats_per_cost, problem)
        super().__init__(problem, views, rules, active, nats, effort, spread)
        self._clues, self._learns = clues, learns
        trial = spread.once(trial_of, clues, views)
        known = max(self._seeds, trial.clear_pairs)
        self.starts_well = known >= GOOD_START * min(clues.real)
        self.may_guess = bool(trial.credits) and self._seeds < ENOUGH_NODES
        # With nothing better to start from, the guess at the relations is tried.
        self._credits = trial.credits if self.starts_well else trial.credits | {PROFILE: math.inf}
        self.lessons = spread.once(guessed_lessons, clues, self.beliefs, self._credits)
        self._odds = partial(odds_table, self.lessons.measures, self.lessons.curves)
        self._has_a_start |= self.starts_well
        self._sharpness = LATER_SHARPNESS if self.starts_well else _WARM_SHARPNESS
        self._prior, self._extra = spread.once(_for_rows, self.setting, clues, _PRIOR_GAIN * self.starts_well)

    def learn(self) -> None:
        if self._learns:
            known = self._clues, self.lessons, self._scored, self.beliefs, self._credits
            self.lessons = self._spread.awaited(next_lessons, *known)

    def _scoring(self, model: Model) -> tuple[Callable[..., None], Model]:
        if self.round % _ROUNDS_TO_A_LESSON == 0:
            self.learn()
        lessons, relations = self.lessons, self._clues.relations or NO_RELATIONS
        guide = Guide(lessons.measures, lessons.curves, relations, lessons.translation, lessons.ceilings, lessons.knee)
        if lessons.relation_nats:
            model = _for_relations(model)
        penalty = _DEGREE_WEIGHT * model.degree_penalty
        return partial(score_with_clues, guide), model._replace(
            prior=self._prior, extra=self._extra, degree_penalty=penalty
        )

    def beats_chance(self) -> bool:
        spared = self._spread.once(_spared, self.setting, self.lessons, self.beliefs)
        return self._lightly(beats_chance, self.setting, self.beliefs, spared)

    def settle(self) -> None:
        self._believe(self._scored, _LAST_THOROUGHNESS)

    def state(self) -> dict[str, Any]:
        lessons = self.lessons
        return super().state() | lessons.curves._asdict() | {"counted_on": lessons.partners, "knee": lessons.knee}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        curves = Curves(*(state[name] for name in Curves._fields))
        self.lessons = self._spread.once(lessons_again, self._clues, state["counted_on"], curves, float(state["knee"]))
