import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import graphmatch_spark as gm

LIBRARY = {"aspirin": "CC(=O)Oc1ccccc1C(=O)O", "phenol": "Oc1ccccc1", "ethanol": "CCO"}


def drawn(result, name):
    result.plot(name, ax=(axes := Figure().add_subplot()))
    axes.figure.canvas.draw()
    axes.figure.draw_without_rendering()
    return axes


def page_of(result, folder):
    result.report(folder / "page.html")
    return (folder / "page.html").read_text()


def saved_and_loaded(result, folder):
    result.save(folder / "result")
    return gm.load(folder / "result")


def test_full_graphs_show_their_weights(tmp_path):
    random = np.random.default_rng(0)
    a, order = np.corrcoef(random.normal(size=(30, 8))).round(6) - np.eye(30), random.permutation(30)
    result = saved_and_loaded(gm.match(a, 1.1 * a[np.ix_(order, order)]), tmp_path)
    of_a, of_b, difference = (panel.images[0].get_array().data for panel in drawn(result, "weights").child_axes)
    assert np.sort(of_a.ravel()) == pytest.approx(np.sort(a.ravel()))
    assert (np.allclose(of_b, 1.1 * of_a), np.allclose(difference, -0.1 * of_a)) == (True, True)
    points = drawn(result, "weight_pairs").collections[0].get_offsets()
    assert (len(points), np.allclose(points[:, 1], 1.1 * points[:, 0])) == (435, True)
    page = page_of(result, tmp_path)
    assert [text in page for text in ("A has 30 nodes", "The adjacency matrices", "<h2>The edges")] == [
        True,
        False,
        False,
    ]


@pytest.mark.parametrize("form", ["list", "dict", "column"])
def test_a_collection_is_coloured_by_group(form, tmp_path):
    rows = [(f"g{n}", *edge, "ab"[n % 2]) for n in range(3, 9) for edge in nx.cycle_graph(n).edges]
    table = pd.DataFrame(rows, columns=["id", "src", "dst", "kind"])
    groups = {"list": list("bababa"), "dict": dict(zip(table.id, table.kind, strict=True)), "column": "kind"}[form]
    matrix = saved_and_loaded(gm.pairwise(table, by="id", groups=groups, details=True), tmp_path)
    for result in (matrix, gm.embed(table, 3, by="id", groups=groups)):
        axes = drawn(result, "map")
        assert [text.get_text() for text in axes.get_legend().texts] == ["a", "b"]
        assert [len(points.get_offsets()) for points in axes.collections[:2]] == [3, 3]
    assert drawn(matrix, "distances").images[0].get_clim()[0] == matrix.distances[np.triu_indices(6, 1)].min() > 0
    with pytest.raises(gm.InputError, match="6 graphs, and groups for 2"):
        gm.pairwise(table, by="id", groups=["a", "b"])


def marked_bonds(panel):
    return sum(line.get_linewidth() > 5 for line in panel.lines)


def test_a_search_draws_its_hits_with_the_common_part(tmp_path):
    nearest = saved_and_loaded(gm.nearest("Oc1ccccc1C(=O)O", gm.Index(LIBRARY), 2), tmp_path)
    assert list(map(marked_bonds, drawn(nearest, "graphs").child_axes)) == [0, 10, 7]
    holders = saved_and_loaded(gm.containing("[OX2]c", LIBRARY), tmp_path)
    assert len(drawn(holders, "graphs").child_axes) == 3
    assert list(map(marked_bonds, drawn(gm.containing("C(=O)O", LIBRARY), "graphs").child_axes)) == [0, 2]


def test_two_molecules_have_one_scale_and_one_orientation(tmp_path):
    edits = gm.edit_distance("Oc1ccccc1C(=O)O", r"C/C=C/CCCCC(=O)Oc1ccccc1C(=O)O")
    panels = drawn(edits, "edits").child_axes
    assert np.ptp(panels[0].get_xlim()) == pytest.approx(np.ptp(panels[1].get_xlim()), 0.01)
    of_a, of_b = ({text.get_text(): text.xy for text in panel.texts if hasattr(text, "xy")} for panel in panels)
    assert np.ptp([np.subtract(of_b[atom], point) for atom, point in of_a.items()], axis=0).max() < 0.1
    page = page_of(edits, tmp_path)
    assert ("turn A into B." in page, "B is C/C=C/CCCCC" in page) == (True, True)
