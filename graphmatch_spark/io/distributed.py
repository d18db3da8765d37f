"""Inputs as Spark's executors read them, for distributed graphs.

The driver parses a sample of the first rows as it would a whole file. The columns and the delimiter that it finds
become a Spark query for all the rows.
"""

import csv
import os
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ..graph.distributed import EdgeFrame
from ..graph.names import as_text
from ..runtime.errors import InputError
from ..runtime.notes import as_note
from ..runtime.options import ReadOptions
from ..runtime.storage.partitioned_folders import HIVE_NULL
from ..runtime.uris import is_smiles, local_path
from .building import to_graph
from .delta import opened_if_delta
from .files import parse
from .formats.binary import read_arrow
from .objects.convert import is_file, is_pandas, is_spark_frame, spark_tables, with_distinct_column_names
from .objects.spark_frames import id_first, saved_graph_frame
from .parsed import RELATION, ParsedGraph, ReadRequest, file_and_request
from .source import InputSource, name_of
from .tables.ambiguity import naming_ambiguities
from .tables.lines import MARKED_NAME
from .tables.names import id_spaces

# A graph of fewer edges is read sooner by the driver than by the dozen jobs that would distribute it.
MOST_COLLECTED_EDGES = 100_000
_SAMPLED_ROWS = 2000
# The codes of notes with counts, which are made anew for the whole graph.
_COUNTED = {"zero_weights", "direction_ignored", "unequal_directions", "repeated_edges", "unnamed_relation"}
_COUNTED |= {"directed_by_weights", "missing_weights"}
_DELIMITERS = (",", "\t", ";", "|", "\x01", None)
_PLAIN_TEXT = r"\.(csv|tsv|txt)(\.gz|\.bz2)?$"
_COMMENT = r"^\s*([#%]|$)"


def _is_path(value: Any) -> bool:
    """Return whether this is a path or a URI, and not an open file."""
    return is_file(value) and isinstance(value, str | os.PathLike)


def _is_small_file(location: Any) -> bool:
    """Return whether a local file has too few bytes to hold many edges, in a format that the driver reads."""
    path = local_path(location)
    is_foreign = str(location).lower().endswith((".orc", ".avro"))
    return path is not None and os.path.isfile(path) and os.path.getsize(path) < MOST_COLLECTED_EDGES and not is_foreign


def _is_for_spark(value: Any) -> bool:
    """Return whether this is a path or a URI that may hold many edges."""
    return _is_path(value) and not _is_small_file(value) and not is_smiles(value)


class SparkInput:
    """A graph input, opened as Spark DataFrames if Spark can read it.

    `value` is what the driver should load if the graph is not distributed, and `name` is for messages.
    """

    def __init__(self, value: Any, role: str, reading: ReadOptions, master: str | None) -> None:
        self._request = file_and_request(value, reading)[1]
        self.value, self.name = (value := opened_if_delta(value)), role
        self._tables = spark_tables(value)
        self._is_text = self._is_folder = False
        if _is_path(value):
            from ..spark.sources import files_at

            location, self._request = file_and_request(value, reading)
            self.name = name_of(location)
            if (locations := saved_graph_frame(location)) is not None:
                vertices, edges = (files_at(half, master) for half in locations)
                if vertices and edges and "text" not in (vertices.format, edges.format):
                    self._tables = vertices.frame, edges.frame
            elif (files := files_at(location, master)) is not None:
                self._is_text = files.format == "text"
                self._is_folder = len(files.frame.inputFiles()) > 1
                self._tables = None, files.frame
                self.value = self._tables[1] if files.needs_spark else value

    @property
    def is_large(self) -> bool:
        """Whether it has many edges. A file that Spark cannot read counts unless it is small."""
        if self._tables is None:
            return _is_for_spark(self.value)
        return bool(self._tables[1].limit(MOST_COLLECTED_EDGES + 1).count() > MOST_COLLECTED_EDGES)

    def edge_frame(self) -> EdgeFrame | None:
        """Return the edges as a DataFrame, or None unless Spark would read them as the driver does."""
        from ..spark.files import arrow_table

        if self._tables is None:
            return None
        vertices, rows = self._tables
        sample, source = arrow_table(rows.limit(_SAMPLED_ROWS)), InputSource(self.name, [], "")
        if self._is_text and len(rows.columns) > 1:  # some columns are in the paths, and not in the lines
            return None
        if self._is_text:
            lines = sample[0].to_pylist()
            source = InputSource(self.name, [(self.name, "\n".join(lines).encode())], "")
            if (parsed := _listed_edges(source, self._request)) is None:
                return None
        else:
            with naming_ambiguities(self.name):
                parsed = read_arrow(sample, source, self._request)
        if (
            parsed.needs_all_rows
            or parsed.are_parallel
            or not parsed.columns
            or _has_code(source.notes, "placeholder_name")
        ):
            return None
        graph = to_graph(parsed, self._request, source, "dataframe")
        weight, relation = graph._columns.get("weight"), graph._columns.get(RELATION)
        edges = _from_lines(rows, lines, parsed, weight) if self._is_text else _from_columns(rows, parsed, weight)
        if edges is None or id_spaces([parsed.columns[end] for end in ("source", "target")], (0, 1)):
            return None
        notes = [note for note in graph.notes if as_note(note).code not in _COUNTED]
        directed = parsed.directed if self._request.directed is None else self._request.directed
        source_heading = parsed.columns["source"] if self._is_text and self._is_folder else None
        vertices = None if vertices is None else id_first(vertices)
        return EdgeFrame(self.name, edges, vertices, directed, weight, notes, source_heading, relation, self._request)


def _has_code(notes: list[str], code: str) -> bool:
    return any(as_note(note).code == code for note in notes)


def may_be_for_executors(a: Any, b: Any) -> bool:
    """Return whether either input may need to be distributed, without starting Spark."""
    return any(spark_tables(value) is not None or _is_for_spark(value) for value in (a, b))


def _as_weight(cell: str) -> str:
    """Return the SQL for a column of weights, with NaN for a missing value and infinity for one that is no number."""
    number = f"try_cast({cell} as double)"
    unfit = f"{number} is null or isnan({number})"
    missing = f"{cell} is null or string({cell}) = r'{HIVE_NULL}'"
    return f"case when {missing} then double('nan') when {unfit} then double('inf') else {number} end as weight"


def _column_name(rows: Any, name: str) -> str:
    """Return the name of a column that the user gave by name, or by its number from 1."""
    return str(rows.columns[int(name) - 1]) if name not in rows.columns and name.isdecimal() else name


def _from_columns(rows: Any, parsed: ParsedGraph, weight: str | None) -> Any:
    """Select the source, target, relation and weight from a DataFrame with typed columns."""
    from ..spark.node_table import quoted

    named = (
        f"{quoted(_column_name(rows, parsed.columns[role]))} as {role}"
        for role in ("source", "target", RELATION)
        if role in parsed.columns
    )
    return rows.selectExpr(*named, *[_as_weight(quoted(name)) for name in [weight] if name is not None])


def _listed_edges(source: InputSource, request: ReadRequest) -> ParsedGraph | None:
    """Parse the first lines of a text file. Return None unless they are one list of edges in UTF-8."""
    if request.encoding is not None or "\ufffd".encode() in source.data:
        return None
    try:
        parsed_graphs, layout = parse(source, request)
    except InputError:  # the first rows of another format
        return None
    return parsed_graphs[0] if layout == "edgelist" and len(parsed_graphs) == 1 and parsed_graphs[0].columns else None


def _cells(lines: list[str], delimiter: str | None) -> list[list[str]]:
    """Split lines at a delimiter, or at white space for None. Return the columns that every row has."""
    rows = map(str.split, lines) if delimiter is None else csv.reader(lines, delimiter=delimiter)
    return [["" if cell == HIVE_NULL else cell.strip() for cell in column] for column in zip(*rows, strict=False)]


def _holds(cells: list[str], numbers: Any) -> bool:
    """Return whether these cells spell these numbers."""
    try:
        return np.array_equal([float(cell or "nan") for cell in cells], numbers, equal_nan=True)
    except ValueError:
        return False


def _from_lines(rows: Any, lines: list[str], parsed: ParsedGraph, weight: str | None) -> Any:
    """Split a DataFrame of lines by the delimiter and the columns that reproduce the sample's edges, if any do."""
    from ..spark.sources import cells_of_lines

    # Below a header, a line that starts with # and a name is a row.
    is_headed = "column 1" not in parsed.columns.values() and not re.match(_COMMENT, lines[0])
    comment = rf"(?!{MARKED_NAME}){_COMMENT}" if is_headed and re.search("[,;\t|]", lines[0]) else _COMMENT
    body = [line for line in lines if not re.match(comment, line)]
    ends = [[parsed.names[node] for node in side] for side in (parsed.sources, parsed.targets)]
    column_names = ["source", "target", *[RELATION] * (RELATION in parsed.columns)]
    named = ends + [parsed.labels[parsed.columns[name]]() for name in column_names[2:]]
    header = body[0] if len(body) > len(parsed.sources) else None
    if len({*ends[0], *ends[1]}) < len(parsed.names):  # its comments declare further nodes
        return None
    for delimiter in _DELIMITERS:
        columns = _cells([line for line in body if line != header], delimiter)
        positions = [next((k for k, cells in enumerate(columns) if cells == side), None) for side in named]
        if weight is not None:
            others = (k for k, cells in enumerate(columns) if _holds(cells, parsed.values[weight]()))
            positions.append(next((k for k in others if k not in positions), None))
        if None not in positions and positions[0] != positions[1]:
            cells = cells_of_lines(rows, delimiter, len(columns), header, comment)
            weights = [_as_weight(f"c{position}") for position in positions[len(column_names) :]]
            return cells.selectExpr(
                *(f"c{position} as {role}" for position, role in zip(positions, column_names, strict=False)), *weights
            )
    return None


def is_for_the_driver(given: Any, master: str | None) -> bool:
    """Return whether this is a file about nodes that only the driver can read, and `distributed_side_table` cannot."""
    from ..spark.sources import files_at

    if not _is_path(given):
        return is_file(given)
    if re.search(_PLAIN_TEXT, str(given), re.IGNORECASE):
        return False
    return (files := files_at(given, master)) is None or files.format == "text"


def has_more_nodes(frame: EdgeFrame, count: int) -> bool:
    """Return whether the edges name more than `count` nodes. The first rows are tried first, and usually show it."""

    def shown_by(edges: Any) -> bool:
        ends = edges.selectExpr("explode(array(string(source), string(target)))")
        return bool(ends.distinct().limit(count + 1).count() > count)

    return not count or shown_by(frame.edges.limit(20 * count)) or shown_by(frame.edges)


def distributed_side_table(given: Any, what: str, is_node: Callable[[str], bool], master: str | None) -> Any:
    """Return a side table as a DataFrame, from a DataFrame, a file, or pairs in Python.

    The input is read only once. The first line of a text file is a header unless it begins with a node or a number.
    """
    return with_distinct_column_names(_side_rows(given, what, is_node, master)).localCheckpoint()


def _side_rows(given: Any, what: str, is_node: Callable[[str], bool], master: str | None) -> Any:
    """Open a side table as a lazy DataFrame."""
    from ..spark.session import session
    from ..spark.sources import cells_of_lines, files_at

    if is_spark_frame(given):
        return given
    if _is_path(given):
        files = files_at(given, master)
        if files is not None and files.format != "text":
            return files.frame
        if files is None:  # as when it came with the job, to the driver alone
            text = InputSource.open(given, master=master).text()
            lines = session(master).createDataFrame([(line,) for line in text.splitlines()], "line string")
        else:
            lines = files.frame
        sample = [line for (line,) in lines.limit(_SAMPLED_ROWS).collect() if not re.match(_COMMENT, line)]
        delimiter = next((mark for mark in _DELIMITERS if len(_cells(sample, mark)) > 1), None)
        columns = _cells(sample, delimiter)
        header = sample[0] if columns and not (columns[0][0].isdecimal() or is_node(columns[0][0])) else None
        return cells_of_lines(lines, delimiter, len(columns) or 1, header, _COMMENT)
    try:
        is_table = is_pandas(given) and given.ndim == 2
        pairs = given.itertuples(index=False) if is_table else given.items() if hasattr(given, "items") else given
        rows = [(as_text(name), as_text(other)) for name, other in pairs]
    except (TypeError, ValueError):
        raise InputError(f"{what} must be pairs of node names: a dict, a list of pairs, a frame or a file") from None
    return session(master).createDataFrame(rows, "node_a string, node_b string")
