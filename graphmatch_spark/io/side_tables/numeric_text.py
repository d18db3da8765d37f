"""Tables of numbers in text files: their header, row names and totals, and tables of substitution costs."""

import re
from functools import partial
from typing import Any

import numpy as np

from ...graph.labels import label_text
from ...runtime.notes import assumed
from ..source import InputSource
from ..tables.cells import INFINITY, Cells, as_number, is_count, is_number, numbers
from ..tables.headers import find_header, without_counts, without_units
from ..tables.lines import TextLines
from ..tables.names import ROW_NUMBER_NAMES, is_id_name, is_key_name, is_measure_name, named_end_pairs
from ..tables.table import CellTable, shape_of
from .reader import NumberColumn, read_table

# A spreadsheet's error at the start of a line would pass for a comment, and the row would be lost.
_SHEET_ERROR = re.compile(r"(?m)^[ \t]*(#(?:N/A|NAME\?|[A-Z/0]+!))")
# Past this many columns, they are converted together where they can be.
_MANY_COLUMNS = 20
_WITH_UNIT = r"^[+−-]?([$€£¥] ?[0-9][0-9.,]*|[0-9][0-9.,]* ?[%‰$€£¥°])$"
_TOTAL = "^(?i:(grand )?totals?|sum):?$"
_TRUE, _FALSE = "^(?i:true|yes|t|y)$", "^(?i:false|no|f|n)$"


def _is_value(cell: str) -> bool:
    """Return whether a cell is a number, NaN or infinity."""
    return is_number(cell) or cell.lower() == "nan" or INFINITY.fullmatch(cell) is not None


def _is_header_of_numbers(head: list[str], table: CellTable) -> bool:
    """Return whether a first row of numbers is a header, as years or wavelengths are.

    They must rise or fall and be unlike the values below, or follow the name of a column of row names.
    """
    below = table.rows(slice(1, None)).sampled()
    is_named = not _is_value(head[0]) and not below[0].numbers
    column_names = head[is_named:]
    if len(table) < 4 or len(column_names) < 2 or not all(map(is_number, column_names)):
        return False
    if is_named:
        is_odd = len(below[0].shapes) == 1 and shape_of(head[0]) not in below[0].shapes and below[0].is_distinct
        if is_odd or not head[0] or head[0].lower() in ROW_NUMBER_NAMES or is_key_name(head[0]) or is_id_name(head[0]):
            return True
    steps = np.diff(list(map(as_number, column_names)))
    columns = [below[k] for k in range(is_named, min(len(head), 12))]
    largest = max((abs(as_number(cell)) for column in columns for cell in column.names if is_number(cell)), default=0)
    is_unlike = all(map(is_count, column_names)) and (
        all(column.has_fractions for column in columns) or min(map(int, column_names)) > 10 * largest
    )
    is_monotone = bool((steps > 0).all() or (steps < 0).all())
    return len(column_names) > 2 and is_monotone and is_unlike and min(map(int, column_names)) > largest


def _starts_with_a_title(table: CellTable) -> bool:
    """Return whether the first row is a title line: one cell, or a few that group the columns of the header."""
    is_short = table.widths[0] < table.usual_width - 1 and not any(map(is_number, table.row(0)))
    return bool(is_short and (table.widths[0] == 1 or not any(map(is_number, table.row(1)))))


def _without_total(table: CellTable, notes: list[str]) -> CellTable:
    """Remove a last row named Total or Sum, with a note, unless other rows are named so too."""
    last = len(table) - 1
    if last < 2 or table.column(0).matching(_TOTAL).nonzero()[0].tolist() != [last]:
        return table
    notes.append(assumed("total_row", f"line {table.lines[last]} was left out, as a total: {table.shown(last)}"))
    return table.rows(slice(last))


def _is_row_of_words(table: CellTable) -> bool:
    """Return whether the first row holds words where the others hold numbers. Words for true and false are values."""
    head = table.row(0)
    is_words = len(table) > 1 and not any(map(_is_value, head[len(head) > 1 :]))
    return is_words and not all(re.match(f"{_TRUE}|{_FALSE}", cell) and len(cell) > 1 for cell in head)


def _is_header(position: int, table: CellTable) -> bool:
    """Return whether this row is the first, and holds words, pandas' column numbers, or numbers such as years."""
    if position:
        return False
    head = table.row(0)
    counted = head[head[0] == "" :]
    is_from_pandas = len(table) > 2 and len(head) > 2 and counted == list(map(str, range(len(counted))))
    return _is_row_of_words(table) or is_from_pandas or _is_header_of_numbers(head, table)


def _names_and_body(table: CellTable, notes: list[str]) -> tuple[list[str], CellTable]:
    """Return a name for each column, or none if there is no header, and the rows of numbers."""
    while _starts_with_a_title(table):
        notes.append(table.skipped(0))
        table = table.rows(slice(1, None))
    table = without_units(without_counts(table, notes, with_width=True), notes, in_words=True)
    headed = find_header(table, evidence=None, is_header=_is_header)
    if headed.column_names:
        notes.append(table.skipped(0))
    has_row_names = len(headed.column_names) == headed.body.width - 1 > 0 and _is_row_of_words(table)
    return [""] * has_row_names + headed.column_names, headed.body


def _column(heading: str, cells: Cells, table: CellTable) -> NumberColumn:
    """Classify a column's cells as numbers, as words for true and false, or as text."""
    source = table.source
    is_empty = cells.empty()

    def read() -> Any:
        table.refuse(is_empty, "a number is missing")
        return numbers(cells, table.lines, source, "number")

    if is_empty.all() or is_number(cells[0]):
        return NumberColumn(heading, read, cells.tolist)
    if not (cells.numeric() | cells.matching(f"^{INFINITY.pattern}$")).any():
        if ((is_true := cells.matching(_TRUE)) | cells.matching(_FALSE)).all():
            return NumberColumn(heading, lambda: is_true.astype(float), cells.tolist, is_truth=True)
        if (cells.matching(_WITH_UNIT) | is_empty).all():
            return NumberColumn(heading, read, cells.tolist)  # which refuses the unit
        return NumberColumn(heading, None, cells.tolist)
    return NumberColumn(heading, read, cells.tolist)


def _texts(table: CellTable, column: int) -> list[str]:
    return table.column(column).tolist()


def columns_of_text(source: InputSource) -> list[NumberColumn]:
    """Split a text file of numbers into columns. What was assumed is added to the source's notes."""
    text = source.text()
    if "#" in text and (failed := _SHEET_ERROR.search(text)):
        line = text.count("\n", 0, failed.start()) + 1
        raise source.error(f"the spreadsheet's error {failed[1]!r} stands for a number", line)
    if text.lstrip().startswith("["):  # a bracketed row on each line
        text = text.translate(str.maketrans("", "", "[]"))
    if not len(table := TextLines(source, text).table()):
        return []
    column_names, table = _names_and_body(table, source.notes)
    table = _without_total(table, source.notes)
    width = len(column_names) or int(
        table.widths[0]
    )  # the column names say how many there are, so an empty last one is not lost
    table.refuse((table.widths > width) | (table.spans < width), f"expected {width} fields, as in the other rows")
    first = _column(column_names[0] if column_names else "", table.column(0), table)
    if width > 1 and column_names[:1] in ([""], ["Unnamed: 0"]):
        first = NumberColumn("", None, first.texts)
    rest = table.block(1, width - 1) if width > _MANY_COLUMNS else None
    if rest is not None and rest.numeric().all():
        values = numbers(rest, table.lines.repeat(width - 1), source, "number").reshape(len(table), -1)
        return [
            first,
            *(
                NumberColumn(column_names[k] if column_names else "", values[:, k - 1].view, partial(_texts, table, k))
                for k in range(1, width)
            ),
        ]
    return [first, *(_column(column_names[k] if column_names else "", table.column(k), table) for k in range(1, width))]


def _cost_columns(column_names: list[str]) -> tuple[int, int, int] | None:
    """Return the columns of the old label, the new label and the cost, or None. Names count before positions."""
    costs = [position for position, name in enumerate(column_names) if is_measure_name(name)]
    if len(column_names) < 3 or (len(costs) != 1 and len(column_names) > 3):
        return None
    cost = costs[0] if len(costs) == 1 else 2
    ends = named_end_pairs([name.lower().replace("old", "from").replace("new", "to") for name in column_names])
    old, new = max(ends, key=ends.__getitem__, default=[position for position in range(3) if position != cost][:2])
    return old, new, cost


def read_costs(path: Any, notes: list[str]) -> list[tuple[Any, Any, Any]]:
    """Read substitution costs as (old label, new label, cost), from rows of those three or from a matrix."""
    with read_table(path, notes, (), "expected costs as text, not {}", infinite_ok=True) as (_, _, source):
        columns = columns_of_text(source)

    def costs_in(position: int) -> list[float]:
        if (numbers := columns[position].numbers) is None:
            raise source.error(f"column {position + 1} should hold costs, but holds text")
        return list(numbers().tolist())

    column_names = [column.heading for column in columns]
    olds = list(map(label_text, columns[0].texts())) if columns else []
    if len(columns) > 1 and set(map(label_text, column_names[1:])) == set(olds):
        rows = ((column_names[position], costs_in(position)) for position in range(1, len(columns)))
        return [(old, new, cost) for new, costs in rows for old, cost in zip(olds, costs, strict=True)]
    if (positions := _cost_columns(column_names)) is None:
        raise source.error(
            "expected two labels and a cost on each line, or a matrix whose first column has the same labels as its "
            "header. If there are further columns, title these three old, new and cost"
        )
    return list(zip(columns[positions[0]].texts(), columns[positions[1]].texts(), costs_in(positions[2]), strict=True))
