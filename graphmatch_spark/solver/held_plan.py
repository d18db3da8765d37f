"""The plan of a problem that only the executors hold. Neither the driver nor a block has a vector over all columns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..compiled.lanes import WIDTH
from ..core.storage.saved_state import digest
from ..numerics.arrays import Floats, Ints, offsets
from .blocks import OwnConstraints, TermBlock, VariableBlock
from .build import OnDriver, Plan
from .kernels.steps import Marginals

# A cut moves to where a colour ends if that moves less than this share of a block's work.
_IMBALANCE = 0.1
# Worked out once, so that the driver has the numbers and no task makes the vectors again.
_SHARED_BY_ALL = (
    "kappas", "column_size", "term_column_size", "row_lengths", "row_work", "partner_nodes", "marginals", "on_driver",
    "work", "fits_single", "variables", "saved_classes", "stored_variables", "_term_sizes",
)  # fmt: skip


def between_colours(plan: Plan, cuts: Ints) -> list[int]:
    colour, before = plan.reduced.a.colour, offsets(plan.row_work.astype(np.int64))
    inner = cuts[1:-1]
    ends = np.array([colour.searchsorted(colour[inner], side) for side in ("left", "right")])
    moved = np.abs(before[ends] - before[inner])
    nearest = np.where(moved[0] <= moved[1], *ends)
    chosen = np.where(moved.min(axis=0) <= _IMBALANCE * before[-1] / (len(cuts) - 1), nearest, inner)
    return list(map(int, np.unique(np.concatenate((cuts[:1], chosen, cuts[-1:])))))


@dataclass
class HeldPlan(Plan):
    """Always in the sparse form."""

    is_held: ClassVar = True

    def worked_out(self) -> "HeldPlan":
        for name in _SHARED_BY_ALL:
            getattr(self, name)
        return self

    @cached_property
    def saved_classes(self) -> dict[str, Any]:
        return {"classes": np.array(digest([self.reduced.a.of_node, self.reduced.b.of_node]))}

    @cached_property
    def _shared_columns(self) -> Ints:
        colour, inner = self.reduced.a.colour, np.array(self.block_cuts[1:-1], np.int64)
        return np.flatnonzero(np.isin(self.reduced.b.colour, colour[inner][colour[inner] == colour[inner - 1]]))

    @cached_property
    def _term_sizes(self) -> tuple[Floats, Ints]:
        """The distinct sizes of the terms' columns, and which each has."""
        sizes, kinds = np.unique(self.term_column_size, return_inverse=True)
        return sizes, kinds.astype(np.int32)

    @cached_property
    def on_driver(self) -> OnDriver:
        shared = self._shared_columns
        size, load = (own[self.reduced.shape[0] + shared] for own in self.marginals)
        return OnDriver(
            0, Marginals(size, load), size, np.unique(self.reduced.b.colour[shared], return_inverse=True)[1]
        )

    def variable_block(self, first: int, last: int) -> VariableBlock:
        block = super().variable_block(first, last)
        firsts, counts = self.reduced.partner_ranges
        left, right = int(firsts[first]), int(firsts[last - 1] + counts[last - 1])
        padding = WIDTH - (right - left) % WIDTH
        # The last of all columns is padding too.
        columns = np.append(np.arange(left, right), [self.width - 1] * padding)
        is_real = block.layout.columns < right
        layout = block.layout._replace(
            columns=np.where(is_real, block.layout.columns - left, len(columns) - 1).astype(np.int32),
            column_size=self.column_size[columns],
            column_load=block.layout.column_load[columns],
        )
        constraints = np.append(np.arange(first, last), self.reduced.shape[0] + columns)
        places = np.arange(*self._shared_columns.searchsorted((left, right)))
        shared = self._shared_columns[places] - left
        size, load = (own[constraints] for own in self.marginals)
        size[last - first + shared] = 0
        colours = self.reduced.b.colour[left:right] - self.reduced.b.colour[left]
        of_own = Marginals(size, load), self.partner_nodes[constraints], colours
        own = OwnConstraints(left, last - first, *of_own, shared, places, len(self._shared_columns))
        return replace(block, layout=layout, own=own)

    def term_block(self, first: int, last: int) -> TermBlock:
        """Once they are built, all that terms need of their columns is their sizes, and there are few of those."""
        block = super().term_block(first, last)
        sizes, kinds = self._term_sizes
        layout = block.layout._replace(columns=kinds[block.layout.columns], column_size=sizes)
        source = block.source._replace(columns=block.source.columns[:0], column_size=sizes, column_load=sizes)
        return replace(block, layout=layout, source=source)
