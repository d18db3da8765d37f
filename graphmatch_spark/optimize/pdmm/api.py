"""`consensus`: read the costs and the network, and take rounds on either engine until the bounds meet.

The sites' copies differ, so the sum of their costs is no upper bound. The upper bound is the total cost at one common
point of the set, made from the mean of the copies.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...io.side_tables.numbers import numbers_of
from ...numerics import Floats, least_magnitude
from ...runtime.claims import Interval, nears_zero, precision_note, rounding_error
from ...runtime.errors import InputError
from ...runtime.machine import default_threads, require_memory
from ...runtime.notes import Note, warn_of
from ...runtime.options import MAX_ITER, Settings, whole_option
from ...runtime.run import Run, Stopped, running
from ...runtime.status import Progress, Status
from ..options import ConsensusOptions
from .geometry import MirrorGeometry, ReducedCosts, reduce_costs
from .mixing import by_site, mixing_matrix, read_network
from .result import ConsensusResult
from .sites import SiteBlock, SiteTotals, StepSizes, blocks_of

_SETTINGS = ("tol", "max_iter", "time_limit", "progress", "engine", "master", "partitions")
# A test needs sums over all the sites, which costs more than a round between neighbours.
_ROUNDS_BETWEEN_TESTS = 10
# Where entropy converges at a linear rate, it is done long before this.
_ROUNDS_BEFORE_HANDING_OVER = 1000
# The Euclidean ρ over the functions' mean curvature.
_RHO_PER_CURVATURE = 4.0
# With more sites, their slopes increasingly cancel, and ρ follows that of their mean.
_FEW_SITES = 20


class ConsensusProblem(NamedTuple):
    """A checked consensus problem.

    names, links: the sites, and the 0/1 matrix of their links.
    costs: a function for each site, or for linear costs the table of `reduced`, in the order of the names.
    shape: that of x.
    floor: a lower bound that is known beforehand.
    reduced: the reduced form of linear costs.
    cancelled: for sums of squares, the size of the numbers that cancel inside their residuals.
    smallest: the least number of the problem that is not 0. By default it is the least slope.
    rho_share: the share of the usual Euclidean ρ that suits these costs.
    """

    names: Sequence[Any]
    links: sp.csr_array
    costs: Any
    shape: tuple[int, ...]
    floor: float = -math.inf
    reduced: ReducedCosts | None = None
    cancelled: float = 0.0
    smallest: float | None = None
    rho_share: float = 1.0


class LocalSites:
    """The local engine, which has all the sites in one block. The Spark engine has the same three methods."""

    def __init__(self, sites: SiteBlock) -> None:
        self.sites = sites.start_alone(default_threads())

    def exchange(self, name: str, work: Callable[..., Any], *args: Any) -> None:
        """Run `work` on the block, with the array of this name from the sites that it hears."""
        work(self.sites, getattr(self.sites, name), *args)

    def ask(self, work: Callable[..., Any], *args: Any) -> list[Any]:
        """Return the outcome of `work` on each block."""
        return [work(self.sites, *args)]

    def close(self) -> None:
        """Do nothing, since this engine holds only memory."""


def take_round(engine: Any, step_sizes: StepSizes) -> None:
    """Take one round, with its two exchanges between neighbours."""
    engine.exchange("duals", SiteBlock.primal_step, step_sizes)
    engine.exchange("mirrored", SiteBlock.dual_step, step_sizes)


def _step_sizes(
    engine: Any, problem: ConsensusProblem, geometry: MirrorGeometry, options: ConsensusOptions, notes: list[str]
) -> StepSizes:
    """Return ρ and τ. Unless they are given, ρ follows the costs' slopes and curvature.

    τ is then ρ/2, as in the paper's Corollary 1, or ρ for its Algorithm 1.
    """
    squares, curvature = np.sum(engine.ask(SiteBlock.scales), axis=0) / len(problem.names)
    n = problem.shape[0]
    rho = options.rho
    if rho is None:  # a Euclidean step moves an entry by the slope, and an entropic one by that times the entry
        slope = math.sqrt(squares * min(1, _FEW_SITES / len(problem.names)))
        curvature = max(curvature, 0)
        rho = (
            max(slope, curvature / n)
            if geometry.is_entropy
            else problem.rho_share * max(slope * math.sqrt(n), _RHO_PER_CURVATURE * curvature)
        ) or 1.0
    is_first_algorithm = not geometry.is_entropy and isinstance(problem.costs, np.ndarray)
    tau = options.tau or (rho if is_first_algorithm else rho / 2)
    if tau >= rho and not (is_first_algorithm and tau == rho):
        notes.append(
            Note(
                "large_tau",
                "tau is not below rho, so the paper's theorem does not promise convergence; the bounds still hold",
            )
        )
    return StepSizes(float(rho), float(tau))


def _start_engine(problem: ConsensusProblem, geometry: MirrorGeometry, mixing: sp.csr_array, run: Run) -> Any:
    """Cut the sites into blocks, and start them on the run's engine."""
    settings = run.settings

    def cut(cores: int) -> list[SiteBlock]:
        return blocks_of(problem.names, problem.costs, geometry, mixing, cores)

    if settings.engine == "local":
        return LocalSites(cut(1)[0])
    from .on_spark import SitesOnSpark

    return SitesOnSpark(cut, run)


def settings_of(arguments: Mapping[str, Any]) -> Settings:
    """Return the general settings among the arguments of a consensus function."""
    return Settings.of({name: arguments[name] for name in _SETTINGS if name in arguments})


class ConsensusBounds:
    """The `best` point so far, and the `interval` that holds the optimum."""

    def __init__(self, problem: ConsensusProblem, geometry: MirrorGeometry) -> None:
        self._problem, self._geometry = problem, geometry
        self.best: Floats = np.zeros(0)
        self.interval = Interval(problem.floor, math.inf, 0.0)
        # The rounding error of the last lower bound.
        self.noise = 0.0
        self.smallest = problem.smallest
        self._offset, self._offset_error = (
            (0.0, 0.0) if problem.reduced is None else (problem.reduced.offset, problem.reduced.error)
        )

    def _error(self, size: float, value: float) -> float:
        """Return the rounding error of a total cost of this value, which was added up from numbers of this size."""
        hidden = rounding_error(self._problem.cancelled)
        return rounding_error(size) + hidden * (2 * math.sqrt(abs(value)) + hidden) + self._offset_error

    def _points(self, mean: Floats) -> Iterator[Floats]:
        """Yield the points of the set to try for the upper bound, given the mean of the sites' copies.

        Linear costs are least at a corner, which alone can avoid the forbidden entries or attain an optimum of 0.
        """
        reduced = self._problem.reduced
        if reduced is None or reduced.allowed.all():
            yield self._geometry.feasible(mean)
        if reduced is not None and (not reduced.allowed.all() or self.interval.lower <= 0 <= self.interval.upper):
            yield self._geometry.corner(mean, reduced.allowed)

    def tighten(self, engine: Any, totals: SiteTotals) -> None:
        """Take in the totals of a stopping test, and ask the sites for their costs at the points that those suggest."""
        if not math.isfinite(totals.magnitude + totals.disagreement):
            raise InputError("the sites' numbers have overflowed: rescale the costs, or leave rho and tau alone")
        self.smallest = self.smallest or min(engine.ask(SiteBlock.least_slope))
        lower, upper, error = self.interval
        best = self.best
        for point in self._points(totals.points / len(self._problem.names)):
            value, size = np.sum(engine.ask(SiteBlock.value_at, point), axis=0)
            if self._offset + value < upper:
                best = point
                upper = self._offset + value
                error = self._error(size, value)
        self.noise = self._error(totals.magnitude, totals.value)
        lower = max(lower, self._offset + float(totals.lower_bounds.max()) - self.noise)
        self.best, self.interval = best, Interval.of(lower, upper, error, self._problem.floor)


def _stopping_test(engine: Any, bounds: ConsensusBounds, step_sizes: StepSizes, run: Run, rounds: int) -> Status | None:
    """Tighten and record the bounds after so many rounds, and return any reason to stop."""
    totals = SiteTotals(
        *(np.sum(terms, axis=0) for terms in zip(*engine.ask(SiteBlock.totals, step_sizes), strict=True))
    )
    bounds.tighten(engine, totals)
    interval = bounds.interval
    gap = interval.gap(lambda: bounds.smallest or 0.0, bounds.noise)
    run.record(
        rounds, interval.lower, interval.upper, gap, (math.sqrt(totals.disagreement), math.sqrt(totals.movement))
    )
    if gap <= run.settings.tol:
        return Status.OPTIMAL
    if interval.is_lost_in_rounding(run.history, bounds.noise):
        run.notes.append(precision_note(interval.width, "rescale the largest costs, or raise the tolerance"))
        return Status.PRECISION_LIMIT
    return run.limit_reached(rounds)


def _take_rounds(
    engine: Any, bounds: ConsensusBounds, step_sizes: StepSizes, run: Run, may_hand_over: bool
) -> Status | None:
    """Take rounds, and return why they ended, or None if another mirror map should take over.

    The bounds are in the run's history.
    """
    rounds = run.history[-1].iteration if run.history else 0
    status = _stopping_test(engine, bounds, step_sizes, run, rounds)
    if isinstance(engine, LocalSites):
        engine.sites.check = partial(run.check, grace=True)
    try:
        while status is None and not (
            may_hand_over and rounds >= _ROUNDS_BEFORE_HANDING_OVER and nears_zero(run.history)
        ):
            take_round(engine, step_sizes)
            rounds += 1
            if rounds % _ROUNDS_BETWEEN_TESTS == 0 or run.limit_reached(rounds):
                status = _stopping_test(engine, bounds, step_sizes, run, rounds)
    except Stopped:
        return run.stopped
    return status


def _solve(
    problem: ConsensusProblem, options: ConsensusOptions, mixing: sp.csr_array, run: Run
) -> tuple[Floats, Status, StepSizes]:
    """Return the best point, the status and the step sizes. Near an optimum of 0, entropy gives way to ½‖·‖²."""
    geometry = MirrorGeometry(problem.shape, options.mirror == "entropy")
    bounds = ConsensusBounds(problem, geometry)
    with closing(_start_engine(problem, geometry, mixing, run)) as engine:
        step_sizes = _step_sizes(engine, problem, geometry, options, run.notes)
        status = _take_rounds(engine, bounds, step_sizes, run, geometry.is_entropy and problem.reduced is None)
    if status is None:  # entropy reaches the boundary only as 1/k
        run.notes.append(
            Note("handed_over", "the optimum is 0 or very near it, so the Euclidean mirror finished the run")
        )
        geometry = geometry._replace(is_entropy=False)
        with closing(_start_engine(problem, geometry, mixing, run)) as engine:
            status = _take_rounds(
                engine, bounds, _step_sizes(engine, problem, geometry, ConsensusOptions(), []), run, False
            )
    assert status is not None
    return bounds.best, status, step_sizes


def solve_consensus(problem: ConsensusProblem, options: ConsensusOptions, run: Run) -> ConsensusResult:
    """Choose the mixing matrix, take the rounds, and return the result."""
    settings, notes = run.settings, run.notes
    warn_of(notes)
    if settings.engine == "local":  # the centre of the domain is an answer, and is priced at once
        run.has_an_answer()
    mixing = mixing_matrix(options.mixing, problem.links, problem.names, notes, run)
    best, status, step_sizes = _solve(problem, options, mixing, run)
    last = run.history[-1]
    arcs = int(np.count_nonzero(mixing.data)) - int(np.count_nonzero(mixing.diagonal()))
    recorded = (
        options.summary()
        | step_sizes._asdict()
        | {name: settings.summary()[name] for name in _SETTINGS if name != "progress"}
    )
    about = {"sites": len(problem.names), "links": arcs // 2, "shape": list(problem.shape), "options": recorded}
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


def consensus(
    costs: Any,
    network: Any,
    mirror: str = "entropy",
    *,
    domain: str = "simplex",
    size: int | None = None,
    mixing: Any = "default",
    rho: float | None = None,
    tau: float | None = None,
    tol: float = 1e-3,
    max_iter: int | None = MAX_ITER,
    time_limit: float | None = None,
    progress: Callable[[Progress], object] | None = None,
    engine: str = "auto",
    master: str | None = None,
    partitions: int | None = None,
) -> ConsensusResult:
    """Let sites that talk only to their neighbours agree on the x with the least sum of their convex costs.

    Parameters
    ----------
    costs : matrix, or list or dict of functions
        Linear costs with a row (or a square matrix) for each site; or for each a smooth function from x to its value
        and its gradient. A dict is joined by the sites' names. A huge or infinite linear cost forbids its entry.
    network : graph
        Connected, in any form that `graphmatch_spark.distance` takes. Numbered sites are in the order of their numbers.
    mirror : {"entropy", "euclidean"}
        The map that measures the distance between two sites' points.
    domain : {"simplex", "doubly-stochastic"}
        Costs of shape sites × n × n imply the second.
    size : int, optional
        The n of the domain. Functions need it.
    mixing : {"default", "optimised"} or matrix
        Method. How much each site weighs each neighbour: symmetric, stochastic, semidefinite, and 0 off the links.
    rho, tau : float, optional
        The penalty and the dual step. By default they follow the costs' scale.
    tol, max_iter, time_limit, progress, engine, master, partitions
        As for `graphmatch_spark.distance`. An iteration is a round.

    Returns
    -------
    ConsensusResult

    Examples
    --------
    >>> import networkx as nx
    >>> from graphmatch_spark import optimize
    >>> found = optimize.consensus([[0, 1, 5], [5, 1, 0], [1, 2, 1]], nx.path_graph(3))
    >>> found.x.round(2).tolist(), round(found.value, 1)
    ([0.0, 1.0, 0.0], 4.0)

    References
    ----------
    Yu, Açıkmeşe and Mesbahi, "Bregman Parallel Direction Method of Multipliers for Distributed Optimization via Mirror
    Markov Mixing".
    """
    arguments = locals()
    options = ConsensusOptions.of(arguments)
    with running(settings_of(arguments)) as run:
        problem = _problem_of(costs, network, size, options, run.notes)
        return run.conclude(solve_consensus(problem, options, run))


def _linear_costs(costs: Any, options: ConsensusOptions, notes: list[str]) -> tuple[Any, tuple[int, ...]]:
    """Check linear costs, and return them with one flat row for each site, and the shape of x."""
    if isinstance(costs, list | tuple) and len(shapes := {np.shape(row) for row in costs}) > 1:
        raise InputError(f"the sites disagree on the size of x: their costs have the shapes {sorted(shapes)}")
    table = numbers_of(costs, "the costs", None, notes, infinite_ok=True)
    if table.ndim not in (2, 3) or not table.size or len(set(table.shape[1:])) > 1:
        raise InputError(f"the costs must be sites × n, or sites × n × n, but their shape is {table.shape}")
    shape = table.shape[1:]
    if table.ndim == 2 and options.domain != "simplex":
        if (n := math.isqrt(shape[0])) ** 2 != shape[0]:
            raise InputError(f"a site has {shape[0]} costs, which are not those of a square matrix")
        shape = n, n
    if np.abs(table).max(initial=0, where=table < np.inf) > 1e100:
        raise InputError("costs over 1e+100 would overflow when squared: rescale them")
    return table.reshape(len(table), -1), shape


def _problem_of(
    costs: Any, network: Any, size: int | None, options: ConsensusOptions, notes: list[str]
) -> ConsensusProblem:
    """Read the network and the costs of `consensus`, and join them by site."""
    names, links = read_network(network, notes)
    is_named = isinstance(costs, Mapping)
    costs = by_site(costs, names, "costs", notes) if is_named else costs
    if isinstance(costs, list | tuple) and costs and all(map(callable, costs)):
        if size is None:
            raise InputError("functions need size=n: x has n entries, or n × n")
        shape = (whole_option("size", size, 1),) * (1 if options.domain == "simplex" else 2)
    else:
        costs, shape = _linear_costs(costs, options, notes)
    require_memory(96.0 * len(names) * math.prod(shape), "the sites' copies", "use fewer sites, or a smaller x")
    costs = costs if is_named else by_site(costs, names, "costs", notes)
    if not isinstance(costs, np.ndarray):
        return ConsensusProblem(names, links, costs, shape)
    reduced = reduce_costs(costs, MirrorGeometry(shape, is_entropy=False))
    floor = reduced.offset - reduced.error
    return ConsensusProblem(names, links, reduced.table, shape, floor, reduced, smallest=least_magnitude(costs))
