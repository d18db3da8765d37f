"""Counts in sentences, with their nouns and verbs in agreement."""

import re
from typing import Any

_PLURAL_VERBS = {"is": "are", "has": "have", "was": "were", "does": "do", "reaches": "reach"}


def plural(noun: str) -> str:
    if re.search("[^aeiou]y$", noun):
        return noun[:-1] + "ies"
    return noun + ("es" if noun.endswith(("s", "x", "ch")) else "s")


def agreeing(count: Any, verb: str) -> str:
    """The verb, which is given as it is for one, as it is for so many."""
    return verb if count == 1 else _PLURAL_VERBS.get(verb, verb.removesuffix("s"))


def counted(count: Any, noun: str, verb: str = "") -> str:
    """Such as "1 class" and "2 classes", or with a verb "1 edge is" and "2 edges are"."""
    return f"{count:,} {noun if count == 1 else plural(noun)}" + (f" {agreeing(count, verb)}" if verb else "")
