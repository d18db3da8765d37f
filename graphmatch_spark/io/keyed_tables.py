"""Opening a table whose rows belong to several graphs, from a file or any data frame, as Arrow columns with names."""

import string
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ..graph.layers import find_key
from ..graph.names import as_text
from ..runtime.errors import InputError, listing, suggestion
from ..runtime.options import ReadOptions
from ..runtime.storage.partitioned_folders import HIVE_NULL
from .formats.binary import chosen_sheet, evidence_of_edges, parquet_table
from .formats.detection import binary_format, text_format
from .formats.json_graphs import table_of_records
from .objects.convert import arrow_table_of, is_file, is_pandas, is_spark_frame, with_distinct_column_names
from .objects.spark_frames import collect_table
from .parsed import ReadRequest, file_and_request
from .source import InputSource, library_reading
from .tables.ambiguity import naming_ambiguities
from .tables.cells import Cells, is_count
from .tables.delimiters import SPACE
from .tables.headers import find_header
from .tables.lines import TextLines
from .tables.names import restore
from .tables.table import CellTable

_LONG_BYTES, _HEAD_BYTES = 1 << 22, 1 << 18
# No rule for comments, quotes, padding or missing values applies to cells of these characters.
_PLAIN = (string.ascii_letters + string.digits + "_.:+-\n").encode()


class KeyedTable(NamedTuple):
    """An Arrow table, with the options that it is read under.

    by: the name of the column that says which graph a row belongs to.
    is_text: whether it came from text, so that its ids are text and its numbers may have yet to be parsed.
    """

    table: Any
    by: str
    source: InputSource
    request: ReadRequest
    is_text: bool = False


def column_named(asked: Any, names: Sequence[str], where: str) -> str:
    """Return the column that has this name in any case, or this number from 1."""
    if (name := find_key(str(asked), names)) is not None:
        return str(name)
    if is_count(str(asked)) and 0 < int(asked) <= len(names):
        return names[int(asked) - 1]
    raise InputError(f"{where}: no column {asked!r}: {suggestion(asked, names)}")


def _cells_of(source: InputSource, request: ReadRequest) -> CellTable:
    """Split a workbook, JSON records or delimited text into cells."""
    if (format := binary_format(source)) == "excel":
        return chosen_sheet(source, request.member, evidence_of_edges)
    if format is None and (format := text_format(source, text := source.text())) is None:
        return TextLines(source, text).table(request.delimiter)
    if format == "json" and (records := table_of_records(source, text)) is not None:
        return records
    raise source.error(f"a column of graph ids needs a table, and this is {format}")


def _parsed(text: memoryview, schema: Any, delimiter: str) -> Any:
    return pyarrow.csv.read_csv(
        pa.BufferReader(text),
        pyarrow.csv.ReadOptions(column_names=schema.names),
        pyarrow.csv.ParseOptions(delimiter=delimiter),
        pyarrow.csv.ConvertOptions(column_types=schema, null_values=[""], strings_can_be_null=True),
    )


def _as_counts(first: Any, text: memoryview, delimiter: str) -> Any:
    """Join a file's first rows and the rest of its text as integers, or return None unless all are counts."""
    counts = [Cells(column.combine_chunks()).plain_integers() for column in first.columns if not column.null_count]
    if sum(column is not None for column in counts) < first.num_columns:
        return None
    first = pa.table(counts, first.column_names)
    try:
        rest = _parsed(text, first.schema, delimiter)
    except pa.ArrowInvalid:
        return None
    # Each cell has its digits and one mark after them. Any other spelling, such as 007, makes the text longer.
    length = 2 * len(rest) * rest.num_columns
    for column in rest.columns:
        digits = len(str(pc.max(column).as_py()))
        length += sum(pc.sum(pc.greater_equal(column, pa.scalar(10**k, pa.int32()))).as_py() for k in range(1, digits))
    is_full = not any(column.null_count for column in rest.columns)
    return pa.concat_tables([first, rest]) if is_full and length == len(text) + (text[-1:] != b"\n") else None


def _long_plain_table(source: InputSource, by: str, request: ReadRequest, takes_counts: bool) -> Any:
    """Sniff a long file's beginning, and let Arrow split the rest. Return None unless that rest is plain and full."""
    (name, data), *others = source.parts
    if others or source.partitions or source.encoding or len(data) < _LONG_BYTES or binary_format(source):
        return None
    end = data.find(b"\n", _HEAD_BYTES) + 1
    head = replace(source, parts=[(name, data[:end])], notes=[])
    if not 0 < end < _LONG_BYTES or (b"_" in data and HIVE_NULL.encode() in data):
        return None
    try:
        first, text, delimiter = _text_table(head, by, request), memoryview(data)[end:], head.delimiter
        if delimiter is None or len(delimiter) != 1 or delimiter.encode() in _PLAIN:
            return None
        plain = _PLAIN + delimiter.encode()
        if len(data.translate(None, plain)) > len(data[:end].translate(None, plain)):
            return None
        # Arrow would take 0x1F for a number.
        may_count = takes_counts and data.find(b"x", end) == data.find(b"X", end) == -1
        if not may_count or (table := _as_counts(first, text, delimiter)) is None:
            rest = _parsed(text, first.schema, delimiter)
            if any(own.null_count for own in rest.columns) or pc.index(rest[0], first.column_names[0]).as_py() >= 0:
                return None
            table = pa.concat_tables([first, rest])
    except (InputError, pa.ArrowInvalid):
        return None
    source.notes += head.notes
    source.delimiter = delimiter
    return table


def _text_table(source: InputSource, by: str, request: ReadRequest, takes_counts: bool = False) -> Any:
    """Read a table of text, with null for an empty cell. The row that has the name `by` is its header."""
    if (table := _long_plain_table(source, by, request, takes_counts)) is not None:
        return table
    if not len(cells := _cells_of(source, request)):
        raise source.error("the file has no rows")
    is_header = None if is_count(by) else lambda k, rows: find_key(by, rows.row(k)) is not None
    headed = find_header(cells, request.header, is_header=is_header)
    headed.accept()
    body, columns = headed.body, headed.columns
    if headed.column_names:
        advice = "names with spaces need quotes" if body.delimiter == SPACE else "quote a field that has the delimiter"
        body.refuse(body.widths > len(headed.column_names), f"more fields than the header has ({advice})")
    kept = [k for k in range(columns.width) if not columns.is_unnamed(k)]
    arrays = [body.column(k) for k in kept]
    filled = [
        pc.if_else(pa.array(gaps), None, own.array) if (gaps := own.empty()).any() else own.array for own in arrays
    ]
    return pa.table(filled, list(map(columns.display_name, kept)))


def _frame_table(given: Any, role: str) -> Any:
    """Convert a data frame of any library to Arrow. A named index of pandas becomes columns."""
    if is_spark_frame(given):
        from ..spark.frames import with_arrays_for_vectors

        return collect_table(with_arrays_for_vectors(with_distinct_column_names(given)), role)
    if is_pandas(given) and given.ndim == 2:
        has_names = any(name is not None and name not in given.columns for name in given.index.names)
        columns = list((given.reset_index() if has_names else given).items())
        with library_reading(role, "a table"):
            given = pa.table([_series_array(column) for _, column in columns], [str(name) for name, _ in columns])
    if (table := arrow_table_of(given)) is None:
        raise InputError(f"{role}: a column of graph ids needs a file or a data frame, not a {type(given).__name__}")
    return table


def _series_array(column: Any) -> Any:
    """Convert a pandas column. One of mixed types becomes text, and molecules become SMILES."""
    try:
        return pa.array(column)
    except pa.ArrowException:
        from .objects.molecules import smiles_of

        gaps = column.isna().tolist()
        return pa.array([None if gap else as_text(smiles_of(cell)) for cell, gap in zip(column, gaps, strict=True)])


def open_table(given: Any, by: str, role: str, reading: ReadOptions, takes_counts: bool = False) -> KeyedTable:
    """Read a file or a data frame that has the column `by`.

    With `takes_counts`, a long text whose cells are all counts may come as integers, which is three times as fast.
    """
    source, request, is_text = InputSource(role, [], ""), ReadRequest.of(vars(reading)), False
    if is_file(given):
        file, request = file_and_request(given, reading)
        source = replace(InputSource.open(file, request.encoding, None, request.member), decimal=request.decimal)
        is_text = binary_format(source) != "parquet"
        with naming_ambiguities(source.name):
            table = _text_table(source, by, request, takes_counts) if is_text else arrow_table_of(parquet_table(source))
    else:
        table = _frame_table(given, role)
    names = [name for name in table.column_names if not name.startswith("__index_level_")]
    if len(set(names)) < len(names):
        raise source.error(f"several columns have one name: {listing(names, 12)}")
    return KeyedTable(table.select(names), column_named(by, names, source.name), source, request, is_text)


def small_table(given: Any, role: str) -> tuple[list[str], list[list[Any]]]:
    """Return a table's column names and its columns. One of text has no names, and any header is its first row."""
    if is_file(given) and binary_format(source := InputSource.open(given)) != "parquet":
        with naming_ambiguities(source.name):
            cells = _cells_of(source, ReadRequest())
        return [], [list(map(restore, cells.column(k).tolist())) for k in range(max(cells.width, 1))]
    table = arrow_table_of(parquet_table(source)) if is_file(given) else _frame_table(given, role)
    return table.column_names, [column.to_pylist() for column in table.columns]


def require_ids(column: Any, by: str, source: InputSource) -> None:
    """Refuse a column of graph ids with a gap, since that row could belong to any graph."""
    if pa.types.is_nested(column.type):
        raise source.error(f"the ids in {by!r} must be plain values, not {column.type}")
    is_missing = pc.is_null(column, nan_is_null=True)
    if column.type in (pa.string(), pa.large_string()):
        is_missing = pc.or_kleene(is_missing, pc.equal(column, HIVE_NULL))
    if pc.any(is_missing).as_py():
        raise source.error(f"row {pc.index(is_missing, True).as_py() + 1:,} has a null {by!r}: fill it in, or drop it")


def as_cells(column: Any) -> Cells:
    """Return a column of text as cells, with empty ones for its nulls."""
    return Cells(column.fill_null("").combine_chunks())
