"""L(Z) = AZ − ZB and its adjoint, which have the same shape: X ↦ left·X − X·rightᵀ.

A product is computed in the precision of its result, whatever that of X.
With layers, a row of the terms holds that row of each A_k·Z − Z·B_k, side by side.
"""

from typing import Any, NamedTuple

import numpy as np

from ...compiled.blas import matmul
from ...compiled.jit import also_compiled, inlined, kernel
from ...compiled.lanes import WIDTH, Lanes, at, is_single, like, load, store, transpose
from ...numerics.arrays import Csr, Floats
from .layout import Layout

# How many rows are multiplied at once. Narrow ones fit the cache in taller tiles, which have fewer loops to start.
# BLAS packs all of X for each tile, so its tiles are taller still.
_TILE, _NARROW_TILE, _BLAS_TILE = 2 * WIDTH, 4 * WIDTH, 128
_NARROW = 128
_NO_ENTRIES = np.zeros(0)

Four = tuple[Lanes, Lanes, Lanes, Lanes]


@also_compiled
def tile_rows_for(width: int) -> int:
    return _NARROW_TILE if width <= _NARROW else _TILE


def scratch_for(width: int, tile_rows: int) -> int:
    """In the dense form."""
    return 2 * min(tile_rows, _NARROW_TILE) * (width + WIDTH)


class Operator(NamedTuple):
    """Dense form: `left` mixes the rows of X, and `right` the columns within each of the first `shared_rows` rows.

    A row of X is `layers_in` parts of equal length, and one of the result `layers_out`. `left` mixes parts.

    Sparse form: `left` has one row for each entry of the result and one column for each entry of X.
    """

    left: Csr
    right: Csr
    shared_rows: int
    layers_in: int = 1
    layers_out: int = 1
    # For BLAS: the whole of left, and of rightᵀ. Empty where the graphs are sparse.
    full_left: Floats = _NO_ENTRIES
    full_right: Floats = _NO_ENTRIES
    tile_rows: int = _TILE

    def for_blas(self) -> "Operator":
        """For the dense form, in one block."""
        left, right = (
            one.to_array((len(one.starts) - 1) // self.layers_out * self.layers_in) for one in (self.left, self.right)
        )
        return self._replace(full_left=left.ravel(), full_right=right.T.ravel(), tile_rows=_BLAS_TILE)

    def in_precision(self, dtype: Any) -> "Operator":
        """The sparse form's coefficients are too many to copy."""
        if dtype == np.float64:
            return self
        is_copied = self.shared_rows > 0
        left, right = (part._replace(values=part.values.astype(dtype)) if is_copied else part for part in self[:2])
        full = self.full_left.astype(dtype), self.full_right.astype(dtype)
        return Operator(left, right, *self[2:5], *full, self.tile_rows)

    def scratch(self, width: int) -> int:
        """How much `work` a product needs."""
        return scratch_for(width, self.tile_rows) if self.shared_rows else 0


@inlined
def _mix_columns(
    right: Csr, x: Floats, x_width: int, width: int, first: int, rows: int, work: Floats, groups: int
) -> None:
    """Put `rows` rows of X·rightᵀ, each `width` long, at the start of `work`. They fit in 2 to 4 `groups` of lanes.

    The tile is transposed first, so that one multiplication serves the same column of all its rows.
    """
    height = groups * WIDTH
    turned = height * width
    square = turned + height * x_width
    for column in range(0, x_width, WIDTH):
        for group in range(groups):
            top = min(group * WIDTH, rows - 1)
            source, target = (first + top) * x_width + column, turned + column * height + group * WIDTH
            transpose(x, source, x_width, rows - top, work, target, height)
    for column in range(0, width, WIDTH):
        for j in range(WIDTH):
            highest = high = low = lowest = like(work, 0.0)
            for k in range(at(right.starts, column + j), at(right.starts, column + j + 1)):
                value = like(work, at(right.values, k))
                source = turned + at(right.columns, k) * height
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
def _added(sums: Four, value: Lanes, x: Floats, start: int) -> Four:
    return (
        sums[0] + value * load(x, start),
        sums[1] + value * load(x, start + WIDTH),
        sums[2] + value * load(x, start + 2 * WIDTH),
        sums[3] + value * load(x, start + 3 * WIDTH),
    )


@inlined
def _store_less(sums: Four, work: Floats, taken: int, out: Floats, to: int) -> None:
    for k in range(4):
        store(out, to + k * WIDTH, sums[k] - load(work, taken + k * WIDTH))


@inlined
def _mix_rows(left: Csr, x: Floats, width: int, row: int, work: Floats, taken: int, out: Floats, to: int) -> None:
    """One row of left·X, less the row of `work` that starts at `taken`.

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
def _mix_by_blas(operator: Operator, x: Floats, width: int, first: int, last: int, out: Floats, to: int) -> None:
    parts = operator.layers_out
    span = width // operator.layers_out
    rows, height, x_width = last - first, operator.shared_rows * operator.layers_in, span * operator.layers_in
    left, right = (operator.full_left, first * parts * height, height), (operator.full_right, 0, width)
    matmul((rows * parts, height, span), left, (x, 0, span), (out, to, span), (1.0, 0.0))
    matmul((rows, x_width, width), (x, first * x_width, x_width), right, (out, to, width), (-1.0, 1.0))


@kernel
def multiply(
    layout: Layout, first: int, last: int, work: Floats, operator: Operator, x: Floats, out: Floats, origin: int
) -> None:
    """Rows first..last of the product, laid out as `layout` says, with entry k at out[k − origin]."""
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
