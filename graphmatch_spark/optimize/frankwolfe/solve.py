"""From a problem and its rows to a result."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...core.run import running
from ...core.saved_arrays import identity_of
from ...errors import InputError
from ...status import Status
from ..rows import digest_of, rows_of, settings_for
from ..tables import vector_of
from .designs import Design
from .iterate import Iterate
from .mixtures import Boost, Squares
from .options import Steps, Terms
from .passes import Held
from .problem import Adapted, SimplexProblem
from .result import WeightsResult
from .rounding import rounded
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
    return Adapted(own), identity_of(own)


def solve_weights(
    name: str, given: Mapping[str, Any], on_result: Callable[[WeightsResult], object] = bool
) -> WeightsResult:
    """`given` are the arguments by name. The saved state is let go only after `on_result`."""
    notes, X = list[str](), given["X"]
    settings, steps, terms = settings_for(X, {"max_iter": None, **given}), Steps.of(given), Terms.of(given)
    problem, identity = _problem(name, given, terms, notes)
    with running(settings, notes) as run, rows_of(X, settings, notes) as rows:
        (count, d), suggested = rows.shape, problem._begin(rows)
        if terms.k is not None and not d <= terms.k <= count:
            raise InputError(f"k must be from the {d} columns of X to its {count:,} rows, not {terms.k}")
        held = first_weights(rows, problem, steps.variant, suggested)
        if settings.checkpoint is not None:
            identity += [name, rows.shape, digest_of(rows), steps.variant == "away"]
            if (state := run.restore(identity)) is not None:
                held = Held(state["numbers"], state["rows"], state["weights"], float(state["share"]))
        iterate = Iterate(problem, rows, run, held)
        status = many_steps(iterate) if steps.variant == "away" else single_steps(iterate, steps)
        if status is Status.PRECISION_LIMIT:
            notes.append("rounding error keeps the steps from gaining more: raise the tolerance, or rescale X")
        last, held, chosen, efficiency = iterate.history[-1], iterate.held, None, None
        if terms.k is not None and isinstance(problem, Design):
            chosen, efficiency = rounded(problem, rows, held, iterate.summary(), terms.k, last.lower_bound)
        signs = 1.0 if problem._radius is None else np.where(held.numbers < count, problem._radius, -problem._radius)
        weights: Any = np.bincount(held.numbers % count, signs * held.weights, count) + held.share / count
        options = {key: value for key, value in (terms.summary() | steps.summary()).items() if key in given}
        options |= {key: settings.summary()[key] for key in ("tol", "max_iter", "time_limit", "partitions", "threads")}
        result = WeightsResult(
            *(last.distance, last.lower_bound, last.gap, status, iterate.steps, iterate.passes, run.seconds),
            *(rows.name, efficiency, chosen, weights, iterate.history, notes),
            {"problem": name, "shape": [count, d], "options": options},
        )
        on_result(result)
        run.finish(status)
        return result
