"""The command `compare-groups`."""

from typing import Any

from ...runtime.command import Call, Command, Measure
from ...runtime.options import GroupOptions
from ..align.command import ALIGNING, ALIGNING_HELPS
from ..collections.command import GROUPS


def _compare_groups(call: Call) -> Any:
    from .api import compare_groups

    return compare_groups(call.graph_file("collection"), **call.arguments)


COMPARE_GROUPS = Command(
    name="compare-groups",
    help="Whether groups of graphs differ, and in which edges. The graphs are aligned first.",
    example="brains --groups patients.csv --out out/groups",
    inputs=("collection",),
    options=(
        GROUPS,
        *GroupOptions.keys(),
        *ALIGNING,
    ),
    helps=ALIGNING_HELPS,
    call=_compare_groups,
    result="GroupComparison",
    measures=(Measure("p_value"), Measure("effect_size")),
)
