"""Names are compared exactly. These notes say where a person might not have."""

import unicodedata
from collections.abc import Sequence
from typing import Any

from ..core.notes import assumed
from .naming import as_text

# What tables have in place of a missing name.
_PLACEHOLDERS = "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"


def _note_kept_apart(names: Sequence[Any], keys: Sequence[str], notes: list[str]) -> None:
    first: dict[str, Any] = {}
    for name, key in zip(names, keys, strict=False):
        if first.setdefault(key, name) is not name:
            text = f"names that look alike were kept apart, such as {first[key]!a:.60} and {name!a:.60}"
            notes.append(assumed("similar_names", text))
            return


def note_odd_texts(names: list[str], notes: list[str]) -> None:
    """Two that differ only in case, spacing, Unicode form or .0 are often one."""
    joined = "\0".join(names)
    folded = (unicodedata.normalize("NFKC", joined).casefold().replace(" ", "") + "\0").replace(".0\0", "\0")[:-1]
    if folded != joined:
        _note_kept_apart(names, folded.split("\0"), notes)
    fenced = f"\0{folded}\0"
    if places := [place for word in _PLACEHOLDERS if (place := fenced.find(f"\0{word}\0")) >= 0]:
        name = names[fenced.count("\0", 0, min(places))]
        notes.append(assumed("placeholder_name", f"{name!r} became a node; if it stands for none, remove its rows"))


def note_odd_values(names: Sequence[Any], notes: list[str]) -> None:
    """Of names from Python, where 2 and "2" are two."""
    if len(kinds := set(map(type, names))) > 1 and str in kinds:
        _note_kept_apart(names, list(map(as_text, names)), notes)
