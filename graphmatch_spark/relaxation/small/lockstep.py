"""The decisions for a batch of small pairs whose steps are taken elsewhere, all together, as a GPU takes them.

They are those of the compiled loop in `kernels`. Each table has a row for each pair, with the fields of a named tuple.
"""

import math

from ...jit.decorators import kernel
from ...numerics import Floats, Ints
from ..kernels.restarts import STEPS_BETWEEN_CHECKS, RestartState, SquaredDistances, after_restart_check, after_steps
from .kernels import (
    UNFINISHED,
    PairSettings,
    is_moderate,
    judged,
    kappa_of,
    nodes_of,
    restarts_of,
    unit_of,
    write_outcome,
)
from .presolve import PresolvedBatch


@kernel
def _write_state(row: Floats, state: RestartState) -> None:
    row[0], row[1], row[2], row[3], row[4] = state


@kernel
def start_pairs(batch: PresolvedBatch, pairs: Ints, settings: PairSettings, scales: Floats, states: Floats) -> None:
    """Write each pair's unit and κ to `scales`, and its first `RestartState`. The unit is 0 if it needs more care."""
    for k in range(len(pairs)):
        a, b = pairs[k, 0], pairs[k, 1]
        unit = unit_of(batch, a, b)
        scales[k, 0], scales[k, 1] = (
            unit if is_moderate(unit, settings) else 0.0,
            kappa_of(batch, a, b, nodes_of(batch)),
        )
        _write_state(states[k], restarts_of(batch, a, b, settings.q)[1])


@kernel
def check_pairs(
    batch: PresolvedBatch,
    pairs: Ints,
    settings: PairSettings,
    steps: int,
    measured: Floats,
    states: Floats,
    outcomes: Floats,
) -> None:
    """Update each pair's `PairOutcome` and `RestartState` at the restart check after so many steps.

    `measured` has its last μ, its `SquaredDistances`, and its two new bounds, scaled.
    """
    for k in range(len(pairs)):
        a, b, new, old = pairs[k, 0], pairs[k, 1], measured[k], states[k]
        if not math.isfinite(new[1] + new[3]):
            continue
        unit, directions = unit_of(batch, a, b), 2 if batch.directed[a] or batch.directed[b] else 1
        lower, upper = max(outcomes[k, 0], unit * new[5]), min(outcomes[k, 1], unit * new[6])
        outcome = judged(lower, upper, steps, batch.norm[a] + batch.norm[b], settings, directions * settings.cutoff)
        write_outcome(outcomes[k], outcome)
        if outcome.status == UNFINISHED:
            state = after_steps(RestartState(old[0], old[1], int(old[2]), old[3], old[4]), STEPS_BETWEEN_CHECKS, new[0])
            distances = SquaredDistances(new[1], new[2], new[3], new[4])
            _write_state(old, after_restart_check(restarts_of(batch, a, b, settings.q)[0], state, distances, steps))
