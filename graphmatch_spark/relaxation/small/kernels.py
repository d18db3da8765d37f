"""The accelerated method and its certificate for a batch of small pairs, all in one compiled call.

For each pair, two graphs of a `PresolvedBatch` are set up as one block in the dense form, as the general solver would
build it, in arrays that the next pair uses again. Bounds are computed where they may end the pair. A pair ends here
only as optimal or as past its cutoff. What needs more care, such as extreme numbers or a stall, is reported as such and
left to the general solver.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...jit.decorators import also_compiled, inlined, kernel
from ...jit.simd import WIDTH, aligned_zeros
from ...jit.team import Team
from ...numerics import Csr, Floats, Ints
from ...runtime.claims import kept_apart, relative_gap, rounding_error
from ..kernels.bounds import BoundWorkspace, KernelProblem, lower_bound_in_one_call, upper_bound_in_one_call
from ..kernels.layout import LEAST_SINGLE_PRECONDITIONER, NOT_ADAPTED, RowLayout
from ..kernels.pdhg import HalpernIterate, Marginals, PdhgStep, TeamBuffers, take_steps
from ..kernels.products import SylvesterOperator, scratch_for, tile_rows_for
from ..kernels.restarts import (
    STEPS_BETWEEN_CHECKS,
    RestartRules,
    RestartState,
    SquaredDistances,
    after_restart_check,
    after_steps,
    initial_restart_state,
    restart_rules_for,
)
from ..plan import uniform_kappa
from ..precision import WIDEST_SINGLE_RANGE
from ..problem.costs import feature_distances
from .presolve import BatchArcs, PresolvedBatch

# How a pair ends: TOO_FINE is for an interval that this precision cannot narrow.
# A directed pair gets the status of whichever direction is later in this order.
OPTIMAL, PAST_CUTOFF, TOO_FINE, UNFINISHED = 0, 1, 2, 3
# Between these, numbers and their squares neither overflow nor lose digits.
LEAST_MODERATE, LARGEST_MODERATE = 1e-100, 1e100
# A restart check is cheap here, so during these first steps they come twice as often, and find ρ sooner.
_EARLY_STEPS = 128
# Bounds cost several steps. So they wait until the gap is expected within this many tolerances, or the steps have grown
# this many times.
_NEAR_TOLERANCE, _MOST_GROWTH = 2.0, 3


def aligned_rows(count: int, length: int, dtype: Any = np.float64) -> Floats:
    """Allocate a table of zeros whose first row is aligned for SIMD."""
    return aligned_zeros(count * length, dtype).reshape(count, length)


class ProblemBuffers(NamedTuple):
    """The memory of a `KernelProblem`, in one precision.

    Attributes
    ----------
    by_class
        The seven vectors of sizes and preconditioners in its two layouts.
    starts
        The row starts of its two layouts and of its four matrices.
    weights
        The values of those matrices.
    not_adapted
        The layouts' empty `adapted_preconditioner`.
    """

    by_class: Floats
    starts: Ints
    weights: Floats
    not_adapted: Floats = NOT_ADAPTED

    @classmethod
    def of(cls, width: int, arcs: int, dtype: Any) -> "ProblemBuffers":
        """Allocate buffers for rows of terms up to `width` long, and graphs of up to so many arcs."""
        return cls(aligned_rows(7, width, dtype), np.zeros((6, width + 1), np.int64), aligned_rows(4, arcs + 1, dtype))


class PairWorkspace(NamedTuple):
    """One thread's arrays, long enough for the largest pair.

    Attributes
    ----------
    exact, working
        The problem in double precision, for the bounds, and in the precision of the steps.
    marginals, cost
        The constraints on the sums of Z, and the scaled λD.
    z, y, duals
        The iterates.
    team_buffers
        Those of a team whose only member is this thread.
    work, tile
        The scratch space of a product and a tile of its result, in the precision of the steps.
    for_bounds
        The certificate's scratch space, which shares the memory of `work` and `tile`.
    """

    exact: ProblemBuffers
    working: ProblemBuffers
    marginals: Marginals
    cost: Floats
    z: HalpernIterate
    y: HalpernIterate
    duals: HalpernIterate
    team_buffers: TeamBuffers
    work: Floats
    tile: Floats
    for_bounds: BoundWorkspace

    @classmethod
    def of(cls, width: int, arcs: int, layers: int, dtype: Any) -> "PairWorkspace":
        """Allocate a workspace for graphs of up to `width` padded classes and so many arcs, with steps in `dtype`."""
        # A few spare entries keep the arrays from competing for the same sets of the cache.
        iterates = aligned_rows(6, layers * width * width + 2 * WIDTH, dtype)
        tallest = tile_rows_for(WIDTH)
        work, tile = aligned_zeros(scratch_for(layers * width, tallest)), aligned_zeros(tallest * layers * width)
        return cls(
            exact=ProblemBuffers.of(layers * width, arcs, np.float64),
            working=ProblemBuffers.of(layers * width, arcs, dtype),
            marginals=Marginals(*aligned_rows(2, 2 * width)),
            cost=aligned_zeros(width * width),
            z=HalpernIterate(*iterates[:3]),
            y=HalpernIterate(*iterates[3:]),
            duals=HalpernIterate(*aligned_rows(3, 2 * width)),
            team_buffers=TeamBuffers.of(Team(1), np.zeros(2, np.int64), width, width, dtype),
            work=work.view(dtype),
            tile=tile.view(dtype),
            for_bounds=BoundWorkspace(aligned_rows(4, width), aligned_zeros(width * width), work, tile),
        )


@inlined
def pair_ranges(batch: PresolvedBatch, a: int, b: int) -> tuple[int, int, int, int]:
    """Return the first position of graph a and its number of classes, then the same of b with its padding."""
    return batch.firsts[a], batch.classes[a], batch.firsts[b], batch.firsts[b + 1] - batch.firsts[b]


@inlined
def unit_of(batch: PresolvedBatch, a: int, b: int) -> float:
    """Return the mean magnitude of the pair's weights, by which its objective is scaled, or 0 without edges."""
    return (batch.weight[a] + batch.weight[b]) / max(batch.arcs[a] + batch.arcs[b], 1)


@inlined
def nodes_of(batch: PresolvedBatch) -> int:
    """Return the number of nodes that every graph is padded to."""
    nodes = 0
    for size in batch.colour_sizes:
        nodes += size
    return nodes


@inlined
def kappa_of(batch: PresolvedBatch, a: int, b: int, nodes: int) -> float:
    """Return the pair's κ. Once scaled, an arc weighs 1 on average, so the mean degree follows from the counts."""
    return uniform_kappa((batch.arcs[a] + batch.arcs[b]) / (2 * nodes))


@kernel
def _scaled(arcs: BatchArcs, first: int, rows: int, unit: float, starts: Ints, values: Floats) -> Csr:
    """Return `rows` rows of the arcs from row `first`, divided by `unit`, in the buffers `starts` and `values`."""
    begin, end = arcs.sums.starts[first], arcs.sums.starts[first + rows]
    for row in range(rows + 1):
        starts[row] = arcs.sums.starts[first + row] - begin
    for k in range(begin, end):
        values[k - begin] = arcs.sums.values[k] / unit
    return Csr(starts[: rows + 1], arcs.sums.columns[begin:end], values[: end - begin])


@kernel
def kernel_problem_of(
    batch: PresolvedBatch, a: int, b: int, unit: float, kappa: float, buffers: ProblemBuffers
) -> KernelProblem:
    """Build the layouts and operators of the pair in `buffers`, with the weights divided by `unit`."""
    top, rows, left, width = pair_ranges(batch, a, b)
    layers = batch.layers
    parts, span = rows * layers, width * layers
    vectors, starts, weights, _ = buffers
    row_size, row_preconditioner, term_row_preconditioner = vectors[0][:rows], vectors[1][:rows], vectors[2][:parts]
    column_size, column_preconditioner = vectors[3][:width], vectors[4][:width]
    term_column_size, term_column_preconditioner = vectors[5][:span], vectors[6][:span]
    for row in range(rows):
        row_size[row] = batch.size[top + row]
        row_preconditioner[row] = batch.incoming_of_a.degrees[top + row] / unit + kappa
    for part in range(parts):
        term_row_preconditioner[part] = max(
            batch.outgoing_of_a.degrees[top * layers + part] / unit, LEAST_SINGLE_PRECONDITIONER
        )
    for column in range(width):
        column_size[column] = batch.size[left + column]
        column_preconditioner[column] = batch.outgoing_of_b.degrees[left + column] / unit + kappa
    for column in range(span):
        term_column_size[column] = column_size[column % width]
        term_column_preconditioner[column] = batch.incoming_of_b.degrees[left * layers + column] / unit
    row_starts, term_starts = starts[0][: rows + 1], starts[5][: rows + 1]
    for row in range(rows + 1):
        row_starts[row], term_starts[row] = row * width, row * span
    no_columns, no_floats, not_full = batch.outgoing_of_a.sums.columns[:0], batch.size[:0], row_size[:0]
    a_out = _scaled(batch.outgoing_of_a, top * layers, parts, unit, starts[1], weights[0])
    a_in = _scaled(batch.incoming_of_a, top, rows, unit, starts[2], weights[1])
    b_out = _scaled(batch.outgoing_of_b, left, width, unit, starts[3], weights[2])
    b_in = _scaled(batch.incoming_of_b, left * layers, span, unit, starts[4], weights[3])
    return KernelProblem(
        RowLayout(
            True,
            row_starts,
            no_columns,
            row_size,
            column_size,
            row_preconditioner,
            column_preconditioner,
            no_floats,
            1,
            buffers.not_adapted,
        ),
        RowLayout(
            True,
            term_starts,
            no_columns,
            row_size,
            term_column_size,
            term_row_preconditioner,
            term_column_preconditioner,
            no_floats,
            layers,
            buffers.not_adapted,
        ),
        SylvesterOperator(a_out, b_in, rows, 1, layers, not_full, not_full, tile_rows_for(span)),
        SylvesterOperator(a_in, b_out, rows, layers, 1, not_full, not_full, tile_rows_for(span)),
    )


@inlined
def marginals_of(batch: PresolvedBatch, a: int, b: int, kappa: float, workspace: Marginals) -> Marginals:
    """Build the pair's constraints on the sums of the rows and columns, in the arrays of `workspace`."""
    size, preconditioner = workspace
    top, rows, left, width = pair_ranges(batch, a, b)
    for k in range(rows + width):
        position = top + k if k < rows else left + k - rows
        size[k], preconditioner[k] = batch.size[position], batch.colour_sizes[batch.colour[position]] / kappa
    return Marginals(size[: rows + width], preconditioner[: rows + width])


@kernel
def fill_costs_and_start(batch: PresolvedBatch, a: int, b: int, cost_weight: float, cost: Floats, z: Floats) -> float:
    """Write the scaled λD, infinite between unequal colours, and the uniform Z. Return the largest finite cost."""
    top, rows, left, width = pair_ranges(batch, a, b)
    largest = 0.0
    for row in range(rows):
        colour = batch.colour[top + row]
        for column in range(width):
            k = row * width + column
            cost[k] = z[k] = 0.0
            if column < batch.classes[b] and batch.colour[left + column] != colour:
                cost[k] = math.inf
            elif column < batch.classes[b]:
                distance = feature_distances(batch.features, batch.features, top + row, left + column, 1.0)
                cost[k], z[k] = cost_weight * distance, 1.0 / batch.colour_sizes[colour]
                largest = max(largest, cost[k])
    return largest


for _claim in (kept_apart, relative_gap):
    also_compiled(_claim)


class PairSettings(NamedTuple):
    """What every pair of a batch is solved for.

    Attributes
    ----------
    p, q, lam
        The exponents of the norm and of its dual, and the weight λ of the node costs.
    tol
        The relative gap at which a pair is optimal.
    cutoff
        A lower bound past this has answered the caller's question.
    most_steps
        The limit on the steps of one solve.
    least_width
        The precision in use cannot narrow an interval below this share of ‖A‖ + ‖B‖.
    """

    p: float
    q: float
    lam: float
    tol: float
    cutoff: float
    most_steps: int
    least_width: float


class PairOutcome(NamedTuple):
    """The outcome of one pair.

    Attributes
    ----------
    lower, upper, gap
        The bounds on the distance, and their relative gap.
    steps
        The number of steps taken.
    status
        OPTIMAL, PAST_CUTOFF, TOO_FINE or UNFINISHED.
    """

    lower: float
    upper: float
    gap: float
    steps: int
    status: int


@inlined
def is_moderate(unit: float, settings: PairSettings) -> bool:
    """Return whether a pair's weights, of the mean magnitude `unit`, and λ need no special care."""
    return LEAST_MODERATE < unit < LARGEST_MODERATE and settings.lam < LARGEST_MODERATE


@inlined
def restarts_of(batch: PresolvedBatch, a: int, b: int, q: float) -> tuple[RestartRules, RestartState]:
    """Return the pair's restart rules, and its state before the first step."""
    (_, rows, _, width), nodes = pair_ranges(batch, a, b), nodes_of(batch)
    rules = restart_rules_for(float(rows * width * batch.layers), q)
    return rules, initial_restart_state(float(nodes * nodes * batch.layers), float(nodes), q)


@inlined
def judged(
    lower: float, upper: float, steps: int, magnitude: float, settings: PairSettings, cutoff: float
) -> PairOutcome:
    """Return the outcome of a pair with these best bounds. It is UNFINISHED if the pair should go on."""
    lower = kept_apart(lower, upper, rounding_error(magnitude + upper), 0.0)
    gap, status = relative_gap(lower, upper), UNFINISHED
    if lower < upper and gap <= settings.tol:
        status = OPTIMAL
    elif lower > cutoff:
        status = PAST_CUTOFF
    elif upper - lower <= settings.least_width * magnitude:
        status = TOO_FINE
    return PairOutcome(lower, upper, gap, steps, status)


@inlined
def bounds_are_due(last: PairOutcome, steps: int, fall: float, tol: float, cutoff: float) -> bool:
    """Return whether to compute the bounds. The gap falls about as the residual has since the `last` ones."""
    return cutoff < math.inf or steps >= _MOST_GROWTH * last.steps or last.gap * fall <= _NEAR_TOLERANCE * tol


@kernel
def certified(
    batch: PresolvedBatch, a: int, b: int, settings: PairSettings, cutoff: float, exact: KernelProblem, cost: Floats,
    z: Floats, y: Floats, duals: Floats, last: PairOutcome, steps: int, workspace: BoundWorkspace,
) -> PairOutcome:  # fmt: skip
    """Return the pair's outcome, with the `last` bounds tightened by those of Z, Y and the columns' duals."""
    unit, magnitude = unit_of(batch, a, b), batch.norm[a] + batch.norm[b]
    colours = batch.colour[batch.firsts[b] : batch.firsts[b] + batch.classes[b]]
    upper = unit * upper_bound_in_one_call(exact, cost, z, colours, settings.p, workspace)
    lower = unit * lower_bound_in_one_call(exact, cost, y, duals, settings.q, magnitude / unit, workspace)
    return judged(max(last.lower, lower), min(last.upper, upper), steps, magnitude, settings, cutoff)


@inlined
def write_outcome(row: Floats, outcome: PairOutcome) -> None:
    row[0], row[1], row[2], row[3], row[4] = outcome


@inlined
def _fill(array: Floats, value: float) -> None:
    for k in range(len(array)):
        array[k] = value


@kernel
def _restart(x: HalpernIterate) -> None:
    """Make the last recorded step the iterate and its anchor."""
    for k in range(len(x.stepped)):
        x.current[k] = x.stepped[k]
    for k in range(len(x.stepped)):
        x.anchor[k] = x.stepped[k]


@inlined
def _shortened(x: HalpernIterate, length: int) -> HalpernIterate:
    """Return views of the first `length` entries of the iterate's arrays."""
    return HalpernIterate(x.current[:length], x.anchor[:length], x.stepped[:length])


@kernel
def _solve(
    batch: PresolvedBatch, a: int, b: int, settings: PairSettings, cutoff: float, workspace: PairWorkspace
) -> PairOutcome:
    """Bound the distance from graph `a` of the batch to graph `b`. `cutoff` replaces that of the settings."""
    outcome = unfinished = PairOutcome(0.0, math.inf, math.inf, 0, UNFINISHED)
    unit = unit_of(batch, a, b)
    if not is_moderate(unit, settings):
        return unfinished
    _, rows, _, width = pair_ranges(batch, a, b)
    kappa = kappa_of(batch, a, b, nodes_of(batch))
    exact = kernel_problem_of(batch, a, b, unit, kappa, workspace.exact)
    working = kernel_problem_of(batch, a, b, unit, kappa, workspace.working)
    marginals = marginals_of(batch, a, b, kappa, workspace.marginals)

    z, y = _shortened(workspace.z, rows * width), _shortened(workspace.y, rows * width * batch.layers)
    duals = _shortened(workspace.duals, rows + width)
    cost, for_bounds = workspace.cost[: rows * width], workspace.for_bounds
    if not fill_costs_and_start(batch, a, b, settings.lam / unit, cost, z.stepped) < WIDEST_SINGLE_RANGE:
        return unfinished
    if batch.features.shape[1] == 0 and len(batch.colour_sizes) == 1:
        cost = cost[:0]
    _fill(y.stepped, 0.0)
    _fill(duals.stepped, 0.0)
    workspace.team_buffers.cuts[1] = rows

    restart_rules, restart_state = restarts_of(batch, a, b, settings.q)
    steps, at_bounds = 0, 0.0
    while steps + STEPS_BETWEEN_CHECKS <= settings.most_steps:
        count = STEPS_BETWEEN_CHECKS // 2 if steps < _EARLY_STEPS else STEPS_BETWEEN_CHECKS
        steps += count
        if restart_state.since_restart == 0:
            _restart(z)
            _restart(y)
            _restart(duals)
        mu, primal_moved, primal_drift, dual_moved, dual_drift = take_steps(
            0, count, PdhgStep(restart_state.rho, settings.q, restart_state.since_restart, True), restart_state.mu,
            working.variables, working.terms, working.forward, working.adjoint, marginals, cost,
            z, y, duals, workspace.team_buffers, workspace.work, workspace.tile,
        )  # fmt: skip
        if not math.isfinite(primal_moved + dual_moved):
            break
        residual = (primal_moved * dual_moved) ** 0.25
        if bounds_are_due(outcome, steps, residual / (at_bounds or 1.0), settings.tol, cutoff):
            outcome = certified(
                batch, a, b, settings, cutoff, exact, cost, z.stepped, y.stepped, duals.stepped[rows:], outcome, steps,
                for_bounds,
            )  # fmt: skip
            if outcome.status != UNFINISHED:
                return outcome
            at_bounds = residual
        distances = SquaredDistances(primal_moved, primal_drift, dual_moved, dual_drift)
        restart_state = after_restart_check(restart_rules, after_steps(restart_state, count, mu), distances, steps)
    return unfinished


@kernel
def solve_pairs(
    batch: PresolvedBatch, pairs: Ints, settings: PairSettings, workspace: PairWorkspace, outcomes: Floats
) -> None:
    """Solve each pair of graphs of the batch, and write its `PairOutcome` as a row of `outcomes`.

    Graphs that colour refinement cannot tell apart get 0 at once. If either graph is directed, the bounds are the means
    of those of the two directions.
    """
    for k in range(len(pairs)):
        a, b = pairs[k, 0], pairs[k, 1]
        directions = 2 if batch.directed[a] or batch.directed[b] else 1
        lower = upper = gap = 0.0
        steps, status = 0, OPTIMAL
        for _ in range(directions if batch.kind[a] != batch.kind[b] else 0):
            outcome = _solve(batch, a, b, settings, settings.cutoff * directions - lower, workspace)
            lower, upper, steps = lower + outcome.lower, upper + outcome.upper, steps + outcome.steps
            gap, status = max(gap, outcome.gap), max(status, outcome.status)
            a, b = b, a
        write_outcome(outcomes[k], PairOutcome(lower / directions, upper / directions, gap, steps, status))
