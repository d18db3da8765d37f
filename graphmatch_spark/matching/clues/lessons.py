"""What is known so far about the worth of each clue, and how more is learned from the beliefs."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...numerics.arrays import Floats, Ints, Singles
from ..sparse.beliefs import LIKELY, Beliefs, Scored
from ..sparse.evidence import ANCHOR_ODDS
from ..sparse.start import SEED_ODDS
from .closeness import PROFILE, SOURCES, Curves, Measures, Vectors, closeness_of, odds_at
from .clues import Clues
from .curves import ENOUGH_NODES, MOST_KNOTS, Scale, information, learned_odds, log_odds, scale_of
from .relations import Relations, kinds_at_nodes
from .translation import NO_TRANSLATION, Translation, fitted_translation, meetings
from .trial import Credits

_SAMPLED_ROWS = 8000
# The rest of the evidence points to a partner if it gives one at least these log odds.
_POINTING_ODDS = 1.0
# A node's neighbours repeat one another, and what is said of the node itself does not.
EMPHASIS = 1.25
# Curves are learned where the edges agree, and there the profiles agree more than elsewhere.
_LEAST_PROFILE_ODDS = -2.0
# The evidence of the edges levels off past a knee. That is the first over the clues' nats, but at least the second.
_KNEE_NATS, _LEAST_KNEE = 30.0, 10.0


class Lessons(NamedTuple):
    # The pairs that the translation was counted on, and −1 for the other nodes.
    partners: Ints
    # With the profiles, as the translation has them.
    measures: Measures
    translation: Translation
    relation_nats: float
    curves: Curves
    knee: float
    # For each node and source, the most log odds that a partner can get which that source does not list.
    ceilings: Singles
    # Whether any clue counts.
    help: bool


class _Translated(NamedTuple):
    measures: Measures
    translation: Translation
    nats: float
    scales: dict[int, Scale]


def _with_profiles(measures: Measures, relations: Relations, shares: sp.csr_array) -> Measures:
    """Rare kinds count for more."""
    of_a = kinds_at_nodes(relations.to_a, shares.shape[0]) @ shares
    of_b = kinds_at_nodes(relations.to_b, shares.shape[1])
    rarity = np.log1p(of_b.shape[0] / (1 + np.bincount(of_b.indices, minlength=of_b.shape[1])))
    for own in (of_a, of_b):
        own.data *= rarity[own.indices]
    return measures._replace(profile_a=Vectors.of_unit_length(of_a), profile_b=Vectors.of_unit_length(of_b))


def _translated(clues: Clues, partners: Ints) -> _Translated:
    if clues.relations is None:
        return _Translated(clues.measures, NO_TRANSLATION, 0.0, clues.scales)
    fit = fitted_translation(clues.relations, meetings(clues.relations, partners))
    measures = _with_profiles(clues.measures, clues.relations, fit.shares)
    scale = scale_of(measures, PROFILE, np.zeros((clues.real[0], 0), np.int32), clues.real[1])
    return _Translated(measures, fit.translation, fit.nats, clues.scales | ({} if scale is None else {PROFILE: scale}))


def _curves(scales: dict[int, Scale], odds: dict[int, Floats | None]) -> tuple[Curves, float]:
    """And the knee."""
    curves = Curves(np.zeros((SOURCES, MOST_KNOTS)), np.zeros((SOURCES, MOST_KNOTS)), np.zeros(SOURCES, np.int64))
    nats = 1e-3
    for source, own in odds.items():
        if own is not None:
            curves.lengths[source], curves.knots[source, : len(own)] = len(own), scales[source].knots
            curves.odds[source, : len(own)] = own.clip(_LEAST_PROFILE_ODDS) if source == PROFILE else EMPHASIS * own
            nats += max(information(scales[source], own), 0)
    return curves, max(_KNEE_NATS / nats, _LEAST_KNEE)


def _lessons(clues: Clues, partners: Ints, translated: _Translated, curves: Curves, knee: float) -> Lessons:
    ceilings = np.tile(curves.odds.max(axis=1).astype(np.float32), (clues.real[0], 1))
    for source, last in clues.last_closeness.items():
        ceilings[:, source] = odds_at(curves, source, last).clip(0)
    does_help = bool(curves.lengths.any() or translated.nats)
    return Lessons(partners, *translated[:3], curves, knee, ceilings, does_help)


def lessons_again(clues: Clues, partners: Ints, curves: Curves, knee: float) -> Lessons:
    """From what a checkpoint keeps of them."""
    return _lessons(clues, partners, _translated(clues, partners), curves, knee)


def likely_partners(beliefs: Beliefs) -> Ints:
    return np.where(beliefs.mass[:, 0] > LIKELY, beliefs.columns[:, 0], -1).astype(np.int64)


def guessed_lessons(clues: Clues, beliefs: Beliefs, credits: Credits) -> Lessons:
    translated = _translated(clues, partners := likely_partners(beliefs))
    scales = translated.scales
    odds: dict[int, Floats | None] = {
        k: log_odds(own, own.guess).clip(max=credits[k]) for k, own in scales.items() if k in credits
    }
    return _lessons(clues, partners, translated, *_curves(scales, odds))


def next_lessons(clues: Clues, lessons: Lessons, scored: Scored, beliefs: Beliefs, credits: Credits) -> Lessons:
    """`scored` is by the `lessons`. To judge a source, its part is taken out of the scores and the beliefs."""
    translated = _translated(clues, partners := likely_partners(beliefs))
    rows = np.flatnonzero(beliefs.mass[:, 0] > LIKELY / 5)
    rows = rows[:: len(rows) // _SAMPLED_ROWS + 1, None]
    columns, mass = beliefs.columns[rows[:, 0]], beliefs.mass[rows[:, 0]].astype(float)
    scores = np.where(columns[:, :, None] == scored.columns[rows], scored.scores[rows], -np.inf).max(axis=2)
    is_scored = (columns >= 0) & (scores != ANCHOR_ODDS)
    odds: dict[int, Floats | None] = {}
    for source, scale in translated.scales.items():
        values = closeness_of(translated.measures, source, rows, columns)
        is_changed = source == PROFILE and lessons.curves.lengths[source]
        before = closeness_of(lessons.measures, source, rows, columns) if is_changed else values
        part = odds_at(lessons.curves, source, before) * (scores < SEED_ODDS)
        is_pointed = np.where(is_scored, scores - part, -np.inf).max(axis=1) > _POINTING_ODDS
        is_judged = is_pointed & ~np.isnan(values[:, 0])
        if source == PROFILE and not translated.nats and np.count_nonzero(is_judged) >= ENOUGH_NODES:
            continue
        shares = np.where(np.isnan(values), 0, mass * np.exp(-part))[is_judged]
        odds[source] = learned_odds(
            scale, values[is_judged], shares / shares.sum(axis=1)[:, None], credits.get(source, 0)
        )
    return _lessons(clues, partners, translated, *_curves(translated.scales, odds))
