"""Helper processes, for work that threads cannot share or that cannot be stopped from inside."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import suppress
from typing import Any

import psutil

from .run import Run

_SECONDS_BETWEEN_LOOKS = 0.1


def _serve(parent: int) -> None:
    """Stopping is the parent's business, and a helper must not outlive a parent that was killed."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):  # it may have died while this process was starting
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def helper_options() -> dict[str, Any]:
    """For a pool of loky's which, unlike multiprocessing, does not run the caller's script again in each process."""
    return {"initializer": _serve, "initargs": (os.getpid(),), "env": {"OPENBLAS_NUM_THREADS": "1"}}


def may_start_helpers() -> bool:
    """A daemonic process, such as a worker of multiprocessing.Pool, may not."""
    return not multiprocessing.current_process().daemon


def call_stoppably(run: Run, work: Callable[[], Any]) -> Any:
    """The result of a long call into a library. Raises Stopped, and ends the call, once the run must stop."""
    if not may_start_helpers():
        return work()
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(1, **helper_options())
    try:
        future = pool.submit(work)
        while not wait([future], _SECONDS_BETWEEN_LOOKS).done:
            run.check()
        return future.result()
    finally:
        pool.shutdown(kill_workers=True)
