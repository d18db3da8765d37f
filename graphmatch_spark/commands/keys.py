"""The flags of each command and the keys of its job files: the table of options, and what only commands have."""

from ..core.options.general import (
    AGREEING,
    CACHING,
    PACKING,
    PAIR,
    RUNNING,
    WEIGHING,
    WEIGHTED,
    Editing,
    Key,
    Options,
    Reading,
    Search,
    Settings,
)
from ..optimize.caching.options import Placing
from ..optimize.frankwolfe.options import Steps, Terms
from ..optimize.packing.options import Sharing
from ..optimize.pdmm.options import Agreement
from ..optimize.robust.options import Fitting

INPUTS = {
    "distance": ("a", "b"),
    "match": ("a", "b"),
    "edit": ("a", "b"),
    "pairwise": ("collection",),
    "nearest": ("query", "collection"),
    "embed": ("collection",),
    "design": ("rows",),
    "hull": ("rows", "target"),
    "boost": ("rows", "labels"),
    "lasso": ("rows", "target"),
    "consensus": ("costs", "network"),
    "match-sites": ("a", "b", "network"),
    "regress": ("inputs", "targets"),
    "allocate": ("network", "paths"),
    "cache": ("network", "requests"),
    "info": ("file",),
}
OPTIONAL_INPUTS = ("targets",)
# In the order that --help shows them.
GROUPS = (
    "Everyday", "Edit distance", "Node costs", "Which nodes may be paired", "Stopping", "Reading", "Where it runs",
    "Resuming", "Method",
)  # fmt: skip

_IN_PYTHON = {
    name: key for table in (Options, Settings, Search, Editing, Reading) for name, key in table.keys().items()
}
ARGUMENT_NAMES = {key.name: name for name, key in _IN_PYTHON.items()}

KEYS = (
    Key("out", "path", RUNNING, "Everyday", "Write the result's files here.", "DIR"),
    Key("k", "whole", ("nearest",), "Everyday", "How many graphs to find. Default: 5, or with --within all.", "K"),
    Key("within", "number", ("nearest",), "Everyday", "Find the graphs up to this distance.", "D"),
    Key("against", "path", ("pairwise",), "Everyday", "A second collection, for the columns.", "COLLECTION"),
    Key("saved", "path", ("nearest",), "Everyday", "The --out folder of the collection's pairwise run.", "DIR"),
    Key("landmarks", "whole", ("embed",), "Everyday", "How many graphs to measure all from. Default: 32.", "K"),
    Key("dimensions", "whole", ("embed",), "Everyday", "Default: as many as give the least error.", "D"),
    *Terms.keys().values(),
    *Fitting.keys().values(),
    Key("query", "text", PACKING, "Everyday", "Ask for these sources only, each from its neighbourhood.", "SOURCE,..."),
    Key("query_all", "flag", PACKING, "Everyday", "Ask for every source in that way, to see what that costs."),
    Key("capacity", "whole", CACHING, "Everyday", "How many items each node can cache."),
    Key("capacity_attribute", "text", CACHING, "Everyday", "The same, from this node attribute.", "NAME"),
    Key("capacity_file", "path", CACHING, "Everyday", "The same, from a table of nodes and numbers."),
    Key("initial", "path", CACHING, "Everyday", "A table of nodes and the items that they cache already."),
    *Sharing.keys().values(),
    *Placing.keys().values(),
    *_IN_PYTHON.values(),
    *Steps.keys().values(),
    *Agreement.keys().values(),
    Key("mixing_file", "path", AGREEING, "Method", "A mixing matrix of your own."),
    Key("weighted", "flag", WEIGHTED, "Everyday", "Use the edge weights."),
    Key("truth", "path", PAIR, "Everyday", "Score the result against these true pairs."),
    Key("feature_files", "paths", PAIR, "Node costs", "One table a graph: a node's name, then its features."),
    Key(
        "label_files", "paths", PAIR, "Which nodes may be paired", "The same, from a table of names and labels a graph."
    ),
    Key("pairs", "path", PAIR, "Which nodes may be paired", "Only these: a node of A and a node of B on each line."),
    Key("nodes", "whole", ("generate",), "Everyday", "Nodes in each graph. Default: 64."),
    Key(
        "setting",
        "text",
        ("generate",),
        "Everyday",
        "dense or sparse: the edges and candidate pairs of the paper's scaling runs.",
        "S",
    ),
    Key("edge_probability", "number", ("generate",), "Everyday", "Default: 0.1, or the setting's."),
    Key(
        "noise",
        "text",
        ("generate",),
        "Everyday",
        "How B comes from A: independent (the default), none, BRN, OUTk, GSS, LPC or MIX.",
        "NAME",
    ),
    Key(
        "noise_level",
        "number",
        ("generate",),
        "Everyday",
        "BRN's probability, or the variance of GSS, LPC and MIX. Default: 0.01.",
    ),
    Key(
        "candidates",
        "whole",
        ("generate",),
        "Everyday",
        "About this many candidate pairs, the true ones among them; 0 for none.",
    ),
    Key("seed", "whole", ("generate",), "Everyday", "Default: 0."),
)
# The keys of the table [generate] for the further methods, and their kinds. Each method's page explains them.
_ROWS = {"count": "whole", "width": "whole"}
_GENERATED = {
    **dict.fromkeys((*WEIGHING, "consensus"), _ROWS),
    "regress": _ROWS | {"outputs": "whole", "data": "text", "outliers": "number"},
    "allocate": {"count": "whole", "probability": "number"},
    "cache": {"topology": "text", "popularity": "text", "requesters": "whole", "count": "whole", "items": "whole"},
}


def kind_of(command: str) -> str:
    """That of its result."""
    return "weights" if command in WEIGHING else command


def keys_of(command: str) -> dict[str, Key]:
    """The command's options, and its inputs as paths."""
    inputs = {name: Key(name, "path", (command,), "", "") for name in INPUTS.get(command, ())}
    return inputs | {key.name: key for key in KEYS if command in key.commands}


def generated_keys(command: object) -> dict[str, Key]:
    """Those of its table [generate]."""
    if (kinds := _GENERATED.get(str(command).removeprefix("optimize "))) is None:
        return keys_of("generate")
    return {name: Key(name, kind, (), "", "") for name, kind in (kinds | {"seed": "whole"}).items()}
