"""The distance as a loss for PyTorch, which this module needs. Nothing else in the package imports it."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch

from .io.loading import load_pair
from .numerics import Floats
from .relaxation.engines.starting import require_engine
from .relaxation.solve import Solution, prepared_problem, solve
from .runtime.errors import InputError
from .runtime.notes import assumed, warn_of
from .runtime.options import MAX_ITER, DistanceOptions, ReadOptions, Settings
from .runtime.run import running
from .runtime.status import Status

__all__ = ["distance_loss"]


def _solved(a: Floats, b: Floats, options: DistanceOptions, settings: Settings) -> Solution:
    """Solve the relaxation for two matrices. Ctrl-C is raised, and a missed tolerance is a warning."""
    with running(require_engine(settings), has_gpu_engine=True) as run:
        graphs = load_pair(sp.csr_array(a), sp.csr_array(b), ReadOptions(), None)
        solution = solve(prepared_problem(graphs, options, run), settings, run, collect=True)
    if solution.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if solution.status is Status.ITERATION_LIMIT:
        warn_of([assumed("unconverged", "the distance missed its tolerance, so its gradient may be poor")])
    return solution


class _Distance(torch.autograd.Function):
    """The distance, whose gradient follows from the optimal Z and its dual Y by the envelope theorem."""

    @staticmethod
    def forward(
        ctx: Any,
        a: torch.Tensor,
        b: torch.Tensor,
        costs: torch.Tensor | None,
        options: DistanceOptions,
        settings: Settings,
    ) -> torch.Tensor:
        def on_host(matrix: torch.Tensor) -> Any:
            return matrix.to("cpu", torch.float64).numpy(force=True)

        if costs is not None and options.lam:
            options = replace(options, dissimilarity=on_host(costs))
        solution = _solved(on_host(a), on_host(b), options, settings)
        soft, dtype = solution.soft, torch.promote_types(a.dtype, b.dtype)
        dtype = dtype if dtype.is_floating_point else torch.get_default_dtype()

        def on_nodes(matrix: Any) -> torch.Tensor:
            full = matrix.toarray() if sp.issparse(matrix) else matrix
            return torch.from_numpy(full[np.ix_(soft.class_a, soft.class_b)]).to(a.device, dtype)

        z = on_nodes(soft.on_classes())
        # Where presolve finds the distance 0 there is no Y, and 0 is a subgradient.
        ctx.save_for_backward(z, torch.zeros_like(z) if solution.duals is None else on_nodes(solution.duals))
        ctx.sizes, ctx.lam = (len(a), len(b)), options.lam
        return z.new_tensor(solution.history[-1].distance)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, *of_outputs: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        (z, y), (n, m), (factor,) = ctx.saved_tensors, ctx.sizes, of_outputs
        wants_a, wants_b, wants_costs, *_ = ctx.needs_input_grad
        return (
            factor * (y[:n] @ z[:n].T) if wants_a else None,
            -factor * (z[:, :m].T @ y[:, :m]) if wants_b else None,
            factor * ctx.lam * z[:n, :m] if wants_costs else None,
            None,
            None,
        )


def _matrix(given: Any, name: str, shape: tuple[int, int] | None = None) -> torch.Tensor:
    """Return a dense tensor of real numbers, which must have this shape or else be square."""
    try:
        matrix = torch.as_tensor(given).to_dense()
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} must be a tensor, not {type(given).__name__}") from None
    is_square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] > 0
    if matrix.is_complex() or not (matrix.shape == shape if shape else is_square):
        wanted = f"{shape[0]} × {shape[1]}" if shape else "square"
        raise InputError(f"{name} must be one {wanted} matrix of real numbers, but its shape is {tuple(matrix.shape)}")
    return matrix


def distance_loss(
    A: torch.Tensor,
    B: torch.Tensor,
    dissimilarity: torch.Tensor | None = None,
    p: float = 2,
    lam: float = 0.0,
    tol: float = 1e-3,
    *,
    max_iter: int | None = MAX_ITER,
    engine: str = "auto",
) -> torch.Tensor:
    """Compute the distance between two graphs as a scalar tensor, with gradients for A, B and the dissimilarity.

    The value is that of `distance`. With P the soft matching and Y its dual, the gradients are Y·Pᵀ, −Pᵀ·Y and lam·P,
    so the backward pass solves nothing. They are as accurate as `tol` makes P and Y. Where the optimum is not unique,
    as is usual at p = 1, they are those of one optimum.

    Parameters
    ----------
    A, B : torch.Tensor
        Square matrices of edge weights, dense or sparse and on any device. They may differ in size. Every entry has a
        gradient, also where there is no edge.
    dissimilarity : torch.Tensor, optional
        The node costs, len(A) × len(B). They count only if `lam` is positive.
    p, lam, tol, max_iter
        As for `distance`.
    engine : {"auto", "local", "gpu"}
        Where it is solved. "auto" is the cores, wherever the tensors are.

    Returns
    -------
    torch.Tensor
        The distance, on the device of A. It can be differentiated once.

    Examples
    --------
    >>> import torch
    >>> from graphmatch_spark.torch import distance_loss
    >>> A = torch.tensor([[0.0, 3.0], [3.0, 0.0]], requires_grad=True)
    >>> loss = distance_loss(A, torch.tensor([[0.0, 1.0], [1.0, 0.0]]))
    >>> loss.backward()
    >>> round(loss.item(), 2), round(A.grad.sum().item(), 2)
    (2.0, 2.0)
    """
    A, B = _matrix(A, "A"), _matrix(B, "B")
    options = DistanceOptions(p=p, lam=lam or 0.0)
    if dissimilarity is not None:
        dissimilarity = _matrix(dissimilarity, "the dissimilarity", (len(A), len(B)))
        if not options.lam:
            warn_of([assumed("dissimilarity_ignored", "lam is 0, so the dissimilarity plays no part")])
    elif options.lam:
        raise InputError("lam weighs the dissimilarity, and none was given")
    if engine == "spark":
        raise InputError("the loss is solved in this process: use the engine local or gpu")
    settings = Settings(tol=tol, max_iter=max_iter, engine=engine, keeps_duals=True)
    return _Distance.apply(A, B, dissimilarity, options, settings)
