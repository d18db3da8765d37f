"""Every option of a job, once: the command's flags and a job file's keys are both made from this table."""

from typing import NamedTuple

PAIR = ("distance", "match")
MANY = ("pairwise", "nearest")
SOLVING = PAIR + MANY
READING = (*SOLVING, "info")
SAVING = (*PAIR, "pairwise")

INPUTS = {
    "distance": ("a", "b"),
    "match": ("a", "b"),
    "pairwise": ("collection",),
    "nearest": ("query", "collection"),
    "info": ("file",),
}


class Key(NamedTuple):
    """`kind` is number, whole, text, path, paths (two of them), flag, or switch (a flag with a negative)."""

    name: str
    kind: str
    commands: tuple[str, ...]
    help: str
    shown_as: str = ""


KEYS = (
    Key("p", "number", SOLVING, "The norm, from 1 to inf. Default: 2; for match, 1.", "P"),
    Key("lambda", "number", SOLVING, "The weight of the node costs. Default: 0.", "L"),
    Key("features", "text", SOLVING, "structural (the default), structural7, or a node attribute.", "NAME"),
    Key("feature_files", "paths", PAIR, "One table a graph: a node's name, then its features."),
    Key("dissimilarity", "path", PAIR, "The node costs themselves, as a matrix."),
    Key("support", "text", SOLVING, "Which nodes may be paired: all (the default), degree, wl:K or labels.", "S"),
    Key("labels", "text", SOLVING, "Pair only nodes that agree in this node attribute.", "NAME"),
    Key("label_files", "paths", PAIR, "The same, from one table a graph: a node's name, then its label."),
    Key("pairs", "path", PAIR, "Pair only these: a node of A and a node of B on each line."),
    Key("matrix", "text", SOLVING, "adjacency (the default) or shortest-path.", "M"),
    Key("seeds", "path", ("match",), "Known pairs: a node of A and a node of B on each line."),
    Key("truth", "path", PAIR, "Score the result against these true pairs."),
    Key("relaxation", "text", ("match",), "convex (the default) or lovasz.", "R"),
    Key("lovasz_weights", "text", ("match",), "jaccard (the default), degree or none.", "W"),
    Key("lovasz_batch", "whole", ("match",), "Pairs of edges drawn for a step; 0 takes all."),
    Key("against", "path", ("pairwise",), "A second collection, for the columns.", "COLLECTION"),
    Key("k", "whole", ("nearest",), "How many graphs to find. Default: 5.", "K"),
    Key("saved", "path", ("nearest",), "The --out folder of the collection's pairwise run, to prune by.", "DIR"),
    Key("directed", "switch", READING, "Default: undirected, unless the file's format says otherwise.", "undirected"),
    Key("weighted", "flag", READING, "Use the edge weights."),
    Key("weight", "text", READING, "Use this column or edge attribute as the weight.", "NAME"),
    Key(
        "format",
        "text",
        READING,
        "edgelist, tuples, sif, mtx, matrix, gml, graphml, gexf, pajek, leda, numpy or parquet.",
        "F",
    ),
    Key("columns", "text", READING, "The columns to read, by name or counted from 1.", "SOURCE,TARGET[,WEIGHT]"),
    Key("header", "switch", READING, "Whether the first row names the columns.", "no-header"),
    Key("delimiter", "text", READING, "One character, tab or space.", "C"),
    Key("encoding", "text", READING, "For text that is not Unicode, such as cp1251.", "NAME"),
    Key("tol", "number", SOLVING, "Stop at this relative gap. Default: 0.001.", "T"),
    Key("max_iter", "whole", SOLVING, "Stop after this many iterations (of each pair)."),
    Key("time_limit", "number", SOLVING, "Stop after this many seconds (on each pair).", "S"),
    Key("engine", "text", SOLVING, "auto (the default), local or spark.", "E"),
    Key("master", "text", SOLVING, "The Spark master, such as local[*] or spark://host:7077.", "URL"),
    Key("partitions", "whole", SOLVING, "How many blocks or tasks on Spark."),
    Key("threads", "whole", SOLVING, "How many cores on the local engine. Default: all."),
    Key("method", "text", PAIR, "accelerated (the default), or nested: the paper's algorithm as published.", "M"),
    Key("rho", "number", PAIR, "nested: the outer penalty. Default: 1."),
    Key("inner_rho", "number", PAIR, "nested: the inner penalty. Default: 1."),
    Key("inner_iter", "whole", PAIR, "nested: inner iterations for each outer one. Default: 60."),
    Key("prox_accuracy", "number", PAIR, "nested: the accuracy of the bisection. Default: 1e-6."),
    Key("out", "path", SOLVING, "Write the result's files here.", "DIR"),
    Key("checkpoint", "path", SAVING, "Save the state here. Default: checkpoint/ under --out.", "DIR"),
    Key("checkpoint_every", "number", PAIR, "Seconds between checkpoints. Default: 60.", "S"),
    Key("resume", "flag", SAVING, "Go on from the saved state."),
    Key("nodes", "whole", ("generate",), "Nodes in each graph. Default: 64."),
    Key(
        "setting",
        "text",
        ("generate",),
        "dense or sparse: the edges and candidate pairs of the paper's scaling runs.",
        "S",
    ),
    Key("edge_probability", "number", ("generate",), "Default: 0.1, or the setting's."),
    Key(
        "noise",
        "text",
        ("generate",),
        "How B comes from A: independent (the default), none, BRN, OUTk, GSS, LPC or MIX.",
        "NAME",
    ),
    Key(
        "noise_level", "number", ("generate",), "BRN's probability, or the variance of GSS, LPC and MIX. Default: 0.01."
    ),
    Key("candidates", "whole", ("generate",), "About this many candidate pairs, the true ones among them; 0 for none."),
    Key("seed", "whole", ("generate",), "Default: 0."),
)


def keys_of(command: str) -> dict[str, Key]:
    """The command's options, and its inputs as paths."""
    inputs = {name: Key(name, "path", (command,), "") for name in INPUTS.get(command, ())}
    return inputs | {key.name: key for key in KEYS if command in key.commands}
