"""Permutation tests of whether groups of aligned graphs differ, as a whole and edge by edge.

Each graph is a row of its edges' weights. Both tests use the share of the variance that lies between the groups, which
orders the labellings as the F statistic does. For the whole graphs that is PERMANOVA on their Euclidean distances.
"""

import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy import stats

from ..numerics import Floats, Ints

# Statistics that differ by less are tied.
_TIE = 1e-9
# The pooled null distribution has about so many values, from between so many labellings.
_POOLED, _FEWEST_LABELLINGS, _MOST_LABELLINGS = 4e6, 199, 1999
_VALUES_AT_ONCE = 1 << 21


def squared_distances(rows: sp.csr_array) -> Floats:
    """Return the squared Euclidean distances between the rows."""
    is_full = rows.nnz * 4 > math.prod(rows.shape)
    gram = (centred := rows.toarray() - rows.mean(axis=0)) @ centred.T if is_full else (rows @ rows.T).toarray()
    return np.asarray((gram.diagonal() + gram.diagonal()[:, None] - 2 * gram).clip(0))


def least_p_value(groups: Ints) -> float:
    """Return the smallest p-value that groups of these sizes allow: one over the ways to partition the graphs so."""
    sizes = np.bincount(groups).tolist()
    ways = math.lgamma(len(groups) + 1) - sum(math.lgamma(count + 1) for count in (*sizes, *Counter(sizes).values()))
    return math.exp(-ways)


def permanova(squares: Floats, groups: Ints, resamples: int, random: np.random.Generator) -> tuple[float, float]:
    """Return the share of the variance that lies between the groups, and its p-value, from the squared distances."""
    if not (total := squares.sum() / len(squares)):
        return 0.0, 1.0

    def explained(*samples: Ints, axis: int) -> Floats:
        within = np.zeros(samples[0].shape[:-1])
        for members in samples:
            is_member = np.zeros((*members.shape[:-1], len(squares)))
            np.put_along_axis(is_member, members.astype(np.int64), 1, axis)
            within += ((is_member @ squares) * is_member).sum(axis) / members.shape[-1]
        return np.asarray((1 - within / total).round(9))

    samples = [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]
    batch = max(_VALUES_AT_ONCE // len(squares), 1)
    found = stats.permutation_test(
        samples, explained, vectorized=True, n_resamples=resamples, batch=batch, alternative="greater", rng=random
    )
    return float(found.statistic), float(found.pvalue)


class EdgeTests(NamedTuple):
    """The edges that were tested, by their columns, each with its share of variance between groups, p and q.

    `means` has a row for each group.
    """

    columns: Ints
    effects: Floats
    p_values: Floats
    q_values: Floats
    means: Floats


def compare_edges(
    rows: sp.csr_array, groups: Ints, random: np.random.Generator, must_stop: Callable[[], bool]
) -> EdgeTests:
    """Test every edge that varies and that two or more graphs have, and control the false discovery rate.

    The statistics of all edges under the permuted labels are pooled into one null distribution, which gives small
    groups fine enough p-values for the procedure of Benjamini and Hochberg. After a stop it has fewer labellings.
    """
    count, sizes = len(groups), np.bincount(groups)
    totals, squares = rows.sum(axis=0), rows.multiply(rows).sum(axis=0)
    spreads = squares - totals**2 / count
    columns = np.flatnonzero(((rows != 0).sum(axis=0) > 1) & (spreads > 1e-12 * squares))
    by_edge, totals, spreads = rows[:, columns].T.tocsr(), totals[columns], spreads[columns]

    def deviations(labellings: Ints) -> Floats:
        """Return by edge, labelling and group the sum of the weights, less what that would be without a difference."""
        is_member = labellings.T[:, :, None] == np.arange(len(sizes))
        sums = (by_edge @ is_member.reshape(count, -1).astype(float)).reshape(len(columns), len(labellings), len(sizes))
        return np.asarray(sums - totals[:, None, None] * (sizes / count))

    def effects_of(labellings: Ints) -> Floats:
        return np.asarray(deviations(labellings) ** 2 @ (1 / sizes) / spreads[:, None])

    effects = effects_of(groups[None])[:, 0]
    order = effects.argsort()
    wanted = int(np.clip(_POOLED / max(len(columns), 1), _FEWEST_LABELLINGS, _MOST_LABELLINGS))
    labellings = np.vstack((groups, random.permuted(np.tile(groups, (wanted, 1)), axis=1)))
    at_least, pooled = np.zeros(len(columns)), 0
    step = max(_VALUES_AT_ONCE // max(len(columns) * len(sizes), 1), 1)
    for start in range(0, len(labellings), step):
        null = np.sort(effects_of(labellings[start : start + step]), axis=None)
        at_least[order] += len(null) - null.searchsorted(effects[order] - _TIE)
        pooled += len(null)
        if must_stop():
            break
    p_values = at_least / max(pooled, 1)
    q_values = stats.false_discovery_control(p_values) if len(columns) > 1 else p_values
    means = (deviations(groups[None])[:, 0] / sizes + totals[:, None] / count).T
    return EdgeTests(
        columns,
        effects.clip(0, 1),
        p_values,
        q_values,
        np.where(np.abs(means) < 1e-12 * np.abs(means).max(axis=0), 0, means),
    )
