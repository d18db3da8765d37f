"""Small collections of graphs, as networkx graphs and as one table."""

import networkx as nx
import numpy as np
import pandas as pd

SMILES = [
    "CCO",
    "CCN",
    "CCC",
    "CCCC",
    "CC=O",
    "c1ccccc1",
    "c1ccncc1",
    "Cc1ccccc1",
    "Oc1ccccc1",
    "C1CCCCC1",
    "C",
    "CCCl",
]


def random_graphs(count, seed=0, sizes=(2, 8), first=100):
    """Labelled graphs by id, some with nodes that have no edges."""
    random, graphs = np.random.default_rng(seed), {}
    for name in range(first, first + count):
        nodes = int(random.integers(*sizes))
        graph = nx.gnm_random_graph(nodes, int(random.integers(1, 2 * nodes)), seed=int(random.integers(10**6)))
        nx.set_node_attributes(graph, {node: str(random.choice(list("CCN"))) for node in graph}, "label")
        nx.set_edge_attributes(graph, {edge: str(random.choice(list("ssd"))) for edge in graph.edges}, "label")
        graphs[name] = graph
    return graphs


def tables_of(graphs, seed=0):
    """The edges and the nodes, each in shuffled rows."""
    edges = [
        {"graph_id": name, "src": u, "dst": v, **about}
        for name, own in graphs.items()
        for u, v, about in own.edges(data=True)
    ]
    nodes = [{"graph_id": name, "id": u, **about} for name, own in graphs.items() for u, about in own.nodes(data=True)]
    return tuple(pd.DataFrame(rows).sample(frac=1, random_state=seed).reset_index(drop=True) for rows in (edges, nodes))


def molecule_table():
    return pd.DataFrame({"cid": range(50, 50 + len(SMILES)), "smiles": SMILES, "activity": np.arange(len(SMILES)) / 4})


def distances_in(frame):
    return {(row.query, row.name): row.distance for row in frame.itertuples()}
