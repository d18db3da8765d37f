"""The tables of results, their schemas, and their CSV files.

A CSV file, a pandas frame and a Spark DataFrame are all made from one `ResultTable`. The files are written and read so
that every name survives, and none runs as a formula in a spreadsheet.
"""

import csv
import io
import json
import math
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from ..graph.names import TypedNames
from ..io.tables.names import defuse, restore
from ..numerics import Floats, Ints
from ..runtime.errors import InputError
from ..runtime.status import Progress
from ..runtime.storage.folder import Folder
from ..runtime.text_columns import text_column

_LINES_IN_A_WRITE = 1 << 18
# Arrow parses a file in blocks, and a row must fit in one.
_BYTES_IN_A_BLOCK = 1 << 24
_FIRST_ROW = re.compile(rb'(?:[^"\n]+|"[^"]*")*+')
# UTF-8 has no surrogates, which stand for the bytes of a file's name that are not text, and NUL ends a C string.
_NOT_TEXT = re.compile(r"[\x00\ud800-\udfff]")
_ESCAPED = re.compile(r'text ("(?:[^"\\]|\\["\\bfnrt]|\\u[0-9a-f]{4})*")')
# An array of numbers, a list of values, or an IdColumn.
ResultColumn = Any


def _escaped(text: str) -> str:
    """Return JSON's spelling of a text that a table cannot hold as it is."""
    return f"text {json.dumps(text)}"


def escape_text(text: str) -> str:
    """Return the text itself, or its escaped form if it has characters that a UTF-8 file cannot hold."""
    return _escaped(text) if _NOT_TEXT.search(text) else text


def unescape_text(cell: str) -> str:
    """Undo `escape_text`."""
    found = _ESCAPED.fullmatch(cell)
    return text if found and _NOT_TEXT.search(text := json.loads(found[1], strict=False)) else cell


def distinct_texts(names: Sequence[Any]) -> list[str]:
    """Return a distinct text for each name, so that "1" differs from 1, and an empty name from no name."""
    taken = {"", *(str(name) for name in names if not isinstance(name, str))}
    return [str(name) if not isinstance(name, str) else _escaped(name) if name in taken else name for name in names]


def _csv_cell(value: Any) -> str:
    """Return a value as a cell. None and NaN are empty.

    Text is kept from running as a formula, and is quoted wherever our readers of tables would take it for something
    else, such as a comment.
    """
    if not isinstance(value, str):
        return "" if value is None or (isinstance(value, float) and math.isnan(value)) else str(value)
    text = defuse(escape_text(value))
    if (
        text != text.strip()
        or text.startswith(("#", "%", "/", "(", "<", "[", "{", "*"))
        or any(c in text for c in ',;|"\t\n\r')
    ):
        return '"' + text.replace('"', '""') + '"'
    return text


def _name_cells(names: Sequence[Any], count: int = 0) -> Any:
    """Return the names as an Arrow array of cells, followed by empty cells up to a length of `count`."""
    import pyarrow as pa

    cells = (text if text.isalnum() else _csv_cell(text) for text in map(str, names))
    return pa.array([*cells, *[""] * (count - len(names))], pa.large_string())


def text_cells(column: Any) -> Any:
    """Return an Arrow array of any type as an array of cells. A null becomes an empty cell."""
    import pyarrow.compute as pc

    texts = text_column(column).fill_null("")
    needs_care = pc.invert(pc.utf8_is_alnum(texts))
    distinct = texts.filter(needs_care).dictionary_encode()
    return pc.replace_with_mask(texts, needs_care, _name_cells(distinct.dictionary.to_pylist()).take(distinct.indices))


def write_cells(folder: Folder, name: str, header: Sequence[str], parts: Iterable[Sequence[Any]]) -> None:
    """Write a CSV file part by part. Each part has, for each column, an array of numbers or of finished cells."""
    import pyarrow as pa
    import pyarrow.compute as pc

    text = pa.large_string()
    with folder.writing(name) as stream:
        stream.write((",".join(map(_csv_cell, header)) + "\n").encode())
        for columns in parts:
            cells = [pa.array(column).cast(text) for column in columns]
            lines = pc.binary_join_element_wise(*cells, pa.scalar(",", text))
            for first in range(0, len(lines), _LINES_IN_A_WRITE):
                stream.write(("\n".join(lines[first : first + _LINES_IN_A_WRITE].to_pylist()) + "\n").encode())


def _without_apostrophes(column: Any) -> Any:
    """Undo the escaping of formulas in an Arrow column of text."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if not pc.any(pc.starts_with(column, "'")).as_py():
        return column
    return pa.chunked_array([pa.array(map(restore, column.to_pylist()), pa.string())])


def _header_and_delimiter(data: bytes) -> tuple[bytes, str]:
    """Return a CSV file's first row and its delimiter.

    A file without a checksum may have been saved by a spreadsheet, with a byte order mark and another delimiter.
    """
    header = found[0] if (found := _FIRST_ROW.match(data)) else b""
    return header, chr(next((byte for byte in re.sub(rb'"[^"]*"', b"", header) if byte in b",;\t"), ord(",")))


def read_cells(folder: Folder, name: str) -> Any:
    """Return a CSV file of a few columns as an Arrow table of text, or raise InputError if it is damaged."""
    import pyarrow as pa
    from pyarrow.csv import ConvertOptions, ParseOptions, ReadOptions, read_csv

    data = folder.read(name)
    header, delimiter = _header_and_delimiter(data)
    # The header is read as a row of data, since Arrow takes the columns' types only by their names.
    as_text = {f"f{k}": pa.string() for k in range(header.count(delimiter.encode()) + 1)}
    try:
        rows = read_csv(
            pa.BufferReader(data if data.endswith(b"\n") else data + b"\n"),
            ReadOptions(
                use_threads=len(data) > _BYTES_IN_A_BLOCK, block_size=_BYTES_IN_A_BLOCK, autogenerate_column_names=True
            ),
            ParseOptions(delimiter=delimiter, newlines_in_values=True),
            ConvertOptions(column_types=as_text),
        )
    except pa.ArrowException as error:
        raise InputError(f"{folder.location}/{name} is damaged: {error}") from None
    columns = list(map(_without_apostrophes, rows.columns)) if b"'" in data else rows.columns
    return pa.table([column[1:] for column in columns], names=[column[0].as_py() for column in columns])


def read_records(folder: Folder, name: str) -> list[dict[str, str]]:
    """Return each row of a CSV file as a dict of its cells by column name."""
    return list(read_cells(folder, name).to_pylist())


def read_matrix(folder: Folder, name: str, row_names: list[str], column_names: list[str]) -> Floats:
    """Return the numbers in a CSV file whose first column and header must hold exactly these names.

    It is read row by row, and not by Arrow, which needs some 12 kB for each column and limits the length of a row.
    """
    data, place = folder.read(name), f"{folder.location}/{name}"
    csv.field_size_limit(max(csv.field_size_limit(), min(len(data), 2**31 - 1)))
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8-sig", newline="")
    rows = filter(None, csv.reader(lines, delimiter=_header_and_delimiter(data)[1]))
    try:
        header = next(rows, [])
        numbered = [(row[0], np.array(row[1:], float)) for row in rows]
    except (ValueError, csv.Error) as error:
        raise InputError(f"{place} is damaged: {error}") from None
    if not header or any(len(numbers) != len(header) - 1 for _, numbers in numbered):
        raise InputError(f"{place} is damaged: it is empty, or its rows differ in length")
    stored_names = [cell for cell, _ in numbered], header[1:]
    if [[unescape_text(restore(cell)) for cell in cells] for cells in stored_names] != [row_names, column_names]:
        raise InputError(f"{place} does not name the graphs that result.json names, in that order")
    return np.array([numbers for _, numbers in numbered])


def read_history(folder: Folder) -> dict[str, Floats]:
    """Return the columns of a folder's history.csv, by name."""
    cells = read_cells(folder, HISTORY.file)
    try:
        return {name: cells[name].cast("float64").to_numpy() for name in cells.column_names}
    except ValueError as error:
        raise InputError(f"{folder.location}/{HISTORY.file} is damaged: {error}") from None


class IdColumn(NamedTuple):
    """A column of ids, as positions among `names`. A position outside them stands for no id, as for a dummy node."""

    names: Sequence[Hashable]
    positions: Ints

    @classmethod
    def of(cls, names: Sequence[Hashable]) -> "IdColumn":
        """Return a column with each of these ids once, in their order."""
        return cls(names, np.arange(len(names)))

    def _clipped_positions(self) -> Ints:
        """Return the positions, with len(names) wherever there is no id."""
        return np.where((self.positions < 0) | (self.positions >= len(self.names)), len(self.names), self.positions)

    def tolist(self) -> list[Any]:
        """Return the ids, with None wherever there is none."""
        return np.fromiter((*self.names, None), object, len(self.names) + 1)[self._clipped_positions()].tolist()


def _length(column: ResultColumn) -> int:
    return len(column.positions if isinstance(column, IdColumn) else column)


def _spark_type(column: ResultColumn, values: list[Any]) -> tuple[str, Callable[[Any], Any]]:
    """Return Spark's name for a column's type, and the function that converts each of its values.

    Ids of mixed types, or of types other than numbers and times, become text.
    """
    if isinstance(column, np.ndarray):
        types: dict[str, tuple[str, Callable[[Any], Any]]] = {"f": ("double", float), "b": ("boolean", str)}
        return types.get(column.dtype.kind, ("long", int))
    if isinstance(column, IdColumn) and isinstance(column.names, TypedNames):
        return column.names.spark_type, float if column.names.spark_type == "double" else str
    present = [value for value in (column.names if isinstance(column, IdColumn) else values) if value is not None]
    if present and all(isinstance(value, Integral) and -(2**63) <= int(value) < 2**63 for value in present):
        return "long", int
    if present and all(isinstance(value, date) for value in present):
        return "timestamp" if isinstance(present[0], datetime) else "date", str
    is_real = present and all(isinstance(value, Real) and not isinstance(value, Integral) for value in present)
    return ("double", float) if is_real else ("string", str)


class ResultTable:
    """Named columns, which are produced in parts so that a long table is never in memory whole.

    titles: the names of the columns.
    parts: a function that yields runs of rows, each as a list with a `ResultColumn` for each name.
    is_matrix: whether the first column names the rows.
    """

    def __init__(
        self, titles: Sequence[str], parts: Callable[[], Iterable[Sequence[ResultColumn]]], matrix: bool = False
    ) -> None:
        self.titles = list(titles)
        self.parts, self.is_matrix = parts, matrix

    @classmethod
    def of(cls, **columns: ResultColumn) -> "ResultTable":
        """Return a table of one part, with these columns by name."""
        return cls(list(columns), partial(list, [list(columns.values())]))  # a lambda could not be pickled

    @classmethod
    def of_rows(cls, titles: Sequence[str], rows: Iterable[Sequence[Any]]) -> "ResultTable":
        """Return a table of one part, with these column names and rows."""
        columns = [list(column) for column in zip(*rows, strict=True)] or [[] for _ in titles]
        return cls(titles, lambda: [columns])

    def columns(self) -> list[Any]:
        """Return the whole columns: arrays for numbers, and lists for anything else."""
        joined: list[Any] = []
        for pieces in zip(*self.parts(), strict=True):
            if isinstance(pieces[0], np.ndarray):
                joined.append(np.concatenate(pieces))
            else:
                joined.append(
                    [value for piece in pieces for value in (piece.tolist() if isinstance(piece, IdColumn) else piece)]
                )
        return joined or [[] for _ in self.titles]

    def __getitem__(self, title: str) -> Any:
        return self.columns()[self.titles.index(title)]

    def texts(self) -> Iterator[dict[str, str]]:
        """Yield each row as a dict of text by column name, with "" where there is no value."""
        for row in zip(*self.columns(), strict=True):
            yield {title: "" if value is None else str(value) for title, value in zip(self.titles, row, strict=True)}

    def to_frame(self) -> Any:
        """Return the table as a pandas DataFrame. A matrix has its first column as the index."""
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError("to_frame needs pandas, which is optional: pip install pandas") from error

        def as_series(column: Any) -> Any:
            """Keep whole numbers with gaps as integers, where pandas would make floats of them."""
            has_gaps = isinstance(column, list) and any(value is None for value in column)
            return pd.Series(column, dtype="Int64" if has_gaps and _spark_type(None, column)[0] == "long" else None)

        frame = pd.DataFrame(dict(enumerate(map(as_series, self.columns()))))
        if not self.is_matrix:
            return frame.set_axis(self.titles, axis=1)
        return frame.set_index(0).rename_axis(self.titles[0]).set_axis(self.titles[1:], axis=1)

    def to_spark(self) -> Any:
        """Return the table as a Spark DataFrame, in the active session or a new one."""
        from ..spark.files import frame_of_rows

        columns = [column.tolist() if isinstance(column, np.ndarray) else column for column in self.columns()]
        first = next(iter(self.parts()), columns)
        types = [_spark_type(column, values) for column, values in zip(first, columns, strict=True)]
        converted = (
            [None if value is None else make(value) for value in column]
            for column, (_, make) in zip(columns, types, strict=True)
        )
        return frame_of_rows(list(zip(*converted, strict=True)), self.titles, [name for name, _ in types])

    def write(self, folder: Folder, name: str) -> None:
        """Write the table as a CSV file. Each list of ids is escaped once, however many cells name them."""
        import pyarrow as pa

        cells_of: dict[int, Any] = {}

        def cells(column: ResultColumn) -> Any:
            """Return a column as an array of numbers or of finished cells."""
            if isinstance(column, IdColumn):
                if id(column.names) not in cells_of:
                    cells_of[id(column.names)] = (
                        column.names,
                        _name_cells(distinct_texts(column.names), len(column.names) + 1),
                    )
                return cells_of[id(column.names)][1].take(column._clipped_positions())
            return (
                column if isinstance(column, np.ndarray) else pa.array(list(map(_csv_cell, column)), pa.large_string())
            )

        parts = (list(map(cells, part)) for part in self.parts() if _length(part[0]))
        write_cells(folder, name, self.titles, parts)


class TableSchema(NamedTuple):
    """The columns of one kind of table. Its file's name and header, and how it is read back, follow from these.

    name: what `to_frame` takes, and the stem of the file.
    columns: the type of each column, by name. That is `float`, `int`, `bool` or `str`, or for a column of ids the role
        under which the result lists them, such as "a" for the nodes of the first graph.
    optional: groups of further columns, each of which a table has whole or not at all.
    sort_keys: how many of the first columns order the rows, when they are collected from Spark.
    """

    name: str
    columns: Mapping[str, Any]
    optional: tuple[Mapping[str, Any], ...] = ()
    sort_keys: int = 1

    @property
    def file(self) -> str:
        return f"{self.name}.csv"

    @property
    def header_pattern(self) -> bytes:
        """A regular expression for the first line of the file."""
        groups = "".join(f"(,{','.join(group)})?" for group in self.optional)
        return f"{','.join(self.columns)}{groups}\n".encode()

    @property
    def types(self) -> dict[str, Any]:
        """The type of each column, the optional ones too."""
        return {name: kind for group in (self.columns, *self.optional) for name, kind in group.items()}

    def table(self, *columns: ResultColumn, **optional: ResultColumn) -> ResultTable:
        """Return a table with these columns, in the schema's order. The optional ones go by name."""
        return ResultTable.of(**dict(zip(self.columns, columns, strict=True)), **optional)

    def table_of_rows(self, rows: Iterable[Sequence[Any]]) -> ResultTable:
        return ResultTable.of_rows(list(self.columns), rows)


def files_of(*tables: TableSchema | str) -> dict[str, bytes | None]:
    """Return a result's `_files`: each table's file with its header's pattern. A plain name has no pattern."""
    return dict((table, None) if isinstance(table, str) else (table.file, table.header_pattern) for table in tables)


HISTORY = TableSchema("history", dict.fromkeys(Progress._fields, float) | {"iteration": int})


def id_column(names: Sequence[Hashable], chosen: Iterable[Hashable | None]) -> IdColumn:
    """Return a column of the `chosen` ids. One that is not among `names` stands for no id."""
    positions = {name: k for k, name in enumerate(names)}
    return IdColumn(names, np.array([positions.get(name, -1) for name in chosen], np.int64))
