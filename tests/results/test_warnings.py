"""What was ignored or guessed is a warning in Python, and a note in a shell."""

import warnings

import networkx as nx
import pytest

import graphmatch_spark as gm
from graphmatch_spark import optimize
from tests.helpers import ROOT

WEIGHTED = ROOT / "data/les_miserables.csv"
KARATE, FAMILIES = nx.karate_club_graph(), nx.florentine_families_graph()


def heard(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    ours = [one for one in caught if one.category is gm.InputWarning]
    assert {one.filename for one in ours} <= {__file__}
    return result, [str(one.message) for one in ours]


@pytest.mark.parametrize(
    "call",
    [
        lambda: gm.distance(WEIGHTED, WEIGHTED, max_iter=1),
        lambda: gm.match(WEIGHTED, WEIGHTED, effort=0),
        lambda: gm.pairwise([WEIGHTED] * 3, max_iter=1, details=True),
        lambda: gm.nearest(WEIGHTED, [WEIGHTED] * 2, max_iter=1),
        lambda: gm.embed([WEIGHTED] * 3, 2, max_iter=1),
        lambda: gm.GraphDistances().fit_transform([WEIGHTED] * 2),
        lambda: gm.read_graph(WEIGHTED),
    ],
)
def test_ignored_weights_warn_once_at_the_callers_line(call):
    (message,) = heard(call)[1]
    assert "weight=True" in message
    assert "--" not in message


def test_a_graph_that_has_warned_does_not_warn_again():
    graph, _ = heard(lambda: gm.read_graph(WEIGHTED))
    result, messages = heard(lambda: gm.distance(graph, graph, max_iter=1))
    assert not messages
    assert "weights_ignored" in {note.code for note in result.notes}


def test_a_shell_gets_flags_and_no_warning(cli):
    (_, _, notes), messages = heard(lambda: cli("distance", WEIGHTED, WEIGHTED))
    assert not messages
    assert "--weighted" in notes


def test_the_released_values_stay_and_each_warns():
    as_graph, said_of_graph = heard(lambda: gm.distance(KARATE, FAMILIES))
    as_matrix, said_of_matrix = heard(lambda: gm.distance(nx.to_numpy_array(KARATE), FAMILIES))
    assert (round(as_graph.distance, 2), round(as_matrix.distance, 2)) == (4.71, pytest.approx(16.83, abs=0.02))
    assert "weight=True" in said_of_graph[0]
    assert "weight=False" in said_of_matrix[0]


def test_features_without_lam_warn():
    (message,) = heard(lambda: gm.distance(FAMILIES, FAMILIES, features="structural"))[1]
    assert "lam=" in message


def test_the_further_methods_warn_too():
    one_way = nx.path_graph(3, nx.DiGraph)
    (message,) = heard(lambda: optimize.consensus([[0, 1], [1, 0], [0, 1]], one_way))[1]
    assert "directed" in message


def test_plain_progress_is_no_warning():
    result, messages = heard(lambda: gm.pairwise([nx.path_graph(3), nx.path_graph(5)], details=True))
    assert [note.code for note in result.notes] == ["padded"]
    assert not messages
