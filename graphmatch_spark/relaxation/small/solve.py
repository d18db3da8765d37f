"""Choosing which graphs of a collection are small, and solving batches of their pairs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...jit.blas import blas_on_one_thread
from ...numerics import Floats, Ints, dual_exponent
from ...runtime.claims import rounding_error
from ...runtime.options import Settings
from ..precision import LEAST_SHARE_OF_WEIGHTS, LEAST_SINGLE_GAP
from ..problem.definition import PreparedGraph
from .kernels import (
    LARGEST_MODERATE,
    LEAST_MODERATE,
    TOO_FINE,
    UNFINISHED,
    PairOutcome,
    PairSettings,
    PairWorkspace,
    solve_pairs,
)
from .presolve import presolve_batch
from .spectral import Eigenbases, SpectralWorkspace, solve_pairs_spectrally

# The multiplications of a step between a graph and its like. Above this the Python around the kernels matters little.
_SMALL_WORK = 2e5
# On denser graphs the spectral method takes a tenth of the steps.
_FEW_ARCS, _HIGH_DEGREE = 80, 6
# On sparse ones it is faster up to so many nodes: at p = 1 and p = ∞, and at other p.
_FEW_NODES_IF_LINEAR, _FEW_NODES = 32, 56
# Its batches take graphs of up to so many nodes, and give up on a pair after this share of the steps.
_MOST_DENSE_NODES, _SPECTRAL_SHARE = 95, 0.25
# Every colour gives each graph a class of dummies, and with many the sparse form is faster.
_MOST_COLOURS = 48
# Even a slow machine does this many multiplications in a second.
_WORK_IN_A_SECOND = 5e8
# A pair that takes longer has stalled, or would gain from another method.
_MOST_STEPS = 8192
# Nearer to the rounding error than this, only the general loop can judge an interval.
_LEAST_DOUBLE_WIDTH = 1e3 * rounding_error(1)


def _work(member: PreparedGraph, colours: int) -> float:
    """Estimate the multiplications in one step between this graph and another like it."""
    classes = len(member.colours) + colours
    return 2.0 * classes * (len(member.arcs[0].values) + 3 * (1 + member.layers) * classes)


def _can_be_spectral(member: PreparedGraph, colours: int) -> bool:
    return colours == member.layers == 1 and not member.directed


def _suits_spectral(member: PreparedGraph, colours: int) -> bool:
    """Return whether the spectral method can take this graph, and it is dense enough for that to be much faster."""
    arcs = len(member.arcs[0].values)
    return _can_be_spectral(member, colours) and arcs > max(_FEW_ARCS, _HIGH_DEGREE * len(member.colours))


def _are_moderate(features: Floats | None) -> bool:
    """Return whether every feature is 0, or of a size whose square neither overflows nor underflows."""
    if features is None:
        return True
    sizes = np.abs(features)
    return bool(((features == 0) | ((sizes > LEAST_MODERATE) & (sizes < LARGEST_MODERATE))).all())


def _suits_batch(member: PreparedGraph, sizes: Ints) -> bool:
    """Return whether this graph can be in a batch, with each colour padded to `sizes`."""
    fits_padding = (np.bincount(member.colours, minlength=len(sizes)) <= sizes).all()
    return len(sizes) <= _MOST_COLOURS and bool(fits_padding) and _are_moderate(member.features)


class SmallPairs:
    """The solver for those pairs of a collection in which both graphs are small.

    `members` has the graphs by their numbers, and `sizes` the padded number of nodes of each colour. No graph counts as
    small if the settings ask for another method, or for a tolerance of 0. `solve` may be called from several threads at
    once.
    """

    _has_spectral = True

    def __init__(
        self, members: Mapping[int, PreparedGraph], sizes: Ints, p: float, lam: float, settings: Settings
    ) -> None:
        is_wanted = settings.tol > 0 and settings.method in ("auto", "accelerated")
        is_single = settings.tol >= LEAST_SINGLE_GAP and settings.precision != "double"
        takes_spectral = self._has_spectral and is_single and settings.method == "auto"
        dense = {
            key
            for key, member in members.items()
            if takes_spectral and len(member.colours) <= _MOST_DENSE_NODES and _suits_spectral(member, len(sizes))
        }
        small = {
            key: member
            for key, member in members.items()
            if is_wanted and (key in dense or self._is_small(member, sizes)) and _suits_batch(member, sizes)
        }
        self._is_dense = np.array([key in dense for key in small], bool)
        self._positions = np.full(max(members) + 1, -1)
        self._positions[list(small)] = np.arange(len(small))
        self._precisions: list[tuple[Any, float]] = []
        if not small:
            return
        self._batch = batch = presolve_batch(list(small.values()), sizes, p)
        self._largest = int(np.diff(batch.firsts).max()), int(batch.arcs.max()), batch.layers
        steps = _MOST_STEPS if settings.max_iter is None else min(_MOST_STEPS, settings.max_iter)
        if settings.time_limit is not None:
            steps = int(min(steps, settings.time_limit * _WORK_IN_A_SECOND / _SMALL_WORK))
        self._settings = PairSettings(
            float(p), dual_exponent(float(p)), float(lam), float(settings.tol), np.inf, steps, 0.0
        )
        # The most nodes that a sparse graph may have for the spectral method.
        self._few_nodes = _FEW_NODES_IF_LINEAR if p in (1, np.inf) else _FEW_NODES
        self._nodes = np.array([len(member.colours) for member in small.values()])
        self._has_bases = np.array(
            [takes_spectral and _can_be_spectral(member, len(sizes)) for member in small.values()]
        )
        self._bases = Eigenbases.of(batch, self._has_bases)
        if is_single:
            self._precisions.append((np.float32, LEAST_SHARE_OF_WEIGHTS))
        self._precisions.append((np.float64, _LEAST_DOUBLE_WIDTH))

    @staticmethod
    def _is_small(member: PreparedGraph, sizes: Ints) -> bool:
        """Return whether a batch is the fastest way to solve this graph's pairs."""
        return _work(member, len(sizes)) <= _SMALL_WORK and not _suits_spectral(member, len(sizes))

    def _solve_in(self, dtype: Any, pairs: Ints, settings: PairSettings) -> Floats:
        """Solve pairs of positions in the batch with steps in this precision, and return a `PairOutcome` row each."""
        solved = np.empty((len(pairs), len(PairOutcome._fields)))
        solve_pairs(self._batch, pairs, settings, PairWorkspace.of(*self._largest, dtype), solved)
        return solved

    def _solve_spectrally(self, pairs: Ints, cutoff: float) -> Floats:
        """Solve pairs of positions in the batch by the spectral method, and return a `PairOutcome` row each."""
        steps = min(self._settings.most_steps, int(_SPECTRAL_SHARE * _MOST_STEPS))
        settings = self._settings._replace(cutoff=cutoff, most_steps=steps, least_width=LEAST_SHARE_OF_WEIGHTS)
        solved, workspace = (
            np.empty((len(pairs), len(PairOutcome._fields))),
            PairWorkspace.of(*self._largest, np.float32),
        )
        with blas_on_one_thread():
            self._bases.diagonalise(self._batch, pairs)
            solve_pairs_spectrally(
                self._batch, self._bases, pairs, settings, workspace, SpectralWorkspace.of(self._largest[0]), solved
            )
        return solved

    def holds(self, pairs: Ints) -> Any:
        """Return a mask of the pairs in which both graphs are small."""
        return (self._positions[pairs] >= 0).all(axis=1)

    def solve(self, pairs: Ints, cutoff: float) -> Floats:
        """Solve the pairs, and return a row for each field of `PairOutcome`, with a column for each pair.

        A pair ends early once its lower bound passes `cutoff`. One that single precision cannot finish is solved again
        in double, unless it is dense. One with a graph that is not small is UNFINISHED.
        """
        outcomes = np.full((len(pairs), len(PairOutcome._fields)), float(UNFINISHED))
        waiting = np.flatnonzero(self.holds(pairs))
        if len(waiting) and self._has_bases.any():
            positions = self._positions[pairs[waiting]]
            has_dense, has_few = self._is_dense[positions].any(axis=1), self._nodes[positions] <= self._few_nodes
            # Most pairs with a cutoff end in a few steps, which would not repay finding the eigenvectors.
            has_few &= cutoff == np.inf
            if (chosen := (has_dense | has_few.all(axis=1)) & self._has_bases[positions].all(axis=1)).any():
                outcomes[waiting[chosen]] = self._solve_spectrally(positions[chosen], float(cutoff))
            waiting = waiting[~has_dense & (outcomes[waiting, -1] >= TOO_FINE)]
        for dtype, least_width in self._precisions:
            if not len(waiting):
                break
            settings = self._settings._replace(cutoff=float(cutoff), least_width=least_width)
            outcomes[waiting] = solved = self._solve_in(dtype, self._positions[pairs[waiting]], settings)
            waiting = waiting[solved[:, -1] == TOO_FINE]
        return outcomes.T
