"""Splitting delimited text into rows of cells: comments, blank lines, quotes and the choice of delimiter."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays import Floats, Ints, offsets, owners, ranges
from ...errors import InputError
from .cells import Cells, flags, is_number, numbers
from .source import Source

SPACE = " "
DELIMITERS = ("\t", ";", ",", "|", SPACE)
SAMPLE = 200
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": SPACE, "comma": ",", "semicolon": ";"}
_BLANKS = " \t\u00a0\f\v"
_QUOTED = r'"((?:[^"]|"")*+)"'
_LINES_IN_A_NAME = 20
_TUPLE_FIELD = re.compile(r"""\s*+(?:u?'((?:[^'\\]|\\.)*+)'|u?"((?:[^"\\]|\\.)*+)"|([^,()'"\s]++))\s*+(?:,|$)""")
_ESCAPE = re.compile(r"\\(x[0-9a-f]{2}|u(?!d[89a-f])[0-9a-f]{4}|.)")


@dataclass(frozen=True)
class Table:
    """Row r is the `widths[r]` cells from `firsts[r]` on, and stood on line `lines[r]`."""

    source: Source
    cells: Cells
    firsts: Ints
    widths: Ints
    lines: Ints
    delimiter: str
    comments: list[str]

    def __len__(self) -> int:
        return len(self.firsts)

    def row(self, index: int) -> list[str]:
        return list(self.cells.array.slice(self.firsts[index], self.widths[index]).to_pylist())

    def head(self, count: int = SAMPLE) -> list[list[str]]:
        return [self.row(index) for index in range(min(count, len(self)))]

    def rows(self, which: slice | Ints) -> "Table":
        return replace(self, firsts=self.firsts[which], widths=self.widths[which], lines=self.lines[which])

    def column(self, index: int) -> Cells:
        return self.cells.take(self.firsts + index, self.widths > index)

    def numbers(self, first: int, count: int, what: str) -> Floats:
        """These columns as a matrix, which must have no gaps."""
        self.refuse(self.widths != first + count, f"expected {first + count} fields, as in the other rows")
        cells = self.cells.take(ranges(self.firsts + first, np.full(len(self), count)))
        values = numbers(cells, self.lines.repeat(count), self.source, what).reshape(len(self), count)
        self.refuse(np.isnan(values).any(axis=1), f"a {what} is missing")
        return values

    def refuse(self, wrong: Any, cause: str) -> None:
        if wrong.any():
            row = int(np.argmax(wrong))
            raise self.source.error(f"{cause}: {self.shown(row)}", int(self.lines[row]))

    def shown(self, row: int) -> str:
        return repr(self.delimiter.join(self.row(row)[:40])[:60])

    def note_skipped(self, count: int, advice: str = "") -> None:
        for row in range(count):
            self.source.notes.append(
                f"line {self.lines[row]} was taken as a header or title: {self.shown(row)}{advice}"
            )


def split_line(line: str, delimiter: str) -> list[str] | None:
    """The cells of one line, or None if a quote is left open. Spaces count only inside quotes."""
    if '"' not in line:
        return line.split() if delimiter == SPACE else [cell.strip(_BLANKS) for cell in line.split(delimiter)]
    if delimiter == SPACE:
        line, field = line.strip(), rf'(?:{_QUOTED}|([^"\s]\S*+))(\s++|\Z)'
    else:
        mark = re.escape(delimiter)
        field = rf' *+(?:{_QUOTED} *+|(?!")([^{mark}]*+))({mark}|\Z)'
    pattern, cells, position = re.compile(field), [], 0
    while match := pattern.match(line, position):
        cells.append(match[2].strip(_BLANKS) if match[1] is None else match[1].replace('""', '"'))
        if not match[3]:
            return cells
        position = match.end()
    return None


def _split_tuple(line: str) -> list[str] | None:
    def unescape(match: re.Match[str]) -> str:
        return chr(int(match[1][1:], 16)) if len(match[1]) > 1 else {"t": "\t", "n": "\n"}.get(match[1], match[1])

    line = line.strip()
    if not (line.startswith("(") and line.endswith(")")):
        return None
    inside, cells, position = line[1:-1], [], 0
    while position < len(inside) and (match := _TUPLE_FIELD.match(inside, position)):
        cells.append(match[3] or _ESCAPE.sub(unescape, match[1] or match[2] or ""))
        position = match.end()
    return cells if position == len(inside) else None


def looks_like_tuples(sample: list[str]) -> bool:
    """Also if they are damaged: split at the comma, their brackets and quotes would end up in the names."""
    opened = sum(re.match(r"""\s*"?\((u?['"]|[0-9]+,)""", line) is not None for line in sample)
    return opened * 2 >= len(sample) > 0 or sum(len(_split_tuple(line) or ()) >= 2 for line in sample) * 2 > len(sample)


def guess_delimiter(sample: list[str]) -> str:
    def mostly(test: Callable[[str], bool]) -> bool:
        # A title may fail any test, but the last line is no title.
        return sum(map(test, sample)) * 2 > len(sample) - test(sample[-1])

    def spaced_numbers(line: str) -> bool:
        words = line.split()
        if len(words) > 2 and not re.search("[,;|]", words[0] + words[1]) and "\t" not in line:
            return (is_number(words[2]) and all(is_number(word) or "," not in word for word in words)) or words[2][
                0
            ] == "{"
        return len(words) > 1 and all(map(is_number, words)) and "\t\t" not in line and line[0] != "\t"

    if not sample or (mostly(spaced_numbers) and not all("\t" in line for line in sample if spaced_numbers(line))):
        return SPACE
    for delimiter in DELIMITERS[:-1]:
        if mostly(lambda line: len(split_line(line.rstrip(), delimiter) or ()) > 1):  # noqa: B023
            return SPACE if delimiter == "\t" and _spaces_separate_too(sample[1:]) else delimiter
    return SPACE


def _spaces_separate_too(sample: list[str]) -> bool:
    """In a file with tabs, whether the spaces are more gaps, and not parts of names."""
    spaced = [cell.split() for line in sample for cell in line.split("\t") if " " in cell.strip()]
    without_tabs = [line for line in sample if "\t" not in line.strip() and " " in line.strip()]
    if len(spaced) == len(without_tabs) or all(all(map(is_number, words)) for words in spaced):
        return bool(spaced)
    firsts = [line.split("\t")[0].split() for line in sample]
    # "a b<tab>1": the first cell is always two words, and they are drawn from the same names.
    pairs = len(spaced) == len(sample) and all(len(words) == 2 for words in firsts)
    return pairs and bool({words[0] for words in firsts} & {words[1] for words in firsts})


class Lines:
    """The lines of a text that are neither blank nor comments."""

    def __init__(self, source: Source, text: str) -> None:
        self.source, self._quoted = source, '"' in text
        self._all = pc.split_pattern(pa.array([text], pa.large_string()), "\n").values
        trimmed = pc.utf8_trim_whitespace(self._all)
        comment = np.zeros(len(trimmed), bool)
        for mark in ("#", "%", "// "):
            if mark in text:
                comment |= flags(pc.starts_with(trimmed, mark))
        kept = ~comment & (flags(pc.binary_length(trimmed)) > 0)
        self.numbers = np.flatnonzero(kept) + 1
        self.declared_delimiter = None
        if len(self.numbers) and re.fullmatch("sep=.", first := self._all[self.numbers[0] - 1].as_py()):
            self.declared_delimiter, kept[self.numbers[0] - 1], self.numbers = first[-1], False, self.numbers[1:]
        self._lines = self._all.filter(kept)
        if not self._quoted and text.count(" # ") + text.count("\t# ") > 0:
            self._lines = pc.replace_substring_regex(self._lines, r"[ \t]+# [^,;\t]*$", "")
        self._comment_lines = np.flatnonzero(comment)
        self.comments: list[str] = trimmed.take(self._comment_lines[:SAMPLE]).to_pylist()
        self.sample: list[str] = [line[:10_000] for line in self._lines[:SAMPLE].to_pylist()]

    def table(self, delimiter: str | None = None) -> Table:
        delimiter = delimiter or self.declared_delimiter or guess_delimiter(self.sample)
        delimiter = _NAMED_DELIMITERS.get(delimiter, delimiter)
        if len(delimiter) != 1 or delimiter in '"\n':
            raise InputError(f"the delimiter must be one character, 'tab' or 'space', not {delimiter!r}")
        if delimiter == SPACE:
            rows = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(self._lines))
            cells = rows.values
        else:
            rows = pc.split_pattern(self._lines, delimiter)
            cells = pc.utf8_trim(rows.values, _BLANKS)
        if self._quoted:
            opened = flags(pc.starts_with(cells, '"'))
            if not Cells(cells.filter(opened)).matching('^"[^"]*"$').all():
                return self._from_rows(self._quoted_rows(delimiter), delimiter)
            cells = pc.if_else(pa.array(opened), pc.utf8_trim(cells, '"'), cells)
        return self._finish(Cells(cells), rows.offsets.to_numpy().astype(np.int64), self.numbers, delimiter)

    def tuples(self) -> Table:
        def rows() -> Iterator[tuple[int, list[str]]]:
            for number, line in zip(self.numbers.tolist(), self._lines.to_pylist(), strict=True):
                if (cells := _split_tuple(line)) is None:
                    raise self.source.error(f"expected a tuple such as ('1', '2'): {line[:60]!r}", int(number))
                yield number, cells

        return self._from_rows(rows(), ",")

    def _quoted_rows(self, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        lines, done = self._all.to_pylist(), 0
        for number in self.numbers.tolist():
            if number <= done:
                continue
            for done in range(number, number + (1 if delimiter == SPACE else _LINES_IN_A_NAME)):
                if (cells := split_line("\n".join(lines[number - 1 : done]), delimiter)) is not None:
                    break
            if cells is None:
                raise self.source.error(
                    f"a quote is not closed where its field ends: {lines[number - 1][:60]!r}", number
                )
            if done > number:
                self.source.notes.append(f"a quoted field runs from line {number} to line {done}")
            yield number, cells

    def _from_rows(self, rows: Iterator[tuple[int, list[str]]], delimiter: str) -> Table:
        lines, widths, cells = [], [], []
        for number, row in rows:
            lines.append(number)
            widths.append(len(row))
            cells += row
        return self._finish(Cells.of(cells), offsets(np.array(widths, np.int64)), np.array(lines, np.int64), delimiter)

    def _finish(self, cells: Cells, starts: Ints, lines: Ints, delimiter: str) -> Table:
        """Drop what spreadsheets pad with: empty cells at the end of a row, empty rows and empty first columns."""
        firsts, widths, empty = starts[:-1], np.diff(starts), cells.empty()
        if empty.any():
            filled = np.flatnonzero(~empty)
            rows = owners(starts)[filled]
            columns, widths = filled - firsts[rows], np.zeros_like(widths)
            np.maximum.at(widths, rows, columns + 1)
            margin = columns.min() if len(columns) else 0
            firsts, widths = firsts + margin, widths - margin
        table = Table(self.source, cells, firsts, widths, lines, delimiter, self.comments)
        table = table if (widths > 0).all() else table.rows(widths > 0)
        for line, comment in zip(self._comment_lines, self.comments, strict=False):
            like_a_row = len(table) and len(split_line(comment, delimiter) or ()) == table.widths[-1]
            if like_a_row and re.match(r"[#%]\w", comment):
                self.source.notes.append(
                    f"lines that start with {comment[0]} are comments, such as line {line + 1}: {comment[:40]!r} "
                    "(put a name that starts so in quotes)"
                )
                break
        return table
