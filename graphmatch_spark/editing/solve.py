"""The choice between exact search and the matcher."""

from collections.abc import Callable

from ..compiled.bits import MOST_BITS
from .answer import Answer, Question
from .exact import search_exactly
from .labelled import Gains, padded_size


def find_edits(question: Question, report: Callable[[Answer], object] | None = None) -> Answer:
    if (size := padded_size(question.a, question.b, Gains.of(question.costs))) <= MOST_BITS:
        return search_exactly(question, size, report)
    from .relaxed import match_and_bound

    return match_and_bound(question, size)
