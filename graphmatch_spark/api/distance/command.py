"""The command `distance`, and what the commands on two graphs share."""

from typing import Any

from ...runtime.command import GRAPH_FILES, LABELS, LAYERS, WEIGHTS, Call, Command, Measure, as_file
from ...runtime.errors import InputError
from ...runtime.options import DistanceOptions, Key, Settings

# fmt: off
GENERATED_PAIR = (
    Key("nodes", "whole", "Common", "Nodes in each graph. Default: 64."),
    Key("setting", "text", "Common", "dense or sparse: the edges and candidate pairs of the paper's scaling runs.",
        "S"),
    Key("edge_probability", "number", "Common", "Default: 0.1, or the setting's."),
    Key("noise", "text", "Common", "How B comes from A: independent (the default), none, BRN, OUTk, GSS, LPC or MIX.",
        "NAME"),
    Key("noise_level", "number", "Common", "BRN's probability, or the variance of GSS, LPC and MIX. Default: 0.01."),
    Key("candidates", "whole", "Common", "About this many candidate pairs, the true ones among them; 0 for none."),
    Key("seed", "whole", "Common", "Default: 0."),
)
RELAXATION = (
    *DistanceOptions.keys(without=("seeds", "node_label", "edge_label", "molecules")),
    *LABELS, *Settings.keys(), *WEIGHTS, *LAYERS, *GRAPH_FILES,
    Key("truth", "path", "Common",
        "Score the result against these true pairs. DPM is the mean mass of the soft matching on a true pair, and "
        "DPMP the share of the true pairs in it once it is rounded."),
    Key("feature_files", "paths", "Node costs", "One table a graph: a node's name, then its features."),
    Key("label_files", "paths", "Which nodes may be paired", "The same, from a table of names and labels a graph."),
    Key("pairs", "path", "Which nodes may be paired", "Only these: a node of A and a node of B on each line."),
)
SCORES = (
    Measure("dpm", "the mean mass that the soft matching puts on the true pairs"),
    Measure("dpmp", "the share of true pairs once it is rounded to a permutation"),
    Measure("accuracy", "the share of true pairs in the refined matching"),
)
# fmt: on
# More nodes than a picture in a report has pixels.
_LARGEST_HEAT_MAP = 512


def two_graphs(call: Call) -> tuple[Any, dict[str, Any]]:
    """Return the two graphs, read or generated, and what is known of a generated pair's `truth` and `support`."""
    from ...io.loading import load_pair
    from ...relaxation.engines.starting import require_engine

    require_engine(Settings.of(call.arguments))  # a wrong one is refused before a long read
    for name in ("directed", "weight", "layers"):
        call.take(name)
    if call.generate is None:
        return load_pair(call.take("a"), call.take("b"), call.reading, call.arguments.get("master")), {}
    from ...graph.generators import generate_pair

    a, b, true_partners, support = generate_pair(**call.generate)
    known = {} if support is None else {"support": support}
    if call.generate.get("noise", "independent") != "independent":
        known["truth"] = [(a.names[i], b.names[j]) for i, j in enumerate(true_partners)]
    return (a, b), known


def _take_side_files(call: Call) -> None:
    """Turn the command's files of features, labels and pairs into the arguments that Python has for them."""
    arguments = call.arguments
    for name, files in (("features", "feature_files"), ("labels", "label_files")):
        if call.one_of(name, files) == files:
            arguments[name] = tuple(map(as_file, call.take(files)))
    if "pairs" in arguments:
        if arguments.get("support", "pairs") != "pairs":
            raise InputError("give a support or a file of pairs, not both")
        arguments["support"] = as_file(call.take("pairs"))
    elif "labels" in arguments:
        arguments.setdefault("support", "labels")


def _files_for_spark(call: Call) -> Any:
    """Return the graphs' files unread, and arrange for the result to be scored if there are true pairs.

    A fault in the true pairs then shows only after the work. It becomes a note, so that the work is not lost.
    """
    from ...runtime.notes import Note

    def add_scores(result: Any) -> None:
        try:
            result._add(**result._scores_by_name(truth, result.notes))
        except InputError as error:
            result.notes.append(Note("no_scores", f"the result was not scored: {error}"))

    if (truth := call.take("truth")) is not None:
        call.additions.append(add_scores)
    return call.graph_file("a"), call.graph_file("b")


def graphs_to_relax(call: Call) -> Any:
    """Return the two graphs of `distance` or `match`, and arrange for the result to be scored against any true pairs.

    The true pairs are checked before the work, unless Spark is to read the graphs.
    """
    from ...alignment.assessment.accuracy import true_positions

    _take_side_files(call)
    if call.on_spark and call.generate is None:
        from ...io.distributed import may_be_for_executors

        if may_be_for_executors(call.arguments["a"], call.arguments["b"]):
            return _files_for_spark(call)
    graphs, known = two_graphs(call)
    call.arguments = known | call.arguments
    notes: list[str] = []
    truth = true_positions(call.take("truth"), graphs[0], graphs[1], notes) if "truth" in call.arguments else None

    def add_scores(result: Any) -> None:
        result.notes.extend(notes)
        result._add(**result._scores(truth))

    def heat_map(result: Any) -> Any:
        """Return the soft matching for a sweep's report, with the true pairs on its diagonal; None if it is large."""
        if max(map(len, graphs)) > _LARGEST_HEAT_MAP:
            return None
        matrix = result.soft_matching().toarray()
        return matrix if truth is None else matrix[truth[0]][:, truth[1]]

    if truth is not None:
        call.additions.append(add_scores)
    call.heat_map = heat_map
    return graphs


def _distance(call: Call) -> Any:
    from .api import distance

    a, b = graphs_to_relax(call)
    return distance(a, b, **call.arguments)


DISTANCE = Command(
    name="distance",
    help="The distance between two graphs. It comes with an interval that holds the optimum.",
    example="data/karate.csv data/florentine.csv",
    inputs=("a", "b"),
    options=RELAXATION,
    call=_distance,
    result="DistanceResult",
    generated=GENERATED_PAIR,
    measures=SCORES[:2],
)
