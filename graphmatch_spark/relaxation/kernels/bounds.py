"""The passes over a block that the certificate is made of, in double precision whatever that of the iterates.

The lower bound takes a dual point (a, b) of the assignment problem with the costs G = L*(Y) + λD: `price_rows` finds a,
and `price_columns` adds up b. The upper bound rounds Z to a doubly stochastic matrix (`rescale_rows`, `repair_columns`,
`fill_rows`), and takes the norm of its residual. The certificate's own module has the argument.

A large problem runs the passes one by one, block by block. For a small problem in one block, whose support is by
colour, two further kernels chain the same passes, so that each bound is one call.

An infinite cost marks a pair outside the support, and an empty array of costs stands for zeros.
"""

import math
from typing import NamedTuple

from ...jit.decorators import also_compiled, kernel
from ...jit.simd import (
    WIDTH,
    absolute,
    doubles,
    exp,
    greatest,
    least,
    load,
    log,
    maximum,
    minimum,
    splat,
    store,
    total,
    where_less,
)
from ...numerics import Floats, Ints
from ...runtime.claims import rounding_error
from .layout import RowLayout, add_to_columns, by_column, lower_columns, sizes_at
from .products import SylvesterOperator, multiply

# A row with less mass than this is refilled, not rescaled.
EMPTY_ROW = 1e-12

also_compiled(rounding_error)


@kernel
def join_norms(first: float, second: float, p: float) -> float:
    """Return the p-norm of a vector from the p-norms of its two parts, without overflow."""
    large = max(first, second)
    small = min(first, second)
    return large if small == 0.0 or p == math.inf else large * (1.0 + (small / large) ** p) ** (1.0 / p)


@kernel
def norm_of(layout: RowLayout, first: int, last: int, x: Floats, origin: int, p: float) -> float:
    """Return the p-norm of these rows of `x`. Entries are divided by the largest first, so that no power overflows."""
    peak = splat(0.0)
    for k in range(layout.starts[first], layout.starts[last], WIDTH):
        peak = maximum(peak, absolute(load(x, k - origin)))
    largest = greatest(peak)
    if largest < 1e-300 or p == math.inf:
        return largest
    powers = splat(0.0)
    inverse = 1.0 / largest
    for row in range(first, last):
        start, row_size = layout.starts[row], layout.row_size[row]
        for k in range(start, layout.starts[row + 1], WIDTH):
            power = minimum(absolute(doubles(load(x, k - origin))) * inverse, 1.0)
            if p == 2.0:
                power *= power
            elif p != 1.0:
                power = exp(p * log(power))
            powers += power * sizes_at(layout, k, start) * row_size
    # The largest entry alone gives 1, whatever rounding does to its power.
    return largest * max(total(powers), 1.0) ** (1.0 / p)


@kernel
def norm_of_product(
    layout: RowLayout,
    first: int,
    last: int,
    work: Floats,
    tile: Floats,
    operator: SylvesterOperator,
    x: Floats,
    p: float,
) -> float:
    """Return the p-norm of these rows of the operator applied to `x`. Only one `tile` of the product is ever stored."""
    norm = 0.0
    for top in range(first, last, operator.tile_rows):
        end = min(top + operator.tile_rows, last)
        origin = layout.starts[top]
        multiply(layout, top, end, work, operator, x, tile, origin)
        norm = join_norms(norm, norm_of(layout, top, end, tile, origin, p), p)
    return norm


@kernel
def price_rows(
    layout: RowLayout, first: int, last: int, gradient: Floats, scale: float, cost: Floats, v: Floats, minima: Floats
) -> tuple[float, float]:
    """Find the row duals a_i = min_j (G_ij + v_j) of these rows, where G = scale·gradient + cost.

    Return Σ a and Σ |a|. Each `minima[j]` is lowered to G_ij − a_i, so that after all rows it is the column dual b_j.
    `v` must be infinite on padding. `gradient` is overwritten with G.
    """
    prices = magnitudes = 0.0
    for row in range(first, last):
        start, end = layout.starts[row], layout.starts[row + 1]
        cheapest = splat(math.inf)
        for k in range(start, end, WIDTH):
            slope = scale * load(gradient, k)
            if len(cost):
                slope += load(cost, k)
            store(gradient, k, slope)
            cheapest = minimum(cheapest, slope + by_column(layout, v, k, start))
        price = least(cheapest)
        prices += layout.row_size[row] * price
        magnitudes += layout.row_size[row] * abs(price)
        for k in range(start, end, WIDTH):
            lower_columns(layout, minima, k, start, load(gradient, k) - price)
    return prices, magnitudes


@kernel
def price_columns(minima: Floats, sizes: Floats) -> tuple[float, float]:
    """Return Σ b and Σ |b| for the column duals b = `minima`. The first sum is compensated (Kahan), as it is long."""
    prices = lost = magnitudes = 0.0
    for column in range(len(sizes)):
        if sizes[column] > 0:
            price = minima[column] * sizes[column]
            summed = prices + (price - lost)
            lost = (summed - prices) - (price - lost)
            prices = summed
            magnitudes += abs(price)
    return prices, magnitudes


@also_compiled
def allowing_for_rounding(price: float, magnitudes: float, norms: float) -> float:
    """Return the dual objective `price`, less what rounding may have added to it.

    Large a and b can cancel, so the allowance is set by the sum of their `magnitudes`, and by `norms` = ‖A‖ + ‖B‖.
    """
    return price - rounding_error(magnitudes + norms)


@kernel
def rescale_rows(layout: RowLayout, first: int, last: int, z: Floats, row_scale: Floats, column_sums: Floats) -> None:
    """Write the factors that give these rows of max(Z, 0) the sum 1, and add the scaled rows to `column_sums`.

    A row that is next to empty gets the factor 0.
    """
    for row in range(first, last):
        start, end = layout.starts[row], layout.starts[row + 1]
        row_sum = splat(0.0)
        for k in range(start, end, WIDTH):
            row_sum += maximum(load(z, k), 0.0) * sizes_at(layout, k, start)
        mass = total(row_sum)
        row_scale[row] = 1.0 / mass if mass > EMPTY_ROW else 0.0
        factor = row_scale[row] * layout.row_size[row]
        for k in range(start, end, WIDTH):
            add_to_columns(layout, column_sums, k, start, factor * maximum(doubles(load(z, k)), 0.0))


@kernel
def repair_columns(sums: Floats, sizes: Floats, colours: Ints, scale: Floats, shares: Floats) -> None:
    """Write each column's `scale`, which brings its sum to at most 1, and its share of its colour's deficit.

    A column's deficit is what it lacks of 1 after that scaling. The columns are in order of colour, and those past the
    end of `colours` are padding.
    """
    for column in range(len(sums)):
        scale[column] = 1.0 / max(sums[column], 1.0)
        shares[column] = max(1.0 - scale[column] * sums[column], 0.0) if column < len(colours) else 0.0
    first, deficit = 0, 0.0
    for column in range(len(colours)):
        deficit += shares[column] * sizes[column]
        if column + 1 == len(colours) or colours[column + 1] != colours[column]:
            for of_colour in range(first, column + 1):
                shares[of_colour] /= max(deficit, 1e-300)
            first, deficit = column + 1, 0.0


@kernel
def fill_rows(
    layout: RowLayout,
    first: int,
    last: int,
    z: Floats,
    row_scale: Floats,
    column_scale: Floats,
    shares: Floats,
    cost: Floats,
    out: Floats,
) -> float:
    """Write these rows of the doubly stochastic matrix to `out`, and return their part of ⟨cost, out⟩.

    Z is scaled by rows and by columns. What each row then lacks of 1 is divided among its allowed columns by `shares`.
    """
    linear_term = splat(0.0)
    for row in range(first, last):
        start, end, factor = layout.starts[row], layout.starts[row + 1], row_scale[row]
        row_sum = splat(0.0)
        for k in range(start, end, WIDTH):
            scaled = factor * maximum(doubles(load(z, k)), 0.0) * by_column(layout, column_scale, k, start)
            store(out, k, scaled)
            row_sum += scaled * sizes_at(layout, k, start)
        deficit = max(1.0 - total(row_sum), 0.0)
        for k in range(start, end, WIDTH):
            filled = load(out, k) + deficit * by_column(layout, shares, k, start)
            if len(cost):
                price = load(cost, k)
                filled = where_less(price, math.inf, filled, 0.0)
                linear_term += (
                    where_less(price, math.inf, price, 0.0) * filled * sizes_at(layout, k, start) * layout.row_size[row]
                )
            store(out, k, filled)
    return total(linear_term)


class KernelProblem(NamedTuple):
    """A problem in one block as the kernels take it, in one precision.

    Attributes
    ----------
    variables, terms
        The layouts of Z and of Y.
    forward, adjoint
        The operators L and L*.
    """

    variables: RowLayout
    terms: RowLayout
    forward: SylvesterOperator
    adjoint: SylvesterOperator


class BoundWorkspace(NamedTuple):
    """The scratch arrays for computing a bound in one call.

    Attributes
    ----------
    by_class
        Four vectors, each long enough for the rows and for the padded columns.
    entries
        A number for each variable.
    work, tile
        The scratch space of a product, and a tile of its result.
    """

    by_class: Floats
    entries: Floats
    work: Floats
    tile: Floats


@kernel
def lower_bound_in_one_call(
    problem: KernelProblem, cost: Floats, y: Floats, duals: Floats, q: float, norms: float, workspace: BoundWorkspace
) -> float:
    """Return the certificate's lower bound from Y and the columns' `duals`. `norms` is ‖A‖ + ‖B‖."""
    layout, gradient = problem.variables, workspace.entries
    rows, width = len(layout.row_size), len(layout.column_size)
    v, minima = workspace.by_class[0][:width], workspace.by_class[1][:width]
    for column in range(width):
        v[column] = duals[column] if layout.column_size[column] > 0 else math.inf
        minima[column] = math.inf
    multiply(layout, 0, rows, workspace.work, problem.adjoint, y, gradient, 0)
    scale = 1 / max(norm_of(problem.terms, 0, rows, y, 0, q), 1.0)
    of_rows, row_magnitudes = price_rows(layout, 0, rows, gradient, scale, cost, v, minima)
    of_columns, column_magnitudes = price_columns(minima, layout.column_size)
    return allowing_for_rounding(of_rows + of_columns, row_magnitudes + column_magnitudes, norms)


@kernel
def upper_bound_in_one_call(
    problem: KernelProblem, cost: Floats, z: Floats, colours: Ints, p: float, workspace: BoundWorkspace
) -> float:
    """Round Z to a doubly stochastic matrix, leave that in `workspace.entries`, and return its objective.

    `colours` are those of the columns.
    """
    layout, feasible, vectors = problem.variables, workspace.entries, workspace.by_class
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
    linear_term = fill_rows(layout, 0, rows, z, row_scale, column_scale, shares, cost, feasible)
    return linear_term + norm_of_product(
        problem.terms, 0, rows, workspace.work, workspace.tile, problem.forward, feasible, p
    )
