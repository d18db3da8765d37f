"""Matrices as text: Matrix Market, and plain tables with or without names along their edges."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...arrays import Floats, Ints
from ...errors import listing
from .cells import is_count, is_number, restore
from .edge_list import MAX_TITLE_LINES, named_ends
from .listing import Listing, matrix_listing, numbered_names
from .table import Table

_TOO_WIDE_FOR_EDGES = 8


class Grid(NamedTuple):
    values: Floats
    row_names: list[str] | None
    column_names: list[str] | None


def _without_title(table: Table) -> tuple[Table, int]:
    """A title is much narrower than the matrix, or is words above its header or its numbers."""
    head, width, skipped = table.head(MAX_TITLE_LINES), table.widths[-1], 0
    for row, below in pairwise(head):
        if all(map(is_number, row)) or (
            len(row) >= max(width - 1, 2) and len(row) <= width and any(map(is_number, below[1:]))
        ):
            break
        skipped += 1
    return table.rows(slice(skipped, None)), skipped


def _margins(table: Table, rows: int | None = None) -> tuple[bool, bool]:
    """Whether there are names above and to the left."""
    first, width = table.row(0), int(table.widths[-1])
    above = len(first) == width - 1 or not all(map(is_number, first[1:])) or not first[0]
    words_left = not table.rows(slice(1, None)).column(0).numeric().all()
    if not is_number(first[0]) and not words_left:
        above = True
    above = above or len(table) == (rows or width) + 1
    square_without = width == len(table) - above + 1 and rows is None
    if words_left and not above and len(table) == width and rows is None:
        above = True
    return above, words_left or square_without or (above and (not first[0] or len(first) == width - 1))


def read_grid(table: Table, header: bool | None = None, shape: tuple[int, int] | None = None) -> Grid:
    if not len(table):
        raise table.source.error("the file holds no matrix")
    whole, (table, skipped) = table, _without_title(table)
    whole.note_skipped(skipped)
    above, left = _margins(table, shape and shape[0])
    above = above if header is None else header
    width = int(np.bincount(table.widths[int(above) :], minlength=1).argmax())
    left = (left or (shape is not None and width == shape[1] + 1)) and width > 1
    body = table.rows(slice(int(above), None))
    if not len(body):
        raise table.source.error("the file holds no matrix")
    values = body.numbers(int(left), width - left, "matrix entry")
    row_names = [restore(name) for name in body.column(0).tolist()] if left else None
    column_names = [restore(name) for name in table.row(0)[-values.shape[1] :]] if above else None
    for names in (row_names, column_names):
        if names is not None and len(set(names)) < len(names):
            raise table.source.error(f"names repeat: {listing(name for name in names if names.count(name) > 1)}")
    if column_names is not None and len(column_names) != values.shape[1]:
        raise table.source.error(f"{len(column_names)} names for {values.shape[1]} columns", int(table.lines[0]))
    return Grid(values, row_names, column_names)


def _names_on_two_edges(table: Table) -> bool:
    """The header's words name the rows too, and numbers lie between. Such a table is no edge list, square or not."""
    header, *rows = table.head()
    if any(map(is_number, header)) or (len(header) < 4 and header[0]):
        return False
    words = {cell.casefold() for cell in header[1:]}
    named = [row for row in rows if len(row) > 2 and row[0].casefold() in words and all(map(is_number, row[1:3]))]
    return len(named) >= max(2, min(len(rows), len(words)) / 2)


def looks_like_matrix(table: Table) -> bool:
    if not len(table):
        return False
    if _names_on_two_edges(table):
        return True
    table = _without_title(table)[0]
    first, last, n = table.row(0), table.row(-1), len(table)
    if n > 2 and _names_on_two_edges(table):
        return True
    if n < 2 or not all(map(is_number, last[1:])):
        return False
    cornered = len(last) == n > 2 and (len(first) == n - 1 or (len(first) == n and not is_number(first[0])))
    if cornered and set(first[1 - n :]) == set(table.column(0).tolist()[1:]):
        return True
    if len(last) >= _TOO_WIDE_FOR_EDGES and (all(map(is_number, first[1:])) or not first[0]):
        return True
    if len(last) > 3:
        named_rows = len(last) == n + 1 and not is_number(last[0])
        titled = not all(map(is_number, first)) or first in (numbered_names(n - 1, 0), numbered_names(n - 1, 1))
        named_columns = len(first) == len(last) == n - 1 and titled and is_number(last[0]) and not named_ends(first)
        return named_rows or named_columns or (len(last) == n and all(map(is_number, first)))
    rows = table.head(4)
    if any(len(row) != n or not all(map(is_number, row)) for row in rows):
        return False
    # Two or three rows of as many numbers: a matrix only if it would be an odd edge list.
    values = table.numbers(0, n, "number")
    odd = not values.diagonal().any() and (np.array_equal(values, values.T) or bool(np.isin(values, (0, 1)).all()))
    if not odd:
        table.source.notes.append(f"read as {n} edges, not as a {n} × {n} matrix (--format matrix reads it so)")
    return odd


def read_adjacency(table: Table, header: bool | None) -> Listing:
    values, rows, columns = read_grid(table, header)
    if values.shape[0] != values.shape[1]:
        raise table.source.error(
            f"the matrix must be square, but it is {values.shape[0]} × {values.shape[1]} "
            "(--format edgelist if it is a list of edges)"
        )
    if rows and columns and rows != columns:
        if set(rows) == set(columns):
            position = {name: k for k, name in enumerate(columns)}
            values = values[:, [position[name] for name in rows]]
        elif set(rows) & set(columns) and not all(map(is_count, rows + columns)):
            raise table.source.error(
                f"rows and columns have different names: {listing(sorted(set(rows) ^ set(columns)))}"
            )
        else:
            table.source.notes.append("rows and columns have different names; they were paired in order")
    return matrix_listing(values, rows or columns)


def _banner(table: Table) -> list[str] | None:
    if len(table) and "%matrixmarket" in table.row(0)[0].lower():
        raise table.source.error(
            f"there is text before the Matrix Market banner: {table.shown(0)}", int(table.lines[0])
        )
    comments = (comment.lstrip("% ").lower().split() for comment in table.comments)
    return next((words[1:] for words in comments if words[:1] == ["matrixmarket"]), None)


def looks_like_matrix_market(table: Table) -> bool:
    """Without a banner, the sign is a first line "n n entries" that fits the lines below it."""
    if _banner(table) is not None:
        return True
    size = table.row(0) if len(table) > 1 else []
    if len(size) != 3 or not all(map(is_count, size)) or size[0] != size[1]:
        return False
    within = all(is_count(cell) and 0 < int(cell) <= int(size[0]) for row in table.head()[1:] for cell in row[:2])
    return within and (int(size[2]) == len(table) - 1 or table.widths[1] == 2 or table.source.suffix == ".mtx")


def _indices(table: Table, column: int, n: int) -> Ints:
    cells = table.column(column)
    table.refuse(~cells.matching("^[0-9]{1,18}$"), "expected a row and a column number")
    indices: Ints = cells.array.cast("int64").to_numpy() - 1
    table.refuse((indices < 0) | (indices >= n), f"an index is outside 1 to {n}")
    return indices


def read_matrix_market(table: Table) -> Listing:
    source, banner = table.source, _banner(table)
    if banner is None:
        source.notes.append("there is no banner; the first line was taken as a Matrix Market size line")
    elif len(banner) < 4 or banner[1] not in ("coordinate", "array") or banner[2] == "complex":
        raise source.error(f"a Matrix Market file of kind {' '.join(banner)[:60]!r} is not a real matrix", 1)
    elif banner[3] not in ("general", "symmetric", "skew-symmetric", "hermitian"):
        raise source.error(f"unknown symmetry {banner[3][:40]!r}", 1)
    _, layout, field, symmetry = (banner or ["", "coordinate", "", ""])[:4]
    size = table.row(0) if len(table) else []
    line = int(table.lines[0]) if len(table) else None
    if len(size) != (3 if layout == "coordinate" else 2) or not all(map(is_count, size)):
        raise source.error("expected the size line: rows, columns and, for coordinates, entries", line)
    if int(size[0]) != int(size[1]):
        raise source.error(f"the matrix must be square, but it is {size[0]} × {size[1]}", line)
    n, body = source.declared_nodes(int(size[0]), line), table.rows(slice(1, None))
    skew = symmetry == "skew-symmetric"
    if layout == "array":
        source.require_count("entries", n * n if symmetry == "general" else n * (n + 1) // 2 - n * skew, len(body))
        columns, rows = np.divmod(np.arange(n * n), n) if symmetry == "general" else np.triu_indices(n, int(skew))
        values = body.numbers(0, 1, "value")[:, 0]
    else:
        source.require_count("entries", int(size[2]), len(body))
        rows, columns = _indices(body, 0, n), _indices(body, 1, n)
        valued = field != "pattern" and (banner is not None or body.widths.max(initial=0) > 2)
        if not valued and body.widths.max(initial=0) > 2:
            source.notes.append("the banner says pattern, so the third column was ignored")
        values = body.numbers(2, 1, "value")[:, 0] if valued else np.ones(len(body))
    if skew:
        rows, columns, values = np.r_[rows, columns], np.r_[columns, rows], np.r_[values, -values]
    found = matrix_listing(sp.coo_array((values, (rows, columns)), shape=(n, n)), numbered_names(n, 1))
    if symmetry != "general" and not skew:
        found.directed, found.is_matrix = False if banner else None, False
    return found
