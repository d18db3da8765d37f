"""Rounds until the certificate is tight, on either engine."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...arrays import Floats
from ...core.claims import rounding_error
from ...core.run import Run, running
from ...errors import InputError
from ...options import Settings
from ...status import Status
from .geometry import Geometry
from .network import mixing_matrix
from .options import Agreement
from .result import ConsensusResult
from .sites import Pace, Sites, Totals, blocks_of

_SETTINGS = ("tol", "max_iter", "time_limit", "progress", "engine", "master", "partitions")
_ROUNDS_BETWEEN_TESTS = 10
# An optimum of 0 has no relative gap, so the value counts as at least this share of the first interval's width.
_LEAST_SCALE = 1e-4
# The Euclidean ρ over the functions' mean curvature.
_RHO_PER_BEND = 4.0
# With more sites, their slopes increasingly cancel, and ρ follows that of their mean.
_FEW_SITES = 20


class Problem(NamedTuple):
    """`costs` are in the order of `names`. `floor` is a lower bound that is known beforehand."""

    names: Sequence[Any]
    links: sp.csr_array
    costs: Any
    shape: tuple[int, ...]
    floor: float = -math.inf


class Together:
    """All the sites as one block, in this process."""

    def __init__(self, sites: Sites) -> None:
        self.sites = sites.start()

    def exchange(self, name: str, work: Callable[..., Any], *args: Any) -> None:
        work(self.sites, getattr(self.sites, name), *args)

    def ask(self, work: Callable[..., Any], *args: Any) -> list[Any]:
        return [work(self.sites, *args)]

    def close(self) -> None:
        """It holds only memory."""


def take_round(engine: Any, pace: Pace) -> None:
    engine.exchange("duals", Sites.move, pace)
    engine.exchange("mirrored", Sites.settle, pace)


def _pace(engine: Any, problem: Problem, geometry: Geometry, chosen: Agreement, notes: list[str]) -> Pace:
    squares, bend = np.sum(engine.ask(Sites.scales), axis=0) / len(problem.names)
    n, rho = problem.shape[0], chosen.rho
    if rho is None:  # a Euclidean step moves an entry by the slope, and an entropic one by that times the entry
        slope, bend = math.sqrt(squares * min(1, _FEW_SITES / len(problem.names))), max(bend, 0)
        rho = (max(slope, bend / n) if geometry.is_entropy else max(slope * math.sqrt(n), _RHO_PER_BEND * bend)) or 1.0
    is_first_algorithm = not geometry.is_entropy and isinstance(problem.costs, np.ndarray)
    tau = chosen.tau or (rho if is_first_algorithm else rho / 2)
    if tau >= rho and not (is_first_algorithm and tau == rho):
        notes.append("tau is not below rho, so the paper's theorem does not promise convergence; the bounds still hold")
    return Pace(float(rho), float(tau))


def _engine(problem: Problem, geometry: Geometry, mixing: sp.csr_array, settings: Settings) -> Any:
    def cut(cores: int) -> list[Sites]:
        return blocks_of(problem.names, problem.costs, geometry, mixing, cores)

    if settings.engine == "local":
        return Together(cut(1)[0])
    from ...spark.gossip import Gossip

    return Gossip(settings.master, lambda cores: cut(settings.partitions or cores), Sites.start)


def settings_of(given: Mapping[str, Any]) -> Settings:
    return Settings.of({name: given[name] for name in _SETTINGS if name in given})


def _run(engine: Any, problem: Problem, geometry: Geometry, pace: Pace, run: Run) -> tuple[Floats, Status]:
    """The best point, and why the rounds ended. The bounds are in the run's history."""
    history, rounds, lower, upper = run.history, 0, problem.floor, math.inf
    best: Floats = np.zeros(0)
    while True:
        totals = Totals(*(np.sum(own, axis=0) for own in zip(*engine.ask(Sites.totals, pace), strict=True)))
        if not math.isfinite(totals.magnitude + totals.disagreement):
            raise InputError("the sites' numbers have overflowed: rescale the costs, or leave rho and tau alone")
        mean = geometry.feasible(totals.points / len(problem.names))
        if (value := sum(engine.ask(Sites.value_at, mean))) < upper:
            best, upper = mean, value
        error = rounding_error(totals.magnitude + abs(upper))
        lower = min(max(lower, float(totals.lower_bounds.max() - error)), upper)
        first = history[0].distance - history[0].lower_bound if history else upper - lower
        gap = 0.0 if upper - lower <= 4 * error else (upper - lower) / max(abs(upper), _LEAST_SCALE * first)
        run.record(rounds, lower, upper, gap, (math.sqrt(totals.disagreement), math.sqrt(totals.movement)))
        if status := Status.OPTIMAL if gap <= run.settings.tol else run.limit_reached(rounds):
            return best, status
        for _ in range(_ROUNDS_BETWEEN_TESTS):
            take_round(engine, pace)
            rounds += 1
            if run.limit_reached(rounds):
                break


def agree(problem: Problem, chosen: Agreement, settings: Settings, notes: list[str]) -> ConsensusResult:
    geometry = Geometry(problem.shape, chosen.mirror == "entropy")
    with running(settings, notes) as run:
        mixing = mixing_matrix(chosen.mixing, problem.links, problem.names, notes)
        with closing(_engine(problem, geometry, mixing, settings)) as engine:
            pace = _pace(engine, problem, geometry, chosen, notes)
            best, status = _run(engine, problem, geometry, pace, run)
    last = run.history[-1]
    arcs = int(np.count_nonzero(mixing.data)) - int(np.count_nonzero(mixing.diagonal()))
    options = (
        chosen.summary() | pace._asdict() | {name: settings.summary()[name] for name in _SETTINGS if name != "progress"}
    )
    about = {"sites": len(problem.names), "links": arcs // 2, "shape": list(problem.shape), "options": options}
    return ConsensusResult(
        value=last.distance,
        lower_bound=last.lower_bound,
        gap=last.gap,
        status=status,
        rounds=last.iteration,
        numbers_sent=2 * last.iteration * arcs * len(best),
        seconds=run.seconds,
        engine=settings.engine,
        x=best.reshape(problem.shape),
        history=run.history,
        notes=notes,
        _about=about,
    )
