"""DataFrames to and from arrays on the executors. Rows cross to Python in Arrow batches, never one by one."""

import pickle
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from .session import session

# A record of about a megabyte moves fastest.
_ROWS_IN_A_RECORD = 1 << 15


def _as_records(dtype: Any, batches: Iterable[Any]) -> Iterator[Any]:
    for batch in batches:
        rows = np.empty(len(batch), dtype)
        for name, column in zip(dtype.names, batch.columns, strict=True):
            values = column.flatten() if dtype[name].shape else column
            rows[name] = values.to_numpy(zero_copy_only=False).reshape(rows[name].shape)
        yield pa.record_batch([pa.array([rows.tobytes()])], ["rows"])


def _as_array(record: Any) -> Any:
    return np.frombuffer(record[0], np.uint8)


def rows_as_arrays(frame: Any, dtype: Any) -> Any:
    """An RDD with the bytes of arrays of this structured type. The frame must have no nulls."""
    return frame.mapInArrow(partial(_as_records, dtype), "rows binary").rdd.map(_as_array)


def _in_records(columns: list[Any]) -> Iterator[tuple[bytes]]:
    for start in range(0, len(columns[0]), _ROWS_IN_A_RECORD):
        yield (pickle.dumps([column[start : start + _ROWS_IN_A_RECORD] for column in columns], 5),)


def _as_batches(schema: Any, batches: Iterable[Any]) -> Iterator[Any]:
    for batch in batches:
        for record in batch.column(0):
            columns = zip(pickle.loads(record.as_py()), schema.types, strict=True)
            yield pa.record_batch([pa.array(column).cast(kind) for column, kind in columns], schema=schema)


def frame_of_parts(parts: Any, schema: str) -> Any:
    """From an RDD of lists with an array for each column. `schema` is as in "node int, weight double"."""
    kinds = {"int": pa.int32(), "double": pa.float64()}
    fields = [(name, kinds[kind]) for name, kind in map(str.split, schema.split(","))]
    records = session().createDataFrame(parts.flatMap(_in_records), "part binary")
    return records.mapInArrow(partial(_as_batches, pa.schema(fields)), schema)
