"""Blocks of rows: the unit that both engines compute on, and what an engine must be able to do with them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ..compiled.lanes import aligned_copy, aligned_zeros
from ..compiled.team import Team
from ..core.storage.folder import Folder
from ..numerics.arrays import Floats, Ints, owners
from .kernels.layout import Layout
from .kernels.products import Operator, multiply
from .kernels.steps import Marginals

Result = TypeVar("Result")
Work = TypeVar("Work", bound=Callable[..., Any])
# Work, and its arguments after the block.
Call = tuple[Callable[..., Any], tuple[Any, ...]]


@dataclass
class Crew:
    """The threads that share a block, each with its own rows and scratch space."""

    team: Team
    cuts: Ints
    work: list[Floats]
    tiles: list[Floats]

    @classmethod
    def for_products(cls, cuts: Ints, operator: Operator, *layouts: Layout) -> "Crew":
        width = max(int((layout.starts[1:] - layout.starts[:-1]).max()) for layout in layouts)
        members = len(cuts) - 1
        sizes = (operator.scratch(width), operator.tile_rows * width)
        return cls(Team(members), cuts, *([aligned_zeros(size) for _ in range(members)] for size in sizes))


class Store(Protocol):
    """Where an engine that keeps old states whole gets its arrays. They may hold anything."""

    def new(self, length: int, dtype: Any) -> Floats: ...

    def spare(self, length: int, dtype: Any) -> Floats: ...


@dataclass
class Block:
    """Rows `first_row` onwards of the variables or of the terms. `arrays` is the state; the rest never changes.

    Work may replace an array of the state, but may write only to one that it made or `renewed`.
    """

    first_row: int
    layout: Layout
    arrays: dict[str, Floats] = field(default_factory=dict, kw_only=True)
    crew: Crew | None = field(default=None, kw_only=True)
    store: Store | None = field(default=None, kw_only=True)

    @property
    def rows(self) -> slice:
        return slice(self.first_row, self.first_row + len(self.layout.row_size))

    def zeros(self, dtype: Any = np.float64) -> Floats:
        return aligned_zeros(self.layout.starts[-1], dtype)

    def renewed(self, name: str, dtype: Any = np.float64) -> Floats:
        """The array `name`, to be written all over. In process that is the old array itself."""
        if self.store is not None:
            self.arrays[name] = self.store.new(self.layout.starts[-1], dtype)
        elif name not in self.arrays:
            self.arrays[name] = self.zeros(dtype)
        return self.arrays[name]

    def copy(self, source: str, *targets: str) -> None:
        for name in targets:
            if self.store is None:
                self.renewed(name, self.arrays[source].dtype)[:] = self.arrays[source]
            else:
                self.arrays[name] = self.arrays[source]

    def spread(self, work: Callable[[int, int], Result]) -> list[Result]:
        """`work(first, last)` on each thread's rows."""
        if self.crew is None:
            return [work(0, len(self.layout.row_size))]
        cuts = self.crew.cuts
        return self.crew.team.run(lambda member: work(cuts[member], cuts[member + 1]))


class OwnConstraints(NamedTuple):
    """Of a block that keeps the duals of its rows and its columns itself. Its layout counts from `first_column`.

    A colour's columns are in one block, unless it is too large for that. Then they are `shared`: the driver keeps their
    duals, at `places` among its `width`, and here their marginals have size 0.
    """

    first_column: int
    rows: int
    marginals: Marginals
    # As `Plan.partner_nodes`.
    partner_nodes: Floats
    colours: Ints
    shared: Ints
    places: Ints
    width: int

    @property
    def sizes(self) -> Floats:
        """Of its columns, without the padding."""
        return self.marginals.size[self.rows :][: len(self.colours)]


@dataclass
class VariableBlock(Block):
    # Scaled λD, infinite outside the support; empty if it would be all zeros.
    cost: Floats
    # None where the driver keeps all the duals.
    own: OwnConstraints | None = None

    def with_shared(self, of_driver: Floats, make_own: Callable[[OwnConstraints], Floats], padding: float) -> Floats:
        """A vector over the block's columns, from the driver's and from the values for its own."""
        if (own := self.own) is None:
            return of_driver
        values = np.full(len(self.layout.column_size), padding)
        values[: len(own.colours)] = make_own(own)[: len(own.colours)]
        values[own.shared] = of_driver[own.places]
        return values

    def for_driver(self, values: Floats, neutral: float) -> Floats:
        """The other way round."""
        if (own := self.own) is None:
            return values
        shared = np.full(own.width, neutral)
        shared[own.places] = values[own.shared]
        return shared


@dataclass
class TermBlock(Block):
    # The rows of variables that these terms read, the block's own first, and how they lie in the vector it is sent.
    source_rows: Ints
    source: Layout
    forward: Operator
    adjoint: Operator

    def crew_for(self, layout: Layout) -> Crew:
        return self.crew or Crew.for_products(np.array([0, len(layout.row_size)]), self.forward, self.layout, layout)

    def product(self, layout: Layout, operator: Operator, x: Floats, out: Floats) -> Floats:
        """In the precision of `out`."""
        crew = self.crew_for(layout)
        dtype = out.dtype
        layout, operator = layout.in_precision(dtype), operator.in_precision(dtype)
        x = x.astype(dtype, copy=False) if len(operator.full_left) else x
        cuts = crew.cuts
        work = [own.view(dtype) for own in crew.work]
        crew.team.run(lambda k: multiply(layout, cuts[k], cuts[k + 1], work[k], operator, x, out, 0))
        return out

    def source_vector(self, dtype: Any = np.float64) -> Floats:
        """To be written all over, and handed to the engine."""
        return (aligned_zeros if self.store is None else self.store.spare)(self.source.starts[-1], dtype)


def entry_columns(layout: Layout) -> Ints:
    if layout.dense:
        return np.tile(np.arange(len(layout.column_size), dtype=np.int32), len(layout.row_size))
    return layout.columns


def entry_rows(layout: Layout) -> Ints:
    return owners(layout.starts)


def entry_sizes(layout: Layout) -> Floats:
    """How many entries of the problem before presolve each stands for."""
    return layout.row_size.repeat(np.diff(layout.starts)) * layout.column_size[entry_columns(layout)]


def real_entries(layout: Layout) -> Any:
    """A mask that leaves out the padding."""
    return (layout.column_size > 0)[entry_columns(layout)]


def totalling(combine: np.ufunc) -> Callable[[Work], Work]:
    """For work that returns (anything, a vector over the columns), where only `combine` of all the vectors matters.

    An engine may then combine them on the way, and leave None in the place of all but one.
    """

    def mark(work: Work) -> Work:
        vars(work)["combine"] = combine
        return work

    return mark


def totalled(work: Callable[..., Any], results: Sequence[tuple[Any, Any]]) -> tuple[list[Any], Floats]:
    vectors = (vector for _, vector in results if vector is not None)
    return [own for own, _ in results], reduce(vars(work)["combine"], vectors)


class Blocks(ABC):
    """An engine. `work` gets a block and `args`; results come back in row order.

    `ask` must leave the state alone, and so must the exchanges unless `keep` is set. An engine may run `change`
    later, and any of them more than once on the same old state.
    """

    name: str
    # On Spark: how the blocks are held, and what the run is at, for the descriptions of its jobs.
    layout: str | None = None
    activity = "set-up"

    @abstractmethod
    def ask_variables(self, work: Callable[..., Result], *args: Any) -> list[Result]: ...

    @abstractmethod
    def ask_terms(self, work: Callable[..., Result], *args: Any) -> list[Result]: ...

    @abstractmethod
    def change_variables(self, work: Callable[..., Any], *args: Any) -> None: ...

    @abstractmethod
    def change_terms(self, work: Callable[..., Any], *args: Any) -> None: ...

    @abstractmethod
    def to_terms(self, name: str, work: Callable[..., Result], *args: Any, keep: bool) -> list[Result]:
        """Send each term block its source rows of the variables' array `name`: `work(block, vector, *args)`."""

    @abstractmethod
    def to_variables(
        self, produce: Callable[[TermBlock], Floats], work: Callable[..., Result], *args: Any, keep: bool
    ) -> list[Result]:
        """Add up the vectors that the term blocks produce on their source rows: `work(block, vector, *args)`."""

    def cycle(
        self, produce: Callable[[TermBlock], Floats], on_variables: Call, name: str, on_terms: Call
    ) -> tuple[list[Any], list[Any]]:
        """`to_variables` and then `to_terms`, both kept. The second must not change what `produce` reads."""
        return (
            self.to_variables(produce, on_variables[0], *on_variables[1], keep=True),
            self.to_terms(name, on_terms[0], *on_terms[1], keep=True),
        )

    @abstractmethod
    def gather(self, name: str) -> Floats:
        """An array of the variables, of all the blocks."""

    @abstractmethod
    def commit(self) -> None:
        """Make the changes that are still waiting."""

    @abstractmethod
    def release(self) -> None:
        """Free everything but the variables' array "best", which `ask_variables` and `gather` can still reach."""

    @abstractmethod
    def close(self) -> None:
        """Free everything."""

    @abstractmethod
    def require_shared(self, folder: Folder) -> None:
        """Make sure that what a block writes to this folder can be read by all."""


def widen(block: Block) -> None:
    """To double precision, one array at a time."""
    for name in block.arrays:
        if block.arrays[name].dtype == np.float32:
            block.arrays[name] = aligned_copy(block.arrays[name], np.float64)


def keep_only_best(block: Block) -> None:
    block.arrays = {name: array for name, array in block.arrays.items() if name == "best"}


def _count_terms(block: TermBlock) -> tuple[Any, Any]:
    """|I| before presolve and after."""
    layout = block.layout
    if layout.dense:
        return layout.row_size.sum() * layout.column_size.sum(), len(layout.row_size) * np.count_nonzero(
            layout.column_size
        )
    if layout.row_size.max() == 1 == layout.column_size.max():
        return (np.count_nonzero(real_entries(layout)),) * 2
    return entry_sizes(layout).sum(), np.count_nonzero(real_entries(layout))


def count_terms(blocks: Blocks) -> tuple[int, int]:
    whole, stored = map(sum, zip(*blocks.ask_terms(_count_terms), strict=True))
    return int(whole), int(stored)
