"""Solving a problem that is distributed on Spark: its presolve, its storage plan, and the soft matching's entries.

Only the executors have the problem's arrays, and neither the driver nor a block keeps a vector over all the columns.
Rows and columns are in order of colour, so a range of rows needs only a range of columns. Each block of variables keeps
the duals of those rows and columns itself. The driver keeps only those of the colours that are cut between blocks. The
iteration and the certificate are otherwise the usual ones.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..jit.simd import WIDTH
from ..numerics import Floats, Ints, offsets
from ..runtime.storage.checkpoints import digest
from .blocks import BlockConstraints, VariableBlock, entry_rows, real_entries
from .checkpoint import Checkpoint
from .engines.starting import EngineFactory
from .kernels.pdhg import Marginals
from .plan import DriverConstraints, StoragePlan
from .problem.definition import MatchingProblem, PaddedGraph
from .problem.presolve import (
    NodeClasses,
    QuotientGraph,
    classes_of,
    classes_of_large_problem,
    on_classes,
    ordered_classes,
    zero_matching,
)
from .soft_matching import SoftMatching
from .solve import Solution, exactly_zero, solve_plan

# A cut moves to where a colour ends if that moves less than this share of a block's work.
_IMBALANCE = 0.1
# Worked out once, so that the driver has the numbers and no task makes the vectors again.
_PRECOMPUTED = (
    "kappas", "column_size", "term_column_size", "row_lengths", "row_work", "partner_nodes", "marginals", "work",
    "driver_constraints", "fits_single", "variables", "saved_classes", "stored_variables",
)  # fmt: skip

_ENTRY_SCHEMA = "class_a int, class_b int, weight double"


def _cuts_between_colours(plan: StoragePlan, cuts: Ints) -> list[int]:
    """Move each cut to the nearest boundary between colours, unless that would unbalance the blocks."""
    colour, before = plan.reduced.a.colour, offsets(plan.row_work.astype(np.int64))
    inner = cuts[1:-1]
    ends = np.array([colour.searchsorted(colour[inner], side) for side in ("left", "right")])
    moved = np.abs(before[ends] - before[inner])
    nearest = np.where(moved[0] <= moved[1], *ends)
    chosen = np.where(moved.min(axis=0) <= _IMBALANCE * before[-1] / (len(cuts) - 1), nearest, inner)
    return list(map(int, np.unique(np.concatenate((cuts[:1], chosen, cuts[-1:])))))


@dataclass
class DistributedPlan(StoragePlan):
    """The plan of a distributed problem. It is always in the sparse form, and its blocks keep their own duals."""

    is_distributed: ClassVar = True

    def precomputed(self) -> "DistributedPlan":
        """Compute the cached properties that the driver or several tasks need, and return the plan."""
        for name in _PRECOMPUTED:
            getattr(self, name)
        return self

    @cached_property
    def saved_classes(self) -> dict[str, Any]:
        """A digest of the classes, which are too long for the driver."""
        return {"classes": np.array(digest([self.reduced.a.of_node, self.reduced.b.of_node]))}

    @cached_property
    def _shared_columns(self) -> Ints:
        """The columns of the colours whose rows lie in more than one block."""
        colour, inner = self.reduced.a.colour, np.array(self.block_cuts[1:-1], np.int64)
        return np.flatnonzero(np.isin(self.reduced.b.colour, colour[inner][colour[inner] == colour[inner - 1]]))

    @cached_property
    def driver_constraints(self) -> DriverConstraints:
        """The constraints of the shared columns, which are the only ones that the driver keeps."""
        shared = self._shared_columns
        size, preconditioner = (values[self.reduced.shape[0] + shared] for values in self.marginals)
        return DriverConstraints(
            0, Marginals(size, preconditioner), size, np.unique(self.reduced.b.colour[shared], return_inverse=True)[1]
        )

    def variable_block(self, first: int, last: int) -> VariableBlock:
        """Build a block of variables that counts only its own range of columns, and has their constraints."""
        block = super().variable_block(first, last)
        firsts, counts = self.reduced.partner_ranges
        left, right = int(firsts[first]), int(firsts[last - 1] + counts[last - 1])
        padding = WIDTH - (right - left) % WIDTH
        # The last of all columns is padding too.
        columns = np.append(np.arange(left, right), [self.width - 1] * padding)
        is_real = block.layout.columns < right
        layout = block.layout._replace(
            columns=np.where(is_real, block.layout.columns - left, len(columns) - 1).astype(np.int32),
            column_size=self.column_size[columns],
            column_preconditioner=block.layout.column_preconditioner[columns],
        )
        constraints = np.append(np.arange(first, last), self.reduced.shape[0] + columns)
        driver_positions = np.arange(*self._shared_columns.searchsorted((left, right)))
        shared = self._shared_columns[driver_positions] - left
        size, preconditioner = (values[constraints] for values in self.marginals)
        size[last - first + shared] = 0
        colours = self.reduced.b.colour[left:right] - self.reduced.b.colour[left]
        of_block = Marginals(size, preconditioner), self.partner_nodes[constraints], colours
        local = BlockConstraints(left, last - first, *of_block, shared, driver_positions, len(self._shared_columns))
        return replace(block, layout=layout, constraints=local)


def _is_zero(problem: MatchingProblem, classes: NodeClasses) -> bool:
    """Return whether colour refinement shows that the distance is 0."""
    return classes.are_stable and zero_matching(problem, list(classes[:2])) is not None


def _ordered(side: PaddedGraph, class_of: Ints, are_stable: bool) -> tuple[Ints, Ints, Floats, Ints]:
    """Return `ordered_classes` for one graph, where refinement may have been cut short.

    Of classes that are not stable, only those of isolated nodes are sure to stay whole. Every other node then becomes a
    class of its own.
    """
    if not are_stable:
        is_joined = sum(np.diff(arcs.starts) for arcs in side.arcs) > 0
        class_of = np.where(is_joined, class_of.max() + 1 + np.arange(len(class_of)), class_of)
    return ordered_classes(side, class_of)


def _classes(side: PaddedGraph, class_of: Ints, are_stable: bool, scale: float, executor: Any) -> QuotientGraph:
    """Build one graph's quotient on the executors."""
    return classes_of(side, executor.once(_ordered, side, class_of, are_stable), scale, executor)


def _plan(
    problem: MatchingProblem,
    a: QuotientGraph,
    b: QuotientGraph,
    cuts_of: Callable[[StoragePlan], Ints],
    saved: list[int],
) -> DistributedPlan:
    """Make the plan, in a task. Its blocks are cut at the `saved` cuts if they fit, or else by `cuts_of`."""
    plan = DistributedPlan(on_classes(problem, a, b), dense=False)
    plan.block_cuts = saved if saved and saved[-1] == len(a.size) else _cuts_between_colours(plan, cuts_of(plan))
    return plan.precomputed()


def solve_distributed(problem: MatchingProblem, executor: Any) -> Solution:
    """Presolve and solve a distributed problem, whose arrays the executor has.

    Raise BlocksLost if anything is lost, since the problem's arrays may be lost too, and the caller must make them
    again.
    """
    run = executor.run
    run.begin("colour refinement")
    classes = classes_of_large_problem(problem, executor)
    if executor.once(_is_zero, problem, classes):
        soft = SoftMatching(classes.of_a, classes.of_b, (problem.a.real, problem.b.real))
        return replace(exactly_zero(problem, soft, run), layout=executor.layout)
    if run.settings.checkpoint is not None and run.checkpoint is None:
        run.checkpoint = Checkpoint(problem, run.settings, remote_executor=executor)
    run.begin("presolve")
    a, b = (
        _classes(side, class_of, classes.are_stable, problem.unit, executor)
        for side, class_of in zip((problem.a, problem.b), classes[:2], strict=True)
    )
    rows = (run.checkpoint.latest or {}).get("rows", []) if run.checkpoint else []
    saved = sorted({row for block in rows for row in block})
    engine = EngineFactory(run, executor.cluster)
    plan = executor.once(_plan, problem, a, b, engine.cutter(executor.staged and executor.staged.stage), saved)
    plan.driver_constraints = executor.fetch(plan.driver_constraints)
    plan.executor = executor
    return solve_plan(engine, plan, problem, run)


def _uniform(first: int, last: int, class_of: Ints) -> list[Any]:
    """Return the columns of a table with the uniform matching's entries, for the classes from `first` to `last`."""
    sizes = np.bincount(class_of)[first:last]
    classes = first + np.flatnonzero(sizes)
    return [classes, classes, 1 / sizes[classes - first]]


def _entries(block: VariableBlock) -> list[Any]:
    """Return the columns of a table with the block's entries of the best matrix that are not 0."""
    assert block.constraints is not None
    best = block.arrays["best"]
    kept = np.flatnonzero((best != 0) & real_entries(block.layout))
    rows, columns = entry_rows(block.layout)[kept], block.layout.columns[kept]
    return [block.first_row + rows, block.constraints.first_column + columns, best[kept]]


def soft_matching_frame(soft: SoftMatching, executor: Any) -> Any:
    """Return a DataFrame of the soft matching's entries between classes that are not 0, and free the blocks."""
    if soft.blocks is None:  # the classes are numbered alike, and there are no more of them than nodes
        return executor.frame(_uniform, executor.cuts(len(soft.class_a)), _ENTRY_SCHEMA, soft.class_a)
    blocks: Any = soft.blocks
    with closing(blocks):
        return blocks.frame(_entries, _ENTRY_SCHEMA)
