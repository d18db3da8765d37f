"""Reading and listing inputs wherever they are.

A URI is read by a running Spark session if that can, since the session's settings may hold the credentials, and
otherwise by pyarrow. What pyarrow cannot read either is left to a new session.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, TypeVar

from ..runtime.errors import EngineError, InputError
from ..runtime.storage.folder import file_system
from ..runtime.storage.partitioned_folders import is_part, part_sizes, require_finished, require_outside_tables
from ..runtime.uris import local_path, public_uri

_Outcome = TypeVar("_Outcome")
Parts = list[tuple[str, bytes]]

MAX_BYTES = 4 << 30


def read_at_most(stream: IO[Any], limit: int, complaint: str) -> bytes:
    """Read a stream to its end, or refuse it past `limit` bytes with a message that begins with `complaint`.

    Text is encoded as UTF-8 with a byte-order mark, so that no other encoding is assumed for it.
    """
    chunks = list[bytes]()
    size = 0
    while chunk := stream.read(1 << 24):
        chunks.append(chunk if isinstance(chunk, bytes) else chunk.encode("utf-8" if chunks else "utf-8-sig"))
        size += len(chunk)
        if size > limit:
            raise InputError(f"{complaint} the limit of {limit >> 20:,} MiB")
    return b"".join(chunks)


def _require_small(location: Any, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{location}: larger than the limit of {MAX_BYTES >> 30} GiB")


def _local_parts(path: Path) -> Parts:
    """Read a local file, or the part files of a local folder."""

    def entries(within: str) -> list[tuple[str, int]]:
        return [(file.name, 0) for file in (path / within).iterdir()] if (path / within).is_dir() else [("", 0)]

    files = [path / name for name in part_sizes(path, entries)]
    parts = []
    _require_small(path, sum(file.stat().st_size for file in files))
    for file in files:
        with file.open("rb") as stream:
            parts.append((str(file), read_at_most(stream, MAX_BYTES, f"{file}: larger than")))
    return parts


class _ArrowFiles:
    """A file or a folder at a URI, reached through pyarrow. `_remote` describes the interface."""

    def __init__(self, uri: str) -> None:
        self._uri = uri
        (self._system, self._path) = file_system(uri)

    def entries(self, within: str = "") -> list[tuple[str, int]]:
        from pyarrow import fs

        info = self._system.get_file_info(f"{self._path.rstrip('/')}/{within}".rstrip("/"))
        if info.type == fs.FileType.NotFound:
            raise InputError(f"{self._uri}: does not exist")
        inner = [] if info.is_file else self._system.get_file_info(fs.FileSelector(info.path))
        return [("", info.size)] if info.is_file else [(entry.base_name, entry.size or 0) for entry in inner]

    def read(self, name: str) -> bytes:
        with self._system.open_input_stream(f"{self._path.rstrip('/')}/{name}".rstrip("/"), compression=None) as stream:
            return bytes(stream.read())


def _remote(uri: str, master: str | None, use: Callable[[Any], _Outcome]) -> _Outcome:
    """Call `use` on the files at a URI, through the first of a running Spark session, pyarrow or a new session to work.

    `use` gets an object with two methods. `entries` lists the names and sizes of what is there, with "" for a file
    itself, and `read` returns the bytes of one.
    """
    import pyarrow

    from ..spark.files import hadoop_files

    is_public = uri == public_uri(uri)  # Spark would write any other to its logs
    if is_public and (files := hadoop_files(uri, master, start=False)):
        return use(files)
    try:
        return use(_ArrowFiles(uri))
    except (OSError, pyarrow.ArrowException) as error:
        refusal = InputError(f"{uri}: {error}")
    try:
        files = hadoop_files(uri, master, start=True) if is_public else None
    except EngineError:
        files = None
    if files is None:
        raise refusal
    return use(files)


def _require_no_partition(location: Any, master: str | None = None) -> None:
    """Refuse a folder inside a table such as Delta's, whose files count only if the table's log says so."""

    def listed(folder: str) -> list[str]:
        with suppress(InputError, OSError):
            if (path := local_path(folder)) is not None:
                return os.listdir(path)
            return _remote(folder, master, lambda files: [name for name, _ in files.entries()])
        return []

    require_outside_tables(local_path(location) or location, listed)


def read_parts(location: Any, master: str | None = None) -> Parts:
    """Return the name and the bytes of a file, or of each part file in a folder."""

    def read(files: Any) -> Parts:
        address = public_uri(location).rstrip("/")
        sizes = part_sizes(address, files.entries)
        _require_small(address, sum(sizes.values()))
        return [(f"{address}/{name}".rstrip("/"), files.read(name)) for name in sizes]

    _require_no_partition(location, master)
    if (path := local_path(location)) is None:
        return _remote(location, master, read)
    try:
        return _local_parts(Path(path))
    except OSError as error:
        raise InputError(f"{error.filename or path}: {(error.strerror or str(error)).lower()}") from None


def names_in(location: Any) -> list[str] | None:
    """List a folder, without hidden files and Spark's markers. Return None for a file."""
    try:
        if (path := local_path(location)) is not None:
            names = [file.name for file in Path(path).iterdir()]
        elif (names := _remote(location, None, lambda files: [name for name, _ in files.entries()])) == [""]:
            return None
    except NotADirectoryError:
        return None
    except OSError as error:
        raise InputError(f"{location}: expected a folder of graphs ({str(error.strerror).lower()})") from None
    require_finished(location, names)
    _require_no_partition(location)
    return [name for name in names if is_part(name)]


def has_entry(uri: str, name: str) -> bool:
    """Return whether a URI is a folder that holds this name. One that cannot be listed is left for its reader."""
    with suppress(InputError):
        return bool(_remote(uri, None, lambda files: name in dict(files.entries())))
    return False
