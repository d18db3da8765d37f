"""Reading files and folders as DataFrames on the executors, and splitting their lines of text into cells."""

import json
import os
import re
from contextlib import suppress
from typing import Any, NamedTuple

from pyspark.sql import functions

from ..runtime.errors import InputError
from ..runtime.storage.partitioned_folders import HIVE_NULL, require_finished, require_outside_tables
from ..runtime.uris import is_uri, local_path, public_uri
from .files import hadoop_files
from .jobs import job_errors, on_every_core, translated_errors
from .node_table import quoted
from .readiness import ready_session

_TYPED_FORMATS = {
    ".parquet": "parquet",
    ".pq": "parquet",
    ".orc": "orc",
    ".avro": "avro",
    ".jsonl": "json",
    ".ndjson": "json",
}
_SAMPLED_LINES = 1000
_COMPRESSED = r"\.(gz|bz2|snappy|lz4|deflate|zst)$"


class SparkSource(NamedTuple):
    """A file or folder that the executors can read.

    `format` is Spark's name for its format, which is "text" for anything without types. `needs_spark` says whether the
    driver's own readers lack that format. `frame` is its content, with a row for each line of text.
    """

    format: str
    needs_spark: bool
    frame: Any


def _format_of(name: str, is_part: bool) -> str:
    """Return Spark's name for a file's format. A .json file counts as JSON lines only if a job wrote it as a part."""
    suffix = os.path.splitext(re.sub(_COMPRESSED, "", name))[1].lower()
    return "json" if is_part and suffix == ".json" else _TYPED_FORMATS.get(suffix, "text")


def as_pattern(uri: str) -> str:
    """Return the glob that matches only this path, since Spark takes every path for one."""
    scheme, mark, path = uri.rpartition("://")
    return scheme + mark + re.sub(r"[\\{}\[\]*?]", r"\\\g<0>", path.replace(os.sep, "/"))


def require_complete_folder(uri: str, location: Any, master: str | None) -> None:
    """Raise InputError if a job is still writing this folder, or if it is part of a table with a transaction log.

    Spark itself would read whatever is there. A folder that cannot be listed is left for the reader to complain of.
    """

    def listed(folder: str) -> list[str]:
        with suppress(InputError):
            return [name for name, _ in files.entries()] if (files := hadoop_files(folder, master, start=True)) else []
        return []

    require_finished(location, listed(uri))
    require_outside_tables(
        local_path(location) or uri, lambda folder: listed(folder if is_uri(folder) else f"file:{folder}")
    )


def _in_order_of_keys(frame: Any, lines: Any) -> Any:
    """Return a JSON frame with its columns in the file's order, since Spark sorts them by name. Returns None unless the
    first lines are objects.
    """
    try:
        records = [json.loads(line) for line, *_ in lines.limit(_SAMPLED_LINES).collect() if line.strip()]
    except ValueError:
        return None
    if not all(isinstance(record, dict) for record in records):
        return None
    names = dict.fromkeys([*(key for record in records for key in record), *frame.columns])
    return frame.select(*(quoted(name) for name in names if name in frame.columns))


def files_at(location: Any, master: str | None) -> SparkSource | None:
    """Return the file or folder at `location` as a DataFrame, or None unless the session and all its executors can read
    it.
    """
    if is_uri(location) and location != public_uri(location):  # which Spark would write to its logs
        return None
    spark = ready_session(master)
    uri = re.sub("^s3n?:", "s3a:", str(location))
    if (path := local_path(location)) is not None:
        path = os.path.abspath(path)
        uri = f"file:{path}"
        if not all(on_every_core(spark.sparkContext, lambda _: os.path.exists(path))):
            return None
    require_complete_folder(uri, location, master)
    pattern = as_pattern(uri)
    try:
        with translated_errors():
            listed = spark.read.format("binaryFile").option("recursiveFileLookup", "true").load(pattern)
            first = (listed.selectExpr("min(path)").first()[0] or "").rpartition("/")[2]
            kind = _format_of(first, first.startswith("part-"))
            frame = spark.read.format(kind).option("mergeSchema", "true").load(pattern)
            if kind == "json":
                frame = _in_order_of_keys(frame, spark.read.text(pattern))
    except job_errors():
        return None
    # Spark lists no file whose name starts with _ or a dot, even one that is asked for.
    return SparkSource(kind, kind in ("orc", "avro"), frame) if first and frame is not None else None


def cells_of_lines(lines: Any, delimiter: str | None, width: int, header: str | None, comment: str) -> Any:
    """Split a DataFrame of lines into `width` text columns, named c0, c1 and so on.

    Lines that equal `header` or match the pattern `comment` are left out. A `delimiter` of None stands for any white
    space. A cell is null if it is empty, is Hive's null, or was not valid UTF-8.
    """
    line = functions.col(quoted(lines.columns[0]))
    body = lines.where(~line.rlike(comment) & (line != (header or "")))
    if delimiter is None:
        split = functions.split(functions.regexp_replace(line, r"^\s+", ""), r"\s+")
        cells = [functions.get(split, k) for k in range(width)]
    else:
        schema = ", ".join(f"c{k} string" for k in range(width))
        parsed = functions.from_csv(line, functions.lit(schema), {"sep": delimiter, "escape": '"'})
        body = body.select(parsed.alias("cells"))
        cells = [functions.trim(body.cells[f"c{k}"]) for k in range(width)]
    kept = (functions.when(~cell.isin("", HIVE_NULL) & ~cell.contains("\ufffd"), cell) for cell in cells)
    return body.select(*(cell.alias(f"c{k}") for k, cell in enumerate(kept)))
