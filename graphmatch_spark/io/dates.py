"""Reading a column of dates as people and spreadsheets write them, such as 13/03/2024 or 13 Mar 2024."""

from contextlib import suppress
from datetime import datetime
from itertools import product
from typing import Any

import pyarrow.compute as pc

from ..runtime.errors import InputError

_NUMERIC = (mark.join(order.split()) for mark in "/.-" for order in ("%Y %m %d", "%d %m %Y", "%m %d %Y"))
_NAMED = (
    form.replace("%b", month)
    for form in ("%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%b %d %Y", "%b %Y", "%b-%Y")
    for month in ("%b", "%B")
)
_TIMES = "", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p"
_FORMATS = [date + time for date, time in product((*_NUMERIC, *_NAMED), _TIMES)]


def parse_dates(texts: Any, form: str) -> Any:
    """Return Arrow's timestamps for texts in a format of strptime."""
    return pc.strptime(texts, form, "s")


def format_of_dates(texts: Any, is_sample: bool = False) -> str | None:
    """Return the format of strptime that fits all the texts, or None. Two that give different dates are an error.

    In a sample, 01/01/2024 alone is an error too, since the other rows may tell the two formats apart.
    """
    fitting, first = [], texts[0].as_py()
    for form in _FORMATS:
        with suppress(ValueError):  # Arrow's error is one too
            datetime.strptime(first, form)  # unlike Arrow, this insists on a year of four digits
            fitting.append((form, parse_dates(texts, form)))
    is_open = is_sample and len({form[:2] for form, _ in fitting}) > 1
    if is_open or any(not dates.equals(fitting[0][1]) for _, dates in fitting):
        raise InputError(f"dates such as {first!r} could have the day or the month first: write them as 2024-01-31")
    return fitting[0][0] if fitting else None
