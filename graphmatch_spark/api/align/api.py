"""`align`: which node is which, across many graphs at once."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...alignment.multiple.joint import JointAlignment, slot_colours
from ...engines import executor_for
from ...graph.graph import Collection
from ...graph.names import as_text, order_by_name
from ...io.loading import load_each
from ...numerics import Ints
from ...runtime.errors import InputError
from ...runtime.notes import Note, typed, warn_of
from ...runtime.options import MatchOptions, ReadOptions, Settings, TableOptions, real_option
from ...runtime.run import Run, running
from ...runtime.status import Status
from .cohort import (
    DEFINING,
    catalogue_of,
    known_identities,
    prepared,
    require_cohort,
    with_distinct_names,
    with_named_values,
)
from .result import Alignment


def align(
    graphs: Any,
    *,
    by: str | None = None,
    nodes: Any = None,
    seeds: Any = None,
    features: Any = None,
    lam: float | str | None = None,
    labels: Any = None,
    node_label: Any = None,
    edge_label: Any = None,
    molecules: bool = False,
    weight: str | bool | None = None,
    directed: bool | None = None,
    layers: str | bool | None = None,
    layer_weights: Any = None,
    effort: float = 1.0,
    random_seed: int = 0,
    time_limit: float | None = None,
    engine: str = "auto",
    master: str | None = None,
    partitions: int | None = None,
    threads: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Alignment:
    """Align many graphs to one template, their mean, so that the pairs of nodes agree around every cycle of graphs.

    The time grows linearly with the number of graphs. The template has as many nodes as the largest graph needs.

    Parameters
    ----------
    graphs : collection
        As for `pairwise`.
    by, nodes
        For one table of all the graphs, as in `read_collection`.
    seeds : dict, rows, frame or file, optional
        Nodes that are known to be the same: rows of graph, node and identity, or {graph: {node: identity}}, or pairs as
        {(graph, graph): {node: node}}. They are kept.
    features : str or sequence, optional
        A node attribute, or one array for each graph. Nodes with like features are likelier to be the same.
    lam : float or "auto", optional
        The weight of features and node labels, once the edges and the features are each scaled to about 1. By default
        it is learned from how well they agree.
    labels : str or sequence, optional
        Only nodes that agree in this may be the same.
    node_label, edge_label, molecules, weight, directed, layers, layer_weights
        As for `match`.
    effort, random_seed
        As for `match`. The answer does not depend on the engine or the number of cores.
    time_limit : float, optional
        For the whole alignment.
    engine, master, partitions, threads
        Where it runs, as for `pairwise`.
    progress : callable, optional
        Called with the number of matchings finished and their total.

    Returns
    -------
    Alignment

    Examples
    --------
    >>> import networkx as nx
    >>> import graphmatch_spark as gm
    >>> found = gm.align([nx.path_graph(names, nx.DiGraph) for names in ("abc", "zyx", "pqr")])
    >>> found.pairs(0, 1), found.stack().shape, found.template.edges
    ({'a': 'z', 'b': 'y', 'c': 'x'}, (3, 3, 3), 2)
    """
    given = locals()
    with running(Settings.of(given)) as run:
        return run.conclude(aligned(load_each(graphs, ReadOptions.of(given), TableOptions.of(given)), given, run))


def _slots_by_name(graphs: Collection) -> tuple[dict[int, Ints], list[Hashable]]:
    """Return each graph's slots where a name means the same node in all of them, and the name of each slot."""
    named = {as_text(name): name for graph in reversed(graphs) for name in graph.names}
    names = [as_text(name) for name in graphs[0].names]
    others = list(named.keys() - set(names))
    names += [others[k] for k in order_by_name(others).tolist()] if others else []
    if 2 * len(names) > sum(map(len, graphs)) + max(map(len, graphs)):
        raise InputError(
            f"the graphs share few of their node names: leave out {typed('--same-nodes', 'same_nodes')}, to align them"
        )
    slot_of = {name: slot for slot, name in enumerate(names)}
    slots = {k: np.array([slot_of[as_text(name)] for name in graph.names]) for k, graph in enumerate(graphs)}
    if twice := [graphs[k].source for k, own in slots.items() if len(set(own.tolist())) < len(own)]:
        raise InputError(f"{twice[0]} has two nodes whose names read the same")
    return slots, [named[name] for name in names]


def aligned(graphs: Collection, given: Mapping[str, Any], run: Run, same_nodes: bool = False) -> Alignment:
    """Align a cohort under a call's arguments. With `same_nodes` the names say which node is which."""
    require_cohort(graphs)
    notes, search = run.notes, MatchOptions.of(given)
    graphs, options = with_named_values(with_distinct_names(graphs), {name: given[name] for name in DEFINING}, notes)
    lam = None if given["lam"] in (None, "auto") else real_option("lam", given["lam"], 0)
    if same_nodes and (unused := [name for name in ("seeds", "features", "labels") if given[name] is not None]):
        raise InputError(f"{unused[0]} guide the alignment, which {typed('--same-nodes', 'same_nodes')} skips")
    cohort, members = catalogue_of(graphs, options, notes), prepared([graphs], options, notes)
    identities = known_identities(given["seeds"], graphs, [member.colours for member in members])
    placements, names = _slots_by_name(graphs) if same_nodes else ({}, [])
    colours = np.zeros(len(names), np.int64) if same_nodes else slot_colours(members, identities)
    warn_of(notes)

    def tell(done: int, total: int) -> None:
        run.interrupt.tell(run.settings.progress and partial(run.settings.progress, done), total)

    run.has_an_answer()
    with executor_for(run.settings) as executor:
        joint = JointAlignment(members, identities, colours, lam, search, run, executor)
        if same_nodes:
            joint.fix(placements)
        else:
            joint.align(tell)
        joint.weigh(with_confidence=not same_nodes)
    fits = [joint.fits[k] for k in range(len(graphs))]
    used, slots = np.unique(np.concatenate([fit.slots for fit in fits]), return_inverse=True)
    if joint.stopped:
        notes.append(Note("cut_short", "the run was stopped, so some graphs may be poorly aligned"))
    slot_names: Sequence[Hashable] = names or range(len(used))
    return Alignment(
        status=joint.stopped or Status.MATCHED,
        seconds=run.seconds,
        engine=run.settings.engine,
        names=graphs.names,
        fit=np.array([fit.similarity for fit in fits]),
        notes=notes,
        _cohort=cohort,
        _slots=slots,
        _confidence=np.concatenate(
            [np.ones(len(fit.slots)) if fit.confidence is None else fit.confidence for fit in fits]
        ),
        _slot_names=slot_names,
        _options=options | {"lam": joint.lam, "effort": search.effort, "random_seed": search.random_seed},
    )
