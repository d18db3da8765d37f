"""How a block's entries lie in a flat array, in either storage form.

Every row is padded to a whole number of lanes. Padding has weight 0 and its variables stay 0, so kernels never
test for the end of a row.
"""

from typing import Any, NamedTuple

import numpy as np

from ...compiled.jit import inlined
from ...compiled.lanes import WIDTH, Lanes, at, gather, is_single, lane, like, load, maximum, minimum, store
from ...numerics.arrays import Floats, Ints

# Its square must not underflow.
LEAST_SINGLE_LOAD = 1e-12


class Layout(NamedTuple):
    """Entry (i, j) stands for row_size[i] × column_size[j] equal entries of the problem before presolve."""

    dense: bool
    starts: Ints
    # Sparse form: the column of each entry. Padding points at a spare last column of size 0.
    columns: Ints
    row_size: Floats
    column_size: Floats
    # An entry's load, the inverse of its step, is row_load[i] + column_load[j], or entry_load[k] where that is given.
    row_load: Floats
    column_load: Floats
    entry_load: Floats
    # Dense terms: a row holds its layers side by side. Each is a part, with a `row_load` of its own.
    layers: int = 1

    def in_precision(self, dtype: Any) -> "Layout":
        """For steps in single precision. `entry_load` is too long to copy."""
        if dtype == np.float64:
            return self
        sizes = self.row_size.astype(dtype), self.column_size.astype(dtype)
        loads = np.maximum(self.row_load, LEAST_SINGLE_LOAD).astype(dtype), self.column_load.astype(dtype)
        return Layout(*self[:3], *sizes, *loads, self.entry_load, self.layers)


@inlined
def known_dense(layout: Layout) -> Layout:
    """A kernel inlines its loop once more with this and other constants, which leaves that copy without branches."""
    sizes, loads = (layout.row_size, layout.column_size), (layout.row_load, layout.column_load, layout.entry_load)
    return Layout(True, layout.starts, layout.columns, sizes[0], sizes[1], loads[0], loads[1], loads[2], layout.layers)


@inlined
def part_at(layout: Layout, part: int) -> tuple[int, int, int]:
    """Its row, its first entry, and the end of its entries."""
    if layout.layers == 1:
        return part, layout.starts[part], layout.starts[part + 1]
    span = len(layout.column_size) // layout.layers
    return part // layout.layers, part * span, (part + 1) * span


@inlined
def by_column(layout: Layout, values: Floats, entry: int, row_start: int) -> Lanes:
    """`values` at the columns of the lanes that start at `entry`."""
    if layout.dense:
        return load(values, entry - row_start)
    return gather(values, layout.columns, entry)


@inlined
def sizes_at(layout: Layout, entry: int, row_start: int) -> Lanes:
    return by_column(layout, layout.column_size, entry, row_start)


@inlined
def loads_at(layout: Layout, row_load: float, entry: int, row_start: int) -> Lanes:
    if not layout.dense and len(layout.entry_load):
        loads = like(layout.column_load, load(layout.entry_load, entry))
        return maximum(loads, LEAST_SINGLE_LOAD) if is_single(loads) else loads
    return by_column(layout, layout.column_load, entry, row_start) + row_load


@inlined
def add_to_columns(layout: Layout, sums: Floats, entry: int, row_start: int, values: Lanes) -> None:
    if layout.dense:
        store(sums, entry - row_start, load(sums, entry - row_start) + values)
    else:
        for k in range(WIDTH):
            sums[at(layout.columns, entry + k)] += lane(values, k)


@inlined
def lower_columns(layout: Layout, minima: Floats, entry: int, row_start: int, values: Lanes) -> None:
    if layout.dense:
        store(minima, entry - row_start, minimum(load(minima, entry - row_start), values))
    else:
        for k in range(WIDTH):
            column = at(layout.columns, entry + k)
            minima[column] = min(minima[column], lane(values, k))
