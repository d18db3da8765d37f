"""Linear assignment on the pairs of padded nodes that a matching may use, dense or sparse.

Dense and large sparse problems are solved by Bertsekas's auction with ε-scaling, which can be stopped and started warm.
Each free row bids for its best column, raising that column's price until its second best is as good, plus ε. When all
rows hold a column, the matching is within n·ε of the best; ε is then cut and the auction repeated.

`DenseCandidates` and `SparseCandidates` give the two forms one interface, for rounding and for Frank-Wolfe steps.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching, min_weight_full_bipartite_matching

from ..jit.decorators import inlined, kernel
from ..jit.simd import WIDTH, at, greatest, load
from ..numerics import Floats, Ints, balanced_cuts, offsets, ranges, rows_of_entries
from ..relaxation.problem.definition import MatchingProblem
from ..relaxation.problem.permutations import pair_the_rest
from ..relaxation.soft_matching import SoftMatching
from ..runtime.machine import require_memory
from ..runtime.run import Run

# ε as a share of the scores' range: at a cold start, at a warm start and at the end; and its divisor between auctions.
_FIRST_EPSILON, _WARM_EPSILON, _LAST_EPSILON, _CUT = 1 / 16, 1 / 256, 1e-9, 8.0
# A row bids among its best few columns, so that it seldom has to read them all again.
_SHORTLIST = 12
# The kernel returns after reading about this many scores, so that the run can stop.
_ENTRIES_IN_A_CALL = 1e8

# Above this share of all pairs a full table is faster than lists of pairs, and about as small.
_DENSE_SHARE = 0.25
_ENTRIES_AT_ONCE = 1 << 21
# SciPy's sparse solver is the quicker on ties, but cannot be stopped, so it gets only small problems. It can cycle on
# ties between fractions, so it is given whole numbers.
_FEW_ENTRIES, _SCORE_LEVELS = 2.5e6, 1 << 16
# The score for leaving a node without a partner: next to nothing, but a stored entry.
_SPARE_MASS = 1e-9
_REMEDY = "use the sparse strategy, or narrow the support (degree, wl:K, labels or pairs)"
_MOST_FULL_NODES = 1500


class AssignmentProblem(NamedTuple):
    """A linear assignment problem, whose total score is to be maximised.

    Row i's scores are `values[starts[i] : starts[i + 1]]`. They belong to the same range of `columns` or, if that array
    is empty, to all the columns in turn.
    """

    starts: Ints
    columns: Ints
    values: Floats
    # A row may have only the columns of its colour.
    colours_a: Ints
    colours_b: Ints


class _AuctionState(NamedTuple):
    """The state of one auction. A column's *worth* to a row is its score less its price."""

    prices: Floats
    # Each row's column and each column's row, or −1.
    partners: Ints
    inverse: Ints
    # A stack of the rows without a column.
    free: Ints
    # Each row's shortlist: its best columns when it last scanned them all, their scores, and what the best of the other
    # columns was then worth. Prices only rise, so it need not scan again until its shortlist is worth less.
    listed: Ints
    scores: Floats
    others: Floats


@inlined
def _consider(
    instance: AssignmentProblem, state: _AuctionState, row: int, column: int, score: float, best_left_out: float
) -> float:
    """Insert a column in the row's shortlist, which is in falling order of worth, if it belongs there.

    Returns the new worth of the best column that is left out.
    """
    worth = score - state.prices[column]
    index = _SHORTLIST
    if worth <= best_left_out or instance.colours_a[row] != instance.colours_b[column]:
        return best_left_out
    listed, scores = state.listed[row], state.scores[row]
    while index > 0 and scores[index - 1] - state.prices[listed[index - 1]] < worth:
        index -= 1
    if index == _SHORTLIST:
        return worth
    best_left_out = max(best_left_out, scores[_SHORTLIST - 1] - state.prices[listed[_SHORTLIST - 1]])
    for later in range(_SHORTLIST - 1, index, -1):
        listed[later], scores[later] = listed[later - 1], scores[later - 1]
    listed[index], scores[index] = column, score
    return best_left_out


@kernel
def _rebuild_shortlist(instance: AssignmentProblem, state: _AuctionState, row: int) -> None:
    """Rebuild a row's shortlist by scanning all its columns."""
    start = instance.starts[row]
    count = instance.starts[row + 1] - instance.starts[row]
    best_left_out = -math.inf
    for index in range(_SHORTLIST):
        state.scores[row, index] = -math.inf
    first = row * 7919 % max(count // WIDTH, 1) * WIDTH  # so that equal rows list different equal columns
    for begin, end in ((first, count), (0, first)):
        if len(instance.columns):
            for k in range(start + begin, start + end):
                if at(instance.values, k) - at(state.prices, at(instance.columns, k)) > best_left_out:
                    best_left_out = _consider(
                        instance, state, row, instance.columns[k], instance.values[k], best_left_out
                    )
        else:
            for k in range(begin, end, WIDTH):
                if (
                    k + WIDTH > end
                    or greatest(load(instance.values, start + k) - load(state.prices, k)) > best_left_out
                ):
                    for column in range(k, min(k + WIDTH, end)):
                        best_left_out = _consider(
                            instance, state, row, column, instance.values[start + column], best_left_out
                        )
    state.others[row] = best_left_out


@inlined
def _best_two(state: _AuctionState, row: int) -> tuple[int, float, float]:
    """Return the best column of the row's shortlist, its worth, and the worth of the second best."""
    choice = 0
    best, second = -math.inf, -math.inf
    for index in range(_SHORTLIST):
        worth = state.scores[row, index] - state.prices[state.listed[row, index]]
        if worth > best:
            choice, best, second = state.listed[row, index], worth, best
        elif worth > second:
            second = worth
    return choice, best, second


@kernel
def _bid(
    instance: AssignmentProblem, state: _AuctionState, waiting: int, epsilon: float, score_range: float, budget: float
) -> int:
    """Take bids from the first `waiting` free rows until none is left or about `budget` scores have been read.

    Returns the number of rows that are still free.
    """
    while waiting and budget > 0:
        waiting -= 1
        row = state.free[waiting]
        choice, best, second = _best_two(state, row)
        if second < state.others[row]:
            _rebuild_shortlist(instance, state, row)
            choice, best, second = _best_two(state, row)
            budget -= instance.starts[row + 1] - instance.starts[row]
        budget -= 8 * _SHORTLIST
        lead = best - second if second > -math.inf else 4 * score_range
        state.prices[choice] += lead + max(epsilon, 1e-15 * state.prices[choice])
        loser = state.inverse[choice]
        if loser >= 0:
            state.partners[loser], state.free[waiting] = -1, loser
            waiting += 1
        state.partners[row], state.inverse[choice] = choice, row
    return waiting


def auction(instance: AssignmentProblem, prices: Floats, must_stop: Callable[[], bool] = bool) -> Ints:
    """Return each row's column in the perfect matching of the highest score, which must exist.

    `prices` is the warm start, and is updated. After a stop, the outcome is the last perfect matching found, or else a
    partial one with −1 for the rows without a column.
    """
    n = len(prices)
    least, most = float(instance.values.min()), float(instance.values.max())
    score_range = max(most - least, 1e-5 * max(most, -least)) or 1.0  # or the last steps would be lost in rounding
    prices -= prices.min()
    if prices.max() > 100 * score_range:
        prices[:] = 0
    epsilon = score_range * (_WARM_EPSILON if prices.any() else _FIRST_EPSILON)
    last_perfect = None
    shortlists = np.zeros((n, _SHORTLIST), np.int64), np.full((n, _SHORTLIST), -np.inf), np.full(n, np.inf)
    while epsilon >= _LAST_EPSILON * score_range:
        state = _AuctionState(prices, np.full(n, -1), np.full(n, -1), np.arange(n), *shortlists)
        waiting = n
        while waiting := _bid(instance, state, waiting, epsilon, score_range, _ENTRIES_IN_A_CALL):
            if must_stop():
                return state.partners if last_perfect is None else last_perfect
        last_perfect = state.partners
        epsilon = epsilon / _CUT
        if must_stop():
            break
    assert last_perfect is not None
    return last_perfect


def _assign_dense(scores: Floats, colours: tuple[Ints, Ints], prices: Floats, run: Run) -> Ints:
    """Return the best assignment within the colours for a full table of scores. After a stop it is still whole."""
    n = len(scores)
    instance = AssignmentProblem(
        np.arange(n + 1) * n, np.zeros(0, np.int64), np.ascontiguousarray(scores).ravel(), *colours
    )
    return pair_the_rest(auction(instance, prices, run.must_stop), *colours)


def _assign_sparse(scores: sp.csr_array, prices: Floats, run: Run) -> Ints:
    """Return the best assignment on the stored entries, which must hold a perfect matching.

    Small problems go to SciPy with their scores rounded, and large ones to the auction. If that is stopped before it
    has a perfect matching, an arbitrary one is returned.
    """
    if scores.nnz <= _FEW_ENTRIES:
        costs = np.maximum.reduceat(scores.data, scores.indptr[:-1])[rows_of_entries(scores.indptr)] - scores.data
        levels = scores.copy()
        levels.data = np.round(costs * (_SCORE_LEVELS / (costs.max() or 1))) + 1
        return np.asarray(min_weight_full_bipartite_matching(levels)[1], np.int64)
    alike = np.zeros(len(prices), np.int64)
    instance = AssignmentProblem(
        scores.indptr.astype(np.int64), scores.indices.astype(np.int64), scores.data, alike, alike
    )
    if ((partners := auction(instance, prices, run.must_stop)) >= 0).all():
        return partners
    return np.asarray(maximum_bipartite_matching(scores, perm_type="column"), np.int64)


def round_soft(soft: SoftMatching) -> Ints:
    """Return the permutation nearest to a doubly stochastic matrix, whose entries always hold a perfect matching."""
    scores = soft.on_classes()[soft.class_a][:, soft.class_b]
    n = len(soft.class_a)
    if sp.issparse(scores):
        return _assign_sparse(scores, np.zeros(n), Run())
    return _assign_dense(scores, (np.zeros(n, np.int64),) * 2, np.zeros(n), Run())


def round_without_dummies(real: sp.csr_array) -> Ints:
    """Round the part of a soft matching that lies between real nodes.

    A node of a that gets no partner has a number past those of b.
    """
    spare_a, spare_b = (sp.eye_array(nodes) * _SPARE_MASS for nodes in real.shape)
    square = sp.csr_array(sp.bmat([[real, spare_a], [spare_b, real.T]]))
    return _assign_sparse(square, np.zeros(square.shape[0]), Run())[: real.shape[0]]


class DenseCandidates:
    """The allowed pairs of a problem that allows most pairs. Scores are n × n arrays.

    `costs` has λD as such an array, or is empty. `forbidden` is the mask of the pairs outside the support, or None. The
    auction's prices are kept from one assignment to the next.
    """

    def __init__(self, problem: MatchingProblem, run: Run | None = None) -> None:
        n = self.size = problem.size
        self.run = run or Run()
        self._prices = np.zeros(n)
        self._colours = (problem.a.colours, problem.b.colours)
        require_memory((24 if problem.costs is None else 32) * n * n, "matching all pairs of nodes", _REMEDY)
        self.forbidden = problem.a.colours[:, None] != problem.b.colours if problem.a.colours.any() else None
        self.costs = np.zeros(0)
        if problem.costs is not None:
            self.costs = np.empty((n, n))
            for rows in self._row_groups():
                self.costs[rows] = problem.lam * problem.costs.between(np.arange(n)[rows, None], np.arange(n))

    def _row_groups(self) -> list[slice]:
        """Cut the rows into slices whose temporary arrays are small."""
        step = max(1, _ENTRIES_AT_ONCE // self.size)
        return [slice(top, top + step) for top in range(0, self.size, step)]

    def _is_full(self, matrix: sp.csr_array) -> bool:
        """Return whether products with this matrix are quicker as arrays and too short to need stopping."""
        return bool(self.size <= _MOST_FULL_NODES and matrix.nnz * 8 > self.size**2)

    def of_soft(self, soft: SoftMatching) -> Floats:
        """Return a soft matching as scores."""
        matrix = soft.on_classes()
        return (matrix.toarray() if sp.issparse(matrix) else matrix)[np.ix_(soft.class_a, soft.class_b)]

    def sandwich(self, left: sp.csr_array, scores: Floats, right: sp.csr_array) -> Floats:
        """Return left · scores · rightᵀ."""
        if self._is_full(left):
            return np.asarray(left.toarray() @ scores @ right.toarray().T)
        product = np.empty_like(scores)

        def fill(rows: slice) -> None:
            product[rows] = (right @ (left[rows] @ scores).T).T

        self.run.map(fill, self._row_groups())
        return product

    def add(self, scores: Floats, left: sp.csr_array, right: sp.csr_array) -> None:
        """Add left · rightᵀ to the scores, in place."""
        if self._is_full(left):
            scores += left.toarray() @ right.toarray().T
            return
        turned = right.T.tocsr()

        def fill(rows: slice) -> None:
            part = (left[rows] @ turned).tocoo()
            scores[rows][part.row, part.col] += part.data

        self.run.map(fill, self._row_groups())

    def add_at(self, scores: Floats, rows: Ints, columns: Ints, amount: float) -> None:
        """Add an amount to the scores of these pairs, in place."""
        scores[rows, columns] += amount

    def along(self, scores: Floats, partners: Ints) -> Floats:
        """Return the score of each pair of a matching."""
        return scores[np.arange(self.size), partners]

    def assign(self, scores: Floats) -> Ints:
        """Return each node's partner in the perfect matching with the highest score."""
        return _assign_dense(scores, self._colours, self._prices, self.run)


class SparseCandidates:
    """The allowed pairs of a problem with a narrow support, with the methods of `DenseCandidates`.

    Scores, and `costs` unless it is empty, have one number for each allowed pair, in the order of `keys` (row × n +
    column).
    """

    def __init__(self, problem: MatchingProblem, run: Run | None = None) -> None:
        n = self.size = problem.size
        self.run = run or Run()
        self._prices = np.zeros(n)
        sizes = np.bincount(problem.b.colours)
        counts = partner_counts(problem)
        require_memory(96.0 * counts.sum(), f"matching on {counts.sum():,} pairs of nodes", _REMEDY)
        if problem.pairs is None:
            self._columns = problem.b.colours.argsort(kind="stable")[ranges(offsets(sizes)[problem.a.colours], counts)]
        else:
            self._columns = problem.allowed_pairs(np.arange(n), np.arange(n)).indices
        self._starts = offsets(counts)
        self._rows = rows_of_entries(self._starts)
        self.keys = self._rows * n + self._columns
        self.costs = (
            np.zeros(0) if problem.costs is None else problem.lam * problem.costs.between(self._rows, self._columns)
        )

    def _matrix(self, scores: Floats) -> sp.csr_array:
        """Return the scores as a sparse matrix."""
        return sp.csr_array(
            (scores, self._columns.astype(np.int32), self._starts.astype(np.int32)), shape=(self.size,) * 2
        )

    def of_soft(self, soft: SoftMatching) -> Floats:
        """Return a soft matching as scores."""
        return np.asarray(soft.on_classes()[soft.class_a[self._rows], soft.class_b[self._columns]])

    def sandwich(self, left: sp.csr_array, scores: Floats, right: sp.csr_array) -> Floats:
        """Return left · scores · rightᵀ at the allowed pairs."""
        product = np.zeros(len(scores))
        middle = self._matrix(scores)
        work = (left != 0) @ np.diff(self._starts)
        for rows in self._row_groups(work):
            self._add_rows(product, rows.start, left[rows] @ middle, right)
        return product

    def add(self, scores: Floats, left: sp.csr_array, right: sp.csr_array) -> None:
        """Add left · rightᵀ at the allowed pairs to the scores, in place."""
        self._add_rows(scores, 0, left, right)

    def _row_groups(self, work: Any) -> list[slice]:
        """Cut the rows into slices whose temporary arrays are small, given how many entries each row makes."""
        cuts = balanced_cuts(work + 1, int(work.sum() // _ENTRIES_AT_ONCE) + 1)
        return list(map(slice, cuts, cuts[1:]))

    def _add_rows(self, scores: Floats, first: int, left: sp.csr_array, right: sp.csr_array) -> None:
        """Add left · rightᵀ to the scores of the rows from `first` on. Raises Stopped if the run must stop."""
        turned = right.T.tocsr()
        for rows in self._row_groups((left != 0) @ np.diff(turned.indptr).astype(np.int64)):
            self.run.check()
            entries = slice(self._starts[first + rows.start], self._starts[first + rows.stop])
            part = left[rows] @ turned
            part.sort_indices()
            scores[entries] += part[self._rows[entries] - first - rows.start, self._columns[entries]]

    def add_at(self, scores: Floats, rows: Ints, columns: Ints, amount: float) -> None:
        """Add an amount to the scores of those of these pairs that are allowed, in place."""
        scores[np.isin(self.keys, rows * self.size + columns)] += amount

    def along(self, scores: Floats, partners: Ints) -> Floats:
        """Return the score of each pair of an allowed matching."""
        return scores[self.keys.searchsorted(np.arange(self.size) * self.size + partners)]

    def assign(self, scores: Floats) -> Ints:
        """Return each node's partner in the perfect matching with the highest score."""
        return _assign_sparse(self._matrix(scores), self._prices, self.run)


Candidates = DenseCandidates | SparseCandidates


def partner_counts(problem: MatchingProblem) -> Ints:
    """Return the number of partners that the support allows each padded node of a."""
    if problem.pairs is None:
        return np.bincount(problem.b.colours)[problem.a.colours]
    if problem.a.colours.any():
        return np.diff(problem.allowed_pairs(np.arange(problem.size), np.arange(problem.size)).indptr).astype(np.int64)
    counts: Ints = problem.pairs @ np.bincount(problem.b.merged_dummies, minlength=problem.b.real + 1)
    return counts[problem.a.merged_dummies]


def is_mostly_allowed(problem: MatchingProblem) -> bool:
    """Tell whether the support is given by colours alone, and is wide enough for full tables to pay."""
    return problem.pairs is None and bool(partner_counts(problem).sum() >= _DENSE_SHARE * problem.size**2)


def candidates_of(problem: MatchingProblem, run: Run | None = None) -> Candidates:
    """Return the problem's allowed pairs, in the dense or the sparse form as suits its support."""
    return (DenseCandidates if is_mostly_allowed(problem) else SparseCandidates)(problem, run)
