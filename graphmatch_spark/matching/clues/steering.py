"""The lessons as node costs, which the dense strategy and the annealers can take."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...compiled.jit import kernel
from ...core.machine import require_memory
from ...numerics.arrays import Floats, Ints, owners
from ...problem.costs import MatrixCosts
from ...problem.problem import Problem
from ..sparse.search import nats_per_cost
from .closeness import clue_odds, odds_table
from .clues import Clues
from .lessons import Lessons
from .relations import Relations
from .translation import Translation, lift_of

# An arc's kind says at most this much, in nats: about what conserving the arc does.
_MOST_KIND_ODDS = 4.0


@kernel
def _add_lifts(relations: Relations, translation: Translation, partners: Ints, table: Floats) -> None:
    """For each pair: the log lifts of the arcs that it would conserve, if the other nodes keep their partners."""
    a, b = relations.to_a, relations.from_b
    for row in range(len(table)):
        for arc in range(a.starts[row], a.starts[row + 1]):
            partner = partners[a.nodes[arc]]
            if partner >= 0:
                for k in range(b.starts[partner], b.starts[partner + 1]):
                    odds = math.log(lift_of(translation, a.kinds[arc], b.kinds[k])[0])
                    table[row, b.nodes[k]] += max(min(odds, _MOST_KIND_ODDS), -_MOST_KIND_ODDS)


def close_odds(clues: Clues, lessons: Lessons) -> sp.csr_array:
    """The positive log odds of the pairs that are listed, have a score or were likely."""
    scores, likely = clues.measures.scores, np.flatnonzero(lessons.partners >= 0)
    rows, columns = [owners(scores.starts), likely], [scores.keys, lessons.partners[likely]]
    for listed in clues.listed.values():
        rows.append(np.nonzero(listed >= 0)[0])
        columns.append(listed[listed >= 0])
    pairs = np.divmod(np.unique(np.concatenate(rows) * clues.real[1] + np.concatenate(columns)), clues.real[1])
    odds = sp.csr_array((clue_odds(lessons.measures, lessons.curves, *pairs).clip(0), pairs), clues.real)
    odds.eliminate_zeros()
    return odds


def steered_problem(problem: Problem, clues: Clues, lessons: Lessons) -> Problem:
    """Its node costs are λD less the log odds of the clues. Pairs with a dummy cost 0, which only shifts the total."""
    real_a, real_b = clues.real
    require_memory(32 * real_a * real_b, "the evidence about all pairs", "use the sparse strategy")
    rows, columns = np.arange(real_a), np.arange(real_b)
    table = odds_table(lessons.measures, lessons.curves, rows, columns)
    if clues.relations is not None and lessons.relation_nats:
        _add_lifts(clues.relations, lessons.translation, lessons.partners, table)
    table *= -problem.unit / nats_per_cost(problem)
    if (costs := problem.costs) is not None:
        with_dummies = costs.between(rows[:, None], np.array(real_b)) + costs.between(np.array(real_a), columns)
        table += problem.lam * (costs.between(rows[:, None], columns) - with_dummies)
    return replace(problem, lam=1.0, costs=MatrixCosts(table), notes=[])
