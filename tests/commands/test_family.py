"""What all the tasks have in common: the options for labels, the ids of nodes, and options that were given."""

import json
from functools import partial

import networkx as nx
import pytest

import graphmatch_spark as gm
from graphmatch_spark.commands.registry import COMMANDS

# Each task's inputs, and whether its JSON says that the two graphs are the same.
TASKS = {
    "distance": ({"a": "a", "b": "b"}, lambda answer: answer["distance"] < 1e-6),
    "match": ({"a": "a", "b": "b"}, lambda answer: answer["cost"] == 0),
    "edit": ({"a": "a", "b": "b"}, lambda answer: answer["cost"] == 0),
    "common": ({"a": "a", "b": "b"}, lambda answer: answer["edges"] == 2),
    "find": ({"pattern": "a", "graph": "b"}, lambda answer: bool(answer["matches"])),
    "pairwise": ({"collection": "both"}, lambda answer: answer["distances"][0][1] < 1e-6),
    "nearest": ({"query": "a", "collection": "both"}, lambda answer: answer["neighbours"][1]["distance"] < 1e-6),
    "neighbours": ({"collection": "both"}, lambda answer: answer["neighbours"][0][0]["distance"] < 1e-6),
    "containing": ({"pattern": "a", "collection": "both"}, lambda answer: answer["count"] == 2),
    "embed": ({"collection": "both"}, lambda answer: abs(answer["coordinates"][0][0]) < 1e-6),
    "index": ({"collection": "both"}, None),
}
IN_PYTHON = {
    "distance": lambda a, b, **labels: gm.distance(a, b, **labels).distance < 1e-6,
    "match": lambda a, b, **labels: gm.match(a, b, **labels).cost == 0,
    "edit": lambda a, b, **labels: gm.edit_distance(a, b, **labels).cost == 0,
    "common": lambda a, b, **labels: gm.common_subgraph(a, b, **labels).edges == 2,
    "find": lambda a, b, **labels: bool(gm.find(a, b, **labels).matches),
    "pairwise": lambda a, b, **labels: gm.pairwise([a, b], **labels)[0, 1] < 1e-6,
    "nearest": lambda a, b, **labels: gm.nearest(a, [b], **labels)[0].distance < 1e-6,
    "neighbours": lambda a, b, **labels: gm.Index([a, b], "convex", **labels).neighbours()[0][0].distance < 1e-6,
    "containing": lambda a, b, **labels: len(gm.Index([b], **labels).containing(a)) == 1,
    "embed": lambda a, b, **labels: abs(gm.embed([a, b], **labels).coordinates).max() < 1e-6,
    "index": lambda a, b, **labels: gm.Index([b], **labels).nearest(a)[0].distance == 0,
    "transformer": lambda a, b, **labels: gm.GraphDistances(**labels).fit([b]).transform([a])[0, 0] < 1e-6,
}
# The options, and the attributes in which they make a difference count.
LABELS = [
    ({}, ()),
    ({"node_label": "colour"}, ("node colour",)),
    ({"edge_label": "colour"}, ("edge colour",)),
    ({"molecules": True}, ("node label", "edge label")),
    ({"molecules": True, "node_label": "colour"}, ("node colour", "edge label")),
]


def path_of_three(changed=""):
    """Return a path whose nodes and edges have a label and a colour, with one of those changed at its start."""
    graph = nx.path_graph("xyz")
    for what, parts in (("node", graph.nodes), ("edge", graph.edges)):
        for position, attributes in enumerate(parts.values()):
            for name in ("label", "colour"):
                attributes[name] = "new" if (position, changed) == (0, f"{what} {name}") else "old"
    return graph


def in_python(task, folder, cli, labels):
    return IN_PYTHON[task](*(nx.read_graphml(folder / f"both/{name}.graphml") for name in "ab"), **labels)


def by_command(as_job, task, folder, cli, labels):
    roles, says_same = TASKS[task]
    inputs = {role: str(folder / (name if name == "both" else f"both/{name}.graphml")) for role, name in roles.items()}
    options = labels | ({"out": str(folder / "index")} if task == "index" else {})
    if as_job:
        lines = (f"{key} = {json.dumps(value)}\n" for key, value in ({"command": task} | inputs | options).items())
        (folder / "job.toml").write_text("".join(lines))
        words = ["run", folder / "job.toml"]
    else:
        flags = (f"--{key.replace('_', '-')}" + f"={value}" * (value is not True) for key, value in options.items())
        words = [task, *inputs.values(), *flags]
    status, printed, errors = cli(*words, "--json")
    assert status == 0, errors
    if task == "index":
        return gm.load(folder / "index").neighbours()[0][0].distance == 0
    return says_same(json.loads(printed))


WAYS = {"python": in_python, "flags": partial(by_command, False), "job": partial(by_command, True)}


@pytest.mark.parametrize(
    ("task", "way"), [(task, way) for task in IN_PYTHON for way in WAYS if task in TASKS or way == "python"]
)
def test_the_label_options_mean_the_same_in_every_task(task, way, tmp_path, cli):
    (tmp_path / "both").mkdir()
    nx.write_graphml(path_of_three(), tmp_path / "both/a.graphml")
    for changed in ("node label", "edge label", "node colour", "edge colour"):
        nx.write_graphml(path_of_three(changed), tmp_path / "both/b.graphml")
        for labels, counted in LABELS:
            assert WAYS[way](task, tmp_path, cli, labels) == (changed not in counted), (changed, labels)


def test_no_command_on_graphs_is_left_out_of_that():
    on_graphs = {name: command for name, command in COMMANDS.items() if not command.family and name != "changes"}
    assert on_graphs.keys() == {*TASKS, "match-sites", "align", "compare-groups"}
    for command in on_graphs.values():
        assert {"node_label", "edge_label", "molecules", "unlabelled"} <= command.keys.keys()


@pytest.mark.parametrize("changed", ["node label", "edge label", "node colour", "edge colour"])
def test_the_label_options_mean_the_same_in_a_cohort(changed):
    """The second path is listed from its other end, and only a label tells the ends apart."""
    graphs = [path_of_three(changed), nx.compose(nx.empty_graph("zyx"), path_of_three(changed))]
    for labels, counted in LABELS:
        assert (gm.align(graphs, **labels).to_frame().confidence.min() > 0.5) == (changed in counted), labels


def test_sites_can_only_leave_labels_out():
    sides = [path_of_three()] * 2, [path_of_three()] * 2, nx.path_graph(2)
    assert gm.match_across_sites(*sides, node_label=False, edge_label=False).pairs["y"] == "y"
    for labels in ({"node_label": "colour"}, {"edge_label": "colour"}, {"molecules": True}):
        with pytest.raises(gm.InputError, match="take no labels"):
            gm.match_across_sites(*sides, **labels)


def test_molecules_keeps_the_label_column_of_a_table(write):
    a, b = (write(f"{kind}.csv", f"source,target,label\nx,y,{kind}\ny,z,old\n") for kind in ("old", "new"))
    assert gm.edit_distance(a, b, node_label=False, molecules=True).cost == 1


def test_a_metric_that_is_given_is_not_overruled_by_molecules():
    graphs = ["CCO", "CCN", "CC=O"]
    convex, edit = gm.pairwise(graphs), gm.pairwise(graphs, metric="edit")
    assert (gm.pairwise(graphs, molecules=True) == edit).all()
    assert (gm.pairwise(graphs, metric="convex", molecules=True) == convex).all()
    assert (convex != edit).any()
    for searched in (graphs, gm.Index(graphs, "convex"), gm.Index(graphs, "convex", molecules=True)):
        found = gm.nearest(graphs[0], searched, metric="convex", molecules=True)
        assert [one.distance for one in found] == pytest.approx(sorted(convex[0]), rel=2e-3)


SHAPES = [nx.path_graph(5), nx.star_graph(5), nx.lollipop_graph(3, 3)]


@pytest.mark.parametrize(
    ("built", "given"),
    [
        ({}, {"metric": "convex"}),
        ({"metric": "convex"}, {"metric": "edit"}),
        ({"metric": "convex"}, {"molecules": True}),
        ({"metric": "convex", "p": 1}, {"p": 2}),
        ({"metric": "convex", "lam": 0.5}, {"lam": 0}),
        ({"metric": "convex", "support": "degree"}, {"support": "all"}),
        ({"metric": "convex", "matrix": "shortest-path"}, {"matrix": "adjacency"}),
        ({"costs": {"edge_insert": 2}}, {"costs": {}}),
        ({"directed": True}, {"directed": False}),
    ],
    ids=str,
)
def test_a_default_that_is_given_cannot_change_an_index(built, given):
    index = gm.Index(SHAPES, **built)
    with pytest.raises(gm.InputError, match=f"the index was built with {next(iter(given))} ="):
        gm.nearest(SHAPES[0], index, **given)
    assert gm.nearest(SHAPES[0], index, **built) == gm.nearest(SHAPES[0], index) == index.nearest(SHAPES[0])


@pytest.mark.parametrize(
    ("metric", "name", "built", "given"),
    [
        ("convex", "max_iter", 3, gm.pairwise.__kwdefaults__["max_iter"]),
        ("convex", "max_iter", 3, None),
        ("convex", "tol", 0.5, 1e-3),
        ("edit", "effort", 0.5, 1.0),
        ("edit", "random_seed", 7, 0),
    ],
)
def test_a_default_that_is_given_replaces_the_limit_of_an_index(metric, name, built, given):
    index = gm.Index(SHAPES, metric, **{name: built})
    assert gm.nearest(SHAPES[0], index)._record()["options"][name] == built
    assert gm.nearest(SHAPES[0], index, **{name: given})._record()["options"][name] == given


def as_molecule(form, smiles, write):
    from rdkit import Chem

    if form == "smiles":
        return smiles
    molecule = Chem.AddHs(Chem.MolFromSmiles(smiles))
    # With the hydrogens first, the index of an atom is not its position among the nodes.
    molecule = Chem.RenumberAtoms(molecule, list(range(molecule.GetNumAtoms()))[::-1])
    return molecule if form == "rdkit" else write(f"{len(smiles)}/molecule.sdf", Chem.MolToMolBlock(molecule))


@pytest.mark.parametrize("form", ["smiles", "rdkit", "sdf"])
def test_an_atom_has_the_same_id_in_every_task(form, write, tmp_path):
    large, small, charged = (as_molecule(form, smiles, write) for smiles in ("NCCC[S-]", "CS", "C[S-]"))

    def sulphur_of(molecule):
        graph = gm.read_graph(molecule)
        return graph.names[graph.attributes["label"].index("S")]

    gm.Index(large if form == "sdf" else [large]).save(tmp_path / "index")
    index = gm.load(tmp_path / "index")
    answers = [
        (sulphur_of(small), gm.edit_distance(small, large).pairs),
        (sulphur_of(small), gm.common_subgraph(small, large).pairs),
        (sulphur_of(small), gm.match(small, large).pairs),
        (sulphur_of(small), gm.edit_distance(small, index[0]).pairs),
    ]
    # The graph search takes the first pattern, and RDKit the others.
    for sulphur, pattern in ((sulphur_of(small), small), (sulphur_of(charged), charged), (1, "[CX4][#16]")):
        answers += [(sulphur, gm.find(pattern, large).matches[0]), (sulphur, index.containing(pattern)[0].match)]
    assert [pairs.get(sulphur) for sulphur, pairs in answers] == [sulphur_of(large)] * len(answers)


@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.spark)])
def test_ids_keep_their_types(engine, request, tmp_path):
    if engine == "spark":
        request.getfixturevalue("spark")
    ids = [7, "7", (1, "a"), 2.5]
    graph = nx.path_graph(ids)
    gm.Index([graph]).save(tmp_path)
    answers = [
        gm.find(graph, graph, engine=engine).matches[0],
        gm.edit_distance(graph, graph, engine=engine).pairs,
        gm.common_subgraph(graph, graph).pairs,
        gm.load(tmp_path).containing(graph)[0].match,
    ]
    for pairs in answers:
        assert sorted(map(repr, pairs)) == sorted(map(repr, pairs.values())) == sorted(map(repr, ids))
