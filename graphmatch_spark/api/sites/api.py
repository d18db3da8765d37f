"""The public function `match_across_sites`.

Site k holds A_k and B_k. The sites minimise Σ_k ‖A_k·Z − Z·B_k‖² over doubly stochastic Z by the consensus method, in
which neighbours exchange their copies of Z and never their edges. The agreed Z is then rounded to a matching.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment

from ...graph.graph import Graph, notes_on_weights
from ...graph.names import NameIndex
from ...io.loading import load_each, load_graph
from ...io.objects.convert import is_file
from ...jit.blas import blas_on_one_thread
from ...numerics import Floats, least_magnitude, p_norm
from ...optimize.options import ConsensusOptions
from ...optimize.pdmm.api import ConsensusProblem, settings_of, solve_consensus
from ...optimize.pdmm.mixing import by_site, read_network
from ...optimize.pdmm.result import ConsensusResult
from ...relaxation.problem.labels_and_layers import layer_names, layers_in
from ...runtime.errors import InputError, listing
from ...runtime.machine import require_memory
from ...runtime.notes import about, assumed
from ...runtime.options import MAX_ITER, LabelOptions, ReadOptions
from ...runtime.run import running
from ...runtime.status import Progress
from .result import SitesResult

# Up to this size a full product is faster than a sparse one.
_FULL_NODES = 150
# A site's smoothness already damps its step, and these costs are far stiffer in a few directions than in most.
_RHO_SHARE = 0.3


def match_across_sites(
    layers_a: Any,
    layers_b: Any,
    network: Any,
    *,
    layers: str | None = None,
    node_label: bool | None = None,
    edge_label: bool | None = None,
    molecules: bool = False,
    weight: str | bool | None = None,
    directed: bool | None = None,
    mirror: str = "euclidean",
    mixing: Any = "default",
    rho: float | None = None,
    tau: float | None = None,
    tol: float = 0.01,
    max_iter: int | None = MAX_ITER,
    time_limit: float | None = None,
    progress: Callable[[Progress], object] | None = None,
    engine: str = "auto",
    master: str | None = None,
    partitions: int | None = None,
) -> SitesResult:
    """Let sites that each hold one layer of both graphs agree on a matching, without sending their edges.

    It is for sites that cannot pool their edges. It is slower than pooling, and guarantees no privacy.

    Parameters
    ----------
    layers_a, layers_b : list, dict or folder of graphs
        Site k holds layers_a[k] and layers_b[k]. A dict is joined by the sites' names. All of a side's layers must
        have the same nodes.
    network : graph
        Who talks to whom.
    layers : str, optional
        Each side is instead one graph, and this attribute or column names each edge's site.
    tol, max_iter, time_limit
        When it stops, as for `optimize.consensus`.
    node_label, edge_label, molecules
        The sites compare their edges alone, so only False is accepted. Labels that the graphs declare are left out.
    weight, directed
        How the graphs are read, as for `distance`.
    mirror, mixing, rho, tau
        The method, as for `optimize.consensus`.
    engine, master, partitions, progress
        Where it runs and what it reports, as for `optimize.consensus`.

    Returns
    -------
    SitesResult

    Examples
    --------
    >>> import networkx as nx
    >>> import graphmatch_spark as gm
    >>> a = [nx.path_graph("abc"), nx.Graph({"a": "b", "c": ""})]
    >>> b = [nx.path_graph("xyz"), nx.Graph({"z": "y", "x": ""})]
    >>> gm.match_across_sites(a, b, nx.path_graph(2)).pairs
    {'a': 'z', 'b': 'y', 'c': 'x'}
    """
    given = locals() | {"domain": "doubly-stochastic"}
    chosen = ConsensusOptions.of(given)
    _refuse_labels(LabelOptions.of(given))
    with running(settings_of(given)) as run:
        problem, nodes = _problem_of((layers_a, layers_b), network, ReadOptions.of(given), run.notes)
        with blas_on_one_thread():  # the products are too small to share
            consensus = solve_consensus(problem, chosen, run)
        return run.conclude(_result(consensus, *nodes))


def _refuse_labels(labelling: LabelOptions) -> None:
    """Refuse labels that were asked for. The cost that they add to `distance` is no sum over the sites."""
    if labelling.node_label or labelling.edge_label:
        raise InputError("the sites compare their edges alone, and take no labels: pool the layers, and use match")


def _squared_mismatch(a: Any, b: Any, z: Floats) -> tuple[float, Floats]:
    """Return one site's cost ‖AZ − ZB‖² and its gradient."""
    residual = a @ z - z @ b
    return float(np.vdot(residual, residual)), 2 * (a.T @ residual - residual @ b.T)


def _read_sides(
    values: tuple[Any, Any], reading: ReadOptions, sites: Sequence[Hashable], notes: list[str]
) -> list[Any]:
    """Read both sides, and return each one's graphs as a list, or as a dict if they are named after the sites."""
    if not reading.layers:
        for value in values:
            if isinstance(value, Graph) or not (is_file(value) or hasattr(value, "__len__")):
                raise InputError("each side must be a list, dict or folder of graphs; or one graph, with layers=NAME")
        loaded = [load_each(value, reading) for value in values]
        return [
            dict(zip(value, graphs, strict=True)) if isinstance(value, Mapping) else graphs
            for value, graphs in zip(values, loaded, strict=True)
        ]
    graphs = [load_graph(value, role, reading) for value, role in zip(values, "ab", strict=True)]
    names = list(layer_names(graphs))
    notes += [note for graph in graphs for note in about(graph.source, graph.notes)]
    sides = [[Graph(graph.names, layer, graph.directed) for layer in layers_in(graph, names)] for graph in graphs]
    if NameIndex(names).count_among(sites) == len(names):
        return [dict(zip(names, side, strict=True)) for side in sides]
    notes.append(
        assumed(
            "taken_in_order",
            f"the layers are not named after the sites, so they were given to the sites in the order {listing(names)}",
        )
    )
    return sides


def _aligned_matrices(graphs: Sequence[Graph], sites: Sequence[Hashable], side: str, size: int) -> list[Any]:
    """Return the sites' matrices of one side, padded to `size`, with the nodes in the first site's order."""
    matrices = []
    for site, graph in zip(sites, graphs, strict=True):
        between = f"the sites {sites[0]!r} and {site!r} disagree on"
        if len(graph) != len(graphs[0]):
            raise InputError(f"{between} the size of {side}: {len(graphs[0]):,} nodes and {len(graph):,}")
        order = list(map(NameIndex(graph.names).get, graphs[0].names))
        if lacking := [name for name, position in zip(graphs[0].names, order, strict=True) if position is None]:
            raise InputError(f"{between} the nodes of {side}: only the first has {listing(lacking)}")
        matrix = sp.csr_array(graph.matrix[order][:, order])
        matrix.resize((size, size))
        matrices.append(matrix.toarray() if size <= _FULL_NODES else matrix)
    return matrices


def _problem_of(
    sides: tuple[Any, Any], network: Any, reading: ReadOptions, notes: list[str]
) -> tuple[ConsensusProblem, tuple[Sequence[Hashable], Sequence[Hashable]]]:
    """Read the network and the layers, and return the sites' costs, with the ids of the nodes of a and of b."""
    sites, links = read_network(network, notes)
    a, b = (by_site(side, sites, "layers", notes) for side in _read_sides(sides, reading, sites, notes))
    notes += [note for graph in (*a, *b) for note in about(graph.source, graph.notes)] + notes_on_weights([*a, *b])
    size = max(len(a[0]), len(b[0]))
    require_memory(96.0 * len(sites) * size**2, "the sites' soft matchings", "pool the layers, and use match")
    by_sites = zip(_aligned_matrices(a, sites, "a", size), _aligned_matrices(b, sites, "b", size), strict=True)
    weights = np.concatenate([graph.matrix.data for graph in (*a, *b)])
    squares = [partial(_squared_mismatch, *pair) for pair in by_sites]
    problem = ConsensusProblem(
        sites,
        links,
        squares,
        (size, size),
        floor=0.0,
        cancelled=p_norm(weights, 2),
        smallest=least_magnitude(weights) ** 2,
        rho_share=_RHO_SHARE,
    )
    return problem, (a[0].names, b[0].names)


def _result(consensus: ConsensusResult, names_a: Sequence[Hashable], names_b: Sequence[Hashable]) -> SitesResult:
    """Round the agreed soft matching by linear assignment, and keep the pairs of real nodes."""
    rounded = zip(*linear_sum_assignment(consensus.x, maximize=True), strict=True)
    real = [(i, j) for i, j in rounded if i < len(names_a) and j < len(names_b)]
    return SitesResult(
        value=consensus.value,
        lower_bound=consensus.lower_bound,
        gap=consensus.gap,
        status=consensus.status,
        rounds=consensus.rounds,
        numbers_sent=consensus.numbers_sent,
        seconds=consensus.seconds,
        pairs={names_a[i]: names_b[j] for i, j in real},
        history=consensus.history,
        notes=consensus.notes,
        _soft=consensus.x[: len(names_a), : len(names_b)],
        _masses=[float(consensus.x[i, j]) for i, j in real],
        _about=consensus._summary() | {"engine": consensus.engine, "matched": len(real)},
        _nodes=(names_a, names_b),
    )
