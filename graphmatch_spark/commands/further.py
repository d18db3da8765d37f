"""Doing the jobs of the further methods. Each imports its method when it runs."""

from typing import Any

from ..core.errors import InputError
from ..core.interrupts import is_requested
from ..core.notes import Note
from ..core.options.general import AGREEING, WEIGHING, Reading
from .job import Job, as_file
from .outcome import Outcome


def _saved(record: dict[str, Any], result: Any, out: str | None) -> Outcome:
    if out is not None:
        result.save(out)
    return Outcome(record, result, interrupted=is_requested())


def _weights(job: Job, arguments: dict[str, Any], reading: Reading, out: str | None) -> Outcome:
    from ..optimize.frankwolfe.generators import generate_rows
    from ..optimize.frankwolfe.result import weights_record
    from ..optimize.frankwolfe.solve import solve_weights

    inputs = {"X": arguments["rows"]} if job.generate is None else generate_rows(job.command, **job.generate)
    result = solve_weights(job.command, inputs | arguments, lambda done: None if out is None else done.save(out))
    return Outcome(weights_record(result), result, interrupted=is_requested())


def _agreement(job: Job, arguments: dict[str, Any], reading: Reading, out: str | None) -> Outcome:
    from ..optimize.pdmm.api import generate_sites, solve_consensus
    from ..optimize.pdmm.result import consensus_record

    if "mixing_file" in arguments:
        if "mixing" in arguments:
            raise InputError("give mixing or mixing_file, not both")
        arguments["mixing"] = as_file(arguments["mixing_file"])
    if job.command == "consensus":
        found = solve_consensus(arguments if job.generate is None else generate_sites(**job.generate) | arguments)
        return _saved(consensus_record(found), found, out)
    from ..tasks.sites.api import solve_sites

    matched = solve_sites(arguments | {"layers_a": arguments["a"], "layers_b": arguments["b"]}, reading)
    return _saved(matched._record, matched, out)


def _fit(job: Job, arguments: dict[str, Any], reading: Reading, out: str | None) -> Outcome:
    from ..optimize.robust.generators import generate_samples
    from ..optimize.robust.result import fit_record
    from ..optimize.robust.solve import solve_fit

    made = None if job.generate is None else generate_samples(**job.generate)
    X, Y = (arguments["inputs"], arguments.get("targets")) if made is None else (made.X, made.Y)

    def conclude(result: Any) -> None:
        if made is not None and not is_requested():
            result._about.update(made.scores(result.predict, arguments.get("p", 2)))
        if out is not None:
            result.save(out)

    result = solve_fit(arguments | {"X": X, "Y": Y}, conclude)
    return Outcome(fit_record(result), result, interrupted=is_requested())


def _packing(job: Job, arguments: dict[str, Any], reading: Reading, out: str | None) -> Outcome:
    from ..optimize.packing.api import Packing
    from ..optimize.packing.generators import exact_throughput, generate_links
    from ..optimize.packing.result import allocation_record

    def given(*names: str) -> dict[str, Any]:
        return {name: arguments[name] for name in names if name in arguments}

    options = given("rule", "steepness", "budget") | {"seed": arguments.get("random_seed", 0)}
    if job.generate is None:
        packing = Packing._on_network(arguments["network"], arguments["paths"], reading, options)
    else:
        packing = Packing(*(made := generate_links(**job.generate)), **options)
    if "query" in arguments and arguments.get("query_all"):
        raise InputError("give query or query_all, not both")
    if "query" in arguments or arguments.get("query_all"):
        sources = packing._listed(arguments["query"]) if "query" in arguments else None
        result = packing.queries(
            sources, **given("time_limit", "progress", "engine", "master", "partitions", "threads")
        )
    else:
        result = packing.solve(**given("time_limit", "progress"))
        result.notes.extend([Note("engine", "only queries run on Spark: the pass ran in this process")] * job.on_spark)
    if job.generate is not None and not is_requested():
        whole = packing.solve()
        result._about.update(relative_error=1 - whole.value / exact_throughput(*made), overloaded=whole.overloaded)
    return _saved(allocation_record(result), result, out)


def _caches(job: Job, arguments: dict[str, Any], reading: Reading, out: str | None) -> Outcome:
    from ..optimize.caching.generators import generate_caches
    from ..optimize.caching.result import cache_record
    from ..optimize.caching.solve import solve_caches

    if len(given := [name for name in ("capacity", "capacity_attribute", "capacity_file") if name in arguments]) > 1:
        raise InputError(f"give {given[0]} or {given[1]}, not both")
    if given:
        arguments["capacity"] = as_file(arguments[given[0]]) if given[0] == "capacity_file" else arguments[given[0]]
    result = solve_caches(arguments if job.generate is None else generate_caches(**job.generate) | arguments, reading)
    result.notes.extend([Note("engine", "caches are placed in one process, not on Spark")] * job.on_spark)
    return _saved(cache_record(result), result, out)


RUNNERS = {
    "allocate": _packing,
    "cache": _caches,
    **dict.fromkeys(WEIGHING, _weights),
    **dict.fromkeys(AGREEING, _agreement),
    "regress": _fit,
}
