"""The soft matching: the feasible matrix behind an upper bound, kept on classes until it is asked for on nodes.

Expanding it to nodes can make it far larger, so that is done a few million entries at a time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics import Csr, Floats, Ints, balanced_cuts
from ..runtime.errors import BlocksLost, EngineError
from ..runtime.machine import require_memory
from ..runtime.storage.folder import Folder
from .blocks import Blocks, VariableBlock
from .kernels.layout import RowLayout
from .plan import StoragePlan
from .problem.definition import MatchingProblem

_ENTRIES_AT_ONCE = 1 << 22
# Up to this many entries come to the driver at once, so that the result outlives the Spark session.
_SMALL = 1 << 20
# With more allowed pairs than this, a GPU keeps the matrix, which is neither fetched nor written until it is asked for.
_HUGE = 5e8


def stays_on_gpu(blocks: Blocks, plan: StoragePlan) -> bool:
    """Return whether the blocks are a GPU's, and their matrix is too large to fetch or to write unasked."""
    return blocks.name == "gpu" and plan.variables[0] > _HUGE


def as_matrix(layout: RowLayout, values: Floats, columns: int) -> Any:
    """Return a block's values as a NumPy or a sparse matrix, without the padding after its `columns` columns."""
    if layout.dense:
        return values.reshape(len(layout.row_size), -1)[:, :columns]
    matrix = Csr(layout.starts, layout.columns, values).to_scipy(len(layout.column_size))[:, :columns]
    matrix.eliminate_zeros()
    return matrix


def _on_nodes(on_classes: Any, first_row: int, class_a: Ints, class_b: Ints) -> Iterator[tuple[Ints, sp.csr_array]]:
    """Expand consecutive rows of the matrix on classes, which start at the class `first_row`.

    Yield some nodes of a at a time, with their rows over the nodes of b.
    """
    nodes = np.flatnonzero((class_a >= first_row) & (class_a < first_row + on_classes.shape[0]))
    membership = sp.csr_array(
        (np.ones(len(class_b)), (class_b, np.arange(len(class_b)))), shape=(on_classes.shape[1], len(class_b))
    )
    work_by_class = _row_entries(on_classes, class_b) + (1 if sp.issparse(on_classes) else on_classes.shape[1])
    work = work_by_class[class_a[nodes] - first_row]
    cuts = balanced_cuts(work, int(work.sum() // _ENTRIES_AT_ONCE) + 1)
    for part in map(slice, cuts, cuts[1:]):
        rows = sp.csr_array(on_classes[class_a[nodes[part]] - first_row]) @ membership
        rows.sort_indices()
        yield nodes[part], rows


def _row_entries(on_classes: Any, class_b: Ints) -> Floats:
    """Return how many entries that are not 0 each row has, once its columns are expanded to these nodes of b."""
    sizes = np.bincount(class_b, minlength=on_classes.shape[1]).astype(float)
    if sp.issparse(on_classes):
        return (on_classes != 0) @ sizes
    return np.array([sizes[row != 0].sum() for row in on_classes])


def _write_parquet(
    on_classes: Any, first_row: int, folder: Folder, class_a: Ints, class_b: Ints, names: Sequence[list[str]]
) -> None:
    """Expand consecutive rows of the matrix on classes, and write them as one Parquet file of named pairs."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    schema = pa.schema([("node_a", pa.string()), ("node_b", pa.string()), ("weight", pa.float64())])
    names_a, names_b = (pa.array(side, pa.string()) for side in names)
    with (
        folder.writing(f"part-{first_row:09}.parquet") as stream,
        pq.ParquetWriter(stream, schema, write_page_checksum=True) as writer,
    ):
        for nodes, rows in _on_nodes(on_classes, first_row, class_a, class_b):
            tails = names_a.take(nodes.repeat(np.diff(rows.indptr)))
            writer.write_table(pa.table([tails, names_b.take(rows.indices), rows.data], schema=schema))


def _write_block(block: VariableBlock, columns: int, *destination: Any) -> None:
    """Write a block's rows of the best matrix. `destination` has the last four arguments of `_write_parquet`."""
    _write_parquet(as_matrix(block.layout, block.arrays["best"], columns), block.first_row, *destination)


@dataclass
class SoftMatching:
    """A doubly stochastic matrix over the padded nodes: Z[i, j] = on_classes()[class_a[i], class_b[j]].

    Pickling it brings the matrix to this process, unless it was left on the GPU.

    Attributes
    ----------
    class_a, class_b
        Each padded node's class.
    real
        The numbers of real nodes of a and of b, which come before the dummies.
    matrix
        The matrix on classes, if this process has it.
    blocks, plan
        On Spark or a GPU, the blocks that hold the matrix as their array "best", and their plan.
    """

    class_a: Ints
    class_b: Ints
    real: tuple[int, int]
    matrix: Any = None
    blocks: Blocks | None = None
    plan: StoragePlan | None = None

    @classmethod
    def uniform(cls, colours: tuple[Ints, Ints], real: tuple[int, int]) -> "SoftMatching":
        """Return the matching that spreads each node evenly over the other graph's nodes of its colour."""
        return cls(*colours, real, sp.diags_array(1 / np.maximum(np.bincount(colours[0]), 1), format="csr"))

    @classmethod
    def of_matrix(cls, matrix: Any, problem: MatchingProblem) -> "SoftMatching":
        """Wrap a matrix over the problem's padded nodes, each of which is then a class of its own."""
        return cls(np.arange(problem.size), np.arange(problem.size), (problem.a.real, problem.b.real), matrix)

    @classmethod
    def lost(cls) -> "SoftMatching":
        """Return the placeholder for a matrix that is no longer available."""
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), (0, 0))

    @property
    def is_lost(self) -> bool:
        return self.matrix is None and self.blocks is None

    @property
    def is_only_on_gpu(self) -> bool:
        """Whether the matrix is so large that it was left on the GPU."""
        return self.matrix is None and self.blocks is not None and self.blocks.name == "gpu"

    @classmethod
    def of_blocks(cls, blocks: Blocks, plan: StoragePlan, real: tuple[int, int]) -> "SoftMatching":
        """Take the best matrix from the blocks of a finished run. A large one stays on Spark or on the GPU."""
        soft = cls(plan.reduced.a.of_node, plan.reduced.b.of_node, real, blocks=blocks, plan=plan)
        is_fetched = blocks.name != "spark" and not stays_on_gpu(blocks, plan)
        if is_fetched or (blocks.name == "spark" and not plan.is_distributed and plan.stored_variables <= _SMALL):
            soft.matrix = soft.on_classes()
        if is_fetched:
            soft.blocks = soft.plan = None
        return soft

    def on_classes(self) -> Any:
        """Return the matrix on classes in this process: a NumPy or a sparse array, as the solver stored it."""
        if self.matrix is not None:
            return self.matrix
        if self.blocks is None or self.plan is None:
            raise EngineError(
                "the soft matching was lost with the executors, or was too large to save: run or resume it to get it"
            )
        rows, columns = self.plan.reduced.shape
        require_memory(8 * self.plan.stored_variables, "the soft matching", "narrow the support")
        return as_matrix(self.plan.variable_layout(np.arange(rows)), self.blocks.gather("best"), columns)

    def collected(self) -> "SoftMatching":
        """Return a copy that has the matrix in this process."""
        if self.is_only_on_gpu:
            return SoftMatching(self.class_a, self.class_b, self.real, self.on_classes())
        return replace(self, matrix=self.on_classes())

    @property
    def real_classes(self) -> tuple[Ints, Ints]:
        """The classes of the real nodes of a, and of b."""
        return self.class_a[: self.real[0]], self.class_b[: self.real[1]]

    def pieces(self) -> Iterator[tuple[Ints, sp.csr_array]]:
        """Yield some real nodes of a at a time, with their rows over the real nodes of b."""
        return _on_nodes(self.on_classes(), 0, *self.real_classes)

    def entries(self) -> float:
        """Return how many entries between real nodes are not 0."""
        class_a, class_b = self.real_classes
        return float(_row_entries(self.on_classes(), class_b)[class_a].sum())

    def on_nodes(self) -> sp.csr_array:
        """Return the sparse matrix between the real nodes, or raise InputError if it would not fit in memory."""
        fetched = self.collected()
        require_memory(28 * fetched.entries(), "the soft matching", "narrow the support")
        return sp.vstack([rows for _, rows in fetched.pieces()], "csr") if self.real[0] else sp.csr_array(self.real)

    def write_parquet(self, folder: Folder, names: Sequence[list[str]]) -> None:
        """Write the entries between real nodes that are not 0 as Parquet files, with each graph's `names`.

        Blocks on Spark write their own rows. If they are lost, the driver writes its copy, if it has one.
        """
        if self.blocks is not None:
            try:
                self.blocks.require_shared(folder)
                self.blocks.ask_variables(_write_block, self.class_b.max() + 1, folder, *self.real_classes, names)
                return
            except BlocksLost:
                if self.matrix is None:
                    raise
            for part in folder.names():
                folder.remove(part)
        _write_parquet(self.matrix, 0, folder, *self.real_classes, names)

    def __getstate__(self) -> dict[str, Any]:
        matrix = None if self.is_lost or self.is_only_on_gpu else self.on_classes()
        return {**vars(self), "matrix": matrix, "blocks": None, "plan": None}
