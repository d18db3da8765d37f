"""The examples in the docstrings, the README and the manual."""

import doctest
import re
import runpy
from pathlib import Path

import pytest

import graphmatch_spark as gm
from graphmatch_spark import optimize
from tests.helpers import QUICK_SPARK, ROOT

MANUAL = (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
PAGES = {
    page.name: snippets for page in MANUAL if (snippets := re.findall(r"(?s)```python\n(.*?)```", page.read_text()))
}
# What each page says that its snippets print.
PRINTED = {
    "README.md": ["4.709"],
    "starting.md": ["total 38", "4.0 4.0"],
    "inputs.md": [
        "{'a': 'z', 'b': 'y', 'c': 'x'} EdgeCounts(conserved=1, only_in_a=0, only_in_b=0)",
        "7     8       1.0",
        "['7', '9']",
    ],
    "distance.md": ["4.71 2.71", "0.0 False"],
    "matching.md": ["m08", "Österreich G. Klimt starb in", "True True"],
    "edits.md": ["2.0 2.0 True", "10 10 True", "[ 0.  6. 12.]", "45 True", "[1] [[(", "1 acid group"],
    "collections.md": [
        "['tree1.csv', 'tree2.csv', 'tree3.csv', 'tree4.csv']",
        "outlier: clique.csv",
        "['tree']",
        "[('ring 5', 0.0), ('path', 1.0)]",
    ],
    "cohorts.md": ["{'a': 'z', 'b': 'y', 'c': 'x'} (3, 3, 3)", "[12, 20]", "host 7", "host 3 -> server"],
    "results.md": ["('matching', 'alternatives') ['node_a', 'node_b', 'confidence']", "True"],
    "gpu.md": ["[0.5, 1.0, 3.0]"],
    "optimize.md": [
        "38.26 ",
        "optimal",
        "'a': 'z'",
        "[ 2. -1.  3.]",
        " 40\n",
        "4.0 1 0",
        "'town': ['film'], 'school': [], 'city': ['lecture']",
    ],
    "tutorial-connectome.md": ["accuracy 1.0 unpaired ['L38', 'L39']", "related True", "differ True edges 3"],
    "tutorial-molecules.md": [
        "caffeine 2.0\ntheobromine 2.0",
        "['aspirin', 'salicylic acid', 'ibuprofen']",
        "['node_insert', 'edge_insert'] True",
        "9 bonds in common",
    ],
    "tutorial-spark.md": ["conserved 0.95", "correct 1.0", "20 close pairs"],
}


@pytest.fixture(autouse=True)
def checkout(tmp_path, monkeypatch):
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.mark.lowest
@pytest.mark.parametrize("name", [name for name in gm.__all__ if name.islower()] + ["GraphDistances", "Index"])
def test_a_docstring(name):
    example = doctest.DocTestParser().get_doctest(getattr(gm, name).__doc__, {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


@pytest.mark.lowest
@pytest.mark.parametrize(
    "name",
    [
        "SimplexProblem",
        "adaboost",
        "convex_approximation",
        "lasso",
        "optimal_design",
        "consensus",
        "robust_fit",
        "RobustRegressor",
        "Packing",
        "place_caches",
    ],
)
def test_a_further_method_s_docstring(name):
    example = doctest.DocTestParser().get_doctest(getattr(optimize, name).__doc__, {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


def follow(page, capsys):
    exec("\n".join(PAGES[page]), {})
    printed = capsys.readouterr().out
    assert [text for text in PRINTED[page] if text not in printed] == [], printed


@pytest.mark.lowest
@pytest.mark.parametrize("page", sorted(set(PAGES) - {"tutorial-spark.md"}))
def test_a_page(page, capsys):
    if page == "gpu.md":
        pytest.importorskip("torch")
    if page.startswith(("README", "tutorial")):
        Path("data").unlink()  # these work outside the checkout
    follow(page, capsys)


@pytest.mark.spark
@pytest.mark.slow
def test_the_tutorial_on_spark(spark, capsys):
    """It runs with Spark's usual query planning and code generation, which the shared session has turned off."""
    turned_off = [key for key in QUICK_SPARK if key.startswith(("spark.sql.adaptive", "spark.sql.codegen"))]
    for key in turned_off:
        spark.conf.unset(key)
    try:
        follow("tutorial-spark.md", capsys)
    finally:
        for key in turned_off:
            spark.conf.set(key, QUICK_SPARK[key])


def test_the_reference_is_that_of_the_docstrings():
    pytest.importorskip("torch")
    script = runpy.run_path(str(ROOT / "scripts" / "write_reference.py"))
    assert script["PAGE"].read_text() == script["page"](), "run scripts/write_reference.py"


def test_the_citation_has_the_version():
    assert re.search(r"(?m)^version: (.+)", (ROOT / "CITATION.cff").read_text())[1] == gm.__version__


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.+)", page.read_text())
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", re.sub(r"(?s)`+.*?`+", "", page.read_text())):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
