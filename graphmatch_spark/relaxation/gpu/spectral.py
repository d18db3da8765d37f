"""The spectral method's steps on the GPU, which are PyTorch's products. Its set-up and its restarts are inherited.

`kernels.douglas_rachford` states the step, and the names here are its own.
"""

import math
from typing import Any

import numpy as np
import torch

from ...numerics import Floats
from ..kernels.douglas_rachford import SplitIterate
from ..kernels.pdhg import halpern_weight
from ..methods import Method
from ..methods.spectral import ARRAYS, SpectralMethod
from .blocks import GpuBlocks, Tiling
from .device import download, tensor_type, upload
from .kernels import project


class SpectralOnGpu(SpectralMethod):
    """Douglas-Rachford splitting in the eigenbases, as a `Method` for the GPU."""

    blocks: GpuBlocks

    def _placed(self, array: Floats) -> torch.Tensor:
        return upload(array, self.blocks.device)

    def _on_host(self, array: torch.Tensor) -> Any:
        return download(array)

    def _eigh(self, matrix: torch.Tensor) -> Any:
        return torch.linalg.eigh(matrix)

    def _inverted(self, matrix: torch.Tensor) -> torch.Tensor:
        return torch.linalg.inv(matrix)

    def _median(self, values: torch.Tensor) -> float:
        return -float((-values).median())  # PyTorch takes the smaller of two middle values

    def _start(self, z: float, w: torch.Tensor) -> None:
        blocks = self.blocks
        for stored, start in ((blocks.z, z), (blocks.y, w)):
            for name in ARRAYS:
                stored[name] = w.new_zeros(self.plan.stored_variables, dtype=tensor_type(self.dtype))
            self._unpadded(stored["current"])[:] = start

    def _unpadded(self, flat: torch.Tensor) -> torch.Tensor:
        """Return an array of the blocks as a matrix, without its padding."""
        return self.blocks.matrix(flat)[0, :, : self.plan.reduced.shape[1]]

    def _prepare(self) -> None:
        blocks, layout, dtype = self.blocks, self.blocks.variables.layout, tensor_type(self.dtype)
        self._into, self._back = ([matrix.to(dtype) for matrix in change] for change in self._basis_changes())
        self._gaps = (self._values[0][:, None] - self._values[1]).to(dtype)
        self._iterates: Any = tuple(
            SplitIterate(*(self._unpadded(stored[name]) for name in ARRAYS)) for stored in (blocks.z, blocks.y)
        )
        blocks.z["stepped"] = blocks.z["part"]
        blocks.y["stepped"] = torch.zeros_like(blocks.y["part"]) if self._w_in_eigenbases else blocks.y["part"]
        sizes = ((self._roots[0] ** 2)[:, None] * self._roots[1] ** 2).to(dtype)
        self._sizes = sizes, 1.0 if self._w_in_eigenbases else sizes
        ones, zeros = np.ones_like(layout.row_size), np.zeros_like(layout.column_size)
        layout = layout._replace(row_preconditioner=ones, column_preconditioner=zeros)
        if self._w_in_eigenbases:
            layout = layout._replace(row_size=ones, column_size=zeros + 1)
        self._terms = Tiling(layout, dtype, blocks.device)
        self._cost = None if blocks.cost is None else self._unpadded(blocks.cost).to(dtype)
        self._t = torch.zeros_like(self._ones[1])
        self._factorise()

    def _take_factors(self, diagonal: torch.Tensor, coupling: torch.Tensor, inverse: torch.Tensor) -> None:
        self._factors = diagonal, coupling, inverse
        self._weights = (1 / (self._squares + self.parameters.theta)).to(self._gaps.dtype)

    def _last_multipliers(self) -> torch.Tensor:
        return self._t

    def _split(self) -> None:
        """Apply the objective's proximal operator, which gives the parts Z and Y."""
        parameters, terms, stored, q = self.parameters, self._terms, self.blocks.y, self.plan.reduced.q
        z = self._iterates[0]
        if q < math.inf:
            parameters.mu = terms.find_mu(stored["current"], parameters.mu, q)
        terms.launch(project, stored["current"], parameters.mu, out=stored["part"], Q=q)
        cost_step = 1 / (parameters.rho * parameters.theta)
        z.part[:] = (z.whole if self._cost is None else z.whole - cost_step * self._cost).clip(min=0)

    def _project(self, of_z: torch.Tensor, of_w: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return X and ρ·L(X), the projection of the two reflections on the affine set, all in the eigenbases."""
        (a, b), (diagonal, coupling, inverse) = self._ones, self._factors
        rho, theta = self.parameters.rho, self.parameters.theta
        x = (self._gaps * of_w / rho + theta * of_z) * self._weights
        exact = x.double()
        of_rows = a - exact @ b
        self._t = inverse @ (b - a @ exact - of_rows @ coupling)
        s = of_rows / diagonal - coupling @ self._t
        x += torch.outer(s, b).addr_(a, self._t).to(x.dtype) * self._weights
        return x, rho * self._gaps * x

    def _steps(self, count: int, record: bool, restarts: bool) -> None:
        parameters, (z, w) = self.parameters, self._iterates
        for done in range(count):
            self._split()
            reflections = 2 * z.part - z.whole, w.whole - 2 * w.part
            rotated_w = reflections[1] if self._w_in_eigenbases else _changed(self._into, reflections[1])
            x, image = self._project(_changed(self._into, reflections[0]), rotated_w)
            projections = _changed(self._back, x), image if self._w_in_eigenbases else _changed(self._back, image)
            mirrored = [
                2 * projection - reflected for projection, reflected in zip(projections, reflections, strict=True)
            ]
            if done == count - 1:
                parameters.moved_z, parameters.moved_w = (
                    self._squared(k, mirrored[k] - iterate.whole) / 4 for k, iterate in enumerate((z, w))
                )
            weight = halpern_weight(parameters.since_restart + done + 1)
            for iterate, target in zip(self._iterates, mirrored, strict=True):
                if restarts and done == count - 1:
                    iterate.whole.lerp_(target, 0.5)
                else:
                    iterate.whole[:] = iterate.anchor.lerp(target, weight)
        if record:
            self._split()
            if self._w_in_eigenbases:
                self._unpadded(self.blocks.y["stepped"])[:] = _changed(self._back, w.part)

    def _squared(self, which: int, change: Any) -> float:
        """Return the squared length of a change in z (0) or in w (1)."""
        return float((self._sizes[which] * change * change).sum(dtype=torch.float64))

    def _drifts(self, which: int) -> tuple[float, float]:
        x = self._iterates[which]
        part = x.part - x.anchor_part
        return self._squared(which, part), self._squared(which, x.whole - x.anchor - part)

    def _restart(self, which: int, factor: float) -> None:
        x = self._iterates[which]
        x.anchor[:] = x.whole[:] = x.part + factor * (x.whole - x.part)
        x.anchor_part[:] = x.part


def _changed(change: list[torch.Tensor], x: torch.Tensor) -> torch.Tensor:
    """Return left·X·right, which is X in the other bases."""
    return change[0] @ x @ change[1]


METHOD: type[Method] = SpectralOnGpu
