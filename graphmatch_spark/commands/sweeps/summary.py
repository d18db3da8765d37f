"""A sweep's rows, averaged over seeds."""

from statistics import fmean
from typing import Any

from ...runtime.command import Measure
from ..registry import COMMANDS

_OF_ALL = (
    Measure("distance"),
    Measure("value"),
    Measure("gap", "the width of the certified interval, over its upper end"),
    *(Measure(name, is_cost=True) for name in ("terms", "iterations", "seconds", "setup_seconds", "iteration_seconds")),
    Measure("peak_memory_mb", is_cost=True),
)
SPEED_UP = Measure("speed_up", "in time for an iteration, over the same run on the fewest cores", is_cost=True)
# The statuses of runs that are done again, and whose measures count for nothing.
UNFINISHED = ("failed", "interrupted")
# The axes of a sweep that measures scaling.
RESOURCES = ("cores", "threads", "partitions")


def averaged() -> dict[str, Measure]:
    """Return the measures that are averaged, by name: those that the commands declare, and then those of any run."""
    of_commands = (measure for command in COMMANDS.values() for measure in command.measures)
    return {measure.name: measure for measure in (*of_commands, *_OF_ALL)}


def summarise(rows: list[dict[str, Any]], axes: list[str]) -> list[dict[str, Any]]:
    """Return a line for each setting of the axes, with the mean of each measure over the seeds' finished runs.

    If the sweep varies the cores, `speed_up` compares the time for an iteration with that of the same setting on the
    fewest cores.
    """
    axes = [axis for axis in axes if axis != "seed"]
    groups: dict[tuple[str, ...], list[dict[str, Any]]] = {}
    for row in rows:
        groups.setdefault(tuple(row.get(axis) or "" for axis in axes), []).append(row)
    lines = []
    for setting, members in groups.items():
        statuses = [row["status"] for row in members]
        members = [row for row in members if row["status"] not in UNFINISHED]
        line: dict[str, Any] = {**dict(zip(axes, setting, strict=True)), "runs": len(members)}
        line |= {status: statuses.count(status) for status in UNFINISHED if status in statuses}
        for name in averaged():
            if values := [float(row[name]) for row in members if row.get(name) not in (None, "")]:
                line[name] = fmean(values)
        lines.append(line)
    if resource := next((axis for axis in RESOURCES if axis in axes), None):
        timed = [line for line in lines if line.get("iteration_seconds") and line[resource]]
        for line in timed:
            alike = [other for other in timed if all(other[axis] == line[axis] for axis in axes if axis != resource)]
            line["speed_up"] = (
                min(alike, key=lambda other: int(other[resource]))["iteration_seconds"] / line["iteration_seconds"]
            )
    return lines


def as_table(lines: list[dict[str, Any]]) -> tuple[list[str], list[list[str]]]:
    """Return the header and the rows of text for these lines, with their numbers rounded."""

    def shown(value: Any) -> str:
        return (f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}") if isinstance(value, float) else str(value)

    columns = list(dict.fromkeys(name for line in lines for name in line))
    return columns, [[shown(line.get(name, "")) for name in columns] for line in lines]
