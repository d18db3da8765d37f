"""The options that the commands on a table of samples share."""

from ..core.options.general import Key

IGNORE_COLUMNS = Key(
    "ignore_columns", "text", "Common", "Leave these columns out: by title, or counted from 1.", "NAME,..."
)
