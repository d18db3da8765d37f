"""Blocks of rows: the unit that the solver computes on, and what an engine must be able to do with them.

The rows of Z are cut into ranges. Each range has a `VariableBlock`, with those rows of Z, and a `TermBlock`, with the
same rows of Y. Row i of AZ − ZB reads row i of Z and the rows of i's neighbours, which are the term block's *source
rows*. So a method needs only three things of an engine: to run a function on every block, to send the variables to the
terms that read them, and to add up by variable what the terms send back. `Blocks` is that interface. The certificate,
the restarts, the nested method and checkpoints are written once against it.

A block's state is a dict of named arrays. Some names are shared by all methods: "stepped" is the Z or Y to certify, and
"best" is the feasible Z behind the best upper bound so far.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ..jit.simd import aligned_copy, aligned_zeros
from ..jit.team import Team
from ..numerics import Floats, Ints, rows_of_entries
from ..runtime.storage.folder import Folder
from .kernels.bounds import norm_of, norm_of_product
from .kernels.layout import RowLayout
from .kernels.pdhg import Marginals
from .kernels.products import SylvesterOperator, multiply

Result = TypeVar("Result")
Work = TypeVar("Work", bound=Callable[..., Any])
# A function to run on a block, and its further arguments.
Call = tuple[Callable[..., Any], tuple[Any, ...]]


@dataclass
class BlockWorkers:
    """The threads that share a block, each with its own rows and scratch space.

    Attributes
    ----------
    team
        The threads, with their barrier.
    cuts
        Each thread's first row, and then the number of rows.
    work, tiles
        For each thread, the scratch space of a product and an array for one tile of its result.
    """

    team: Team
    cuts: Ints
    work: list[Floats]
    tiles: list[Floats]

    @classmethod
    def for_products(cls, cuts: Ints, operator: SylvesterOperator, *layouts: RowLayout) -> "BlockWorkers":
        """Make a thread for each range of `cuts`, with scratch space for products into any of these layouts."""
        width = max(int((layout.starts[1:] - layout.starts[:-1]).max()) for layout in layouts)
        members = len(cuts) - 1
        sizes = (operator.scratch(width), operator.tile_rows * width)
        return cls(Team(members), cuts, *([aligned_zeros(size) for _ in range(members)] for size in sizes))


@dataclass
class Block:
    """Consecutive rows of the variables or of the terms. Only `arrays` changes during a solve.

    Attributes
    ----------
    first_row
        The block's first row in the whole problem.
    layout
        How its entries lie in each array.
    arrays
        The state, by name.
    workers
        The threads that share the block, if it has any.
    """

    first_row: int
    layout: RowLayout
    arrays: dict[str, Floats] = field(default_factory=dict, kw_only=True)
    workers: BlockWorkers | None = field(default=None, kw_only=True)

    @property
    def rows(self) -> slice:
        """The block's rows in the whole problem."""
        return slice(self.first_row, self.first_row + len(self.layout.row_size))

    def zeros(self, dtype: Any = np.float64) -> Floats:
        """Return a new array with a 0 for each entry, aligned for SIMD."""
        return aligned_zeros(self.layout.starts[-1], dtype)

    def writable(self, name: str, dtype: Any = np.float64) -> Floats:
        """Return the array `name` for the caller to overwrite entirely. It is made if the state lacks it."""
        if name not in self.arrays:
            self.arrays[name] = self.zeros(dtype)
        return self.arrays[name]

    def copy(self, source: str, *targets: str) -> None:
        """Give the arrays `targets` the values of the array `source`."""
        for name in targets:
            self.writable(name, self.arrays[source].dtype)[:] = self.arrays[source]

    def on_each_thread(self, work: Callable[[int, int], Result]) -> list[Result]:
        """Call `work(first, last)` for each thread's rows, and return the results in order."""
        if self.workers is None:
            return [work(0, len(self.layout.row_size))]
        cuts = self.workers.cuts
        return self.workers.team.run(lambda member: work(cuts[member], cuts[member + 1]))


class BlockConstraints(NamedTuple):
    """The row and column constraints whose duals a block keeps itself, in a distributed problem.

    All columns of a colour belong to one block, unless the colour's rows are too many for one. Its columns are then
    *shared*: the driver keeps their duals, and here their constraints have the size 0.

    Attributes
    ----------
    first_column
        The column of the whole problem from which the block's layout counts.
    rows
        The number of row constraints, which come first in `marginals` and `partner_nodes`.
    marginals
        The constraints of the block's rows, and then of its padded columns.
    partner_nodes
        For each constraint, how many nodes one of its nodes may be paired with.
    colours
        The colour of each of the block's columns, counted from its first.
    shared
        Those of the block's columns that are shared.
    driver_positions, width
        Where they are in the driver's vectors over all shared columns, and the length of those.
    """

    first_column: int
    rows: int
    marginals: Marginals
    partner_nodes: Floats
    colours: Ints
    shared: Ints
    driver_positions: Ints
    width: int

    @property
    def sizes(self) -> Floats:
        """The sizes of the block's columns, without the padding, and with 0 for the shared ones."""
        return self.marginals.size[self.rows :][: len(self.colours)]


@dataclass
class VariableBlock(Block):
    """Consecutive rows of Z.

    Attributes
    ----------
    cost
        The scaled λD, infinite outside the support. It is empty if it would be all zeros.
    constraints
        The constraints whose duals this block keeps, or None if the driver keeps them all.
    """

    cost: Floats
    constraints: BlockConstraints | None = None

    def merged_with_driver(
        self, of_driver: Floats, local_values: Callable[[BlockConstraints], Floats], padding: float
    ) -> Floats:
        """Return a vector over the block's columns, from the driver's values and the block's own.

        `local_values` gives the latter, and is called only if the block keeps constraints.
        """
        if (constraints := self.constraints) is None:
            return of_driver
        values = np.full(len(self.layout.column_size), padding)
        values[: len(constraints.colours)] = local_values(constraints)[: len(constraints.colours)]
        values[constraints.shared] = of_driver[constraints.driver_positions]
        return values

    def for_driver(self, values: Floats, neutral: float) -> Floats:
        """Turn a vector over the block's columns into one over the driver's, with `neutral` where it has no value."""
        if (constraints := self.constraints) is None:
            return values
        shared = np.full(constraints.width, neutral)
        shared[constraints.driver_positions] = values[constraints.shared]
        return shared


@dataclass
class TermBlock(Block):
    """Consecutive rows of the terms, with the parts of L and of its adjoint that belong to them.

    Attributes
    ----------
    source_rows
        The rows of Z that these terms read: the block's own first, and then their neighbours'.
    source
        How those rows lie in the one vector that the block is sent.
    forward, adjoint
        L from that vector to these terms, and L* from these terms back to that vector.
    source_workers
        The block's threads with ranges of the source rows, if it has threads and those are more than its own rows.
    spare
        The last `source_vector`, if the engine wants it used again.
    """

    source_rows: Ints
    source: RowLayout
    forward: SylvesterOperator
    adjoint: SylvesterOperator
    source_workers: BlockWorkers | None = field(default=None, kw_only=True)
    spare: Floats | None = field(default=None, kw_only=True)

    def workers_for(self, layout: RowLayout) -> BlockWorkers:
        """Return the block's threads, or else one thread with scratch space for a product into this layout."""
        if layout is self.source and self.source_workers is not None:
            return self.source_workers
        return self.workers or BlockWorkers.for_products(
            np.array([0, len(layout.row_size)]), self.forward, self.layout, layout
        )

    def product(self, layout: RowLayout, operator: SylvesterOperator, x: Floats, out: Floats) -> Floats:
        """Apply the operator to `x`, in the precision of `out`, and return `out`. `layout` is that of the result."""
        workers = self.workers_for(layout)
        dtype = out.dtype
        layout, operator = layout.in_precision(dtype), operator.in_precision(dtype)
        x = x.astype(dtype, copy=False) if len(operator.full_left) else x
        cuts = workers.cuts
        work = [scratch.view(dtype) for scratch in workers.work]
        workers.team.run(lambda k: multiply(layout, cuts[k], cuts[k + 1], work[k], operator, x, out, 0))
        return out

    def with_sizes_for_columns(self) -> "TermBlock":
        """Return this block of the sparse form without any vector over all the columns.

        Once terms are built, all that they need of a column is its size. There are few sizes, so those serve as
        columns.
        """
        sizes, kinds = np.unique(self.layout.column_size, return_inverse=True)
        layout = self.layout._replace(columns=kinds.astype(np.int32)[self.layout.columns], column_size=sizes)
        source = self.source._replace(columns=self.source.columns[:0], column_size=sizes, column_preconditioner=sizes)
        return replace(self, layout=layout, source=source)

    def apply_adjoint(self, name: str, dtype: Any = np.float64) -> Floats:
        """Return this block's part of L*(Y), over its source rows, where Y is its array `name`."""
        return self.product(self.source, self.adjoint, self.arrays[name], self.source_vector(dtype))

    def norms(self, name: str, p: float) -> list[float]:
        """Return the p-norm of each thread's rows of the array `name`."""
        return self.on_each_thread(lambda first, last: norm_of(self.layout, first, last, self.arrays[name], 0, p))

    def residual_norms(self, z: Floats, p: float) -> list[float]:
        """Return the p-norm of each thread's rows of L(Z), where `z` holds the block's source rows."""
        workers = self.workers_for(self.layout)
        cuts, work, tiles = workers.cuts, workers.work, workers.tiles
        return workers.team.run(
            lambda k: norm_of_product(self.layout, cuts[k], cuts[k + 1], work[k], tiles[k], self.forward, z, p)
        )

    def source_vector(self, dtype: Any = np.float64) -> Floats:
        """Return an array over the source rows, for the caller to overwrite entirely and hand to the engine."""
        if self.spare is None:
            return aligned_zeros(self.source.starts[-1], dtype)
        if self.spare.dtype != dtype or not len(self.spare):
            self.spare = np.zeros(0)  # so that the old and the new are never both in memory
            self.spare = aligned_zeros(self.source.starts[-1], dtype)
        return self.spare


def entry_columns(layout: RowLayout) -> Ints:
    """Return the column of each entry, in either storage form."""
    if layout.dense:
        return np.tile(np.arange(len(layout.column_size), dtype=np.int32), len(layout.row_size))
    return layout.columns


def entry_rows(layout: RowLayout) -> Ints:
    """Return the row of each entry, counted from the block's first."""
    return rows_of_entries(layout.starts)


def entry_sizes(layout: RowLayout) -> Floats:
    """Return how many entries of the problem before presolve each entry stands for."""
    return layout.row_size.repeat(np.diff(layout.starts)) * layout.column_size[entry_columns(layout)]


def real_entries(layout: RowLayout) -> Any:
    """Return a mask of the entries that are not padding."""
    return (layout.column_size > 0)[entry_columns(layout)]


def reduces_with(combine: np.ufunc) -> Callable[[Work], Work]:
    """Mark work that returns (anything, a vector over the columns), where only the reduction of the vectors matters.

    An engine may then `combine` them on the executors, and leave None in the place of all but one. The caller reads the
    results through `reduced_results`.
    """

    def mark(work: Work) -> Work:
        vars(work)["combine"] = combine
        return work

    return mark


def reduced_results(work: Callable[..., Any], results: Sequence[tuple[Any, Any]]) -> tuple[list[Any], Floats]:
    """Split the results of work marked by `reduces_with` into each block's first part, and the reduced vector."""
    vectors = (vector for _, vector in results if vector is not None)
    return [of_block for of_block, _ in results], reduce(vars(work)["combine"], vectors)


class Certificate(Protocol):
    """An engine's own way to compute the two functions of these names in the module `certificate`."""

    def lower_bound(self, v: Floats) -> float: ...

    def improve_upper_bound(self, best: float) -> float: ...


class Blocks(ABC):
    """An engine: it holds all the blocks of a problem, and runs work on them.

    `work` is called with a block and `args`, and its results come back in row order. Work that is asked must leave the
    state alone, and so must that of an exchange unless `keep` is set. An engine may put off a change until it is
    next asked, and may run any work more than once on a copy of the same old state.

    Attributes
    ----------
    name
        "local", "gpu" or "spark".
    layout
        On Spark, how the blocks are stored: "resident" or "rdd".
    activity
        What the run is doing, for the descriptions of Spark's jobs.
    certificate
        What computes the bounds, if the engine does not leave that to the shared passes over its blocks.
    """

    name: str
    layout: str | None = None
    activity = "set-up"
    certificate: Certificate | None = None

    @abstractmethod
    def ask_variables(self, work: Callable[..., Result], *args: Any) -> list[Result]:
        """Return `work(block, *args)` for each block of the variables."""

    @abstractmethod
    def ask_terms(self, work: Callable[..., Result], *args: Any) -> list[Result]:
        """Return `work(block, *args)` for each block of the terms."""

    @abstractmethod
    def change_variables(self, work: Callable[..., Any], *args: Any) -> None:
        """Change the state of each block of the variables by `work(block, *args)`."""

    @abstractmethod
    def change_terms(self, work: Callable[..., Any], *args: Any) -> None:
        """Change the state of each block of the terms by `work(block, *args)`."""

    @abstractmethod
    def to_terms(self, name: str, work: Callable[..., Result], *args: Any, keep: bool) -> list[Result]:
        """Send each term block its source rows of the variables' array `name`, for `work(block, vector, *args)`."""

    @abstractmethod
    def to_variables(
        self, produce: Callable[[TermBlock], Floats], work: Callable[..., Result], *args: Any, keep: bool
    ) -> list[Result]:
        """Add up by variable the vectors that the term blocks `produce` over their source rows.

        Return `work(block, vector, *args)` for each block of the variables, where `vector` is its rows of the sum.
        """

    def cycle(
        self, produce: Callable[[TermBlock], Floats], on_variables: Call, name: str, on_terms: Call
    ) -> tuple[list[Any], list[Any]]:
        """Run `to_variables` and then `to_terms`, keeping both changes, and return the results of each.

        An engine may make one job of the two. The work on the terms must not change what `produce` reads.
        """
        return (
            self.to_variables(produce, on_variables[0], *on_variables[1], keep=True),
            self.to_terms(name, on_terms[0], *on_terms[1], keep=True),
        )

    @property
    def asks_by_jobs(self) -> bool:
        """Whether each question is a Spark job, so that a method should ask few, even if they take more arithmetic."""
        return self.layout == "rdd"

    def has_room_for_double(self) -> bool:
        """Return whether a state in single precision could be converted. Most engines have allowed for that already."""
        return True

    def promote_to_double(self) -> None:
        """Convert the state of all the blocks to double precision."""
        self.change_variables(_promote_to_double)
        self.change_terms(_promote_to_double)

    @abstractmethod
    def gather(self, name: str) -> Floats:
        """Return the variables' array `name`, joined over all the blocks, in this process."""

    @abstractmethod
    def commit(self) -> None:
        """Make the changes that are still waiting."""

    @abstractmethod
    def release(self) -> None:
        """Free everything but the variables' array "best", which `ask_variables` and `gather` can still reach."""

    def hand_over(self) -> None:  # noqa: B027
        """Give back any cores that the engine holds. After `release`, what is left can still be reached."""

    @abstractmethod
    def close(self) -> None:
        """Free everything."""

    @abstractmethod
    def require_shared(self, folder: Folder) -> None:
        """Make sure that what a block writes to this folder can be read by all."""


def _promote_to_double(block: Block) -> None:
    """Convert the block's state to double precision, one array at a time to save memory."""
    for name in block.arrays:
        if block.arrays[name].dtype == np.float32:
            block.arrays[name] = aligned_copy(block.arrays[name], np.float64)


def keep_only_best(block: Block) -> None:
    """Drop all of the block's state but the array "best"."""
    block.arrays = {name: array for name, array in block.arrays.items() if name == "best"}


def _count_terms(block: TermBlock) -> tuple[Any, Any]:
    """Return the number of the block's terms before presolve and after."""
    layout = block.layout
    if layout.dense:
        stored = len(layout.row_size) * np.count_nonzero(layout.column_size)
        return layout.row_size.sum() * layout.column_size.sum(), stored
    stored = np.count_nonzero(real_entries(layout))
    if layout.row_size.max() == 1 == layout.column_size.max():
        return stored, stored
    return entry_sizes(layout).sum(), stored


def count_terms(blocks: Blocks) -> tuple[int, int]:
    """Return the number of terms, the paper's |I|, before presolve and after. The dense form counts every entry."""
    whole, stored = map(sum, zip(*blocks.ask_terms(_count_terms), strict=True))
    return int(whole), int(stored)
