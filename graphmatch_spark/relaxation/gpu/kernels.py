"""The Triton kernels for one large problem: its products, and the passes of a step.

A program takes one tile of ROWS × COLUMNS entries. In the dense form consecutive programs go down a strip of columns,
which stays in the L2 cache while its rows are gathered. In the sparse form the flat array is cut into tiles.

A sum over all entries is written as a partial sum for each tile, and PyTorch adds those up in a fixed order. An
argument that is None is a constant, so the code for it is left out. Offsets have 64 bits.
"""

from typing import Any, NamedTuple

import triton
import triton.language as tl

from ...jit import simd
from .arithmetic import ball_measures, halpern, primal_step, projected, pushed, squared_distances
from .primitives import inf

ROWS, COLUMNS = tl.constexpr(32), tl.constexpr(64)
# Lengths are passed in SIMD vectors, so that the compiler knows rows to be aligned and may use wide loads.
_WIDTH = tl.constexpr(simd.WIDTH)


class SparseMatrix(NamedTuple):
    """A matrix in compressed sparse rows, on the device. Triton's tuples keep the name `values` for themselves."""

    starts: Any
    columns: Any
    weights: Any


class Entries(NamedTuple):
    """A `RowLayout` as the kernels read it, in the precision of the steps.

    Attributes
    ----------
    rows, vectors, layers
        The shape: each row has `layers` parts of so many SIMD vectors. The sparse form counts as one part of one row.
    size, preconditioner
        In the dense form, those of each row and of each part. In the sparse form, those of each entry.
    column_size, column_preconditioner
        In the dense form, those of each column of each layer. They are None in the sparse form.
    """

    rows: int
    vectors: int
    layers: int
    size: Any
    preconditioner: Any
    column_size: Any
    column_preconditioner: Any


class Product(NamedTuple):
    """A product left·X − X·rightᵀ, as far as it has been computed.

    Attributes
    ----------
    part
        The whole product, or else X·rightᵀ alone.
    left, x
        None if it is whole. Otherwise the kernel gathers left·X itself, which saves writing and reading it.
    """

    part: Any
    left: Any
    x: Any


class Iterate(NamedTuple):
    """A `HalpernIterate` on the device. `transposed`, unless it is None, gets a transposed copy of `current`."""

    current: Any
    anchor: Any
    stepped: Any
    transposed: Any


class Tile(NamedTuple):
    """The entries of one program.

    Attributes
    ----------
    rows, columns, layer
        Its indices in the dense form.
    at, inside
        Each entry's offset, and whether it exists.
    sizes, preconditioner
        How many entries each stands for, which is 0 for the padding, and its inverse step size.
    """

    rows: Any
    columns: Any
    layer: Any
    at: Any
    inside: Any
    sizes: Any
    preconditioner: Any


@triton.jit
def _gathered_rows(
    matrix: SparseMatrix, rows: tl.tensor, exist: tl.tensor, x: tl.tensor, stride: tl.tensor, columns: tl.tensor,
    has_column: tl.tensor, DTYPE: tl.constexpr,
) -> tl.tensor:  # fmt: skip
    """Return a tile of matrix·X. Rows are sorted by degree, so those of a tile have like numbers of neighbours."""
    first = tl.load(matrix.starts + rows, exist, 0)
    degree = (tl.load(matrix.starts + rows + 1, exist, 0) - first).to(tl.int32)
    total = tl.zeros((ROWS, COLUMNS), DTYPE)
    most, k = tl.max(degree), 0
    while k < most:
        for _ in tl.static_range(4):
            has_arc = k < degree
            head = tl.load(matrix.columns + first + k, has_arc, 0).to(tl.int64)
            weight = tl.load(matrix.weights + first + k, has_arc, 0.0).to(DTYPE)
            row = tl.load(x + head[:, None] * stride + columns[None, :], has_arc[:, None] & has_column[None, :], 0.0)
            total += weight[:, None] * row.to(DTYPE)
            k += 1
    return total


@triton.jit
def _indices() -> Any:
    """Return the rows and the columns of this program's tile."""
    rows = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)
    return rows, tl.program_id(1) * COLUMNS + tl.arange(0, COLUMNS)


@triton.jit
def mix_rows(
    out: tl.tensor, matrix: SparseMatrix, x: tl.tensor, height: tl.tensor, width: tl.tensor, x_vectors: tl.tensor,
    out_vectors: tl.tensor, TRANSPOSES: tl.constexpr,
) -> None:  # fmt: skip
    """Write the height × width product matrix·X, or its transpose, in the precision of `out`.

    The rows of X and of `out` are so many SIMD vectors long.
    """
    rows, columns = _indices()
    stride = x_vectors * _WIDTH
    total = _gathered_rows(matrix, rows, rows < height, x, stride, columns, columns < stride, out.dtype.element_ty)
    if TRANSPOSES:
        at = columns[None, :].to(tl.int64) * (out_vectors * _WIDTH) + rows[:, None]
        inside = (rows < out_vectors * _WIDTH)[:, None] & (columns < width)[None, :]
    else:
        at = rows[:, None] * (out_vectors * _WIDTH) + columns[None, :]
        inside = (rows < height)[:, None] & (columns < out_vectors * _WIDTH)[None, :]
    tl.store(out + at, total, inside, eviction_policy="evict_first")


@triton.jit
def multiply_vector(
    out: tl.tensor, matrix: SparseMatrix, x: tl.tensor, height: tl.tensor, BLOCK: tl.constexpr, LANES: tl.constexpr
) -> None:
    """Write matrix·x in the precision of `out`. A program takes BLOCK rows, with LANES of each row at a time."""
    rows = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    first = tl.load(matrix.starts + rows, rows < height, 0)
    length = (tl.load(matrix.starts + rows + 1, rows < height, 0) - first).to(tl.int32)
    total = tl.zeros((BLOCK, LANES), out.dtype.element_ty)
    most, done = tl.max(length), 0
    while done < most:
        k = done + tl.arange(0, LANES)[None, :]
        exists = k < length[:, None]
        column = tl.load(matrix.columns + first[:, None] + k, exists, 0)
        value = tl.load(matrix.weights + first[:, None] + k, exists, 0.0)
        total += value.to(total.dtype) * tl.load(x + column, exists, 0.0).to(total.dtype)
        done += LANES
    tl.store(out + rows, tl.sum(total, 1), rows < height)


@triton.jit
def _tile(entries: Entries) -> Tile:
    """Return this program's tile."""
    rows, columns = _indices()
    layer, width = tl.program_id(2), entries.vectors * _WIDTH
    if entries.column_size is None:
        at = rows[:, None] * COLUMNS + columns[None, :]
        inside = at < width
        sizes, preconditioner = (
            tl.load(entries.size + at, inside, 0.0),
            tl.load(entries.preconditioner + at, inside, 1.0),
        )
    else:
        parts, has_row, has_column = rows * entries.layers + layer, rows < entries.rows, columns < width
        at = parts[:, None] * width + columns[None, :]
        inside = has_row[:, None] & has_column[None, :]
        column_size = tl.load(entries.column_size + columns, has_column, 0.0)
        sizes = tl.load(entries.size + rows, has_row, 0.0)[:, None] * column_size[None, :]
        of_columns = tl.load(entries.column_preconditioner + layer * width + columns, has_column, 1.0)
        preconditioner = tl.load(entries.preconditioner + parts, has_row, 1.0)[:, None] + of_columns[None, :]
    return Tile(rows, columns, layer, at, inside, sizes, preconditioner)


@triton.jit
def _read(array: tl.tensor, tile: Tile) -> tl.tensor:
    """Load the tile's entries of an array that this pass reads once, and so should not keep in the cache."""
    return tl.load(array + tile.at, tile.inside, 0.0, eviction_policy="evict_first")


@triton.jit
def _write(array: tl.tensor, tile: Tile, values: tl.tensor) -> None:
    tl.store(array + tile.at, values, tile.inside, eviction_policy="evict_first")


@triton.jit
def _write_current(x: Iterate, entries: Entries, tile: Tile, values: tl.tensor) -> None:
    """Store the tile of the next iterate, and of its transposed copy, whose rows are padded to whole SIMD vectors."""
    _write(x.current, tile, values)
    if x.transposed is not None:
        width, stride = entries.vectors * _WIDTH, (entries.rows + (_WIDTH - 1)) // _WIDTH * _WIDTH
        at = (tile.layer * width + tile.columns)[None, :].to(tl.int64) * stride + tile.rows[:, None]
        inside = (tile.rows < stride)[:, None] & (tile.columns < width)[None, :]
        tl.store(x.transposed + at, values, inside, eviction_policy="evict_first")


@triton.jit
def _finished(product: Product, entries: Entries, tile: Tile) -> tl.tensor:
    """Return the tile of a product."""
    values = _read(product.part, tile)
    if product.left is not None:
        parts, width = tile.rows * entries.layers + tile.layer, entries.vectors * _WIDTH
        has_row, has_column = tile.rows < entries.rows, tile.columns < width
        values = (
            _gathered_rows(product.left, parts, has_row, product.x, width, tile.columns, has_column, values.dtype)
            - values
        )
    return values


@triton.jit
def _write_partial_sums(sums: tl.tensor, pair: tl.tuple) -> None:
    """Store two sums over this program's tile, in the two rows of `sums`."""
    tiles = tl.num_programs(0) * tl.num_programs(1) * tl.num_programs(2)
    program = (tl.program_id(2) * tl.num_programs(1) + tl.program_id(1)) * tl.num_programs(0) + tl.program_id(0)
    tl.store(sums + program, pair[0])
    tl.store(sums + tiles + program, pair[1])


@triton.jit
def step_variables(
    distances: tl.tensor, entries: Entries, z: Iterate, gradient: Product, cost: tl.tensor, duals: tl.tensor,
    row_sums: tl.tensor, column_sums: tl.tensor, rho: tl.float64, weight: tl.float64, RECORD: tl.constexpr,
) -> None:  # fmt: skip
    """Take the primal step, which leaves E in `z.current`.

    In the dense form `duals` has u and then v, and the partial sums of E are written, each entry times its size:
    `row_sums` has a row for each strip, and `column_sums` one for each row of tiles. In the sparse form those three are
    None, and `gradient` includes the duals.
    """
    tile = _tile(entries)
    anchor = _read(z.anchor, tile)
    old = halpern(_read(z.current, tile), anchor, tl.full((), weight, anchor.dtype))
    slope = _finished(gradient, entries, tile)
    has_row, has_column = tile.rows < entries.rows, tile.columns < entries.vectors * _WIDTH
    if duals is not None:
        slope += tl.load(duals + tile.rows, has_row, 0.0).to(old.dtype)[:, None]
        slope += tl.load(duals + entries.rows + tile.columns, has_column, 0.0).to(old.dtype)[None, :]
    if cost is not None:
        slope += _read(cost, tile).to(old.dtype)
    new = primal_step(old, slope, tile.sizes, tile.preconditioner, tl.full((), rho, old.dtype))
    reflected = 2.0 * new - old
    _write_current(z, entries, tile, reflected)
    if duals is not None:
        strip, band = tl.program_id(1).to(tl.int64), tl.program_id(0).to(tl.int64)
        weighted = tile.sizes * reflected
        tl.store(row_sums + strip * entries.rows + tile.rows, tl.sum(weighted, 1), has_row)
        tl.store(column_sums + band * (entries.vectors * _WIDTH) + tile.columns, tl.sum(weighted, 0), has_column)
    if RECORD:
        _write(z.stepped, tile, new)
        _write_partial_sums(distances, squared_distances(new, old, anchor, tile.sizes * tile.preconditioner))


@triton.jit
def _move_terms(
    distances: tl.tensor, entries: Entries, tile: Tile, y: Iterate, old: tl.tensor, new: tl.tensor, weight: tl.tensor,
    RECORD: tl.constexpr,
) -> None:  # fmt: skip
    """Move Y from `old`, where `new` is Y⁺."""
    anchor = _read(y.anchor, tile)
    _write_current(y, entries, tile, halpern(2.0 * new - old, anchor, tl.full((), weight, old.dtype)))
    if RECORD:
        _write(y.stepped, tile, new)
        _write_partial_sums(distances, squared_distances(new, old, anchor, tile.sizes * tile.preconditioner))


@triton.jit
def push_terms(
    sums: tl.tensor, entries: Entries, y: Iterate, product: Product, rho: tl.float64, weight: tl.float64,
    mu: tl.float64, Q: tl.constexpr, RECORD: tl.constexpr,
) -> None:  # fmt: skip
    """Store W as `y.stepped`, with its mass and fall at μ in `sums`. `product` is L(E).

    At p = 1 the projection only clips, so this takes the whole step of Y instead, and `sums` gets the distances.
    """
    tile = _tile(entries)
    old = _read(y.current, tile)
    w = pushed(old, _finished(product, entries, tile), tile.preconditioner, tl.full((), rho, old.dtype))
    if inf == Q:
        _move_terms(sums, entries, tile, y, old, projected(w, tile.preconditioner, 0.0, Q), weight, RECORD)
    else:
        _write(y.stepped, tile, w)
        _write_partial_sums(sums, ball_measures(w, tile.sizes, tile.preconditioner, tl.full((), mu, w.dtype), Q))


@triton.jit
def measure_ball(sums: tl.tensor, entries: Entries, w: tl.tensor, mu: tl.float64, Q: tl.constexpr) -> None:
    """Write the mass of W at this μ, and its fall."""
    tile = _tile(entries)
    values = _read(w, tile)
    _write_partial_sums(sums, ball_measures(values, tile.sizes, tile.preconditioner, tl.full((), mu, values.dtype), Q))


@triton.jit
def step_terms(
    distances: tl.tensor, entries: Entries, y: Iterate, weight: tl.float64, mu: tl.float64, Q: tl.constexpr,
    RECORD: tl.constexpr,
) -> None:  # fmt: skip
    """Project the W in `y.stepped` with the μ that the search found, and move Y."""
    tile = _tile(entries)
    w = _read(y.stepped, tile)
    new = projected(w, tile.preconditioner, tl.full((), mu, w.dtype), Q)
    _move_terms(distances, entries, tile, y, _read(y.current, tile), new, weight, RECORD)


@triton.jit
def project(out: tl.tensor, entries: Entries, w: tl.tensor, mu: tl.float64, Q: tl.constexpr) -> None:
    """Write the projection of W on the dual ball, with the μ that the search found."""
    tile = _tile(entries)
    values = _read(w, tile)
    _write(out, tile, projected(values, tile.preconditioner, tl.full((), mu, values.dtype), Q))
