"""The commands under `optimize` that weigh the rows of a matrix."""

from typing import Any

from ...core.command import ENGINES, RESUMING, STOPPING, THREADS, Call, Command, generated_keys
from ..keys import IGNORE_COLUMNS
from .options import Steps, Terms


def _weighing(name: str, function: str, inputs: tuple[str, ...], terms: tuple[str, ...], **texts: Any) -> Command:
    def weigh(call: Call) -> Any:
        from . import api
        from .generators import generate_rows

        rows = {"X": call.take("rows")} if call.generate is None else generate_rows(name, **call.generate)
        unset = {"radius": None} if "radius" in terms else {}
        return getattr(api, function)(**unset | rows | call.arguments)

    return Command(
        name=name,
        family="optimize",
        inputs=("rows", *inputs),
        options=(
            *(Terms.keys(*terms) if terms else ()),
            IGNORE_COLUMNS,
            *STOPPING,
            *ENGINES,
            *THREADS,
            *RESUMING,
            *Steps.keys(),
        ),
        call=weigh,
        result="WeightsResult",
        kind="weights",
        generated=generated_keys(count="whole", width="whole"),
        **texts,
    )


DESIGN = _weighing(
    "design",
    "optimal_design",
    inputs=(),
    terms=("criterion", "k"),
    help="D- or A-optimal design. Each of ROWS is an experiment; the answer is how often to run it.",
    example="experiments.csv --criterion A -k 20",
)
HULL = _weighing(
    "hull",
    "convex_approximation",
    inputs=("target",),
    terms=(),
    help="The mixture of ROWS that is nearest to TARGET.",
    example="spectra.csv sample.csv",
)
BOOST = _weighing(
    "boost",
    "adaboost",
    inputs=("labels",),
    terms=("alpha",),
    help="The best vote of weak classifiers. Each of ROWS has one's answers to the examples.",
    example="answers.csv labels.csv",
)
LASSO = _weighing(
    "lasso",
    "lasso",
    inputs=("target",),
    terms=("radius",),
    help="The sum of ROWS that is nearest to TARGET. Its weights' sizes add up to at most --radius.",
    example="features.csv target.csv --radius 5",
)
