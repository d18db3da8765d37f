"""L(Z) = AZ − ZB and its adjoint, which have the same shape: X ↦ left·X − X·rightᵀ."""

from typing import NamedTuple

from ...arrays import Csr, Floats
from ...compiled.jit import inlined, kernel
from ...compiled.lanes import WIDTH, at, load, splat, store, transpose
from .layout import Layout

TILE = WIDTH


class Operator(NamedTuple):
    """Dense form: `left` mixes the rows of X, and `right` the columns within each of the first `shared_rows` rows.

    Sparse form: `left` has one row for each entry of the result and one column for each entry of X.
    """

    left: Csr
    right: Csr
    shared_rows: int


@inlined
def _mix_columns(right: Csr, x: Floats, width: int, first: int, rows: int, work: Floats) -> None:
    """Put `rows` rows of X·rightᵀ at the start of `work`.

    The tile is transposed first, so that one multiplication serves the same column of all its rows.
    """
    turned = TILE * width
    square = 2 * turned
    for column in range(0, width, WIDTH):
        transpose(x, first * width + column, width, rows, work, turned + column * WIDTH, WIDTH)
    for column in range(0, width, WIDTH):
        for j in range(WIDTH):
            mixed = splat(0.0)
            for k in range(at(right.starts, column + j), at(right.starts, column + j + 1)):
                mixed += at(right.values, k) * load(work, turned + at(right.columns, k) * WIDTH)
            store(work, square + j * WIDTH, mixed)
        transpose(work, square, WIDTH, WIDTH, work, column, width)


@inlined
def _mix_rows(left: Csr, x: Floats, width: int, row: int, work: Floats, taken: int, out: Floats, to: int) -> None:
    """One row of left·X, less the row of `work` that starts at `taken`."""
    begin, end = at(left.starts, row), at(left.starts, row + 1)
    column = 0
    while column + 4 * WIDTH <= width:  # four sums at once hide the latency of each
        s0 = s1 = s2 = s3 = splat(0.0)
        for k in range(begin, end):
            value, source = at(left.values, k), at(left.columns, k) * width + column
            s0 += value * load(x, source)
            s1 += value * load(x, source + WIDTH)
            s2 += value * load(x, source + 2 * WIDTH)
            s3 += value * load(x, source + 3 * WIDTH)
        for mixed in (s0, s1, s2, s3):
            store(out, to + column, mixed - load(work, taken + column))
            column += WIDTH
    while column < width:
        mixed = splat(0.0)
        for k in range(begin, end):
            mixed += at(left.values, k) * load(x, at(left.columns, k) * width + column)
        store(out, to + column, mixed - load(work, taken + column))
        column += WIDTH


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
    for tile in range(first, last, TILE):
        rows = min(TILE, last - tile)
        shared = max(0, min(rows, operator.shared_rows - tile))
        if shared:
            _mix_columns(operator.right, x, width, tile, shared, work)
        for k in range(shared * width, rows * width, WIDTH):
            store(work, k, splat(0.0))
        for row in range(tile, tile + rows):
            _mix_rows(left, x, width, row, work, (row - tile) * width, out, row * width - origin)
