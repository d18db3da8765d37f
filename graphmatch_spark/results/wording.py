"""Numbers and outcomes in words, the same on a terminal and in a report."""

from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Any

from ..runtime.notes import counted
from ..runtime.options import METHODS

_LONGEST_NAME = 48
# How many rows of a long table are shown.
FIRST_FEW = 10
STOPPED = {
    "iteration_limit": "stopped at the iteration limit",
    "time_limit": "stopped at the time limit",
    "budget_limit": "held back by the budget",
    "interrupted": "interrupted",
    "precision_limit": "stopped at the limit of double precision",
}


def how_it_stopped(record: dict[str, Any]) -> str:
    """Return a sentence, after a space, on why the run ended early; or nothing if it did not."""
    return f" The run was {STOPPED[record['status']]}." if record["status"] in STOPPED else ""


def number(value: float, rounding: str = ROUND_HALF_EVEN) -> str:
    """Spell a number with up to seven digits. Noise past the thirteenth is dropped before it is rounded."""
    return f"{float(Context(prec=7, rounding=rounding).create_decimal(f'{float(value):.13g}')):.7g}"


def interval(lower: float, upper: float) -> str:
    """Spell an interval, rounded outwards so that it still holds what it held."""
    return f"[{number(lower, ROUND_FLOOR)}, {number(upper, ROUND_CEILING)}]"


def certified(lower: float, upper: float, gap: float) -> str:
    """Say that this interval holds the optimum, with the relative gap."""
    return f"{interval(lower, upper)} holds the optimum (gap {gap:.3%})"


def status_line(record: dict[str, Any]) -> str:
    """Say how a run ended, how long it took, and on which engine and by which method."""
    engine = f" on the {record['engine']} engine" if "engine" in record else ""
    layout = f", {record['layout']} layout" if record.get("layout") else ""
    engine += (
        f" ({record['method']}, {record['precision']} precision{layout})" if record.get("method") in METHODS else ""
    )
    status = STOPPED.get(record["status"], record["status"])
    steps = f"{counted(record['iterations'], 'iteration')}, " if "iterations" in record else ""
    return f"{status}; {steps}{record['seconds']:.2f} s{engine}"


def in_digits(count: int) -> str:
    """Spell a count of any size: in full up to sixty digits, and otherwise by its first ones."""
    return f"{count:,}" if count < 10**60 else f"{Decimal(count):.6e}"


def short_name(name: str, instead: str) -> str:
    """Return a graph's name for a headline, or `instead` if it is too long for one, as most SMILES strings are."""
    return name if len(name) <= _LONGEST_NAME else instead
