"""Reading the two graphs of `distance` or `match`: into this process, or by Spark's executors if they are large."""

import re
from typing import Any, NamedTuple

from ...graph.distributed import EdgeFrame
from ...graph.graph import Graph
from ...io.loading import load_pair
from ...io.objects.convert import spark_tables
from ...migrations import in_saved_node_order
from ...relaxation.checkpoint import has_manifest, manifests
from ...relaxation.problem.definition import pair_problem
from ...relaxation.problem.prohibitive import without_prohibitive_pairs
from ...runtime.notes import Note
from ...runtime.options import DistanceOptions, ReadOptions, Settings
from ...runtime.run import Run
from ...spark.jobs import is_connect, translated_errors

# Under the engine auto a smaller DataFrame is collected, since the local engine is then faster.
MOST_EDGES_FOR_AUTO = 5_000_000
# Tiny graphs share names such as a, b and c by chance.
_FEWEST_SHARED_NAMES, _SAMPLED_NAMES = 10, 200


class DriverNeeds(NamedTuple):
    """The parts of a task, beside its common options, that decide whether the driver must hold the graphs.

    reason: what rules out distributed graphs, in words for a note, or None.
    nodes: graphs with no more nodes than this get a better answer with the driver's help.
    hints, text, similarity: the task's further inputs about the nodes, as the caller gave them.
    """

    reason: str | None = None
    nodes: int = 0
    hints: Any = None
    text: Any = None
    similarity: Any = None


class DistributedInputs(NamedTuple):
    """Two graphs that the executors are to read, and for each whether it is a DataFrame, whose ids have a type."""

    frames: tuple[EdgeFrame, EdgeFrame]
    are_dataframes: tuple[bool, bool]


def _notes_on_shared_names(a: Graph, b: Graph) -> list[str]:
    """Point to `changes` if two graphs look like snapshots of one network: most names are shared, and count no rows."""
    if min(len(a), len(b)) < _FEWEST_SHARED_NAMES or isinstance(a.names, range):
        return []
    sample = a.names[:: len(a) // _SAMPLED_NAMES + 1]
    numbers = [re.fullmatch(r"[a-zA-Z_]{0,5}([0-9]{1,18})", str(name)) for name in sample]
    if all(number and int(number[1]) <= 2 * max(len(a), len(b)) for number in numbers):
        return []
    if 2 * len(set(sample).intersection(b.names)) * len(a) <= len(sample) * max(len(a), len(b)):
        return []
    text = (
        "the graphs share most of their node names, which play no part here; for snapshots of one network, see changes"
    )
    return [Note("shared_names", text)]


def _collected(
    a: Any, b: Any, reading: ReadOptions, options: DistanceOptions, run: Run, needs: DriverNeeds
) -> tuple[Graph, Graph]:
    """Read both graphs into this process."""
    graphs, settings = load_pair(a, b, reading, run.settings.master), run.settings

    def is_saved() -> bool:
        # To resume a finished run is to repeat it, and so that counts too.
        whole = pair_problem(*graphs, options)
        problems = whole, without_prohibitive_pairs(whole, graphs[0])
        return any(has_manifest(problem, settings, unfinished=not settings.resume) for problem in problems)

    run.notes += _notes_on_shared_names(*graphs)
    return in_saved_node_order(graphs, options, needs.text, needs.similarity, is_saved)


def _why_driver(reading: ReadOptions, options: DistanceOptions, settings: Settings, needs: DriverNeeds) -> str | None:
    """Return what needs the graphs on the driver, in words for a note, or None if nothing does."""
    from ...io.distributed import is_for_the_driver
    from ...relaxation.problem.distributed import option_needing_driver

    if reason := "layers" if reading.layers else needs.reason or option_needing_driver(options):
        return reason
    if settings.resume and manifests(settings, unfinished=True):
        return "the saved state"
    by_node = options.labels, options.features, needs.text
    tables = (table for given in by_node if isinstance(given, tuple | list) for table in given)
    pairs = options.seeds, needs.hints, needs.similarity
    files = (given for given in (*pairs, *tables) if is_for_the_driver(given, settings.master))
    return next((f"reading {getattr(file, 'name', file)}" for file in files), None)


def _is_huge_frame(value: Any) -> bool:
    """Return whether this is a graph in a classic session's DataFrames, with too many edges to collect unasked."""
    if (tables := spark_tables(value)) is None or is_connect(tables[1].sparkSession):
        return False
    with translated_errors():
        return bool(tables[1].limit(MOST_EDGES_FOR_AUTO + 1).count() > MOST_EDGES_FOR_AUTO)


def read_inputs(
    a: Any, b: Any, reading: ReadOptions, options: DistanceOptions, run: Run, needs: DriverNeeds
) -> tuple[Graph, Graph] | DistributedInputs:
    """Return the two graphs, or what the executors are to read if the engine is Spark and a graph is large.

    A note says why, if large graphs have to be collected to the driver.
    """
    is_moved = run.settings.may_move_to_spark and any(map(_is_huge_frame, (a, b)))
    if run.settings.engine != "spark" and not is_moved:
        return _collected(a, b, reading, options, run, needs)
    from ...io.distributed import SparkInput, has_more_nodes, may_be_for_executors

    if not may_be_for_executors(a, b):
        return _collected(a, b, reading, options, run, needs)
    with translated_errors():
        inputs = [SparkInput(value, role, reading, run.settings.master) for value, role in ((a, "a"), (b, "b"))]
        if any(graph.is_large for graph in inputs):
            reason = _why_driver(reading, options, run.settings, needs)
            first, second = (None if reason else graph.edge_frame() for graph in inputs)
            if first is None or second is None:
                reason = reason or f"reading {inputs[first is not None].name}"
            elif has_more_nodes(first, needs.nodes) or has_more_nodes(second, needs.nodes):
                of_a, of_b = (spark_tables(graph.value) is not None for graph in inputs)
                if is_moved:
                    run.settings.engine = "spark"
                    run.notes.append(
                        Note("on_spark", "a graph is large, so it stayed on Spark, and the work ran there")
                    )
                return DistributedInputs((first, second), (of_a, of_b))
            text = f"the graphs were collected to the driver, which is needed for {reason or 'the dense strategy'}"
            run.notes.append(Note("on_driver", text))
    return _collected(inputs[0].value, inputs[1].value, reading, options, run, needs)
