"""Folders as Spark and Hive write them: which of their files are data, and the columns that their paths hold."""

import os
import re
from collections.abc import Callable, Iterable
from typing import Any
from urllib.parse import unquote

from ..errors import InputError
from ..uris import base_name, inside, is_uri, local_path, parent

# Where Hadoop's, Spark's and S3A's committers keep a job's files until it ends.
_STAGING = re.compile(r"_temporary$|\.spark-staging-|__magic")
# A table's log says which of its files count.
_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi", ".hoodie_partition_metadata": "Hudi"}
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
# How Hive writes a missing value in text.
HIVE_NULL = "\\N"

# From a path within the folder to the names and sizes of what is there. A file has only itself, as "".
Entries = Callable[[str], list[tuple[str, int]]]


def is_part(name: str) -> bool:
    """Return whether a file holds data. Spark and Hadoop begin the names of their other files, such as _SUCCESS, with _
    or a dot.
    """
    return not name.startswith(("_", "."))


def _versioned(place: Any, kind: str) -> InputError:
    """Return the error for a table whose log says which of its files count."""
    remedy = f"spark.read.format({kind.lower()!r}).load(...) instead, or write that out as Parquet"
    remedy = "the folder of the whole table" if kind == "Delta" else remedy
    return InputError(f"{place}: the files of this {kind} table may include rows that were deleted: give {remedy}")


def require_finished(place: Any, names: Iterable[str]) -> None:
    """Refuse a folder, given all the names in it, if a job is still writing it or it is a table with a log."""
    names = set(names)
    for log, kind in _LOGS.items():
        if log in names:
            raise _versioned(place, kind)
    if "_SUCCESS" not in names and (staging := next(filter(_STAGING.match, sorted(names)), None)):
        raise InputError(
            f"{place}: a job is still writing this folder, or failed to: it has {staging} and no _SUCCESS. "
            f"Wait for the job, or remove {staging} if the files are known to be whole"
        )


def require_outside_tables(place: Any, names_in: Callable[[str], list[str]]) -> None:
    """Refuse the folder of a partition of a table with a log. `names_in` lists a folder, or gives nothing if it may
    not.
    """
    folder = str(place).rstrip("/") if is_uri(place) else os.path.abspath(place)
    while "=" in (name := base_name(folder)) or name == "data":
        names = names_in(folder := parent(folder))
        if name != "data":
            for log in _LOGS.keys() & set(names):
                raise _versioned(place, _LOGS[log])
        elif "metadata" in names and any(
            file_name.endswith(".metadata.json") for file_name in names_in(inside(folder, "metadata"))
        ):
            raise _versioned(place, "Iceberg")


def part_sizes(place: Any, entries: Entries, within: str = "") -> dict[str, int]:
    """Return the sizes of the data files by their paths within the folder, through subfolders such as kind=rail."""
    listed = dict(entries(within))
    require_finished(place, listed)
    if {"data", "metadata"} <= listed.keys():
        raise _versioned(place, "Iceberg")
    sizes: dict[str, int] = {}
    for name in sorted(listed):
        path = f"{within}/{name}".strip("/")
        if "=" in name and not name.startswith("."):
            sizes |= part_sizes(place, entries, path)
        elif is_part(name):
            sizes[path] = listed[name]
    return sizes


def partition_of(part: str, folder: str) -> dict[str, str]:
    """Return the columns and values in the path of one of a folder's parts. A missing value is empty."""
    *subfolders, _ = os.path.relpath(part, local_path(folder) or folder).split(os.sep)
    pairs = (name.split("=", 1) for name in subfolders if "=" in name)
    return {unquote(column_name): "" if value == _NO_VALUE else unquote(value) for column_name, value in pairs}
