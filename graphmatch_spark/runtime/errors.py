"""The exceptions that callers may catch."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice

from .uris import without_secrets

# Executors that are lost this often without progress will go on being lost, as when they lack memory.
RECOVERIES = 5


class _RedactedError(Exception):
    """An exception whose message never holds the secrets of a URI."""

    def __init__(self, *arguments: object) -> None:
        super().__init__(*without_secrets(arguments))


class InputError(_RedactedError, ValueError):
    """A graph, a file or an option that cannot be used. The message names the cause."""


class IsACollection(InputError):
    """An input holds several graphs, where one was expected."""


class NewerFormat(InputError):
    """A file was written by a later release."""


class EngineError(_RedactedError, RuntimeError):
    """An engine cannot be started or used. The message says what to do."""


class BlocksLost(EngineError):
    """Part of the state is gone, as when an executor dies. The run can go on from a checkpoint."""


class ExecutorLost(BlocksLost):
    """The blocks went with their executor."""


class CannotPlace(BlocksLost):
    """A barrier stage cannot be started, or its tasks cannot reach each other. The run can go on in the rdd layout."""


class MoreExecutors(BlocksLost):
    """The blocks are given up at a checkpoint, so that executors which came later get their share."""


def listing(items: Iterable[object], limit: int = 5) -> str:
    """List the first few items for a message."""
    shown = [repr(without_secrets(item))[:60] for item in islice(items, limit + 1)]
    return ", ".join(shown[:limit]) + (", ..." if len(shown) > limit else "")


def suggestion(word: object, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the nearest choice, or else all of them."""
    known = sorted(choices)
    nearest = get_close_matches(str(word), known, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"expected one of {listing(known, 40)}"


def require_choice(option: str, value: object, choices: Iterable[str]) -> None:
    """Raise InputError unless an option's value is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {option} {value!r}: {suggestion(value, choices)}")
