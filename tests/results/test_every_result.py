"""What every result can do in a notebook."""

import json
import pickle
import sys
from dataclasses import fields, is_dataclass

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import graphmatch_spark as gm
from tests.helpers import ROOT
from tests.results.kinds import KITE, LETTERS, MAKERS, result_of

plt.switch_backend("agg")
STORED = ROOT / "tests/stored"
pytestmark = pytest.mark.lowest
every_kind = pytest.mark.parametrize("kind", MAKERS)


def assert_same_tables(loaded, result):
    for name in loaded.tables:
        pd.testing.assert_frame_equal(loaded.to_frame(name), result.to_frame(name), check_dtype=False)


@every_kind
def test_frames_are_the_saved_files(kind, tmp_path):
    result = result_of(kind)
    result.save(tmp_path)
    assert result.to_frame().equals(result.to_frame(result.tables[0]))
    files = list(tmp_path.glob("*.csv"))
    assert files
    for file in files:
        frame = result.to_frame(file.stem)
        frame = frame.reset_index() if file.stem in ("distances", "lower_bounds") else frame
        written = pd.read_csv(file)
        assert (list(frame), len(frame)) == (list(written), len(written))
        for title in frame.select_dtypes("float"):
            assert np.allclose(frame[title], written[title].astype(float), equal_nan=True)
    with pytest.raises(gm.InputError, match="unknown table 'x'"):
        result.to_frame("x")


@every_kind
def test_a_loaded_result_is_the_saved_one(kind, tmp_path):
    result = result_of(kind)
    result.save(tmp_path / "first")
    gm.load(tmp_path / "first").save(tmp_path / "second")
    for loaded in (gm.load(tmp_path / "first"), pickle.loads(pickle.dumps(gm.load(tmp_path / "second")))):
        assert type(loaded) is type(result)
        assert loaded.tables[0] == result.tables[0]
        assert_same_tables(loaded, result)
        assert [note.code for note in loaded.notes] == [note.code for note in result.notes]
        for name in [own.name for own in fields(result)] if is_dataclass(result) else result._recorded:
            if not name.startswith("_") and name not in ("relaxation", "operations", "alignment"):
                saved = getattr(result, name)
                np.testing.assert_equal(getattr(loaded, name), list(saved) if isinstance(saved, range) else saved, name)


@every_kind
def test_figures_pages_and_the_notebook_view(kind, tmp_path):
    result = result_of(kind)
    assert result.plot().axes
    for name in result.figures:
        figure, axes = plt.subplots()
        assert result.plot(name, ax=axes) is figure
        assert any(own.has_data() for own in (axes, *axes.child_axes)), name
        plt.close("all")
    result.report(tmp_path / "page.html")
    assert "data:image/png" in (tmp_path / "page.html").read_text()
    assert "<table" in result._repr_html_()
    assert str(result.status) in result._repr_html_()


@pytest.mark.parametrize(
    "folder", sorted(file.parent for file in STORED.glob("v1*/**/result.json")), ids=lambda folder: folder.name
)
def test_folders_of_earlier_releases_load(folder, tmp_path):
    record, loaded = json.loads((folder / "result.json").read_text()), gm.load(folder)
    for name in ("status", "distance", "cost", "value", "gain", "lower_bound", "notes"):
        if name in record and hasattr(loaded, name):
            assert getattr(loaded, name) == record[name]
    if record["kind"] not in ("index", "containing", "embed", "sweep"):
        assert_has_the_family_s_names(loaded, record.get("engine", "local"))
    assert len(loaded.to_frame())
    assert "<table" in loaded._repr_html_()
    loaded.save(tmp_path)
    assert_same_tables(gm.load(tmp_path), loaded)


def assert_has_the_family_s_names(result, engine="local"):
    """A fit that is not convex has no lower bound, and the rates of queries have neither."""
    assert result.engine == engine
    lower = -np.inf if result.lower_bound is None else result.lower_bound
    upper = np.inf if result.upper_bound is None else result.upper_bound
    is_read = ~np.isnan(result.value)
    assert np.size(result.value) and np.all((lower <= result.value) & (result.value <= upper) | ~is_read)


OWN_NAMES = {"distance": "distance", "match": "cost", "edit": "cost", "common": "edges", "pairwise": "distances",
             "caches": "gain"}  # fmt: skip


@pytest.mark.parametrize(
    "kind", [kind for kind in MAKERS if kind not in ("index", "containing", "embed", "align", "groups", "changes")]
)
def test_every_optimum_has_a_value_between_its_bounds(kind, tmp_path):
    result = result_of(kind)
    result.save(tmp_path)
    expected = getattr(result, OWN_NAMES.get(kind, "value"))
    for copy in (result, gm.load(tmp_path), pickle.loads(pickle.dumps(result))):
        assert_has_the_family_s_names(copy)
        assert (copy.lower_bound is None, copy.upper_bound is None) == (kind == "queries",) * 2
        np.testing.assert_array_equal(copy.value, expected)


def test_the_value_of_a_search():
    assert result_of("nearest").value.tolist() == [found.distance for found in result_of("nearest")]
    assert result_of("neighbours").lower_bound.tolist() == [
        one.lower_bound for own in result_of("neighbours") for one in own
    ]
    near, absent = (gm.find(nx.cycle_graph(3), nx.path_graph(4), missing=missing) for missing in (1, 0))
    assert (near.lower_bound, near.value, absent.value, absent.upper_bound) == (1, 1, np.inf, np.inf)


def test_a_folder_that_cannot_be_loaded_says_why(tmp_path):
    with pytest.raises(gm.InputError, match=r"holds no result\.json"):
        gm.load(tmp_path)
    result_of("match").save(tmp_path)
    (tmp_path / "matching.csv").write_text("node_a,node_b\n0,a\n")
    with pytest.raises(gm.InputError, match="damaged, or was edited"):
        gm.load(tmp_path)
    (tmp_path / "result.json").write_text('{"format_version": 1, "kind": "motifs"}')
    with pytest.raises(gm.InputError, match=r"kind 'motifs'.*upgrade"):
        gm.load(tmp_path)


def test_without_pandas_the_message_says_what_to_install(monkeypatch):
    result = result_of("match")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        result.to_frame()


def test_names_cannot_write_html():
    result = gm.match([("<b>", "x"), ("x", "y")], nx.path_graph(3))
    assert "&lt;b&gt;" in result._repr_html_()
    assert "<b>" not in result._repr_html_()


@pytest.mark.parametrize("kind", ["match", "edit"])
def test_permutation_and_relabel(kind):
    result, names = result_of(kind), list(LETTERS)
    assert {u: names[k] for u, k in zip(KITE, result.permutation, strict=True) if k >= 0} == result.pairs
    assert list(result.permutation).count(-1) == 1
    renamed = result.relabel(KITE)
    assert nx.utils.edges_equal(renamed.subgraph(LETTERS).edges, LETTERS.edges)
    assert list(KITE) == list(range(10))
    with pytest.raises(gm.InputError, match="lacks the nodes"):
        result.relabel(LETTERS)


def test_an_unpaired_node_collides_with_nothing():
    a, b = nx.path_graph(4), nx.path_graph([3, 2, 1])
    renamed = gm.match(a, b, seeds={0: 3, 1: 2, 2: 1}).relabel(a)
    assert list(renamed.edges) == [(3, 2), (2, 1), (1, ("unpaired", 3))]


def test_a_graph_goes_to_networkx_and_back():
    read = gm.read_graph(ROOT / "data/les_miserables.csv", weight=True)
    graph = read.to_networkx()
    assert list(graph) == list(read.names)
    assert (nx.to_scipy_sparse_array(graph) != read.matrix).nnz == 0


@pytest.mark.spark
@pytest.mark.smoke
def test_spark_frames_keep_the_ids_types(spark):
    matched = result_of("match").to_spark()
    assert matched.dtypes == [("node_a", "bigint"), ("node_b", "string"), ("confidence", "double")]
    assert {row.node_a: row.node_b for row in matched.collect()} == result_of("match").pairs
    edges = spark.createDataFrame([(10, 20), (20, 30), (30, 50)], "src long, dst long")
    assert gm.match(edges, edges).to_spark().dtypes[:2] == [("node_a", "bigint"), ("node_b", "bigint")]
    assert dict(gm.edit_distance(edges, edges).to_spark("unchanged").dtypes)["source_a"] == "bigint"
    assert gm.match(edges, edges, seeds={10: 10}).pairs[50] == 50
    assert gm.distance(edges, edges, engine="spark").nodes_a == [10, 20, 30, 50]
    for kind in ("edit", "pairwise", "design", "caches"):
        assert result_of(kind).to_spark().count() == len(result_of(kind).to_frame())
