"""The storage plan of a reduced problem, and the building of its blocks and its diagonal preconditioner.

Each block is built from nothing but the two graphs and its own range of rows, so an executor can build its own. The
*dense* form stores every entry of Z and Y, masks forbidden pairs by infinite costs, and multiplies by A and B. The
*sparse* form stores only the support and the terms that it reaches, with each term's coefficients, and nothing of size
n × n.

The preconditioner follows "Diagonal Preconditioning for First Order Primal-Dual Algorithms in Convex Optimization"
(Pock and Chambolle). With the row and column constraints multiplied by κ, the inverse step sizes are:

- for a term, the sum of the magnitudes of its coefficients;
- for a variable, the sum of the magnitudes of its coefficients in the terms, plus its row's κ and its column's;
- for the dual of a row or column constraint, the number of a node's partners divided by κ.

Variables and terms both lie in flat arrays, row after row. There are three ways to count rows and entries:

- A *row* is a class of A, and a *column* a class of B.
- A term block reads the variables of its *source rows*, laid end to end in one vector as the layout `source` says.
  `position[row]` is a row's index among them, so its variables start at `source.starts[position[row]]`.
- A term (i, j) of layer k is in column k × width + j. It is named by the *key* (i − first row) × layers × width + that
  column, so sorting by key sorts by row and then by column.

`ranges(firsts, counts)` lists several runs of consecutive indices, and `x.repeat(counts)` gives each listed index the
value of the run that it came from. Together they are the nested loop "for each arc, for each of its variables".
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..graph.arcs import by_node, layer_after_layer, parts_of, to_parts
from ..jit.decorators import also_compiled
from ..jit.simd import WIDTH, aligned_zeros
from ..numerics import Csr, Floats, Ints, balanced_cuts, offsets, ranges, rows_of_entries
from ..runtime.errors import InputError
from ..runtime.run import awaited_run
from .blocks import TermBlock, VariableBlock, entry_rows, entry_sizes
from .kernels.layout import RowLayout
from .kernels.pdhg import Marginals
from .kernels.products import SylvesterOperator, tile_rows_for
from .precision import fits_single
from .problem.presolve import ReducedProblem

# κ, the weight of a row or column constraint in a step, did best at about this many times the mean degree.
_KAPPA_PER_DEGREE = 0.8
# Where a few heavy edges make the mean degree this many times the median, no one κ suits all the rows.
_SKEWED, _KAPPA_PER_HEAVY_DEGREE = 10.0, 0.1
# A support that fills this share of the matrix is cheaper to mask than to index.
_DENSE_SHARE = 0.25
# BLAS wins on graphs that fill this share of their matrices, once they have this many classes.
_BLAS_SHARE, _BLAS_ROWS = 0.5, 32
_ENTRIES_AT_ONCE, _ROWS_AT_ONCE = 1 << 18, 1 << 15
# For a term without coefficients any positive number will do, since such a term stays 0.
_EMPTY_TERM_PRECONDITIONER = 2.0**-100

_NO_FLOATS, _NO_COLUMNS = np.zeros(0), np.zeros(0, np.int32)
_NO_MATRIX = Csr(np.zeros(1, np.int64), _NO_COLUMNS, _NO_FLOATS)


@also_compiled
def uniform_kappa(mean_degree: float) -> float:
    """Return the weight κ of every row and column constraint, for graphs of this mean weighted degree."""
    return max(1.0, _KAPPA_PER_DEGREE * mean_degree)


def padded_to_simd(counts: Ints) -> Ints:
    """Round each count up to a whole number of SIMD vectors."""
    return (counts + (WIDTH - 1)) // WIDTH * WIDTH


def _select(matrix: Csr, rows: Ints) -> tuple[Ints, Ints]:
    """Return how many entries each of these rows has, and the entries' indices."""
    counts = matrix.starts[rows + 1] - matrix.starts[rows]
    return counts, ranges(matrix.starts[rows], counts)


class _Terms(NamedTuple):
    """Consecutive rows of terms in the sparse form, padded, with their coefficients.

    Attributes
    ----------
    row_lengths
        The number of terms in each row.
    columns, preconditioner, term_lengths
        Each term's column, preconditioner and number of coefficients.
    variables, coefficients
        Each coefficient's variable, as an index into the source vector, and its value.
    """

    row_lengths: Ints
    columns: Ints
    preconditioner: Floats
    term_lengths: Ints
    variables: Ints
    coefficients: Floats


def _joined(pieces: Iterator[_Terms], most: int) -> _Terms:
    """Concatenate pieces of terms, whose arrays are at most `most` long in all.

    They are copied in one by one, so that the pieces are never all in memory beside the whole.
    """
    whole: list[Floats] = []
    used = np.zeros(len(_Terms._fields), np.int64)
    for piece in pieces:
        awaited_run().check()
        whole = whole or [np.empty(most, part.dtype) for part in piece]
        for target, start, part in zip(whole, used, piece, strict=True):
            target[start : start + len(part)] = part
        used += [len(part) for part in piece]
    for target, length in zip(whole, used, strict=True):
        target.resize(length, refcheck=False)
    return _Terms(*whole)


class DriverConstraints(NamedTuple):
    """The row and column constraints whose duals the driver keeps. Unless the problem is distributed, that is all.

    Attributes
    ----------
    rows
        The number of row constraints.
    marginals
        The row constraints, then the column constraints, and then any padding.
    size, colour
        Those of the columns, without the padding.
    """

    rows: int
    marginals: Marginals
    size: Floats
    colour: Ints

    @property
    def width(self) -> int:
        """The length of a vector over the driver's columns, padding included."""
        return len(self.marginals.size) - self.rows

    def padded(self, values: Floats, padding: float) -> Floats:
        """Extend a value for each of the driver's columns to `width`."""
        return np.concatenate((values, np.full(self.width - len(values), padding)))


@dataclass
class StoragePlan:
    """A reduced problem with its storage form, from which any of its blocks can be built.

    Attributes
    ----------
    reduced
        The problem.
    dense
        Whether it is stored in the dense form.
    is_distributed
        Whether only Spark's executors have the plan's arrays. The last two attributes are set only then.
    executor
        The array executor that has them.
    block_cuts
        The first row of each block, and then the number of rows. They are fixed, since each block keeps its own duals.
    """

    reduced: ReducedProblem
    dense: bool

    is_distributed: ClassVar = False
    executor: Any = None
    block_cuts: Sequence[int] = ()

    @classmethod
    def choose(cls, reduced: ReducedProblem) -> "StoragePlan":
        """Return the plan in the better form: dense, if the support is by colour and fills enough of the matrix."""
        rows, columns = reduced.shape
        return cls(
            reduced, reduced.pairs is None and bool(reduced.partner_ranges[1].sum() >= _DENSE_SHARE * rows * columns)
        )

    @cached_property
    def width(self) -> int:
        """The length of a vector over the columns, with padding. The sparse form always has a spare last column."""
        return (self.reduced.shape[1] + (WIDTH - 1 if self.dense else WIDTH)) // WIDTH * WIDTH

    @cached_property
    def stored_variables(self) -> int:
        """The length of an array of all the variables, padding included."""
        return int(self.row_lengths.sum())

    @cached_property
    def kappas(self) -> tuple[Floats, Floats]:
        """The weight κ of each row's constraint, and of each column's.

        All are equal, unless a few heavy edges dominate the mean degree. Then κ follows the median degree, and for the
        heavy nodes their own.
        """
        sides = self.reduced.a, self.reduced.b
        of_a, of_b = (self.reduced.in_all_layers(side.outgoing.degrees + side.incoming.degrees) / 2 for side in sides)
        degrees = np.concatenate((of_a[sides[0].of_node], of_b[sides[1].of_node]))
        mean = float(degrees.mean())
        positive = np.sort(degrees[degrees > 0])
        median = positive[len(positive) // 2] if len(positive) else 1.0
        if mean > _SKEWED * median:
            least = _KAPPA_PER_DEGREE * median
            return np.maximum(_KAPPA_PER_HEAVY_DEGREE * of_a, least), np.maximum(_KAPPA_PER_HEAVY_DEGREE * of_b, least)
        kappa = uniform_kappa(mean)
        return np.full(len(of_a), kappa), np.full(len(of_b), kappa)

    @cached_property
    def partner_nodes(self) -> Floats:
        """How many nodes a node of each row, and then of each column, may be paired with. Padding has infinity."""
        of_rows, of_columns = self.reduced.partner_nodes
        return np.concatenate((of_rows, self.over_columns(of_columns, np.inf)))

    @cached_property
    def marginals(self) -> Marginals:
        """The constraints on the sums of the rows, and then of the columns."""
        (of_rows, of_columns), (row_kappa, column_kappa) = self.reduced.partner_nodes, self.kappas
        preconditioner = np.concatenate((of_rows / row_kappa, self.over_columns(of_columns / column_kappa, 1.0)))
        return Marginals(np.concatenate((self.reduced.a.size, self.column_size)), preconditioner)

    @cached_property
    def driver_constraints(self) -> DriverConstraints:
        """The constraints whose duals the driver keeps."""
        return DriverConstraints(self.reduced.shape[0], self.marginals, self.reduced.b.size, self.reduced.b.colour)

    @cached_property
    def saved_classes(self) -> dict[str, Any]:
        """The classes that a checkpoint's arrays are indexed by, as it stores them to check that they still fit."""
        return {"class_a": self.reduced.a.of_node, "class_b": self.reduced.b.of_node}

    @cached_property
    def work(self) -> float:
        """The estimated number of multiplications in a step."""
        return float(self.row_work.sum())

    @cached_property
    def fits_single(self) -> bool:
        """Whether the problem's numbers are close enough in size for steps in single precision."""
        return fits_single(self.reduced)

    @cached_property
    def variables(self) -> tuple[int, int]:
        """The number of variables, the paper's |Q|, before presolve and after."""
        return int(self.reduced.a.size @ self.reduced.partner_nodes[0]), int(self.reduced.partner_ranges[1].sum())

    def over_columns(self, values: Floats, padding: float) -> Floats:
        """Extend a value for each column to `width`."""
        padded = np.empty(self.width)
        padded[: len(values)], padded[len(values) :] = values, padding
        return padded

    @cached_property
    def column_size(self) -> Floats:
        """The size of each column's class, with 0 for the padding."""
        return self.over_columns(self.reduced.b.size, 0.0)

    @cached_property
    def term_column_size(self) -> Floats:
        """The sizes of the terms' columns: `column_size` once for each layer."""
        return np.concatenate([self.column_size] * self.reduced.layers)

    @cached_property
    def row_lengths(self) -> Ints:
        """The number of stored variables in each row, padding included."""
        return (
            np.full(self.reduced.shape[0], self.width) if self.dense else padded_to_simd(self.reduced.partner_ranges[1])
        )

    @cached_property
    def row_work(self) -> Floats:
        """The estimated number of multiplications for the terms of each row."""
        layers = self.reduced.layers
        a, b = (by_node(side.outgoing.sums, layers) for side in (self.reduced.a, self.reduced.b))
        if self.dense:
            return self.width * (np.diff(a.starts) + 6.0 * (1 + layers)) + len(b.columns)
        left = []
        for first in range(0, len(a.starts) - 1, _ROWS_AT_ONCE):
            starts = a.starts[first : first + _ROWS_AT_ONCE + 1]
            partners = self.reduced.partner_ranges[1][a.columns[starts[0] : starts[-1]]]
            left.append(np.bincount(rows_of_entries(starts), partners, len(starts) - 1))
        return np.concatenate(left) + self.reduced.sum_over_partners(np.diff(b.starts).astype(float)) + WIDTH

    @property
    def masked(self) -> bool:
        """Whether the dense form stores pairs of unequal colours, which infinite costs must then forbid."""
        return self.dense and bool(self.reduced.b.colour[-1] > 0)

    @property
    def has_costs(self) -> bool:
        """Whether the variables have an array of costs."""
        return self.reduced.costs is not None or self.masked

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether both graphs' matrices are symmetric."""
        pairs = ((side.outgoing.sums, side.incoming.sums) for side in (self.reduced.a, self.reduced.b))
        return all(out is into or all(map(np.array_equal, out, into)) for out, into in pairs)

    @cached_property
    def multiplications(self) -> tuple[float, float]:
        """The work of AZ − ZB over all pairs, with sparse and with full A and B, both in BLAS's multiplications."""
        (rows, columns), a, b = self.reduced.shape, self.reduced.a.outgoing.sums, self.reduced.b.outgoing.sums
        sparse = len(a.columns) * columns + len(b.columns) * rows
        return sparse / _BLAS_SHARE, self.reduced.layers * rows * columns * (rows + columns)

    @cached_property
    def suits_blas(self) -> bool:
        """Whether the graphs are so dense that their products are faster as full matrices."""
        sparse, full = self.multiplications
        return self.dense and min(self.reduced.shape) >= _BLAS_ROWS and sparse > full

    def estimated_bytes(self) -> float:
        """Estimate the memory of all the blocks, with the state of the accelerated method."""
        variables = float(self.row_lengths.sum())
        layers = self.reduced.layers
        if self.dense:
            return variables * (24 * layers + (48 if self.has_costs else 40))
        return 64 * variables + 32 * self.row_work.sum() + 56 * np.minimum(self.row_work, layers * self.width).sum()

    def cuts(self, parts: int) -> Ints:
        """Cut the rows into up to so many ranges of about equal work, and return their boundaries."""
        return balanced_cuts(self.row_work, parts) if parts > 1 else np.array([0, self.reduced.shape[0]])

    def variable_layout(self, rows: Ints) -> RowLayout:
        """Return the layout of these rows of Z, laid end to end in the given order."""
        a, b = self.reduced.a, self.reduced.b
        starts = offsets(self.row_lengths[rows])
        columns = _NO_COLUMNS
        if not self.dense:
            counts, partners = self.reduced.partners(rows)
            columns = np.full(starts[-1], self.width - 1, np.int32)
            columns[ranges(starts[:-1], counts)] = partners
        (row_kappa, column_kappa), summed = self.kappas, self.reduced.in_all_layers
        column_preconditioner = self.over_columns(summed(b.outgoing.degrees) + column_kappa, 1.0)
        preconditioner = (summed(a.incoming.degrees) + row_kappa)[rows], column_preconditioner
        return RowLayout(self.dense, starts, columns, a.size[rows], self.column_size, *preconditioner, _NO_FLOATS)

    def variable_block(self, first: int, last: int) -> VariableBlock:
        """Build the block of the variables in the rows from `first` to `last`, with their costs."""
        rows = np.arange(first, last)
        layout = self.variable_layout(rows)
        if not self.has_costs:
            return VariableBlock(first, layout, _NO_FLOATS)
        cost = aligned_zeros(layout.starts[-1])
        width = self.reduced.shape[1]
        if self.dense:
            step = max(1, _ENTRIES_AT_ONCE // 8 // width)
            for top in range(0, len(rows), step):
                part = self.reduced.cost(rows[top : top + step, None], np.arange(width))
                cost.reshape(len(rows), -1)[top : top + step, :width] = part
        else:
            real = layout.columns < width
            cost[real] = self.reduced.cost(rows[entry_rows(layout)[real]], layout.columns[real])
        return VariableBlock(first, layout, cost)

    def source_rows(self, first: int, last: int) -> Ints:
        """Return the rows of variables that these rows of terms read: their own, and then their neighbours'."""
        rows = np.arange(first, last)
        arcs, layers = self.reduced.a.outgoing.sums, self.reduced.layers
        if len(rows) == self.reduced.shape[0]:
            return rows
        neighbours = np.unique(arcs.columns[arcs.starts[first * layers] : arcs.starts[last * layers]])
        return np.concatenate((rows, neighbours[(neighbours < first) | (neighbours >= last)]))

    def term_block(self, first: int, last: int) -> TermBlock:
        """Build the block of the terms in the rows from `first` to `last`, with its operators."""
        source_rows = self.source_rows(first, last)
        source = self.variable_layout(source_rows)
        position = np.zeros(self.reduced.shape[0], np.int32)
        position[source_rows] = np.arange(len(source_rows))
        build = self._dense_terms if self.dense else self._sparse_terms
        layout, forward, adjoint = build(first, last, source_rows, source, position)
        return TermBlock(first, layout, source_rows, source, forward, adjoint)

    def _dense_terms(
        self, first: int, last: int, source_rows: Ints, source: RowLayout, position: Ints
    ) -> tuple[RowLayout, SylvesterOperator, SylvesterOperator]:
        """Return a term block's layout and its operators L and L*, in the dense form."""
        a, b, layers = self.reduced.a, self.reduced.b, self.reduced.layers
        count = last - first
        out = a.outgoing.sums
        into = to_parts(a.incoming.sums, layers, layers, 1)
        top, end = first * layers, last * layers
        if count < len(a.size):
            # The forward product takes the block's rows of A, with columns renumbered to source rows; the adjoint is
            # its transpose, from the block's rows back to the source rows.
            entries = slice(out.starts[top], out.starts[end])
            out = Csr(out.starts[top : end + 1] - entries.start, position[out.columns[entries]], out.values[entries])
            into = Csr.of(into.to_scipy(len(a.size) * layers)[source_rows][:, top:end])
        column_preconditioner = [self.over_columns(b.incoming.degrees[k::layers], 1.0) for k in range(layers)]
        preconditioner = (
            np.maximum(a.outgoing.degrees[top:end], _EMPTY_TERM_PRECONDITIONER),
            np.concatenate(column_preconditioner),
        )
        starts = source.starts[: count + 1] * layers
        tile_rows = tile_rows_for(self.width * layers)
        sizes = (a.size[first:last], self.term_column_size)
        return (
            RowLayout(True, starts, _NO_COLUMNS, *sizes, *preconditioner, _NO_FLOATS, layers),
            SylvesterOperator(
                out, layer_after_layer(b.incoming.sums, layers, self.width), count, 1, layers, tile_rows=tile_rows
            ),
            SylvesterOperator(
                into,
                to_parts(b.outgoing.sums, layers, 1, self.width).padded(self.width),
                count,
                layers,
                1,
                tile_rows=tile_rows,
            ),
        )

    def _sparse_terms(
        self, first: int, last: int, source_rows: Ints, source: RowLayout, position: Ints
    ) -> tuple[RowLayout, SylvesterOperator, SylvesterOperator]:
        """Return a term block's layout and its operators L and L*, in the sparse form."""
        work = self.row_work[first:last]
        if max(work.sum() + WIDTH * len(work), source.starts[-1]) >= 2**31:
            raise InputError(
                "a block would hold over 2³¹ entries: use Spark with more partitions, or a tighter support"
            )
        cuts = first + balanced_cuts(work, int(work.sum()) // _ENTRIES_AT_ONCE + 1)
        pieces = (self._term_rows(np.arange(*rows), source, position) for rows in pairwise(cuts))
        terms = _joined(pieces, int(work.sum()))
        size = self.reduced.a.size[first:last]
        sizes = size, self.term_column_size
        layout = RowLayout(
            False, offsets(terms.row_lengths), terms.columns, *sizes, size, _NO_FLOATS, terms.preconditioner
        )
        forward = Csr(offsets(terms.term_lengths), terms.variables, terms.coefficients)
        del terms
        awaited_run().check()
        # The adjoint in the inner product that weighs each entry by how many it stands for.
        adjoint = Csr.of(forward.to_scipy(source.starts[-1]).T.tocsr())
        if size.max() > 1 or source.row_size.max() > 1 or self.column_size.max() > 1:
            adjoint.values[:] *= entry_sizes(layout)[adjoint.columns]
            adjoint.values[:] /= entry_sizes(source).repeat(np.diff(adjoint.starts))
        return layout, SylvesterOperator(forward, _NO_MATRIX, 0), SylvesterOperator(adjoint, _NO_MATRIX, 0)

    @cached_property
    def _arcs_of_b(self) -> Csr:
        """B's class arcs by the class that they leave, in the columns of the terms."""
        return to_parts(self.reduced.b.outgoing.sums, self.reduced.layers, 1, self.width)

    def _term_rows(self, rows: Ints, source: RowLayout, position: Ints) -> _Terms:
        """Build these rows of sparse terms: list each (term, variable, coefficient), and sort the list by term."""
        left, b = self.reduced.a.outgoing, self.reduced.b
        right = self._arcs_of_b
        partner_counts = self.reduced.partner_ranges[1]
        layers = self.reduced.layers
        part_keys = np.arange(len(rows) * layers) * self.width
        # (AZ)_ij takes Z_kj for each arc i → k: one entry for each (row i, its arc to k, variable of row k).
        degrees, arcs = _select(left.sums, parts_of(rows, layers))
        heads = left.sums.columns[arcs]
        left_variables = ranges(source.starts[position[heads]], partner_counts[heads])
        left_keys = part_keys.repeat(degrees).repeat(partner_counts[heads]) + source.columns[left_variables]
        left_arcs = arcs.repeat(partner_counts[heads])
        # (ZB)_ij takes Z_il for each arc l → j: one entry for each (row i, its variable in column l, arc of l).
        row_variables = ranges(source.starts[position[rows]], partner_counts[rows])
        degrees, right_arcs = _select(right, source.columns[row_variables])
        right_keys = part_keys[::layers].repeat(partner_counts[rows]).repeat(degrees) + right.columns[right_arcs]
        # The arcs from all of class l into one node of j, from those of one node of l into all of j.
        of_tails, of_heads = (
            b.size[source.columns[row_variables]].repeat(degrees),
            self.term_column_size[right.columns[right_arcs]],
        )
        right_sums, right_magnitudes = (
            values[right_arcs] * of_tails / of_heads for values in (right.values, b.outgoing.magnitudes)
        )

        keys = np.concatenate((left_keys, right_keys))
        order = keys.argsort(kind="stable")
        keys = keys[order]
        # A term is a run of equal keys. Its slot is its index in the block once rows are padded for SIMD.
        term_starts = np.flatnonzero(np.diff(keys, prepend=-1))
        term_rows, term_columns = np.divmod(keys[term_starts], layers * self.width)
        counts = np.bincount(term_rows, minlength=len(rows))
        row_lengths = padded_to_simd(counts)
        slots = ranges(offsets(row_lengths)[:-1], counts)

        def padded(values: Floats, padding: float, dtype: type) -> Floats:
            """Put a value for each term into its slot, and `padding` into the other slots."""
            full: Floats = np.full(row_lengths.sum(), padding, dtype)
            full[slots] = values
            return full

        magnitudes = np.concatenate((left.magnitudes[left_arcs], right_magnitudes))[order]
        return _Terms(
            row_lengths,
            padded(term_columns, self.width - 1, np.int32),
            padded(np.maximum(np.add.reduceat(magnitudes, term_starts), _EMPTY_TERM_PRECONDITIONER), 1.0, np.float64),
            padded(np.diff(term_starts, append=len(keys)), 0, np.int32),
            np.concatenate((left_variables, row_variables.repeat(degrees)))[order].astype(np.int32),
            np.concatenate((left.sums.values[left_arcs], -right_sums))[order],
        )
