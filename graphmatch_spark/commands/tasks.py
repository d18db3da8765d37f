"""Doing what a job says, whether it came from flags, a job file or a sweep."""

from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from ..core.clock import working_clock
from ..core.errors import EngineError, InputError
from ..core.interrupts import interruptible
from ..core.options.general import MANY, SAVING, WEIGHING, Editing, Options, Reading, Search, Settings
from ..core.run import Run, running
from ..core.storage.folder import Folder
from ..core.storage.uris import inside, is_uri
from ..graphs.graph import Graph
from ..matching.assessment.scores import true_positions
from ..reading.loading import load_collection, load_graph, load_pair
from ..results.folder import reserved
from ..results.wording import interval
from . import further
from .job import Job, as_file, reading_of
from .keys import ARGUMENT_NAMES, kind_of
from .outcome import Outcome


def _arguments(values: dict[str, Any], out: str | None, command: str) -> dict[str, Any]:
    """From a job's keys to the functions' arguments."""
    arguments = {ARGUMENT_NAMES.get(name, name): value for name, value in values.items()}
    for files, name in (("feature_files", "features"), ("label_files", "labels")):
        if files in arguments:
            if name in arguments:
                raise InputError(f"give {name} or {files}, not both")
            arguments[name] = tuple(map(as_file, arguments.pop(files)))
    if "pairs" in arguments:
        if arguments.get("support", "pairs") != "pairs":
            raise InputError("give a support or a file of pairs, not both")
        arguments["support"] = as_file(arguments.pop("pairs"))
    elif "labels" in arguments and command not in WEIGHING:
        arguments.setdefault("support", "labels")
    elif arguments.get("support") == "labels" and command in MANY:
        arguments["labels"] = "label"
    if out is not None and command in SAVING:
        arguments.setdefault("checkpoint", inside(out, "checkpoint") if is_uri(out) else Path(out, "checkpoint"))
    return arguments


def run_job(job: Job, progress: Callable[..., object] | None = None) -> Outcome:
    """Each command imports what it needs when it runs, since a small job's time is mostly imports."""
    out = job.values.get("out")
    arguments = _arguments(job.values, out, job.command) | {"progress": progress}
    # A folder that cannot take the result fails now, not after the work.
    with nullcontext() if out is None else reserved(Folder.at(out), kind_of(job.command)):
        if job.spark and job.on_spark:
            from ..spark.session import session

            session(job.values.get("master"), job.spark)
        return _RUNNERS[job.command](job, arguments, reading_of(job.values), out)


def _graphs_of(job: Job, arguments: dict[str, Any], reading: Reading, run: Run) -> tuple[tuple[Graph, Graph], Any]:
    """The two graphs, and the positions of the true pairs if they are known. A generated support joins `arguments`."""
    run.on_phase = arguments["progress"]
    run.recorded |= reading.summary() | ({"generate": job.generate} if job.generate else {})
    if job.generate is None:
        graphs = load_pair(arguments["a"], arguments["b"], reading, arguments.get("master"))
    else:
        from ..graphs.generators import generate_pair

        a, b, true_partners, support = generate_pair(**job.generate)
        graphs = a, b
        if job.generate.get("noise", "independent") != "independent":
            arguments.setdefault("truth", [(a.names[i], b.names[j]) for i, j in enumerate(true_partners)])
        if support is not None:
            arguments.setdefault("support", support)
    truth = true_positions(arguments["truth"], *graphs, run.notes) if "truth" in arguments else None
    run.started, run.out = working_clock(), Folder.at(arguments["out"]) if "out" in arguments else None
    return graphs, truth


def _conclude(outcome: Outcome, run: Run, out: str | None, save: Callable[..., None], scores: Any) -> Outcome:
    """The state is let go only once the result is written."""
    try:
        if out is not None:
            save(outcome.result, out, scores)
    except (InputError, EngineError) as error:
        bounds = interval(outcome.record["lower_bound"], outcome.record.get("cost", outcome.record["distance"]))
        kept = "; its state is kept for --resume" if run.checkpoint and run.checkpoint.latest else ""
        raise type(error)(f"{error}. The answer was {bounds}{kept}") from None
    run.finish(outcome.result.status)
    outcome.interrupted = run.interrupt.requested
    return outcome


def _distance(job: Job, arguments: dict[str, Any], reading: Reading, out: str | None) -> Outcome:
    from ..tasks.distance.api import solve_distance
    from ..tasks.distance.result import distance_record, save_distance, scores_of

    with running(settings := Settings.of(arguments)) as run:
        graphs, truth = _graphs_of(job, arguments, reading, run)
        result = solve_distance(graphs, Options.of(arguments), settings, run)
        scores = {} if truth is None else scores_of(result, truth)
        return _conclude(Outcome(distance_record(result) | scores, result, truth), run, out, save_distance, scores)


def _match(job: Job, arguments: dict[str, Any], reading: Reading, out: str | None) -> Outcome:
    from ..tasks.match.api import match_tables, solve_match
    from ..tasks.match.result import match_record, save_match, scores_of

    with running(match_tables(arguments)[1]) as run:
        graphs, truth = _graphs_of(job, arguments, reading, run)
        result = solve_match(graphs, *match_tables(arguments), run)
        scores = {} if truth is None else scores_of(result, truth)
        return _conclude(Outcome(match_record(result) | scores, result, truth), run, out, save_match, scores)


def _edit(job: Job, arguments: dict[str, Any], reading: Reading, out: str | None) -> Outcome:
    from ..tasks.edit.api import solve_edit
    from ..tasks.edit.result import edit_record

    editing, search = Editing.of(arguments), Search.of(arguments)
    with running(Settings.of(arguments)) as run:
        result = solve_edit(_graphs_of(job, arguments, reading, run)[0], editing, search, run)
        return _conclude(Outcome(edit_record(result), result), run, out, lambda *_: result.save(str(out)), None)


def _pairwise(job: Job, arguments: dict[str, Any], reading: Reading, out: str | None) -> Outcome:
    from ..tasks.collections.api import saving_pairs, solve_pairwise
    from ..tasks.collections.metrics import Metric
    from ..tasks.collections.result import pairwise_record

    metric = Metric.of(arguments)
    with interruptible() as interrupt, saving_pairs(metric.settings) as stores:
        rows = load_collection(arguments["collection"], reading)
        columns = load_collection(arguments["against"], reading) if "against" in arguments else None
        result = solve_pairwise(rows, columns, metric, stores=stores, recorded=reading.summary())
        interrupt.defer()
        if out is not None:
            result.save(out)
    return Outcome(pairwise_record(result), result, interrupted=interrupt.requested)


def _nearest(job: Job, arguments: dict[str, Any], reading: Reading, out: str | None) -> Outcome:
    from ..tasks.collections.api import search_limits, solve_nearest
    from ..tasks.collections.metrics import Metric
    from ..tasks.collections.result import save_nearest

    started, name, saved = working_clock(), arguments["query"], arguments.get("saved")
    metric, limits = Metric.of(arguments), search_limits(arguments.get("k"), arguments.get("within"))
    if out is not None and saved is not None and Folder.at(out) == Folder.at(saved):
        raise InputError("--out would overwrite the saved matrix's result.json: name another folder")
    collection = load_collection(arguments["collection"], reading)
    is_member = name in collection.names and not Path(name).exists()
    query = (
        collection[collection.names.index(name)]
        if is_member
        else load_graph(name, name, reading, metric.settings.master)
    )
    found = solve_nearest(query, collection, limits, saved, metric)
    record = {
        "kind": "nearest",
        "query": query.source,
        "neighbours": [neighbour._asdict() for neighbour in found],
        **{key: getattr(found, key) for key in ("status", "iterations", "notes")},
        "seconds": working_clock() - started,
        "options": {key: str(value) if value == float("inf") else value for key, value in job.values.items()},
    }
    if out is not None:
        save_nearest(found, out, record)
    return Outcome(record, found)


def _embed(job: Job, arguments: dict[str, Any], reading: Reading, out: str | None) -> Outcome:
    from ..tasks.collections.api import saving_pairs
    from ..tasks.embed.api import embedding_metric, solve_embedding
    from ..tasks.embed.result import embedding_record

    metric, sizes = embedding_metric(arguments), (arguments.get("landmarks", 32), arguments.get("dimensions"))
    with interruptible() as interrupt, saving_pairs(metric.settings) as stores:
        result = solve_embedding(load_collection(arguments["collection"], reading), *sizes, metric, reading, stores)
        interrupt.defer()
        if out is not None:
            result.save(out)
    return Outcome(embedding_record(result), result, interrupted=interrupt.requested)


_RUNNERS = {
    **{"distance": _distance, "match": _match, "edit": _edit, "pairwise": _pairwise, "nearest": _nearest},
    **{"embed": _embed, **further.RUNNERS},
}
