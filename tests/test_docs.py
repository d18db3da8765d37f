"""The examples in the docstrings, the README and the manual."""

import doctest
import re

import pytest

import graphmatch_spark as gm
from graphmatch_spark import optimize
from tests.helpers import ROOT

PAGES = {
    page.name: snippets
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if (snippets := re.findall(r"(?s)```python\n(.*?)```", page.read_text()))
}
# What each page says that its snippets print.
PRINTED = {
    "README.md": ["4.709"],
    "collections.md": ["['tree1.csv', 'tree2.csv', 'tree3.csv', 'tree4.csv']", "outlier: clique.csv"],
    "edit.md": ["2.0 2.0 True", "1.0\n['ethanol', 'ethylamine']", "['tree1.csv']"],
    "patterns.md": ["45 True", "[1] [[(", "['C', 'O', 'O']"],
    "evidence.md": ["Österreich G. Klimt starb in"],
    "trust.md": ["True True"],
    "frank-wolfe.md": ["38.26 "],
    "consensus.md": ["optimal", "'a': 'z'"],
    "robust-fit.md": ["[ 2. -1.  3.]", " 40\n"],
    "packing.md": ["4.0 1 0"],
    "caches.md": ["'town': ['film'], 'school': [], 'city': ['lecture']"],
    "layers.md": ["{'a': 'z', 'b': 'y', 'c': 'x'} EdgeCounts(conserved=1, only_in_a=0, only_in_b=0)"],
    "matching.md": ["m08"],
    "method.md": ["4.71 2.71", "0.0 False"],
    "results.md": ["('matching', 'alternatives') ['node_a', 'node_b', 'confidence']", "True"],
    "recipes.md": ["['tree2.csv', ", "total 38"],
}


@pytest.fixture(autouse=True)
def checkout(tmp_path, monkeypatch):
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.mark.parametrize("name", [name for name in gm.__all__ if name.islower()] + ["GraphDistances", "Index"])
def test_a_docstring(name):
    example = doctest.DocTestParser().get_doctest(getattr(gm, name).__doc__, {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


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


@pytest.mark.parametrize("page", PAGES)
def test_a_page(page, capsys):
    exec("\n".join(PAGES[page]), {})
    printed = capsys.readouterr().out
    assert [text for text in PRINTED[page] if text not in printed] == [], printed
