"""The tables of options. Each field is also a flag, a key of job files and an entry of result.json.

A table is a dataclass whose fields are declared with `option`. A public function passes all its arguments by name to
`of`, and each table takes those that belong to it. A check returns the value in its standard type, or raises
InputError. To add an option, write its field, the code that reads it, and its name in the public signatures.

`--help` imports this module, so it must not import NumPy or anything heavier.
"""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

from .errors import InputError, require_choice, suggestion
from .machine import default_threads
from .notes import typed
from .storage.reading_version import KEY, READING_VERSION, version_to_resume
from .uris import is_uri, without_secrets

MAX_ITER = 100_000
LARGEST_COST = 1e100
# The node and edge attribute that `molecules` stands for.
MOLECULE_LABEL = "label"
# A substitution cost that is the distance between numeric labels, perhaps times a factor.
EUCLIDEAN = re.compile(r"\s*(?:([0-9.eE+-]+)\s*\*\s*)?euclidean\s*")

_SUBSTITUTIONS = "node_substitute", "edge_substitute"


def real_option(name: str, value: Any, least: float, infinite_ok: bool = False, strict: bool = False) -> float:
    """Return the value as a float from `least` on, or above it if `strict`. It must be finite unless `infinite_ok`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not (number > least if strict else number >= least) or (math.isinf(number) and not infinite_ok):
        bound = f"{'above' if strict else 'at least'} {least:g}"
        raise InputError(f"{name} must be {'' if infinite_ok else 'finite and '}{bound}, not {number:g}")
    return number


def whole_option(name: str, value: Any, least: int) -> int:
    """Return the value as an int of at least `least`. A float such as 1e6 is accepted."""
    number = real_option(name, value, least)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {number:g}")
    return int(number)


def _name_or_switch(name: str, value: Any) -> str | bool:
    """Return the value if it is the name of a column or an attribute, or a bool."""
    if not isinstance(value, str | bool) or value == "":
        raise InputError(f"{name} must be the name of a column or an attribute, or True, not {value!r:.60}")
    return value


class NamedNumbers(dict[Any, float]):
    """A dict of numbers by name. If they came as a list, the keys are their positions and `in_order` is true."""

    in_order = False


def _named_numbers(name: str, value: Any, infinite_ok: bool = False) -> NamedNumbers:
    """Return the values of a dict or a list as `NamedNumbers`, after checking that none is negative."""
    if not hasattr(value, "items") and (isinstance(value, str) or not isinstance(value, Iterable)):
        raise InputError(f"{name} must be a dict of numbers, not {value!r:.60}")
    given = value.items() if hasattr(value, "items") else enumerate(value)
    checked = NamedNumbers((key, real_option(f"{name}[{key!r}]", number, 0, infinite_ok)) for key, number in given)
    checked.in_order = getattr(value, "in_order", not hasattr(value, "items"))
    return checked


class MethodSpec(NamedTuple):
    """A method that solves the relaxation, as the options describe it.

    `help` says when to choose it, `parameters` names the settings that only this method reads, and `shows_residuals` is
    whether its results report primal and dual residuals.
    """

    help: str
    parameters: tuple[str, ...] = ()
    shows_residuals: bool = False


# Each name is also that of the module that implements the method.
METHODS = {
    "accelerated": MethodSpec("for any problem"),
    "spectral": MethodSpec("for symmetric matrices with all pairs allowed, in one process"),
    "nested": MethodSpec(
        "the paper's algorithm as published", ("rho", "inner_rho", "inner_iter", "prox_accuracy"), shows_residuals=True
    ),
}


class Key(NamedTuple):
    """An option as the command line and job files see it.

    name: the key in a job file. The flag has hyphens for its underscores.
    kind: the type of its value: number, "number or auto", whole, "whole or any", "whole or all", text, widths (whole
    numbers), path, paths (two of them), numbers or costs (by name), flag, or switch (a flag with a negative form).
    group, help: its heading and its text in `--help`.
    shown_as: the placeholder for its value in `--help`, or the negative form of a switch.
    argument: its name in Python, where that differs.
    """

    name: str
    kind: str
    group: str
    help: str
    shown_as: str = ""
    argument: str = ""


class OptionKind(NamedTuple):
    """The type of an option: its name among the kinds of a `Key`, and a function that checks and converts a value."""

    name: str
    check: Callable[[str, Any], Any] = lambda name, value: value


def number(least: float, **allowances: bool) -> OptionKind:
    """Return the kind of a real number from `least` on. The allowances are those of `real_option`."""
    return OptionKind("number", lambda name, value: real_option(name, value, least, **allowances))


def whole(least: int) -> OptionKind:
    """Return the kind of a whole number from `least` on."""
    return OptionKind("whole", lambda name, value: whole_option(name, value, least))


def one_of(*choices: str) -> OptionKind:
    """Return the kind of a word that must be among the choices."""

    def check(name: str, value: Any) -> Any:
        require_choice(name, value, choices)
        return value

    return OptionKind("text", check)


def _whole_or(word: str) -> OptionKind:
    """Return the kind of a whole number or None, which flags and job files spell as `word`."""
    return OptionKind(f"whole or {word}", lambda name, value: None if value == word else whole_option(name, value, 0))


def _label_option(name: str, value: Any) -> str | bool:
    """Check a label option: the name of an attribute, a list of names (joined by commas), or False for no label."""
    if isinstance(value, list | tuple) and value and all(isinstance(part, str) for part in value):
        return ",".join(value)
    if not isinstance(value, str) and value is not False:
        raise InputError(f"{name} must be the name of an attribute, or False, not {value!r:.60}")
    return value


TEXT, PATH, FLAG, SWITCH = map(OptionKind, ("text", "path", "flag", "switch"))


def option(
    default: Any,
    kind: OptionKind,
    group: str,
    help: str,
    shown_as: str = "",
    *,
    key: str = "",
    optional: bool = False,
    recorded: bool = True,
) -> Any:
    """Declare a field of a table as an option.

    `group`, `help` and `shown_as` are as in `Key`, and `key` is the name outside Python, where that differs. An
    `optional` option may be None whatever its default. Only `recorded` options are written to result.json.
    """
    metadata = {"key": Key(key, kind.name, group, help, shown_as), "check": kind.check, "recorded": recorded}
    return field(default=default, metadata=metadata | {"optional": optional or default is None})


def _for_json(value: Any) -> Any:
    """Return an option's value as result.json shows it: URIs without their secrets, and arrays or lists as "given"."""
    if value is None or isinstance(value, str | int | float):
        return without_secrets(value)
    if isinstance(value, NamedNumbers):
        return {str(name): _for_json(number) for name, number in value.items()}
    if isinstance(value, tuple) and value and all(hasattr(part, "__fspath__") or is_uri(part) for part in value):
        return [without_secrets(str(part)) for part in value]
    return str(value) if hasattr(value, "__fspath__") else "given"


@dataclass(kw_only=True)
class OptionTable:
    """The base of the tables of options. Building one checks each option and converts it to its standard type."""

    # What `summary` writes for an infinite value, which JSON lacks.
    _INFINITY: ClassVar[str | None] = None

    def __post_init__(self) -> None:
        for declared in fields(self):
            spec, value = declared.metadata, getattr(self, declared.name)
            if spec and not (spec["optional"] and value is None):
                setattr(self, declared.name, spec["check"](spec["key"].name or declared.name, value))

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Build the table from a call's arguments by name, and ignore those that are not its fields.

        A run that resumes takes the reading version that its checkpoint was made under.
        """
        if KEY in cls.__dataclass_fields__ and given.get("resume") and given.get("checkpoint") is not None:
            given = {KEY: version_to_resume(given["checkpoint"]), **given}
        return cls(**{name: given[name] for name in cls.__dataclass_fields__ if name in given and name[0] != "_"})

    @classmethod
    def keys(cls, *only: str, without: tuple[str, ...] = ()) -> tuple[Key, ...]:
        """Return the keys of all the options, or `only` of some, less those in `without`, by Python names."""
        keys = {declared.name: declared.metadata["key"] for declared in fields(cls) if declared.metadata}
        names = (name for name in only or keys if name not in without)
        return tuple(keys[name]._replace(name=keys[name].name or name, argument=name) for name in names)

    def changed(self) -> list[str]:
        """Return the names of the options whose values differ from their defaults."""
        defaults = {declared.name: declared.default for declared in fields(self) if declared.metadata}
        return [name for name, default in defaults.items() if _for_json(getattr(self, name)) != default]

    def summary(self) -> dict[str, Any]:
        """Return the recorded options for result.json, under their names in job files."""
        values = {
            declared.metadata["key"].name or declared.name: _for_json(getattr(self, declared.name))
            for declared in fields(self)
            if declared.metadata.get("recorded")
        }
        return {name: self._INFINITY if value == math.inf else value for name, value in values.items()}


# fmt: off
@dataclass(kw_only=True)
class LabelOptions(OptionTable):
    """Which node and edge labels are compared. Every task that compares graphs has these three options.

    A label is the name of an attribute, None for the labels that the input declares, or False for none. `molecules`
    turns None into the attribute "label".
    """

    node_label: Any = option(
        None, OptionKind("text", _label_option), "Labels",
        "The attribute with the nodes' labels, or several such as x,y. Default: atoms, or the file's own labels.",
        "NAME")
    edge_label: Any = option(
        None, OptionKind("text", _label_option), "Labels",
        "The attribute or column with the edges' labels. Default: bonds, or the file's own labels.", "NAME")
    molecules: bool = option(
        False, FLAG, "Labels",
        "Compare the attribute label of nodes and of edges. For a collection the default metric is then edit.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.molecules:
            self.node_label = MOLECULE_LABEL if self.node_label is None else self.node_label
            self.edge_label = MOLECULE_LABEL if self.edge_label is None else self.edge_label


@dataclass(kw_only=True)
class DistanceOptions(LabelOptions):
    """The definition of the convex distance: min ‖AP − PB‖_p + lam·⟨D, P⟩ over doubly stochastic P in the support.

    How it is solved is in `Settings`. The labels and `lam` may be None until `with_label_defaults` has seen the graphs.
    """

    _INFINITY = "inf"

    p: float = option(
        2.0, number(1, infinite_ok=True), "Common", "The norm, 1 to inf. Default: 2.", "P")
    lam: Any = option(
        None, number(0), "Node costs",
        "The weight of the node costs. Default: 1 if there are features, costs or labels, and otherwise 0.",
        "L", key="lambda")
    features: Any = option(
        None, TEXT, "Node costs", "structural (the default), structural7, or a node attribute.", "NAME")
    dissimilarity: Any = option(None, PATH, "Node costs", "The node costs themselves, as a matrix.")
    support: Any = option(
        "all", TEXT, "Which nodes may be paired", "all (the default), degree, wl:K, labels or auto.", "S")
    labels: Any = option(
        None, TEXT, "Which nodes may be paired", "Only nodes that agree in this node attribute.", "NAME")
    matrix: str = option(
        "adjacency", one_of("adjacency", "shortest-path"), "Reading",
        "Compare adjacency (the default) or shortest-path matrices.", "M")
    layer_weights: Any = option(
        None, OptionKind("numbers", _named_numbers), "Reading", "What each layer counts for. Default: 1.",
        "LAYER=W")
    seeds: Any = option(None, PATH, "Common", "Known pairs: a node of A and a node of B on each line.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.features is not None and self.dissimilarity is not None:
            raise InputError("give features or a dissimilarity matrix, not both")
        if self.lam is None and (self.features is not None or self.dissimilarity is not None):
            self.lam = 1.0
        if self.kind_of_support == "labels" and self.labels is None:
            raise InputError("support 'labels' needs the labels: a node attribute's name, or one list or file a graph")
        if self.kind_of_support != "labels" and self.labels is not None:
            raise InputError(
                "labels were given but the support is not 'labels'; for a soft cost, give them as features"
            )

    @property
    def kind_of_support(self) -> str:
        """The kind of support: "all", "wl" (which includes degree), "labels", "auto", or "pairs" if they were listed.
        """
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
        """The number of rounds of colour refinement, for a support of the kind "wl"."""
        return 1 if self.support == "degree" else int(self.support[3:])


@dataclass(kw_only=True)
class Settings(OptionTable):
    """How a problem is solved: when to stop, by which method, on which engine, and where to save the state."""

    tol: float = option(
        1e-3, number(0), "Stopping",
        "Stop at this relative gap. Default: 0.001.", "T")
    max_iter: int | None = option(
        MAX_ITER, whole(0), "Stopping",
        "Stop after this many iterations (of each pair).", optional=True)
    time_limit: float | None = option(
        None, number(0, infinite_ok=True), "Stopping", "Stop after this many seconds (on each pair).", "S")
    engine: str = option(
        "auto", one_of("auto", "local", "spark", "gpu"), "Where it runs",
        "auto (the default), local or spark; or gpu, for the convex distance.", "E")
    method: str = option(
        "auto", one_of("auto", *METHODS), "Method",
        "auto (the default); " + "; ".join(f"{name}: {method.help}" for name, method in METHODS.items()) + ".", "M")
    precision: str = option(
        "auto", one_of("auto", "single", "double"), "Method",
        "Of the iterates: auto (the default), single or double. Bounds are always in double.", "P")
    master: str | None = option(
        None, TEXT, "Where it runs", "The Spark master, such as local[*] or spark://host:7077.", "URL")
    layout: str = option(
        "auto", one_of("auto", "rdd", "resident"), "Where it runs",
        "On Spark. rdd: the paper's, by join, map and reduceByKey; resident: blocks stay on their executors, which is "
        "faster; auto (the default): rdd for the nested method, and else resident.", "L")
    partitions: int | None = option(None, whole(1), "Where it runs", "How many blocks or tasks on Spark.")
    threads: int | None = option(
        None, whole(1), "Where it runs",
        "How many cores on the local engine. Default: all.")
    checkpoint: Any = option(
        None, PATH, "Resuming", "Save the state here. Default: checkpoint/ under --out.", "DIR", recorded=False)
    checkpoint_every: float = option(
        60.0, number(0, infinite_ok=True), "Resuming",
        "Seconds between checkpoints. Default: 60.", "S", recorded=False)
    resume: bool = option(False, FLAG, "Resuming", "Go on from the saved state.", recorded=False)
    rho: float = option(
        1.0, number(0, strict=True), "Method", "nested: the outer penalty. Default: 1.", recorded=False)
    inner_rho: float = option(
        1.0, number(0, strict=True), "Method", "nested: the inner penalty. Default: 1.", recorded=False)
    inner_iter: int = option(
        60, whole(1), "Method", "nested: inner iterations for each outer one. Default: 60.",
        optional=True, recorded=False)
    prox_accuracy: float = option(
        1e-6, number(0, strict=True), "Method", "nested: the accuracy of the bisection. Default: 1e-6.",
        recorded=False)
    progress: Callable[..., object] | None = None
    # A run ends as a success at this iteration, whatever its gap.
    enough_iter: float = math.inf
    # Whether the solution has the duals of the terms, from which the distance's gradient follows.
    keeps_duals: bool = False
    # The version of the rules by which the graphs were read. A checkpoint records it.
    reading_version: int = READING_VERSION
    # Whether the engine is local only for want of another choice, so that a large DataFrame may change it.
    may_move_to_spark: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.engine == "auto":
            self.may_move_to_spark = not self.master and self.layout == "auto" and self.method != "spectral"
            self.engine = "spark" if self.master or self.layout != "auto" else "local"
        if self.method == "spectral" and self.engine == "spark":
            raise InputError("the spectral method runs in one process: use the local engine, or the method auto")
        if self.method == "nested":
            self.refuse_gpu("the nested method")
        if self.method == "nested" and self.precision == "single":
            raise InputError("the nested method runs in double precision only")
        if self.resume and self.checkpoint is None:
            where = typed("--out or --checkpoint", "checkpoint=...")
            raise InputError(f"resuming needs the folder of the run: give {where}")

    def refuse_gpu(self, work: str) -> None:
        """Raise InputError if the GPU was asked for, since `work` does not run there."""
        if self.engine == "gpu":
            raise InputError(f"{work} does not run on the GPU engine: use local or spark")

    @property
    def thread_count(self) -> int:
        """The number of threads to use: those that were asked for, or else one for each core."""
        return self.threads or default_threads()

    @property
    def method_parameters(self) -> dict[str, Any]:
        """The settings that only the chosen method reads, by name."""
        return {name: getattr(self, name) for name in METHODS.get(self.method, MethodSpec("")).parameters}

    def summary(self) -> dict[str, Any]:
        cap = {} if self.enough_iter == math.inf else {"max_iter": int(self.enough_iter)}
        return super().summary() | cap | self.method_parameters


@dataclass(kw_only=True)
class MatchOptions(OptionTable):
    """How `match` searches for a matching. The edit distance uses its `effort` and `random_seed` too."""

    hints: Any = option(None, PATH, "Which nodes may be paired", "Pairs that are probably right, given like seeds.")
    objective: str = option(
        "edges", one_of("edges", "s3"), "Method",
        "edges (the default): the least mismatch; s3: the highest S3, for networks without a true matching.", "O",
        recorded=False)
    partial: bool = option(
        False, FLAG, "Which nodes may be paired", "Leave nodes without a likely partner unpaired.", recorded=False)
    calibrate: bool = option(
        False, FLAG, "Method", "Match again, to give each pair's probability.", recorded=False)
    strategy: str = option(
        "auto", one_of("auto", "dense", "sparse"), "Method",
        "auto (the default); dense: relax over all allowed pairs; sparse: find candidates first.", "S")
    effort: float = option(
        1.0, number(0), "Stopping", "Multiplies the work of the search. Default: 1.", "X")
    random_seed: int = option(0, whole(0), "Method", "For the search. Default: 0.")
    relaxation: str = option(
        "convex", one_of("convex", "lovasz"), "Method", "convex (the default) or lovasz.", "R")
    lovasz_weights: str = option(
        "jaccard", one_of("jaccard", "degree", "none"), "Method",
        "lovasz: jaccard (the default), degree or none.", "W", recorded=False)
    lovasz_batch: int | None = option(
        None, whole(0), "Method", "lovasz: pairs of edges drawn for a step; 0 takes all.", recorded=False)
    # Whether the relaxation may stop as soon as it is good enough to refine.
    rough: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.strategy == "sparse" and self.relaxation == "lovasz":
            raise InputError("the Lovász relaxation is over all pairs, so it needs the dense strategy")
        if self.objective == "s3" and (self.partial or self.calibrate):
            raise InputError("partial and calibrate are about a true matching, so they cannot go with the objective s3")
        if self.objective == "s3" and (self.strategy == "dense" or self.relaxation == "lovasz"):
            raise InputError("the objective s3 is found by annealing, and not by the dense strategy")

    @property
    def goals(self) -> dict[str, Any]:
        """The options that ask for more than the usual matching, with their values: objective, partial and calibrate.
        """
        return {name: getattr(self, name) for name in self.changed() if name in ("objective", "partial", "calibrate")}

    def summary(self) -> dict[str, Any]:
        return super().summary() | self.goals


@dataclass(kw_only=True)
class EvidenceOptions(OptionTable):
    """The side information that guides a matching beside the edges. The weight of each source is learned."""

    text: Any = option(
        None, TEXT, "Evidence beside the edges",
        "Match by the text in this node attribute, such as names that nearly agree; id for the nodes' own names.",
        "NAME")
    similarity: Any = option(
        None, PATH, "Evidence beside the edges",
        "Scores of pairs: a node of A, a node of B and a score on each line. Higher is better.")
    # The column or attribute with the edges' relations, as in `ReadOptions`.
    relations: str | bool | None = None
    # The node costs of `DistanceOptions` move here if lambda is "auto", so that their weight is learned.
    features: Any = None
    dissimilarity: Any = None

    @property
    def is_given(self) -> bool:
        """Whether there is any side information."""
        sources = self.text, self.similarity, *self.node_costs
        return bool(self.relations) or any(source is not None for source in sources)

    @property
    def node_costs(self) -> tuple[Any, Any]:
        """The features and the dissimilarity matrix, of which at most one is not None."""
        return self.features, self.dissimilarity

    def summary(self) -> dict[str, Any]:
        """Return the sources that were given, for result.json."""
        given = {name: _for_json(value) for name, value in vars(self).items() if value is not None}
        return given | ({"lambda": "auto"} if given.keys() & {"features", "dissimilarity"} else {})


class EditCosts(NamedTuple):
    """The cost of each of the six edit operations, where it is the same for all labels."""
    node_substitute: float = 1.0
    node_insert: float = 1.0
    node_delete: float = 1.0
    edge_substitute: float = 1.0
    edge_insert: float = 1.0
    edge_delete: float = 1.0

    @property
    def are_even(self) -> bool:
        """Whether inserting a node or an edge costs the same as deleting it."""
        return (self.node_insert, self.edge_insert) == (self.node_delete, self.edge_delete)


def _edit_costs_option(name: str, value: Any) -> NamedNumbers:
    """Check a dict of edit costs.

    The cost of a substitution may also be a table, a function or a text. Those pass unchecked, and are read when the
    labels are known.
    """
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a dict with any of {', '.join(EditCosts._fields)}")
    for key in value:
        require_choice("cost", key, EditCosts._fields)
    rules = {key: cost for key, cost in value.items() if key in _SUBSTITUTIONS and not isinstance(cost, Real | None)}
    checked = _named_numbers(name, {key: cost for key, cost in value.items() if key not in rules}, infinite_ok=True)
    if any(LARGEST_COST < cost < math.inf for cost in checked.values()):
        raise InputError(f"{name} over 1e+100 would overflow: rescale them, or give infinity to forbid an edit")
    checked.update(rules)
    return checked


@dataclass(kw_only=True)
class EditOptions(LabelOptions):
    """The definition of an edit distance, and the choice of metric for a collection.

    A `metric` that is not given becomes "convex", or "edit" with `molecules`. The labels may be None until
    `with_labels_of` has seen the graphs.
    """

    metric: Any = option(
        None, one_of("convex", "edit", "mces"), "Common",
        "convex (the default); edit; or mces: the edges outside the largest common subgraph.", "M")
    costs: Any = option(
        None, OptionKind("costs", _edit_costs_option), "Edit distance",
        f"Any of {', '.join(EditCosts._fields)}. Default: 1. A substitution's may be a file of two labels and a cost "
        "on each line; or euclidean, or 0.5*euclidean, for the distance between numeric labels.", "NAME=VALUE")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.metric is None:
            self.metric = "edit" if self.molecules else "convex"

    @property
    def rules(self) -> dict[str, Any]:
        """The substitution costs that depend on the labels, by name: tables, functions or texts."""
        return {name: cost for name, cost in (self.costs or {}).items() if not isinstance(cost, float)}

    @property
    def depends_on_labels(self) -> bool:
        """Whether some cost differs from label to label."""
        return self.metric == "mces" or bool(self.rules)

    @property
    def prices(self) -> EditCosts:
        """The six costs as numbers, with 0 in place of those that depend on the labels."""
        return EditCosts(**(self.costs or {}) | dict.fromkeys(self.rules, 0.0))


@dataclass(kw_only=True)
class FindOptions(OptionTable):
    """Which occurrences of a pattern are wanted."""

    induced: bool = option(False, FLAG, "Common", "Allow no further edges among an occurrence's nodes.")
    missing: int | None = option(
        0, _whole_or("any"), "Common",
        "How many of the pattern's edges may be missing; any looks for the fewest. Default: 0.", "K", optional=True)
    limit: int | None = option(
        100, _whole_or("all"), "Common", "How many occurrences to list. Default: 100.", "N", optional=True)
    count: bool = option(False, FLAG, "Common", "Count all the occurrences.")
    unique: bool = option(False, FLAG, "Common", "Take occurrences that differ by a symmetry of the pattern for one.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.limit == 0 and not self.count:
            raise InputError(f"a limit of 0 lists nothing: raise it, or add {typed('--count', 'count=True')}")
        self.induced, self.count, self.unique = bool(self.induced), bool(self.count), bool(self.unique)

    def summary(self) -> dict[str, Any]:
        words = {"missing": "any", "limit": "all"}
        return {name: words[name] if value is None else value for name, value in super().summary().items()}


@dataclass(kw_only=True)
class ChangeOptions(OptionTable):
    """How a table is cut into snapshots, and how far back each is compared."""

    by: str | None = option(None, TEXT, "Common", "The table's column of snapshots, or of times.", "COLUMN")
    every: Any = option(
        None, TEXT, "Common", "Cut the times into snapshots of this length, such as 6h, 1D, 1W or 1M.", "LENGTH")
    window: int | None = option(
        None, whole(1), "Common", "How many earlier snapshots to compare with. Default: a third, from 2 to 7.", "N")

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"every": None if self.every is None else str(self.every)}


@dataclass(kw_only=True)
class GroupOptions(OptionTable):
    """How groups of graphs are compared."""

    same_nodes: bool = option(False, FLAG, "Common", "A name means one node in every graph, so nothing is aligned.")
    fdr: float = option(
        0.05, number(0, strict=True), "Common", "The false discovery rate of the edges. Default: 0.05.", "Q")
    permutations: int = option(9999, whole(19), "Method", "How many to draw for the p-value. Default: 9999.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fdr > 1:
            raise InputError(f"fdr is a share, so it must be at most 1, not {self.fdr:g}")
        self.same_nodes = bool(self.same_nodes)


@dataclass(kw_only=True)
class TableOptions(OptionTable):
    """How one table holds many graphs."""

    by: str | None = option(
        None, TEXT, "Reading", "The collection is one table, and this column says which graph a row belongs to.",
        "COLUMN")
    nodes: Any = option(
        None, PATH, "Reading", "With --by: a table of the graph's id, the node's id and its attributes.",
        recorded=False)
    carry: Any = option(
        None, TEXT, "Reading", "With --by: columns that have one value for each graph, to give with each hit.",
        "COLUMN,...", recorded=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.by is not None and not isinstance(self.by, str):
            raise InputError(f"by must be the name of a column, not {self.by!r:.60}")
        if self.by is None and self.nodes is not None:
            raise InputError(f"a table of nodes needs the column of the graphs' ids: give {typed('--by COLUMN')}")
        self.carry = tuple(self.carry.split(",") if isinstance(self.carry, str) else self.carry or ())

    def of_sides(self, has_second_table: bool) -> tuple["TableOptions", "TableOptions"]:
        """Return the options for the first collection and for the second. `nodes` may be a pair, with one for each."""
        is_pair = isinstance(self.nodes, tuple | list) and len(self.nodes) == 2
        if has_second_table and self.nodes is not None and not is_pair:
            raise InputError("two tables of edges need two of nodes: give nodes=(those of the first, of the second)")
        first, second = self.nodes if is_pair else (self.nodes, None)
        return replace(self, nodes=first), replace(self, nodes=second, carry=())


@dataclass(kw_only=True)
class ReadOptions(OptionTable):
    """How graphs are read: what counts as a weight, a direction or a layer, and how a file is laid out."""

    directed: bool | None = option(
        None, SWITCH, "Common", "Default: as the input declares, and otherwise undirected.",
        "undirected")
    weight: str | bool | None = option(
        None, TEXT, "Reading", "The column or edge attribute with the weights. Default: the one named weight.", "NAME")
    layers: str | bool | None = option(
        None, OptionKind("text", _name_or_switch), "Reading",
        "Keep kinds of edge apart, by this column or edge attribute.", "NAME")
    relations: str | bool | None = option(
        None, OptionKind("text", _name_or_switch), "Evidence beside the edges",
        "Match by the relations in this column or edge attribute. Their names need not agree.", "NAME", recorded=False)
    format: str | None = option(
        None, TEXT, "Reading",
        "Such as edgelist, matrix, adjlist or graphml. Default: found from the content.", "F", recorded=False)
    columns: Any = option(
        None, TEXT, "Reading", "The columns to read, by name or counted from 1.",
        "SOURCE,TARGET[,WEIGHT]", recorded=False)
    header: bool | None = option(
        None, SWITCH, "Reading", "Whether the first row names the columns.", "no-header",
        recorded=False)
    delimiter: str | None = option(
        None, TEXT, "Reading", "One character, tab, space or hive.", "C", recorded=False)
    decimal: str | None = option(
        None, one_of("point", "comma"), "Reading",
        "The decimal mark, point or comma. The other may then part thousands.", "MARK", recorded=False)
    encoding: str | None = option(
        None, TEXT, "Reading", "For text that is not UTF-8, such as cp1252.", "NAME",
        recorded=False)
    names: str | None = option(
        None, TEXT, "Reading", "Name the nodes by this attribute, and not by their ids.", "ATTRIBUTE",
        recorded=False)
    member: str | None = option(
        None, TEXT, "Reading", "The sheet, variable, zipped file or graph to read, of several.", "NAME",
        recorded=False)
    # An edge attribute to keep in the Graph.
    edge_label: str | None = None
    reading_version: int = READING_VERSION
    # Whether the nodes of a table of edges stay in the order of its rows.
    keeps_order: bool = False


    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Build the table from a call's arguments. With `molecules`, the edges' labels are among what is read."""
        if given.get("molecules") and given.get("edge_label") is None:
            given = {**given, "edge_label": MOLECULE_LABEL}
        return super().of(given)

    @property
    def takes_declared(self) -> bool:
        """Whether weights, labels, parallel edges and a table's direction count without being asked for."""
        return self.reading_version > 1

    @property
    def sorts_nodes(self) -> bool:
        """Whether the nodes of a table of edges are sorted by id, rather than left in the order of its rows."""
        return self.takes_declared and not self.keeps_order

    def __post_init__(self) -> None:
        super().__post_init__()
        self.edge_label = self.edge_label if isinstance(self.edge_label, str) else None
        if self.layers and self.relations:
            raise InputError("give layers or relations, not both: layers are paired by name, and relations by the data")
# fmt: on
