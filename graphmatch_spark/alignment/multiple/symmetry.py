"""A template's near-symmetry, such as a brain's mirror, and the moves that apply it to one graph.

Single swaps cannot turn a graph over, nor a part of it that was matched to the wrong side. The symmetry exchanges pairs
of slots. Choosing the pairs in which to exchange a graph's nodes is an Ising problem, whose couplings are nearly free
of frustration, so the signs of their leading eigenvector solve it.
"""

from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ...numerics import Ints
from ...relaxation.problem.definition import PreparedGraph, padded_colour_sizes, padded_problem
from ...runtime.run import Run, Stopped
from ..assignment import DenseCandidates
from ..local_search.refinement import frank_wolfe
from .placement import MOST_TABULATED
from .template import layers_of

_STEPS, _BALANCING_STEPS = 10, 20
# At the start a slot prefers those whose neighbours and whose degree are like its own, by these exponents.
_BY_NEIGHBOURS, _BY_DEGREE = 8.0, 3.0


def mirrored_pairs(mean: PreparedGraph, run: Run) -> Ints:
    """Return the pairs of slots that a near-symmetry exchanges, in two rows. A large template gets none.

    Frank-Wolfe steps match the mean to itself, with a cost on every slot that stays.
    """
    size = len(mean.colours)
    image = slots = np.arange(size)
    if 2 < size <= MOST_TABULATED and len(mean.arcs[0].values) and not run.must_stop():
        plain, layers = mean._replace(features=None), layers_of(mean.arcs[0], size)
        joined: Any = sum(abs(layer) + abs(layer.T) for layer in layers)
        overlaps = (joined @ joined).toarray()
        lengths = np.sqrt(overlaps.diagonal()).clip(1e-3)
        cosines, ratios = overlaps / lengths / lengths[:, None], np.abs(np.log(lengths / lengths[:, None]))
        start = np.exp(_BY_NEIGHBOURS * cosines - _BY_DEGREE * ratios) * (1 - np.eye(size))
        for _ in range(_BALANCING_STEPS):
            start = (start / start.sum(axis=1, keepdims=True)).T.copy()
        candidates = DenseCandidates(padded_problem(plain, plain, padded_colour_sizes([plain]), 2.0, 0.0), run)
        candidates.costs = np.diag(4 * lengths**2)
        with suppress(Stopped):
            *_, image = islice(frank_wolfe([(layer, layer) for layer in layers], candidates, start, 1.0), _STEPS)
    firsts = np.flatnonzero((image[image] == slots) & (slots < image))
    return np.array((firsts, image[firsts]))


def turned_over(graph: PreparedGraph, slots: Ints, mean: PreparedGraph, pairs: Ints) -> list[Ints]:
    """Return the two placements in which all parts of the graph agree on a side. One is the other's mirror image."""
    count, size = pairs.shape[1], len(mean.colours)
    if count < 2 or slots.max() >= size:
        return []
    differences = sp.csr_array(
        (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), pairs.ravel())), (count, size)
    )
    own = differences[:, slots]
    both = zip(layers_of(graph.arcs[0], len(slots)), layers_of(mean.arcs[0], size), strict=True)
    couplings: Any = sum((own @ a @ own.T).toarray() * (differences @ b @ differences.T).toarray() for a, b in both)
    couplings = (couplings + couplings.T) * (1 - np.eye(count))
    totals = np.abs(couplings).sum(axis=1)
    scales = 1 / np.sqrt(totals + 0.1 * totals.mean() + 1e-12)
    leading = scipy.linalg.eigh(couplings * scales * scales[:, None], subset_by_index=[count - 1] * 2)[1][:, 0]
    return [mirror_of(pairs[:, is_exchanged], size)[slots] for is_exchanged in (leading < 0, leading >= 0)]


def mirror_of(pairs: Ints, size: int) -> Ints:
    """Return the permutation of so many slots that exchanges these pairs."""
    image = np.arange(size)
    image[pairs] = pairs[::-1]
    return image
