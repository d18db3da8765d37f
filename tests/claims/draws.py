"""Numbers from 1e-12 to 1e15, mixed within one problem, with offsets, zeros, ties and repeated rows."""

import networkx as nx
import numpy as np


def magnitude(random):
    exponent = random.uniform(-12, 15)
    return 10.0 ** (round(exponent) if random.random() < 0.5 else exponent)


def plain(random, shape, signed):
    """Of about one size: small whole numbers, which tie, or tenths, or any."""
    whole = random.integers(-3 * signed, 4, shape)
    return [1.0 * whole, 0.1 * whole, random.normal(size=shape) if signed else random.random(shape)][random.integers(3)]


def table(random, shape, signed=True, offset=True):
    """Each kind of trouble is drawn by itself, so some tables have none and some have several."""
    values = plain(random, shape, signed)
    if random.random() < 0.3:
        values *= magnitude(random)
    elif random.random() < 0.3:
        values *= [magnitude(random) for _ in range(shape[-1])]
    if random.random() < 0.3:
        for place in np.argwhere(random.random(shape) < random.choice([0.15, 0.6])):
            values[tuple(place)] = magnitude(random) * (random.choice([-1, 1]) if signed else 1)
    if random.random() < 0.2:
        values *= random.random(shape) < 0.6
    if offset and random.random() < 0.25:
        values += magnitude(random)
    if random.random() < 0.2 and len(values) > 1:
        values[-1] = values[0]
    return values


def with_forbidden(random, costs):
    """Sometimes a few entries are huge or infinite."""
    if random.random() < 0.35:
        return np.where(random.random(costs.shape) < 0.25, random.choice([1e9, 1e15, np.inf]), costs)
    return costs


def graph_pair(random, n):
    """Two weight matrices. Often they share their heavy edges, so that the answer is on the scale of the light ones."""
    a, b = (table(random, (n, n), random.random() < 0.2, offset=False) * (random.random((n, n)) < 0.7) for _ in "ab")
    if random.random() < 0.5:
        cut = random.choice(np.abs(a).ravel())
        b = np.where(np.abs(a) >= cut, a, b * (np.abs(b) < cut))
    if random.random() < 0.6:
        a, b = (np.triu(own, 1) + np.triu(own, 1).T for own in (a, b))
    order = random.permutation(n)
    return a, b[np.ix_(order, order)]


def labelled_graphs(random, count, most_nodes=4):
    """Nodes have an "atom" and edges a "bond". One may be repeated."""
    graphs, directed, labels = [], random.random() < 0.3, random.integers(1, 4)
    for n in random.integers(1, most_nodes + 1, count):
        graphs.append(nx.DiGraph() if directed else nx.Graph())
        graphs[-1].add_nodes_from((node, {"atom": int(random.integers(labels))}) for node in range(n))
        for u, v in np.argwhere(random.random((n, n)) < (0.4 if directed else 0.25)).tolist():
            graphs[-1].add_edge(u, v, bond=int(random.integers(labels)))
    return [*graphs[:-1], graphs[0]] if random.random() < 0.15 else graphs


def edit_costs(random):
    names = [f"{what}_{verb}" for what in ("node", "edge") for verb in ("substitute", "insert", "delete")]
    costs = table(random, (6,), signed=False)
    if random.random() < 0.3:
        costs = np.where(random.random(6) < 0.3, random.choice([1 / 3, 1e14, 1e18, np.inf]), costs)
    return dict(zip(names, costs.tolist(), strict=True))
