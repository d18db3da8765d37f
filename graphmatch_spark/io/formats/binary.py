"""NumPy, SciPy, Parquet, MATLAB and Excel files, each read by its usual library. Nothing is unpickled."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from itertools import takewhile
from typing import Any

import numpy as np
import pyarrow as pa
import scipy.sparse as sp

from ...graph.names import TypedNames, as_text
from ...numerics import Floats, Ints, offsets
from ...runtime.errors import listing, suggestion
from ...runtime.notes import Note, typed
from ...runtime.text_columns import text_column
from ..objects.convert import is_edge_index, matrices_in, with_finite_diagonal
from ..parsed import ParsedGraph, ReadRequest, empty_parsed_graph, numbered_names, parse_matrix
from ..source import MAX_DEPTH, ZIP_MARK, InputSource, ZipArchive, library_reading, require_unpackable, unpack_limit
from ..tables.ambiguity import Interpretation, choose
from ..tables.cells import Cells, distinct_names, may_have_fractions, names_of, to_numpy
from ..tables.delimiters import BLANKS
from ..tables.lines import note_unlike_parts, with_partition_columns
from ..tables.names import id_spaces, named_end_pairs, words_of
from ..tables.table import CellTable, SampledColumns
from .edge_list import EdgeColumns, with_names_checked


def checked_array(array: Any, source: InputSource) -> Any:
    """Return an array from a file, dense or sparse, after checking that it is a matrix of finite numbers."""
    if sp.issparse(array):
        source.declared_nodes(max(array.shape), None)
        array = sp.coo_array(array)
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise source.error(f"expected a matrix of real numbers, found {array.dtype} of shape {array.shape}")
    values = array.data if sp.issparse(array) else array
    if not (values > -np.inf if source.infinite_ok else np.isfinite(values)).all():
        raise source.error("the matrix holds a NaN or infinite value")
    return array


def load_array(source: InputSource, member: str | None = None) -> Any:
    """Return the array in an .npy file, or the sparse matrix, the `member` or the only array in an .npz file."""
    if len(source.parts) > 1:
        raise source.error("a folder of NumPy files is not one array")
    if source.data.startswith(ZIP_MARK):
        ZipArchive(source.name, source.data)  # holds it to the limits, also where it was packed twice
    with library_reading(source.name, "a NumPy file"):
        array = np.load(io.BytesIO(source.data), allow_pickle=False)
        if not isinstance(array, np.ndarray):
            if "format" in array.files and "shape" in array.files:
                source.declared_nodes(int(array["shape"].max()), None)
                array = sp.load_npz(io.BytesIO(source.data))
            elif member in array.files or (member is None and len(array.files) == 1):
                array = array[member or array.files[0]]
            elif member is None:
                available = listing(array.files)
                raise source.error(
                    f"expected one array or a SciPy sparse matrix, found {available} ({typed('--member')} names one)"
                )
            else:
                raise source.error(f"no array {member!r}: {suggestion(member, array.files)}")
        if hasattr(array, "check_format"):
            array.check_format(full_check=True)
        return array


def _parse_array(array: Any, source: InputSource, request: ReadRequest, first: int) -> ParsedGraph:
    """Read a square array as a matrix with nodes from `first`, and two columns or rows of integers as edges."""
    is_square = array.ndim == 2 and array.shape[0] == array.shape[1]
    source.declared_nodes(max(array.shape, default=0) * is_square, None)
    array = checked_array(with_finite_diagonal(array) if is_square else array, source)
    if is_square:
        return parse_matrix(array, numbered_names(array.shape[0], first))
    are_whole = not sp.issparse(array) and array.dtype.kind != "b" and not (array % 1).any()
    if not are_whole or not (array.shape[1] == 2 or is_edge_index(array.astype(np.int64))):
        raise source.error(f"the matrix must be square, but its shape is {array.shape}")
    source.notes.append(
        Note("array_as_edges", "an array of {:,} × {:,} integers was read as edges".format(*array.shape))
    )
    sources, targets = array.T if array.shape[1] == 2 else array
    return read_arrow(pa.table({"source": sources, "target": targets}), source, request)


def _parse_arrays(
    array: Any, source: InputSource, request: ReadRequest, first: int = 0, axis: int = 0
) -> list[ParsedGraph]:
    """Read an array as one graph, or a stack of matrices as several. A cube is stacked along `axis`."""
    matrices = matrices_in(array, axis) if array.ndim == 3 else None
    return [_parse_array(matrix, source, request, first) for matrix in ([array] if matrices is None else matrices)]


def read_numpy(source: InputSource, request: ReadRequest) -> list[ParsedGraph]:
    """Parse an .npy or .npz file as one graph or a stack of them."""
    return _parse_arrays(load_array(source, request.member), source, request)


def _by_names(parts: list[Any], notes: list[str]) -> Any:
    """Concatenate the Arrow tables of part files, which may differ in their columns, their order and their types."""
    note_unlike_parts([part.column_names for part in parts], notes)
    kinds: dict[str, set[Any]] = {}
    for column in (column for part in parts for column in part.schema if not pa.types.is_null(column.type)):
        kinds.setdefault(column.name, set()).add(column.type)
    for name, types in kinds.items():
        is_numeric = all(pa.types.is_integer(kind) or may_have_fractions(kind) for kind in types)
        for k, part in enumerate(parts) if len(types) > 1 and not is_numeric else ():
            if name in part.column_names:
                parts[k] = part.set_column(part.column_names.index(name), name, names_of(part[name], True))
    return pa.concat_tables(parts, promote_options="permissive")


def parquet_table(source: InputSource) -> Any:
    """Read a Parquet file, or a folder of part files, as one Arrow table."""
    import pyarrow.parquet as pq

    with library_reading(source.name, "Parquet"):
        files = [pq.ParquetFile(pa.BufferReader(data)) for _, data in source.parts]
        size = sum(8 * file.metadata.num_rows * file.metadata.num_columns for file in files)
        require_unpackable(source.name, size, sum(len(data) for _, data in source.parts))
        table = _by_names(with_partition_columns([file.read() for file in files], source.partitions), source.notes)
        table.validate(full=True)
        return table


def read_parquet(table: Any, source: InputSource, request: ReadRequest) -> ParsedGraph:
    """Parse a Parquet table as an adjacency matrix that pandas saved, or else as edges."""
    with library_reading(source.name, "Parquet"):
        if (matrix := _saved_adjacency_frame(table)) is not None and request.columns is None:
            return parse_matrix(checked_array(with_finite_diagonal(matrix[0]), source), matrix[1])
        return read_arrow(table, source, request)


def _saved_adjacency_frame(table: Any) -> tuple[Floats, list[str]] | None:
    """Return the matrix and the node names if a table is an adjacency frame that pandas saved, or None.

    pandas saves an index as one more column, or not at all if it counts the rows.
    """
    column_names = [name for name in table.column_names if not name.startswith("__index_level_")]
    if len(column_names) != len(table) or not len(table):
        return None
    has_index = len(column_names) < table.num_columns
    rows = list(map(as_text, table.column(-1).to_pylist())) if has_index else numbered_names(len(table), 0)
    if set(rows) != set(column_names) or (not has_index and len(rows) < 4):
        return None
    return np.column_stack([to_numpy(table.column(name).combine_chunks()) for name in rows]), rows


def is_square(table: Any) -> bool:
    """Return whether an Arrow table is a square of numbers, with no columns named as the ends of edges."""
    is_numeric = all(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or kind == pa.bool_() for kind in table.schema.types
    )
    return len(table) == table.num_columns and is_numeric and not named_end_pairs(table.column_names)


def _taken(column: Any, rows: Ints) -> Any:
    """Return these rows of a chunked array, which are in order. Arrow itself would first join all the chunks."""
    starts = offsets(np.array([len(chunk) for chunk in column.chunks], np.int64))
    own = np.split(rows, rows.searchsorted(starts[1:-1]))
    return pa.chunked_array([chunk.take(own[k] - starts[k]) for k, chunk in enumerate(column.chunks)], column.type)


def sampled_columns(table: Any, source: InputSource) -> SampledColumns:
    """Return an Arrow table's columns for sniffing, without those of an unnamed index of pandas."""
    column_names = [name for name in table.column_names if not name.startswith("__index_level_")]
    if len(column_names) < 2:
        raise source.error(f"an edge needs two columns, found {listing(column_names)}")

    def sampled(position: int, rows: Ints) -> list[str]:
        with library_reading(source.name, f"edges (column {column_names[position]!r})"):
            cells = _taken(table.column(column_names[position]), rows)
            if pa.types.is_integer(cells.type) or "binary" in str(cells.type) or str(cells.type).endswith("string"):
                return list(to_numpy(text_column(cells).fill_null("")).tolist())
            return list(map(as_text, cells.to_pylist()))

    return SampledColumns(len(table), len(column_names), sampled, column_names)


def _whole_numbers(column: Any) -> Any:
    """Return a column of names as NumPy integers from 0, if they are such, which spares hashing them. Else None."""
    if column.null_count:
        return None
    if pa.types.is_large_string(column.type):
        return Cells(column).plain_integers()
    return whole if pa.types.is_signed_integer(column.type) and (whole := to_numpy(column)).min() >= 0 else None


def _distinct_ends(sides: list[Any], source: InputSource) -> tuple[list[str], Ints]:
    """Return the names in two columns of ends, and the position among them of each row's source and target in turn."""
    if len(numbered := list(takewhile(lambda own: own is not None, map(_whole_numbers, sides)))) == len(sides):
        return distinct_names([np.column_stack(numbered).ravel()])
    ends = Cells.interleaved(*(Cells(names_of(side, sides[0].type != sides[1].type)) for side in sides))
    if ends.array.null_count:
        raise source.error(f"row {to_numpy(ends.array.is_null()).argmax() // 2 + 1} has no node name")
    return ends.distinct()


def read_arrow(table: Any, source: InputSource, request: ReadRequest) -> ParsedGraph:
    """Parse an Arrow table with one edge in each row. The names are text, and integer ids record their type."""
    columns = sampled_columns(table, source)
    column_names = columns.column_names
    if not len(table):
        return empty_parsed_graph()

    def weights(position: int) -> Floats:
        with library_reading(source.name, f"edges (column {column_names[position]!r})"):
            column = table.column(column_names[position])
            is_text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
            values = (names_of(column, False) if is_text else column.combine_chunks()).cast(pa.float64(), safe=False)
        if not np.isfinite(to_numpy(values.drop_null())).all():
            raise source.error(f"column {column_names[position]!r} holds a NaN or infinite value")
        return to_numpy(values)

    chosen = EdgeColumns.of(columns, request, source)
    sides = [table.column(column_names[position]) for position in chosen.ends]
    with library_reading(source.name, f"edges (columns {listing(column_names[position] for position in chosen.ends)})"):
        distinct = _distinct_ends(sides, source)
    parsed = with_names_checked(chosen.parsed_graph(*distinct, weights, request, source), request, source)
    are_integers = all(pa.types.is_integer(side.type) and side.type != pa.uint64() for side in sides)
    if are_integers and not id_spaces(chosen.columns.column_names, chosen.ends):
        parsed.names = TypedNames(parsed.names)
    return parsed


_HEADER = 128
_INT32, _MATRIX, _COMPRESSED = 5, 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_TEXT, _SPARSE, _LAST_NUMERIC = 4, 5, 15
_COMPLEX = 0x800


class _MatlabValidator:
    """A check of a MATLAB file's type codes and sizes. SciPy trusts them, and a wrong one can crash it."""

    def __init__(self, source: InputSource) -> None:
        self.source = source
        self.unpacked = 0
        self.order = "<" if source.data[_HEADER - 2 : _HEADER] == b"IM" else ">"

    def require(self, holds: bool) -> None:
        if not holds:
            raise self.source.error("the MATLAB file is damaged or cut short")

    def elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """Yield the type code and the content of each data element."""
        position = 0
        while position < len(data):
            kind, size = struct.unpack_from(self.order + "II", data, position)
            kind, size, start = (kind & 0xFFFF, kind >> 16, position + 4) if kind >> 16 else (kind, size, position + 8)
            self.require(start + size <= len(data) and (size <= 4 or start == position + 8))
            yield kind, data[start : start + size]
            position = start + size + (0 if kind == _COMPRESSED else -(start + size - position) % 8)

    def variables(self, data: memoryview, may_be_packed: bool = True) -> None:
        """Check the file's variables, after unpacking compressed ones within the limit."""
        for kind, content in self.elements(data):
            if kind == _COMPRESSED and may_be_packed:
                packed = len(self.source.data)
                inner = zlib.decompressobj().decompress(content, unpack_limit(packed) + 1)
                self.unpacked += len(inner)
                require_unpackable(self.source.name, self.unpacked, packed)
                self.variables(memoryview(inner), False)
            else:
                self.require(kind == _MATRIX)
                self.matrix(content, 1)

    def matrix(self, data: memoryview, depth: int) -> None:
        """Check one array: its flags, shape and name, and then its numbers or its members."""
        if depth > MAX_DEPTH:
            raise self.source.error(f"values are nested deeper than the limit of {MAX_DEPTH}")
        if not (parts := list(self.elements(data))):
            return
        self.require(len(parts) >= 3 and len(parts[0][1]) == 8)
        flags = struct.unpack_from(self.order + "I", parts[0][1])[0]
        kind = flags & 0xFF
        members = [content for code, content in parts if code == _MATRIX]
        self.require(all(code in _PLAIN_TYPES or code == _MATRIX for code, _ in parts))
        if kind <= _LAST_NUMERIC:
            shape = np.frombuffer(parts[1][1], self.order + "i4").tolist()
            self.require(parts[1][0] == _INT32 and len(shape) > 1 and min(shape) >= 0)
            self.require(kind == _SPARSE or math.prod(shape) <= max(len(data), 1))
        if _TEXT <= kind <= _LAST_NUMERIC:
            self.require(not members and len(parts) == 4 + 2 * (kind == _SPARSE) + bool(flags & _COMPLEX))
        for member in members:
            self.matrix(member, depth + 1)


def _matrices(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the name and the value of each numeric array, also inside structs, where SuiteSparse keeps Problem.A."""
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _matrices(f"{name}.{field}", value[field].item())
    elif (sp.issparse(value) or isinstance(value, np.ndarray)) and value.dtype.kind in "biuf" and value.ndim <= 3:
        yield name, value


def _variable(source: InputSource, wanted: str | None, square: bool) -> Any:
    """Return the variable that is `wanted`, or else the only one that could be meant, preferring `square` ones."""
    with library_reading(source.name, "a MATLAB file"), warnings.catch_warnings(action="ignore"):
        from scipy.io import loadmat

        if 0 not in source.data[:4]:  # version 4 starts with a small number, and has no tags
            _MatlabValidator(source).variables(memoryview(source.data)[_HEADER:])
        arrays = dict(pair for item in loadmat(io.BytesIO(source.data)).items() for pair in _matrices(*item))
    if wanted is None:
        tables = [name for name, value in arrays.items() if min(value.shape) > 1] or list(arrays)
        fitting = [name for name in tables if square and arrays[name].shape[1] in arrays[name].shape[::2]] or tables
        if len(fitting) != 1:
            raise source.error(
                f"expected one matrix, found {listing(fitting) or 'none'} ({typed('--member')} names one)"
            )
        wanted = fitting[0]
        if len(arrays) > 1:
            source.notes.append(
                Note("member_chosen", f"read {wanted!r}, and not {listing(name for name in arrays if name != wanted)}")
            )
    if wanted not in arrays:
        raise source.error(f"no matrix {wanted!r}: {suggestion(wanted, arrays)}")
    with library_reading(source.name, "a MATLAB file"):
        if sp.issparse(arrays[wanted]) and hasattr(arrays[wanted], "check_format"):
            arrays[wanted].check_format(full_check=True)
    return arrays[wanted]


def load_matlab(source: InputSource) -> Any:
    """Return the only matrix in a MATLAB file."""
    return _variable(source, None, False)


def read_matlab(source: InputSource, request: ReadRequest) -> list[ParsedGraph]:
    """Parse a MATLAB file up to version 7. As in MATLAB, nodes count from 1 and a stack lies along the last axis."""
    return _parse_arrays(_variable(source, request.member, True), source, request, first=1, axis=2)


_MAX_ROWS = 1 << 20
_CELL_BYTES = 8
_SHEETS_OF_EDGES = {"edges", "edge", "edgelist", "links", "ties", "network", "adjacency", "matrix"}


def _read_sheets(source: InputSource) -> dict[str, CellTable]:
    """Read a workbook's sheets that are not empty, by title, with openpyxl. Formulas give their saved values."""
    archive = ZipArchive(source.name, source.data)
    cells = 0
    for part in archive.names:
        if part.endswith((".xml", ".rels")) and b"<!ENTITY" in archive.read(part).replace(b"\0", b""):
            raise source.error("XML entity declarations are not read")

    def rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
        nonlocal cells
        sheet.reset_dimensions()  # many programs declare the wrong ones
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            require_unpackable(source.name, _CELL_BYTES * (cells := cells + len(row)), len(source.data))
            if number > _MAX_ROWS:
                raise source.error(f"a sheet has more than Excel's {_MAX_ROWS:,} rows")
            yield number, [as_text(value).strip(BLANKS) for value in row]

    with library_reading(source.name, "an Excel workbook"), warnings.catch_warnings(action="ignore"):
        import openpyxl

        book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: _as_table(source, list(rows(sheet))) for sheet in book.worksheets}
    if not (sheets := {title: table for title, table in sheets.items() if len(table)}):
        raise source.error("the workbook is empty")
    return sheets


def _as_table(source: InputSource, rows: list[tuple[int, list[str]]]) -> CellTable:
    """Make a table of a sheet's rows, restoring the empty cells at their ends, which a sheet does not store."""
    width = max((len(row) for _, row in rows), default=0)
    require_unpackable(source.name, _CELL_BYTES * width * sum(bool(row) for _, row in rows), len(source.data))
    return CellTable.of_rows(source, ((number, row + [""] * (width - len(row))) for number, row in rows if row))


def evidence_of_edges(title: str, table: CellTable) -> float:
    """Return the points for a sheet's holding a graph, from its title and its first rows."""
    named = 4 * bool(_SHEETS_OF_EDGES.intersection(words_of(title)))
    return named + 4 * any(map(named_end_pairs, table.head(5, 50))) - 6 * (table.width < 2)


def chosen_sheet(source: InputSource, wanted: str | None, evidence: Callable[[str, CellTable], float]) -> CellTable:
    """Return the sheet that is `wanted`, or else the one with clearly the most `evidence`."""
    sheets = _read_sheets(source)
    if wanted is not None:
        if wanted not in sheets:
            raise source.error(f"no sheet {wanted!r}: {suggestion(wanted, sheets)}")
        return sheets[wanted]
    candidates = (
        Interpretation(
            title, f"the sheet {title!r}", typed(f"--member {title!r}"), evidence(title, table), {"member": title}
        )
        for title, table in sheets.items()
    )
    best = choose(candidates).value
    if len(sheets) > 1:
        source.notes.append(
            Note(
                "member_chosen",
                f"read the sheet {best!r}, and not {listing(title for title in sheets if title != best)}",
            )
        )
    return sheets[best]
