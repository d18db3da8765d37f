"""The messages between resident blocks: which rows each sends, and how the receiver adds them up.

A receiver adds multiples of the rows that it is sent into one vector. In the sparse form that vector holds the source
rows. In the dense form those could be the whole matrix, so they are *folded* as they arrive: the vector holds the
block's own rows Z, and then the sum S = Σ A_ik·Z_k over its neighbours k in other blocks. The terms read [Z; S] with
the operator [A_own I]. On the way back its adjoint gives [A_ownᵀY; Y], and the rows of Y go to the neighbours' blocks,
which multiply them as they arrive. So no task holds more than twice its own rows, whatever the degrees. With layers, S
has a row for each row and layer.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...graph.arcs import to_parts
from ...jit.team import Team
from ...numerics import Csr, Floats, Ints, balanced_cuts, offsets, rows_of_entries
from ..blocks import TermBlock, VariableBlock
from ..kernels.layout import add_runs, take_runs
from ..plan import StoragePlan

_ENTRIES_OF_A_MESSAGE = 1 << 19


class OutgoingRows(NamedTuple):
    """The rows that a block sends to one other block.

    Attributes
    ----------
    origins
        Where each row starts in the sender's vector.
    starts
        Where each starts when they are laid end to end, and then their total length.
    """

    origins: Ints
    starts: Ints

    def pieces(self, vector: Floats) -> Iterator[tuple[tuple[int, int], Floats]]:
        """Yield the rows of `vector` in messages of a bounded size, each with its range among the rows sent."""
        cuts = balanced_cuts(np.diff(self.starts), int(self.starts[-1] // _ENTRIES_OF_A_MESSAGE) + 1)
        for first, last in pairwise(cuts.tolist()):
            piece = np.empty(self.starts[last] - self.starts[first], vector.dtype)
            take_runs(vector, self.origins[first:last], self.starts[first : last + 1], piece)
            yield (first, last), piece


class IncomingRows(NamedTuple):
    """The additions to a receiver's vector that the rows from one other block make. A row may make several.

    Attributes
    ----------
    by_row
        The additions of the k-th row sent are those from `by_row[k]` to `by_row[k + 1]`.
    packed
        Where each addition's row starts when the rows sent are laid end to end.
    origins
        Where it starts in the sender's vector, counted from the first row sent.
    targets, lengths, factors
        Where each addition goes in the receiver's vector, its length, and its multiplier.
    """

    by_row: Ints
    packed: Ints
    origins: Ints
    targets: Ints
    lengths: Ints
    factors: Floats

    def add_piece(self, rows: tuple[int, int], piece: Floats, total: Floats, team: Team) -> None:
        """Add one message, which has this range of the rows sent, to `total`."""
        additions = slice(self.by_row[rows[0]], self.by_row[rows[1]])
        self._add(piece, self.packed, -self.packed[additions.start], additions, total, team)

    def add_in_place(self, vector: Floats, first_origin: int, total: Floats, team: Team) -> None:
        """Add all the rows to `total` straight from the sender's vector, where the first starts at `first_origin`."""
        self._add(vector, self.origins, first_origin, slice(None), total, team)

    def _add(self, x: Floats, origins: Ints, shift: int, additions: slice, total: Floats, team: Team) -> None:
        runs = total, self.targets[additions], self.lengths[additions], self.factors[additions]
        team.run(lambda member: add_runs(x, origins[additions], *runs, shift, member, team.members))


class LinkedBlock(NamedTuple):
    """A block with its messages.

    Attributes
    ----------
    block
        The block, without its state.
    sends, receives
        The rows that it sends and receives, by the number of the block at the other end. Those that pass between the
        variables and the terms of one number are not listed: they are the first of both vectors.
    """

    block: VariableBlock | TermBlock
    sends: dict[int, OutgoingRows]
    receives: dict[int, IncomingRows]


def _copying(origins: Ints, targets: Ints, lengths: Ints) -> IncomingRows:
    """Return the additions that put each row sent, unchanged, at one target."""
    count = len(lengths)
    return IncomingRows(
        np.arange(count + 1), offsets(lengths)[:-1], origins - origins[0], targets, lengths, np.ones(count)
    )


def _folding(heads: Ints, targets: Ints, factors: Floats, width: int) -> IncomingRows:
    """Return the additions for arcs to the sender's rows `heads`: each adds factor × row at its target."""
    order = heads.argsort(kind="stable")
    rows, position, counts = np.unique(heads[order].astype(np.int64), return_inverse=True, return_counts=True)
    origins = (rows[position] - rows[0]) * width
    lengths = np.full(len(heads), width)
    return IncomingRows(offsets(counts), position * width, origins, targets[order], lengths, factors[order])


def _arcs_by_block(arcs: Csr, row_cuts: Ints, cuts: Ints, number: int) -> Iterator[tuple[int, Ints, Ints, Floats]]:
    """Yield each other block that the block `number` has arcs into, with their tails, heads and values.

    Tails count from this block's first row. `row_cuts` cut the rows of `arcs` into blocks, and `cuts` its columns.
    """
    first, last = row_cuts[number], row_cuts[number + 1]
    tails = rows_of_entries(arcs.starts[first : last + 1])
    entries = slice(arcs.starts[first], arcs.starts[last])
    heads, values = arcs.columns[entries], arcs.values[entries]
    blocks = cuts.searchsorted(heads, "right") - 1
    order = blocks.argsort(kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1):
        if len(group) and (other := int(blocks[group[0]])) != number:
            yield other, tails[group], heads[group], values[group]


def linked_variables(plan: StoragePlan, cuts: Ints, number: int) -> LinkedBlock:
    """Build the block of variables with this number, and its messages to and from the terms."""
    block = plan.variable_block(int(cuts[number]), int(cuts[number + 1]))
    starts = block.layout.starts
    lengths = np.diff(block.layout.starts)
    sends, receives = {}, {}
    layers = plan.reduced.layers
    to_terms = to_parts(plan.reduced.a.incoming.sums, layers, layers, 1)
    for other, tails, heads, values in _arcs_by_block(to_terms, cuts, cuts * layers, number):
        rows = np.unique(tails)
        sends[other] = OutgoingRows(starts[rows], offsets(lengths[rows]))
        if plan.dense:
            receives[other] = _folding(heads, starts[tails], values, plan.width)
        else:  # the sender has these rows side by side
            receives[other] = _copying(sends[other].starts[:-1], starts[rows], lengths[rows])
    return LinkedBlock(block, sends, receives)


def _folded(plan: StoragePlan, block: TermBlock) -> TermBlock:
    """Return a dense block of terms that reads its own rows and the folded sums S, in place of all its source rows."""
    count, sources = len(block.layout.row_size), len(block.source_rows)
    layers = plan.reduced.layers
    block_rows = block.source_rows[:count]
    identity = sp.eye_array(count * layers, format="csr")
    rows = np.concatenate((block_rows, block_rows.repeat(layers)))
    forward = sp.hstack((block.forward.left.to_scipy(sources)[:, :count], identity), format="csr")
    adjoint = sp.vstack((block.adjoint.left.to_scipy(count * layers)[:count], identity), format="csr")
    return replace(
        block,
        source_rows=rows,
        source=plan.variable_layout(rows),
        forward=block.forward._replace(left=Csr.of(forward)),
        adjoint=block.adjoint._replace(left=Csr.of(adjoint)),
    )


def linked_terms(plan: StoragePlan, cuts: Ints, number: int) -> LinkedBlock:
    """Build the block of terms with this number, and its messages to and from the variables."""
    block = plan.term_block(int(cuts[number]), int(cuts[number + 1]))
    count = cuts[number + 1] - cuts[number]
    if plan.dense and len(block.source_rows) > count:
        block = _folded(plan, block)
    elif plan.is_distributed:
        block = block.with_sizes_for_columns()
    starts = block.source.starts
    row_starts = offsets(plan.row_lengths)
    sends, receives = {}, {}
    for other, tails, heads, values in _arcs_by_block(
        plan.reduced.a.outgoing.sums, cuts * plan.reduced.layers, cuts, number
    ):
        if plan.dense:
            positions = count + np.unique(tails)
            receives[other] = _folding(heads, starts[count + tails], values, plan.width)
        else:
            rows = np.unique(heads)
            positions = count + block.source_rows[count:].searchsorted(rows)
            receives[other] = _copying(row_starts[rows], starts[positions], plan.row_lengths[rows])
        sends[other] = OutgoingRows(starts[positions], offsets(starts[positions + 1] - starts[positions]))
    return LinkedBlock(block, sends, receives)
