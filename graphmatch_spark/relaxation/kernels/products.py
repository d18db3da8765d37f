"""The operator L(Z) = AZ − ZB and its adjoint L*(Y) = AᵀY − YBᵀ, which have the same shape: X ↦ left·X − X·rightᵀ.

With layers, a row of the terms holds that row of each A_k·Z − Z·B_k, side by side, and the adjoint adds up over the
layers. A product is computed in one of three ways:

- In the sparse form, the whole operator is one sparse matrix from variables to terms.
- In the dense form, the graphs are sparse matrices and X is full. Rows are taken a tile at a time. If X is past the
  cache, left·X is first taken a strip of columns at a time, so that a row is not fetched again for each neighbour.
- In the dense form with graphs that are mostly full too, BLAS does both products.

The result is in the precision of its array, whatever that of X.
"""

from typing import Any, NamedTuple

import numpy as np

from ...jit.blas import matmul
from ...jit.decorators import also_compiled, inlined, kernel
from ...jit.simd import WIDTH, Vector, at, is_single, like, load, store, transpose
from ...numerics import Csr, Floats
from .layout import RowLayout

# How many rows are multiplied at once. Narrow ones fit the cache in taller tiles, which have fewer loops to start.
# BLAS packs all of X for each tile, so its tiles are taller still.
_TILE, _NARROW_TILE, _BLAS_TILE = 2 * WIDTH, 4 * WIDTH, 128
_NARROW = 128
# X is past a processor's last cache with so many bytes, and a strip has so many columns.
_PAST_CACHE, _STRIP = 48 << 20, 8 * WIDTH
_NO_ENTRIES = np.zeros(0)

_FourVectors = tuple[Vector, Vector, Vector, Vector]


@also_compiled
def tile_rows_for(width: int) -> int:
    """Return how many rows of this length are multiplied at once."""
    return _NARROW_TILE if width <= _NARROW else _TILE


def scratch_for(width: int, tile_rows: int) -> int:
    """Return the length of the scratch space that a product in the dense form needs, for rows of this length."""
    return 2 * min(tile_rows, _NARROW_TILE) * (width + WIDTH)


class SylvesterOperator(NamedTuple):
    """The map X ↦ left·X − X·rightᵀ on a block: L or its adjoint.

    Attributes
    ----------
    left
        In the dense form, it mixes the rows of X, or with layers their parts. In the sparse form it is the whole
        operator, with a row for each entry of the result and a column for each entry of X.
    right
        In the dense form, it mixes the columns within a row of X.
    shared_rows
        The number of leading rows that X and the result have in common, which are the block's own. Only those get the
        term X·rightᵀ. It is 0 in the sparse form.
    layers_in, layers_out
        The number of parts of equal length in a row of X, and in a row of the result.
    full_left, full_right
        `left` and the transpose of `right` as full matrices, for BLAS. They are empty where the graphs are sparse.
    tile_rows
        How many rows are multiplied at once.
    """

    left: Csr
    right: Csr
    shared_rows: int
    layers_in: int = 1
    layers_out: int = 1
    full_left: Floats = _NO_ENTRIES
    full_right: Floats = _NO_ENTRIES
    tile_rows: int = _TILE

    def for_blas(self) -> "SylvesterOperator":
        """Return the operator with full matrices. It must be in the dense form, with all the rows in one block."""
        left, right = (
            matrix.to_array((len(matrix.starts) - 1) // self.layers_out * self.layers_in)
            for matrix in (self.left, self.right)
        )
        return self._replace(full_left=left.ravel(), full_right=right.T.ravel(), tile_rows=_BLAS_TILE)

    def in_precision(self, dtype: Any) -> "SylvesterOperator":
        """Return the operator for products in this precision. The sparse form's coefficients are too many to copy."""
        if dtype == np.float64:
            return self
        is_copied = self.shared_rows > 0
        left, right = (part._replace(values=part.values.astype(dtype)) if is_copied else part for part in self[:2])
        full = self.full_left.astype(dtype), self.full_right.astype(dtype)
        return SylvesterOperator(left, right, *self[2:5], *full, self.tile_rows)

    def magnitudes(self) -> "SylvesterOperator":
        """Return the operator whose coefficients are the magnitudes of these. It must have no full matrices."""
        left, right = self.left, self.right
        return self._replace(
            left=left._replace(values=np.abs(left.values)), right=right._replace(values=-np.abs(right.values))
        )

    def scratch(self, width: int) -> int:
        """Return the length of the array `work` that a product needs, for rows of this length."""
        strip = _STRIP * (self.shared_rows * max(self.layers_in, self.layers_out) + 1)
        return max(scratch_for(width, self.tile_rows), strip) if self.shared_rows else 0


@inlined
def _mix_columns(
    right: Csr, x: Floats, x_width: int, width: int, first: int, rows: int, work: Floats, groups: int
) -> None:
    """Write `rows` rows of X·rightᵀ, from row `first`, at the start of `work`. Each is `width` long.

    The tile is transposed first, so that one multiplication serves the same column of all its rows. Such a column must
    fit in `groups` SIMD vectors, which are 2 to 4.
    """
    height = groups * WIDTH
    transposed = height * width
    square = transposed + height * x_width
    for column in range(0, x_width, WIDTH):
        for group in range(groups):
            top = min(group * WIDTH, rows - 1)
            source, target = (first + top) * x_width + column, transposed + column * height + group * WIDTH
            transpose(x, source, x_width, rows - top, work, target, height)
    for column in range(0, width, WIDTH):
        for j in range(WIDTH):
            highest = high = low = lowest = like(work, 0.0)
            for k in range(at(right.starts, column + j), at(right.starts, column + j + 1)):
                value = like(work, at(right.values, k))
                source = transposed + at(right.columns, k) * height
                highest += value * load(work, source)
                high += value * load(work, source + WIDTH)
                if groups > 2:
                    low += value * load(work, source + 2 * WIDTH)
                if groups > 3:
                    lowest += value * load(work, source + 3 * WIDTH)
            store(work, square + j * height, highest)
            store(work, square + j * height + WIDTH, high)
            if groups > 2:
                store(work, square + j * height + 2 * WIDTH, low)
            if groups > 3:
                store(work, square + j * height + 3 * WIDTH, lowest)
        for group in range(groups):
            transpose(work, square + group * WIDTH, height, WIDTH, work, group * WIDTH * width + column, width)


@inlined
def _added(sums: _FourVectors, value: Vector, x: Floats, start: int) -> _FourVectors:
    """Return four SIMD vectors of sums, plus `value` times the four that start at `x[start]`."""
    return (
        sums[0] + value * load(x, start),
        sums[1] + value * load(x, start + WIDTH),
        sums[2] + value * load(x, start + 2 * WIDTH),
        sums[3] + value * load(x, start + 3 * WIDTH),
    )


@inlined
def _store_less(sums: _FourVectors, work: Floats, taken: int, out: Floats, to: int) -> None:
    """Store four SIMD vectors of sums at `out[to]`, less the four that start at `work[taken]`."""
    for k in range(4):
        store(out, to + k * WIDTH, sums[k] - load(work, taken + k * WIDTH))


@inlined
def _mix_rows(left: Csr, x: Floats, width: int, row: int, work: Floats, taken: int, out: Floats, to: int) -> None:
    """Write one row of left·X at `out[to]`, less the row of X·rightᵀ that starts at `work[taken]`.

    Several sums at once hide the latency of each. Registers hold eight in single precision, and four in double.
    """
    begin, end = at(left.starts, row), at(left.starts, row + 1)
    zero = like(out, 0.0)
    column = 0
    span = 4 * WIDTH
    while is_single(out) and column + 2 * span <= width:
        near = far = zero, zero, zero, zero
        for k in range(begin, end):
            value = like(out, at(left.values, k))
            source = at(left.columns, k) * width + column
            near, far = _added(near, value, x, source), _added(far, value, x, source + span)
        _store_less(near, work, taken + column, out, to + column)
        _store_less(far, work, taken + column + span, out, to + column + span)
        column += 2 * span
    while column < width >= span:
        column = min(column, width - span)  # the last sums may be found twice
        near = zero, zero, zero, zero
        for k in range(begin, end):
            near = _added(near, like(out, at(left.values, k)), x, at(left.columns, k) * width + column)
        _store_less(near, work, taken + column, out, to + column)
        column += span
    while column < width:
        mixed = zero
        for k in range(begin, end):
            mixed += like(out, at(left.values, k)) * load(x, at(left.columns, k) * width + column)
        store(out, to + column, mixed - load(work, taken + column))
        column += WIDTH


@inlined
def _mix_by_blas(
    operator: SylvesterOperator, x: Floats, width: int, first: int, last: int, out: Floats, to: int
) -> None:
    """Write the product's rows from `first` to `last` at `out[to]`, by two products of full matrices."""
    parts = operator.layers_out
    span = width // operator.layers_out
    rows, height, x_width = last - first, operator.shared_rows * operator.layers_in, span * operator.layers_in
    left, right = (operator.full_left, first * parts * height, height), (operator.full_right, 0, width)
    matmul((rows * parts, height, span), left, (x, 0, span), (out, to, span), (1.0, 0.0))
    matmul((rows, x_width, width), (x, first * x_width, x_width), right, (out, to, width), (-1.0, 1.0))


@kernel
def multiply(
    layout: RowLayout,
    first: int,
    last: int,
    work: Floats,
    operator: SylvesterOperator,
    x: Floats,
    out: Floats,
    origin: int,
) -> None:
    """Apply the operator to `x`, for the result's rows from `first` to `last`.

    `layout` is that of the result, whose entry k goes to out[k − origin]. `work` is scratch space.
    """
    left = operator.left
    if not layout.dense:
        for entry in range(layout.starts[first], layout.starts[last]):
            mixed = 0.0
            for k in range(at(left.starts, entry), at(left.starts, entry + 1)):
                mixed += at(left.values, k) * at(x, at(left.columns, k))
            out[entry - origin] = mixed
        return
    width = layout.starts[1]
    if len(operator.full_left):
        _mix_by_blas(operator, x, width, first, last, out, first * width - origin)
        return
    parts = operator.layers_out
    span = width if parts == 1 else width // parts
    x_width = span * operator.layers_in
    for tile in range(first, last, operator.tile_rows):
        rows = min(operator.tile_rows, last - tile)
        shared = max(0, min(rows, operator.shared_rows - tile))
        if shared > 3 * WIDTH:
            _mix_columns(operator.right, x, x_width, width, tile, shared, work, 4)
        elif shared > 2 * WIDTH:
            _mix_columns(operator.right, x, x_width, width, tile, shared, work, 3)
        elif shared:
            _mix_columns(operator.right, x, x_width, width, tile, shared, work, 2)
        for k in range(shared * width, rows * width, WIDTH):
            store(work, k, like(work, 0.0))
        for part in range(tile * parts, (tile + rows) * parts):
            _mix_rows(left, x, span, part, work, part * span - tile * width, out, part * span - origin)


@inlined
def goes_by_strips(layout: RowLayout, operator: SylvesterOperator, x: Floats) -> bool:
    """Return whether a product of all the rows is faster by `mix_by_strips` and `finish_product`."""
    is_wide = layout.dense and len(layout.column_size) > _NARROW * layout.layers
    return is_wide and operator.tile_rows == _TILE and len(x) * x.itemsize > _PAST_CACHE


@kernel
def mix_by_strips(member: int, members: int, operator: SylvesterOperator, x: Floats, work: Floats, out: Floats) -> None:
    """Write one thread's share of the columns of left·X to `out`. Each strip of X is packed into `work` first."""
    height = operator.shared_rows * operator.layers_in
    span, zeros = len(x) // height, height * _STRIP
    for k in range(_STRIP):
        work[zeros + k] = 0.0
    strips = (span + _STRIP - 1) // _STRIP
    for column in range(strips * member // members * _STRIP, strips * (member + 1) // members * _STRIP, _STRIP):
        width = min(_STRIP, span - column)
        for row in range(height):
            for k in range(0, width, WIDTH):
                store(work, row * width + k, load(x, row * span + column + k))
        for part in range(operator.shared_rows * operator.layers_out):
            _mix_rows(operator.left, work, width, part, work, zeros, out, part * span + column)


@kernel
def finish_product(
    layout: RowLayout, first: int, last: int, work: Floats, operator: SylvesterOperator, x: Floats, mixed: Floats,
    tile: Floats,
) -> None:  # fmt: skip
    """Write one tile of the product, from `mixed` = left·X."""
    width = layout.starts[1]
    _mix_columns(operator.right, x, len(x) // operator.shared_rows, width, first, last - first, work, 2)
    for k in range(0, (last - first) * width, WIDTH):
        store(tile, k, load(mixed, first * width + k) - load(work, k))


@kernel
def multiply_transposed(terms: RowLayout, forward: Csr, y: Floats, out: Floats) -> None:
    """Add to `out` the sparse form's transposed L times Y, where each term counts as often as its size."""
    for row in range(len(terms.row_size)):
        for term in range(terms.starts[row], terms.starts[row + 1]):
            weighted = terms.row_size[row] * at(terms.column_size, at(terms.columns, term)) * at(y, term)
            for k in range(at(forward.starts, term), at(forward.starts, term + 1)):
                out[at(forward.columns, k)] += at(forward.values, k) * weighted
