"""The benchmark suite's parts run, on small input."""

import numpy as np
import pytest

import graphmatch_spark as gm
from tests.helpers import ROOT, random_graph


@pytest.fixture
def suite(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    from benchmarks import gpu

    return gpu


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("p", [1, 2])
def test_the_plain_iteration_nears_the_optimum(suite, p):
    a, b = (gm.read_graph(random_graph(seed, 16)).matrix for seed in range(2))
    assert suite.plain_pytorch(a, b, p, 1000)[1] == pytest.approx(gm.distance(a, b, p).distance, rel=0.05)


@pytest.mark.filterwarnings("ignore:Sparse")
def test_each_part_reports(suite, capsys):
    suite.all_pairs(40, 33, 33)
    suite.correlations(40)
    suite.narrow_support(64, 33)
    suite.small_pairs("two graphs", [np.eye(3, k=1) + np.eye(3, k=-1), 1 - np.eye(3)], None)
    a = gm.read_graph(random_graph(0, 30)).matrix
    suite.noisy_pair("copies", a, a, np.arange(30).repeat(2).reshape(-1, 2))
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 11
    assert lines[-1].startswith("copies, dense: accuracy: 1 ")
