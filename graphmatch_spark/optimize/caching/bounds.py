"""Upper bounds on the gain of any placement. The thesis has none that can be computed for a run.

The first follows from submodularity, and needs no solver. The second replaces the product Π(1 − x_s) of a hop by max(0,
1 − Σ x_s), which is equal to it for binary x and makes the cost convex. Its minimum over fractional x is then a lower
bound on the least cost. That minimum is approached by cutting planes: tangents of the arcs' costs make a linear
programme for HiGHS, and each solution shows where to add more.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from ...numerics import Floats
from ...runtime.claims import rounding_error
from ...runtime.run import Run, Stopped
from ...runtime.status import Phase
from .traffic import Traffic

# Each round solves a linear programme, and the bound is valid after any of them.
_ROUNDS = 12
# Further tangents could not change the first four digits of the bound.
_CLOSE_ENOUGH = 1e-4
# HiGHS does not hear Ctrl-C. A programme that takes longer than this is solved in a process that can be ended.
_SECONDS_IN_THIS_PROCESS = 1.0
_OUT_OF_TIME = 1


def _options(seconds: float) -> dict[str, Any]:
    """Return HiGHS's options. On these programmes Devex pricing takes two thirds of the time of its default."""
    return {"time_limit": max(seconds, 0.0), "simplex_dual_edge_weight_strategy": "devex"}


def _marginal_bound(traffic: Traffic, x: Floats) -> float:
    """Bound the best gain by submodularity: no placement adds more to x than its slots would add one by one."""
    gains = (traffic.marginal_gains(x[None]) + traffic.slot_errors) * (x == 0)
    everything = traffic.gain(np.ones(len(traffic)))
    added = float(gains[traffic.best_slots(gains)].sum())
    return min(traffic.gain(x) + added, everything) + traffic.gain_error


class _TangentProgramme:
    """The linear programme that minimises the tangents of the relaxed cost.

    Its variables are, in order: the slots x; the hops' open shares z ≥ 1 − Σx; each arc's load, as a share of its
    initial one; and each arc's cost above that of an idle queue, in multiples of `unit`.
    """

    def __init__(self, traffic: Traffic, unit: float) -> None:
        self._traffic, self._unit = traffic, unit
        arcs, hops = len(traffic.arcs), len(traffic.hop_loads)
        self._sizes = len(traffic), hops, arcs, arcs
        nodes, node_rows = np.unique(traffic.nodes, return_inverse=True)
        holding = sp.csr_array((np.ones(len(node_rows)), (node_rows, np.arange(len(node_rows)))))
        shares = traffic.hop_loads / traffic.initial_loads[traffic.hop_arcs]
        adding = sp.csr_array((shares, (traffic.hop_arcs, np.arange(hops))))
        self._rows = [
            [-traffic.blockers, -sp.eye_array(hops), None, None],
            [holding, None, None, None],
            [None, adding, -sp.eye_array(arcs), None],
        ]
        self._limits = [-np.ones(hops), traffic.free_capacity[nodes], np.zeros(arcs)]
        self._is_slow = False
        self._idle = traffic.costs(np.zeros(arcs))
        self._tangents = np.zeros((3, 0))

    def add_tangents(self, loads: Floats, arcs: Any) -> None:
        """Add a tangent at these loads to the cost of each of `arcs`, less its cost when idle."""
        values, slopes = self._traffic.expansion(loads, 1)
        tangents = np.array([np.arange(len(loads)), slopes, values - self._idle - slopes * loads])
        self._tangents = np.hstack((self._tangents, tangents[:, arcs]))

    def _optimum(self, programme: Callable[..., Any], run: Run) -> Any:
        """Solve the programme in this process, or, once one has proved slow, in a process that can be ended."""
        if not self._is_slow:
            solution = programme(options=_options(min(run.seconds_left, _SECONDS_IN_THIS_PROCESS)))
            self._is_slow = solution.status == _OUT_OF_TIME
            if not self._is_slow:
                return solution
        run.check()
        return run.awaited(partial(programme, options=_options(run.seconds_left)), in_process=True)

    def solve(self, run: Run) -> tuple[float, Floats, Floats] | None:
        """Return a lower bound on the least cost, the solution's loads, and by how much the tangents miss each cost
        there.

        Return None if HiGHS did not finish.
        """
        traffic = self._traffic
        _, slopes, heights = self._tangents
        arcs = self._tangents[0].astype(np.int64)
        picking = sp.csr_array((np.ones(len(arcs)), (np.arange(len(arcs)), arcs)))
        rising = sp.diags_array(slopes * traffic.initial_loads[arcs] / self._unit) @ picking
        programme = partial(
            linprog,
            np.repeat([0.0, 0, 0, 1], self._sizes),
            sp.block_array([*self._rows, [None, None, rising, -picking]]),
            np.concatenate([*self._limits, -heights / self._unit]),
            bounds=np.repeat([[0, 1], *[[0, np.inf]] * 3], self._sizes, axis=0),
        )
        if not (solution := self._optimum(programme, run)).success:
            return None
        _, _, shares, costs = np.split(solution.x, np.cumsum(self._sizes)[:-1])
        duals = np.maximum(-solution.ineqlin.marginals, 0)
        loads = shares.clip(0, 1) * traffic.initial_loads
        lower = self._certified(arcs, duals[-len(arcs) :], self._unit * duals[: self._sizes[1]])
        return lower, loads, traffic.costs(loads) - self._idle - self._unit * costs

    def _certified(self, arcs: Any, mixture: Floats, prices: Floats) -> float:
        """Return a lower bound by weak duality, from multipliers made feasible so that HiGHS's tolerances do not
        matter.

        `mixture` has the multiplier of each tangent, `arcs` its arc, and `prices` the multiplier of each hop.
        """
        traffic, (_, slopes, heights) = self._traffic, self._tangents
        mixture = mixture / np.maximum(np.bincount(arcs, mixture), 1)[arcs]
        prices = np.minimum(prices, np.bincount(arcs, mixture * slopes)[traffic.hop_arcs] * traffic.hop_loads)
        slot_values = traffic.blockers.T @ prices
        lower = self._idle.sum() + mixture @ heights + prices.sum() - slot_values[traffic.best_slots(slot_values)].sum()
        return float(
            lower - rounding_error(prices.sum() + slot_values.sum() + self._idle.sum() + mixture @ np.abs(heights))
        )


def convex_bound(traffic: Traffic, x: Floats, run: Run) -> float:
    """Return the lesser of the two bounds. x is a good placement, at whose loads the first tangents are laid.

    The bound is valid after any round, so a run that must stop keeps the best one so far.
    """
    gain = traffic.gain(x)
    bound = _marginal_bound(traffic, x)
    if bound <= gain + 3 * traffic.gain_error:
        return bound
    initial_cost = float(traffic.costs(traffic.initial_loads).sum() + traffic.arc_errors.sum())
    programme = _TangentProgramme(traffic, bound)
    for loads in (0 * traffic.initial_loads, traffic.loads(x), traffic.initial_loads):
        programme.add_tangents(loads, slice(None))
    with suppress(Stopped):
        for _ in range(_ROUNDS):
            run.tell(Phase("the bound", 0.5))
            if run.must_stop() or (solved := programme.solve(run)) is None:
                break
            lower, loads, missed = solved
            bound = min(bound, initial_cost - lower)
            if min(missed.sum(), bound - gain) <= _CLOSE_ENOUGH * bound:
                break
            programme.add_tangents(loads, missed > _CLOSE_ENOUGH * bound / len(missed))
    return bound
