"""One run at a time in a folder. A lock that a killed run left behind blocks nobody.

Where the operating system locks files it is used, since it lets go when the holder dies. Elsewhere, as in an object
store, the holder writes the lock file again and again, and one that has stopped changing is taken over.
"""

import errno
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from ..errors import InputError
from .folder import Folder

LOCK = ".graphmatch.lock"
_BEAT_SECONDS, _BEATS_MISSED = 2.0, 10

_held: set[tuple[str, int, int]] = set()


class FolderInUse(InputError):
    def __init__(self, folder: Folder, holder: bytes) -> None:
        who = holder.decode(errors="replace").partition("\n")[0][:100]
        other = f"another run ({who})" if who else "another run"
        super().__init__(f"{folder.location} is in use by {other}: wait for it, or name another folder")


def _signature() -> bytes:
    return f"process {os.getpid()} on {socket.gethostname()}\n".encode()


@contextmanager
def _file_lock(folder: Folder, path: str) -> Iterator[None]:
    import fcntl

    while True:
        with open(path, "ab+", buffering=0) as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                file.seek(0)
                raise FolderInUse(folder, file.read()) from None
            if not os.path.exists(path) or not os.path.samestat(os.fstat(file.fileno()), os.stat(path)):
                continue  # the last holder removed the file while it was being opened here
            try:
                file.truncate(0)
                file.write(_signature())
                yield
            finally:
                with suppress(OSError):
                    os.remove(path)
            return


def _current(folder: Folder) -> bytes | None:
    with suppress(InputError):
        return folder.read(LOCK)
    return None


@contextmanager
def _lease(folder: Folder) -> Iterator[None]:
    if (seen := _current(folder)) is not None:
        for _ in range(2 * _BEATS_MISSED):
            time.sleep(_BEAT_SECONDS / 2)
            if (now := _current(folder)) is None:
                break
            if now != seen:
                raise FolderInUse(folder, now)
    own = _signature() + uuid.uuid4().hex.encode()
    over = threading.Event()
    folder.write(LOCK, own)
    time.sleep(_BEAT_SECONDS / 4)  # of two runs that start together, the one that wrote last goes on
    if not (now := _current(folder) or own).startswith(own):
        raise FolderInUse(folder, now)

    def beat() -> None:
        while not over.wait(_BEAT_SECONDS):
            with suppress(InputError):
                folder.write(LOCK, own + f" {time.time()}".encode())

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield
    finally:
        over.set()
        heart.join()
        folder.remove(LOCK)


def _acquire(folder: Folder, stack: ExitStack) -> None:
    if folder.local_path is not None and os.name == "posix":
        try:
            stack.enter_context(_file_lock(folder, f"{folder.local_path}/{LOCK}"))
            return
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                raise InputError(f"cannot write in {folder.location}: {str(error.strerror).lower()}") from None
            if not _current(folder):
                folder.remove(LOCK)
    stack.enter_context(_lease(folder))


@contextmanager
def locked(folder: Folder) -> Iterator[Folder]:
    """Create the folder and hold it, which also shows that it can be written. A thread may do so more than once."""
    key = (
        os.path.realpath(folder.local_path) if folder.local_path else folder.location,
        os.getpid(),
        threading.get_ident(),
    )
    with ExitStack() as stack:
        if key not in _held:
            _acquire(folder.create(), stack)
            _held.add(key)
            stack.callback(_held.remove, key)
            folder.remove_drafts()
        yield folder
