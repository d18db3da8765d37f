"""Tables that are too long for one process: DataFrames that executors hold, or the Parquet files that they wrote."""

from collections.abc import Collection, Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any

from ..runtime.errors import InputError
from ..runtime.machine import require_memory
from ..runtime.storage.folder import Folder
from ..runtime.text_columns import text_column
from ..runtime.uris import is_uri
from .tables import ResultTable, TableSchema, text_cells, write_cells

# As a Python object in a list or a dict, beside its Arrow form.
_BYTES_FOR_A_CELL = 120
# A longer table's CSV file has the rows as its parts have them, so that the table is never whole.
_MOST_SORTED_ROWS = 500_000
# The role of a column that has the ids of both graphs. They are integers only if those of each graph are.
EITHER_GRAPH = "a or b"


class DistributedTable(ResultTable):
    """A table that comes to this process only when its cells are asked for, and is then sorted.

    `source` is a DataFrame, the folder that has the table as Parquet files, or None once `arrow` is set. Ids are
    collected as text, except those whose roles are among the `typed_roles`. If the number of `rows` is None, they are
    counted when it is needed.
    """

    def __init__(
        self, schema: TableSchema, titles: list[str], source: Any, rows: int | None, typed_roles: Collection[str] = ()
    ) -> None:
        super().__init__(titles, self._parts)
        self.name, self._keys, self._source, self._rows = schema.name, schema.sort_keys, source, rows
        self._numbers = [title for title, kind in schema.types.items() if kind in (int, float)]
        roles = {*typed_roles, EITHER_GRAPH} if {"a", "b"} <= set(typed_roles) else typed_roles
        self._integer_ids = [title for title, kind in schema.types.items() if kind in roles]

    @classmethod
    def of_arrow(cls, schema: TableSchema, table: Any, typed_roles: Collection[str]) -> "DistributedTable":
        """Return such a table from one that is in this process already."""
        made = cls(schema, table.column_names, None, len(table), typed_roles)
        vars(made)["arrow"] = table
        return made

    def __len__(self) -> int:
        if self._rows is None:
            self._rows = int(self._frame.count())
        return self._rows

    def __getstate__(self) -> dict[str, Any]:
        """Collect the table, since a pickle outlives the session and the folder."""
        return {**vars(self), "arrow": self.arrow, "_source": None}

    @property
    def _frame(self) -> Any:
        """The DataFrame. Asking for it raises EngineError once its session has ended."""
        from ..spark.jobs import require_running

        require_running(self.context)
        return self._source

    @property
    def _files(self) -> Folder:
        """The folder of the table's Parquet files."""
        folder: Folder = self._source / f"{self.name}.parquet"
        return folder

    def _saved_parts(self) -> Iterator[Any]:
        """Open the Parquet files one at a time."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        names = (name for name in self._files.names() if name.endswith(".parquet"))
        return (
            pq.ParquetFile(pa.BufferReader(self._files.read(name)), page_checksum_verification=True) for name in names
        )

    def _read(self) -> Any:
        """Return all the rows as an Arrow table, in no order."""
        import pyarrow as pa

        if not isinstance(self._source, Folder):
            from ..spark.frames import collect_table

            return collect_table(self._frame, len(self))
        try:
            tables = [part.read() for part in self._saved_parts()]
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{self._files.location} is damaged: {error}") from None
        if sum(map(len, tables)) != self._rows or not tables:
            raise InputError(f"{self._files.location} is damaged: it should have {self._rows:,} rows")
        return pa.concat_tables(tables)

    @cached_property
    def arrow(self) -> Any:
        """The whole table in Arrow, sorted. Asking for it raises InputError if it cannot fit in memory."""
        needed = _BYTES_FOR_A_CELL * len(self) * len(self.titles)
        require_memory(needed, f"collecting the table {self.name!r} ({len(self):,} rows)", "use to_spark(), or save it")
        return self._read().sort_by([(title, "ascending") for title in self.titles[: self._keys]])

    def _parts(self) -> Iterator[list[Any]]:
        """Yield the whole table as one part."""

        def column(title: str) -> Any:
            cells = self.arrow[title]
            if title in self._numbers:
                return cells.to_numpy()
            return (cells if title in self._integer_ids else text_column(cells)).to_pylist()

        yield list(map(column, self.titles))

    def to_spark(self) -> Any:
        """Return the table as a DataFrame, with the ids in their own types."""
        from ..spark.files import frame_of_table
        from ..spark.session import any_session, uses_connect

        # A Connect server cannot be relied on to see the client's own files.
        if isinstance(self._source, Folder) and (is_uri(place := self._files.location) or not uses_connect()):
            return any_session().read.parquet(place.replace("s3:", "s3a:", 1) if is_uri(place) else f"file:{place}")
        return frame_of_table(self.arrow) if isinstance(self._source, Folder | None) else self._frame

    def save(self, folder: Folder) -> int:
        """Write the table as a subfolder of Parquet files, and return the number of its rows."""
        import pyarrow.parquet as pq

        target = folder / f"{self.name}.parquet"
        if self._source is None:
            with target.writing("part-000000000.parquet") as stream:
                pq.write_table(self.arrow, stream, write_page_checksum=True)
        elif isinstance(self._source, Folder):
            for part in self._files.names():
                target.write(part, self._files.read(part))
        else:
            from ..spark.frames import write_parquet

            self._rows = write_parquet(self._frame, target)
        return len(self)

    @property
    def context(self) -> Any:
        """The SparkContext that holds the table, or None if it is in files, in this process or on Spark Connect."""
        if isinstance(self._source, Folder | None):
            return None
        from ..spark.jobs import context_of

        return context_of(self._source.sparkSession)

    def saved_in(self, folder: Folder) -> tuple[Any, ...]:
        """Return the arguments that make the saved table. A table itself would be read whole to be sent to a task."""
        schema = TableSchema(self.name, dict.fromkeys(self._numbers, float), sort_keys=self._keys)
        return schema, self.titles, folder, len(self)

    def write_csv(self) -> None:
        """Write a CSV file beside the Parquet files of a saved table."""

        def cells(batch: Any) -> list[Any]:
            return [batch[title] if title in self._numbers else text_cells(batch[title]) for title in self.titles]

        parts = (batch for part in self._saved_parts() for batch in part.iter_batches())
        batches = self.arrow.to_batches() if len(self) <= _MOST_SORTED_ROWS else parts
        write_cells(self._source, f"{self.name}.csv", self.titles, map(cells, batches))


def _write_csv(arguments: tuple[Any, ...]) -> None:
    """Write the CSV file of the saved table that these arguments make. This runs as a Spark task."""
    DistributedTable(*arguments).write_csv()


def write_as_csv(tables: Sequence[DistributedTable], folder: Folder) -> None:
    """Write CSV files of tables that were saved in this folder. If Spark holds them, a task writes each."""
    saved = [table.saved_in(folder) for table in tables]
    if (context := tables[0].context) is None:
        for arguments in saved:
            _write_csv(arguments)
        return
    from ..spark.jobs import job_description, translated_errors

    with translated_errors(), job_description(context, "writing the CSV files"):
        context.parallelize(saved, len(saved)).foreach(_write_csv)


class DistributedIds(Sequence[Hashable]):
    """The ids of a graph's nodes, from a table of them that is collected when the first id is read."""

    def __init__(self, table: DistributedTable) -> None:
        self.table = table

    @cached_property
    def _names(self) -> list[Hashable]:
        return list(self.table["node"])

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, position: Any) -> Any:
        return self._names[position]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._names)
