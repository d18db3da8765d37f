"""Columns of text, kept in Arrow so that millions of cells never become Python objects.

Cells are converted to numbers and to node names here, and typed columns of ids to text.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...graph.graph import Graph
from ...graph.names import TypedNames, plain_number
from ...numerics import Floats, Ints
from ...runtime.notes import typed
from ...runtime.storage.partitioned_folders import HIVE_NULL
from ...runtime.text_columns import text_column
from ..source import InputSource
from .names import restore

_DECIMAL = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_NUMBER = re.compile(_DECIMAL.replace(r"\.", "[.,]").replace("+-", "+−-"))
# As C writes a float exactly, and so graph-tool.
HEX_FLOAT = re.compile(r"[+-]?0[xX][0-9a-fA-F]+\.?[0-9a-fA-F]*[pP][+-]?[0-9]{1,3}")
INFINITY = re.compile(r" *\+?(?i:inf|infinity|∞) *")
_MARKS = {"point": ".", "comma": ","}
# With the mark that parts the thousands, and then the decimal mark.
_GROUPED = r"^[+−-]?[1-9][0-9]{{0,2}}([{}][0-9]{{3}})+([{}][0-9]*)?$"
_CELLS_AT_ONCE = 1 << 22


def is_number(text: str) -> bool:
    """Return whether the text is a finite number, with a decimal point or a decimal comma."""
    return len(text) < 400 and _NUMBER.fullmatch(text) is not None


def as_number(text: str) -> float:
    """Return the value of a text that `is_number` accepts."""
    return float(text.replace(",", ".").replace("−", "-"))


def is_count(text: str) -> bool:
    """Return whether the text is a whole number without a sign that fits in 64 bits."""
    return len(text) < 19 and text.isascii() and text.isdigit()


def to_numpy(array: Any) -> Any:
    """Convert an Arrow array to NumPy, copying it if need be."""
    return array.to_numpy(zero_copy_only=False)


@dataclass(frozen=True)
class Cells:
    """A sequence of text cells in one Arrow array, with the vectorised tests that sniffing needs."""

    array: Any

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Cells":
        return cls(pa.array(texts, pa.large_string()))

    @classmethod
    def interleaved(cls, first: "Cells", second: "Cells") -> "Cells":
        """Interleave two sequences of equal length: first[0], second[0], first[1], and so on."""
        both = cls(pa.concat_arrays([first.array, second.array]))
        return both.take(np.arange(len(both.array)).reshape(2, -1).T.ravel())

    def __getitem__(self, index: int) -> str:
        return str(self.array[int(index)].as_py())

    def take(self, positions: Ints, present: Any = None) -> "Cells":
        """Return the cells at these positions, with empty ones where `present` is false."""
        if present is None or present.all():
            return Cells(self.array.take(positions))
        return Cells(self.array.take(pa.array(positions, mask=~present)).fill_null(""))

    @cached_property
    def _few(self) -> list[str] | None:
        """The cells as a list if there are few, else None. A call to Arrow costs as much as converting a hundred."""
        return self.tolist() if len(self.array) <= 4000 else None

    def at(self, positions: Ints, present: Any = None) -> list[str]:
        """Return what `take` does, as a list."""
        if (texts := self._few) is None:
            return self.take(positions, present).tolist()
        if present is None or present.all():
            return [texts[k] for k in positions.tolist()]
        return [texts[k] if has else "" for k, has in zip(positions.tolist(), present.tolist(), strict=True)]

    def tolist(self) -> list[str]:
        return list(self.array.to_pylist())

    def empty(self) -> Any:
        """Return a mask of the empty cells."""
        return to_numpy(pc.binary_length(self.array)) == 0

    def matching(self, pattern: str) -> Any:
        """Return a mask of the cells in which the regular expression is found."""
        return to_numpy(pc.match_substring_regex(self.array, pattern))

    def numeric(self) -> Any:
        """Return a mask of the cells that are numbers."""
        return self.matching(f"^{_NUMBER.pattern}$")

    def equal_to(self, text: str) -> Any:
        return to_numpy(pc.equal(self.array, text))

    def count(self, text: str) -> int:
        if self._few is not None:
            return self._few.count(text)
        return int(pc.sum(pc.equal(self.array, text), min_count=0).as_py())

    def distinct(self) -> tuple[list[str], Ints]:
        """Return the distinct names in order of first appearance, and each cell's index among them."""
        return distinct_names([self.compact()])

    def compact(self) -> Any:
        """Return the form that `distinct_names` takes: NumPy integers if the cells are such, else the Arrow array."""
        return self.array if (whole := self.plain_integers()) is None else whole

    def plain_integers(self) -> Ints | None:
        """Return the cells as integers if each is the usual spelling of one, which 007 is not. Otherwise None."""
        if not len(self.array) or not pc.all(pc.ascii_is_decimal(self.array)).as_py():
            return None
        lengths = to_numpy(pc.binary_length(self.array))
        if lengths.max() > 9 or (to_numpy(pc.starts_with(self.array, "0")) & (lengths > 1)).any():
            return None
        whole: Ints = self.array.cast(pa.int32()).to_numpy()
        return whole


def distinct_names(pieces: list[Any]) -> tuple[list[str], Ints]:
    """Return the distinct names in order of first appearance, and each cell's index among them.

    `pieces` are results of `Cells.compact`, taken end to end. The list is emptied, so that their memory can be freed.
    """
    count = sum(map(len, pieces))
    if all(isinstance(piece, np.ndarray) and piece.max() < 4 * count + 1000 for piece in pieces):
        # A table lookup in place of hashing text: most large files number their nodes.
        first = np.full(max(piece.max() for piece in pieces) + 1, count, np.int32)
        whole = np.concatenate(pieces)
        pieces.clear()
        for start in range(0, count, _CELLS_AT_ONCE):
            part = whole[start : start + _CELLS_AT_ONCE]
            np.minimum.at(first, part, np.arange(start, start + len(part), dtype=np.int32))
        numbers = whole[np.sort(first[first < count])]
        first[numbers] = np.arange(len(numbers))
        return pa.array(numbers).cast(pa.string()).to_pylist(), first[whole]
    pieces[:] = (
        pa.array(piece).cast(pa.large_string()) if isinstance(piece, np.ndarray) else piece for piece in pieces
    )
    encoded = pa.chunked_array(pieces).dictionary_encode()
    pieces.clear()
    if count > _CELLS_AT_ONCE:
        pa.default_memory_pool().release_unused()  # or NumPy could not use what the text took
    if not count:
        return [], np.zeros(0, np.int32)
    dictionary = encoded.chunks[-1].dictionary
    names = dictionary.to_pylist()
    positions = np.concatenate([chunk.indices.to_numpy() for chunk in encoded.chunks])
    if pc.any(pc.starts_with(dictionary, "'")).as_py():
        index: dict[str, int] = {}
        positions = np.array([index.setdefault(restore(name), len(index)) for name in names], np.int32)[positions]
        names = list(index)
    return names, positions


def _could_part_thousands(cells: Cells, mark: str) -> Any:
    """Mark the cells that hold `mark`, if in each it is followed by three digits, as in 1,900 and 1.400."""
    has_mark = to_numpy(pc.match_substring(cells.array, mark))
    return has_mark & cells.matching(rf"^[+−-]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}$")[has_mark].all()


def _doubtful_marks(cells: Cells, delimiter: str) -> Any:
    """Mark the cells whose point or comma could be read either way.

    Programs write semicolons between cells where the comma is the decimal mark. It is then in doubt only where zeros
    fill up its three digits, though other numbers have no decimals.
    """
    commas = _could_part_thousands(cells, ",")
    if delimiter != ";":
        return commas
    is_filled = (commas & cells.matching("0$")).any() and cells.matching("^[^,]+$").any()
    return (commas & is_filled) | _could_part_thousands(cells, ".")


def _without_thousands_marks(cells: Cells, decimal: str) -> Cells:
    """Remove the thousands separators, given whether the decimal mark is the "point" or the "comma"."""
    decimal_mark, thousands_mark = (".", ",") if decimal == "point" else (",", ".")
    is_grouped = pa.array(cells.matching(_GROUPED.format(thousands_mark, decimal_mark)))
    return Cells(pc.if_else(is_grouped, pc.replace_substring(cells.array, thousands_mark, ""), cells.array))


def numbers(cells: Cells, lines: Ints | None, source: InputSource, what: str) -> Floats:
    """Parse cells as finite numbers, with a decimal point or a decimal comma. An empty cell gives NaN.

    A cell that is no number, or whose marks could be read in two ways, is refused as `what`, with its number in
    `lines` if there are any. Positive infinity is allowed if `source.infinite_ok`.
    """

    def refuse(wrong: Any, cause: str) -> None:
        if wrong.any():
            k = int(np.argmax(wrong))
            raise source.error(f"{what} {cells[k][:40]!r} {cause}", None if lines is None else int(lines[k]))

    if source.infinite_ok:
        cells = Cells(pc.replace_substring_regex(cells.array, f"^{INFINITY.pattern}$", "1e999"))
    empty = cells.empty()
    text = cells.array
    if source.decimal or source.delimiter == ";" or not (cells.matching(f"^{_DECIMAL}$") | empty).all():
        text = pc.utf8_trim_whitespace(text)  # quotes keep the spaces around a number
        if (is_hex := Cells(text).matching(f"^{HEX_FLOAT.pattern}$")).any():
            spelled = (repr(float.fromhex(cell)) for cell in text.filter(is_hex).to_pylist())
            text = pc.replace_with_mask(text, pa.array(is_hex), pa.array(spelled, text.type))
        cells = Cells(text)
        either = f"say which is the decimal mark with {typed('--decimal point')} or {typed('--decimal comma')}"
        either = either if source.takes_options else "write them all with a decimal point, and commas between the cells"
        if source.decimal:
            cells = _without_thousands_marks(cells, source.decimal)
            other = "comma" if source.decimal == "point" else "point"
            refuse(cells.matching(f"[{_MARKS[other]}]"), f"has a {other} that does not part thousands")
        else:
            is_grouped = cells.matching(_GROUPED.format(",", ".")) | cells.matching(_GROUPED.format(".", ","))
            refuse(is_grouped & ~cells.numeric(), f"has marks between its thousands: remove them, or {either}")
            is_mixed = cells.matching(",") & cells.matching(r"\.").any() & cells.numeric()
            refuse(is_mixed, f"has a comma where other values have a point: {either}")
            refuse(_doubtful_marks(cells, source.delimiter), f"may have thousands or decimals: {either}")
        refuse(~cells.numeric() & ~empty, "is not a finite number (write it without units)")
        text = pc.replace_substring(pc.replace_substring(cells.array, ",", "."), "−", "-")
    values: Floats = to_numpy(pc.if_else(pa.array(empty), None, text).cast(pa.float64()))
    refuse(values == -np.inf if source.infinite_ok else np.isinf(values), "is too large")
    return values


def may_have_fractions(kind: Any) -> bool:
    """Return whether an Arrow type is a floating-point or a decimal type."""
    return bool(pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def names_of(column: Any, plain: bool) -> Any:
    """Convert an Arrow column of ids to text, with null for a missing id.

    With `plain`, numbers lose exponents and trailing zeros, so that they equal the same numbers in a column of another
    type.
    """
    names = text_column(column).combine_chunks()
    if not may_have_fractions(column.type):
        is_text = not pa.types.is_integer(column.type)
        return pc.if_else(pc.equal(names, HIVE_NULL), None, names) if is_text else names
    if pa.types.is_floating(column.type):
        names = pc.if_else(pc.equal(names, "nan"), None, names)
    if not plain:
        return names
    distinct = names.dictionary_encode()
    return pa.array(map(plain_number, distinct.dictionary.to_pylist()), names.type).take(distinct.indices)


def with_integer_names(graph: Graph) -> Graph:
    """Name the nodes by integers, if that is the type of their ids in the data frame that the graph was read from."""
    if isinstance(graph.names, TypedNames) and graph.names.spark_type in ("tinyint", "smallint", "int", "bigint"):
        return replace(graph, names=TypedNames(map(int, graph.names), graph.names.spark_type))
    return graph
