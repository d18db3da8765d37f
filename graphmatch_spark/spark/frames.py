"""Converting between DataFrames and NumPy arrays on the executors, and writing and collecting large DataFrames."""

import pickle
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from importlib.util import find_spec
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql.pandas.types import to_arrow_schema

from ..runtime.storage.folder import Folder
from .files import arrow_table
from .jobs import (
    LOST_BLOCKS,
    context_of,
    is_connect,
    job_description,
    job_errors,
    on_every_core,
    require_shared,
    result_bytes,
    session_errors,
    translated_errors,
)
from .node_table import quoted

# A record of about a megabyte moves fastest.
_ROWS_IN_A_RECORD = 1 << 15
# Spark's own batches have this many rows. Parquet reads better in larger groups.
_ROWS_IN_A_BATCH, _BATCHES_IN_A_GROUP = 10_000, 50
# Enough for most ids that are text.
_BYTES_IN_A_CELL = 32
_PART = "part-{:09}.parquet"

BatchFunction = Callable[[Iterable[Any]], Iterator[Any]]


def _map_rows_as_batches(function: BatchFunction, schema: Any, rows: Iterable[Any]) -> Iterator[tuple[Any, ...]]:
    """Apply a function of Arrow batches to a partition of rows, and yield its outcome as rows."""

    def batches(rest: Iterator[Any]) -> Iterator[Any]:
        while chunk := list(islice(rest, _ROWS_IN_A_BATCH)):
            yield pa.record_batch(list(map(pa.array, zip(*chunk, strict=True), schema.types)), schema=schema)

    for batch in function(batches(iter(rows))):
        yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)


def map_batches(frame: Any, function: BatchFunction, schema: Any) -> Any:
    """Apply a function of Arrow batches to each partition, as `mapInArrow` does.

    That method needs pandas on the driver. Without pandas, rows cross to Python one by one, several times more slowly.
    """
    if find_spec("pandas") is not None:
        return frame.mapInArrow(function, schema)
    rows = frame.rdd.mapPartitions(partial(_map_rows_as_batches, function, to_arrow_schema(frame.schema)))
    return frame.sparkSession.createDataFrame(rows, schema, verifySchema=False)


def cores_of_session(spark: Any) -> int:
    """Return how many tasks a session of either kind runs at once. A range has a partition for each."""
    if not is_connect(spark):
        return int(spark.sparkContext.defaultParallelism)
    return int(spark.range(1 << 16).selectExpr("spark_partition_id()").distinct().count())


def map_numbers(spark: Any, work: Callable[[int], Any], count: int) -> list[Any]:
    """Return `work(k)` for each k below `count`, each from a task of its own, by DataFrame operations alone."""

    def outcomes(batches: Iterable[Any]) -> Iterator[Any]:  # a closure, which runs where the package is missing
        for k in (k for batch in batches for k in batch[0].to_pylist()):
            yield pa.record_batch([[k], pa.array([pickle.dumps(work(k), 5)])], ["k", "outcome"])

    found = arrow_table(spark.range(0, count, 1, count).mapInArrow(outcomes, "k long, outcome binary")).sort_by("k")
    return list(map(pickle.loads, found["outcome"].to_pylist()))


def on_every_core_of(spark: Any, probe: Callable[[int], Any]) -> list[Any]:
    """Do as `on_every_core` does, in a session of either kind."""
    if is_connect(spark):
        return map_numbers(spark, probe, max(cores_of_session(spark), 2))
    return on_every_core(spark.sparkContext, probe)


def cached(frame: Any, held: ExitStack) -> Any:
    """Cache a DataFrame until `held` closes. A serverless platform refuses that, and computes it again at each use."""
    with suppress(*job_errors()):
        frame = frame.persist()
        held.callback(_release, frame)
    return frame


def _release(frame: Any) -> None:
    with suppress(*session_errors()):
        frame.unpersist()


def computed(frame: Any) -> Any:
    """Compute a DataFrame now, and keep it on the executors for as long as anything refers to it.

    Where a platform refuses that, the frame is returned as it is.
    """
    refusals: tuple[type[Exception], ...] = *job_errors(), NotImplementedError
    try:
        frame = frame.localCheckpoint(eager=False)
    except refusals as error:
        if not re.search("(?i)not.(supported|implemented)|unsupported|whitelist", str(error).partition("\n")[0]):
            raise
    frame.count()
    return frame


def _pack_batches(dtype: Any, batches: Iterable[Any]) -> Iterator[Any]:
    """Pack each Arrow batch into one binary cell, which holds the bytes of a structured array of this type."""
    for batch in batches:
        rows = np.empty(len(batch), dtype)
        for name, column in zip(dtype.names, batch.columns, strict=True):
            values = column.flatten() if dtype[name].shape else column
            rows[name] = values.to_numpy(zero_copy_only=False).reshape(rows[name].shape)
        yield pa.record_batch([pa.array([rows.tobytes()])], ["rows"])


def _as_array(record: Any) -> Any:
    return np.frombuffer(record[0], np.uint8)


def rows_as_arrays(frame: Any, dtype: Any) -> Any:
    """Return an RDD of byte arrays that hold the frame's rows in this structured type. The frame must have no nulls."""
    return map_batches(frame, partial(_pack_batches, dtype), "rows binary").rdd.map(_as_array)


def pickled_columns(columns: list[Any]) -> Iterator[bytes]:
    """Cut equally long columns into pickled records of about a megabyte."""
    for start in range(0, len(columns[0]), _ROWS_IN_A_RECORD):
        yield pickle.dumps([column[start : start + _ROWS_IN_A_RECORD] for column in columns], 5)


def _unpickle_columns(schema: Any, batches: Iterable[Any]) -> Iterator[Any]:
    """Unpickle the records of `pickled_columns` into Arrow batches with this schema."""
    for batch in batches:
        for record in batch.column(0):
            columns = zip(pickle.loads(record.as_py()), schema.types, strict=True)
            yield pa.record_batch([pa.array(column).cast(kind) for column, kind in columns], schema=schema)


def frame_of_records(records: Any, schema: str) -> Any:
    """Return a DataFrame from one whose only column has the records of `pickled_columns`.

    `schema` is as in "node int, weight double", and may have only those two types.
    """
    kinds = {"int": pa.int32(), "double": pa.float64()}
    fields = [(name, kinds[kind]) for name, kind in map(str.split, schema.split(","))]
    return map_batches(records, partial(_unpickle_columns, pa.schema(fields)), schema)


def frame_of_parts(spark: Any, parts: Any, schema: str) -> Any:
    """Return a DataFrame with this schema, from an RDD whose records are lists with an array for each column."""
    records = parts.flatMap(pickled_columns).map(lambda record: (record,))
    return frame_of_records(spark.createDataFrame(records, "part binary"), schema)


def _write_part(folder: Folder, batches: Iterable[Any]) -> Iterator[Any]:
    """Write this task's batches, if it has any, as one Parquet file. Yield the number of rows."""
    import pyarrow.parquet as pq

    task, batches, rows = TaskContext.get(), iter(batches), 0
    if task is not None and (first := next(batches, None)) is not None:
        with (
            folder.writing(_PART.format(task.partitionId())) as stream,
            pq.ParquetWriter(stream, first.schema, write_page_checksum=True) as file,
        ):
            batches = chain([first], batches)
            while group := list(islice(batches, _BATCHES_IN_A_GROUP)):
                file.write_table(pa.Table.from_batches(group))
                rows += sum(map(len, group))
    yield pa.record_batch([pa.array([rows])], ["rows"])


def write_parquet(frame: Any, folder: Folder) -> int:
    """Write a DataFrame as a folder of Parquet files, and return its number of rows.

    Each task writes its part through `Folder`, so that the same file systems and credentials serve as for all other
    outputs. An empty frame leaves one file with its schema.
    """
    import pyarrow.parquet as pq

    context = context_of(frame.sparkSession)
    require_shared(context, folder, partial(on_every_core_of, frame.sparkSession))
    with translated_errors(LOST_BLOCKS), job_description(context, f"writing {folder.location.rpartition('/')[2]}"):
        rows = sum(count for (count,) in map_batches(frame, partial(_write_part, folder), "rows long").collect())
        if not rows:
            with folder.writing(_PART.format(0)) as stream:
                pq.write_table(arrow_table(frame.limit(0)), stream)
    folder.remove_drafts()
    return int(rows)


def collect_table(frame: Any, rows: int) -> Any:
    """Collect a DataFrame of `rows` rows as an Arrow table, in as many jobs as spark.driver.maxResultSize requires. The
    rows' order may change.
    """
    jobs = rows * _BYTES_IN_A_CELL * len(frame.columns) // result_bytes(context_of(frame.sparkSession)) + 1
    share = f"pmod(hash({', '.join(map(quoted, frame.columns))}), {jobs})"
    with translated_errors(LOST_BLOCKS):
        parts = [arrow_table(frame.where(f"{share} = {job}") if jobs > 1 else frame) for job in range(jobs)]
    return pa.concat_tables([part for part in parts if len(part)] or parts[:1])


def with_arrays_for_vectors(frame: Any) -> Any:
    """Return the frame with MLlib's vector columns, which have no form in Arrow, turned into arrays."""
    for name in (name for name, kind in frame.dtypes if kind == "vector"):
        from pyspark.ml.functions import vector_to_array

        frame = frame.withColumn(name, vector_to_array(frame[quoted(name)]))
    return frame
