"""A tall matrix whose blocks of rows stay on the executors, for methods that pass over the same rows many times."""

import weakref
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from py4j.protocol import Py4JError
from pyspark import StorageLevel
from pyspark.errors import PySparkException

from ..numerics import offsets
from ..runtime.errors import InputError
from ..runtime.options import Settings
from ..runtime.recovery import Recovery
from .block_sets import BlockSet, BlockSource
from .jobs import run_job, translated_errors
from .keyed import release
from .layouts import Cluster
from .node_table import quoted
from .readiness import ready_session
from .sources import as_pattern, require_complete_folder

_BLOCK_BYTES, _RECORDS_AT_ONCE = 1 << 27, 10_000


def _flat(record: Any) -> list[Any]:
    """Return a row's values as one list, with its arrays and vectors flattened."""
    cells = (cell.toArray().tolist() if hasattr(cell, "toArray") else cell for cell in record)
    return [value for cell in cells for value in (cell if isinstance(cell, list) else (cell,))]


def _as_matrix(records: Iterable[Any]) -> Iterator[Any]:
    """Yield a partition of a DataFrame as one array, or None if it does not hold numbers in rows of one length."""

    records = iter(records)
    parts = []
    try:
        while batch := list(islice(records, _RECORDS_AT_ONCE)):
            parts.append(np.array(list(map(_flat, batch)), float))
        yield np.concatenate(parts) if parts else np.zeros((0, 0))
    except (TypeError, ValueError):
        yield None


class _BlockOutline(NamedTuple):
    """A block's numbers of rows and columns, a checksum of some rows, and its first row that is not finite, or −1."""

    rows: int
    columns: int
    checksum: int
    bad_row: int


def _outline(block: Any) -> _BlockOutline | None:
    if block is None:
        return None
    checksum = zlib.crc32(block[:: len(block) // 64 + 1].tobytes())
    bad_row = next(iter(np.flatnonzero(~np.isfinite(block).all(axis=1))), -1)
    return _BlockOutline(len(block), block.shape[1], checksum, int(bad_row))


def _numbered(outlines: list[_BlockOutline], partition: int, blocks: Iterable[Any]) -> Iterator[tuple[int, Any]]:
    """Yield a block that has rows, under its number among those. It must be as it was when it was first read."""
    for block in blocks:
        if _outline(block) != outlines[partition]:
            raise InputError(
                "an executor was lost, and X gave other rows when they were read again: write it to a file"
            )
        if len(block):
            yield sum(outline.rows > 0 for outline in outlines[:partition]), block


def _pass(work: Callable[..., Any], args: Any, first_rows: list[int], number: int, block: Any, memo: Any) -> Any:
    return work(first_rows[number], block, memo, *args)


class RowsOnSpark:
    """A matrix of this `shape` on the executors, in blocks of rows that `map` passes over."""

    name = "spark"

    def __init__(self, source: Any, settings: Settings, notes: list[str]) -> None:
        """Distribute `source`, which is an array on the driver or a DataFrame whose partitions become the blocks."""
        cluster, partitions = Cluster(settings, Recovery(settings.layout, notes)), settings.partitions
        self._persisted: list[Any] = []
        if isinstance(source, np.ndarray):
            cores = cluster.context.defaultParallelism
            count = min(partitions or cores * -(-source.nbytes // (cores * _BLOCK_BYTES)), len(source))
            constants: Any = np.array_split(source, max(count, 1))
            outlines = list(map(_outline, constants))
        else:
            if texts := [name for name, kind in source.dtypes if "string" in kind or kind in ("binary", "date")]:
                raise InputError(f"X must hold numbers, but its column {texts[0]!r} does not")
            records = source.rdd
            if partitions and partitions < records.getNumPartitions():  # coalescing may reorder them
                records = records.coalesce(partitions)
            # Kept, since a DataFrame may give other rows each time.
            self._persisted.append(blocks := records.mapPartitions(_as_matrix).persist(StorageLevel.DISK_ONLY))
            weakref.finalize(self, release, self._persisted, []).atexit = False
            outlines = run_job(blocks.map(_outline).collect)
            constants = blocks.mapPartitionsWithIndex(partial(_numbered, outlines))
        self._take_shape(outlines)
        self._blocks = BlockSet(cluster, BlockSource("rows", constants), [{} for _ in self._first_rows])

    def _take_shape(self, outlines: list[Any]) -> None:
        """Work out the shape and each block's first row, and raise InputError unless all values are finite numbers."""
        if None in outlines or len(widths := {outline.columns for outline in outlines if outline.rows}) > 1:
            raise InputError("X must hold numbers, and as many in every row")
        filled = [outline for outline in outlines if outline.rows]
        *self._first_rows, rows = offsets(np.array([outline.rows for outline in filled], np.int64)).tolist()
        self.shape = rows, max(widths, default=0)
        for first, outline in zip(self._first_rows, filled, strict=True):
            if outline.bad_row >= 0:
                raise InputError(f"X holds a missing, NaN or infinite value in row {first + outline.bad_row}")

    def map(self, work: Callable[..., Any], *args: Any) -> list[Any]:
        """Return `work(first row, block, memo, *args)` for each block that has rows, in order.

        The memo is a dictionary of arrays that is kept with the block between calls, but that may be lost at any time.
        """
        return self._blocks.ask(partial(_pass, work, args, self._first_rows))

    def close(self) -> None:
        self._blocks.close()
        release(self._persisted, [])


def parquet_frame(location: Any, master: str | None) -> Any:
    """Return a Parquet file or folder as a DataFrame, without pandas's index columns. All executors must be able to
    read it.
    """
    require_complete_folder(str(location), location, master)
    try:
        frame = ready_session(master).read.parquet(as_pattern(str(location)))
    except (Py4JError, PySparkException) as error:
        raise InputError(f"Spark cannot read {location} as Parquet: {str(error).splitlines()[0]}") from None
    return frame.drop(*(name for name in frame.columns if name.startswith("__index_level_")))


def select_column_groups(frame: Any, first: list[str], last: list[str]) -> tuple[Any, int, int]:
    """Return a DataFrame of the columns `first` and then `last`, and how many numbers a row has in each group once
    arrays are flattened.
    """
    frame = frame.select(*map(quoted, first + last))
    with translated_errors():
        if (record := frame.first()) is None:
            raise InputError("X has no rows")
    return frame, len(_flat(record[: len(first)])), len(_flat(record[len(first) :]))
