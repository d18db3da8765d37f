"""The command `align`."""

from typing import Any

from ...runtime.command import BY, ENGINES, GRAPH_FILES, LABELS, LAYERS, THREADS, WEIGHTS, Call, Command
from ...runtime.options import DistanceOptions, MatchOptions, Settings

# The options of every command that aligns a cohort.
ALIGNING = (
    *BY,
    *DistanceOptions.keys("seeds", "features", "lam", "labels", "layer_weights"),
    *LABELS,
    *MatchOptions.keys("effort", "random_seed"),
    *Settings.keys("time_limit"),
    *ENGINES,
    *THREADS,
    *WEIGHTS,
    *LAYERS,
    *GRAPH_FILES,
)
ALIGNING_HELPS = {
    "seeds": "Known nodes: a table with the columns graph, node and identity.",
    "lambda": "The weight of features and node labels. Default: learned.",
    "time_limit": "Stop after this many seconds.",
}


def _align(call: Call) -> Any:
    from .api import align

    return align(call.graph_file("collection"), **call.arguments)


ALIGN = Command(
    name="align",
    help="Which node is which, across many graphs. They are aligned to one template, their mean.",
    example="data/shapes --out out/aligned",
    inputs=("collection",),
    options=ALIGNING,
    helps=ALIGNING_HELPS,
    call=_align,
    result="Alignment",
)
