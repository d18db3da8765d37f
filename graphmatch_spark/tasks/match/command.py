"""The command `match`."""

from typing import Any

from ...core.command import Call, Command
from ...core.options.general import Options, Search
from ..distance.command import GENERATED_PAIR, RELAXATION, SCORES, graphs_to_relax


def _match(call: Call) -> Any:
    from .api import match

    a, b = graphs_to_relax(call)
    return match(a, b, **call.arguments)


MATCH = Command(
    name="match",
    help="Which node of A is which node of B. It also says how good that matching is.",
    example="data/karate.csv data/karate_noisy.csv --truth data/karate_truth.csv",
    inputs=("a", "b"),
    options=(*Options.keys("seeds"), *RELAXATION, *Search.keys()),
    helps={
        "p": "The norm, 1 to inf. Default: 1, which matches best.",
        "tol": "Relax until this relative gap. Default: until the relaxation is good enough to refine.",
    },
    call=_match,
    result="MatchResult",
    generated=GENERATED_PAIR,
    measures=SCORES,
)
