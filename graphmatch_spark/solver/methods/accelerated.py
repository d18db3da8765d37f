"""The general method: restarted Halpern PDHG, with restarts and a self-adjusting ρ after PDLP.

A step is the primal-dual hybrid gradient with diagonal step sizes, reflected and pulled towards the last restart.
docs/method.md states it and names its sources. Longer steps than these safe ones save a few percent of the
iterations, but diverge on some molecules.
"""

import math
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ...core.options.general import Settings
from ...numerics.arrays import Floats
from ..blocks import Blocks, TermBlock, VariableBlock, entry_columns, totalled, totalling, widen
from ..build import Plan
from ..certificate import pull_back
from ..engines.local import LocalBlocks
from ..kernels.fused import Shared, take_steps
from ..kernels.pace import STEPS_BETWEEN_REVIEWS, Distances, Pace, advanced, first_pace, reviewed, steering_for
from ..kernels.steps import Iterate, Step, push_terms, step_marginals, step_terms, step_variables
from ..search import find_mu, measure_around
from . import Method


def _iterate(block: VariableBlock | TermBlock) -> Iterate:
    return Iterate(block.arrays["current"], block.arrays["anchor"], block.arrays["stepped"])


def _own_duals(block: VariableBlock) -> Iterate:
    return Iterate(*(block.arrays[f"duals_{name}"] for name in Iterate._fields))


def _start_variables(block: VariableBlock, partners: Floats, dtype: Any) -> None:
    """`partners` are `Plan.partner_nodes`, unless the block has its own."""
    layout, rows = block.layout, block.rows
    if block.own is not None:
        partners, rows = block.own.partner_nodes, slice(block.own.rows)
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
    if block.store is None:  # untouched zeros take no memory yet
        block.arrays.update({name: block.zeros(dtype) for name in Iterate._fields})
    else:
        block.renewed("stepped", dtype)[:] = 0
        _restart(block)


def _restart(block: VariableBlock | TermBlock) -> None:
    block.copy("stepped", "current", "anchor")
    if "duals_stepped" in block.arrays:
        block.arrays["duals_current"] = block.arrays["duals_anchor"] = block.arrays["duals_stepped"]


def _for_step(block: VariableBlock | TermBlock, step: Step) -> tuple[Iterate, Floats]:
    """What a step reads and, if it is recorded, stores; and the array that it moves to."""
    before = _iterate(block)
    dtype = before.current.dtype
    recorded = before._replace(stepped=block.renewed("stepped", dtype)) if step.record else before
    return recorded, block.renewed("current", dtype)


@totalling(np.add)
def _step_variables(block: VariableBlock, gradient: Floats, step: Step, u: Floats, v: Floats) -> tuple[Any, Floats]:
    """`u` and `v` are the driver's. It tells the distances of Z and of its own duals, and the driver's sums."""
    rows = len(block.layout.row_size)
    u = u[block.rows] if block.own is None else _own_duals(block).current[:rows]
    v = block.with_shared(v, lambda _: _own_duals(block).current[rows:], 0.0)
    z, out = _for_step(block, step)
    v = v.astype(out.dtype, copy=False)
    row_sums, column_sums = np.zeros(rows), np.zeros(len(v), out.dtype)
    layout = block.layout.in_precision(out.dtype)
    primal = step_variables(layout, 0, rows, step, gradient, 0, block.cost, z, u, v, row_sums, column_sums, out)
    if block.own is None:
        return ((*primal, 0.0, 0.0), row_sums), column_sums
    before = _own_duals(block)
    duals = Iterate(before.current.copy(), before.anchor, before.stepped.copy())
    dual = step_marginals(block.own.marginals, step, np.concatenate((row_sums, column_sums)), duals)
    block.arrays.update(duals_current=duals.current, duals_stepped=duals.stepped)
    return ((*primal, *dual), row_sums[:0]), block.for_driver(column_sums, 0.0)


def _push_terms(block: TermBlock, reflected: Floats, step: Step, mu: float) -> Floats:
    w = block.product(block.layout, block.forward, reflected, block.renewed("stepped", reflected.dtype))
    layout = block.layout.in_precision(w.dtype)
    push_terms(layout, 0, len(layout.row_size), step.rho, block.arrays["current"], w, 0, w)
    return measure_around(block, mu, step.q)


def _step_terms(block: TermBlock, step: Step, mu: float) -> None:
    w = block.arrays["stepped"]
    rows = len(block.layout.row_size)
    layout = block.layout.in_precision(w.dtype)
    block.arrays["distances"] = np.array(step_terms(layout, 0, rows, step, mu, w, 0, *_for_step(block, step)))


def _distances(block: TermBlock) -> Floats:
    return block.arrays["distances"]


class Accelerated:
    presolves: ClassVar = True
    steps_are_cheap: ClassVar = True
    memory_factor: ClassVar = 1.0
    saved_variables: tuple[str, ...] = ("current", "anchor")
    saved_terms: ClassVar[tuple[str, ...]] = ("current", "anchor")

    def __init__(self, blocks: Blocks, plan: Plan, settings: Settings, terms: int, dtype: Any = np.float64) -> None:
        self.blocks, self.plan, self.dtype = blocks, plan, dtype
        reduced = plan.reduced
        blocks.change_variables(_start_variables, np.zeros(0) if plan.is_held else plan.partner_nodes, dtype)
        blocks.change_terms(_start_terms, dtype)
        if plan.is_held:
            self.saved_variables = *self.saved_variables, "duals_current", "duals_anchor"
        self.marginals = plan.on_driver.marginals
        self.duals = Iterate(*np.zeros((3, len(self.marginals.size))))
        self.steering = steering_for(terms, reduced.q)
        self.pace = first_pace(max(terms, 1), len(reduced.a.of_node), reduced.q)
        self.distances = Distances()
        self._prepare()

    def _prepare(self) -> None:
        """What the local engine's kernel takes, in the present precision."""
        if isinstance(blocks := self.blocks, LocalBlocks):
            variables, terms, crew = blocks.variables, blocks.terms, blocks.crew
            dtype = self.dtype
            rows = self.plan.reduced.shape[0]
            self._layouts = variables.layout.in_precision(dtype), terms.layout.in_precision(dtype)
            forward = terms.forward.in_precision(dtype)
            self._operators = forward, forward if terms.adjoint is terms.forward else terms.adjoint.in_precision(dtype)
            self._shared = Shared.of(crew.team, crew.cuts, rows, self.plan.width, dtype)
            self._scratch = [
                (work.view(dtype), tile.view(dtype)) for work, tile in zip(crew.work, crew.tiles, strict=True)
            ]

    def widen(self) -> None:
        self.dtype = np.float64
        self.blocks.change_variables(widen)
        self.blocks.change_terms(widen)
        self._prepare()

    @staticmethod
    def next_review(iteration: int) -> int:
        return (iteration // STEPS_BETWEEN_REVIEWS + 1) * STEPS_BETWEEN_REVIEWS

    def column_duals(self) -> Floats:
        return self.duals.stepped[self.plan.on_driver.rows :]

    def residuals(self) -> tuple[float, float]:
        """How far the last recorded step moved the duals (infeasibility) and Z (non-stationarity)."""
        distances, rho = self.distances, self.pace.rho
        return math.sqrt(distances.dual_moved) / rho, math.sqrt(distances.primal_moved) * rho

    def advance(self, count: int, record: bool) -> None:
        rho, q, since_restart = self.pace.rho, self.plan.reduced.q, self.pace.since_restart
        if isinstance(self.blocks, LocalBlocks):
            distances = self._advance_in_place(self.blocks, count, Step(rho, q, since_restart, record))
        else:
            for done in range(count):
                distances = self._exchange(Step(rho, q, since_restart + done, record and done == count - 1))
        if record:
            self.distances = Distances(*map(float, distances))

    def _advance_in_place(self, blocks: LocalBlocks, count: int, schedule: Step) -> list[float]:
        problem = *self._layouts, *self._operators, self.marginals, blocks.variables.cost
        state = _iterate(blocks.variables), _iterate(blocks.terms), self.duals, self._shared
        results = blocks.crew.team.run(
            lambda k: take_steps(k, count, schedule, self.pace.mu, *problem, *state, *self._scratch[k])
        )
        self.pace = advanced(self.pace, count, results[0][0])
        return [sum(column) for column in zip(*results, strict=True)][1:]

    def _exchange(self, step: Step) -> list[float]:
        """One step, by the same kernels, where the blocks are far apart."""
        blocks = self.blocks
        u, v = np.split(self.duals.current.copy(), [self.plan.on_driver.rows])
        stepped, measures = blocks.cycle(
            partial(pull_back, "current", dtype=self.dtype),
            (_step_variables, (step, u, v)),
            "current",
            (_push_terms, (step, self.pace.mu)),
        )
        by_block, column_sums = totalled(_step_variables, stepped)
        distances, row_sums = zip(*by_block, strict=True)
        dual = step_marginals(self.marginals, step, np.concatenate((*row_sums, column_sums)), self.duals)
        self.pace = advanced(self.pace, 1, find_mu(blocks, self.pace.mu, step.q, measures))
        blocks.change_terms(_step_terms, step, self.pace.mu)
        term_distances = blocks.ask_terms(_distances) if step.record else []
        return list(np.sum(distances, axis=0) + np.append((0, 0), sum(term_distances, np.array(dual))))

    def review(self, iteration: int) -> None:
        """A restart is at the recorded step."""
        self.pace = reviewed(self.steering, self.pace, self.distances, iteration)
        if self.pace.since_restart == 0:
            self.duals.current[:] = self.duals.anchor[:] = self.duals.stepped
            self.blocks.change_variables(_restart)
            self.blocks.change_terms(_restart)

    def driver_state(self) -> dict[str, Floats]:
        scalars = {name: np.array(value) for name, value in (self.pace._asdict() | self.distances._asdict()).items()}
        real = self.marginals.size > 0
        return {**scalars, "duals": self.duals.current[real], "dual_anchors": self.duals.anchor[real]}

    def restore(self, state: dict[str, Floats]) -> None:
        self.pace = Pace._make(state[name].item() for name in Pace._fields)
        self.distances = Distances._make(state[name].item() for name in Distances._fields)
        real = self.marginals.size > 0
        self.duals.current[real], self.duals.anchor[real] = state["duals"], state["dual_anchors"]


METHOD: type[Method] = Accelerated
