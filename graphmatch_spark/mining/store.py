"""Finished pairs, saved as they come so that a run can be resumed."""

import re
import time
import uuid
from typing import Any

import numpy as np

from ..errors import InputError
from ..storage import Folder
from .pairs import OUTCOME

FORMAT_VERSION = 1
_MANIFEST = "pairs.json"
_BATCH = re.compile(r"pairs-[0-9a-f]{32}\.npz")
_SECONDS_BETWEEN_SAVES = 1.0


class PairStore:
    def __init__(self, location: Any, fingerprint: str, resume: bool) -> None:
        self.folder = Folder.at(location).create()
        self._unsaved: list[Any] = []
        self._saved_at = -np.inf
        if resume and _MANIFEST in self.folder.names():
            if self.folder.read_record(_MANIFEST, FORMAT_VERSION).get("fingerprint") != fingerprint:
                raise InputError(
                    f"the pairs saved in {self.folder.location} belong to other graphs or options: "
                    "resume with the same ones, or start afresh without resuming"
                )
        else:
            for name in self._files():
                self.folder.remove(name)
            self.folder.write_record(_MANIFEST, FORMAT_VERSION, {"fingerprint": fingerprint})

    def _files(self) -> list[str]:
        return [name for name in self.folder.names() if _BATCH.fullmatch(name)]

    def load(self) -> Any:
        return np.concatenate(
            [np.zeros(0, OUTCOME), *(self.folder.read_arrays(name)["pairs"] for name in self._files())]
        )

    def add(self, outcomes: Any) -> None:
        self._unsaved.append(outcomes)
        if time.monotonic() - self._saved_at >= _SECONDS_BETWEEN_SAVES:
            self.flush()

    def flush(self) -> None:
        if self._unsaved:
            self.folder.write_arrays(f"pairs-{uuid.uuid4().hex}.npz", {"pairs": np.concatenate(self._unsaved)})
        self._unsaved, self._saved_at = [], time.monotonic()
