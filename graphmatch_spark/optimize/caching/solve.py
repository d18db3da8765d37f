"""From the arguments of a cache placement to its result."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ...arrays import Floats
from ...core.claims import rounding_error
from ...core.run import Run, running
from ...options import Reading, Settings
from ...status import Phase, Status
from .bounds import convex_bound
from .continuous import climb, pipage_rounding, swap_rounding
from .gradients import Expanded, Sampled
from .greedy import greedy
from .inputs import Instance, read_instance
from .options import Placing
from .result import CacheResult
from .traffic import Traffic

# The gap within which a placement counts as the best.
_PROVED = 1e-6


def _pairs(traffic: Traffic, x: Floats) -> set[tuple[int, int]]:
    return set(zip(traffic.nodes[x > 0].tolist(), traffic.items[x > 0].tolist(), strict=True))


def _at_random(instance: Instance, random: np.random.Generator) -> set[tuple[int, int]]:
    """The thesis's baseline, which draws among all the items, useful or not."""
    drawn = set()
    for node in np.flatnonzero(room := instance.traffic.room).tolist():
        others = [
            item for item in random.permutation(len(instance.items)).tolist() if (node, item) not in instance.held
        ]
        drawn |= {(node, item) for item in others[: room[node]]}
    return drawn


class _Search:
    """`stopped` is the reason, if some of the work was left out."""

    def __init__(self, instance: Instance, placing: Placing, run: Run) -> None:
        self._instance, self._placing, self._run = instance, placing, run
        self.stopped: Status | None = None

    def stops(self, phase: Phase | None = None) -> Status | None:
        if phase is not None:
            self._run.tell(phase)
        self.stopped = self.stopped or self._run.limit_reached(0)
        return self.stopped

    def seconds_left(self) -> float:
        limit = self._run.settings.time_limit
        return (
            0.0 if self.stops(Phase("the bound", 0.5)) else (math.inf if limit is None else limit) - self._run.seconds
        )

    def place(self, method: str) -> set[tuple[int, int]]:
        traffic, placing = self._instance.traffic, self._placing
        random = np.random.default_rng(placing.random_seed)
        if method == "random":
            return _at_random(self._instance, random)
        if method == "greedy" or not len(traffic):
            return _pairs(traffic, greedy(traffic, self.stops))
        estimate = (
            Sampled(traffic, placing.samples, random)
            if method == "sampling"
            else Expanded(traffic, placing.order, about_mean=method == "taylor")
        )
        chosen = climb(traffic, estimate, placing.steps, lambda share: self.stops(Phase(method, share)))
        if placing.rounding == "swap":
            return _pairs(traffic, swap_rounding(traffic, chosen, random))
        return _pairs(traffic, pipage_rounding(traffic, chosen, estimate, self.stops))


def _filled(traffic: Traffic, pairs: set[tuple[int, int]]) -> Floats:
    return np.array([pair in pairs for pair in zip(traffic.nodes.tolist(), traffic.items.tolist(), strict=True)], float)


def _placement(instance: Instance, pairs: set[tuple[int, int]]) -> dict[Hashable, list[Hashable]]:
    names = instance.network.names
    placement: dict[Hashable, list[Hashable]] = {name: [] for name in names}
    for node, item in sorted(pairs | instance.held):
        placement[names[node]].append(instance.items[item])
    return placement


def solve_caches(given: Mapping[str, Any], reading: Reading) -> CacheResult:
    """`given` are the arguments by name."""
    placing, notes = Placing.of(given), list[str]()
    with running(Settings(time_limit=given.get("time_limit"), progress=given.get("progress")), notes) as run:
        instance = read_instance(given, placing, reading, notes)
        traffic, network, search = instance.traffic, instance.network, _Search(instance, placing, run)
        run.has_an_answer()
        methods = ("greedy", "taylor") if placing.method == "auto" else (placing.method,)
        found = {method: search.place(method) for method in methods if not search.stopped}
        method = max(found, key=lambda own: traffic.gain(_filled(traffic, found[own])))
        x, placed_at = _filled(traffic, found[method]), run.seconds
        gain, bound = traffic.gain(x), convex_bound(traffic, x, search.seconds_left)
    loads = np.zeros((2, len(network.values)))
    loads[:, traffic.arcs] = traffic.first_loads, traffic.loads(x)
    initial_cost, cost = (traffic.formula(loads) @ instance.factors).tolist()
    is_best = bound - gain <= _PROVED * bound
    arcs = [(network.names[tail], network.names[head]) for tail, head in zip(network.tails, network.heads, strict=True)]
    about = {"nodes": len(network.names), "items": len(instance.items), "total_rate": instance.total_rate}
    return CacheResult(
        gain=gain,
        upper_bound=max(bound, gain) + (bound > 0) * rounding_error(initial_cost),
        cost=cost,
        initial_cost=initial_cost,
        status=Status.OPTIMAL if is_best else search.stopped or Status.FEASIBLE,
        method=method,
        seconds=run.seconds,
        placement=_placement(instance, found[method]),
        loads=dict(zip(arcs, zip(*loads.tolist(), strict=True), strict=True)),
        notes=notes,
        _about=about
        | {
            "placing_seconds": placed_at,
            "share_of_bound": gain / bound if bound > gain else 1.0,
            "options": placing.summary(),
        },
    )
