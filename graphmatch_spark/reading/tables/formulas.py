"""Names that a spreadsheet would run as formulas."""

import re

_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def defuse(name: str) -> str:
    """An apostrophe in front keeps a spreadsheet from running a name as a formula."""
    return "'" + name if _FORMULA.match(name) else name


def restore(name: str) -> str:
    """The inverse of `defuse`."""
    return name[1:] if name.startswith("'") and _FORMULA.match(name) else name
