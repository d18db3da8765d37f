"""The accelerated method's steps on the GPU. Its restarts, its duals u and v and its checkpoints are inherited."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch

from ...numerics import Csr, Floats
from ..blocks import entry_columns, entry_rows, entry_sizes
from ..kernels import pdhg
from ..kernels.pdhg import HalpernIterate, PdhgStep, halpern_weight
from ..kernels.restarts import after_steps
from ..methods import Method
from ..methods.accelerated import Accelerated
from . import kernels
from .blocks import GpuBlocks, Tiling
from .device import download, tensor_type, upload
from .products import SparseGraphs, SparseProduct, transpose_into


class _DenseMarginals:
    """The row and column constraints of the dense form, which the primal step's kernel deals with."""

    def __init__(self, tiling: Tiling, rows: int, width: int) -> None:
        (bands, strips, _), self._rows = tiling.grid, rows
        self._partial_sums = (
            tiling.partial_sums.new_zeros((strips, rows)),
            tiling.partial_sums.new_zeros((bands, width)),
        )

    def by_entry(self, values: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the values of each entry's two constraints, as arrays that broadcast."""
        return values[: self._rows, None], values[None, self._rows :]

    def arguments(self, duals: torch.Tensor, gradient: kernels.Product) -> tuple[Any, ...]:
        """Return the primal kernel's arguments `duals`, `row_sums` and `column_sums`."""
        return duals, *self._partial_sums

    def sums(self, reflected: torch.Tensor) -> torch.Tensor:
        """Return each constraint's sum of E, with each entry times its size."""
        return torch.cat([partial.sum(0) for partial in self._partial_sums])


class _SparseMarginals:
    """The row and column constraints of the sparse form, as a sparse matrix. Its methods are as in the dense form."""

    def __init__(self, blocks: GpuBlocks) -> None:
        layout = blocks.variables.layout
        sizes, rows = entry_sizes(layout), len(layout.row_size)
        constraints = np.stack((entry_rows(layout), rows + entry_columns(layout)))
        real = np.flatnonzero(sizes)
        entries = np.tile(sizes[real], 2), (constraints[:, real].ravel(), np.tile(real, 2))
        matrix = sp.csr_array(entries, shape=(rows + len(layout.column_size), len(sizes)))
        self._product = SparseProduct(Csr.of(matrix), blocks.device)
        self._constraints = upload(constraints, blocks.device)

    def by_entry(self, values: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return values[self._constraints[0]], values[self._constraints[1]]

    def arguments(self, duals: torch.Tensor, gradient: kernels.Product) -> tuple[Any, ...]:
        gradient.part.add_(torch.add(*self.by_entry(duals)))
        return None, None, None

    def sums(self, reflected: torch.Tensor) -> torch.Tensor:
        return self._product.write(reflected, reflected.new_empty(self._product.height, dtype=torch.float64))


class AcceleratedOnGpu(Accelerated):
    """Restarted Halpern PDHG, as a `Method` for the GPU."""

    blocks: GpuBlocks

    def _start(self) -> None:
        blocks, dtype = self.blocks, tensor_type(self.dtype)
        for stored, block in ((blocks.z, blocks.variables), (blocks.y, blocks.terms)):
            for name in HalpernIterate._fields:
                stored[name] = torch.zeros(int(block.layout.starts[-1]), dtype=dtype, device=blocks.device)
        self._prepare()
        of_rows, of_columns = self._constraints.by_entry(upload(self.plan.partner_nodes, blocks.device, dtype))
        uniform = blocks.z["stepped"]
        torch.maximum(of_rows, of_columns, out=uniform.view(len(of_rows), -1) if self.plan.dense else uniform)
        uniform.reciprocal_()
        if blocks.cost is not None:
            uniform.masked_fill_(blocks.cost.isinf(), 0.0)
        self._restart_blocks()

    def _prepare(self) -> None:
        blocks, dtype = self.blocks, tensor_type(self.dtype)
        self._variables = Tiling(blocks.variables.layout, dtype, blocks.device)
        self._terms = Tiling(blocks.terms.layout, dtype, blocks.device)
        self._constraints: _DenseMarginals | _SparseMarginals = (
            _DenseMarginals(self._variables, self.plan.reduced.shape[0], self.plan.width)
            if self.plan.dense
            else _SparseMarginals(blocks)
        )

    def _restart_blocks(self) -> None:
        for stored in (self.blocks.z, self.blocks.y):
            stored["current"].copy_(stored["stepped"])
            stored["anchor"].copy_(stored["stepped"])
        self.blocks.has_transposed = False

    def _step(self, step: PdhgStep) -> list[float]:
        """Take one step, and return its four squared distances, which mean something only if it is recorded."""
        blocks, variables, terms = self.blocks, self._variables, self._terms
        product, scratch = blocks.scratch(tensor_type(self.dtype))
        transposed = scratch if isinstance(blocks.forward, SparseGraphs) else None
        z, y = (
            kernels.Iterate(stored["current"], stored["anchor"], stored["stepped"], transposed)
            for stored in (blocks.z, blocks.y)
        )
        if transposed is not None and not blocks.has_transposed:
            transpose_into(transposed, blocks.matrix(y.current)[0])
        blocks.has_transposed = True

        duals = upload(self.duals.current, blocks.device)
        gradient = blocks.adjoint.start(y.current, transposed, product)
        constraints, weight = self._constraints.arguments(duals, gradient), halpern_weight(step.since_restart)
        variables.launch(
            kernels.step_variables, z, gradient, blocks.cost, *constraints, step.rho, weight, RECORD=step.record
        )

        weight, mu, clips = halpern_weight(step.since_restart + 1), self.restart_state.mu, step.q == math.inf
        image = blocks.forward.start(z.current, transposed, product)
        terms.launch(kernels.push_terms, y, image, step.rho, weight, mu, Q=step.q, RECORD=step.record and clips)
        sums: Floats = download(torch.cat((terms.totals(), self._constraints.sums(z.current))))
        if not clips:
            mu = terms.find_mu(y.stepped, mu, step.q, sums[:2])
            terms.launch(kernels.step_terms, y, weight, mu, Q=step.q, RECORD=step.record)
        # The device moves Y meanwhile.
        dual = pdhg.step_marginals(self.marginals, step, sums[2:] / self.marginals.size.clip(1), self.duals)
        self.restart_state = after_steps(self.restart_state, 1, mu)
        if not step.record:
            return []
        return list(download(torch.cat((variables.totals(), terms.totals()))) + np.append((0, 0), dual))


METHOD: type[Method] = AcceleratedOnGpu
