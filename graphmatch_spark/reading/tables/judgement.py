"""Choosing between the readings of a table. Each is a candidate, with evidence for and against it.

Evidence is counted in points, roughly the natural logarithm of the odds that it gives.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

from ...core.notes import assumed

Value = TypeVar("Value")

# A lead of fewer points than this is a close call.
CLEAR_LEAD = 2.0


@dataclass
class Candidate(Generic[Value]):
    """`wording` completes "read ...", and `remedy` is the flag that asks for this reading."""

    value: Value
    wording: str
    remedy: str
    score: float = 0.0

    def weigh(self, points: float, holds: Any = True) -> Self:
        if holds:
            self.score += points
        return self

    def __str__(self) -> str:
        return f"{self.wording} ({self.remedy})"


def ranked(candidates: Iterable[Candidate[Value]]) -> list[Candidate[Value]]:
    """Best first. Of equals the earlier one wins."""
    return sorted(candidates, key=lambda candidate: -candidate.score)


def choose(candidates: Iterable[Candidate[Value]], notes: list[str]) -> Candidate[Value]:
    """The best reading. A close call is noted, with both readings."""
    best, *others = ranked(candidates)
    if others and best.score - others[0].score < CLEAR_LEAD:
        notes.append(
            assumed("close_call", f"the format is ambiguous: the choice was to read {best}, and not {others[0]}")
        )
    return best
