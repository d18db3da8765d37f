"""PySpark's daemon of Python workers, for the local sessions that this package starts.

When Spark closes an idle worker, as it does at the end of a session, PySpark 4 takes that for a failed task. The worker
tries to report it on the closed socket, and prints a BrokenPipeError to the user's terminal unless it is killed first.
Here a worker that finds its socket closed before a task simply ends.
"""

import socket
from contextlib import suppress

from pyspark import daemon

_serve_task = daemon.worker


def _unless_closed(sock: socket.socket, authenticated: bool) -> int:
    """Serve the next task, or return the code with which the daemon ends a worker."""
    with suppress(ConnectionResetError):
        if sock.recv(1, socket.MSG_PEEK):
            return _serve_task(sock, authenticated)
    return 1


if __name__ == "__main__":
    daemon.worker = _unless_closed
    daemon.manager()
