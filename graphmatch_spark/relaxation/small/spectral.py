"""The spectral method and its certificate for a batch of small pairs, all in one compiled call.

Each graph is diagonalised once. The steps, the penalties and the bounds are those of the general solver, and the steps
are in single precision. A pair that this cannot finish is left to the general solver.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...jit.decorators import allocating_kernel, kernel
from ...jit.simd import WIDTH
from ...numerics import Csr, Floats, Ints, offsets
from ..kernels.douglas_rachford import (
    BasisChange,
    ProjectionFactors,
    SpectralSteps,
    Spectrum,
    SplitIterate,
    SplitWorkspace,
    change_basis,
    drifts,
    restart,
    take_spectral_steps,
)
from ..kernels.layout import RowLayout
from ..kernels.pdhg import TeamBuffers
from ..kernels.penalties import cycle_after, first_penalties, moved_penalties, schur_complement
from ..precision import WIDEST_SINGLE_RANGE
from .kernels import (
    OPTIMAL,
    UNFINISHED,
    PairOutcome,
    PairSettings,
    PairWorkspace,
    aligned_rows,
    bounds_are_due,
    certified,
    fill_costs_and_start,
    is_moderate,
    kernel_problem_of,
    nodes_of,
    pair_ranges,
    unit_of,
    write_outcome,
)
from .presolve import PresolvedBatch


class Eigenbases(NamedTuple):
    """The eigendecompositions of a batch's graphs, end to end. Each is found when it is first needed.

    Attributes
    ----------
    values, ones
        By position: the eigenvalues, and the vector of ones in the eigenbasis.
    starts
        Where each graph's four matrices start.
    matrices
        The factors that take a matrix into the eigenbases and back: two from the left, with a row for each class, and
        two from the right, which are padded.
    is_found
        Whether each graph's has been found.
    """

    values: Floats
    ones: Floats
    starts: Ints
    matrices: Floats
    is_found: Ints

    @classmethod
    def of(cls, batch: PresolvedBatch, is_wanted: Any) -> "Eigenbases":
        """Allocate for the graphs that are marked. They must be undirected and have one layer."""
        starts = offsets(is_wanted * 2 * (batch.classes**2 + np.diff(batch.firsts) ** 2))
        values, ones = np.zeros((2, len(batch.size)))
        return cls(values, ones, starts, np.zeros(starts[-1], np.float32), np.zeros(len(is_wanted), bool))

    def diagonalise(self, batch: PresolvedBatch, graphs: Ints) -> None:
        """Find those of these graphs that are missing. Threads that do so at once write the same numbers."""
        (values, ones, firsts, matrices, is_found), starts = self, batch.outgoing_of_a.sums.starts
        for graph in set(graphs[~is_found[graphs]].tolist()):
            count, width = batch.classes[graph], batch.firsts[graph + 1] - batch.firsts[graph]
            own = slice(batch.firsts[graph], batch.firsts[graph] + count)
            rows, roots = starts[own.start : own.stop + 1], np.sqrt(batch.size[own])
            arcs = Csr(rows - rows[0], *(part[rows[0] : rows[-1]] for part in batch.outgoing_of_a.sums[1:]))
            values[own], vectors = np.linalg.eigh(arcs.to_array(count) * (roots[:, None] / roots))
            ones[own], into, back = roots @ vectors, vectors.T * roots, vectors / roots[:, None]
            lefts, rights = np.split(matrices[firsts[graph] : firsts[graph + 1]], [2 * count**2])
            lefts[:] = np.append(into, back)
            rights.reshape(2, width, width)[:, :count, :count] = into.T, back.T
            is_found[graph] = True


class SpectralWorkspace(NamedTuple):
    """One thread's further arrays: matrices and vectors in the precision of the steps, and the same in double."""

    matrices: Floats
    vectors: Floats
    exact_matrices: Floats
    exact_vectors: Floats

    @classmethod
    def of(cls, width: int) -> "SpectralWorkspace":
        """Allocate for graphs of up to `width` padded classes."""
        area = width * width + 2 * WIDTH
        shapes = (15, area, np.float32), (7, width, np.float32), (3, area, np.float64), (4, width, np.float64)
        return cls(*(aligned_rows(*shape) for shape in shapes))


@kernel
def _clear(table: Floats, length: int) -> None:
    for row in range(len(table)):
        for k in range(length):
            table[row, k] = 0.0


@kernel
def _basis_changes(batch: PresolvedBatch, bases: Eigenbases, a: int, b: int) -> tuple[BasisChange, BasisChange]:
    """Return the pair's changes into the eigenbases and back."""
    _, rows, _, width = pair_ranges(batch, a, b)
    lefts, rights = bases.matrices[bases.starts[a] :], bases.matrices[bases.starts[b] + 2 * batch.classes[b] ** 2 :]
    return BasisChange(lefts, rights), BasisChange(lefts[rows * rows :], rights[width * width :])


@allocating_kernel
def _factorise(squares: Floats, a: Floats, b: Floats, width: int, factors: ProjectionFactors) -> None:
    """Fill the arrays of the projection's factors for their θ, padded to `width` columns."""
    diagonal, scaled, of_columns, complement = schur_complement(squares.reshape(len(a), len(b)), a, b, factors.theta)
    inverse, count = factors.inverse, len(b)
    for row in range(len(a)):
        factors.diagonal[row] = diagonal[row]
        for column in range(count):
            factors.coupling[row * width + column] = scaled[row, column]
    for row in range(count):
        for column in range(count):
            inverse[row * width + column] = complement[row, column] + (row == column) * of_columns[row]
    # Gauss-Jordan elimination in place, which needs no pivoting on a positive definite matrix.
    for pivot in range(count):
        leading = inverse[pivot * width : (pivot + 1) * width]
        factor, leading[pivot] = 1 / leading[pivot], 1.0
        for column in range(width):
            leading[column] *= factor
        for row in range(count):
            if row != pivot:
                other = inverse[row * width : (row + 1) * width]
                factor, other[pivot] = other[pivot], 0.0
                for column in range(width):
                    other[column] -= factor * leading[column]


@kernel
def _terms_like(variables: RowLayout, ones: Floats, zeros: Floats, is_rotated: bool) -> RowLayout:
    """Return the layout of w, which has no preconditioner. In the eigenbases it has no classes either."""
    rows, width = len(variables.row_size), len(variables.column_size)
    sizes = (ones[:rows], ones[:width]) if is_rotated else (variables.row_size, variables.column_size)
    return RowLayout(
        variables.dense, variables.starts, variables.columns, sizes[0], sizes[1], ones, zeros,
        variables.entry_preconditioner, variables.layers, variables.adapted_preconditioner,
    )  # fmt: skip


@kernel
def _solve(
    batch: PresolvedBatch, bases: Eigenbases, a: int, b: int, settings: PairSettings, workspace: PairWorkspace,
    own: SpectralWorkspace,
) -> PairOutcome:  # fmt: skip
    """Bound the distance between the graphs `a` and `b` of the batch."""
    outcome = unfinished = PairOutcome(0.0, math.inf, math.inf, 0, UNFINISHED)
    unit, nodes, q = unit_of(batch, a, b), nodes_of(batch), settings.q
    if not is_moderate(unit, settings):
        return unfinished
    (top, rows, left, width), columns = pair_ranges(batch, a, b), batch.classes[b]
    size, (arrays, vectors, exact_matrices, exact_vectors) = rows * width, own
    _clear(arrays, size)
    _clear(vectors, vectors.shape[1])
    _clear(exact_matrices, max(rows, width) * width)
    z = SplitIterate(arrays[0][:size], arrays[1][:size], arrays[2][:size], arrays[3][:size])
    w = SplitIterate(arrays[4][:size], arrays[5][:size], arrays[6][:size], arrays[7][:size])
    of_z, of_w = SplitWorkspace(arrays[8], arrays[9], arrays[10]), SplitWorkspace(arrays[11], arrays[12], arrays[13])
    y, cost = arrays[14] if q == 2 else w.part, workspace.cost[:size]
    if not fill_costs_and_start(batch, a, b, settings.lam / unit, cost, z.whole) < WIDEST_SINGLE_RANGE:
        return unfinished
    cost = cost if batch.features.shape[1] else cost[:0]
    exact = kernel_problem_of(batch, a, b, unit, 1.0, workspace.exact)
    variables = kernel_problem_of(batch, a, b, unit, 1.0, workspace.working).variables
    terms = _terms_like(variables, vectors[4], vectors[5], q == 2)
    shared = workspace.team_buffers
    shared.cuts[1] = rows
    column_sums = vectors[6][:width].reshape(1, width)
    buffers = TeamBuffers(shared.barrier, shared.cuts, shared.sums, column_sums, shared.column_duals, shared.ball)

    ones_a, ones_b = bases.ones[top : top + rows], bases.ones[left : left + columns]
    into, back = _basis_changes(batch, bases, a, b)
    spectrum = Spectrum(vectors[0, :rows], vectors[1, :width], vectors[2, :rows], vectors[3, :width], into, back)
    squares, mean, length = exact_matrices[0][: rows * columns], 0.0, 0.0
    for row in range(rows):
        spectrum.alpha[row], spectrum.a[row] = bases.values[top + row] / unit, ones_a[row]
        for column in range(columns):
            spectrum.beta[column], spectrum.b[column] = bases.values[left + column] / unit, ones_b[column]
            gap = (bases.values[top + row] - bases.values[left + column]) / unit
            squares[row * columns + column], image = gap * gap, gap * ones_a[row] * ones_b[column] / nodes
            w.whole[row * width + column] = image
            mean, length = mean + gap * gap / squares.size, length + image * image
    for k in range(max(rows, width)):
        vectors[4, k] = 1.0
    rho, first_theta = first_penalties(mean, _median(squares), length, nodes, q)
    for k in range(size):
        w.whole[k] *= rho
    if q != 2:
        change_basis(0, buffers, back, w.whole, of_w.halfway, w.whole)

    projection = ProjectionFactors(first_theta, exact_vectors[0], exact_matrices[1], exact_matrices[2])
    _factorise(squares, ones_a, ones_b, width, projection)
    deficit, t, duals = exact_vectors[1][:width], exact_vectors[2][:width], exact_vectors[3]
    steps, count, mu, shifts, growth, shift, at_bounds = 0, 0, 0.0, (1.0, 1.0), 1.0, 1.0, 0.0
    while steps + count <= settings.most_steps:
        mu, moved_z, moved_w = take_spectral_steps(
            0, SpectralSteps(count, 0, True, True, rho, q), mu, buffers, variables, terms, spectrum, projection, cost,
            z, w, of_z, of_w, y, deficit, t,
        )  # fmt: skip
        steps += count
        residual = math.sqrt(moved_w / rho + rho * projection.theta * moved_z)
        if not math.isfinite(residual):
            break
        if count and bounds_are_due(outcome, steps, residual / (at_bounds or 1.0), settings.tol, settings.cutoff):
            for column in range(columns):
                duals[column] = 0.0
                for k in range(columns):
                    duals[column] -= rho * t[k] * back.right[k * width + column]
            outcome = certified(
                batch, a, b, settings, settings.cutoff, exact, cost, z.part, y, duals, outcome, steps,
                workspace.for_bounds,
            )  # fmt: skip
            if outcome.status != UNFINISHED:
                return outcome
            at_bounds = residual
        if count:
            shift = shifts[0]
            growth, shifts = moved_penalties(rho, projection.theta, shifts, drifts(variables, z), drifts(terms, w), q)
        if shifts[0] != shift:
            projection = ProjectionFactors(
                first_theta * shifts[0], exact_vectors[0], exact_matrices[1], exact_matrices[2]
            )
            _factorise(squares, ones_a, ones_b, width, projection)
        restart(z, shift / (growth * shifts[0]))
        restart(w, growth)
        rho, mu, count = rho * growth, mu * growth, cycle_after(steps)
    return unfinished


@kernel
def _median(values: Floats) -> float:
    """Return the median of values from 0 to within a few percent, by bisection on its logarithm."""
    high = 0.0
    for value in values:
        high = max(high, value)
    low = 1e-9 * high
    for _ in range(10):
        middle, below = math.sqrt(low * high), 0
        for k in range(len(values)):
            below += values[k] < middle
        low, high = (low, middle) if 2 * below > len(values) else (middle, high)
    return high


@kernel
def solve_pairs_spectrally(
    batch: PresolvedBatch,
    bases: Eigenbases,
    pairs: Ints,
    settings: PairSettings,
    workspace: PairWorkspace,
    own: SpectralWorkspace,
    outcomes: Floats,
) -> None:
    """Solve each pair of graphs of the batch, and write its `PairOutcome` as a row of `outcomes`."""
    for k in range(len(pairs)):
        a, b, outcome = pairs[k, 0], pairs[k, 1], PairOutcome(0.0, 0.0, 0.0, 0, OPTIMAL)
        if batch.kind[a] != batch.kind[b]:
            outcome = _solve(batch, bases, a, b, settings, workspace, own)
        write_outcome(outcomes[k], outcome)
