"""Which entries of z go to which block of an objective, and how what comes back is added up."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...graphs.stacks import by_node
from ...numerics.arrays import Floats, Ints, offsets, ranges
from ..build import Plan


class Part(NamedTuple):
    """Some entries of a block of z that has `size` in all, as runs of consecutive ones."""

    size: int
    firsts: Ints
    lengths: Ints

    @classmethod
    def of(cls, size: int, firsts: Ints, lengths: Ints) -> "Part":
        """Runs that touch become one."""
        begins = np.flatnonzero(firsts != np.append(-1, (firsts + lengths)[:-1]))
        return cls(size, firsts[begins], np.add.reduceat(lengths, begins))

    @classmethod
    def of_entries(cls, size: int, entries: Ints) -> "Part":
        return cls.of(size, entries, np.ones(len(entries), np.int64))

    @property
    def entries(self) -> slice | Ints:
        if len(self.firsts) == 1:
            return slice(self.firsts[0], self.firsts[0] + self.lengths[0])
        return ranges(self.firsts, self.lengths)


# By the key of the block at the other end. An objective lays the parts that it reads end to end, in this order.
Routes = dict[int, Part]


class Share(NamedTuple):
    """Values on part of a block of z."""

    part: Part
    values: Floats

    def whole(self) -> Floats:
        if len(self.values) == self.part.size:
            return self.values
        whole = np.zeros(self.part.size, self.values.dtype)
        whole[self.part.entries] = self.values
        return whole

    def plus(self, other: "Share") -> "Share":
        """For reduceByKey, which lets it write to the first of the two."""
        total = self.whole()
        total[other.part.entries] += other.values
        return Share(Part(len(total), np.zeros(1, np.int64), np.array([len(total)])), total)


def shares(reads: Routes, values: Floats) -> Iterator[tuple[int, Share]]:
    """An objective's vector, under the keys of z."""
    starts = offsets(np.array([part.lengths.sum() for part in reads.values()]))
    for (key, part), start, end in zip(reads.items(), starts, starts[1:], strict=False):
        yield key, Share(part, values[start:end])


class Pieces(NamedTuple):
    """The values of the parts that an objective's block reads, by the key of z."""

    values: dict[int, Floats]

    def plus(self, other: "Pieces") -> "Pieces":
        return Pieces(self.values | other.values)

    def laid_end_to_end(self, reads: Routes) -> Floats:
        return np.concatenate([self.values[key] for key in reads])


def pieces(key: int, readers: Routes, values: Floats) -> Iterator[tuple[int, Pieces]]:
    """A block of z, under the keys of its readers."""
    for reader, part in readers.items():
        yield reader, Pieces({key: values[part.entries]})


def _rows_as_part(plan: Plan, first: int, last: int, rows: Ints) -> Part:
    starts = offsets(plan.row_lengths[first:last])
    return Part.of(int(starts[-1]), starts[rows - first], plan.row_lengths[rows])


def reads_of_terms(plan: Plan, cuts: Ints, source_rows: Ints) -> Routes:
    owners = cuts.searchsorted(source_rows, "right") - 1
    begins = np.flatnonzero(np.diff(owners, prepend=-1))
    groups = zip(owners[begins].tolist(), np.split(source_rows, begins[1:]), strict=True)
    return {key: _rows_as_part(plan, cuts[key], cuts[key + 1], rows) for key, rows in groups}


def readers_among_terms(plan: Plan, cuts: Ints, key: int) -> Routes:
    """A row is read by its own block, and by those of the rows with an arc to it."""
    first, last = cuts[key], cuts[key + 1]
    own = np.arange(first, last)
    arcs = by_node(plan.reduced.a.incoming.sums, plan.reduced.layers)
    heads = own.repeat(np.diff(arcs.starts[first : last + 1]))
    readers = cuts.searchsorted(arcs.columns[arcs.starts[first] : arcs.starts[last]], "right") - 1
    rows = {reader: np.unique(heads[readers == reader]) for reader in np.unique(readers).tolist()} | {key: own}
    return {reader: _rows_as_part(plan, first, last, read) for reader, read in rows.items()}
