"""Tables of text cells, and the facts about a sample of each column that all sniffing relies on."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ...numerics import Floats, Ints, offsets, ranges, rows_of_entries
from ...runtime.notes import Note
from ..source import InputSource
from .cells import Cells, is_count, is_number, numbers

SAMPLED_ROWS = 2000
_EXAMPLES = 40
_WHOLE = re.compile(r"[+-]?[0-9]+(?:\.0*)?|[0-9]\.[0-9]*0{6}e\+[0-9]+")
_TIME = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{2,4}([ T][0-9:.+Z-]+)?|[0-9]{1,2}(:[0-9]{2}){1,2}")
_DIGITS = re.compile("[0-9]+")

HEAD = 200


def _sampled_rows(count: int) -> Ints:
    """Return the indices of up to `SAMPLED_ROWS` rows, evenly spaced because files are often sorted."""
    return np.arange(count) if count <= SAMPLED_ROWS else np.arange(SAMPLED_ROWS) * (count - 1) // (SAMPLED_ROWS - 1)


def shape_of(cell: str) -> str:
    """Return a cell's pattern, which is the same for n1 and n25, and for all single letters."""
    return "x" if len(cell) == 1 and cell.isalpha() else _DIGITS.sub("0", cell)


def is_fragment(name: str) -> bool:
    """Return whether a name looks cut out of a longer one: it has a delimiter at one end, or half a bracket."""
    return name.endswith(tuple(",;|")) or name.startswith(tuple(",;|")) or _unbalanced(name)


def _unbalanced(name: str) -> bool:
    """Return whether a name has an unmatched bracket or double quote."""
    if name.isalnum():
        return False
    return sum(map(name.count, "([{")) != sum(map(name.count, ")]}")) or name.count('"') % 2 == 1


class ColumnSample:
    """Facts about one column, from the `cells` that stand in the sampled `rows`.

    `names` are its distinct non-empty cells, and `examples` is an evenly spaced few of those, for the slower tests.
    """

    def __init__(self, cells: list[str], rows: Ints) -> None:
        self.cells, self._rows = cells, rows
        self.names = dict.fromkeys(cells)
        self.names.pop("", None)
        self.examples = list(self.names)[:: len(self.names) // _EXAMPLES + 1]

    @cached_property
    def numbers(self) -> float:
        """The share of its distinct values that are numbers."""
        return sum(map(is_number, self.examples)) / max(len(self.examples), 1)

    @property
    def is_numeric(self) -> bool:
        return self.numbers == 1

    @cached_property
    def has_fractions(self) -> bool:
        """Whether all its values are numbers, and some are not whole."""
        return self.is_numeric and not all(map(_WHOLE.fullmatch, self.examples))

    @cached_property
    def has_times(self) -> bool:
        """Whether all its values are dates or times of day."""
        return bool(self.examples) and not self.numbers and all(map(_TIME.fullmatch, self.examples))

    @property
    def is_constant(self) -> bool:
        return len(self.names) == 1 < len(self.cells)

    @property
    def is_distinct(self) -> bool:
        return len(self.names) == len(self.cells)

    @cached_property
    def has_gaps(self) -> bool:
        """Whether most of its cells are empty."""
        return self.cells.count("") * 2 > len(self.cells)

    @cached_property
    def counts_rows(self) -> bool:
        """Whether it rises by 1 from each row to the next."""
        if len(self.cells) < 2 or not self.is_distinct or not is_count(self.cells[0]):
            return False
        first = int(self.cells[0]) - int(self._rows[0])
        return all(cell == str(first + row) for cell, row in zip(self.cells, self._rows.tolist(), strict=True))

    @property
    def is_row_numbers(self) -> bool:
        """Whether it counts the rows from 0 or from 1."""
        return self.counts_rows and self.cells[0] in ("0", "1")

    @cached_property
    def shapes(self) -> set[str]:
        """The patterns of its values, as `shape_of` gives them."""
        return set(map(shape_of, self.examples))

    def shared_with(self, other: "ColumnSample") -> float:
        """Return the number of names that both columns have, as a share of the longer list of names."""
        mine, theirs = (column._plain_names for column in (self, other))
        return len(mine & theirs) / max(len(mine), len(theirs), 1)

    @cached_property
    def _plain_names(self) -> set[str]:
        """The column's values, without the ".0" of whole numbers that were written as floats."""
        with_point = self.examples and self.examples[0].endswith(".0")
        return {name.removesuffix(".0") for name in self.names} if with_point else set(self.names)


class SampledColumns:
    """A table's columns, each sampled when it is first looked at.

    `cells(position, rows)` returns a column's cells in those rows, as text. `column_names` is empty if there is no
    header.
    """

    def __init__(
        self, length: int, width: int, cells: Callable[[int, Ints], list[str]], column_names: Sequence[str] = ()
    ) -> None:
        self.length, self.width = length, width
        self.column_names = list(column_names)
        self._rows = _sampled_rows(length)
        self._cells = cells
        self._seen: dict[int, ColumnSample] = {}

    def __getitem__(self, position: int) -> ColumnSample:
        if position not in self._seen:
            self._seen[position] = ColumnSample(self._cells(position, self._rows), self._rows)
        return self._seen[position]

    def whole(self, position: int) -> list[str]:
        """Return all the cells of a column, and not only the sample."""
        return self._cells(position, np.arange(self.length))

    def column_name(self, position: int) -> str:
        """Return a column's name in the header, or "" if it has none."""
        return self.column_names[position] if position < len(self.column_names) else ""

    def display_name(self, position: int) -> str:
        """Return a column's name, or "column 3" and the like if it has none."""
        return self.column_name(position) or f"column {position + 1}"

    def is_unnamed(self, position: int) -> bool:
        """Return whether the header leaves this column unnamed, as pandas and R do with their row numbers.

        "Unnamed: 0" counts too: pandas calls such a column so when it reads and writes the table again.
        """
        return self.column_names[position : position + 1] in ([""], ["Unnamed: 0"])


@dataclass(frozen=True)
class CellTable:
    """Rows of text cells of any lengths, from delimited text, a sheet or records.

    Row r is the `widths[r]` cells from `firsts[r]` on, and stood on line `lines[r]` of the file. Selecting rows shares
    the cells, and does not copy them.
    """

    source: InputSource
    cells: Cells
    firsts: Ints
    widths: Ints
    # The widths with the empty cells at the end of each row.
    spans: Ints
    lines: Ints
    delimiter: str
    # The first comments by line number, and the line numbers of all comments.
    comments: dict[int, str] = field(default_factory=dict)
    comment_lines: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    # For each line of the file, the dict that networkx ends it with.
    records: Cells | None = None

    @classmethod
    def of_cells(cls, source: InputSource, cells: Cells, starts: Ints, lines: Ints, delimiter: str) -> "CellTable":
        """Make a table whose row r is `cells[starts[r]:starts[r + 1]]`.

        What spreadsheets pad with is dropped: empty cells at the end of a row, empty rows and empty first columns.
        """
        firsts = starts[:-1]
        empty = cells.empty()
        widths = spans = np.diff(starts)
        if empty.any():
            filled = np.flatnonzero(~empty)
            rows = rows_of_entries(starts)[filled]
            columns = filled - firsts[rows]
            widths = np.zeros_like(widths)
            np.maximum.at(widths, rows, columns + 1)
            margin = columns.min() if len(columns) else 0
            firsts, widths, spans = firsts + margin, widths - margin, spans - margin
        table = cls(source, cells, firsts, widths, spans, lines, delimiter)
        return table if (widths > 0).all() else table.rows(widths > 0)

    @classmethod
    def of_rows(
        cls, source: InputSource, rows: Iterable[tuple[int, Sequence[str]]], delimiter: str = ","
    ) -> "CellTable":
        """Make a table from pairs of a line number and that line's cells."""
        lines, widths = [], []
        cells = list[str]()
        for number, row in rows:
            lines.append(number)
            widths.append(len(row))
            cells += row
        starts = offsets(np.array(widths, np.int64))
        return cls.of_cells(source, Cells.of(cells), starts, np.array(lines, np.int64), delimiter)

    def __len__(self) -> int:
        return len(self.firsts)

    def row(self, index: int) -> list[str]:
        return list(self.cells.array.slice(self.firsts[index], self.widths[index]).to_pylist())

    def head(self, count: int = HEAD, width: int | None = None) -> list[list[str]]:
        """Return the first `count` rows as lists, each cut to `width` cells."""
        widths = self.widths[:count] if width is None else np.minimum(self.widths[:count], width)
        cells = self.cells.at(ranges(self.firsts[:count], widths))
        starts = offsets(widths).tolist()
        return [cells[first:last] for first, last in pairwise(starts)]

    def rows(self, which: slice | Ints) -> "CellTable":
        """Return the table of the rows that a slice, an array of indices or a mask selects."""
        return replace(
            self, firsts=self.firsts[which], widths=self.widths[which], spans=self.spans[which], lines=self.lines[which]
        )

    @cached_property
    def width(self) -> int:
        """The length of the longest row."""
        return int(self.widths.max(initial=0))

    @cached_property
    def usual_width(self) -> int:
        """The most common length of a row, away from the title lines at the top."""
        return int(np.bincount(self.widths[min(len(self) // 2, HEAD) :][: 50 * HEAD], minlength=1).argmax())

    def column(self, index: int) -> Cells:
        """Return a column's cells, with an empty one for each row that is too short."""
        return self.cells.take(self.firsts + index, self.widths > index)

    def sampled(self, column_names: Sequence[str] = ()) -> SampledColumns:
        """Return the columns for sniffing, under these names."""

        def cells(index: int, rows: Ints) -> list[str]:
            return self.cells.at(self.firsts[rows] + index, self.widths[rows] > index)

        return SampledColumns(len(self), max(self.width, len(column_names)), cells, column_names)

    def block(self, first: int, count: int) -> Cells:
        """Return the cells of `count` columns from `first` on, row by row. Rows that do not end there are refused."""
        self.refuse(
            (self.widths > first + count) | (self.spans < first + count),
            f"expected {first + count} fields, as in the other rows",
        )
        return self.cells.take(ranges(self.firsts + first, np.full(len(self), count)))

    def numbers(self, first: int, count: int, what: str) -> Floats:
        """Return the last `count` columns, from `first` on, as a matrix. An empty cell is refused."""
        values = numbers(self.block(first, count), self.lines.repeat(count), self.source, what)
        self.refuse(np.isnan(values.reshape(len(self), count)).any(axis=1), f"a {what} is missing")
        return values.reshape(len(self), count)

    def whole_numbers(self, column: int, first: int, last: int, what: str) -> Ints:
        """Parse a column of indices from `first` to `last`, and return them counted from 0."""
        cells = self.column(column)
        self.refuse(~cells.matching("^[0-9]{1,18}$"), f"expected {what}")
        indices: Ints = cells.array.cast("int64").to_numpy() - first
        self.refuse((indices < 0) | (indices > last - first), f"an index is outside {first} to {last}")
        return indices

    def refuse(self, wrong: Any, cause: str) -> None:
        """Raise an InputError that shows the first row in the mask `wrong`, if there is one."""
        if wrong.any():
            row = int(np.argmax(wrong))
            raise self.source.error(f"{cause}: {self.shown(row)}", int(self.lines[row]))

    def shown(self, row: int) -> str:
        """Return the beginning of a row, quoted for a message."""
        return repr(self.delimiter.join(self.row(row)[:40])[:60])

    def skipped(self, row: int) -> Note:
        """Return the note that a row was taken as a header or a title line."""
        return Note("header", f"line {self.lines[row]} was taken as a header or title: {self.shown(row)}")
