"""Reading a series of snapshots of one network: from a table with a column of snapshots or of times, or from graphs."""

import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy.sparse as sp

from ..graph.graph import Collection, is_weighted
from ..graph.names import TypedNames, as_text
from ..numerics import Floats, Ints
from ..runtime.errors import InputError
from ..runtime.notes import typed
from .building import weights_of
from .collection import natural_key
from .dates import format_of_dates, parse_dates
from .graph_tables import ColumnRoles, parse_edges, sorted_ids
from .keyed_tables import KeyedTable, require_ids
from .source import InputSource
from .tables.cells import as_number, is_number, to_numpy

MOST_SNAPSHOTS = 100_000
_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_MONTHS = {"m": 1, "ms": 1, "me": 1, "mo": 1, "q": 3, "y": 12}
# Weeks begin on a Monday, and the first one after the epoch is so many seconds from it.
_FIRST_MONDAY = 4 * 86_400
_ISO_DATE = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}"
_TEXT = pa.string(), pa.large_string()
# Dates that no format fits, and that would sort wrongly as text.
_OTHER_DATE = (
    r"(?i)^[0-9]{1,2}[/.-][0-9]{1,2}[/.-][0-9]{2,4}\b|(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
)
_OTHER_DATE += r"(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?(?![a-z])"
# The seconds of the years 1973 to 5138. A smaller number is no likely time, and a larger one has another unit.
_UNIX_TIMES = 1e8, 1e11


class Periods(NamedTuple):
    """Periods of one `length`, in the `unit` "s" or "M" of the calendar, or "" for plain numbers.

    `written` is the format of the dates, if they are text and do not follow ISO 8601.
    """

    length: float
    unit: str
    offset: int = 0
    written: str | None = None

    @classmethod
    def of(cls, every: Any) -> "Periods":
        """Parse a length such as "1D", "6h" or "3M", a timedelta, or a number."""
        text = f"{every.total_seconds():.0f}s" if hasattr(every, "total_seconds") else str(every).strip()
        found = re.fullmatch(r"([0-9]{0,12}(?:\.[0-9]+)?) *([a-zA-Z]*)", text)
        count, unit = (float(found[1] or 1), found[2].lower()) if found and text else (0, "")
        if count > 0 and not unit:
            return cls(count, "")
        # In pandas a small m is no month, and a small ms is a millisecond.
        if count < 1 or count % 1 or unit not in _SECONDS | _MONTHS or (found and found[2] in ("m", "ms")):
            raise InputError(f"every must be a number, or a whole one with s, min, h, D, W, M, Q or Y, not {every!r}")
        return (
            cls(count * _MONTHS[unit], "M")
            if unit in _MONTHS
            else cls(count * _SECONDS[unit], "s", _FIRST_MONDAY * (unit == "w"))
        )

    def for_column(self, column: Any, is_sample: bool = False) -> "Periods":
        """Return these periods with the format of a column's dates, so that all its parts are read alike."""
        if not self.unit or column.type not in _TEXT or re.match(_ISO_DATE, column[0].as_py()):
            return self
        return self._replace(written=self.written or format_of_dates(column, is_sample))

    def numbers(self, column: Any, source: InputSource) -> Ints:
        """Return the number of each row's period."""
        written = self.for_column(column).written
        try:
            column = parse_dates(column, written) if written else column
            values = _times_in(column) if self.unit else to_numpy(column.cast(pa.float64(), safe=False))
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            wanted = "dates such as 2024-01-31, with or without a time, or Unix seconds" if self.unit else "numbers"
            raise source.error(f"{typed('--every', 'every')} needs a column of {wanted} ({str(error)[:100]})") from None
        values = values.astype(f"datetime64[{self.unit}]").astype(np.int64) if self.unit else values
        return np.asarray(np.floor((values - self.offset) / self.length + 1e-12), np.int64)

    def beginnings(self, first: int, last: int) -> list[Any]:
        """Return when each of the periods from one number to another begins."""
        require_few(last - first + 1)
        starts = np.arange(first, last + 1) * (int(self.length) if self.length % 1 == 0 else self.length) + self.offset
        return list(
            (starts.astype(f"datetime64[{self.unit}]").astype("datetime64[s]") if self.unit else starts).tolist()
        )


def require_few(snapshots: int) -> None:
    if snapshots > MOST_SNAPSHOTS:
        raise InputError(
            f"there are {snapshots:,} snapshots, and the limit is {MOST_SNAPSHOTS:,}: "
            f"take longer periods, with {typed('--every 1D')}"
        )


def _times_in(column: Any) -> Any:
    """Return a column of times as NumPy's, on the clock of their own time zone. Text with an offset counts in UTC."""
    if is_text := column.type in _TEXT:
        first = column[0].as_py()
        if re.match(_ISO_DATE, first):
            has_zone = re.search(r"[T ][0-9:.]+(Z|[+-][0-9:]+)$", first)
            column, is_text = column.cast(pa.timestamp("ns", "UTC" if has_zone else None)), False
    if is_text or pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        seconds = to_numpy(column.cast(pa.float64(), safe=False))
        if not _UNIX_TIMES[0] <= seconds.min() <= seconds.max() < _UNIX_TIMES[1]:
            raise pa.ArrowInvalid(f"{seconds[0]:g} is not one; for plain numbers, give every as a number")
        return seconds.astype(np.int64).astype("datetime64[s]")
    if pa.types.is_timestamp(column.type) and column.type.tz:
        column = pc.local_timestamp(column)
    return to_numpy(column.cast(pa.timestamp("s"), safe=False))


class Rows(NamedTuple):
    """Edges, each with a key for its snapshot. `ends` are positions among `names`. `weights` may be None."""

    keys: Any
    ends: tuple[Ints, Ints]
    weights: Floats | None
    names: list[Any]
    directed: bool


def rows_of_table(keyed: KeyedTable, roles: ColumnRoles, periods: Periods | None) -> Rows:
    """Read a table's edges. The keys are the numbers of the `periods`, or without those the column `by` itself."""
    keys, source = keyed.table[keyed.by], keyed.source
    require_ids(keys, keyed.by, source)
    whole, parsed = parse_edges(keyed, roles, source)
    if parsed is not whole:
        is_kept = np.isin(np.array(whole.names, object), np.array(parsed.names, object))
        keys = keys.filter(is_kept[whole.sources] & is_kept[whole.targets])
    directed = bool(np.any(parsed.directed)) if keyed.request.directed is None else keyed.request.directed
    names = (
        list(map(int, parsed.names))
        if isinstance(parsed.names, TypedNames) and not source.parts
        else list(parsed.names)
    )
    keys = keys if periods is None else periods.numbers(keys, source)
    return Rows(keys, (parsed.sources, parsed.targets), weights_of(parsed, keyed.request, source), names, directed)


def in_order_of_time(keys: Any, periods: Periods | None) -> tuple[Ints, list[Any]]:
    """Return the snapshot of each key, and the name of each snapshot. Periods without rows are snapshots too.

    Text is in the order of its dates, or else of its numbers, so that day2 comes before day10.
    """
    if periods is not None:
        return keys - keys.min(), periods.beginnings(int(keys.min()), int(keys.max()))
    require_few(len(ids := sorted_ids(keys, False)))
    if ids.type in _TEXT and (written := format_of_dates(ids)):
        ids = ids.take(pc.sort_indices(parse_dates(ids, written)))
    elif ids.type in _TEXT:
        texts = ids.to_pylist()
        if doubtful := next((text for text in texts if re.search(_OTHER_DATE, text)), None):
            raise InputError(f"the order of dates such as {doubtful!r} is not clear: write them as 2024-01-31")
        if len(texts) > 1 and all(text.isalpha() and len(text) > 1 for text in texts):
            raise InputError(
                f"the order of snapshots such as {texts[0]!r} is not clear: number them, or give their dates"
            )
        are_numbers = all(map(is_number, texts))
        ids = ids.take(
            sorted(range(len(texts)), key=lambda k: as_number(texts[k]) if are_numbers else natural_key(texts[k]))
        )
    return to_numpy(pc.index_in(keys, ids)), list(ids.to_pylist())


def rows_of_graphs(graphs: Collection) -> Rows:
    """List the edges of snapshots that are graphs. The keys are their positions."""
    position_of: dict[str, int] = {}
    names: dict[str, Any] = {}
    directed, parts = any(graph.directed for graph in graphs), []
    for time, graph in enumerate(graphs):
        texts = list(map(as_text, graph.names))
        names |= {text: name for text, name in zip(texts, graph.names, strict=True) if text not in names}
        nodes = np.array([position_of.setdefault(text, len(position_of)) for text in texts], np.int64)
        arcs = (graph.matrix if directed else sp.triu(graph.matrix)).tocoo()
        parts.append((np.full(arcs.nnz, time), nodes[arcs.row], nodes[arcs.col], arcs.data))
    times, sources, targets, weights = map(np.concatenate, zip(*parts, strict=True))
    return Rows(
        times, (sources, targets), weights if any(map(is_weighted, graphs)) else None, list(names.values()), directed
    )
