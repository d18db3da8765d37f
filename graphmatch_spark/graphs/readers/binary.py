"""NumPy, SciPy and Parquet files, read by their own libraries. Nothing is unpickled."""

import io
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import scipy.sparse as sp

from ...arrays import Floats
from ...errors import listing
from .cells import Cells, flags
from .edge_list import pick_columns
from .listing import Listing, Request, matrix_listing
from .source import Source, library_reading, unpack_limit

NUMPY_MARKS = (b"\x93NUMPY", b"PK\x03\x04")


def load_array(source: Source) -> Any:
    """A two-dimensional array of finite numbers, dense or sparse."""
    if len(source.parts) > 1:
        raise source.error("a folder of NumPy files is not one array")
    with library_reading(source.name, "a NumPy file"):
        array = np.load(io.BytesIO(source.data), allow_pickle=False)
        if not isinstance(array, np.ndarray):
            if "format" in array.files and "shape" in array.files:
                source.declared_nodes(int(array["shape"].max()), None)
                array = sp.load_npz(io.BytesIO(source.data))
                if hasattr(array, "check_format"):
                    array.check_format(full_check=True)
                array = sp.coo_array(array)
            elif len(array.files) == 1:
                array = array[array.files[0]]
            else:
                raise source.error(f"expected one array or a SciPy sparse matrix, found {listing(array.files)}")
        if array.ndim != 2 or array.dtype.kind not in "biuf":
            raise source.error(f"expected a matrix of real numbers, found {array.dtype} of shape {array.shape}")
    if not np.isfinite(array.data if sp.issparse(array) else array).all():
        raise source.error("the matrix holds a NaN or infinite value")
    return array


def read_numpy(source: Source, request: Request) -> Listing:
    array = load_array(source)
    if array.shape[0] == array.shape[1]:
        return matrix_listing(array.astype(float))
    if sp.issparse(array) or array.dtype.kind not in "iu" or array.shape[1] != 2:
        raise source.error(f"the matrix must be square, but its shape is {array.shape}")
    source.notes.append(f"an array of {len(array):,} × 2 integers was read as a list of edges")
    return read_arrow(pa.table({"source": array[:, 0], "target": array[:, 1]}), source, request)


def read_parquet(source: Source, request: Request) -> Listing:
    import pyarrow.parquet as pq

    with library_reading(source.name, "Parquet"):
        files = [pq.ParquetFile(pa.BufferReader(data)) for _, data in source.parts]
        limit = unpack_limit(sum(len(data) for _, data in source.parts))
        if sum(8 * file.metadata.num_rows * file.metadata.num_columns for file in files) > limit:
            raise source.error(f"unpacks to more than the limit of {limit >> 20:,} MiB")
        table = pa.concat_tables([file.read() for file in files])
        table.validate(full=True)
        return read_arrow(table, source, request)


def read_arrow(table: Any, source: Source, request: Request) -> Listing:
    """A table with one edge a row."""
    header = [name for name in table.column_names if not name.startswith("__index_level_")]
    if len(header) < 2:
        raise source.error(f"an edge needs two columns, found {listing(header)}")
    columns = pick_columns(header, len(header), request.columns, source)

    def column(position: int, kind: Any) -> Any:
        with library_reading(source.name, f"edges (column {header[position]!r})"):
            return table.column(header[position]).cast(kind, safe=False).combine_chunks()

    ends = pa.concat_arrays([column(position, pa.large_string()) for position in columns[:2]])
    if ends.null_count:
        raise source.error(f"row {flags(ends.is_null()).argmax() % len(table) + 1} has no node name")
    names, positions = Cells(ends).take(np.arange(len(ends)).reshape(2, -1).T.ravel()).distinct()

    def weights(position: int) -> Floats:
        values = column(position, pa.float64())
        if not np.isfinite(flags(values.drop_null())).all():
            raise source.error(f"column {header[position]!r} holds a NaN or infinite value")
        return flags(values)

    others = columns[2:] or [k for k in range(len(header)) if k not in columns]
    values: dict[str, Callable[[], Floats]] = {header[k]: partial(weights, k) for k in others}
    return Listing(names, positions[::2], positions[1::2], None, values, next(iter(values), None))
