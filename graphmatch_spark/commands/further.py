"""Doing the jobs of the further methods. Each imports its method when it runs."""

from typing import Any

from ..errors import InputError
from ..interrupts import is_requested
from ..options import AGREEING, WEIGHING, Reading
from .job import Job, as_file
from .outcome import Outcome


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
        outcome = Outcome(consensus_record(found), found)
    else:
        from ..api.sites import solve_sites

        matched = solve_sites(arguments | {"layers_a": arguments["a"], "layers_b": arguments["b"]}, reading)
        outcome = Outcome(matched._record, matched)
    if out is not None:
        outcome.result.save(out)
    outcome.interrupted = is_requested()
    return outcome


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


RUNNERS = {**dict.fromkeys(WEIGHING, _weights), **dict.fromkeys(AGREEING, _agreement), "regress": _fit}
