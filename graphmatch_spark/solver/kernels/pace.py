"""The scalars of the accelerated method, and the review that may restart it."""

import math
from typing import NamedTuple

from ...compiled.jit import also_compiled

# The restart rules of PDLP (Applegate et al.), with the decays of its GPU versions.
_SUFFICIENT_DECAY, _NECESSARY_DECAY = 0.2, 0.8
# A review costs a few steps, so this keeps its share of the time small.
STEPS_BETWEEN_REVIEWS = 32
# A squared drift below this is rounding error, and says nothing about the balance.
_STILL = 1e-24
# One cycle's drifts are a noisy measure, so they may change the penalty only this much.
_LARGEST_GROWTH = 30.0


class Steering(NamedTuple):
    """When a restart is forced, and how ρ is found."""

    # A restart is forced when a cycle has this share of all the steps.
    longest_share: float
    # ρ is multiplied by (lean × how far the duals have moved over how far Z has, in units of ρ) to the power `gain`.
    lean: float
    gain: float


# PDLP's own gain, with shorter cycles than the 0.36 of its GPU versions.
_GENERAL = Steering(0.15, 1.0, 0.5)
# The long cycles and high gain follow "cuPDLPx: A Further Enhanced GPU-Based First-Order Solver for Linear Programming"
# (Lu, Peng and Yang). They pay at p = 1 on small graphs, but lose on some large networks, and at other p.
_SMALL_LINEAR, _FEW_TERMS = Steering(0.33, 0.93, 1.3), 20_000


class Pace(NamedTuple):
    rho: float
    mu: float = 0.0
    since_restart: int = 0
    restart_residual: float = math.inf
    last_residual: float = math.inf


class Distances(NamedTuple):
    """Of the last recorded step, as in `steps`. They are squared and do not include ρ."""

    primal_moved: float = 0.0
    primal_drift: float = 0.0
    dual_moved: float = 0.0
    dual_drift: float = 0.0


@also_compiled
def steering_for(terms: float, q: float) -> Steering:
    return _SMALL_LINEAR if q == math.inf and terms <= _FEW_TERMS else _GENERAL


@also_compiled
def first_pace(terms: float, nodes: float, q: float) -> Pace:
    return Pace(math.sqrt(terms / nodes) * terms ** (-1 / q), 0.0, 0, math.inf, math.inf)


@also_compiled
def advanced(pace: Pace, steps: int, mu: float) -> Pace:
    return Pace(pace.rho, mu, pace.since_restart + steps, pace.restart_residual, pace.last_residual)


@also_compiled
def _residual(distances: Distances, rho: float) -> float:
    return math.sqrt(rho * distances.primal_moved + distances.dual_moved / rho)


@also_compiled
def reviewed(steering: Steering, pace: Pace, distances: Distances, iteration: int) -> Pace:
    """It restarts, and then counts 0 steps, if the residual has fallen enough or stalled, or the run has grown long."""
    residual = _residual(distances, pace.rho)
    if not (
        residual < _SUFFICIENT_DECAY * pace.restart_residual
        or pace.last_residual < residual < _NECESSARY_DECAY * pace.restart_residual
        or pace.since_restart > steering.longest_share * iteration
    ):
        return Pace(pace.rho, pace.mu, pace.since_restart, pace.restart_residual, residual)
    factor = 1.0
    if distances.dual_drift > _STILL * pace.rho**2:
        # Z stands still at 0 while the duals climb towards large costs, and then ρ must grow as fast as it may.
        balance = math.sqrt(distances.dual_drift / max(distances.primal_drift, _STILL)) / pace.rho
        factor = min((steering.lean * balance) ** steering.gain, _LARGEST_GROWTH)
        # A gain above PDLP's must not let one noisy cycle take ρ further down than PDLP's would.
        factor = max(factor, min(math.sqrt(balance), 1 / _LARGEST_GROWTH))
    rho = pace.rho * factor
    return Pace(rho, pace.mu * factor, 0, _residual(distances, rho), math.inf)
