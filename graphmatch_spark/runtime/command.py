"""The declaration of a command: its inputs, its options, the call of its public function and the type of its result.

`--help` imports every declaration, so each imports its public function only when it is called.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from .errors import InputError
from .options import Key, LabelOptions, ReadOptions, Settings, TableOptions
from .uris import is_uri

OUT = Key("out", "path", "Common", "Write the result's files here.", "DIR")
# The options that many commands share.
STOPPING = Settings.keys("tol", "max_iter", "time_limit")
ENGINES = Settings.keys("engine", "master", "partitions")
THREADS = Settings.keys("threads")
RESUMING = Settings.keys("checkpoint", "checkpoint_every", "resume")
GRAPH_FILES = ReadOptions.keys(without=("weight", "layers", "relations"))
WEIGHTS = (
    *ReadOptions.keys("weight"),
    Key("weighted", "flag", "Reading", "Take the weights from the column with numbers, whatever its title."),
    Key("unweighted", "flag", "Common", "Leave the edge weights out."),
)
BY = TableOptions.keys("by", "nodes")
LAYERS = ReadOptions.keys("layers")
LABELS = (*LabelOptions.keys(), Key("unlabelled", "flag", "Labels", "Leave atoms, bonds and other labels out."))
# The options that only the readers of files take, and that no public function has.
_LAYOUT = tuple(key.name for key in GRAPH_FILES if key.name != "directed")


class DescribedFile(str):
    """A path or a URI, with the options that only `read_graph` takes, such as its delimiter."""

    layout: Mapping[str, Any]


def as_file(path: str) -> Any:
    """Return a path as a Path and a URI as it is, so that no option can mistake it for the name of an attribute."""
    return path if is_uri(path) else Path(path)


def with_switches_applied(values: Mapping[str, Any]) -> dict[str, Any]:
    """Turn the flags weighted, unweighted and unlabelled into the arguments that Python has for them."""
    arguments = dict(values)
    weighted, unweighted, unlabelled = (arguments.pop(name, None) for name in ("weighted", "unweighted", "unlabelled"))
    if unweighted and (weighted or "weight" in arguments):
        raise InputError("give weights or unweighted, not both")
    if unlabelled and arguments.keys() & {"node_label", "edge_label", "molecules"}:
        raise InputError("give labels or unlabelled, not both")
    if unweighted or weighted is not None:
        arguments.setdefault("weight", bool(weighted))
    return arguments | ({"node_label": False, "edge_label": False} if unlabelled else {})


def generated_keys(**kinds: str) -> tuple[Key, ...]:
    """Return the keys of a job file's [generate] table, from their kinds by name. `seed` is always among them."""
    return tuple(Key(name, kind, "", "") for name, kind in (kinds | {"seed": "whole"}).items())


@dataclass
class Call:
    """One invocation of a command, on its way to the public function.

    arguments: the inputs and options that were given, by their names in Python.
    generate: the job's [generate] table, which stands in for the inputs.
    given: the job's keys as they were written.
    out, on_spark: the folder for the result, and whether the job asks for Spark.
    additions: functions that each add something to the result before it is saved.
    heat_map: a function from the result to a matrix for a sweep to draw, or to None.
    reading: the options for reading graphs, gathered from the arguments.
    """

    arguments: dict[str, Any]
    generate: Mapping[str, Any] | None = None
    given: Mapping[str, Any] = field(default_factory=dict)
    out: Any = None
    on_spark: bool = False
    additions: list[Callable[[Any], object]] = field(default_factory=list)
    heat_map: Callable[[Any], Any] = lambda result: None

    def __post_init__(self) -> None:
        self.arguments = with_switches_applied(self.arguments)
        self.reading = ReadOptions.of(self.arguments)
        self._layout = {name: self.take(name) for name in _LAYOUT if name in self.arguments}

    def take(self, name: str) -> Any:
        """Remove an argument and return its value, or None if it was not given."""
        return self.arguments.pop(name, None)

    def graph_file(self, name: str) -> DescribedFile | None:
        """Remove an input that holds graphs, and return its path with the options for its layout attached."""
        if (path := self.take(name)) is None:
            return None
        file = DescribedFile(path)
        file.layout = self._layout
        return file

    def one_of(self, *names: str) -> str | None:
        """Return the name of the one of these arguments that was given, or None. Two together are refused."""
        if len(given := [name for name in names if name in self.arguments]) > 1:
            raise InputError(f"give {given[0]} or {given[1]}, not both")
        return given[0] if given else None


class Measure(NamedTuple):
    """A field of a result's summary that a sweep tabulates.

    `meaning` explains it in the report. It `is_cost` if it says what a run took, such as seconds, and not what it
    found.
    """

    name: str
    meaning: str = ""
    is_cost: bool = False


@dataclass(frozen=True, kw_only=True)
class Command:
    """A command. Listing it in the registry gives it flags, `--json`, `--out`, job files, sweeps, a report and `load`.

    name, family: its name, and the group of commands that it stands under, if any.
    help: its description, whose first sentence is its line in the list of commands.
    example: what follows its name in a typical use.
    inputs, optional_inputs: the names of its positional arguments.
    options, helps: its options, and new help texts by name for shared options that read differently here.
    call: the function that turns a `Call` into a result.
    result: the name of the result's class, in the module `result` beside that of `call`.
    kind: the kind in result.json, if that is not the command's name.
    generated: the keys of [generate], if it can make its own inputs.
    measures: the fields of its summary that sweeps tabulate, beside those of every command.
    """

    name: str
    family: str = ""
    help: str
    example: str
    inputs: tuple[str, ...]
    optional_inputs: tuple[str, ...] = ()
    options: tuple[Key, ...]
    helps: Mapping[str, str] = field(default_factory=dict)
    call: Callable[[Call], Any]
    result: str
    kind: str = ""
    generated: tuple[Key, ...] = ()
    measures: tuple[Measure, ...] = ()

    @property
    def flags(self) -> tuple[Key, ...]:
        """The command's options with their final help texts, and `--out`."""
        return tuple(key._replace(help=self.helps.get(key.name, key.help)) for key in (*self.options, OUT))

    @property
    def keys(self) -> dict[str, Key]:
        """The keys of the command's job files, by name: its inputs as paths, and its flags."""
        inputs = (Key(name, "path", "", "") for name in (*self.inputs, *self.optional_inputs))
        return {key.name: key for key in (*inputs, *self.flags)}

    @property
    def result_type(self) -> Any:
        """The class of the command's result, imported on first use."""
        return getattr(import_module("..result", self.call.__module__), self.result)
