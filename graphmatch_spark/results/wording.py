"""Numbers and outcomes in words, the same on a terminal and in a report."""

from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from typing import Any

STOPPED = {
    "iteration_limit": "stopped at the iteration limit",
    "time_limit": "stopped at the time limit",
    "budget_limit": "held back by the budget",
    "interrupted": "interrupted",
    "precision_limit": "stopped at the limit of double precision",
}


def how_it_stopped(record: dict[str, Any]) -> str:
    """A sentence to follow another, if the run ended early."""
    return f" The run was {STOPPED[record['status']]}." if record["status"] in STOPPED else ""


def edit_in_words(row: dict[str, Any]) -> tuple[str, str, str]:
    """What is done, to what, and the change of label. An inserted node or edge goes by its name in B."""
    what, verb = row["kind"].split("_")
    side = "b" if verb == "insert" else "a"
    name = " - ".join(filter(None, (row[f"source_{side}"], row[f"target_{side}"])))
    return f"{verb} {what}", name, " -> ".join(filter(None, (row["old"], row["new"])))


def number(value: float, rounding: str = ROUND_HALF_EVEN) -> str:
    return f"{float(Context(prec=7, rounding=rounding).create_decimal(f'{float(value):.13g}')):.7g}"


def interval(lower: float, upper: float) -> str:
    """Rounded outwards, so that it still holds what it held."""
    return f"[{number(lower, ROUND_FLOOR)}, {number(upper, ROUND_CEILING)}]"
