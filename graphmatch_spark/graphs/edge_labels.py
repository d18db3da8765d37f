"""The edge attribute that an edit distance compares."""

from collections.abc import Iterable, Sequence
from typing import Any

from ..core.counting import counted
from ..core.errors import InputError, listing
from ..core.notes import assumed
from ..numerics.arrays import Ints
from .labels import label_text
from .layers import find_key


def label_key(asked: str, known: Iterable[Any]) -> Any:
    if (key := find_key(asked, known := list(known))) is None:
        raise InputError(f"no edge attribute {asked!r} to take labels from (found: {listing(known, 12) or 'none'})")
    return key


def note_parallel_edges(sources: Ints, targets: Ints, directed: bool, labels: Sequence[Any], notes: list[str]) -> None:
    first: dict[tuple[int, int], str] = {}
    edges = zip(sources.tolist(), targets.tolist(), map(label_text, labels), strict=True)
    if lost := sum(first.setdefault((u, v) if directed or u < v else (v, u), own) != own for u, v, own in edges):
        notes.append(
            assumed(
                "parallel_edges", f"{counted(lost, 'edge', 'is')} listed again with another label; the first counts"
            )
        )
