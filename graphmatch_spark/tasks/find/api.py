"""Finding a pattern in a graph."""

from collections.abc import Callable
from typing import Any

from ...core.claims import relative_gap
from ...core.counting import counted
from ...core.deferred import deferred
from ...core.notes import Note, about, without
from ...core.options.general import Editing, Finding, Reading, Settings
from ...core.run import Run, running
from ...core.status import Progress, Status
from ...editing.labelled import check_labels
from ...finding.occurrences import find_occurrences
from ...finding.search import Search
from ...graphs.graph import Graph
from ...reading.loading import load_graph
from ..distance.result import described
from .inputs import Subject, pattern_and_target, subject_of
from .result import FindResult
from .sightings import Sightings


def find(
    pattern: Any,
    graph: Any,
    node_label: str | None = None,
    edge_label: str | None = None,
    induced: bool = False,
    missing: int | None = 0,
    limit: int | None = 100,
    *,
    count: bool = False,
    unique: bool = False,
    molecules: bool = False,
    directed: bool | None = None,
    time_limit: float | None = None,
    progress: Callable[[Progress], object] | None = None,
    engine: str = "auto",
    master: str | None = None,
    partitions: int | None = None,
    threads: int | None = None,
) -> FindResult:
    """Where a small graph occurs in a large one, exactly or with a few of its edges missing.

    An occurrence gives each node of the pattern a different node of the graph, so that the pattern's edges are there.

    Parameters
    ----------
    pattern, graph : graph
        As for `edit_distance`. They may be directed and disconnected, and have self-loops. Weights are ignored. A
        Graph from `read_graph` is prepared only once, however often it is searched.
    node_label, edge_label : str, optional
        Attributes in which paired nodes and edges must agree. An edge with another label counts as missing.
    induced : bool
        Whether the graph may have no edge among an occurrence's nodes where the pattern has none.
    missing : int or None
        How many of the pattern's edges an occurrence may lack. None looks for the fewest possible.
    limit : int or None
        How many occurrences to list. None lists all of them.
    count : bool
        Whether to count all the occurrences, listed or not.
    unique : bool
        Whether occurrences that differ only by a symmetry of the pattern are one. By default a triangle occurs six
        times in a triangle, and with this once.
    molecules, directed, time_limit, engine, master, partitions, threads
        As for `edit_distance`. The search uses all the threads, or on Spark all the executors.
    progress : callable, optional
        Called with a Progress, whose bounds are on the fewest missing edges.

    Returns
    -------
    FindResult

    Examples
    --------
    >>> import networkx as nx
    >>> import graphmatch_spark as gm
    >>> gm.find(nx.complete_graph(3), nx.karate_club_graph(), count=True, unique=True).count
    45
    >>> found = gm.find(nx.complete_graph(6), nx.karate_club_graph(), missing=None, unique=True)
    >>> found.missing, sorted(found.matches[0].values()), found.complete
    ([1], [0, 1, 2, 3, 7, 13], True)
    """
    given = locals()
    editing, finding, reading = Editing.of(given), Finding.of(given), Reading.of(given)
    with running(Settings.of(given)) as run:
        small = load_graph(pattern, "the pattern", reading, master)
        return run.conclude(_find(small, subject_of(graph, editing, reading, master), editing, finding, run))


def _find(pattern: Graph, subject: Subject, editing: Editing, finding: Finding, run: Run) -> FindResult:
    graph = subject.graph
    notes = without("weights_ignored", (note for one in (pattern, graph) for note in about(one.source, one.notes)))
    check_labels((pattern, graph), editing, notes, "find", "any node or edge can stand for any other")
    if len(pattern) > len(graph):
        sizes = f"the pattern has {counted(len(pattern), 'node')} and the graph only {len(graph):,}"
        notes.append(Note("pattern_too_large", f"{sizes}, so it cannot occur; the pattern is the first argument"))
    linked, target = pattern_and_target(pattern, subject, editing, notes)

    def tell(search: Search) -> None:
        lower, upper = float(search.lower), float(search.upper)
        run.tell(Progress(search.branches, run.seconds, lower, upper, relative_gap(lower, upper), 0.0, 0.0, 0.0))

    run.has_an_answer()
    found = find_occurrences(linked, target, finding, run, tell)
    sightings = deferred(lambda: Sightings.of(pattern, graph, editing, linked, target.graph, found.rows))
    settings = run.settings.summary()
    options = {name: getattr(editing, name) for name in ("molecules", "node_label", "edge_label")}
    options |= finding.summary() | {name: settings[name] for name in ("time_limit", "engine", "threads")}
    result = FindResult(
        matches=deferred(lambda: result._sightings.matches()),
        missing=found.rows[:, -1].tolist(),
        missing_edges=deferred(lambda: result._sightings.missing_edges()),
        count=found.found,
        complete=found.is_complete,
        lower_bound=found.lower,
        status=Status.OPTIMAL if found.is_complete else run.stopped or Status.INTERRUPTED,
        iterations=found.branches,
        seconds=run.seconds,
        notes=notes,
        _sightings=sightings,
        _about=deferred(lambda: described((pattern, graph)) | {"options": options}),
    )
    return result
