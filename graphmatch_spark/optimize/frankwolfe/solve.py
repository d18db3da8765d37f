"""From a problem and its rows to a result."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np

from ...compiled.jit import working_clock
from ...errors import InputError
from ...graphs.convert import is_spark_frame
from ...interrupts import interruptible
from ...locks import locked
from ...options import Settings
from ...saved_state import digest
from ...status import Status
from ...storage import Folder
from ..rows import digest_of, rows_of
from ..saving import SavedArrays
from ..tables import vector_of
from .designs import Design
from .mixtures import Boost, Squares
from .options import Steps, Terms
from .problem import Adapted, SimplexProblem
from .result import WeightsResult
from .rounding import rounded
from .run import Run
from .variants import first_weights, many_steps, single_steps

_NEEDED = ("summary", "gradient", "update", "value")


def _problem(name: str, given: Mapping[str, Any], terms: Terms, notes: list[str]) -> tuple[SimplexProblem, list[Any]]:
    """And what tells it from others on the same rows."""
    if name == "design":
        return Design(terms.criterion), [terms.criterion]
    if name == "boost":
        labels = vector_of(given["labels"], "the list of labels", given.get("master"), notes)
        return Boost(labels, terms.alpha), [labels, terms.alpha]
    if name in ("hull", "lasso"):
        if name == "lasso" and terms.radius is None:
            raise InputError("LASSO needs a radius: the most that the sizes of the weights may add up to")
        target = vector_of(given["target"], "the target", given.get("master"), notes)
        return Squares(target, terms.radius), [target, terms.radius]
    own = given["problem"]
    if isinstance(own, type) or not all(callable(getattr(own, method, None)) for method in _NEEDED):
        raise InputError(f"the problem must be an object with the methods {', '.join(_NEEDED)}")
    values = (value for _, value in sorted(getattr(own, "__dict__", {}).items()))
    numbers = [one for one in values if np.isscalar(one) or (isinstance(one, np.ndarray) and one.dtype.kind in "biuf")]
    return Adapted(own), [type(own).__qualname__, *numbers]


def solve_weights(
    name: str, given: Mapping[str, Any], on_result: Callable[[WeightsResult], object] = bool
) -> WeightsResult:
    """`given` are the arguments by name. The saved state is let go only after `on_result`."""
    started, notes, X = working_clock(), list[str](), given["X"]
    engine = "spark" if is_spark_frame(X) and given.get("engine", "auto") == "auto" else given.get("engine", "auto")
    settings, steps, terms = (
        Settings.of({"max_iter": None, **given, "engine": engine}),
        Steps.of(given),
        Terms.of(given),
    )
    problem, identity = _problem(name, given, terms, notes)
    with interruptible() as interrupt, ExitStack() as stack:
        if settings.checkpoint is not None:
            stack.enter_context(locked(Folder.at(settings.checkpoint)))
        rows, saved = stack.enter_context(rows_of(X, settings, notes)), None
        (count, d), suggested = rows.shape, problem._begin(rows)
        if terms.k is not None and not d <= terms.k <= count:
            raise InputError(f"k must be from the {d} columns of X to its {count:,} rows, not {terms.k}")
        if settings.checkpoint is not None:
            identity += [name, rows.shape, digest_of(rows), steps.variant == "away"]
            saved = SavedArrays(digest(identity), settings, notes)
        run = Run(
            problem, rows, settings, interrupt, saved, first_weights(rows, problem, steps.variant, suggested), started
        )
        if run.history:
            notes.append(f"resumed at iteration {run.steps:,}")
        status = many_steps(run) if steps.variant == "away" else single_steps(run, steps)
        if status is Status.PRECISION_LIMIT:
            notes.append("rounding error keeps the steps from gaining more: raise the tolerance, or rescale X")
        last, held, chosen, efficiency = run.history[-1], run.held, None, None
        if terms.k is not None and isinstance(problem, Design):
            chosen, efficiency = rounded(problem, rows, held, run.summary(), terms.k, last.lower_bound)
        signs = 1.0 if problem._radius is None else np.where(held.numbers < count, problem._radius, -problem._radius)
        weights: Any = np.bincount(held.numbers % count, signs * held.weights, count) + held.share / count
        options = {key: value for key, value in (terms.summary() | steps.summary()).items() if key in given}
        options |= {key: settings.summary()[key] for key in ("tol", "max_iter", "time_limit", "partitions", "threads")}
        result = WeightsResult(
            *(last.distance, last.lower_bound, last.gap, status, run.steps, run.passes, working_clock() - started),
            *(rows.name, efficiency, chosen, weights, run.history, notes),
            {"problem": name, "shape": [count, d], "options": options},
        )
        on_result(result)
        if saved is not None and status in (Status.OPTIMAL, Status.PRECISION_LIMIT):
            saved.finish()
        return result
