"""A tall matrix in blocks of rows, on this process's threads or on Spark's executors.

Frank-Wolfe and the robust linear fit are written once against `RowBlocks`, as maps over the blocks whose outcomes the
driver combines.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from ..io.objects.convert import is_spark_frame
from ..io.side_tables.numbers import column_positions, ignored_positions, matrix_of
from ..io.tables.names import is_id_name
from ..jit.blas import blas_on_one_thread
from ..numerics import Floats, Ints
from ..runtime.errors import InputError, listing
from ..runtime.executor import ThreadExecutor
from ..runtime.machine import default_threads
from ..runtime.notes import assumed
from ..runtime.options import Settings

# On less, handing a block to a thread costs more than it saves.
_ENTRIES_FOR_A_THREAD = 2e5


class RowBlocks(Protocol):
    """A matrix that is cut into blocks of consecutive rows. `name` is its engine, "local" or "spark"."""

    name: str
    shape: tuple[int, int]

    def map(self, work: Callable[..., Any], *args: Any) -> list[Any]:
        """Return `work(first, block, memo, *args)` for each block, in order. `first` is the index of its first row.

        `memo` is a dict in which the work may keep arrays for its next call. It may come back empty or out of date.
        """


class LocalRows:
    """The row blocks of a matrix in memory, with a thread for each."""

    name = "local"

    def __init__(self, matrix: Floats, threads: int | None) -> None:
        self.shape = matrix.shape[0], matrix.shape[1]
        count = min(threads or default_threads(), int(matrix.size / _ENTRIES_FOR_A_THREAD) + 1, len(matrix))
        cuts = np.linspace(0, len(matrix), count + 1).astype(int).tolist()
        self._blocks: list[tuple[int, Floats, Any]] = [(top, matrix[top:end], {}) for top, end in pairwise(cuts)]
        self._executor = ThreadExecutor(count)

    def map(self, work: Callable[..., Any], *args: Any) -> list[Any]:
        return self._executor.map(lambda block: work(*block, *args), self._blocks)

    def close(self) -> None:
        self._executor.close()


def settings_for(X: Any, arguments: Mapping[str, Any]) -> Settings:
    """Return the settings of a call on X. A Spark DataFrame stays on Spark, unless the local engine is asked for."""
    on_spark = is_spark_frame(X) and arguments.get("engine", "auto") == "auto"
    return Settings.of({**arguments, "engine": "spark"} if on_spark else arguments)


def without_columns(frame: Any, ignored: list[str], targets: list[str], notes: list[str]) -> Any:
    """Drop the `ignored` columns of a Spark DataFrame, and any integer column named as an id that is no target."""
    dropped = ignored_positions(ignored, frame.columns, "X")
    ids = [name for name in frame.columns if is_id_name(name) and not column_positions(name, targets)]
    if ids := [name for name in ids if frame.columns.index(name) not in dropped and "int" in dict(frame.dtypes)[name]]:
        notes.append(assumed("row_names", f"X: {listing(ids)} was taken as the rows' ids, and is not used as an input"))
    return frame.drop(*ids, *(frame.columns[k] for k in dropped))


@contextmanager
def rows_of(X: Any, settings: Settings, notes: list[str]) -> Iterator[RowBlocks]:
    """Open X as row blocks on the engine of the settings. BLAS is held to one thread, since each block has one."""
    rows: Any
    if settings.engine == "local":
        rows = LocalRows(matrix_of(X, "X", settings.master, notes), settings.threads)
    else:
        from ..spark.rows import RowsOnSpark

        source = X if is_spark_frame(X) else matrix_of(X, "X", settings.master, notes)
        rows = RowsOnSpark(source, settings, notes)
    with closing(rows), blas_on_one_thread():
        if not all(rows.shape):
            raise InputError(f"X must be a matrix with rows and columns, but its shape is {rows.shape}")
        yield rows


def within(indices: Ints, first: int, block: Floats) -> Any:
    """Return a mask of the row indices that fall in the block which starts at row `first`."""
    return (first <= indices) & (indices < first + len(block))


def _take(first: int, block: Floats, _: Any, indices: Ints) -> Floats:
    return np.asarray(block[indices[within(indices, first, block)] - first])


def fetch(rows: RowBlocks, indices: Ints) -> Floats:
    """Bring the rows with these indices, which must be in rising order, to the driver."""
    return np.concatenate(rows.map(_take, indices))


def _digests(first: int, block: Floats, _: Any) -> tuple[int, int]:
    """Return the block's terms of the two sums that `digests_of` takes."""
    bits = np.asarray(block).view(np.uint64)
    factors = np.random.default_rng(0).integers(2**63, size=block.shape[1])
    by_row = bits @ (2 * factors.astype(np.uint64) + 1)
    in_order = (by_row ^ by_row >> 29) @ (2 * np.arange(first, first + len(block), dtype=np.uint64) + 1)
    # A product carries no bit downwards, so the signs and exponents are brought down first.
    by_row = (bits ^ bits >> 32) @ (2 * factors.astype(np.uint64) + 1)
    return int(in_order), int((by_row ^ by_row >> 29) @ ((by_row ^ by_row >> 37) | 1))


def digests_of(rows: RowBlocks) -> tuple[int, int]:
    """Return two 64-bit hashes for checkpoints: one of the rows in their order, and one that ignores the order.

    Both are sums over the rows, so they are the same however the rows are cut into blocks.
    """
    in_order, in_any = (sum(terms) % 2**64 for terms in zip(*rows.map(_digests), strict=True))
    return in_order, in_any
