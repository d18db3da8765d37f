"""Messages between many blocks, bundled so that a shuffle's records grow as blocks × executors, and not as blocks².

A sender leaves a bundle for each executor: in its own scratch folder, or with a porter on the other executor, who
leaves it in that one's. In the next stage each block picks its messages out of the bundles there.
"""

import os
import pickle
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.errors import BlocksLost
from .placed import Message, Stage

# Bounds what a sender holds for each executor.
_BUNDLE_BYTES = 1 << 23
_PREFIX = "mail-"


class _Bundle(NamedTuple):
    """The header of a message whose values are a bundle."""

    name: str


def _bundled(frames: list[tuple[int, bytes]], blocks: int) -> bytes:
    """Where each block's messages start, and then the messages."""
    frames.sort(key=lambda frame: frame[0])
    sizes = np.bincount([to for to, _ in frames], [len(frame) for _, frame in frames], blocks).astype(np.int64)
    starts = 8 * (blocks + 1) + np.append(0, sizes.cumsum())
    return b"".join((starts.tobytes(), *(frame for _, frame in frames)))


def _leave(box: Path, name: str, bundle: bytes) -> None:
    try:
        box.mkdir(exist_ok=True)
        (draft := box.with_name(uuid.uuid4().hex)).write_bytes(bundle)
        draft.replace(box / name)
    except FileNotFoundError:
        raise BlocksLost(f"its files in {box.parent} are gone") from None


def porters_of(sender: int, folders: Sequence[str]) -> dict[str, int]:
    """For each executor's folder, the block there that takes this sender's messages. Each block has its turn."""
    blocks: dict[str, list[int]] = {}
    for block, folder in enumerate(folders):
        blocks.setdefault(folder, []).append(block)
    return {folder: own[sender % len(own)] for folder, own in blocks.items()}


def _posted(box: str, folders: Sequence[str], sender: int, messages: Iterable[Message]) -> Iterator[Message]:
    porters = porters_of(sender, folders)
    waiting: dict[str, list[tuple[int, bytes]]] = {folder: [] for folder in porters}
    sizes, sent = dict.fromkeys(porters, 0), dict.fromkeys(porters, 0)

    def send(folder: str) -> Iterator[Message]:
        name, bundle = f"{sender}-{porters[folder]}-{sent[folder]}", _bundled(waiting[folder], len(folders))
        waiting[folder], sizes[folder] = [], 0
        sent[folder] += 1
        if folder == folders[sender]:
            _leave(Path(folder, box), name, bundle)
        else:
            yield Message(porters[folder], _Bundle(name), np.frombuffer(bundle, np.uint8))

    for message in messages:
        folder = folders[message.to]
        waiting[folder].append((message.to, frame := pickle.dumps(message, 5)))
        sizes[folder] += len(frame)
        if sizes[folder] > _BUNDLE_BYTES:
            yield from send(folder)
    for folder in porters:  # even an empty one, so that a missing bundle is always a loss
        yield from send(folder)


def _carry(box: str, folders: Sequence[str], block: int, messages: Iterator[Message]) -> Iterable[Message]:
    for _, (name,), bundle in messages:
        _leave(Path(folders[block], box), name, bundle.tobytes())
    return ()


def _collected(box: Path, blocks: int, block: int) -> Iterator[Message]:
    names = sorted(os.listdir(box)) if box.is_dir() else []
    if len({name.partition("-")[0] for name in names}) < blocks:
        raise BlocksLost(f"its files in {box.parent} are gone")
    for name in names:
        with open(box / name, "rb") as bundle:
            start, end = np.frombuffer(os.pread(bundle.fileno(), 16, 8 * block), np.int64).tolist()
            bundle.seek(start)
            while bundle.tell() < end:
                yield pickle.load(bundle)


def _with_mail(
    stage: Stage, inbox: str | None, outbox: str | None, folders: Sequence[str], block: int, messages: Iterator[Message]
) -> Iterable[Message]:
    home = Path(folders[block])
    if inbox is None and outbox is not None and folders.index(folders[block]) == block:
        job = outbox.rpartition("-")[0]
        for old in (box for box in home.glob(f"{_PREFIX}*") if box.name.rpartition("-")[0] != job):
            shutil.rmtree(old, ignore_errors=True)
    made = stage(block, messages if inbox is None else chain(messages, _collected(home / inbox, len(folders), block)))
    return made if outbox is None else _posted(outbox, folders, block, made)


def by_mail(stages: Sequence[Stage], folders: Sequence[str]) -> list[Stage]:
    """The same job. `folders` are those of the blocks' executors."""
    job = uuid.uuid4().hex
    boxes = [None, *(f"{_PREFIX}{job}-{k}" for k in range(1, len(stages))), None]
    mailed: list[Stage] = []
    for stage, inbox, outbox in zip(stages, boxes, boxes[1:], strict=False):
        mailed.append(partial(_with_mail, stage, inbox, outbox, folders))
        if outbox is not None and len(set(folders)) > 1:
            mailed.append(partial(_carry, outbox, folders))
    return mailed
