"""The command `find`."""

from typing import Any

from ...core.command import ENGINES, GRAPH_FILES, THREADS, Call, Command, Measure
from ...core.options.general import Editing, Finding, Settings

LABELS = tuple(key._replace(group="Labels") for key in Editing.keys("molecules", "node_label", "edge_label"))
LABEL_HELPS = {
    "node_label": "Pair only nodes that agree in this attribute.",
    "edge_label": "The same for edges, by an attribute or a column.",
}


def _find(call: Call) -> Any:
    from .api import find

    return find(call.graph_file("pattern"), call.graph_file("graph"), **call.arguments)


FIND = Command(
    name="find",
    help="Where a small graph occurs in a large one. The pattern may lack some edges there.",
    example="data/shapes/tree1.csv data/les_miserables.csv --limit 5",
    inputs=("pattern", "graph"),
    options=(*Finding.keys(), *LABELS, *Settings.keys("time_limit"), *ENGINES, *THREADS, *GRAPH_FILES),
    helps=LABEL_HELPS | {"time_limit": "Stop after this many seconds, with what was found."},
    call=_find,
    result="FindResult",
    measures=(Measure("count"),),
)
