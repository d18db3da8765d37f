"""What a sample of a table's rows shows about each column: the facts that all the judgements weigh."""

import re
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ...numerics.arrays import Ints
from .cells import is_count, is_number

SAMPLED_ROWS = 2000
_GLANCE = 40
_WHOLE = re.compile(r"[+-]?[0-9]+(?:\.0*)?|[0-9]\.[0-9]*0{6}e\+[0-9]+")
_TIME = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{2,4}([ T][0-9:.+Z-]+)?|[0-9]{1,2}(:[0-9]{2}){1,2}")
_DIGITS = re.compile("[0-9]+")


def sampled_rows(count: int) -> Ints:
    """Evenly spread, since files are often sorted."""
    return np.arange(count) if count <= SAMPLED_ROWS else np.arange(SAMPLED_ROWS) * (count - 1) // (SAMPLED_ROWS - 1)


def shape_of(cell: str) -> str:
    """The same for n1 and n25, and for all single letters."""
    return "x" if len(cell) == 1 and cell.isalpha() else _DIGITS.sub("0", cell)


def is_fragment(name: str) -> bool:
    """Whether it looks cut out of something longer: it has a delimiter at one end, or half a bracket."""
    return name.endswith(tuple(",;|")) or name.startswith(tuple(",;|")) or _unbalanced(name)


def _unbalanced(name: str) -> bool:
    if name.isalnum():
        return False
    return sum(map(name.count, "([{")) != sum(map(name.count, ")]}")) or name.count('"') % 2 == 1


class Column:
    """`cells` stood in these `rows`."""

    def __init__(self, cells: list[str], rows: Ints) -> None:
        self.cells, self._rows = cells, rows
        self.names = dict.fromkeys(cells)
        self.names.pop("", None)
        self.glance = list(self.names)[:: len(self.names) // _GLANCE + 1]

    @cached_property
    def numbers(self) -> float:
        """The share of its values that are numbers."""
        return sum(map(is_number, self.glance)) / max(len(self.glance), 1)

    @property
    def is_numeric(self) -> bool:
        return self.numbers == 1

    @cached_property
    def has_fractions(self) -> bool:
        return self.is_numeric and not all(map(_WHOLE.fullmatch, self.glance))

    @cached_property
    def has_times(self) -> bool:
        return bool(self.glance) and not self.numbers and all(map(_TIME.fullmatch, self.glance))

    @property
    def is_constant(self) -> bool:
        return len(self.names) == 1 < len(self.cells)

    @property
    def is_distinct(self) -> bool:
        return len(self.names) == len(self.cells)

    @cached_property
    def has_gaps(self) -> bool:
        return self.cells.count("") * 2 > len(self.cells)

    @cached_property
    def counts_rows(self) -> bool:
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
        return set(map(shape_of, self.glance))

    def shared_with(self, other: "Column") -> float:
        """The names that both have, as a share of the longer list."""
        mine, theirs = (column._plain_names for column in (self, other))
        return len(mine & theirs) / max(len(mine), len(theirs), 1)

    @cached_property
    def _plain_names(self) -> set[str]:
        with_point = self.glance and self.glance[0].endswith(".0")
        return {name.removesuffix(".0") for name in self.names} if with_point else set(self.names)


class Columns:
    """A table's columns, each sampled when it is first looked at. `titles` is empty if there is no header."""

    def __init__(
        self, length: int, width: int, cells: Callable[[int, Ints], list[str]], titles: Sequence[str] = ()
    ) -> None:
        self.length, self.width = length, width
        self.titles = list(titles)
        self._rows = sampled_rows(length)
        self._cells = cells
        self._seen: dict[int, Column] = {}

    def __getitem__(self, position: int) -> Column:
        if position not in self._seen:
            self._seen[position] = Column(self._cells(position, self._rows), self._rows)
        return self._seen[position]

    def whole(self, position: int) -> list[str]:
        return self._cells(position, np.arange(self.length))

    def given_title(self, position: int) -> str:
        """Empty if the header has none for this column."""
        return self.titles[position] if position < len(self.titles) else ""

    def title(self, position: int) -> str:
        """For messages."""
        return self.given_title(position) or f"column {position + 1}"

    def is_untitled(self, position: int) -> bool:
        """As pandas and R leave their row numbers, also after they were read and written again."""
        return self.titles[position : position + 1] in ([""], ["Unnamed: 0"])
