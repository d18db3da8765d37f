"""Jobs: a command with its options, read from a TOML file or given as flags, and how one is performed."""

import os
import re
import tomllib
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..results.result import Result
from ..results.saving import reserved
from ..results.wording import interval
from ..runtime.command import Call, Command
from ..runtime.errors import EngineError, InputError, require_choice, suggestion
from ..runtime.notes import Note
from ..runtime.options import EUCLIDEAN, Key
from ..runtime.run import Caller, Run, called_by
from ..runtime.storage.folder import Folder
from ..runtime.storage.locks import locked
from ..runtime.uris import inside, is_smiles, is_smiles_or_smarts, is_uri, parent
from ..spark.files import submitted_file
from .registry import COMMANDS

FORMAT_VERSION = 1
_LIMIT_KEY = "limit_is_success"
# The keys of every job file, whatever its command.
_JOB_KEYS = ("command", "generate", "spark", _LIMIT_KEY)
# For each kind of key: its types in TOML, and how an error describes them.
_TYPES: dict[str, tuple[Any, str]] = {
    "number": (int | float, "a number"),
    "number or auto": (int | float, 'a number or "auto"'),
    "whole": (int, "a whole number"),
    "whole or any": (int, 'a whole number or "any"'),
    "whole or all": (int, 'a whole number or "all"'),
    "text": (str, "text in quotes"),
    "widths": (int | str | list, "a whole number, or a list of them"),
    "path": (str, "a path in quotes"),
    "paths": (list, "a list of two paths"),
    "numbers": (dict, "a table of numbers, as in { name = 2 }"),
    "costs": (dict, "a table of costs, as in { node_insert = 2 }"),
    "flag": (bool, "true or false"),
    "switch": (bool, "true or false"),
}


@dataclass
class Job:
    """A command with its options, from flags or from a job file.

    values: only the inputs and options that were given, by their keys.
    generate: the table from which the inputs are generated, if they are not read.
    spark: settings for the Spark session.
    limit_is_success: whether stopping at a limit gives exit status 0, for schedulers that would run the job again.
    """

    command: Command
    values: dict[str, Any]
    generate: dict[str, Any] | None = None
    spark: dict[str, str] = field(default_factory=dict)
    limit_is_success: bool = False

    @property
    def on_spark(self) -> bool:
        """Whether the job asks for Spark: by its engine, or by naming a master or a layout."""
        engine = self.values.get("engine", "auto")
        has_layout = self.values.get("layout", "auto") != "auto"
        return engine == "spark" or (engine == "auto" and ("master" in self.values or has_layout))


def read_toml(path: Any) -> dict[str, Any]:
    """Read a job or sweep file, and return its table without the format version, which is checked."""
    from ..io.source import InputSource

    try:
        table = tomllib.loads(InputSource.open(submitted_file(str(path))).text())
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    if (version := table.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(f"{path}: this release reads format_version {FORMAT_VERSION}, not {version!r}")
    return table


def _may_be_text(name: str, value: str) -> bool:
    """Return whether an input could be a molecule, or the name of a graph or of a column, rather than a path."""
    if name == "pattern":
        return is_smiles_or_smarts(value)
    if name in ("query", "groups") and not re.search("[./]", value):
        return True
    return name in ("a", "b", "query", "graph") and is_smiles(value)


def _resolved_path(name: str, value: str, base: str) -> Any:
    """Return the key's path as seen from the job's folder `base`. A URI, or text that names no file, stays as it is."""
    if is_uri(value):
        return value
    path = inside(base, value)
    is_text = _may_be_text(name, value) and not is_uri(base)
    if is_text and not os.path.exists(path) and not os.path.exists(submitted_file(value)):
        return value
    return path if name in ("out", "checkpoint") else submitted_file(path)


def _checked(key: Key, value: Any, base: str) -> Any:
    """Check the type of a key's value, and return it with any paths resolved against the folder `base`."""
    kind, wording = _TYPES[key.kind]
    if key.kind == "number" and value == "inf":
        return float("inf")
    if " or " in key.kind and value == key.kind.partition(" or ")[2]:
        return value
    if (
        not isinstance(value, kind)
        or (isinstance(value, bool) and kind is not bool)
        or (kind is list and len(value) != 2)
    ):
        raise InputError(f"{key.name} must be {wording}, not {value!r}")
    if key.kind == "costs":
        files = (name for name, cost in value.items() if isinstance(cost, str) and not EUCLIDEAN.fullmatch(cost))
        return value | {name: _resolved_path(key.name, value[name], base) for name in files}
    if key.kind == "paths":
        return tuple(_checked(key._replace(kind="path"), part, base) for part in value)
    return _resolved_path(key.name, value, base) if key.kind == "path" else value


def _checked_table(
    table: Any, command: str, keys: dict[str, Key], base: str, also: tuple[str, ...] = ()
) -> dict[str, Any]:
    """Check a table against the keys of a command. For an unknown key, those in `also` may be suggested too."""
    if not isinstance(table, Mapping):
        raise InputError(f"{command} must be a table, as in [{command}]")
    for name in table:
        if name not in keys:
            hint = "did you mean 'lambda'?" if name == "lam" else suggestion(name, [*keys, *also])
            raise InputError(f"unknown key {name!r} for {command}: {hint}")
    return {name: _checked(keys[name], value, base) for name, value in table.items()}


def _spark_settings(table: Any, prefix: str = "") -> dict[str, str]:
    """Flatten the table [spark]. TOML nests a dotted key that is not in quotes, and Spark wants it whole."""
    if not isinstance(table, Mapping):
        if not prefix:
            raise InputError("spark must be a table, as in [spark]")
        name = prefix[:-1] if prefix.startswith("spark.") else f"spark.{prefix[:-1]}"
        return {name: str(table).lower() if isinstance(table, bool) else str(table)}
    return {
        key: value for name, part in table.items() for key, value in _spark_settings(part, f"{prefix}{name}.").items()
    }


def command_of(table: Mapping[str, Any]) -> Command:
    """Return the command that a job names. If it names none, that is pairwise for a collection, or else distance."""
    name = table.get("command", "pairwise" if "collection" in table else "distance")
    name = name.removeprefix("optimize ") if isinstance(name, str) else name
    require_choice("command", name, tuple(COMMANDS))
    return COMMANDS[name]


def job_of(table: Mapping[str, Any], path: Any, also: tuple[str, ...] = ()) -> Job:
    """Check the table of the job file at `path`, and return its job.

    Paths count from the file's own folder. `also` are further keys to suggest in place of an unknown one.
    """
    base = parent(submitted_file(str(path)))
    try:
        command = command_of(table)
        given = {name: value for name, value in table.items() if name not in _JOB_KEYS}
        values = _checked_table(given, command.name, command.keys, base, (*_JOB_KEYS, *also))
        job = Job(command, values, spark=_spark_settings(table.get("spark", {})))
        if not isinstance(is_success := table.get(_LIMIT_KEY, False), bool):
            raise InputError(f"{_LIMIT_KEY} must be true or false, not {is_success!r}")
        job.limit_is_success = is_success
        if "generate" in table:
            if not command.generated or {*command.inputs, *command.optional_inputs} & set(table):
                raise InputError("[generate] stands in for a and b, or for the inputs of an optimize job")
            keys = {key.name: key for key in command.generated}
            job.generate = _checked_table(table["generate"], "generate", keys, base)
        elif missing := [name for name in command.inputs if name not in table]:
            raise InputError(f"the key {missing[0]!r} is missing")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return job


class JobOutcome(NamedTuple):
    """A job's result and its call. `interrupted` is whether a signal came, even too late to cut this job short."""

    result: Result
    call: Call
    interrupted: bool


def _call_of(job: Job, progress: Callable[..., object] | None) -> Call:
    """Translate a job's keys into the arguments of its public function.

    A sweep's cores and a launcher's engine are left out if the command has no use for them.
    """
    keys = job.command.keys
    arguments = {keys[name].argument or name: value for name, value in job.values.items() if name in keys}
    out = arguments.pop("out", None)
    if out is not None and "checkpoint" in keys:
        arguments.setdefault("checkpoint", inside(out, "checkpoint") if is_uri(out) else Path(out, "checkpoint"))
    folder = None if out is None else Folder.at(out)
    call = Call(arguments | {"progress": progress}, job.generate, job.values, folder, job.on_spark)
    options = call.reading.summary() if "directed" in keys else {}
    options |= {"generate": job.generate} if job.generate else {}
    call.additions.append(lambda result: result._add(options=options))
    if job.on_spark and "engine" not in keys:
        note = Note("engine", f"{job.command.name} runs in one process, not on Spark")
        call.additions.append(lambda result: result.notes.append(note))
    return call


def _input_paths(job: Job) -> list[str]:
    """Return the paths that a job reads, which its result must not replace."""
    kinds = {name: key.kind for name, key in job.command.keys.items() if name not in ("out", "checkpoint")}
    paths = [value for name, value in job.values.items() if kinds.get(name) == "path"]
    paths += [path for name, value in job.values.items() if kinds.get(name) == "paths" for path in value]
    if isinstance(costs := job.values.get("costs"), dict):
        paths += costs.values()
    return [str(source) for source in paths if isinstance(source, str | Path)]


def _refuse_folder_inside_input(out: Folder, inputs: list[str]) -> None:
    """Refuse an --out folder inside an input, since this run or the next would take its files for graphs."""

    def resolved(folder: Folder) -> str:
        return (folder.location if is_uri(folder.location) else Path(folder.location).resolve().as_posix()) + "/"

    for source in map(Folder.at, filter(None, inputs)):
        if resolved(out).startswith(resolved(source)):
            raise InputError(f"--out would overwrite or add to the input {source.location}: name a folder outside it")


def _save(result: Result, out: str, run: Run) -> None:
    """Save a result. If that fails, the error gives the answer's bounds, so that the work is not wholly lost."""
    try:
        result.save(out)
    except (InputError, EngineError) as error:
        if (bounds := result._bounds()) is None:
            raise
        kept = "; its state is kept for --resume" if getattr(run.checkpoint, "latest", run.checkpoint) else ""
        raise type(error)(f"{error}. The answer was {interval(*bounds)}{kept}") from None


def perform(job: Job, progress: Callable[..., object] | None = None) -> JobOutcome:
    """Run a job, and save its result if it names a folder.

    The result is saved from inside the public function's run, so a checkpoint is let go only once the result is safe.
    """
    call = _call_of(job, progress)
    interrupted = False

    def keep(result: Result, run: Run) -> None:
        nonlocal interrupted
        for add in call.additions:
            add(result)
        if call.out is not None:
            _save(result, job.values["out"], run)
        interrupted = run.interrupt.requested

    # A folder that cannot take the result is refused before the work, not after it.
    with ExitStack() as stack:
        if call.out is not None:
            _refuse_folder_inside_input(call.out, inputs := _input_paths(job))
            stack.enter_context(reserved(call.out, job.command.result_type._files, inputs))
        if "checkpoint" in call.arguments:
            stack.enter_context(locked(Folder.at(call.arguments["checkpoint"])))
        if job.spark and job.on_spark:
            from ..spark.session import session

            session(job.values.get("master"), job.spark)
        with called_by(Caller(progress, call.out, keep)):
            result: Any = job.command.call(call)
    return JobOutcome(result, call, interrupted)
