"""How a block's entries lie in a flat array, in either storage form, and how rows are read and copied.

Entries lie row after row. In the *dense* form every row has all the columns. In the *sparse* form a row has only some,
and `columns` lists them. Every row is padded to a whole number of SIMD vectors. Padding has the size 0 and its
variables stay 0, so kernels never test for the end of a row.

The layout also holds PDHG's diagonal preconditioner: for each entry, the sum of the magnitudes of its coefficients. The
entry's step size is the inverse of that ("Diagonal Preconditioning for First Order Primal-Dual Algorithms in Convex
Optimization", Pock and Chambolle).
"""

from typing import Any, NamedTuple

import numpy as np

from ...jit.decorators import inlined, kernel
from ...jit.simd import WIDTH, Vector, at, gather, is_single, lane, like, load, maximum, minimum, store
from ...numerics import Floats, Ints

# The least preconditioner in single precision, whose square must not underflow.
LEAST_SINGLE_PRECONDITIONER = 1e-12
NOT_ADAPTED: Any = np.zeros(0, np.float32)


class RowLayout(NamedTuple):
    """The shape, the multiplicities and the preconditioner of a block of variables or of terms.

    Attributes
    ----------
    dense
        Whether the block is in the dense form.
    starts
        The first entry of each row, and then the number of entries.
    columns
        In the sparse form, each entry's column. Padding points at a spare column of size 0.
    row_size, column_size
        The sizes of the classes. Entry (i, j) stands for row_size[i] × column_size[j] equal entries of the problem
        before presolve.
    row_preconditioner, column_preconditioner
        The preconditioner of entry (i, j) is the sum of its row's and its column's.
    entry_preconditioner
        Each entry's preconditioner, for sparse terms, where it is no such sum. Otherwise it is empty.
    layers
        For dense terms, the number of layers that lie side by side in a row. One layer of one row is a *part*, and
        `row_preconditioner` has a value for each part.
    adapted_preconditioner
        Each entry's preconditioner, once that follows the iterates. It is in single precision, and then replaces the
        others.
    """

    dense: bool
    starts: Ints
    columns: Ints
    row_size: Floats
    column_size: Floats
    row_preconditioner: Floats
    column_preconditioner: Floats
    entry_preconditioner: Floats
    layers: int = 1
    adapted_preconditioner: Floats = NOT_ADAPTED

    def in_precision(self, dtype: Any) -> "RowLayout":
        """Return the layout for steps in this precision. `entry_preconditioner` is too long to convert."""
        if dtype == np.float64:
            return self
        sizes = self.row_size.astype(dtype), self.column_size.astype(dtype)
        preconditioner = (
            np.maximum(self.row_preconditioner, LEAST_SINGLE_PRECONDITIONER).astype(dtype),
            self.column_preconditioner.astype(dtype),
        )
        return RowLayout(*self[:3], *sizes, *preconditioner, self[7], self[8], self[9])


@inlined
def known_dense(layout: RowLayout) -> RowLayout:
    """Return a dense layout with its flag as a compile-time constant.

    A kernel inlines its loop once more with this and other constants, which leaves that copy without branches.
    """
    sizes, preconditioner = (
        (layout.row_size, layout.column_size),
        (layout.row_preconditioner, layout.column_preconditioner, layout.entry_preconditioner),
    )
    return RowLayout(
        True,
        layout.starts,
        layout.columns,
        sizes[0],
        sizes[1],
        preconditioner[0],
        preconditioner[1],
        preconditioner[2],
        layout.layers,
        layout.adapted_preconditioner,
    )


@inlined
def part_at(layout: RowLayout, part: int) -> tuple[int, int, int]:
    """Return the row of a part (one layer of one row), its first entry, and the end of its entries."""
    if layout.layers == 1:
        return part, layout.starts[part], layout.starts[part + 1]
    span = len(layout.column_size) // layout.layers
    return part // layout.layers, part * span, (part + 1) * span


@inlined
def by_column(layout: RowLayout, values: Floats, entry: int, row_start: int) -> Vector:
    """Load `values` at the columns of the SIMD vector of entries that starts at `entry`."""
    if layout.dense:
        return load(values, entry - row_start)
    return gather(values, layout.columns, entry)


@inlined
def sizes_at(layout: RowLayout, entry: int, row_start: int) -> Vector:
    """Load the columns' sizes for the SIMD vector of entries that starts at `entry`."""
    return by_column(layout, layout.column_size, entry, row_start)


@inlined
def preconditioner_at(layout: RowLayout, row_preconditioner: float, entry: int, row_start: int) -> Vector:
    """Load the preconditioner for the SIMD vector of entries that starts at `entry`."""
    if len(layout.adapted_preconditioner):
        return like(layout.column_preconditioner, load(layout.adapted_preconditioner, entry))
    if not layout.dense and len(layout.entry_preconditioner):
        preconditioner = like(layout.column_preconditioner, load(layout.entry_preconditioner, entry))
        return maximum(preconditioner, LEAST_SINGLE_PRECONDITIONER) if is_single(preconditioner) else preconditioner
    return by_column(layout, layout.column_preconditioner, entry, row_start) + row_preconditioner


@inlined
def add_to_columns(layout: RowLayout, sums: Floats, entry: int, row_start: int, values: Vector) -> None:
    """Add a SIMD vector of `values` to `sums`, at the columns of the entries that start at `entry`."""
    if layout.dense:
        store(sums, entry - row_start, load(sums, entry - row_start) + values)
    else:
        for k in range(WIDTH):
            sums[at(layout.columns, entry + k)] += lane(values, k)


@inlined
def lower_columns(layout: RowLayout, minima: Floats, entry: int, row_start: int, values: Vector) -> None:
    """Lower `minima` to a SIMD vector of `values`, at the columns of the entries that start at `entry`."""
    if layout.dense:
        store(minima, entry - row_start, minimum(load(minima, entry - row_start), values))
    else:
        for k in range(WIDTH):
            column = at(layout.columns, entry + k)
            minima[column] = min(minima[column], lane(values, k))


@kernel
def add_runs(
    x: Floats,
    origins: Ints,
    out: Floats,
    targets: Ints,
    lengths: Ints,
    factors: Floats,
    shift: int,
    part: int,
    parts: int,
) -> None:
    """Add multiples of runs of `x` to `out`: out[target : target + length] += factor · x[origin + shift : …].

    The lengths are whole numbers of SIMD vectors. Only one of so many `parts` of each run is added, so that threads can
    share the work.
    """
    for run in range(len(origins)):
        origin, vectors = origins[run] + shift, lengths[run] // WIDTH
        target, factor = targets[run], like(out, factors[run])
        for k in range(vectors * part // parts * WIDTH, vectors * (part + 1) // parts * WIDTH, WIDTH):
            store(out, target + k, load(out, target + k) + factor * load(x, origin + k))


@kernel
def take_runs(x: Floats, origins: Ints, starts: Ints, out: Floats) -> None:
    """Copy the runs of `x` that begin at `origins` end to end into `out`, run k to `starts[k] − starts[0]`."""
    for run in range(len(origins)):
        origin = origins[run]
        target = starts[run] - starts[0]
        for k in range(0, starts[run + 1] - starts[run], WIDTH):
            store(out, target + k, load(x, origin + k))
