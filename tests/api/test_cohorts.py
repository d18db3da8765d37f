"""`align` and `compare_groups`, against planted answers, brute force and SciPy's own tests."""

import json
from itertools import combinations, permutations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy import stats

import graphmatch_spark as gm
from graphmatch_spark.search.groups import compare_edges
from scripts.benchmarks.cohorts import accuracies, family, found_edges, noisy_cohort

PLAN = nx.to_numpy_array(nx.gnp_random_graph(30, 0.25, seed=1))


def share_right(found, orders):
    pairs = [
        (orders[i][u], orders[j][v])
        for i, j in combinations(range(len(orders)), 2)
        for u, v in found.pairs(i, j).items()
    ]
    return np.mean([u == v for u, v in pairs])


def labelled_rings(count=4, nodes=8):
    """Rings whose nodes only their attributes tell apart."""
    random, graphs = np.random.default_rng(0), []
    for k in range(count):
        graph = nx.Graph()
        for node in random.permutation(nodes).tolist():
            graph.add_node(f"{k}:{node}", kind=f"k{node}", place=100 * (node + random.normal(0, 0.05, 2)))
        graph.add_edges_from((f"{k}:{node}", f"{k}:{(node + 1) % nodes}") for node in range(nodes))
        graphs.append(graph)
    return graphs


def are_right(pairs, nodes=8):
    return len(pairs) == nodes and all(u[2:] == v[2:] for u, v in pairs.items())


@pytest.mark.lowest
@pytest.mark.parametrize("directed", [False, True])
def test_noisy_copies_are_aligned_consistently(directed):
    graphs, orders = noisy_cohort(PLAN, 6, np.random.default_rng(0), directed=directed)
    graphs[2], orders[2] = graphs[2][:-3, :-3], orders[2][:-3]
    found = gm.align(graphs)
    assert share_right(found, orders) > 0.95
    for i, j, k in permutations(range(4), 3):
        assert all(
            found.pairs(i, k)[u] == found.pairs(j, k)[v] for u, v in found.pairs(i, j).items() if v in found.pairs(j, k)
        )
    table, stack = found.to_frame(), found.stack()
    for name, own, matrix in zip(found.names, graphs, stack, strict=True):
        slots = table[table.graph == name].sort_values("node").template_node
        assert (matrix[np.ix_(slots, slots)] == own).all() and matrix.sum() == own.sum()
    np.testing.assert_allclose(found.template.matrix.toarray(), stack.mean(axis=0))
    assert (found.template.directed, sorted(found.to_frame("nodes").graphs)) == (directed, [5] * 3 + [6] * 27)
    assert gm.align(graphs, threads=1).to_frame().equals(table)


def test_an_outlier_fits_worst_and_twins_are_unsure():
    graphs, _ = noisy_cohort(PLAN, 5, np.random.default_rng(1))
    assert gm.align([*graphs, nx.gnp_random_graph(30, 0.25, seed=9)]).fit.argmin() == 5
    table = gm.align([nx.Graph([(0, 1), (1, 2), (2, 3), (2, 4)])] * 3).to_frame()
    assert table[table.node > 2].confidence.max() <= 0.5 < table[table.node == 2].confidence.min()


@pytest.mark.parametrize(
    "options", [{"features": "place"}, {"node_label": "kind"}, {"labels": "kind"}, {"features": "arrays"}], ids=str
)
def test_attributes_break_a_symmetry_and_hold_for_a_saved_template(options, tmp_path):
    *graphs, new = labelled_rings(5)
    own = {}
    if options == {"features": "arrays"}:
        *arrays, last = (np.array([place for _, place in graph.nodes("place")]) for graph in (*graphs, new))
        options, own = {"features": arrays}, {"features": last}
    found = gm.align(graphs, **options)
    assert are_right(found.pairs(0, 3))
    found.save(tmp_path)
    first = dict(found.to_frame().query("graph == '0'")[["template_node", "node"]].values.tolist())
    assert are_right({node: first[slot] for node, slot in gm.load(tmp_path).place(new, **own).items()})


def test_weights_and_layers_count():
    graphs = labelled_rings()
    for graph in graphs:
        for u, v, about in graph.edges(data=True):
            first = min(int(u[2:]), int(v[2:])) if {u[2:], v[2:]} != {"0", "7"} else 7
            about |= {"strength": 1 + first**2, "layer": "xyyzxxxx"[first]}
    assert are_right(gm.align(graphs, weight="strength").pairs(1, 2))
    layered = gm.align(graphs, layers="layer", layer_weights={"z": 2})
    assert are_right(layered.pairs(1, 2))
    assert (layered.stack("y").sum(), layered.stack().sum(), set(layered.to_frame("template").layer)) == (
        16,
        64,
        set("xyz"),
    )


@pytest.mark.parametrize("form", ["rows", "dict", "pairs", "file"])
def test_known_nodes_are_kept(form, write):
    rows = [(k, f"{k}:{node}", f"n{node}") for k in range(4) for node in (0, 1)]
    seeds = {
        "rows": rows,
        "dict": {k: {f"{k}:0": "x", f"{k}:1": "y"} for k in range(4)},
        "pairs": {(k, k + 1): {f"{k}:{node}": f"{k + 1}:{node}" for node in (0, 1)} for k in range(3)},
        "file": write("seeds.csv", pd.DataFrame(rows, columns=["graph", "node", "identity"]).to_csv(index=False)),
    }[form]
    found = gm.align(labelled_rings(), seeds=seeds)
    assert all(are_right(found.pairs(0, k)) for k in range(4))
    assert gm.align([nx.star_graph(3)] * 3, seeds={(0, 2): {0: 1}}).pairs(0, 2)[0] == 1


def test_a_new_graph_may_be_larger_and_have_seeds():
    found = gm.align([nx.path_graph(4)] * 3)
    slots = found.to_frame().template_node[:4].tolist()
    assert found.place(nx.path_graph("abcd"), {"a": slots[3]}) == dict(zip("dcba", slots, strict=True))
    assert sorted(found.place(nx.path_graph(6)).values()) == [0, 1, 2, 3]


def test_large_sparse_graphs_need_no_table_of_all_pairs(monkeypatch):
    monkeypatch.setattr("graphmatch_spark.alignment.assignment.DenseCandidates.__init__", None)
    plan, random = nx.powerlaw_cluster_graph(3300, 4, 0.3, seed=0), np.random.default_rng(0)
    edges, orders = np.array(plan.edges), [random.permutation(3300) for _ in range(3)]
    graphs = [nx.Graph(order.argsort()[edges[random.random(len(edges)) < 0.95]].tolist()) for order in orders]
    assert share_right(gm.align(graphs, effort=0.05), orders) > 0.97


@pytest.mark.parametrize(
    ("graphs", "options", "cause"),
    [
        ([nx.path_graph(3)], {}, "two graphs or more"),
        ([nx.path_graph(3), nx.Graph()], {}, "no nodes"),
        ([nx.path_graph(3)] * 2, {"seeds": [(0, 1, "x"), (0, 2, "x")]}, "two nodes of one graph"),
        ([nx.path_graph(3)] * 2, {"seeds": [(0, 7, "x")]}, "node 7"),
        ([nx.path_graph(3)] * 2, {"seeds": [("x", 1, "x")]}, "no graph 'x'"),
    ],
)
def test_faults_of_a_cohort_are_named(graphs, options, cause):
    with pytest.raises(gm.InputError, match=cause):
        gm.align(graphs, **options)


def test_the_house_is_aligned(public_data):
    graphs, identities = family(public_data / "families/cmu-house", 0)
    assert accuracies(gm.align(graphs).pairs, identities)[1] > 0.99


def test_the_p_value_is_that_of_all_labellings():
    random = np.random.default_rng(0)
    stack = random.random((7, 5, 5)) + 0.3 * (np.arange(7) < 3)[:, None, None]

    def explained(members):
        groups = stack[list(members)], np.delete(stack, members, axis=0)
        return (
            1 - sum(((own - own.mean(axis=0)) ** 2).sum() for own in groups) / ((stack - stack.mean(axis=0)) ** 2).sum()
        )

    found, null = gm.compare_groups(stack, list("aaabbbb"), True), list(map(explained, combinations(range(7), 3)))
    assert (found.effect_size, found.p_value) == pytest.approx((null[0], np.mean(np.array(null) >= null[0])))
    np.testing.assert_allclose(found.distances[0], np.linalg.norm(stack - stack[0], axis=(1, 2)), atol=1e-7)


def test_edges_get_the_p_values_of_an_analysis_of_variance():
    random, groups = np.random.default_rng(0), np.arange(30) % 3
    rows = random.normal(size=(30, 400)) + (np.arange(400) < 20) * groups[:, None]
    found = compare_edges(sp.csr_array(rows), groups, random, bool)
    expected = stats.f_oneway(*(rows[groups == k] for k in range(3))).pvalue
    np.testing.assert_allclose(found.p_values, expected, atol=4e-3)
    np.testing.assert_allclose(found.means[1], rows[groups == 1].mean(axis=0))


def test_the_false_discovery_rate_holds_for_rare_edges_in_unequal_groups():
    random, groups, shares = np.random.default_rng(0), (np.arange(16) < 5).astype(int), []
    for _ in range(60):
        chances = np.where(np.arange(120) < 6, 0.02 + 0.96 * groups[:, None], random.beta(0.5, 2, 120))
        found = compare_edges(sp.csr_array((random.random((16, 120)) < chances) * 1.0), groups, random, bool)
        chosen = found.columns[found.q_values <= 0.05]
        shares.append(((chosen >= 6).sum() / max(len(chosen), 1), (chosen < 6).sum() / 6))
    false, found = np.mean(shares, axis=0)
    assert (false < 0.075, found > 0.8) == (True, True), shares


@pytest.mark.lowest
def test_planted_edges_are_found_among_shuffled_nodes():
    planted = set(map(tuple, np.argwhere(PLAN + np.tri(30) == 0)[::60].tolist()))
    graphs, orders = noisy_cohort(PLAN, 30, np.random.default_rng(0), planted)
    found = gm.compare_groups(graphs, [0] * 15 + [1] * 15, effort=0.25)
    edges = {tuple(sorted(edge)) for edge in found_edges(found, orders)}
    assert (found.p_value < 0.01, len(edges & planted) >= len(planted) - 1, len(edges - planted) <= 1) == (True,) * 3


def test_groups_may_be_given_in_any_form(cli, write, tmp_path):
    rows = [
        (f"s{k}", "ill" if k % 2 else "well", u, v) for k in range(10) for u, v in ("ab", "bc", "cd", "da")[: 3 + k % 2]
    ]
    table = pd.DataFrame(rows, columns=["subject", "state", "src", "dst"])
    named = table.groupby("subject").state.first()[::-1]
    graphs = gm.read_collection(table.drop(columns="state"), by="subject")
    files = write("named.csv", named.to_csv()), write("bare.txt", "well\nill\n" * 5)
    for groups in (named, named.to_dict(), named.reset_index(), pd.Series(["well", "ill"] * 5), *files):
        assert gm.compare_groups(graphs, groups, same_nodes=True).groups == ["well", "ill"] * 5
    file = write("edges.csv", table.to_csv(index=False))
    status, shown, _ = cli(
        "compare-groups",
        file,
        "--by",
        "subject",
        "--groups",
        "state",
        "--same-nodes",
        "--json",
        "--out",
        tmp_path / "out",
    )
    (edge,) = json.loads(shown)["edges"]
    assert (status, edge["source"], edge["target"], edge["mean_ill"], edge["mean_well"]) == (0, "a", "d", 1, 0)
    assert gm.load(tmp_path / "out").p_value == pytest.approx(2 / 252)


@pytest.mark.parametrize(
    ("groups", "cause"),
    [
        (list("aaaaab"), "'b' is too small"),
        (list("aaaaaa"), "nothing to compare"),
        (list("aaabb"), "groups for 5"),
        ({"0": "a"}, "no group is given for '1'"),
        (None, "give groups"),
    ],
)
def test_groups_that_cannot_be_tested_are_refused(groups, cause):
    with pytest.raises(gm.InputError, match=cause):
        gm.compare_groups([nx.path_graph(3)] * 6, groups)


def test_an_atlas_must_be_shared():
    with pytest.raises(gm.InputError, match="share few of their node names"):
        gm.compare_groups(labelled_rings(6), list("aaabbb"), same_nodes=True)


@pytest.mark.spark
def test_spark_gives_the_same_alignment(spark):
    graphs, _ = noisy_cohort(PLAN, 3, np.random.default_rng(0))
    assert gm.align(graphs, effort=0.05, engine="spark").to_frame().equals(gm.align(graphs, effort=0.05).to_frame())
