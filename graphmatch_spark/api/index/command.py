"""The command `index`."""

from typing import Any

from ...runtime.command import ENGINES, THREADS, Call, Command
from ...runtime.errors import InputError
from ...runtime.options import Key
from ..collections.command import METRICS, collection_of

_OF_A_SEARCH = {"time_limit", *(key.name for key in (*ENGINES, *THREADS))}


def _index(call: Call) -> Any:
    """Build an index, or add to the one in --out. The run is opened here, since `Index` itself opens none."""
    from ...runtime.options import Settings
    from ...runtime.run import called_by, running
    from .result import Index, index_in

    if call.out is None:
        raise InputError("an index is of no use unless it is saved: give --out DIR")
    graphs = collection_of(call)
    call.take("progress")
    with running(Settings()) as run, called_by(None):
        if not call.take("add"):
            return run.conclude(Index(graphs, **call.arguments))
        if (index := index_in(call.given["out"])) is None:
            raise InputError(f"{call.given['out']} holds no index to add to")
        index._prepared_for(call.arguments)
        index.add(graphs, by=call.take("by"), nodes=call.take("nodes"))
        return run.conclude(index)


INDEX = Command(
    name="index",
    help="Prepare a collection for quick searches. Give its folder to nearest, neighbours and containing.",
    example="data/shapes --out out/index",
    inputs=("collection",),
    options=(
        Key("add", "flag", "Common", "Add the graphs to the index that is in --out."),
        *(key for key in METRICS if key.name not in _OF_A_SEARCH),
    ),
    helps={"metric": "edit (the default), mces or convex."},
    call=_index,
    result="Index",
)
