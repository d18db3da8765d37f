"""What resident blocks send each other, and what the receiver does with it.

A receiver adds multiples of the rows that it is sent into one vector. In the sparse form that vector holds the source
rows. In the dense form those could be the whole matrix, so they are folded as they arrive: the vector holds the
block's own rows Z, and then the sum S = Σ A_ik·Z_k over its neighbours k in other blocks. The terms read [Z; S] with
the operator [A_own I]. On the way back its adjoint gives [A_ownᵀY; Y], and the rows of Y go to the neighbours' blocks,
which multiply them as they arrive. So no task holds more than twice its own rows, whatever the degrees.
With layers, S has a row for each row and layer.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...graphs.stacks import to_parts
from ...numerics.arrays import Csr, Floats, Ints, balanced_cuts, offsets, owners
from ..blocks import TermBlock, VariableBlock
from ..build import Plan
from ..kernels.runs import add_runs, take_runs

_ENTRIES_OF_A_MESSAGE = 1 << 17


class Outlet(NamedTuple):
    """The rows for one other block: where each is in the sender's vector, and where when they are laid end to end."""

    origins: Ints
    starts: Ints

    def pieces(self, vector: Floats) -> Iterator[tuple[tuple[int, int], Floats]]:
        cuts = balanced_cuts(np.diff(self.starts), int(self.starts[-1] // _ENTRIES_OF_A_MESSAGE) + 1)
        for first, last in pairwise(cuts.tolist()):
            piece = np.empty(self.starts[last] - self.starts[first], vector.dtype)
            take_runs(vector, self.origins[first:last], self.starts[first : last + 1], piece)
            yield (first, last), piece


class Inlet(NamedTuple):
    """The additions that one other block's rows make. Those of its k-th row are `by_row[k]` to `by_row[k + 1]`."""

    by_row: Ints
    # Where each one's row is among the rows sent; and in the sender's vector, counted from the first row sent.
    packed: Ints
    origins: Ints
    targets: Ints
    lengths: Ints
    factors: Floats

    def add_piece(self, rows: tuple[int, int], piece: Floats, total: Floats) -> None:
        own = slice(self.by_row[rows[0]], self.by_row[rows[1]])
        shift = -self.packed[own.start]
        add_runs(piece, self.packed[own], total, self.targets[own], self.lengths[own], self.factors[own], shift)

    def add_in_place(self, vector: Floats, first_origin: int, total: Floats) -> None:
        add_runs(vector, self.origins, total, self.targets, self.lengths, self.factors, first_origin)


class Linked(NamedTuple):
    """A block, with its links by the number of the block at their other end."""

    block: VariableBlock | TermBlock
    outlets: dict[int, Outlet]
    inlets: dict[int, Inlet]


def _copying(origins: Ints, targets: Ints, lengths: Ints) -> Inlet:
    count = len(lengths)
    return Inlet(np.arange(count + 1), offsets(lengths)[:-1], origins - origins[0], targets, lengths, np.ones(count))


def _folding(heads: Ints, targets: Ints, factors: Floats, width: int) -> Inlet:
    """For arcs to these rows of the sender."""
    order = heads.argsort(kind="stable")
    rows, place, counts = np.unique(heads[order].astype(np.int64), return_inverse=True, return_counts=True)
    origins = (rows[place] - rows[0]) * width
    lengths = np.full(len(heads), width)
    return Inlet(offsets(counts), place * width, origins, targets[order], lengths, factors[order])


def _arcs_by_block(arcs: Csr, own_rows: Ints, cuts: Ints, number: int) -> Iterator[tuple[int, Ints, Ints, Floats]]:
    """The arcs from this block into each other block: their tails counted within this one, heads and values.

    `own_rows` cut the rows of `arcs` into blocks, and `cuts` its columns.
    """
    first, last = own_rows[number], own_rows[number + 1]
    tails = owners(arcs.starts[first : last + 1])
    own = slice(arcs.starts[first], arcs.starts[last])
    heads, values = arcs.columns[own], arcs.values[own]
    blocks = cuts.searchsorted(heads, "right") - 1
    order = blocks.argsort(kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1):
        if len(group) and (other := int(blocks[group[0]])) != number:
            yield other, tails[group], heads[group], values[group]


def linked_variables(plan: Plan, cuts: Ints, number: int) -> Linked:
    block = plan.variable_block(int(cuts[number]), int(cuts[number + 1]))
    starts = block.layout.starts
    lengths = np.diff(block.layout.starts)
    outlets, inlets = {number: Outlet(starts[:-1], starts)}, {number: _copying(starts[:-1], starts[:-1], lengths)}
    layers = plan.reduced.layers
    to_terms = to_parts(plan.reduced.a.incoming.sums, layers, layers, 1)
    for other, tails, heads, values in _arcs_by_block(to_terms, cuts, cuts * layers, number):
        rows = np.unique(tails)
        outlets[other] = Outlet(starts[rows], offsets(lengths[rows]))
        if plan.dense:
            inlets[other] = _folding(heads, starts[tails], values, plan.width)
        else:  # the sender has these rows side by side
            inlets[other] = _copying(outlets[other].starts[:-1], starts[rows], lengths[rows])
    return Linked(block, outlets, inlets)


def _folded(plan: Plan, block: TermBlock) -> TermBlock:
    count, sources = len(block.layout.row_size), len(block.source_rows)
    layers = plan.reduced.layers
    own = block.source_rows[:count]
    one = sp.eye_array(count * layers, format="csr")
    rows = np.concatenate((own, own.repeat(layers)))
    forward = sp.hstack((block.forward.left.to_scipy(sources)[:, :count], one), format="csr")
    adjoint = sp.vstack((block.adjoint.left.to_scipy(count * layers)[:count], one), format="csr")
    return replace(
        block,
        source_rows=rows,
        source=plan.variable_layout(rows),
        forward=block.forward._replace(left=Csr.of(forward)),
        adjoint=block.adjoint._replace(left=Csr.of(adjoint)),
    )


def linked_terms(plan: Plan, cuts: Ints, number: int) -> Linked:
    block = plan.term_block(int(cuts[number]), int(cuts[number + 1]))
    count = cuts[number + 1] - cuts[number]
    if plan.dense and len(block.source_rows) > count:
        block = _folded(plan, block)
    starts = block.source.starts
    row_starts = offsets(plan.row_lengths)
    own = starts[: count + 1]
    outlets, inlets = {number: Outlet(own[:-1], own)}, {number: _copying(own[:-1], own[:-1], np.diff(own))}
    for other, tails, heads, values in _arcs_by_block(
        plan.reduced.a.outgoing.sums, cuts * plan.reduced.layers, cuts, number
    ):
        if plan.dense:
            places = count + np.unique(tails)
            inlets[other] = _folding(heads, starts[count + tails], values, plan.width)
        else:
            rows = np.unique(heads)
            places = count + block.source_rows[count:].searchsorted(rows)
            inlets[other] = _copying(row_starts[rows], starts[places], plan.row_lengths[rows])
        outlets[other] = Outlet(starts[places], offsets(starts[places + 1] - starts[places]))
    return Linked(block, outlets, inlets)
