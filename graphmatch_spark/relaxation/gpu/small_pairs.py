"""Batches of small pairs on the GPU.

The pairs of one padded size take their steps together. At each restart check they get the certificate of the dense
form, `small.lockstep` decides about each, and those that have ended leave the batch.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import torch
import triton

from ...numerics import Floats, Ints, ranges, rows_of_entries
from ...runtime.options import Settings
from ..kernels.layout import LEAST_SINGLE_PRECONDITIONER
from ..kernels.restarts import STEPS_BETWEEN_CHECKS, RestartState
from ..precision import WIDEST_SINGLE_RANGE
from ..problem.definition import PreparedGraph
from ..small.kernels import UNFINISHED, PairOutcome, PairSettings
from ..small.lockstep import check_pairs, start_pairs
from ..small.presolve import BatchArcs, PresolvedBatch
from ..small.solve import SmallPairs
from .bounds import Classes, DenseProblems, Rounding, allowed
from .device import computing, download, find_device, free_bytes, launch, tensor_type, upload
from .pair_kernel import PairArrays, step_pairs
from .products import FullMatrices

# Triton multiplies no smaller matrices. With more terms, a pair's matrices do not fit in a program's shared memory.
_LEAST_SIZE, _MOST_TERMS = 16, 4096
# A warp takes this many of a pair's terms. With more warps, each thread would have fewer registers.
_TERMS_FOR_A_WARP, _MOST_WARPS = 256, 8
# The most terms of all the pairs that run together, and the memory that each takes, with its copy when pairs leave.
_TERMS_AT_ONCE, _BYTES_A_TERM = 1 << 25, 400


def _padded_size(classes: Any) -> Any:
    """Return the power of two to which a graph with so many classes is padded."""
    return 2 ** np.ceil(np.log2(np.maximum(classes, _LEAST_SIZE))).astype(np.int64)


def _selected(arrays: Any, kept: torch.Tensor) -> Any:
    """Return some pairs of a tensor, or of all the tensors in nested named tuples."""
    if isinstance(arrays, tuple):
        return type(arrays)(*(_selected(part, kept) for part in arrays))
    return arrays[kept] if isinstance(arrays, torch.Tensor) else arrays


class _GraphTables:
    """Some graphs of a batch on the device, each padded to `size` classes and to a power of two of layers."""

    def __init__(self, batch: PresolvedBatch, graphs: Ints, size: int, device: torch.device) -> None:
        self._batch, self._device, self._graphs, self.size = batch, device, graphs, size
        self.layers = int(triton.next_power_of_2(batch.layers))
        self._positions = ranges(batch.firsts[graphs], batch.classes[graphs])
        self._slots = ranges(size * np.arange(len(graphs)), batch.classes[graphs])

    def by_class(self, values: Any, padding: float = 0) -> torch.Tensor:
        """Return a table with a row for each graph, from values at the batch's positions."""
        table = np.full((len(self._graphs) * self.size, *values.shape[1:]), padding, values.dtype)
        table[self._slots] = values[self._positions]
        return upload(table, self._device).unflatten(0, (-1, self.size))

    def by_layer(self, values: Floats) -> torch.Tensor:
        """Return a table of graphs × classes × layers, from a value for each position and layer."""
        layers = self._batch.layers
        return self.by_class(np.pad(values.reshape(-1, layers), ((0, 0), (0, self.layers - layers))))

    def matrices(self, arcs: BatchArcs, rows_have_layers: bool) -> torch.Tensor:
        """Return a table of graphs × classes × layers × classes. The arcs have layers in their rows or columns."""
        layers = self._batch.layers
        starts = arcs.sums.starts[:: layers if rows_have_layers else 1]
        counts = starts[self._positions + 1] - starts[self._positions]
        entries = ranges(starts[self._positions], counts)
        if rows_have_layers:
            heads, layer = arcs.sums.columns[entries], rows_of_entries(arcs.sums.starts)[entries] % layers
        else:
            heads, layer = np.divmod(arcs.sums.columns[entries], layers)
        table = torch.zeros(len(self._graphs) * self.size**2 * self.layers, dtype=torch.float64, device=self._device)
        at = (self._slots.repeat(counts) * self.layers + layer) * self.size + heads
        table[upload(at, self._device)] = upload(arcs.sums.values[entries], self._device)
        return table.view(-1, self.size, self.layers, self.size)


def _degrees_into(batch: PresolvedBatch) -> Floats:
    """Return the weight into each class in each layer, by position and then layer. The batch has it by layer first."""
    graph_of_part = rows_of_entries(batch.firsts).repeat(batch.layers)
    degrees = np.empty(len(graph_of_part))
    order = (graph_of_part * batch.layers + np.arange(len(degrees)) % batch.layers).argsort(kind="stable")
    degrees[order] = batch.incoming_of_b.degrees
    return degrees


def _problems_of(
    batch: PresolvedBatch, pairs: Ints, size: int, scales: Floats, lam: float, dtype: torch.dtype, device: torch.device
) -> tuple[DenseProblems, PairArrays]:
    """Return the scaled pairs as the certificate takes them, and as the kernel does, at their starting point."""
    graphs, places = np.unique(pairs, return_inverse=True)
    tables, (a, b) = _GraphTables(batch, graphs, size, device), upload(places.reshape(-1, 2).T, device)
    unit, kappa = upload(scales.T, device)[:, :, None, None]
    count, span = len(pairs), tables.layers * size

    def of_rows_and_columns(values: Any, padding: float = 0) -> tuple[torch.Tensor, torch.Tensor]:
        table = tables.by_class(values, padding)
        return table[a][:, :, None], table[b][:, None]

    sizes, colours = of_rows_and_columns(batch.size), of_rows_and_columns(batch.colour)
    rows, columns = map(Classes, sizes, colours)
    out, into = tables.matrices(batch.outgoing_of_a, True), tables.matrices(batch.incoming_of_a, False)
    forward = FullMatrices(
        out[a].view(count, span, size) / unit, into.permute(0, 3, 2, 1).reshape(-1, size, span)[b] / unit
    )
    adjoint = FullMatrices(
        into.permute(0, 1, 3, 2).reshape(-1, size, span)[a] / unit,
        out.permute(0, 2, 3, 1).reshape(-1, span, size)[b] / unit,
    )
    cost = out.new_zeros((count, size, size))
    for feature in tables.by_class(batch.features).unbind(2):
        cost += (feature[a][:, :, None] - feature[b][:, None]).square_()
    cost.sqrt_().mul_(lam / unit)
    problems = DenseProblems(rows, columns, cost, forward, adjoint, tables.layers)

    leaving, entering = tables.by_layer(batch.outgoing_of_a.degrees), tables.by_layer(_degrees_into(batch))
    of_variables = (entering.sum(2)[a][:, :, None] + leaving.sum(2)[b][:, None]) / unit + 2 * kappa
    of_terms = (leaving[a][:, :, :, None] / unit[..., None]).clamp(min=LEAST_SINGLE_PRECONDITIONER)
    of_terms = of_terms + entering[b].transpose(1, 2)[:, None] / unit[..., None]
    partners = of_rows_and_columns(batch.colour_sizes[batch.colour].astype(float), 1)
    marginals = torch.stack([vector.flatten(1) for vector in (*sizes, partners[0] / kappa, partners[1] / kappa)], 1)
    is_allowed = allowed(rows, columns, slice(None))
    constants = *forward, *adjoint, torch.where(is_allowed, cost, math.inf), of_variables, of_terms, marginals
    shapes = (size, size), (size, span), (size, 1), (1, size)
    arrays = PairArrays(
        *(array.to(dtype).contiguous() for array in constants),
        *(cost.new_zeros((count, 3, *shape), dtype=dtype) for shape in shapes),
    )
    arrays.z[:, 2] = is_allowed / partners[0]
    return problems, arrays


class SmallPairsOnGpu(SmallPairs):
    """The solver for those pairs of a collection that fit in one program of the GPU. Only one thread may use it."""

    _has_spectral = False

    def __init__(
        self, members: Mapping[int, PreparedGraph], sizes: Ints, p: float, lam: float, settings: Settings
    ) -> None:
        super().__init__(members, sizes, p, lam, settings)
        self._device = find_device()

    @staticmethod
    def _is_small(member: PreparedGraph, sizes: Ints) -> bool:
        classes = len(member.colours) + np.count_nonzero(sizes > np.bincount(member.colours, minlength=len(sizes)))
        return bool(_padded_size(classes) ** 2 * triton.next_power_of_2(member.layers) <= _MOST_TERMS)

    def _solve_in(self, dtype: Any, pairs: Ints, settings: PairSettings) -> Floats:
        """Return the outcomes as `small.kernels.solve_pairs` writes them."""
        batch = self._batch
        differ = batch.kind[pairs[:, 0]] != batch.kind[pairs[:, 1]]
        is_directed = batch.directed[pairs[differ, 0]] | batch.directed[pairs[differ, 1]]
        both_ways = np.concatenate((pairs[differ], pairs[differ][is_directed, ::-1]))
        solved = np.tile(np.array(PairOutcome(0.0, math.inf, math.inf, 0, UNFINISHED)), (len(both_ways), 1))
        padded_sizes = _padded_size(batch.classes[both_ways].max(axis=1))
        for size in np.unique(padded_sizes).tolist():
            of_size = np.flatnonzero(padded_sizes == size)
            at_once = min(_TERMS_AT_ONCE, free_bytes(self._device) / _BYTES_A_TERM)
            terms = len(of_size) * size**2 * triton.next_power_of_2(batch.layers)
            # On a GPU with little shared memory the largest size does not fit, and is left to the cores.
            with computing(), suppress(triton.OutOfResources):
                for part in np.array_split(of_size, min(math.ceil(terms / at_once), len(of_size))):
                    self._solve_together(tensor_type(dtype), size, both_ways, part, settings, solved)
        forth, back = np.split(solved, [len(is_directed)])
        means, sums, largest = slice(2), 3, [2, 4]
        directed = forth[is_directed]
        directed[:, means], directed[:, sums] = (directed + back)[:, means] / 2, (directed + back)[:, sums]
        directed[:, largest] = np.maximum(directed, back)[:, largest]
        forth[is_directed] = directed
        outcomes = np.zeros((len(pairs), len(PairOutcome._fields)))
        outcomes[differ] = forth
        return outcomes

    def _solve_together(
        self, dtype: torch.dtype, size: int, pairs: Ints, active: Ints, settings: PairSettings, outcomes: Floats
    ) -> None:
        """Solve the `active` ones among the pairs, which have this padded size, and write their rows of `outcomes`."""
        batch, device = self._batch, self._device
        scales, states = np.empty((len(active), 2)), np.empty((len(active), len(RestartState._fields)))
        start_pairs(batch, pairs[active], settings, scales, states)
        goes_on = scales[:, 0] > 0
        scales[~goes_on, 0] = 1.0
        norms = batch.norm[pairs[active]].sum(axis=1) / scales[:, 0]
        problems, arrays = _problems_of(batch, pairs[active], size, scales, settings.lam, dtype, device)
        assert problems.cost is not None
        goes_on &= download(problems.cost.amax((1, 2))) < WIDEST_SINGLE_RANGE
        warps = min(max(size * size * problems.layers // _TERMS_FOR_A_WARP, 2), _MOST_WARPS)

        for steps in range(STEPS_BETWEEN_CHECKS, settings.most_steps + 1, STEPS_BETWEEN_CHECKS):
            if not goes_on.any():
                return
            if not goes_on.all():
                kept = upload(np.flatnonzero(goes_on), device)
                problems, arrays = _selected(problems, kept), _selected(arrays, kept)
                active, states, norms = active[goes_on], states[goes_on], norms[goes_on]
            stepped = torch.empty((len(active), 5), dtype=torch.float64, device=device)
            launch(
                step_pairs, (len(active),), stepped, arrays, upload(states[:, :3], device),
                SIZE=size, LAYERS=problems.layers, Q=settings.q, num_warps=warps,
            )  # fmt: skip
            z = arrays.z[:, 2]
            lower = problems.lower_bounds(arrays.y[:, 2], arrays.v[:, 2], settings.q, norms)
            rounding = Rounding.of(z, problems.rows, problems.columns)
            upper = problems.objectives(rounding, settings.p, stepped.new_empty(z.shape))
            measured, judged = np.column_stack((download(stepped), lower, upper)), outcomes[active]
            check_pairs(batch, pairs[active], settings, steps, measured, states, judged)
            outcomes[active] = judged
            goes_on = (judged[:, -1] == UNFINISHED) & np.isfinite(measured).all(axis=1)
