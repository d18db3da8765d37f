"""The entry to the search for a matching, which chooses between the dense and the sparse strategy."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from ..numerics import permutation_matrix
from ..relaxation.checkpoint import has_solver_state
from ..relaxation.problem.definition import MatchingProblem
from ..relaxation.solve import solution_without_steps
from ..runtime.errors import InputError
from ..runtime.machine import available_bytes
from ..runtime.notes import Note
from ..runtime.options import MatchOptions, Settings
from ..runtime.run import Run, Stopped, is_large
from ..runtime.status import Status
from .assignment import is_mostly_allowed, partner_counts
from .dense import match_densely
from .pair_rules import rules_of
from .sparse.strategy import expand_seeds, finish_sparse_strategy, match_by_expansion, on_engine, refine_with_confidence
from .task import MatchOutcome, MatchTask, outcome_without_search

if TYPE_CHECKING:  # imported only by runs with side information
    from .evidence.strategy import GuidedStrategy

# Sizes of the relaxation. Up to the first, dense is the better strategy. Up to the second, it is worth falling back on
# if the sparse one fails.
_DENSE_ENTRIES, _FALLBACK_ENTRIES = 1e7, 5e7
# Up to this many nodes the dense strategy may be taken, whatever the support.
DENSE_NODES = int(_FALLBACK_ENTRIES**0.5)
# The driver's memory for each entry of the relaxation, by engine. With Spark or a GPU, it only rounds.
_BYTES_AN_ENTRY = {"local": 100, "spark": 40, "gpu": 40}
# The least belief of a pair in an estimated support. It leaves a few pairs a node, and keeps every plausible one.
_SUPPORT_BELIEF = 0.01


def _entries(problem: MatchingProblem) -> float:
    """Estimate the number of terms in the relaxation over all allowed pairs."""
    if is_mostly_allowed(problem):
        return float(problem.size) ** 2 * (1 + problem.layers) / 2
    return float(partner_counts(problem).sum()) * max(1.0, problem.arcs / problem.size)


def _fits(problem: MatchingProblem, entries: float, settings: Settings) -> bool:
    """Return whether the dense strategy fits in memory, with so many `_entries`."""
    if entries * _BYTES_AN_ENTRY[settings.engine] >= available_bytes():
        return False
    if settings.engine != "gpu":
        return True
    from ..relaxation.gpu.memory import dense_bytes, fits_on_device

    if not is_mostly_allowed(problem):
        return fits_on_device(entries * _BYTES_AN_ENTRY["local"])
    has_costs = problem.costs is not None or bool(problem.a.colours.any())
    return fits_on_device(dense_bytes(float(problem.size) ** 2, problem.layers, has_costs, np.float32))


def asks_for_relaxation(search: MatchOptions, settings: Settings) -> bool:
    """Tell whether the caller set an option that has a meaning only if a relaxation is solved."""
    return not search.rough or search.relaxation != "convex" or bool(settings.method_parameters)


def find_matching(task: MatchTask, guide: "GuidedStrategy | None" = None) -> MatchOutcome:
    """Find a matching by the strategy that was asked for, or else by the one that suits the problem.

    `guide` brings in side information. A run that is stopped before it has any matching gets an arbitrary allowed one.
    """
    with suppress(Stopped):
        if task.problem.placeholder_bounds is None:
            return _by_best_strategy(task, guide)
    strategy = "dense" if task.search.strategy == "dense" else "sparse"
    return outcome_without_search(strategy, solution_without_steps(task.problem, task.run), task)


def _by_best_strategy(task: MatchTask, guide: "GuidedStrategy | None") -> MatchOutcome:
    """Choose a strategy and run it. Raises Stopped if the run must stop before there is a matching.

    The dense strategy is taken if it fits in memory and the problem is small, the graphs are dense or the caller set
    its options or named the GPU; and whenever a checkpoint of it is there to resume. Otherwise the sparse one runs, and
    if it finds no common structure, a problem of moderate size falls back on the dense one.
    """
    problem, settings, search = task.problem, task.run.settings, task.search
    if search.relaxation == "lovasz" and problem.layers > 1:
        raise InputError(
            "the Lovász relaxation is of simple graphs, and cannot take layers or edge labels: use the convex one"
        )
    dense_strategy = match_densely if guide is None else guide.match_densely
    refine = refine_with_confidence if guide is None else guide.refine_with_confidence
    if search.strategy == "dense":
        return dense_strategy(task)
    if search.strategy == "sparse":
        return finish_sparse_strategy(task, expand_seeds(task) if guide is None else guide.expand_seeds(task), refine)
    # The dense strategy turns side information into a table over all pairs.
    entries = max(_entries(problem), 0 if guide is None else problem.a.real * problem.b.real)
    fits = _fits(problem, entries, settings)
    is_asked_for = asks_for_relaxation(search, settings) or settings.engine == "gpu"
    has_dense_graphs = problem.arcs > problem.layers * problem.size**2 / 5
    if (fits and (entries <= _DENSE_ENTRIES or is_asked_for or has_dense_graphs)) or has_solver_state(
        problem, settings
    ):
        return dense_strategy(task)
    can_fall_back = fits and entries <= _FALLBACK_ENTRIES
    expanded = expand_seeds(task) if guide is None else guide.expand_seeds(task, can_fall_back)
    if expanded.percolated or not can_fall_back or task.run.must_stop():
        problem.notes.append(
            Note("strategy", f"the sparse strategy was used, since {partner_counts(problem).sum():,} pairs are allowed")
        )
        return finish_sparse_strategy(task, expanded, refine)
    problem.notes.append(
        Note("strategy", "the sparse strategy found no pairs that are better than chance, so the dense one was used")
    )
    task.run.finish(Status.MATCHED)
    return dense_strategy(task)


def estimate_support(problem: MatchingProblem, run: Run) -> sp.csr_array:
    """Estimate a support: the pairs of real nodes that seed expansion finds plausible.

    The pairs of its matching are included, which makes the support feasible. Raises Stopped if a large run must stop
    first.
    """
    task = MatchTask(None, problem, np.zeros(0, np.int64), MatchOptions(), run)
    expanded = on_engine(match_by_expansion, (problem, rules_of(problem), task.classes), task.executor)
    if is_large(problem.numbers):
        run.check()
    matched = permutation_matrix(expanded.partners)
    return sp.csr_array((expanded.matrix() + matched)[: problem.a.real, : problem.b.real] > _SUPPORT_BELIEF)
