"""The general method: restarted Halpern PDHG, with adaptive restarts and a self-adjusting primal weight ρ.

It solves the saddle-point problem

    min over Z ≥ 0,  max over ‖Y‖_q ≤ 1, u, v,  of  ⟨Y, AZ − ZB⟩ + λ⟨D, Z⟩ + uᵀ(Z1 − 1) + vᵀ(Zᵀ1 − 1),

from the uniform Z and zero duals. A step is that of the primal-dual hybrid gradient (Chambolle and Pock) with diagonal
step sizes (Pock and Chambolle), reflected and pulled towards the last restart ("Restarted Halpern PDHG for Linear
Programming", Lu and Yang). The restarts and the update of ρ follow PDLP (Applegate et al.). The formulas are with the
kernels, in `pdhg` and `restarts`, and long runs change their step sizes as `adaptive` says. Longer steps than these
safe ones save a few percent of the iterations, but diverge on some molecules.

The local engine runs many steps in one compiled call. On Spark a step is one exchange between the blocks, made of the
same kernels: the terms send L*(Y), the variables step and send E, and the terms step. The driver steps u and v, and
searches for the multiplier μ that projects Y on the dual ball.
"""

import math
import operator
from functools import reduce
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial import chebyshev

from ...jit.dual_ball import narrow, start_search
from ...jit.simd import WIDTH, aligned_zeros
from ...numerics import Floats
from ...runtime.options import Settings
from ..blocks import Blocks, TermBlock, VariableBlock, entry_columns, reduced_results, reduces_with
from ..engines.local import LocalBlocks
from ..kernels.dual_ball import measure_ball, measure_ball_at
from ..kernels.pdhg import (
    HalpernIterate,
    PdhgStep,
    TeamBuffers,
    push_rows,
    step_marginals,
    step_terms,
    step_variables,
    take_steps,
)
from ..kernels.restarts import (
    STEPS_BETWEEN_CHECKS,
    RestartState,
    SquaredDistances,
    after_restart_check,
    after_steps,
    initial_restart_state,
    restart_rules_for,
)
from ..plan import StoragePlan
from . import Method
from .adaptive import FIRST_ITERATION, adapt, can_adapt, layout_for_steps, rules_when_adapted

# Chebyshev points in log μ; the middle one is the current μ itself.
_NODES = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 9))
# μ moves little in a step, and on so narrow a range a low polynomial is nearly exact.
_REACH = 0.1
_TRUSTED_ERROR = 1e-11


def _measure_around(block: TermBlock, mu: float, q: float) -> Floats:
    """Return the block's mass and its fall, as a row for each Chebyshev point around μ. W is its array "stepped".

    If μ is 0, that is the only point.
    """
    trials = mu * np.exp(_REACH * _NODES) if mu > 0 else np.zeros(1)
    sums = aligned_zeros(2 * WIDTH * len(trials))
    measure_ball_at(layout_for_steps(block, np.float64), block.arrays["stepped"], trials, q, sums)
    return np.asarray(sums.reshape(-1, 2, WIDTH).sum(axis=2))


def _measure(block: TermBlock, mu: float, q: float) -> Floats:
    """Return the block's mass and its fall at μ alone, as one row."""
    w = block.arrays["stepped"]
    layout = layout_for_steps(block, w.dtype)
    return np.sum(
        block.on_each_thread(lambda first, last: measure_ball(layout, first, last, w, mu, q)), 0, keepdims=True
    )


def _read_off(measures: Floats, centre: float, mu: float) -> Floats | None:
    """Interpolate the mass and its fall at `mu` from those around `centre`, or return None if that is unsafe."""
    if mu == centre:
        return measures[len(measures) // 2]
    if len(measures) == 1 or min(mu, centre) <= 0 or abs(position := math.log(mu / centre) / _REACH) > 1:
        return None
    coefficients = chebyshev.chebfit(_NODES, measures, len(_NODES) - 1)
    smooth = (np.abs(coefficients[-1]) <= _TRUSTED_ERROR * np.abs(coefficients[0])).all()
    return np.asarray(chebyshev.chebval(position, coefficients)) if smooth else None


def _find_mu(blocks: Blocks, start: float, q: float, measures: Floats) -> float:
    """Return the μ that projects W on the dual ball, given the blocks' total `measures` at `start`.

    Where a pass over the terms is a Spark job, it measures at many values around the present one. What the search asks
    for next is read off a polynomial through them. So it takes the very steps that it takes in one process, mostly
    without a second pass.
    """
    search, centre = start_search(start), start
    while not search.done:
        if (known := _read_off(measures, centre, search.mu)) is None:
            centre = search.mu
            measures = np.sum(blocks.ask_terms(_measure_around if blocks.asks_by_jobs else _measure, centre, q), axis=0)
        else:
            search = narrow(search, known[0], known[1], q)
    return search.mu


def _iterate(block: VariableBlock | TermBlock) -> HalpernIterate:
    """Return the block's three arrays of Z or of Y."""
    return HalpernIterate(block.arrays["current"], block.arrays["anchor"], block.arrays["stepped"])


def _local_duals(block: VariableBlock) -> HalpernIterate:
    """Return the three arrays of the duals u and v that a block of a distributed problem keeps itself."""
    return HalpernIterate(*(block.arrays[f"duals_{name}"] for name in HalpernIterate._fields))


def _start_variables(block: VariableBlock, partners: Floats, dtype: Any) -> None:
    """Start Z at the uniform matrix: each entry is 1 over the larger of its row's and its column's number of partners.

    `partners` has those numbers for all rows and then all columns, unless the block has its own.
    """
    layout, rows = block.layout, block.rows
    if block.constraints is not None:
        partners, rows = block.constraints.partner_nodes, slice(block.constraints.rows)
        block.arrays["duals_stepped"] = np.zeros(len(partners))
    row_partners, column_partners = partners[rows], partners[-len(layout.column_size) :]
    uniform = block.zeros(dtype)
    if layout.dense:
        np.divide(1, np.maximum(row_partners[:, None], column_partners), out=uniform.reshape(-1, layout.starts[1]))
    else:
        row_partners = row_partners.repeat(np.diff(layout.starts))
        uniform[:] = 1 / np.maximum(row_partners, column_partners[entry_columns(layout)])
    if len(block.cost):
        uniform[np.isinf(block.cost)] = 0
    block.arrays["stepped"] = uniform
    _restart(block)


def _start_terms(block: TermBlock, dtype: Any) -> None:
    """Start Y at 0."""
    block.arrays.update({name: block.zeros(dtype) for name in HalpernIterate._fields})


def _restart(block: VariableBlock | TermBlock) -> None:
    """Make the last recorded step the block's iterate and its anchor."""
    block.copy("stepped", "current", "anchor")
    if "duals_stepped" in block.arrays:
        block.arrays["duals_current"] = block.arrays["duals_anchor"] = block.arrays["duals_stepped"]


@reduces_with(np.add)
def _step_variables(block: VariableBlock, gradient: Floats, step: PdhgStep, u: Floats, v: Floats) -> tuple[Any, Floats]:
    """Take the primal step on one block, from `gradient` = L*(Y) and the driver's duals `u` and `v`.

    A block that keeps duals of its own steps those too. Return ((the block's four squared distances, the row sums of
    E), the column sums of E), with sums only for the constraints that the driver keeps.
    """
    rows = len(block.layout.row_size)
    u = u[block.rows] if block.constraints is None else _local_duals(block).current[:rows]
    v = block.merged_with_driver(v, lambda _: _local_duals(block).current[rows:], 0.0)
    z = _iterate(block)
    v, layout = v.astype(z.current.dtype, copy=False), layout_for_steps(block, z.current.dtype)
    row_sums = np.zeros(rows)

    def step_rows(first: int, last: int) -> tuple[float, float, Floats]:
        sums = np.zeros(len(v), v.dtype)
        return *step_variables(
            layout, first, last, step, gradient, 0, block.cost, z, u, v, row_sums, sums, z.current
        ), sums

    *primal, column_sums = (
        reduce(operator.add, by_thread) for by_thread in zip(*block.on_each_thread(step_rows), strict=True)
    )
    if block.constraints is None:
        return ((*primal, 0.0, 0.0), row_sums), column_sums
    before = _local_duals(block)
    duals = HalpernIterate(before.current.copy(), before.anchor, before.stepped.copy())
    dual = step_marginals(block.constraints.marginals, step, np.concatenate((row_sums, column_sums)), duals)
    block.arrays.update(duals_current=duals.current, duals_stepped=duals.stepped)
    return ((*primal, *dual), row_sums[:0]), block.for_driver(column_sums, 0.0)


def _push_terms(block: TermBlock, reflected: Floats, step: PdhgStep, mu: float, measures_around: bool) -> Floats:
    """Run `push_rows` on a block, where `reflected` is E. Return its two sums as one row, or else `_measure_around`."""
    dtype, workers, y = reflected.dtype, block.workers_for(block.layout), _iterate(block)
    layout, forward, cuts = layout_for_steps(block, dtype), block.forward.in_precision(dtype), workers.cuts
    sums = workers.team.run(
        lambda k: push_rows(
            layout, cuts[k], cuts[k + 1], step, mu, forward, reflected, y,
            workers.work[k].view(dtype), workers.tiles[k].view(dtype), False,
        )
    )  # fmt: skip
    return _measure_around(block, mu, step.q) if measures_around else np.sum(sums, 0, keepdims=True)


def _step_terms(block: TermBlock, step: PdhgStep, mu: float) -> None:
    """Project the block's W with this μ and move Y, leaving the two squared distances in the array "distances"."""
    y = _iterate(block)
    layout = layout_for_steps(block, y.current.dtype)
    by_thread = block.on_each_thread(
        lambda first, last: step_terms(layout, first, last, step, mu, y.stepped, 0, y, y.current)
    )
    block.arrays["distances"] = np.sum(by_thread, axis=0)


def _distances(block: TermBlock) -> Floats:
    return block.arrays["distances"]


class Accelerated:
    """Restarted Halpern PDHG, as a `Method`.

    Attributes
    ----------
    duals, marginals
        The driver's u and v, and their constraints.
    restart_rules, restart_state
        The parameters of the restart checks, and the scalars that they adapt.
    distances
        Those of the last recorded step.
    is_adapted
        Whether the preconditioner follows the anchors by now.
    """

    presolves: ClassVar = True
    steps_are_cheap: ClassVar = True
    memory_factor: ClassVar = 1.0
    saved_variables: tuple[str, ...] = ("current", "anchor")
    saved_terms: ClassVar[tuple[str, ...]] = ("current", "anchor")

    def __init__(
        self, blocks: Blocks, plan: StoragePlan, settings: Settings, terms: int, dtype: Any = np.float64
    ) -> None:
        self.blocks, self.plan, self.dtype = blocks, plan, dtype
        reduced = plan.reduced
        if plan.is_distributed:
            self.saved_variables = *self.saved_variables, "duals_current", "duals_anchor"
        self.marginals = plan.driver_constraints.marginals
        self.duals = HalpernIterate(*np.zeros((3, len(self.marginals.size))))
        self.restart_rules = restart_rules_for(terms, reduced.q)
        self.restart_state = initial_restart_state(max(terms, 1), len(reduced.a.of_node), reduced.q)
        self.distances = SquaredDistances()
        self.is_adapted = False
        self._start()

    def _start(self) -> None:
        """Put the starting point into the blocks, and prepare for the first step."""
        partners = np.zeros(0) if self.plan.is_distributed else self.plan.partner_nodes
        self.blocks.change_variables(_start_variables, partners, self.dtype)
        self.blocks.change_terms(_start_terms, self.dtype)
        self._prepare()

    def _prepare(self) -> None:
        """Make the arguments of the local engine's kernel, in the present precision."""
        if isinstance(blocks := self.blocks, LocalBlocks):
            variables, terms, workers = blocks.variables, blocks.terms, blocks.workers
            dtype = self.dtype
            rows = self.plan.reduced.shape[0]
            self._layouts = layout_for_steps(variables, dtype), layout_for_steps(terms, dtype)
            forward = terms.forward.in_precision(dtype)
            self._operators = forward, forward if terms.adjoint is terms.forward else terms.adjoint.in_precision(dtype)
            self._buffers = TeamBuffers.of(workers.team, workers.cuts, rows, self.plan.width, dtype)
            self._scratch = [
                (work.view(dtype), tile.view(dtype)) for work, tile in zip(workers.work, workers.tiles, strict=True)
            ]

    def promote_to_double(self) -> None:
        self.dtype = np.float64
        self.blocks.promote_to_double()
        (self._adapt if self.is_adapted else self._prepare)()

    def _adapt(self) -> None:
        """Fit the preconditioner to the anchors. The GPU's kernels keep the plain one."""
        if self.blocks.name != "gpu":
            vars(self).pop("_layouts", None)  # so that the last preconditioner can be freed
            self.marginals, self.is_adapted = adapt(self.blocks, self.plan), True
            self.restart_rules = rules_when_adapted(self.restart_rules, self.plan.reduced.q)
            self._prepare()

    @staticmethod
    def next_restart_check(iteration: int) -> int:
        return (iteration // STEPS_BETWEEN_CHECKS + 1) * STEPS_BETWEEN_CHECKS

    def column_duals(self) -> Floats:
        return self.duals.stepped[self.plan.driver_constraints.rows :]

    def residuals(self) -> tuple[float, float]:
        """Return how far the last recorded step moved the duals (infeasibility) and Z (non-stationarity)."""
        distances, rho = self.distances, self.restart_state.rho
        return math.sqrt(distances.dual_moved) / rho, math.sqrt(distances.primal_moved) * rho

    def advance(self, count: int, record: bool) -> None:
        rho, q, since_restart = self.restart_state.rho, self.plan.reduced.q, self.restart_state.since_restart
        if isinstance(self.blocks, LocalBlocks):
            distances = self._advance_in_place(self.blocks, count, PdhgStep(rho, q, since_restart, record))
        else:
            for done in range(count):
                distances = self._step(PdhgStep(rho, q, since_restart + done, record and done == count - 1))
        if record:
            self.distances = SquaredDistances(*map(float, distances))

    def _advance_in_place(self, blocks: LocalBlocks, count: int, schedule: PdhgStep) -> list[float]:
        """Take `count` steps in one compiled call on each thread, and return the last one's four squared distances."""
        problem = *self._layouts, *self._operators, self.marginals, blocks.variables.cost
        state = _iterate(blocks.variables), _iterate(blocks.terms), self.duals, self._buffers
        results = blocks.workers.team.run(
            lambda k: take_steps(k, count, schedule, self.restart_state.mu, *problem, *state, *self._scratch[k])
        )
        self.restart_state = after_steps(self.restart_state, count, results[0][0])
        return [sum(column) for column in zip(*results, strict=True)][1:]

    def _step(self, step: PdhgStep) -> list[float]:
        """Take one step on Spark, and return its four squared distances, which are complete only if it is recorded."""
        blocks, mu, clips = self.blocks, self.restart_state.mu, step.q == math.inf
        u, v = np.split(self.duals.current.copy(), [self.plan.driver_constraints.rows])
        stepped, measures = blocks.cycle(
            operator.methodcaller("apply_adjoint", "current", self.dtype),
            (_step_variables, (step, u, v)),
            "current",
            (_push_terms, (step, mu, blocks.asks_by_jobs and not clips)),
        )
        by_block, column_sums = reduced_results(_step_variables, stepped)
        distances, row_sums = zip(*by_block, strict=True)
        dual = step_marginals(self.marginals, step, np.concatenate((*row_sums, column_sums)), self.duals)
        term_distances = [row for (row,) in measures] if clips else []
        if not clips:
            mu = _find_mu(blocks, mu, step.q, np.sum(measures, axis=0))
            blocks.change_terms(_step_terms, step, mu)
            term_distances = blocks.ask_terms(_distances) if step.record else []
        self.restart_state = after_steps(self.restart_state, 1, mu)
        return list(np.sum(distances, axis=0) + np.append((0, 0), sum(term_distances, np.array(dual))))

    def check_restart(self, iteration: int) -> None:
        """Apply the restart rules, and if they say so restart at the last recorded step."""
        self.restart_state = after_restart_check(self.restart_rules, self.restart_state, self.distances, iteration)
        if self.restart_state.since_restart == 0:
            self.duals.current[:] = self.duals.anchor[:] = self.duals.stepped
            self._restart_blocks()
            if self.is_adapted or (iteration >= FIRST_ITERATION and can_adapt(self.plan)):
                self._adapt()

    def _restart_blocks(self) -> None:
        self.blocks.change_variables(_restart)
        self.blocks.change_terms(_restart)

    def driver_state(self) -> dict[str, Floats]:
        """Return the adapted scalars, and the driver's duals with their anchors, without the padding."""
        scalars = {
            name: np.array(value) for name, value in (self.restart_state._asdict() | self.distances._asdict()).items()
        }
        real = self.marginals.size > 0
        scalars |= {"is_adapted": np.array(True)} if self.is_adapted else {}
        return {**scalars, "duals": self.duals.current[real], "dual_anchors": self.duals.anchor[real]}

    def restore(self, state: dict[str, Floats]) -> None:
        self.restart_state = RestartState._make(state[name].item() for name in RestartState._fields)
        self.distances = SquaredDistances._make(state[name].item() for name in SquaredDistances._fields)
        real = self.marginals.size > 0
        self.duals.current[real], self.duals.anchor[real] = state["duals"], state["dual_anchors"]
        if "is_adapted" in state:
            self._adapt()


METHOD: type[Method] = Accelerated
