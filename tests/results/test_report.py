"""The report of each kind of result, as a browser shows it."""

import html
import json
import re

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import graphmatch_spark as gm
from graphmatch_spark.results.plots import banded_matrix, banded_order, plane_map
from tests.helpers import SHAPES, random_graph
from tests.results.browser import shown

HOSTILE = '<img src=x onerror="document.title=1">$\\x$'
PICTURES = """document.body.append(`PROBE ${document.title}|` +
  `${[...document.images].filter(i => i.naturalWidth > 100).length}/${document.images.length}|`)"""
# Types each text into the search box, and lists the names that can then be seen.
SEARCHES = """const box = document.querySelector(".search"), field = box.querySelector("input");
  document.body.dataset.seen = JSON.stringify(TEXTS.map(text => {
    field.value = text;
    field.dispatchEvent(new Event("input"));
    const seen = [...box.querySelectorAll("td:first-child, .point span")].filter(name => name.offsetHeight);
    return [seen.map(name => name.textContent).sort(), box.querySelector("output").textContent];
  }))"""


def make(kind, folder, write, cli):
    a = nx.relabel_nodes(nx.lollipop_graph(4, 3), {0: HOSTILE})
    if kind == "distance":
        gm.distance(write("<b>a.txt", "1 2\n2 3\n"), a).save(folder)
    elif kind == "match":
        gm.match(a, nx.barbell_graph(3, 2)).save(folder)
    elif kind == "pairwise":
        gm.pairwise({HOSTILE: a, "again": a, "path": nx.path_graph(5)}, details=True).save(folder)
    elif kind == "nearest":
        cli("nearest", write("<b>q.txt", "1 2\n2 3\n"), SHAPES, "--out", folder)
    else:
        cli("sweep", write("<b>s.toml", "[generate]\n[grid]\nnodes = [20, 40]\ncores = [1, 2]"), "--out", folder)


@pytest.mark.parametrize(
    ("kind", "answer", "pictures"),
    [
        ("distance", "The distance between", 2),
        ("match", "conserves", 3),
        ("pairwise", "the closest are", 3),
        ("nearest", "nearest to", 2),
        ("sweep", "4 of its 4 runs", 2),
    ],
)
def test_each_kind_in_a_browser(tmp_path, write, cli, chromium, kind, answer, pictures):
    make(kind, tmp_path / "out", write, cli)
    assert cli("report", tmp_path / "out")[0] == 0
    page = (tmp_path / "out/report.html").read_text()
    assert not re.search(r'(src|href)="(?!data:)', page)
    seen = shown(chromium, tmp_path, page, PICTURES)
    assert answer in re.search("<h1>(.*?)</h1>", seen)[1]
    assert f"PROBE graphmatch report|{pictures}/{pictures}|" in seen
    assert ("<b>" in seen, "&lt;" in seen) == (False, True)
    assert f"from graphmatch-spark {gm.__version__}" in seen
    assert "How to cite" in seen


def searched(chromium, folder, result, texts):
    result.report(folder / "page.html")
    seen = shown(chromium, folder, (folder / "page.html").read_text(), SEARCHES.replace("TEXTS", json.dumps(texts)))
    return json.loads(html.unescape(re.search('data-seen="(.*?)"', seen)[1]))


def test_the_table_of_pairs_is_searched_by_either_name(tmp_path, chromium):
    ours, theirs = ["AVAL", "AVBL", HOSTILE], ["one", "two", "three"]
    result = gm.match(nx.path_graph(ours), nx.path_graph(theirs), seeds={"AVAL": "one"})
    assert searched(chromium, tmp_path, result, [" av", "TWO", "<img", "1.00", ""]) == [
        [["AVAL", "AVBL"], "2 of 3"],
        [["AVBL"], "1 of 3"],
        [[HOSTILE], "1 of 3"],
        [[], "0 of 3"],
        [sorted(ours), ""],
    ]


def test_a_search_names_the_points_of_a_map(tmp_path, chromium):
    result = gm.pairwise({f"ring {n}": nx.cycle_graph(n) for n in range(3, 12)}, details=True)
    assert searched(chromium, tmp_path, result, ["ring 1", ""]) == [[["ring 10", "ring 11"], "2 of 9"], [[], ""]]


@pytest.mark.parametrize(
    "result",
    [
        lambda: gm.distance([[0]], [[0]]),
        lambda: gm.match([[0]], [[1]]),
        lambda: gm.match(nx.cycle_graph(4), nx.complete_graph(4), support="degree"),
        lambda: gm.distance(nx.path_graph(300), nx.star_graph(250), max_iter=2),
        lambda: gm.match(nx.path_graph(9000), nx.path_graph(9001), hints={0: 77}, strategy="sparse"),
        lambda: gm.match([[0]], [[1]], strategy="sparse"),
        lambda: gm.pairwise([[[0]]], details=True),
        lambda: gm.pairwise([[[0]], [[1]]], details=True),
        lambda: gm.pairwise([nx.path_graph(3)], [nx.path_graph(n) for n in (2, 4, 5)], details=True),
    ],
)
def test_odd_results_have_a_page(tmp_path, cli, result):
    result().save(tmp_path)
    assert cli("report", tmp_path)[:2] == (0, f"{tmp_path}/report.html\n")
    headline = re.search("<h1>(.*?)</h1>", (tmp_path / "report.html").read_text())[1]
    assert headline.endswith(".") and not re.search(r"\b(nan|None)\b", headline)


def test_a_folder_without_a_result_is_refused(tmp_path, cli):
    status, _, errors = cli("report", tmp_path)
    assert (status, "no result.json" in errors) == (2, True)


@pytest.mark.parametrize("n", [400, 2200])
def test_ordering_brings_the_mass_to_the_diagonal(n):
    soft = sp.csr_array(0.9 * np.eye(n)[np.random.default_rng(0).permutation(n)] + 0.1 / n)
    cells = banded_matrix(soft, *banded_order(soft))
    assert cells.shape == (200, 200)
    assert cells.diagonal().min() > 0.9


def test_the_map_keeps_plane_distances():
    from scipy.spatial.distance import pdist, squareform

    distances = pdist(np.random.default_rng(0).random((9, 2)))
    np.testing.assert_allclose(pdist(plane_map(squareform(distances))), distances)


def test_a_member_is_not_announced_as_its_own_neighbour(tmp_path, cli):
    cli("nearest", "tree1.csv", SHAPES, "-k", 2, "--out", tmp_path)
    assert re.search(r"nearest to tree1.csv is tree[234].csv", page_of(tmp_path, cli))


def test_the_match_page_shows_the_cap_that_held(tmp_path, cli):
    result = gm.match(random_graph(1, 200, density=0.03), random_graph(2, 200, density=0.03))
    result.save(tmp_path)
    assert f"<td>max_iter</td><td>{result.relaxation.iterations}</td>" in page_of(tmp_path, cli)


def page_of(folder, cli):
    assert cli("report", folder)[0] == 0
    return (folder / "report.html").read_text()
