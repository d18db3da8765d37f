"""Lines and tables on a terminal. Answers go to standard output; notes and errors to standard error."""

import re
import sys
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple

import click

from ..core.options.general import METHODS
from ..results.wording import STOPPED, interval

FIRST_FEW = 10


class Display(NamedTuple):
    """For one kind of result: what prints it, from its record, itself and --out; and what --json adds to the record."""

    as_text: Callable[[dict[str, Any], Any, str | None], None]
    answer: Callable[[Any], dict[str, Any]] = lambda result: {}


def _printable(text: str) -> str:
    """Names come from files, and must not be able to steer the terminal."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str = "") -> None:
    click.echo(_printable(text))


def aside(text: str) -> None:
    click.echo(_printable(text), file=sys.stderr)


def note(text: str) -> None:
    aside(f"note: {text}")


def error(text: str, status: int) -> int:
    aside(f"error: {text}")
    return status


def print_json(record: dict[str, Any]) -> None:
    from ..core.storage.folder import json_text

    click.echo(json_text(record))


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def print_facts(facts: dict[str, Any]) -> None:
    for name, value in facts.items():
        say(f"{name:<12} {value}")


def status_line(record: dict[str, Any]) -> str:
    engine = f" on the {record['engine']} engine" if "engine" in record else ""
    engine += " ({method}, {precision} precision)".format(**record) if record.get("method") in METHODS else ""
    status = STOPPED.get(record["status"], record["status"])
    steps = f"{record['iterations']:,} iterations, " if "iterations" in record else ""
    return f"{status}; {steps}{record['seconds']:.2f} s{engine}"


def print_more(count: int, out: str | None) -> None:
    if count > 0:
        say(f"... and {count:,} more" + ("" if out else " (--out DIR writes them all)"))


def long_table(header: Sequence[str], rows: Iterable[Sequence[str]], count: int, out: str | None) -> None:
    """All `count` rows, unless they are many or were written to a file."""
    shown = list(islice(rows, FIRST_FEW if out or count > 100 else None))
    table(header, shown)
    print_more(count - len(shown), out)


def certified(lower: float, upper: float, gap: float) -> str:
    return f"{interval(lower, upper)} holds the optimum (gap {gap:.3%})"


def named_pairs(result: Any) -> dict[str, Any]:
    return {"pairs": {str(u): str(v) for u, v in result.pairs.items()}}
