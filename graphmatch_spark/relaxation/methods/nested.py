"""The nested ADMM of "Massively Distributed Graph Distances" (Moharrer et al.), as published in its Algorithms 1 to 3.

It is consensus ADMM with a copy and a dual for every (term, variable), and an inner ADMM for the norm: `consensus` has
the formulas. It is here to reproduce the paper, and so runs on the sparse form, without presolve and with fixed
penalties. It stops on the same certificate as the other methods.

This version runs on any engine. The objectives of the trace, the rows and the columns keep their duals in the blocks of
the variables. In Spark's rdd layout a subclass gives each an RDD of its own, as the paper does.
"""

import math
from functools import partial, reduce
from typing import Any, ClassVar

import numpy as np

from ...numerics import Floats
from ...runtime.options import Settings
from ..blocks import Blocks, TermBlock, VariableBlock, entry_rows, real_entries, reduced_results, reduces_with
from ..plan import StoragePlan
from . import Method, consensus
from .consensus import SIMPLE_OBJECTIVES
from .prox import ProxPass, ProxSums, bisect_prox


def _begin_inner(block: TermBlock) -> None:
    block.arrays |= consensus.begin_inner(block)


def _measure(block: TermBlock, *arguments: Any) -> ProxSums:
    return consensus.measure_inner(block.arrays, *arguments)


def _inner_step(block: TermBlock, *arguments: Any) -> None:
    block.arrays |= consensus.inner_step(block.arrays, *arguments)


def _target(block: VariableBlock, name: str) -> Floats:
    """Return z less the duals of the simple objective `name`, with −∞ on the padding so that no simplex takes it."""
    return np.where(real_entries(block.layout), block.arrays["stepped"] - block.arrays[f"{name}_duals"], -np.inf)


@reduces_with(np.add)
def _column_sums_above(block: VariableBlock, thresholds: Floats) -> tuple[None, Floats]:
    """Return the block's part of one pass of the search for the columns' thresholds."""
    return None, consensus.sums_above(_target(block, "column"), block.layout.columns, thresholds).ravel()


def _step_variables(
    block: VariableBlock, contributions: Floats, rho: float, column_thresholds: Floats
) -> tuple[float, float]:
    """Update the trace, row and column copies, then z, and then their duals (Algorithm 1, lines 14 to 24).

    `contributions` are those of the terms. Return the block's parts of the squared primal and dual residuals.
    """
    arrays, layout = block.arrays, block.layout
    rows = entry_rows(layout)
    row_target = _target(block, "row")
    copies = {
        "trace": np.where(real_entries(layout), consensus.trace_copies(_target(block, "trace"), block.cost, rho), 0),
        "row": consensus.simplex_copies(row_target, rows, consensus.local_thresholds(row_target, rows)),
        "column": consensus.simplex_copies(_target(block, "column"), layout.columns, column_thresholds),
    }
    dual = consensus.average(block, contributions + sum(copies[name] + arrays[f"{name}_duals"] for name in copies), rho)
    primal = 0.0
    for name, values in copies.items():
        arrays[f"{name}_duals"], squared = consensus.updated_duals(arrays[f"{name}_duals"], values, arrays["stepped"])
        primal += squared
    return primal, dual


class Nested:
    """The paper's nested ADMM, as a `Method`. Every iteration is recorded and certified."""

    presolves: ClassVar = False
    steps_are_cheap: ClassVar = False
    memory_factor: ClassVar = 3.0
    saved_variables: tuple[str, ...] = ("stepped", *(f"{name}_duals" for name in SIMPLE_OBJECTIVES))
    saved_terms: ClassVar[tuple[str, ...]] = ("values", "copy_duals", "copy_targets")

    def __init__(
        self, blocks: Blocks, plan: StoragePlan, settings: Settings, terms: int, dtype: Any = np.float64
    ) -> None:
        self.blocks, self.plan, self.settings = blocks, plan, settings
        blocks.change_terms(consensus.start_terms)
        blocks.to_variables(consensus.per_variable, consensus.start_variables, keep=True)
        self._thresholds = np.zeros(plan.width)
        self._residuals = (0.0, 0.0)
        self._last_two_s = (0.0, 0.0)

    @staticmethod
    def next_restart_check(iteration: int) -> int:
        return iteration + 1

    def check_restart(self, iteration: int) -> None:
        """Do nothing: the published method neither restarts nor adapts."""

    def column_duals(self) -> Floats:
        """Return the multipliers of the columns' simplex projections, which are ρ times their thresholds."""
        return self.settings.rho * self._thresholds

    def residuals(self) -> tuple[float, float]:
        return self._residuals

    def _column_sums_above(self, thresholds: Floats) -> Floats:
        """Return the sum and the number of each column's entries above its threshold, over all the blocks."""
        _, sums = reduced_results(_column_sums_above, self.blocks.ask_variables(_column_sums_above, thresholds))
        return sums.reshape(2, -1)

    def _pass_over_terms(self, trials: Floats, with_norms: bool) -> ProxSums:
        """Make one pass of the bisection over all the terms."""
        arguments = self.plan.reduced.p, self.settings.inner_rho, trials, with_norms
        return reduce(ProxSums.joined, self.blocks.ask_terms(_measure, *arguments))

    def _bisect(self, one_pass: ProxPass) -> float:
        """Find the s of one inner iteration by Algorithm 3. It moves steadily, so the last two values predict it."""
        earlier, last = self._last_two_s
        guess = last * last / earlier if earlier else last
        s = bisect_prox(one_pass, self.plan.reduced.p, self.settings.prox_accuracy, guess, self.blocks.asks_by_jobs)
        self._last_two_s = last, s
        return s

    def _iterate(self) -> tuple[float, float]:
        """Take one outer iteration, and return the squared primal and dual residuals."""
        blocks, settings, rho = self.blocks, self.settings, self.settings.rho
        blocks.change_terms(_begin_inner)
        for _ in range(settings.inner_iter):
            s = self._bisect(self._pass_over_terms)
            blocks.change_terms(_inner_step, self.plan.reduced.p, s, rho, settings.inner_rho)
        self._thresholds = consensus.simplex_thresholds(self._column_sums_above, self.plan.width)
        contributions = partial(consensus.term_contributions, rho)
        primal, dual = np.sum(
            blocks.to_variables(contributions, _step_variables, rho, self._thresholds, keep=True), axis=0
        )
        return primal + sum(blocks.to_terms("stepped", consensus.update_term_duals, rho, keep=True)), dual

    def advance(self, count: int, record: bool) -> None:
        for _ in range(count):
            primal, dual = self._iterate()
            self._residuals = math.sqrt(primal), math.sqrt(dual)

    def promote_to_double(self) -> None:
        """Do nothing: this method is always in double precision."""

    def driver_state(self) -> dict[str, Floats]:
        return {}

    def restore(self, state: dict[str, Floats]) -> None:
        """Do nothing: all of the state is in the blocks."""


METHOD: type[Method] = Nested
