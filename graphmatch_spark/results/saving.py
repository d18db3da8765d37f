"""Saving a result's folder as one transaction. It holds one run's files, whole, and other files are never touched.

The new files are written to a hidden folder first. Then the old ones are moved out, result.json first, and the new ones
in, result.json last. If that is cut short it is undone: at once, or by whoever opens the folder next.
"""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from ..migrations import files_of_result
from ..runtime.errors import InputError, listing
from ..runtime.storage.folder import Folder, changed_files, checksum_of, checksums_in
from ..runtime.storage.locks import locked
from ..runtime.uris import is_uri, local_path
from ..version import __version__

FORMAT_VERSION = 1
RESULT, REPORT, CHECKSUMS = "result.json", "report.html", "checksums"
# Under this key, result.json has the checksums of the report and the figures.
DRAWN = "report_checksums"
# The subfolder of exported figures, and what those say of their maker, by which they are known for ours.
FIGURES, FIGURE_MARK = "figures", "graphmatch report --figures"
_STAGE, _PLAN = ".graphmatch-saving", "plan.json"

# The files that a result may write, each with a pattern for how ours begin, or None if nothing tells.
Files = Mapping[str, bytes | None]

_PARQUET_TABLES = (
    "soft_matching",
    "matching",
    "alternatives",
    "classes",
    "edges",
    "nodes_a",
    "nodes_b",
    "neighbours",
    "containing",
    "matches",
)
_SUBFOLDERS = ("runs", FIGURES, *(f"{name}.parquet" for name in _PARQUET_TABLES))
# What we write in the subfolders.
_INSIDE = re.compile(r"[^/]+|[a-z_]+\.parquet/part-[0-9]{9}\.parquet|runs/[0-9a-f]{12}/(history\.csv|heat_map\.npz)")
_REPORT_BEGINNING = rb"<!doctype html>.*<title>graphmatch report</title>"
# A matrix's first line shows little, so these are ours if there are several that begin alike.
MATRIX = b"(a matrix)"


def _looks_ours(folder: Folder, name: str, files: Files) -> bool:
    """Return whether a file begins as ours do. One that no result.json accounts for is replaced only if so."""
    if (beginning := files[name]) == MATRIX:
        matrices = [file for file in files if files[file] == MATRIX]
        return (
            len({folder.read(file, 200).partition(b"\n")[0] if folder.files(file) else None for file in matrices}) == 1
        )
    return beginning is not None and re.match(beginning, folder.read(name, 2000)) is not None


def holds_our_report(folder: Folder) -> bool:
    """Return whether the folder's report.html begins as ours do."""
    return _looks_ours(folder, REPORT, {REPORT: _REPORT_BEGINNING})


def our_figures(folder: Folder) -> list[str]:
    """Return the exported figures in a folder that carry our mark."""
    files = (file for file in folder.files(FIGURES) if re.fullmatch(rf"{FIGURES}/\w+\.(svg|pdf|png)", file))
    return [file for file in files if FIGURE_MARK.encode() in folder.read(file)]


def _files_of(folder: Folder, names: tuple[str, ...]) -> list[str]:
    """Return the paths of the files with these names, and of those that we write in subfolders with these names."""
    return [file for name in names for file in folder.files(name) if _INSIDE.fullmatch(file)]


def _refuse_edited(folder: Folder, edited: list[str]) -> None:
    """Raise InputError if any files are listed as edited since we wrote them."""
    if edited:
        raise InputError(
            f"{folder.location} holds {listing(edited)}, which was changed after graphmatch wrote it and would be "
            "replaced: move that away, or name another folder"
        )


def _refuse_edited_result(folder: Folder, record: dict[str, Any], old: list[str], files: Files) -> None:
    """Raise InputError if an old file was edited. Without checksums, only a table's first line can tell."""
    if CHECKSUMS in record:
        _refuse_edited(folder, changed_files(folder, record[CHECKSUMS] | record.get(DRAWN, {}), missing_too=False))
    elif RESULT in old and "files" in record and set(record["files"]) <= set(files):
        _refuse_edited(folder, [name for name in old if files.get(name) and not _looks_ours(folder, name, files)])


def _refuse_inputs(folder: Folder, old: list[str], inputs: Iterable[str]) -> None:
    """Refuse to replace a file that the run reads."""

    def resolved(location: str) -> str:
        return os.path.realpath(path) if (path := local_path(location)) is not None else Folder.at(location).location

    root = resolved(folder.location)
    paths = {f"{root}/{name}" if is_uri(root) else os.path.join(root, name): name for name in old}
    paths |= {location.rpartition("/")[0]: name.partition("/")[0] for location, name in paths.items() if "/" in name}
    if read := [paths[location] for location in map(resolved, inputs) if location in paths]:
        raise InputError(
            f"{listing(read)} in {folder.location} is an input, and would be replaced: name another folder"
        )


def _old_files(folder: Folder, files: Files) -> list[str]:
    """Return the files that a new result will displace, result.json first. Refuse any other that is in its way."""
    present = set(folder.names())
    old = list[str]()
    if RESULT in present:
        record = folder.read_record(RESULT, FORMAT_VERSION)
        names = files_of_result(record)
        if "runs" in files:  # a sweep adds to its runs
            names = tuple(name for name in names if name != "runs")
        old = [RESULT, *_files_of(folder, tuple(name for name in names if name in present))]
        _refuse_edited_result(folder, record, old, files)
    if REPORT in present and holds_our_report(folder):
        old.append(REPORT)
    if FIGURES in present:
        old += our_figures(folder)
    wanted = [name for name in files if name in present and name not in (*old, "runs")]
    in_the_way = _files_of(folder, tuple(wanted))
    foreign = [name for name in in_the_way if "/" not in name and not _looks_ours(folder, name, files)]
    foreign += [name for name in wanted if name not in in_the_way and not name.endswith(".parquet")]
    table_folders = (name for name in wanted if name in _SUBFOLDERS and name != "soft_matching.parquet")
    if foreign := foreign + [name for name in table_folders if not set(folder.files(name)) <= set(in_the_way)]:
        raise InputError(
            f"{folder.location} holds {listing(foreign)}, which graphmatch did not write and this run would replace: "
            "move that away, or name another folder"
        )
    return list(dict.fromkeys(old + in_the_way))


def _remove_empty(folder: Folder) -> None:
    """Remove those of our subfolders that hold no file."""
    for name in folder.names():
        if name in _SUBFOLDERS and not folder.files(name):
            folder.remove(name)


def _roll_back(folder: Folder) -> None:
    """Undo a change that stopped before its result.json was in place. This too can be cut short and done again."""
    stage = folder / _STAGE
    new = (stage / "new").files("") if _PLAN in stage.names() else []
    # Where a move is a copy and a deletion, result.json may be in both places.
    is_copied = RESULT in new and RESULT in folder.names() and folder.read(RESULT) == (stage / "new").read(RESULT)
    if RESULT in new and not is_copied:
        for name in stage.read_record(_PLAN, FORMAT_VERSION)["new"]:
            if name not in new:
                folder.move(name, stage / "new")
        for name in sorted((stage / "old").files(""), key=lambda name: name == RESULT):
            (stage / "old").move(name, folder)
    if _PLAN in stage.names():
        _remove_empty(folder)
        stage.remove(_PLAN)
    folder.remove(_STAGE)


@contextmanager
def reserved(folder: Folder, files: Files, inputs: Iterable[str] = ()) -> Iterator[list[str]]:
    """Lock the folder for a result with these files, or raise InputError with why it cannot take one.

    Yields the files that the result would displace. None of them may be among the run's `inputs`.
    """
    with locked(folder):
        _roll_back(folder)
        _refuse_inputs(folder, old := _old_files(folder, files), inputs)
        yield old


@contextmanager
def publishing(folder: Folder, record: dict[str, Any], files: Files, inputs: Iterable[str] = ()) -> Iterator[Folder]:
    """Yield a folder to write a result's files in, and then put them in place of the old result's.

    `record` becomes result.json, as it stands at the end.
    """
    with reserved(folder, files, inputs) as old:
        stage = folder / _STAGE
        try:
            yield (new := stage / "new")
            # What executors wrote is too long for the driver to read. Parquet's pages have their own checksums.
            by_executors = [f"{name}.csv" for name in record.get("long_tables", ())]
            about = {"files": list(files), CHECKSUMS: checksums_in(new, (*by_executors, *_SUBFOLDERS))}
            new.write_record(
                RESULT, FORMAT_VERSION, {"written_by": f"graphmatch-spark {__version__}", **record, **about}
            )
            names = sorted(new.files(""), key=lambda name: name == RESULT)
            stage.write_record(_PLAN, FORMAT_VERSION, {"new": names})
            for name in names:
                folder.copy_permissions(name, new, name)
            for name in old:
                folder.move(name, stage / "old")
            for name in names:
                new.move(name, folder)
        except InputError as error:
            raise InputError(str(error).replace(f"/{_STAGE}/new", "")) from None
        finally:
            with suppress(InputError):
                _roll_back(folder)


def result_in(folder: Folder) -> dict[str, Any] | None:
    """Return a folder's result.json, or None if it has none. A save that was cut short is undone first."""
    if RESULT not in folder.names() and _STAGE in folder.names():
        with locked(folder):
            _roll_back(folder)
    return folder.read_record(RESULT, FORMAT_VERSION) if RESULT in folder.names() else None


def read_result(folder: Folder) -> dict[str, Any]:
    """Return a folder's result.json, or raise InputError if it has none."""
    if (record := result_in(folder)) is None:
        raise InputError(f"{folder.location} holds no {RESULT}: give the folder that a run's --out named")
    return record


def write_drawn(folder: Folder, files: Mapping[str, bytes]) -> None:
    """Write a report and its figures beside their result, unless the earlier ones were edited."""
    with locked(folder):
        record = read_result(folder)
        earlier = record.get(DRAWN, {})
        _refuse_edited(folder, changed_files(folder, {name: earlier[name] for name in files if name in earlier}, False))
        for name, content in files.items():
            subfolder, _, file = name.rpartition("/")
            (folder / subfolder if subfolder else folder).write(file, content)
        if CHECKSUMS in record:
            drawn = earlier | {name: checksum_of(content) for name, content in files.items()}
            folder.write_record(RESULT, FORMAT_VERSION, record | {DRAWN: drawn})
