"""The commands `pairwise`, `nearest`, `neighbours` and `containing`."""

from typing import Any

from ...runtime.command import BY, ENGINES, GRAPH_FILES, LAYERS, STOPPING, THREADS, WEIGHTS, Call, Command
from ...runtime.options import DistanceOptions, EditOptions, FindOptions, Key, Settings, TableOptions
from ..edit.command import EDITS
from ..find.command import AGREEING

# The options of every command that measures distances in a collection.
METRICS = (
    *BY,
    *EditOptions.keys("metric"),
    *DistanceOptions.keys(without=("dissimilarity", "seeds", "node_label", "edge_label", "molecules")),
    *EDITS,
    *STOPPING,
    *ENGINES,
    *THREADS,
    *WEIGHTS,
    *LAYERS,
    *GRAPH_FILES,
)
_LIMITS = (
    Key("k", "whole", "Common", "How many graphs to find. Default: 5, or with --within all.", "K"),
    Key("within", "number", "Common", "Find the graphs up to this distance.", "D"),
)
GROUPS = Key(
    "groups", "path", "Common", "A table of each graph's name and group; or with --by, a column.", "FILE|COLUMN"
)
SAVED_PAIRS = Settings.keys("checkpoint", "resume")


def collection_of(call: Call) -> Any:
    """Take the collection from a call. On the command line, `--labels` and `--support labels` imply each other."""
    if "labels" in call.arguments:
        call.arguments.setdefault("support", "labels")
    elif call.arguments.get("support") == "labels":
        call.arguments["labels"] = "label"
    return call.graph_file("collection")


def _pairwise(call: Call) -> Any:
    from .api import pairwise

    return pairwise(collection_of(call), call.graph_file("against"), details=True, **call.arguments)


def _nearest(call: Call) -> Any:
    from .searching import nearest

    call.additions.append(lambda result: result._add(options=call.given))
    return nearest(call.graph_file("query"), collection_of(call), **call.arguments)


def _neighbours(call: Call) -> Any:
    from .searching import neighbours

    return neighbours(collection_of(call), call.graph_file("queries"), **call.arguments)


def _containing(call: Call) -> Any:
    from .searching import containing

    return containing(call.graph_file("pattern"), call.graph_file("collection"), **call.arguments)


PAIRWISE = Command(
    name="pairwise",
    help="All the distances in a collection of graphs. "
    "That is a folder, a zip, a file of several graphs or a TU data set.",
    example="data/shapes --out out/shapes",
    inputs=("collection",),
    options=(
        Key("against", "path", "Common", "A second collection, for the columns.", "COLLECTION"),
        Key("within", "number", "Common", "Past this distance an entry is only a lower bound, which is quicker.", "D"),
        GROUPS,
        *METRICS,
        *SAVED_PAIRS,
    ),
    call=_pairwise,
    result="PairwiseResult",
)
NEAREST = Command(
    name="nearest",
    help="The graphs of a collection or an index nearest to QUERY. "
    "That is a file, a SMILES string, or one of their names.",
    example="data/florentine.csv data/shapes -k 3",
    inputs=("query", "collection"),
    options=(
        *_LIMITS,
        Key("saved", "path", "Common", "The --out folder of the collection's pairwise run.", "DIR"),
        *METRICS,
    ),
    call=_nearest,
    result="Neighbours",
)
NEIGHBOURS = Command(
    name="neighbours",
    help="The nearest graphs of many queries. Or else all the close pairs of a collection, with no matrix.",
    example="data/shapes --metric edit --within 4",
    inputs=("collection",),
    options=(
        Key("queries", "path", "Common", "A collection of queries. Default: the graphs themselves.", "COLLECTION"),
        *_LIMITS,
        *TableOptions.keys("carry"),
        *METRICS,
    ),
    call=_neighbours,
    result="NeighbourLists",
)
CONTAINING = Command(
    name="containing",
    help="The graphs that contain PATTERN. COLLECTION may be an index.",
    example="data/shapes/tree1.csv data/shapes",
    inputs=("pattern", "collection"),
    options=(
        *FindOptions.keys("induced"),
        *TableOptions.keys(),
        *AGREEING,
        *Settings.keys("time_limit"),
        *ENGINES,
        *THREADS,
        *GRAPH_FILES,
    ),
    helps={"time_limit": "Stop after this many seconds, with what was found."},
    call=_containing,
    result="Holders",
)
