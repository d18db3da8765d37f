"""Numbering a distributed graph's nodes: the table from ids to numbers, and the rules for ids of different types."""

import unicodedata
import weakref
from collections.abc import Iterable
from contextlib import suppress
from itertools import accumulate
from typing import Any

from pyspark import StorageLevel
from pyspark.sql import Window, functions
from pyspark.sql.types import AtomicType, DecimalType, FractionalType, LongType, NumericType, StringType

from ..runtime.storage.partitioned_folders import HIVE_NULL
from ..runtime.text_columns import text_column
from .files import arrow_table
from .jobs import session_errors
from .settings import is_local

# Sampled for each range of ids, which makes the ranges equal to within about a fifth.
_SAMPLED = 32


def quoted(name: str) -> str:
    """Return a column's name in backticks, so that Spark SQL takes dots and spaces in it literally."""
    return "`" + name.replace("`", "``") + "`"


def in_composed_form(table: Any) -> Any:
    """Return the table with the text after its first column in Unicode's form NFC, as the driver compares it."""
    compose = functions.udf(lambda text: text and unicodedata.normalize("NFC", text))
    for name in (name for name, kind in table.dtypes[1:] if kind == "string"):
        if not table.where(table[name].rlike(r"[^\x00-\x7f]")).isEmpty():  # Python is slow, and seldom needed
            table = table.withColumn(name, compose(name))
    return table


def as_texts(column: Any) -> list[str]:
    """Return an Arrow column of ids as the node names that the same graph would have on the driver."""
    return list(text_column(column).to_pylist())


def _is_whole(column: Any) -> Any:
    """Return the condition that a numeric column holds a whole number that fits a long."""
    return (functions.abs(column) < 2.0**63) & (column % 1 == 0)


def _has_fractions(frame: Any) -> bool:
    """Return whether a frame of one column holds any number that a long cannot represent."""
    column = functions.col("id")
    return (
        isinstance(frame.schema[0].dataType, FractionalType)
        and not frame.toDF("id").where(~_is_whole(column)).isEmpty()
    )


def type_of_ids(*columns: Any) -> Any:
    """Return the Spark type in which the ids in these frames, of one column each, are compared.

    That is the widest type if all are numbers, their common type if they have one, and otherwise text. Whole numbers of
    several types become longs, since a double cannot tell all of those apart.
    """
    kinds = [frame.schema[0].dataType for frame in columns]
    if not all(isinstance(kind, NumericType) for kind in kinds):
        return kinds[0] if len(set(kinds)) == 1 and isinstance(kinds[0], AtomicType) else StringType()
    widest = _union(columns).schema[0].dataType
    is_mixed = len(set(kinds)) > 1 and isinstance(widest, FractionalType)
    return LongType() if is_mixed and not any(map(_has_fractions, columns)) else widest


def _as_ids(frame: Any, name: str, kind: Any) -> Any:
    """Return the named column cast to this type, with null for NaN and for Hive's null. As text, 1.0 becomes 1."""
    column, stored_type = functions.col(name), frame.schema[name].dataType
    if isinstance(stored_type, StringType):
        column = functions.when(column != HIVE_NULL, column)
    if isinstance(stored_type, FractionalType):
        column = functions.when(~functions.isnan(column), column)
        if isinstance(kind, StringType):
            return functions.when(_is_whole(column), column.cast("long").cast(kind)).otherwise(
                column.cast("double").cast(kind)
            )
    return column.cast(kind)


def _union(frames: Iterable[Any]) -> Any:
    """Return the union of the frames' rows."""
    union, *others = frames
    for frame in others:
        union = union.union(frame)
    return union


def _unpersist(frame: Any) -> None:
    with suppress(*session_errors()):
        frame.unpersist()


class NodeTable:
    """The ids of a graph's `count` nodes and their numbers, as a persisted DataFrame.

    `frame` has the columns id, of the Spark type `type`, and node. A node's number is the rank of its id, so it does
    not depend on the order of any rows. Ranks are found as in a sample sort: the ids are cut into ranges at sampled
    ends, and numbered within each.
    """

    def __init__(self, columns: list[Any], ranges: int, whole_number: str | None = None) -> None:
        """Number the ids in `columns`, which are frames of one column each, in about `ranges` partitions.

        Nulls are left out. Ids of text are ranked by their value if all match the pattern `whole_number`.
        """
        self.type = type_of_ids(*columns)
        frames = [frame.toDF("id") for frame in columns]
        ids = _union(frame.select(_as_ids(frame, "id", self.type).alias("id")) for frame in frames)
        ids = ids.dropna().distinct().coalesce(ranges).persist()
        try:
            key, kind = functions.col("id"), self.type
            if whole_number and isinstance(kind, StringType) and ids.where(~key.rlike(whole_number)).isEmpty():
                key, kind = key.cast(DecimalType(38)), DecimalType(38)
            # The ranges are given by their ends, so that Spark gets the same numbers whenever it computes them anew.
            sample = ids.orderBy(functions.xxhash64("id")).limit(_SAMPLED * ranges).select(key.alias("id"))
            ends = [functions.lit(row.id).cast(kind) for row in sample.orderBy("id").collect()[_SAMPLED::_SAMPLED]]
            passed = functions.filter(functions.array(*ends), lambda end: end <= key)
            ranged = ids.withColumn("range", functions.size(passed) if ends else functions.lit(0))
            counts = dict(ranged.groupBy("range").count().collect())
            firsts = list(accumulate((counts.get(k, 0) for k in range(len(ends) + 1)), initial=0))
            rank = functions.row_number().over(Window.partitionBy("range").orderBy(key)) - 1
            first = functions.array(*map(functions.lit, firsts))[functions.col("range")]
            # Two copies, since a result is named by this table even if an executor was lost with a part of the input.
            level = (
                StorageLevel.MEMORY_AND_DISK
                if is_local(ids.sparkSession.sparkContext)
                else StorageLevel.MEMORY_AND_DISK_2
            )
            self.frame = ranged.repartition(ranges, "range").select("id", (first + rank).alias("node")).persist(level)
            weakref.finalize(self, _unpersist, self.frame).atexit = False
            self.count: int = self.frame.count()
        finally:
            ids.unpersist()

    def _lookup(self, **new_names: str) -> Any:
        """Return the table with its columns renamed, for one side of a join.

        The hint keeps Spark from sorting both sides, and from sending the table through the driver.
        """
        return self.frame.select(*(functions.col(old).alias(new) for old, new in new_names.items())).hint(
            "shuffle_hash"
        )

    def numbered(self, frame: Any, column: str, new_column: str) -> Any:
        """Return the frame with a column `new_column` that holds the numbers of the ids in `column`, or −1 for an
        unknown id.
        """
        kind = type_of_ids(frame.select(column), self.frame.select("id"))
        known = self._lookup(id="known", node=new_column)
        same = _as_ids(frame, column, kind) == _as_ids(known, "known", kind)
        return frame.join(known, same, "left").drop("known").fillna({new_column: -1})

    def named(self, frame: Any, column: str, new_column: str, dummies: bool = False) -> Any:
        """Return the frame with a column `new_column` that holds the ids of the numbers in `column`.

        Rows whose number has no id, such as those of padding nodes, get null if `dummies` is true and are otherwise
        left out.
        """
        return frame.join(self._lookup(id=new_column, node=column), column, "left" if dummies else "inner")

    def has(self, name: str) -> bool:
        """Return whether some node's id, as text, is this name."""
        return not self.frame.where(functions.col("id").cast("string") == name).isEmpty()

    def among(self, words: Iterable[str]) -> list[str]:
        """Return those of the words that are ids."""
        if not isinstance(self.type, StringType):
            return []
        return sorted(row.id for row in self.frame.where(functions.col("id").isin(list(words))).collect())

    def names_of(self, nodes: Iterable[int]) -> dict[int, str]:
        """Return the names of a few nodes, by their numbers."""
        rows = arrow_table(self.frame.where(functions.col("node").isin(sorted(set(map(int, nodes))))))
        return dict(zip(rows["node"].to_pylist(), as_texts(rows["id"]), strict=True))
