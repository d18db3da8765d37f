"""The paper's Algorithms 1 and 2 as published: consensus ADMM with a copy and a dual for every (term, variable).

It is here to reproduce the paper, and runs on the sparse form without presolve. Steps are named by their lines.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ...core.options.general import Settings
from ...numerics.arrays import Floats, Ints, owners
from ..blocks import Blocks, TermBlock, VariableBlock, entry_rows, real_entries, totalled, totalling
from ..build import Plan
from ..prox import apply_prox, bisect
from . import Method

_OWN_COPIES = ("trace", "row", "column")


def _tally(values: Floats, groups: Ints, thresholds: Floats) -> Floats:
    above = values > thresholds[groups]
    return np.array([np.bincount(groups[above], weights, len(thresholds)) for weights in (values[above], None)])


def _simplex_thresholds(tally: Callable[[Floats], Floats], groups: int) -> Floats:
    """Michelot's algorithm for many simplices at once: max(x − threshold, 0) is each group's projection."""
    thresholds = np.full(groups, -np.inf)
    kept = math.inf
    while True:
        sums, counts = tally(thresholds)
        if counts.sum() >= kept:
            return thresholds
        thresholds = (sums - 1) / np.maximum(counts, 1)
        kept = counts.sum()


def _target(block: VariableBlock, copy: str) -> Floats:
    return np.where(real_entries(block.layout), block.arrays["stepped"] - block.arrays[f"{copy}_duals"], -np.inf)


@totalling(np.add)
def _tally_columns(block: VariableBlock, thresholds: Floats) -> tuple[None, Floats]:
    return None, _tally(_target(block, "column"), block.layout.columns, thresholds).ravel()


def _per_variable(block: TermBlock, values: Floats | None) -> Floats:
    return np.bincount(block.forward.left.columns, values, block.source.starts[-1]).astype(float)


def _per_term(block: TermBlock, values: Floats) -> Floats:
    return np.bincount(owners(block.forward.left.starts), values, block.layout.starts[-1]).astype(float)


def _start_variables(block: VariableBlock, terms: Floats) -> None:
    block.arrays.update({f"{copy}_duals": block.zeros() for copy in _OWN_COPIES}, stepped=block.zeros())
    block.arrays["copy_counts"] = terms + len(_OWN_COPIES)


def _start_terms(block: TermBlock) -> None:
    coefficients = block.forward.left.values
    block.arrays.update(values=block.zeros(), stepped=block.zeros(), squares=_per_term(block, coefficients**2))
    block.arrays.update(copy_duals=np.zeros(len(coefficients)), copy_targets=np.zeros(len(coefficients)))


def _begin_inner(block: TermBlock) -> None:
    """Algorithm 2, line 3. `values` are the f_ij at the copies, which keep their last values."""
    at_target = _per_term(block, block.forward.left.values * block.arrays["copy_targets"])
    block.arrays.update(inner_duals=block.zeros(), at_target=at_target)


def _on_prox_input(block: TermBlock, work: Callable[..., Any], *args: Any) -> Any:
    return work(block.arrays["values"] - block.arrays["inner_duals"], *args)


def _inner_step(block: TermBlock, p: float, s: float, rho: float, inner_rho: float) -> None:
    """Algorithm 2, lines 5 to 8. Line 7 moves a copy from its target along the term's coefficients, by −Y/ρ."""
    arrays = block.arrays
    u = _on_prox_input(block, apply_prox, p, inner_rho, s)
    shift = inner_rho * (u + arrays["inner_duals"] - arrays["at_target"]) / (rho + inner_rho * arrays["squares"])
    values = arrays["at_target"] + shift * arrays["squares"]
    arrays.update(values=values, inner_duals=arrays["inner_duals"] + u - values, stepped=-rho * shift)


def _copies(block: TermBlock, rho: float) -> Floats:
    terms = block.forward.left
    return block.arrays["copy_targets"] - block.arrays["stepped"][owners(terms.starts)] / rho * terms.values


def _votes(rho: float, block: TermBlock) -> Floats:
    return _per_variable(block, _copies(block, rho) + block.arrays["copy_duals"])


def _average(block: VariableBlock, votes: Floats, rho: float, column_thresholds: Floats) -> tuple[float, float]:
    """Algorithm 1, lines 14 to 24, for the trace, row and column copies. Returns the squared residuals."""
    arrays = block.arrays
    real = real_entries(block.layout)
    rows = entry_rows(block.layout)
    row_target = _target(block, "row")
    row_thresholds = _simplex_thresholds(partial(_tally, row_target, rows), len(block.layout.row_size))
    copies = {
        "trace": np.where(real, _target(block, "trace") - (block.cost / rho if len(block.cost) else 0), 0),
        "row": np.maximum(row_target - row_thresholds[rows], 0),
        "column": np.maximum(_target(block, "column") - column_thresholds[block.layout.columns], 0),
    }
    z = (votes + sum(copies[copy] + arrays[f"{copy}_duals"] for copy in _OWN_COPIES)) / arrays["copy_counts"]
    dual = rho**2 * arrays["copy_counts"] @ (z - arrays["stepped"]) ** 2
    arrays.update({f"{copy}_duals": arrays[f"{copy}_duals"] + copies[copy] - z for copy in _OWN_COPIES}, stepped=z)
    return sum(((copies[copy] - z) ** 2).sum() for copy in _OWN_COPIES), float(dual)


def _update_duals(block: TermBlock, z: Floats, rho: float) -> float:
    """Algorithm 1, lines 23 and 24, for the terms' copies."""
    consensus = z[block.forward.left.columns]
    disagreement = _copies(block, rho) - consensus
    duals = block.arrays["copy_duals"] + disagreement
    block.arrays.update(copy_duals=duals, copy_targets=consensus - duals)
    return float(disagreement @ disagreement)


class Nested:
    presolves: ClassVar = False
    steps_are_cheap: ClassVar = False
    memory_factor: ClassVar = 3.0
    saved_variables: ClassVar[tuple[str, ...]] = ("stepped", *(f"{copy}_duals" for copy in _OWN_COPIES))
    saved_terms: ClassVar[tuple[str, ...]] = ("values", "copy_duals", "copy_targets")

    def __init__(self, blocks: Blocks, plan: Plan, settings: Settings, terms: int, dtype: Any = np.float64) -> None:
        self.blocks, self.plan, self.settings = blocks, plan, settings
        blocks.change_terms(_start_terms)
        blocks.to_variables(partial(_per_variable, values=None), _start_variables, keep=True)
        self._thresholds = np.zeros(plan.width)
        self._residuals = (0.0, 0.0)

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

    def advance(self, count: int, record: bool) -> None:
        blocks, p, settings = self.blocks, self.plan.reduced.p, self.settings
        ask = partial(blocks.ask_terms, _on_prox_input)
        halvings = 4 if blocks.name == "spark" else 1
        for _ in range(count):
            blocks.change_terms(_begin_inner)
            for _ in range(settings.inner_iter):
                s = bisect(ask, p, settings.inner_rho, settings.prox_accuracy, halvings)
                blocks.change_terms(_inner_step, p, s, settings.rho, settings.inner_rho)
            self._thresholds = _simplex_thresholds(self._tally_columns, self.plan.width)
            squares = blocks.to_variables(
                partial(_votes, settings.rho), _average, settings.rho, self._thresholds, keep=True
            )
            primal, dual = np.sum(squares, axis=0)
            primal += sum(blocks.to_terms("stepped", _update_duals, settings.rho, keep=True))
            self._residuals = math.sqrt(primal), math.sqrt(dual)

    def widen(self) -> None:
        """It is always in double precision."""

    def driver_state(self) -> dict[str, Floats]:
        return {}

    def restore(self, state: dict[str, Floats]) -> None:
        """All of the state is in the blocks."""


METHOD: type[Method] = Nested
