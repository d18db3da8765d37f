"""What a job gives back."""

from dataclasses import dataclass
from typing import Any


@dataclass
class Outcome:
    """`record` is what --json prints and result.json holds."""

    record: dict[str, Any]
    result: Any
    truth: Any = None
    # Whether a signal came, even if too late to cut this job short.
    interrupted: bool = False
