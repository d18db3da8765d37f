"""The records of the RDDs `trace`, `rows` and `columns`: an objective's copies of some variables, with their duals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Ints
from ...spark.keyed import Kept
from ..blocks import VariableBlock, entry_rows, real_entries
from ..engines.rdd import Opened
from ..engines.routes import Part, Pieces, Routes, Share, pieces, shares
from . import consensus

_NOTHING = np.zeros(0)


class Copies(NamedTuple):
    """`z` is the consensus as it was last sent. `simplices` numbers each copy's row or column; the trace has `cost`."""

    reads: Routes
    z: Floats
    duals: Floats
    simplices: Ints = _NOTHING
    cost: Floats = _NOTHING
    values: Floats = _NOTHING
    thresholds: Floats = _NOTHING

    def priced(self, rho: float) -> "Copies":
        return self._replace(values=consensus.trace_copies(self.z - self.duals, self.cost, rho))

    def projected(self) -> "Copies":
        target = self.z - self.duals
        thresholds = consensus.own_thresholds(target, self.simplices)
        return self._replace(values=consensus.simplex_copies(target, self.simplices, thresholds), thresholds=thresholds)

    def followed_by(self, other: "Copies") -> "Copies":
        return Copies(self.reads | other.reads, *map(np.append, self[1:4], other[1:4]))


def votes(record: tuple[int, Copies]) -> Iterator[tuple[int, Share]]:
    return shares(record[1].reads, record[1].values + record[1].duals)


def duals_to_save(record: tuple[int, Copies]) -> Iterator[tuple[int, Share]]:
    return shares(record[1].reads, record[1].duals)


def _updated(copies: Copies, z: Floats) -> Kept:
    """Its outcome is the squared primal residual, and the thresholds."""
    duals, squared = consensus.updated_duals(copies.duals, copies.values, z)
    return Kept(copies._replace(z=z, duals=duals), (squared, copies.thresholds))


def updated_by_block(joined: tuple[Copies, Kept]) -> Kept:
    """For an objective that is cut into blocks as z is."""
    copies, z = joined
    (part,) = copies.reads.values()
    return _updated(copies, z.state["stepped"][part.entries])


def updated_by_pieces(joined: tuple[Copies, Pieces]) -> Kept:
    copies, received = joined
    return _updated(copies, received.laid_end_to_end(copies.reads))


def _taken(key: int, block: VariableBlock, name: str, part: Part) -> Copies:
    return Copies({key: part}, block.arrays["stepped"][part.entries], block.arrays[f"{name}_duals"][part.entries])


def _all_real(block: VariableBlock) -> Part:
    return Part.of_entries(len(block.layout.columns), np.flatnonzero(real_entries(block.layout)))


def trace_of(record: tuple[int, Opened]) -> tuple[int, Kept]:
    key, block = record[0], record[1].block
    part = _all_real(block)
    cost = block.cost[part.entries] if len(block.cost) else _NOTHING
    return key, Kept(_taken(key, block, "trace", part)._replace(cost=cost))


def rows_of(record: tuple[int, Opened]) -> tuple[int, Kept]:
    key, block = record[0], record[1].block
    part = _all_real(block)
    return key, Kept(_taken(key, block, "row", part)._replace(simplices=entry_rows(block.layout)[part.entries]))


def _readers_among_columns(block: VariableBlock, column_cuts: Ints) -> Routes:
    columns = block.layout.columns
    order = np.argsort(column_cuts.searchsorted(columns, "right"), kind="stable")
    # Padding is in a column past the last cut.
    *groups, _ = np.split(order, np.sort(columns).searchsorted(column_cuts[1:]))
    return {key: Part.of_entries(len(columns), entries) for key, entries in enumerate(groups) if len(entries)}


def columns_of(column_cuts: Ints, record: tuple[int, Opened]) -> Iterator[tuple[int, Copies]]:
    """This block of z's part of each block of columns."""
    key, block = record[0], record[1].block
    for reader, part in _readers_among_columns(block, column_cuts).items():
        simplices = block.layout.columns[part.entries] - column_cuts[reader]
        yield reader, _taken(key, block, "column", part)._replace(simplices=simplices)


def pieces_for_columns(column_cuts: Ints, record: tuple[int, Opened]) -> Iterator[tuple[int, Pieces]]:
    key, block = record[0], record[1].block
    return pieces(key, _readers_among_columns(block, column_cuts), block.arrays["stepped"])
