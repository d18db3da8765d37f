"""The command `embed`."""

from typing import Any

from ...runtime.command import Call, Command
from ...runtime.options import Key
from ..collections.command import GROUPS, METRICS, SAVED_PAIRS, collection_of


def _embed(call: Call) -> Any:
    from .api import embed

    return embed(collection_of(call), **call.arguments)


EMBED = Command(
    name="embed",
    help="A map of a large collection. Each graph is measured against a few landmarks only.",
    example="data/shapes --landmarks 6 --out out/map",
    inputs=("collection",),
    options=(
        Key("landmarks", "whole", "Common", "How many graphs to measure all from. Default: 32.", "K"),
        Key("dimensions", "whole", "Common", "Default: as many as give the least error.", "D"),
        GROUPS,
        *METRICS,
        *SAVED_PAIRS,
    ),
    helps={"tol": "Stop each pair at this relative gap. Default: 0.05."},
    call=_embed,
    result="Embedding",
)
