"""The table of options. A field here is also a flag, a key of job files, and an entry of result.json.

A new option is a field, the code that reads it, and its name in the public signatures, which hand on their
arguments by name. This file is imported by `--help`, and so must stay light.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Self

from ..errors import InputError, require_choice, suggestion
from ..notes import typed
from ..storage.uris import is_uri
from .checks import Numbers, name_or_switch, named_numbers, real_option, whole_option

PAIR = ("distance", "match")
MANY = ("pairwise", "nearest", "embed")
RELAXING = PAIR + MANY
EDITING = ("edit", *MANY)
SOLVING = (*PAIR, *EDITING)
# The commands under `optimize` that weigh the rows of a matrix.
WEIGHING = ("design", "hull", "boost", "lasso")
AGREEING = ("consensus", "match-sites")
FITTING = ("regress",)
# Those of the further methods that work on blocks of rows.
ON_ROWS = WEIGHING + FITTING
PACKING, CACHING = ("allocate",), ("cache",)
ROUTING = PACKING + CACHING
OPTIMIZING = (*ON_ROWS, "consensus", *ROUTING)
ITERATING = RELAXING + ON_ROWS + AGREEING
ON_SPARK = SOLVING + ON_ROWS + AGREEING + PACKING
RUNNING = ON_SPARK + CACHING
SAVING = (*PAIR, "pairwise", "embed", *ON_ROWS)
READING = (*SOLVING, "match-sites", "info", *ROUTING)
WEIGHTED = (*RELAXING, "match-sites", "info")
MATCH = ("match",)

MAX_ITER = 100_000


class Method(NamedTuple):
    """`parameters` are the settings that only this method reads."""

    help: str
    parameters: tuple[str, ...] = ()
    shows_residuals: bool = False


# Each is the module of that name in solver/methods.
METHODS = {
    "accelerated": Method("for any problem"),
    "spectral": Method("for symmetric matrices with all pairs allowed, in one process"),
    "nested": Method("the paper's algorithm as published", ("rho", "inner_rho", "inner_iter", "prox_accuracy"), True),
}


class Key(NamedTuple):
    """An option as commands see it.

    `kind` is number, whole, text, widths (whole numbers), path, paths (two of them), numbers (by name), flag, or
    switch (a flag with a negative).
    """

    name: str
    kind: str
    commands: tuple[str, ...]
    group: str
    help: str
    shown_as: str = ""


class Kind(NamedTuple):
    name: str
    check: Callable[[str, Any], Any] = lambda name, value: value


def number(least: float, **allowances: bool) -> Kind:
    return Kind("number", lambda name, value: real_option(name, value, least, **allowances))


def whole(least: int) -> Kind:
    return Kind("whole", lambda name, value: whole_option(name, value, least))


def one_of(*choices: str) -> Kind:
    def check(name: str, value: Any) -> Any:
        require_choice(name, value, choices)
        return value

    return Kind("text", check)


TEXT, PATH, FLAG, SWITCH = map(Kind, ("text", "path", "flag", "switch"))


def option(
    default: Any,
    kind: Kind,
    commands: tuple[str, ...],
    group: str,
    help: str,
    shown_as: str = "",
    *,
    key: str = "",
    optional: bool = False,
    recorded: bool = True,
) -> Any:
    """`key` is the name outside Python, where that differs. An `optional` one may be None, whatever its default."""
    about = {"key": Key(key, kind.name, commands, group, help, shown_as), "check": kind.check, "recorded": recorded}
    return field(default=default, metadata=about | {"optional": optional or default is None})


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Numbers):
        return {str(name): number for name, number in value.items()}
    if isinstance(value, tuple) and value and all(hasattr(part, "__fspath__") or is_uri(part) for part in value):
        return [str(part) for part in value]
    return str(value) if hasattr(value, "__fspath__") else "given"


@dataclass(kw_only=True)
class Table:
    _INFINITY: ClassVar[str | None] = None

    def __post_init__(self) -> None:
        for own in fields(self):
            if own.metadata and not (own.metadata["optional"] and getattr(self, own.name) is None):
                name = own.metadata["key"].name or own.name
                setattr(self, own.name, own.metadata["check"](name, getattr(self, own.name)))

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Takes the arguments that are its own."""
        return cls(**{name: given[name] for name in cls.__dataclass_fields__ if name in given and name[0] != "_"})

    @classmethod
    def keys(cls) -> dict[str, Key]:
        """By their names in Python."""
        own = {own.name: own.metadata["key"] for own in fields(cls) if own.metadata}
        return {name: key._replace(name=key.name or name) for name, key in own.items()}

    def changed(self) -> list[str]:
        """The options that are not at their defaults."""
        options = (own for own in fields(self) if own.metadata)
        return [own.name for own in options if _plain(getattr(self, own.name)) != own.default]

    def summary(self) -> dict[str, Any]:
        """For result.json. Arrays and lists stand as "given"."""
        recorded = (own for own in fields(self) if own.metadata.get("recorded"))
        values = {own.metadata["key"].name or own.name: _plain(getattr(self, own.name)) for own in recorded}
        return {name: self._INFINITY if value == math.inf else value for name, value in values.items()}


# fmt: off
@dataclass(kw_only=True)
class Options(Table):
    """What defines the problem, as opposed to how it is solved."""

    _INFINITY = "inf"

    p: float = option(
        2.0, number(1, infinite_ok=True), RELAXING, "Everyday", "The norm, 1 to inf. Default: 2; for match, 1.", "P")
    lam: float = option(
        0.0, number(0), RELAXING, "Node costs", "The weight of the node costs. Default: 0.", "L", key="lambda")
    features: Any = option(
        None, TEXT, RELAXING, "Node costs", "structural (the default), structural7, or a node attribute.", "NAME")
    dissimilarity: Any = option(None, PATH, PAIR, "Node costs", "The node costs themselves, as a matrix.")
    support: Any = option(
        "all", TEXT, RELAXING, "Which nodes may be paired", "all (the default), degree, wl:K, labels or auto.", "S")
    labels: Any = option(
        None, TEXT, RELAXING, "Which nodes may be paired", "Only nodes that agree in this node attribute.", "NAME")
    matrix: str = option(
        "adjacency", one_of("adjacency", "shortest-path"), RELAXING, "Reading",
        "Compare adjacency (the default) or shortest-path matrices.", "M")
    layer_weights: Any = option(
        None, Kind("numbers", named_numbers), RELAXING, "Reading", "What each layer counts for. Default: 1.",
        "LAYER=W")
    seeds: Any = option(None, PATH, MATCH, "Everyday", "Known pairs: a node of A and a node of B on each line.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.features is not None and self.dissimilarity is not None:
            raise InputError("give features or a dissimilarity matrix, not both")
        if self.kind_of_support == "labels" and self.labels is None:
            raise InputError("support 'labels' needs the labels: a node attribute's name, or one list or file a graph")
        if self.kind_of_support != "labels" and self.labels is not None:
            raise InputError(
                "labels were given but the support is not 'labels'; for a soft cost, give them as features"
            )

    @property
    def kind_of_support(self) -> str:
        """all, wl, labels, auto or pairs."""
        if not isinstance(self.support, str) or is_uri(self.support):
            return "pairs"
        if self.support == "degree" or re.fullmatch(r"wl:[0-9]{1,9}", self.support):
            return "wl"
        if self.support not in ("all", "labels", "auto"):
            hint = suggestion(self.support, ("all", "degree", "wl:2", "labels", "auto"))
            raise InputError(f"unknown support {self.support!r}: {hint}")
        return self.support

    @property
    def rounds(self) -> int:
        return 1 if self.support == "degree" else int(self.support[3:])


@dataclass(kw_only=True)
class Settings(Table):
    """How a problem is solved."""

    tol: float = option(
        1e-3, number(0), ITERATING, "Stopping",
        "Stop at this relative gap. Default: 0.001; for match-sites 0.01, and embed 0.05.", "T")
    max_iter: int | None = option(
        MAX_ITER, whole(0), ITERATING, "Stopping",
        "Stop after this many iterations (of each pair).", optional=True)
    time_limit: float | None = option(
        None, number(0, infinite_ok=True), RUNNING, "Stopping", "Stop after this many seconds (on each pair).", "S")
    engine: str = option(
        "auto", one_of("auto", "local", "spark"), ON_SPARK, "Where it runs", "auto (the default), local or spark.", "E")
    method: str = option(
        "auto", one_of("auto", *METHODS), PAIR, "Method",
        "auto (the default); " + "; ".join(f"{name}: {method.help}" for name, method in METHODS.items()) + ".", "M")
    precision: str = option(
        "auto", one_of("auto", "single", "double"), PAIR, "Method",
        "Of the iterates: auto (the default), single or double. Bounds are always in double.", "P")
    master: str | None = option(
        None, TEXT, ON_SPARK, "Where it runs", "The Spark master, such as local[*] or spark://host:7077.", "URL")
    partitions: int | None = option(None, whole(1), ON_SPARK, "Where it runs", "How many blocks or tasks on Spark.")
    threads: int | None = option(
        None, whole(1), SOLVING + ON_ROWS + PACKING, "Where it runs",
        "How many cores on the local engine. Default: all.")
    checkpoint: Any = option(
        None, PATH, SAVING, "Resuming", "Save the state here. Default: checkpoint/ under --out.", "DIR", recorded=False)
    checkpoint_every: float = option(
        60.0, number(0, infinite_ok=True), PAIR + ON_ROWS, "Resuming",
        "Seconds between checkpoints. Default: 60.", "S", recorded=False)
    resume: bool = option(False, FLAG, SAVING, "Resuming", "Go on from the saved state.", recorded=False)
    rho: float = option(
        1.0, number(0, strict=True), PAIR, "Method", "nested: the outer penalty. Default: 1.", recorded=False)
    inner_rho: float = option(
        1.0, number(0, strict=True), PAIR, "Method", "nested: the inner penalty. Default: 1.", recorded=False)
    inner_iter: int = option(
        60, whole(1), PAIR, "Method", "nested: inner iterations for each outer one. Default: 60.",
        optional=True, recorded=False)
    prox_accuracy: float = option(
        1e-6, number(0, strict=True), PAIR, "Method", "nested: the accuracy of the bisection. Default: 1e-6.",
        recorded=False)
    progress: Callable[..., object] | None = None
    # A run ends as a success at this iteration, whatever its gap.
    enough_iter: float = math.inf

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.engine == "auto":
            self.engine = "spark" if self.master else "local"
        if self.method == "spectral" and self.engine == "spark":
            raise InputError("the spectral method runs in one process: use the local engine, or the method auto")
        if self.method == "nested" and self.precision == "single":
            raise InputError("the nested method runs in double precision only")
        if self.resume and self.checkpoint is None:
            where = typed("--out or --checkpoint", "checkpoint=...")
            raise InputError(f"resuming needs the folder of the run: give {where}")

    @property
    def method_parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in METHODS.get(self.method, Method("")).parameters}

    def summary(self) -> dict[str, Any]:
        cap = {} if self.enough_iter == math.inf else {"max_iter": int(self.enough_iter)}
        return super().summary() | cap | self.method_parameters


@dataclass(kw_only=True)
class Search(Table):
    """How a matching is looked for."""

    hints: Any = option(None, PATH, MATCH, "Everyday", "Pairs that are probably right, given like seeds.")
    strategy: str = option(
        "auto", one_of("auto", "dense", "sparse"), MATCH, "Method",
        "auto (the default); dense: relax over all allowed pairs; sparse: find candidates first.", "S")
    effort: float = option(
        1.0, number(0), (*MATCH, *EDITING), "Stopping", "Multiplies the work of the search. Default: 1.", "X")
    random_seed: int = option(0, whole(0), (*MATCH, *EDITING), "Method", "For the search. Default: 0.")
    relaxation: str = option(
        "convex", one_of("convex", "lovasz"), MATCH, "Method", "convex (the default) or lovasz.", "R")
    lovasz_weights: str = option(
        "jaccard", one_of("jaccard", "degree", "none"), MATCH, "Method",
        "lovasz: jaccard (the default), degree or none.", "W", recorded=False)
    lovasz_batch: int | None = option(
        None, whole(0), MATCH, "Method", "lovasz: pairs of edges drawn for a step; 0 takes all.", recorded=False)
    # Whether the relaxation may stop as soon as it is good enough to refine.
    rough: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.strategy == "sparse" and self.relaxation == "lovasz":
            raise InputError("the Lovász relaxation is over all pairs, so it needs the dense strategy")


class EditCosts(NamedTuple):
    node_substitute: float = 1.0
    node_insert: float = 1.0
    node_delete: float = 1.0
    edge_substitute: float = 1.0
    edge_insert: float = 1.0
    edge_delete: float = 1.0


def _edit_costs(name: str, value: Any) -> Numbers:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a dict with any of {', '.join(EditCosts._fields)}")
    for key in value:
        require_choice("cost", key, EditCosts._fields)
    checked = named_numbers(name, value, infinite_ok=True)
    if any(1e100 < cost < math.inf for cost in checked.values()):
        raise InputError(f"{name} over 1e+100 would overflow: rescale them, or give infinity to forbid an edit")
    return checked


@dataclass(kw_only=True)
class Editing(Table):
    """What defines an edit distance."""

    metric: str = option(
        "convex", one_of("convex", "edit"), MANY, "Everyday", "convex (the default), or edit distance.", "M")
    node_label: str | None = option(
        None, TEXT, EDITING, "Edit distance", "Nodes that differ in this attribute must be substituted.", "NAME")
    edge_label: str | None = option(
        None, TEXT, EDITING, "Edit distance", "The same for edges, by an attribute or a column.", "NAME")
    costs: Any = option(
        None, Kind("numbers", _edit_costs), EDITING, "Edit distance",
        f"Any of {', '.join(EditCosts._fields)}. Default: 1.", "NAME=VALUE")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("node_label", "edge_label"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name} must be the name of an attribute, not {getattr(self, name)!r:.60}")

    @property
    def prices(self) -> EditCosts:
        return EditCosts(**self.costs or {})


@dataclass(kw_only=True)
class Reading(Table):
    """How graphs are read."""

    directed: bool | None = option(
        None, SWITCH, READING, "Everyday", "Default: undirected, unless the file's format says otherwise.",
        "undirected")
    weight: str | bool | None = option(
        None, TEXT, WEIGHTED + ROUTING, "Reading", "Use this column or edge attribute as the weight.", "NAME")
    layers: str | bool | None = option(
        None, Kind("text", name_or_switch), WEIGHTED, "Reading",
        "Keep kinds of edge apart, by this column or edge attribute.", "NAME")
    format: str | None = option(
        None, TEXT, READING, "Reading",
        "Such as edgelist, matrix, adjlist or graphml. Default: found from the content.", "F", recorded=False)
    columns: Any = option(
        None, TEXT, READING, "Reading", "The columns to read, by name or counted from 1.",
        "SOURCE,TARGET[,WEIGHT]", recorded=False)
    header: bool | None = option(
        None, SWITCH, READING, "Reading", "Whether the first row names the columns.", "no-header",
        recorded=False)
    delimiter: str | None = option(
        None, TEXT, READING, "Reading", "One character, tab or space.", "C", recorded=False)
    encoding: str | None = option(
        None, TEXT, READING, "Reading", "For text that is not Unicode, such as cp1251.", "NAME",
        recorded=False)
    names: str | None = option(
        None, TEXT, READING, "Reading", "Name the nodes by this attribute, and not by their ids.", "ATTRIBUTE",
        recorded=False)
    member: str | None = option(
        None, TEXT, READING, "Reading", "The sheet, variable, zipped file or graph to read, of several.", "NAME",
        recorded=False)
    # An edge attribute to keep in the Graph.
    edge_label: str | None = None
# fmt: on
