"""`compare_groups`: a permutation test on aligned graphs, and the edges that differ."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...graph.graph import Collection
from ...graph.names import as_text
from ...io.groups import load_with_groups
from ...io.loading import load_each
from ...numerics import Ints
from ...results.tables import IdColumn, ResultTable
from ...runtime.errors import InputError, listing
from ...runtime.notes import assumed
from ...runtime.options import GroupOptions, ReadOptions, Settings, TableOptions
from ...runtime.run import Run, running
from ...search.groups import compare_edges, least_p_value, permanova, squared_distances
from ..align.api import aligned
from ..align.result import Alignment
from .result import GroupComparison

# With fewer graphs, a group's spread rests on a single distance.
_SMALLEST_GROUP = 3


def compare_groups(
    graphs: Any,
    groups: Any = None,
    same_nodes: bool = False,
    *,
    fdr: float = 0.05,
    permutations: int = 9999,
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
) -> GroupComparison:
    """Test whether two or more groups of graphs differ, and find the edges in which they do.

    The graphs are aligned without their groups. The groups are then permuted over the distances between the aligned
    graphs (PERMANOVA), and over each edge. The graphs must be independent of each other.

    Parameters
    ----------
    graphs : collection
        As for `pairwise`.
    groups : sequence, dict, Series, frame, file or str
        Each graph's group: in their order, by their names, or as a column of the table that `by` reads. By default a
        data set's own classes. A group needs at least three graphs.
    same_nodes : bool
        Whether a name means the same node in every graph, as in a shared atlas. Nothing is then aligned.
    fdr : float
        The expected share of false ones among the edges that are reported.
    permutations : int
        How many to draw for the p-value. If there are no more than that, all are taken.
    by, nodes, seeds, features, lam, labels, node_label, edge_label, molecules, weight, directed, layers, layer_weights
        As for `align`.
    effort, random_seed, time_limit, engine, master, partitions, threads, progress
        As for `align`.

    Returns
    -------
    GroupComparison

    Examples
    --------
    >>> import networkx as nx
    >>> import graphmatch_spark as gm
    >>> found = gm.compare_groups([nx.path_graph(6)] * 5 + [nx.cycle_graph(6)] * 5, [0] * 5 + [1] * 5)
    >>> round(found.p_value, 3), found.effect_size, len(found.to_frame("edges"))
    (0.008, 1.0, 1)

    References
    ----------
    Anderson, "A new method for non-parametric multivariate analysis of variance".
    Benjamini and Hochberg, "Controlling the False Discovery Rate".
    """
    given = locals()
    options, table = GroupOptions.of(given), TableOptions.of(given)
    with running(Settings.of(given)) as run:
        cohort = load_with_groups(partial(load_each, graphs, ReadOptions.of(given)), graphs, table, groups)
        members = _checked(cohort)
        return run.conclude(
            _compared(aligned(cohort, given, run, options.same_nodes), members, options, random_seed, run)
        )


def _checked(cohort: Collection) -> list[str]:
    """Return each graph's group, after checking that the groups can be tested."""
    if cohort.classes is None:
        raise InputError("say which group each graph is in: give groups")
    texts = list(map(as_text, cohort.classes))
    if len(set(texts)) < 2:
        raise InputError(f"all the graphs are in the group {texts[0]!r}, so there is nothing to compare")
    if small := [text for text in dict.fromkeys(texts) if texts.count(text) < _SMALLEST_GROUP]:
        raise InputError(
            f"the group {listing(small)} is too small to test: each needs at least {_SMALLEST_GROUP} graphs"
        )
    return texts


def _compared(alignment: Alignment, members: list[str], options: GroupOptions, seed: int, run: Run) -> GroupComparison:
    """Test the aligned graphs, whose groups are the `members`."""
    names, numbers = np.unique(np.array(members, object), return_inverse=True)
    rows, ends = alignment._rows
    once = np.flatnonzero((ends[1] <= ends[2]) | alignment.template.directed)
    rows, random = rows[:, once], np.random.default_rng(seed)
    squares = squared_distances(rows)
    effect, p_value = permanova(squares, numbers, options.permutations, random)
    if (least := least_p_value(numbers)) > 0.05:
        run.notes.append(
            assumed("few_graphs", f"with so few graphs, no difference could give a p-value below {least:.2g}")
        )
    tests = compare_edges(rows, numbers, random, lambda: run.interrupt.requested)

    found: Ints = np.flatnonzero(tests.q_values <= options.fdr)
    found = found[np.argsort(-tests.effects[found], kind="stable")]
    layers, tails, heads = ends[:, once[tests.columns[found]]]
    columns: dict[str, Any] = {
        "source": IdColumn(alignment._slot_names, tails),
        "target": IdColumn(alignment._slot_names, heads),
    }
    if alignment._cohort.layers:
        columns["layer"] = [as_text(alignment._cohort.layers[k]) for k in layers.tolist()]
    columns |= {"effect_size": tests.effects[found], "p_value": tests.p_values[found], "q_value": tests.q_values[found]}
    columns |= {f"mean_{name}": means[found] for name, means in zip(names, tests.means, strict=True)}
    return GroupComparison(
        p_value=p_value,
        effect_size=effect,
        status=run.stopped or alignment.status,
        seconds=run.seconds,
        engine=alignment.engine,
        groups=members,
        distances=np.sqrt(squares),
        alignment=alignment,
        notes=run.notes,
        _edges=ResultTable.of(**columns),
        _about={
            "edges_tested": len(tests.columns),
            "edges_found": len(found),
            "options": alignment._stored_options | options.summary(),
        },
    )
