"""The commands `pairwise` and `nearest`."""

from typing import Any

from ...core.command import ENGINES, GRAPH_FILES, STOPPING, THREADS, WEIGHTS, Call, Command
from ...core.errors import InputError
from ...core.options.general import Editing, Key, Options, Settings
from ..edit.command import EDITS

METRICS = (
    *Editing.keys("metric"),
    *Options.keys(without=("dissimilarity", "seeds")),
    *EDITS,
    *STOPPING,
    *ENGINES,
    *THREADS,
    *WEIGHTS,
    *GRAPH_FILES,
)
SAVED_PAIRS = Settings.keys("checkpoint", "resume")


def collection_of(call: Call) -> Any:
    """Labels and the support "labels" imply each other."""
    if "labels" in call.arguments:
        call.arguments.setdefault("support", "labels")
    elif call.arguments.get("support") == "labels":
        call.arguments["labels"] = "label"
    return call.graph_file("collection")


def _pairwise(call: Call) -> Any:
    from .api import pairwise

    return pairwise(collection_of(call), call.graph_file("against"), details=True, **call.arguments)


def _nearest(call: Call) -> Any:
    from ...core.storage.folder import Folder
    from .api import nearest

    if call.out is not None and "saved" in call.arguments and call.out == Folder.at(call.arguments["saved"]):
        raise InputError("--out would overwrite the saved matrix's result.json: name another folder")
    call.additions.append(lambda found: found._add(options=call.given))
    return nearest(call.graph_file("query"), collection_of(call), **call.arguments)


PAIRWISE = Command(
    name="pairwise",
    help="All the distances in a collection of graphs. "
    "That is a folder, a zip, a file of several graphs or a TU data set.",
    example="data/shapes --out out/shapes",
    inputs=("collection",),
    options=(
        Key("against", "path", "Common", "A second collection, for the columns.", "COLLECTION"),
        *METRICS,
        *SAVED_PAIRS,
    ),
    call=_pairwise,
    result="PairwiseResult",
)
NEAREST = Command(
    name="nearest",
    help="The graphs of a collection nearest to QUERY. That is a file, a SMILES string, or one of their names.",
    example="data/florentine.csv data/shapes -k 3",
    inputs=("query", "collection"),
    options=(
        Key("k", "whole", "Common", "How many graphs to find. Default: 5, or with --within all.", "K"),
        Key("within", "number", "Common", "Find the graphs up to this distance.", "D"),
        Key("saved", "path", "Common", "The --out folder of the collection's pairwise run.", "DIR"),
        *METRICS,
    ),
    call=_nearest,
    result="Neighbours",
)
