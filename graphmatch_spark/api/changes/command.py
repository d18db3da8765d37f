"""The command `changes`."""

from typing import Any

from ...runtime.command import ENGINES, GRAPH_FILES, WEIGHTS, Call, Command
from ...runtime.options import ChangeOptions, Settings


def _changes(call: Call) -> Any:
    from .api import changes

    return changes(call.graph_file("snapshots"), **call.arguments)


CHANGES = Command(
    name="changes",
    help="The unusual snapshots of one network, and why. SNAPSHOTS is a table or a folder.",
    example="messages.csv --by time --every 1D --out out/changes",
    inputs=("snapshots",),
    options=(*ChangeOptions.keys(), *Settings.keys("time_limit"), *ENGINES, *WEIGHTS, *GRAPH_FILES),
    helps={"time_limit": "After this many seconds, the pass that is under way is the last."},
    call=_changes,
    result="Changes",
)
