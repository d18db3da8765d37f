"""Matrices and vectors of numbers, from arrays, frames and files."""

import io
import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.errors import InputError
from ..core.machine import require_memory
from ..core.notes import about, assumed
from ..numerics.arrays import Floats
from ..reading.objects.convert import is_file, is_instance, is_spark_frame, real_array

# At the start of a line it would pass for a comment, and the row would be lost.
_SHEET_ERROR = re.compile(r"(?m)^[ \t]*(#(?:N/A|NAME\?|[A-Z/0]+!))")


def _from_arrow(table: Any, what: str, found: list[str], infinite_ok: bool) -> Floats:
    """A column of lists is as many columns."""
    titles = [name for name in table.column_names if not name.startswith("__index_level_")]
    columns = [table.column(name).to_numpy() for name in titles]
    if not columns or not len(table):
        return np.zeros((0, 0))
    parts = [own.tolist() if own.dtype == object and np.ndim(own[0]) else own for own in columns]
    arrays = [
        real_array(own, f"{what}, column {name!r},", infinite_ok) for name, own in zip(titles, parts, strict=True)
    ]
    found += titles if all(own.ndim == 1 for own in arrays) else []
    return np.column_stack(arrays)


def _from_text(source: Any, notes: list[str], titles: list[str]) -> Floats:
    from ..reading.tables.cells import INFINITY, is_number
    from ..reading.tables.lines import Lines

    text = source.text()
    if failed := _SHEET_ERROR.search(text):
        line = text.count("\n", 0, failed.start()) + 1
        raise source.error(f"the spreadsheet's error {failed[1]!r} stands for a number", line)
    if text.lstrip().startswith("["):  # a bracketed row on each line
        text = text.translate(str.maketrans("", "", "[]"))
    table = Lines(source, text).table()
    first = 0
    if not len(table):
        return np.zeros((0, 0))
    while table.widths[0] == 1 < table.usual_width - 1 and not is_number(table.row(0)[0]):  # a title
        notes += about(source.name, [table.skipped(0)])
        table = table.rows(slice(1, None))
    head = table.row(0)
    rows = len(table)
    if len(table) > 1 and not any(
        is_number(cell) or cell.lower() == "nan" or INFINITY.fullmatch(cell) for cell in head[len(head) > 1 :]
    ):
        notes += about(source.name, [table.skipped(0)])
        table, first = table.rows(slice(1, None)), int(head[0] in ("", "Unnamed: 0") or len(head) == table.width - 1)
    elif (
        len(table) > 2 and len(head) > 2 and head[head[0] == "" :] == list(map(str, range(len(head) - (head[0] == ""))))
    ):
        notes += about(source.name, [table.skipped(0)])  # the titles that pandas gives
        table = table.rows(slice(1, None))
        first = int(head[0] == "")
    if table.width > 1 and (
        first or not (table.column(0).numeric() | table.column(0).matching(f"^{INFINITY.pattern}$")).any()
    ):
        notes.append(assumed("row_names", f"{source.name}: the first column was taken as the rows' names"))
        first = 1
    if len(table) < rows:  # the titles say how many columns there are, so an empty last one is not lost
        titles += head[first - (len(head) == table.width - 1) :]
    return table.numbers(first, len(titles) or int(table.widths[0]) - first, "number")


def _from_file(place: Any, master: str | None, notes: list[str], titles: list[str], infinite_ok: bool) -> Any:
    from ..reading.formats.binary import load_array, parquet_table
    from ..reading.sources.archives import library_reading
    from ..reading.sources.signs import binary_format
    from ..reading.sources.source import Source

    source = Source.open(place, master=master)
    source.infinite_ok = infinite_ok
    format = binary_format(source)
    if format == "parquet":
        return _from_arrow(parquet_table(source), source.name, titles, infinite_ok)
    if format == "numpy" and source.data.startswith(b"\x93NUMPY"):
        with library_reading(source.name, "a NumPy file"):
            return np.load(io.BytesIO(source.data), allow_pickle=False)
    if format is not None and format != "numpy":
        raise source.error(f"expected numbers as text, .npy, .npz or Parquet, not {format}")
    return load_array(source) if format else _from_text(source, notes, titles)


def numbers_of(
    given: Any,
    what: str,
    master: str | None,
    notes: list[str],
    titles: list[str] | None = None,
    infinite_ok: bool = False,
) -> Floats:
    """Numbers, of any shape. It may be the caller's own array. `titles` gains those of the columns, if any."""
    titles = [] if titles is None else titles
    if is_instance(given, "pandas", "DataFrame"):
        titles += map(str, given.columns)
    if is_file(given):
        what = f"{what} ({getattr(given, 'name', given)})"
        given = _from_file(given, master, notes, titles, infinite_ok)
    elif is_spark_frame(given):
        from ..spark.files import arrow_table

        given = arrow_table(given)
    if is_instance(given, "pyarrow", "Table"):
        return _from_arrow(given, what, titles, infinite_ok)
    if sp.issparse(given):
        require_memory(8.0 * np.prod(given.shape), f"{what} as a full matrix", "use fewer rows or columns")
    return real_array(given, what, infinite_ok)


def matrix_of(given: Any, what: str, master: str | None, notes: list[str]) -> Floats:
    matrix = numbers_of(given, what, master, notes)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{what} must be a matrix with rows and columns, but its shape is {matrix.shape}")
    return np.ascontiguousarray(matrix)


def vector_of(given: Any, what: str, master: str | None, notes: list[str]) -> Floats:
    """One row or one column."""
    vector = numbers_of(given, what, master, notes)
    if vector.size != max(vector.shape, default=1):
        raise InputError(f"{what} must be one row or one column of numbers, but its shape is {vector.shape}")
    return vector.ravel()
