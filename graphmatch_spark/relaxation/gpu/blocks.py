"""The GPU as an engine: one block of each kind, whose layouts are on the host and whose state is on the device.

Shared code, such as that of checkpoints, reads and writes a block's `arrays` as on any engine, and gets copies. In the
sparse form the variables are few beside the terms, so the certificate's passes over them stay on the host, and only
those over the terms are replaced. The dense form has the whole certificate on the device.
"""

from collections.abc import Iterator, MutableMapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, cast

import numpy as np
import torch
import triton

from ...jit.dual_ball import narrow, start_search
from ...jit.simd import WIDTH
from ...numerics import Floats
from ...runtime.machine import require_memory
from ..blocks import TermBlock, entry_columns, entry_rows, entry_sizes
from ..engines.local import WholeBlocks
from ..kernels.layout import LEAST_SINGLE_PRECONDITIONER, RowLayout
from ..plan import StoragePlan
from .bounds import Classes, DenseProblems, Rounding, norm_of
from .device import download, free_bytes, launch, require_free, upload
from .kernels import COLUMNS, ROWS, Entries, measure_ball
from .memory import bytes_on_device, suits_full_matrices
from .products import FullGraphs, SparseGraphs, SparseProduct, padded_length, tiles_over, warps_for


class DeviceArrays(MutableMapping[str, Any]):
    """A block's state, which gives and takes NumPy arrays.

    `stored` has what is behind each name: a flat tensor, a `Rounding`, or an array that only the host uses.
    """

    def __init__(self) -> None:
        self.stored: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        value = self.stored[name]
        if isinstance(value, Rounding):
            return value.fetch()
        return download(value) if isinstance(value, torch.Tensor) else value

    def __setitem__(self, name: str, values: Any) -> None:
        if isinstance(old := self.stored.get(name), torch.Tensor):
            old.copy_(torch.from_numpy(values))
        else:
            self.stored[name] = values

    def __delitem__(self, name: str) -> None:
        del self.stored[name]

    def __contains__(self, name: object) -> bool:
        return name in self.stored

    def __iter__(self) -> Iterator[str]:
        return iter(self.stored)

    def __len__(self) -> int:
        return len(self.stored)


class Tiling:
    """A layout as the kernels pass over it, in one precision.

    Attributes
    ----------
    entries, grid
        The kernels' argument, and the numbers of their programs.
    partial_sums
        Two numbers for each tile, which the last pass wrote.
    """

    def __init__(self, layout: RowLayout, dtype: torch.dtype, device: torch.device) -> None:
        def preconditioner(values: Floats) -> torch.Tensor:
            return upload(values, device, dtype).clamp_(min=LEAST_SINGLE_PRECONDITIONER * (dtype == torch.float32))

        if layout.dense:
            rows, width = len(layout.row_size), len(layout.column_size) // layout.layers
            of_rows = upload(layout.row_size, device, dtype), preconditioner(layout.row_preconditioner)
            of_columns = (
                upload(vector, device, dtype) for vector in (layout.column_size, layout.column_preconditioner)
            )
            self.entries = Entries(rows, width // WIDTH, layout.layers, *of_rows, *of_columns)
            self.grid = *tiles_over(rows, width), layout.layers
        else:
            of_entries, length = layout.entry_preconditioner, int(layout.starts[-1])
            if not len(of_entries):
                of_entries = layout.row_preconditioner[entry_rows(layout)]
                of_entries += layout.column_preconditioner[entry_columns(layout)]
            sizes = upload(entry_sizes(layout), device, dtype)
            self.entries = Entries(1, length // WIDTH, 1, sizes, preconditioner(of_entries), None, None)
            self.grid = triton.cdiv(length, ROWS.value * COLUMNS.value), 1, 1
        self._warps = warps_for(dtype)
        self.partial_sums = torch.zeros((2, int(np.prod(self.grid))), dtype=torch.float64, device=device)

    def launch(self, kernel: Any, *arguments: Any, out: torch.Tensor | None = None, **constants: Any) -> None:
        """Launch a kernel on all the tiles. Its first two arguments are `out` or the partial sums, and the entries."""
        first = self.partial_sums if out is None else out
        launch(kernel, self.grid, first, self.entries, *arguments, num_warps=self._warps, **constants)

    def totals(self) -> torch.Tensor:
        """Return the two sums of the last pass."""
        return self.partial_sums.sum(1)

    def find_mu(self, w: torch.Tensor, start: float, q: float, measures: Floats | None = None) -> float:
        """Return the μ that projects W on the dual ball. `measures` are its mass and fall at `start`, if known."""
        search = start_search(start)
        while not search.done:
            if measures is None:
                self.launch(measure_ball, w, search.mu, Q=q)
                measures = download(self.totals())
            search, measures = narrow(search, measures[0], measures[1], q), None
        return search.mu


@dataclass
class SparseTermsOnDevice(TermBlock):
    """The terms of the sparse form, with the certificate's passes over them on the device."""

    products: tuple[SparseProduct, SparseProduct]
    sizes: torch.Tensor

    def _norms(self, terms: torch.Tensor, p: float) -> list[float]:
        return [float(norm_of(terms.view(1, 1, -1), self.sizes, p))] if len(terms) else [0.0]

    def _tensor(self, name: str) -> torch.Tensor:
        return cast(DeviceArrays, self.arrays).stored[name]

    def norms(self, name: str, p: float) -> list[float]:
        return self._norms(self._tensor(name), p)

    def apply_adjoint(self, name: str, dtype: Any = np.float64) -> Floats:
        adjoint = self.products[1]
        return np.asarray(download(adjoint.write(self._tensor(name), self.sizes.new_empty(adjoint.height))))

    def residual_norms(self, z: Floats, p: float) -> list[float]:
        return self._norms(self.products[0].write(upload(z, self.sizes.device), torch.empty_like(self.sizes)), p)


class GpuBlocks(WholeBlocks):
    """The engine for one GPU.

    Attributes
    ----------
    z, y
        What is `stored` of the variables' and of the terms' state.
    forward, adjoint
        The operators L and L*.
    cost
        The scaled λD in double precision, or None for zeros.
    has_transposed
        Whether the scratch array `transposed` holds the transpose of the present Y.
    """

    name = "gpu"

    def __init__(self, plan: StoragePlan, device: torch.device, overhead: float, dtype: Any) -> None:
        """Build the blocks, or raise InputError if steps in the precision `dtype` would not fit in memory.

        `overhead` multiplies the plan's memory.
        """
        self.plan, self.device, self._overhead = plan, device, overhead
        purpose = f"this problem ({plan.variables[1]:,} variables after presolve)"
        remedy = "narrow the support (auto finds likely pairs; or degree, wl:K, labels)"
        require_free(device, overhead * bytes_on_device(plan, dtype), purpose, f"{remedy}, or use another engine")
        require_memory(
            8 * plan.has_costs * plan.stored_variables if plan.dense else plan.estimated_bytes(), purpose, remedy
        )

        rows = plan.reduced.shape[0]
        self.variables, self.terms = plan.variable_block(0, rows), plan.term_block(0, rows)
        operators = self.terms.forward, self.terms.adjoint
        self.forward: Any
        self.adjoint: Any
        if plan.dense:
            kind = FullGraphs if suits_full_matrices(plan) else SparseGraphs
            self.forward, self.adjoint = (kind(operator, plan.width, device) for operator in operators)
            self.certificate = self
        else:
            self.forward, self.adjoint = (SparseProduct(operator.left, device) for operator in operators)
            self.terms = SparseTermsOnDevice(
                **{field.name: getattr(self.terms, field.name) for field in fields(self.terms)},
                products=(self.forward, self.adjoint),
                sizes=upload(entry_sizes(self.terms.layout), device),
            )
        of_variables, of_terms = DeviceArrays(), DeviceArrays()
        self.variables.arrays, self.terms.arrays = cast(Any, (of_variables, of_terms))
        self.z, self.y = of_variables.stored, of_terms.stored
        self.cost = upload(self.variables.cost, device) if len(self.variables.cost) else None
        self._scratch = torch.empty(0, device=device)
        self.has_transposed = False

    def scratch(self, dtype: torch.dtype) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the flat arrays for a product and for a transposed iterate. The certificate overwrites both."""
        length = max(int(self.terms.layout.starts[-1]), self.plan.stored_variables)
        if self.plan.dense:
            length = padded_length(self.plan.reduced.shape[0]) * self.plan.reduced.layers * self.plan.width
        if self._scratch.dtype != dtype or not len(self._scratch):
            self._scratch = self._scratch.new_empty(0)  # so that the old and the new are never both in memory
            self._scratch = torch.zeros((1 + self.plan.dense) * length, dtype=dtype, device=self.device)
            self.has_transposed = False
        return self._scratch[:length], self._scratch[length:]

    def has_room_for_double(self) -> bool:
        more = bytes_on_device(self.plan, np.float64) - bytes_on_device(self.plan, np.float32)
        return self._overhead * more <= free_bytes(self.device)

    def promote_to_double(self) -> None:
        """Convert the state to double precision, one array at a time to save memory."""
        for stored in (self.z, self.y):
            for name in stored:
                if isinstance(stored[name], torch.Tensor):
                    stored[name] = stored[name].double()

    def matrix(self, flat: torch.Tensor) -> torch.Tensor:
        """Return an array of the dense form as a batch of one matrix."""
        return flat.view(1, self.plan.reduced.shape[0], -1)

    @cached_property
    def _problem(self) -> DenseProblems:
        plan, (a, b) = self.plan, (self.plan.reduced.a, self.plan.reduced.b)
        rows = Classes(*(upload(vector, self.device).view(1, -1, 1) for vector in (a.size, a.colour)))
        of_columns = plan.column_size, plan.over_columns(b.colour, 0).astype(a.colour.dtype)
        columns = Classes(*(upload(vector, self.device).view(1, 1, -1) for vector in of_columns))
        cost = None if self.cost is None else self.matrix(self.cost)
        return DenseProblems(rows, columns, cost, self.forward, self.adjoint, plan.reduced.layers)

    def lower_bound(self, v: Floats) -> float:
        reduced = self.plan.reduced
        duals = upload(self.plan.over_columns(v[: reduced.shape[1]], 0.0), self.device)
        norms = reduced.magnitude / reduced.scale
        return float(self._problem.lower_bounds(self.matrix(self.y["stepped"]), duals, reduced.q, norms)[0])

    def improve_upper_bound(self, best: float) -> float:
        problem, z = self._problem, self.z["stepped"]
        rounding = Rounding.of(self.matrix(z), problem.rows, problem.columns)
        self.scratch(z.dtype)
        self.has_transposed = False
        feasible = self.matrix(self._scratch.view(torch.float64)[: len(z)])
        objective = float(problem.objectives(rounding, self.plan.reduced.p, feasible)[0])
        if objective < best:
            self.z.pop("best", None)  # so that two are never in memory
            self.z["best"] = rounding._replace(z=rounding.z.clone())
        return min(best, objective)

    def release(self) -> None:
        for name in set(self.z) - {"best"}:
            del self.z[name]
        self.variables.cost, self.certificate = self.variables.cost[:0].copy(), None
        for name in ("terms", "y", "forward", "adjoint", "cost", "_scratch", "_problem"):
            vars(self).pop(name, None)

    def close(self) -> None:
        self.release()
        self.z.clear()
