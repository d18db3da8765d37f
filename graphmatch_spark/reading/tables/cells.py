"""Columns of text, held by Arrow so that millions of cells never become Python objects."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...core.notes import assumed
from ...numerics.arrays import Floats, Ints
from ..sources.source import Source

_DECIMAL = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_NUMBER = re.compile(_DECIMAL.replace(r"\.", "[.,]").replace("+-", "+−-"))
INFINITY = re.compile(r" *\+?(?i:inf|infinity|∞) *")
_COULD_BE_THOUSANDS = r"^[+-]?[1-9][0-9]{0,2},[0-9]{3}$"
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def is_number(text: str) -> bool:
    return len(text) < 400 and _NUMBER.fullmatch(text) is not None


def as_number(text: str) -> float:
    """The value of a text that `is_number` accepts."""
    return float(text.replace(",", ".").replace("−", "-"))


def is_count(text: str) -> bool:
    return len(text) < 19 and text.isascii() and text.isdigit()


def defuse(name: str) -> str:
    """An apostrophe in front keeps a spreadsheet from running a name as a formula."""
    return "'" + name if _FORMULA.match(name) else name


def restore(name: str) -> str:
    """The inverse of `defuse`."""
    return name[1:] if name.startswith("'") and _FORMULA.match(name) else name


def flags(array: Any) -> Any:
    return array.to_numpy(zero_copy_only=False)


@dataclass(frozen=True)
class Cells:
    array: Any

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Cells":
        return cls(pa.array(texts, pa.large_string()))

    @classmethod
    def in_turn(cls, first: "Cells", second: "Cells") -> "Cells":
        both = cls(pa.concat_arrays([first.array, second.array]))
        return both.take(np.arange(len(both.array)).reshape(2, -1).T.ravel())

    def __getitem__(self, index: int) -> str:
        return str(self.array[int(index)].as_py())

    def take(self, positions: Ints, present: Any = None) -> "Cells":
        """The cells at these positions, with empty ones where `present` is false."""
        if present is None or present.all():
            return Cells(self.array.take(positions))
        return Cells(self.array.take(pa.array(positions, mask=~present)).fill_null(""))

    @cached_property
    def _few(self) -> list[str] | None:
        """A call to Arrow costs as much as converting a hundred cells, so a small table is converted once."""
        return self.tolist() if len(self.array) <= 4000 else None

    def at(self, positions: Ints, present: Any = None) -> list[str]:
        """As `take`, in a list."""
        if (texts := self._few) is None:
            return self.take(positions, present).tolist()
        if present is None or present.all():
            return [texts[k] for k in positions.tolist()]
        return [texts[k] if has else "" for k, has in zip(positions.tolist(), present.tolist(), strict=True)]

    def tolist(self) -> list[str]:
        return list(self.array.to_pylist())

    def empty(self) -> Any:
        return flags(pc.binary_length(self.array)) == 0

    def matching(self, pattern: str) -> Any:
        return flags(pc.match_substring_regex(self.array, pattern))

    def numeric(self) -> Any:
        return self.matching(f"^{_NUMBER.pattern}$")

    def equal_to(self, text: str) -> Any:
        return flags(pc.equal(self.array, text))

    def count(self, text: str) -> int:
        if self._few is not None:
            return self._few.count(text)
        return int(pc.sum(pc.equal(self.array, text), min_count=0).as_py())

    def distinct(self) -> tuple[list[str], Ints]:
        """The distinct names in order of first appearance, and each cell's position among them."""
        if (whole := self._plain_integers()) is not None:
            # A table lookup in place of hashing text: most large files number their nodes.
            first = np.full(whole.max() + 1, len(whole), np.int32)
            np.minimum.at(first, whole, np.arange(len(whole), dtype=np.int32))
            firsts = np.sort(first[first < len(whole)])
            first[whole[firsts]] = np.arange(len(firsts))
            return self.take(firsts).tolist(), first[whole]
        encoded = self.array.dictionary_encode()
        names = encoded.dictionary.to_pylist()
        positions = encoded.indices.to_numpy()
        if pc.any(pc.starts_with(encoded.dictionary, "'")).as_py():
            index: dict[str, int] = {}
            positions = np.array([index.setdefault(restore(name), len(index)) for name in names], np.int32)[positions]
            names = list(index)
        return names, positions

    def _plain_integers(self) -> Ints | None:
        """The cells as numbers, if each is the usual spelling of a fairly small one. 007 is not."""
        if not len(self.array) or not pc.all(pc.ascii_is_decimal(self.array)).as_py():
            return None
        lengths = flags(pc.binary_length(self.array))
        if lengths.max() > 9 or (flags(pc.starts_with(self.array, "0")) & (lengths > 1)).any():
            return None
        whole: Ints = self.array.cast(pa.int32()).to_numpy()
        return whole if whole.max() < 4 * len(whole) + 1000 else None


def numbers(cells: Cells, lines: Ints, source: Source, what: str) -> Floats:
    """Finite numbers, with a decimal point or a decimal comma; NaN for an empty cell."""

    def refuse(wrong: Any, cause: str) -> None:
        if wrong.any():
            k = int(np.argmax(wrong))
            raise source.error(f"{what} {cells[k][:40]!r} {cause}", int(lines[k]))

    if source.infinite_ok:
        cells = Cells(pc.replace_substring_regex(cells.array, f"^{INFINITY.pattern}$", "1e999"))
    empty = cells.empty()
    text = cells.array
    if not (cells.matching(f"^{_DECIMAL}$") | empty).all():
        cells = Cells(text := pc.utf8_trim_whitespace(text))  # quotes keep the spaces around a number
        refuse(~cells.numeric() & ~empty, "is not a finite number (write it without units or thousands separators)")
        commas = cells.matching(",")
        if commas.any():
            refuse(commas & cells.matching(r"\.").any(), "has a comma where other values have a decimal point")
            if cells.matching(_COULD_BE_THOUSANDS)[commas].all():
                source.notes.append(
                    assumed(
                        "decimal_comma",
                        f"the comma in {what} {cells[int(commas.argmax())]!r} was read as a decimal comma",
                    )
                )
        text = pc.replace_substring(pc.replace_substring(text, ",", "."), "−", "-")
    values: Floats = flags(pc.if_else(pa.array(empty), None, text).cast(pa.float64()))
    refuse(values == -np.inf if source.infinite_ok else np.isinf(values), "is too large")
    return values
