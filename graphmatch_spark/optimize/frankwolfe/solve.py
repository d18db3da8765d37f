"""From a problem and its rows to a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.claims import precision_note
from ...core.errors import InputError
from ...core.machine import require_memory
from ...core.notes import Note
from ...core.run import running
from ...core.status import Status
from ...core.storage.saved_arrays import identity_of
from ...reading.objects.convert import is_spark_frame
from ..columns import Choice, titles_in
from ..row_ids import split_ids
from ..rows import digests_of, rows_of, settings_for, without_columns
from ..tables import table_of, vector_of
from .designs import Design
from .held import Held
from .iterate import Iterate
from .mixtures import Boost, Squares
from .options import Steps, Terms
from .problem import Adapted, SimplexProblem
from .result import WeightsResult
from .rounding import rounded
from .variants import first_weights, many_steps, single_steps

# For each entry of the rows that the exchanges choose among.
_BYTES_A_CANDIDATE = 48
_NEEDED = ("summary", "gradient", "update", "value")


def _problem(
    name: str, given: Mapping[str, Any], terms: Terms, titles: list[str], notes: list[str]
) -> tuple[SimplexProblem, list[Any]]:
    """And what tells it from others on the same rows."""
    if name == "design":
        return Design(terms.criterion), [terms.criterion]
    if name == "boost":
        labels = vector_of(given["labels"], "the list of labels", given.get("master"), notes, titles)
        return Boost(labels, terms.alpha), [labels, terms.alpha]
    if name in ("hull", "lasso"):
        if name == "lasso" and terms.radius is None:
            raise InputError("LASSO needs a radius: the most that the sizes of the weights may add up to")
        target = vector_of(given["target"], "the target", given.get("master"), notes, titles)
        return Squares(target, terms.radius), [target, terms.radius]
    own = given["problem"]
    if isinstance(own, type) or not all(callable(getattr(own, method, None)) for method in _NEEDED):
        raise InputError(f"the problem must be an object with the methods {', '.join(_NEEDED)}")
    return Adapted(own), identity_of(own)


def solve_weights(name: str, given: Mapping[str, Any]) -> WeightsResult:
    """`given` are the arguments by name."""
    X = given["X"]
    settings = settings_for(X, {"max_iter": None, **given})
    steps, terms = Steps.of(given), Terms.of(given)
    X, ids = split_ids(X, given.get("id_column"), "weight", settings)
    notes: list[str] = []
    ignored = titles_in(given.get("ignore_columns"))
    if is_spark_frame(X) and settings.engine == "spark":
        X = without_columns(X, ignored, [], notes)
        titles = X.columns
    else:
        X, titles, _ = table_of(X, "X", settings.master, notes, Choice(ignored, are_samples=True))
    problem, identity = _problem(name, given, terms, list(titles), notes)
    with running(settings, notes) as run, rows_of(X, settings, notes) as rows:
        count, d = rows.shape
        held = first_weights(rows, problem, steps.variant, run.must_stop)
        if terms.k is not None and not d <= terms.k <= count:
            raise InputError(f"k must be from the {d} columns of X to its {count:,} rows, not {terms.k}")
        if terms.k is not None:
            require_memory(_BYTES_A_CANDIDATE * min(2 * terms.k, count) * d, "rounding the design", "lower k")
        if settings.checkpoint is not None:
            identity += [name, rows.shape, digests_of(rows)[0], steps.variant == "away"]
            state = run.restore(identity)
            # Away steps leave an even share only if they were stopped before they began.
            if state is not None and not (steps.variant == "away" and state["share"]):
                held = Held(state["numbers"], state["rows"], state["weights"], float(state["share"]))
        iterate = Iterate(problem, rows, run, held)
        status = many_steps(iterate) if steps.variant == "away" else single_steps(iterate, steps)
        last = iterate.history[-1]
        held = iterate.held
        chosen = efficiency = None
        if status is Status.PRECISION_LIMIT:
            notes.append(precision_note(last.distance - last.lower_bound, problem._remedy))
        if terms.k is not None and isinstance(problem, Design):
            chosen, efficiency = rounded(
                problem, rows, held, iterate.summary(), terms.k, last.lower_bound, run.must_stop
            )
            if run.stopped:
                status = run.stopped
                notes.append(
                    Note(
                        "cut_short",
                        "the rounding to k rows was cut short, so their efficiency is less than it could be",
                    )
                )
        signs = 1.0 if problem._radius is None else np.where(held.numbers < count, problem._radius, -problem._radius)
        weights: Any = np.bincount(held.numbers % count, signs * held.weights, count) + held.share / count
        options = {key: value for key, value in (terms.summary() | steps.summary()).items() if key in given}
        options |= {key: settings.summary()[key] for key in ("tol", "max_iter", "time_limit", "partitions", "threads")}
        result = WeightsResult(
            *(last.distance, last.lower_bound, last.gap, status, iterate.steps, iterate.passes, run.seconds),
            *(rows.name, efficiency, chosen, weights, iterate.history, notes),
            {"problem": name, "shape": [count, d], "options": options},
            ids,
        )
        return run.conclude(result)
