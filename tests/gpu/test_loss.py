"""The distance as a PyTorch loss: its gradients against finite differences, and a model that learns by it."""

import doctest

import networkx as nx
import numpy as np
import pytest
import torch

import graphmatch_spark as gm
from graphmatch_spark.torch import distance_loss
from tests.helpers import convex_optimum, random_graph, shuffled


def drawn(seed, *shapes):
    generator = torch.Generator().manual_seed(seed)
    return [torch.rand(shape, generator=generator, dtype=torch.float64).requires_grad_() for shape in shapes]


@pytest.mark.parametrize(("p", "n", "m"), [(2, 5, 5), (2, 6, 4), (3, 3, 5), (1.5, 4, 4), (1, 4, 3), (np.inf, 4, 4)])
def test_gradients_agree_with_finite_differences(p, n, m):
    a, b, costs = drawn(n + m, (n, n), (m, m), (n, m))
    optimum = convex_optimum(a.detach().numpy(), b.detach().numpy(), p, 0.3 * costs.detach().numpy())
    assert distance_loss(a, b, costs, p, 0.3, 1e-8).item() == pytest.approx(optimum, rel=1e-6)
    assert torch.autograd.gradcheck(
        lambda *given: distance_loss(*given, p, 0.3, 1e-11), (a, b, costs), eps=2e-5, atol=2e-4, rtol=1e-3
    )


@pytest.mark.parametrize("engine", ["local", "gpu"])
def test_gradients_of_symmetric_weights_on_merged_classes(engine):
    """Presolve merges the star's leaves, and scaling all its weights keeps them merged."""
    star, path = (torch.tensor(nx.to_numpy_array(graph)) for graph in (nx.star_graph(5), nx.path_graph(5)))
    scale = torch.tensor(2.0, dtype=torch.float64, requires_grad=True)
    distance_loss(scale * star, path, tol=1e-5, engine=engine).backward()
    above, below = (convex_optimum((2 + change) * star.numpy(), path.numpy(), 2) for change in (1e-3, -1e-3))
    assert scale.grad.item() == pytest.approx((above - below) / 2e-3, rel=2e-3)


def test_the_gradient_of_the_spectral_method():
    a, b = (((matrix + matrix.T) / 2).detach() for matrix in drawn(0, (60, 60), (60, 60)))
    assert gm.distance(a.numpy(), b.numpy()).method == "spectral"
    direction = a * a
    distance_loss(a.requires_grad_(), b, tol=1e-8).backward()
    above, below = (distance_loss(a + change * direction, b, tol=1e-10).item() for change in (1e-4, -1e-4))
    assert (a.grad * direction).sum().item() == pytest.approx((above - below) / 2e-4, rel=1e-3)


def test_forbidden_pairs_have_no_gradient():
    a, b, costs = drawn(0, (4, 4), (4, 4), (4, 4))
    forbidden = torch.eye(4, dtype=torch.bool)
    assert torch.autograd.gradcheck(
        lambda a, costs: distance_loss(a, b, costs.masked_fill(forbidden, np.inf), lam=0.1, tol=1e-11),
        (a, costs),
        atol=2e-4,
    )


def test_equal_graphs_types_and_sparse_tensors():
    a = torch.tensor(random_graph(0, 8), dtype=torch.float32, requires_grad=True)
    loss = distance_loss(a, torch.tensor(shuffled(random_graph(0, 8), 0)[0]).long().to_sparse())
    loss.backward()
    assert (loss.item(), loss.shape, loss.dtype, a.grad.abs().max().item()) == (0, (), torch.float32, 0)


def test_weights_are_learned_from_a_shuffled_noisy_copy():
    random = np.random.default_rng(0)
    kinds = np.triu(random.integers(4, size=(20, 20)), 1)
    masks = torch.tensor(np.array([kinds + kinds.T == kind for kind in (1, 2, 3)], float))
    hidden = torch.tensor([0.5, 1.0, 3.0], dtype=torch.float64)
    seen = torch.tensordot(hidden, masks, 1).numpy() + random.normal(0, 0.02, (20, 20))
    weights = torch.tensor([1.0, 1.2, 1.4], dtype=torch.float64, requires_grad=True)
    optimizer = torch.optim.Adam([weights], lr=0.05)
    for _ in range(100):
        optimizer.zero_grad()
        distance_loss(torch.tensordot(weights, masks, 1), torch.tensor(shuffled(seen, 0)[0])).backward()
        optimizer.step()
    assert weights.detach().numpy() == pytest.approx(hidden.numpy(), abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((torch.ones(2, 3), torch.ones(2, 2)), "A must be one square matrix"),
        ((torch.ones(2, 2), torch.ones(5, 2, 2)), r"B must be one square matrix .* \(5, 2, 2\)"),
        ((torch.ones(2, 2), "b"), "B must be a tensor"),
        ((torch.ones(2, 2), torch.ones(3, 3), torch.ones(3, 2)), "must be one 2 × 3 matrix"),
        ((torch.ones(2, 2), torch.ones(3, 3), None, 2, 1.0), "none was given"),
        ((torch.full((2, 2), np.nan), torch.ones(3, 3)), "finite|NaN"),
        ((torch.ones(2, 2), torch.ones(3, 3), None, 0.5), "p must be"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(gm.InputError, match=message):
        distance_loss(*arguments)


def test_costs_without_a_weight_are_warned_of():
    with pytest.warns(gm.InputWarning, match="plays no part"):
        distance_loss(*drawn(0, (3, 3), (3, 3), (3, 3)))


def test_the_docstring():
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(distance_loss.__doc__, {}, "", None, 0))
    assert (outcome.failed, outcome.attempted) == (0, 6)
