"""Reading a result's folder back: its result.json, and its tables with their ids and numbers in their own types."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import MISSING, fields
from typing import Any, TypeVar

import numpy as np

from ..migrations import upgraded_result_record
from ..runtime.errors import InputError
from ..runtime.notes import Note, as_note
from ..runtime.status import Progress, Status
from ..runtime.storage.folder import Folder, changed_files
from .saving import CHECKSUMS, DRAWN
from .tables import HISTORY, IdColumn, ResultTable, TableSchema, distinct_texts, escape_text, read_cells, unescape_text

ResultType = TypeVar("ResultType")
# What result.json holds beside the summary.
_BOOKKEEPING_KEYS = ("format_version", "written_by", "files", "ids", "note_codes", CHECKSUMS, DRAWN)


def _as_json(name: Any) -> Any:
    """Return an id as JSON can hold it. A tuple becomes a list, and an object of another type becomes text."""
    if isinstance(name, tuple):
        return list(map(_as_json, name))
    value = name.item() if isinstance(name, np.generic) else name
    return value if isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)) else str(name)


def hashable(value: Any) -> Hashable:
    """Return an id that was read from JSON, with tuples in place of its lists."""
    return tuple(map(hashable, value)) if isinstance(value, list) else value


def listed_ids(names: Sequence[Hashable]) -> Any:
    """Return ids for result.json, which keeps their order and their types where a CSV file cannot."""
    is_range = isinstance(names, range) and names.step == 1
    return {"from": names[0], "count": len(names)} if is_range and names else list(map(_as_json, names))


def note_codes(notes: Sequence[str]) -> list[tuple[str, bool]]:
    """Return each note's code and whether it is a warning, for result.json."""
    return [(note.code, note.is_warning) for note in map(as_note, notes)]


class StoredResult:
    """A result's folder that is being read. Its files are checked against their checksums first.

    summary: result.json without its bookkeeping, and with Notes for the notes' texts.
    ids: the lists of ids by role, such as "a" for the first graph's nodes.
    knows_order: whether the folder lists the ids. If not, they are text, in the order in which the tables name them.
    tables: the tables that have been read, by name. The loaded result gives these as they are.
    written_by: the release that wrote the folder, if it says.
    """

    def __init__(self, folder: Folder, record: Mapping[str, Any]) -> None:
        record = upgraded_result_record(record)
        # An index checks its arrays before its first search, so that it opens at once.
        checksums = {name: crc for name, crc in record.get(CHECKSUMS, {}).items() if not name.endswith(".npy")}
        if changed := changed_files(folder, checksums, missing_too=True):
            raise InputError(f"{folder.location}/{changed[0]} is damaged, or was edited after graphmatch wrote it")
        self.folder = folder
        self.tables = dict[str, ResultTable]()
        self.summary = {key: value for key, value in record.items() if key not in _BOOKKEEPING_KEYS}
        self.written_by: str | None = record.get("written_by")
        self.knows_order = "ids" in record or "long_tables" in record
        self.ids: dict[str, list[Hashable]] = {}
        for role, ids in record.get("ids", {}).items():
            is_range = isinstance(ids, dict)
            self.ids[role] = list(range(ids["from"], ids["from"] + ids["count"]) if is_range else map(hashable, ids))
        notes = zip(record.get("notes", []), record["note_codes"], strict=True)
        self.summary["notes"] = [Note(code, text, is_warning) for text, (code, is_warning) in notes]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"folder": Folder(self.folder.location)}  # without its credentials

    def positions(self, role: str, texts: Sequence[str]) -> IdColumn:
        """Return a column of the ids of this role that the cells spell. A cell that spells none adds a new id."""
        ids = self.ids.setdefault(role, [])
        known = {"": -1} | {escape_text(text): k for k, text in enumerate(distinct_texts(ids))}
        for text in texts:
            if text not in known:
                known[text] = len(ids)
                ids.append(text)
        return IdColumn(ids, np.array([known[text] for text in texts], np.int64))

    def _column(self, cells: Any, kind: Any) -> Any:
        """Convert an Arrow column to this type, or to ids if `kind` is a role."""
        import pyarrow as pa

        if kind is str:
            return list(map(unescape_text, cells.to_pylist()))
        if kind is bool:
            return cells.cast(pa.bool_()).to_numpy()
        if kind in (int, float):
            return (cells if cells.type != pa.string() else cells.cast(pa.float64())).to_numpy().astype(kind)
        coded = cells.combine_chunks().dictionary_encode()
        ids, positions = self.positions(kind, coded.dictionary.to_pylist())
        return IdColumn(ids, positions[coded.indices.to_numpy().astype(np.int64)])

    def typed(self, cells: Any, /, **kinds: Any) -> dict[str, Any]:
        """Convert the columns of an Arrow table. `kinds` are as a TableSchema's types, and `float` by default."""
        return {title: self._column(cells[title], kinds.get(title, float)) for title in cells.column_names}

    def columns(self, name: str, /, **kinds: Any) -> dict[str, Any]:
        """Return the `typed` columns of the file `name`.csv, and keep them among the `tables`."""
        try:
            columns = self.typed(read_cells(self.folder, f"{name}.csv"), **kinds)
        except ValueError as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{self.folder.location}/{name}.csv is damaged: {error}") from None
        self.tables[name] = ResultTable.of(**columns)
        return columns

    def read(self, schema: TableSchema) -> dict[str, Any]:
        """Return the `columns` of the table with this schema, or raise InputError if its file lacks some."""
        columns = self.columns(schema.name, **schema.types)
        if list(columns)[: len(schema.columns)] != list(schema.columns):
            raise InputError(f"{self.folder.location}/{schema.file} is damaged: it has other columns than it should")
        return columns

    def rows(self, schema: TableSchema) -> Iterator[tuple[Any, ...]]:
        """Return the rows of the table with this schema, as tuples of Python's own numbers and of ids."""
        columns = self.read(schema).values()
        return zip(*(column if isinstance(column, list) else column.tolist() for column in columns), strict=True)

    def history(self) -> list[Progress]:
        return list(map(Progress._make, self.rows(HISTORY)))

    def result(self, cls: type[ResultType], /, **given: Any) -> ResultType:
        """Return a result of this dataclass. The fields that are not given come from the summary."""
        values = {}
        for field in fields(cls):  # type: ignore[arg-type]
            if field.name not in given and (field.name in self.summary or field.default is MISSING):
                value: Any = {} if field.name == "_about" else self.summary[field.name]
                values[field.name] = Status(value) if field.name == "status" else math.inf if value == "inf" else value
        return cls(**values, **given)
