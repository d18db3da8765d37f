"""The paper's Algorithms 1 and 2 as published: consensus ADMM with a copy and a dual for every (term, variable).

It is here to reproduce the paper, and runs on the sparse form without presolve. In this file the trace, the rows and
the columns lie in the blocks of the variables; `paper.py` gives each an RDD of its own.
"""

import math
from functools import partial, reduce
from typing import Any, ClassVar

import numpy as np

from ...core.options.general import Settings
from ...numerics.arrays import Floats
from ..blocks import Blocks, TermBlock, VariableBlock, entry_rows, real_entries, totalled, totalling
from ..build import Plan
from ..prox import Pass, Sums, bisect
from . import Method, consensus
from .consensus import SIMPLE_OBJECTIVES


def _begin_inner(block: TermBlock) -> None:
    block.arrays |= consensus.begin_inner(block)


def _measure(block: TermBlock, *arguments: Any) -> Sums:
    return consensus.measure_inner(block.arrays, *arguments)


def _inner_step(block: TermBlock, *arguments: Any) -> None:
    block.arrays |= consensus.inner_step(block.arrays, *arguments)


def _target(block: VariableBlock, name: str) -> Floats:
    return np.where(real_entries(block.layout), block.arrays["stepped"] - block.arrays[f"{name}_duals"], -np.inf)


@totalling(np.add)
def _tally_columns(block: VariableBlock, thresholds: Floats) -> tuple[None, Floats]:
    return None, consensus.tally(_target(block, "column"), block.layout.columns, thresholds).ravel()


def _step_variables(block: VariableBlock, votes: Floats, rho: float, column_thresholds: Floats) -> tuple[float, float]:
    """Algorithm 1, lines 14 to 24, for the trace, row and column copies. Returns the squared residuals."""
    arrays, layout = block.arrays, block.layout
    rows = entry_rows(layout)
    row_target = _target(block, "row")
    copies = {
        "trace": np.where(real_entries(layout), consensus.trace_copies(_target(block, "trace"), block.cost, rho), 0),
        "row": consensus.simplex_copies(row_target, rows, consensus.own_thresholds(row_target, rows)),
        "column": consensus.simplex_copies(_target(block, "column"), layout.columns, column_thresholds),
    }
    dual = consensus.average(block, votes + sum(copies[name] + arrays[f"{name}_duals"] for name in copies), rho)
    primal = 0.0
    for name, own in copies.items():
        arrays[f"{name}_duals"], squared = consensus.updated_duals(arrays[f"{name}_duals"], own, arrays["stepped"])
        primal += squared
    return primal, dual


class Nested:
    presolves: ClassVar = False
    steps_are_cheap: ClassVar = False
    memory_factor: ClassVar = 3.0
    saved_variables: tuple[str, ...] = ("stepped", *(f"{name}_duals" for name in SIMPLE_OBJECTIVES))
    saved_terms: ClassVar[tuple[str, ...]] = ("values", "copy_duals", "copy_targets")

    def __init__(self, blocks: Blocks, plan: Plan, settings: Settings, terms: int, dtype: Any = np.float64) -> None:
        self.blocks, self.plan, self.settings = blocks, plan, settings
        blocks.change_terms(consensus.start_terms)
        blocks.to_variables(consensus.per_variable, consensus.start_variables, keep=True)
        self._thresholds = np.zeros(plan.width)
        self._residuals = (0.0, 0.0)
        self._last_two_s = (0.0, 0.0)

    @staticmethod
    def next_review(iteration: int) -> int:
        return iteration + 1

    def review(self, iteration: int) -> None:
        """The published method adapts nothing."""

    def column_duals(self) -> Floats:
        return self.settings.rho * self._thresholds

    def residuals(self) -> tuple[float, float]:
        return self._residuals

    def _tally_columns(self, thresholds: Floats) -> Floats:
        return totalled(_tally_columns, self.blocks.ask_variables(_tally_columns, thresholds))[1].reshape(2, -1)

    def _pass_over_terms(self, trials: Floats, with_norms: bool) -> Sums:
        arguments = self.plan.reduced.p, self.settings.inner_rho, trials, with_norms
        return reduce(Sums.joined, self.blocks.ask_terms(_measure, *arguments))

    def _bisect(self, one_pass: Pass) -> float:
        """Algorithm 3. s moves steadily from one inner iteration to the next, so the last two tell where to look."""
        earlier, last = self._last_two_s
        guess = last * last / earlier if earlier else last
        s = bisect(one_pass, self.plan.reduced.p, self.settings.prox_accuracy, guess, self.blocks.name == "spark")
        self._last_two_s = last, s
        return s

    def _iterate(self) -> tuple[float, float]:
        """One outer iteration. Returns the squared residuals."""
        blocks, settings, rho = self.blocks, self.settings, self.settings.rho
        blocks.change_terms(_begin_inner)
        for _ in range(settings.inner_iter):
            s = self._bisect(self._pass_over_terms)
            blocks.change_terms(_inner_step, self.plan.reduced.p, s, rho, settings.inner_rho)
        self._thresholds = consensus.simplex_thresholds(self._tally_columns, self.plan.width)
        votes = partial(consensus.term_votes, rho)
        primal, dual = np.sum(blocks.to_variables(votes, _step_variables, rho, self._thresholds, keep=True), axis=0)
        return primal + sum(blocks.to_terms("stepped", consensus.update_term_duals, rho, keep=True)), dual

    def advance(self, count: int, record: bool) -> None:
        for _ in range(count):
            primal, dual = self._iterate()
            self._residuals = math.sqrt(primal), math.sqrt(dual)

    def widen(self) -> None:
        """It is always in double precision."""

    def driver_state(self) -> dict[str, Floats]:
        return {}

    def restore(self, state: dict[str, Floats]) -> None:
        """All of the state is in the blocks."""


METHOD: type[Method] = Nested
