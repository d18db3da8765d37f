"""A small result of every kind."""

from functools import cache

import networkx as nx
import numpy as np

import graphmatch_spark as gm
from graphmatch_spark import optimize
from tests.helpers import ROOT

DATA = ROOT / "data"
ROWS = np.vander(np.linspace(-1, 1, 9), 3)
SHAPES = {"path": nx.path_graph(5), "ring": nx.cycle_graph(5), "star": nx.star_graph(4), "full": nx.complete_graph(5)}
KITE = nx.krackhardt_kite_graph()
LETTERS = nx.relabel_nodes(KITE.subgraph(range(9)), dict(enumerate("abcdefghi")))
SITES = [nx.path_graph(3), nx.Graph({0: [1], 2: []})], [nx.path_graph("xyz"), nx.Graph({"z": "y", "x": ""})]
MAKERS = {
    "distance": lambda: gm.distance(KITE, LETTERS),
    "match": lambda: gm.match(KITE, LETTERS),
    "edit": lambda: gm.edit_distance(KITE, LETTERS),
    "find": lambda: gm.find(nx.complete_graph("wxyz"), LETTERS, missing=1, unique=True),
    "pairwise": lambda: gm.pairwise(SHAPES, details=True),
    "nearest": lambda: gm.nearest(nx.wheel_graph(5), SHAPES, 2),
    "common": lambda: gm.common_subgraph(KITE, LETTERS),
    "index": lambda: gm.Index(SHAPES),
    "neighbours": lambda: gm.Index(SHAPES).neighbours(k=2),
    "containing": lambda: gm.Index(SHAPES).containing(nx.path_graph("abcd")),
    "align": lambda: gm.align([KITE, LETTERS, KITE]),
    "groups": lambda: gm.compare_groups([SHAPES["path"]] * 5 + [SHAPES["ring"]] * 5, [0] * 5 + [1] * 5, True),
    "changes": lambda: gm.changes([nx.complete_graph(30)] * 6 + [nx.relabel_nodes(nx.complete_graph(30), {0: 99})] * 2),
    "embed": lambda: gm.embed(SHAPES, 3, 2),
    "sites": lambda: gm.match_across_sites(*SITES, nx.path_graph(2)),
    "design": lambda: optimize.optimal_design(ROWS, k=3),
    "lasso": lambda: optimize.lasso(ROWS, [1, -2, 3], 2),
    "consensus": lambda: optimize.consensus([[0, 1, 5], [5, 1, 0], [1, 2, 1]], nx.path_graph(3)),
    "fit": lambda: optimize.robust_fit(ROWS[:, :2], ROWS[:, 1] + np.arange(9) % 2),
    "allocation": lambda: optimize.Packing.on_network(DATA / "backbone.csv", DATA / "flows.csv").solve(),
    "queries": lambda: optimize.Packing([[1, 0], [1, 0], [0, 1]], [1, 0.5]).queries(),
    "caches": lambda: optimize.place_caches(DATA / "backbone.csv", DATA / "requests.csv", 1),
}


@cache
def result_of(kind):
    return MAKERS[kind]()
