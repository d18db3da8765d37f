"""Each bound of the certificate in one call, for a small problem in one block whose support is by colour.

The passes are those that `solver.certificate` makes block by block.
"""

import math
from typing import NamedTuple

from ...compiled.jit import kernel
from ...numerics.arrays import Floats, Ints
from .bounds import (
    allowing_for_rounding,
    fill_rows,
    norm_of,
    norm_of_product,
    price_columns,
    price_rows,
    repair_columns,
    rescale_rows,
)
from .layout import Layout
from .products import Operator, multiply


class Form(NamedTuple):
    """A problem as the kernels take it, in one precision."""

    variables: Layout
    terms: Layout
    forward: Operator
    adjoint: Operator


class Spares(NamedTuple):
    """Four rows as long as the classes, one number for each variable, and a product's scratch space."""

    by_class: Floats
    entries: Floats
    work: Floats
    tile: Floats


@kernel
def whole_lower_bound(
    form: Form, cost: Floats, y: Floats, duals: Floats, q: float, norms: float, spares: Spares
) -> float:
    """`duals` are the columns', and `norms` is ‖A‖ + ‖B‖."""
    layout, gradient = form.variables, spares.entries
    rows, width = len(layout.row_size), len(layout.column_size)
    v, minima = spares.by_class[0][:width], spares.by_class[1][:width]
    for column in range(width):
        v[column] = duals[column] if layout.column_size[column] > 0 else math.inf
        minima[column] = math.inf
    multiply(layout, 0, rows, spares.work, form.adjoint, y, gradient, 0)
    scale = 1 / max(norm_of(form.terms, 0, rows, y, 0, q), 1.0)
    of_rows, row_magnitudes = price_rows(layout, 0, rows, gradient, scale, cost, v, minima)
    of_columns, column_magnitudes = price_columns(minima, layout.column_size)
    return allowing_for_rounding(of_rows + of_columns, row_magnitudes + column_magnitudes, norms)


@kernel
def whole_upper_bound(form: Form, cost: Floats, z: Floats, colours: Ints, p: float, spares: Spares) -> float:
    """The objective of a feasible matrix near Z, which is left in the spare entries."""
    layout, feasible, vectors = form.variables, spares.entries, spares.by_class
    rows, width = len(layout.row_size), len(layout.column_size)
    row_scale, sums, column_scale, shares = (
        vectors[0][:rows],
        vectors[1][:width],
        vectors[2][:width],
        vectors[3][:width],
    )
    for column in range(width):
        sums[column] = 0.0
    rescale_rows(layout, 0, rows, z, row_scale, sums)
    repair_columns(sums, layout.column_size, colours, column_scale, shares)
    paid = fill_rows(layout, 0, rows, z, row_scale, column_scale, shares, cost, feasible)
    return paid + norm_of_product(form.terms, 0, rows, spares.work, spares.tile, form.forward, feasible, p)
