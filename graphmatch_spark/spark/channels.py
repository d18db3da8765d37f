"""Authenticated ZeroMQ sockets between the driver and the tasks of one run, and the values that they carry.

The driver's channel always uses CURVE, which encrypts, and proves to each end that the other has the run's key. Between
workers each socket carries data one way, so only the receiver must be sure of its peer. There CURVE is used if Spark
encrypts, and otherwise a password, which is several times faster. ZeroMQ turns away any other peer during the
handshake, before a message is read. The keys reach the tasks in Spark's own closure.

No socket reconnects. ZeroMQ's heartbeats, which its own thread answers, end a link that has fallen silent.
"""

import pickle
import secrets
import socket
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
import zmq
from pyspark import cloudpickle
from zmq.auth.thread import ThreadAuthenticator

from ..runtime.errors import BlocksLost, CannotPlace

# A shorter array is pickled with the rest. A longer one is cut into frames, so that no heartbeat waits long behind one.
_LEAST_FRAME, _LONGEST_FRAME = 1 << 16, 1 << 23
_USER = "graphmatch"
# How often a waiting end looks whether its links are still there.
POLL_MILLISECONDS = 200
_CONNECT_MILLISECONDS = 15_000


class LinkLost(BlocksLost):
    """The other end of a link has ended, or cannot be reached any more."""


class RunKeys(NamedTuple):
    """What the driver and the tasks of one run share.

    public, secret: the CURVE key pair, which every end uses.
    password: that of the links between workers, or None if they use CURVE too.
    timeout: the seconds of silence after which a link counts as broken.
    """

    public: bytes
    secret: bytes
    password: str | None
    timeout: float

    @classmethod
    def fresh(cls, encrypts: bool, timeout: float) -> "RunKeys":
        """Draw new keys."""
        if not zmq.has("curve"):
            raise CannotPlace("this build of ZeroMQ has no encryption")
        return cls(*zmq.curve_keypair(), None if encrypts else secrets.token_hex(32), timeout)

    def callback(self, domain: str, key: bytes) -> bool:
        """Return whether a peer's public key is the run's. pyzmq's authenticator calls this."""
        return secrets.compare_digest(key, self.public)


class Address(NamedTuple):
    host: str
    port: int

    def endpoint(self, of: zmq.Socket) -> str:
        """Return the address as ZeroMQ spells it, and let the socket use IPv6 if the host has no other address."""
        family, *_, place = min(socket.getaddrinfo(self.host.strip("[]"), None, type=socket.SOCK_STREAM))
        of.ipv6 = family == socket.AF_INET6
        return f"tcp://{f'[{place[0]}]' if of.ipv6 else place[0]}:{self.port}"


class Sockets:
    """The sockets of one end, which `close` ends together."""

    def __init__(self, keys: RunKeys) -> None:
        self._keys, self._context, self._opened = keys, zmq.Context(), ExitStack()
        self._opened.callback(self._context.term)
        authenticator = ThreadAuthenticator(self._context)
        authenticator.start()
        self._opened.callback(authenticator.stop)
        authenticator.configure_curve_callback(_USER, keys)
        if keys.password is not None:
            authenticator.configure_plain(_USER, {_USER: keys.password})

    def _socket(self, kind: int) -> Any:
        made = self._context.socket(kind)
        self._opened.callback(made.close, 0)
        # The protocol bounds what is under way. A full queue would stop the heartbeats too.
        made.sndhwm = made.rcvhwm = 0
        made.heartbeat_timeout = milliseconds = int(1000 * self._keys.timeout)
        made.heartbeat_ivl = milliseconds // 4
        return made

    def _uses_password(self, kind: int) -> bool:
        return kind in (zmq.PUSH, zmq.PULL) and self._keys.password is not None

    def listen(self, kind: int, host: str, ports: range) -> tuple[Any, int]:
        """Return a socket that listens on this host, and its port: the first free one of `ports`, where 0 is any."""
        made = self._socket(kind)
        made.zap_domain = _USER.encode()
        if self._uses_password(kind):
            made.plain_server = True
        else:
            made.curve_server, made.curve_secretkey = True, self._keys.secret
        for port in ports:
            try:
                made.bind(Address(host, port).endpoint(made))
                return made, int(made.last_endpoint.rpartition(b":")[2])
            except (zmq.ZMQError, OSError) as error:
                cause = error
        raise CannotPlace(f"no port could be opened on {host} ({cause})")

    def connect(self, kind: int, address: Address) -> Any:
        """Return a socket that is connected to this address, or raise CannotPlace."""
        made, keys = self._socket(kind), self._keys
        made.immediate, made.reconnect_ivl = True, -1
        if self._uses_password(kind):
            made.plain_username, made.plain_password = _USER.encode(), str(keys.password).encode()
        else:
            made.curve_serverkey, made.curve_publickey, made.curve_secretkey = keys.public, keys.public, keys.secret
        try:
            made.connect(address.endpoint(made))
            if made.poll(_CONNECT_MILLISECONDS, zmq.POLLOUT):
                return made
        except (zmq.ZMQError, OSError):
            pass
        raise CannotPlace(f"a task could not connect to {address.host}, port {address.port}")

    def close(self) -> None:
        self._opened.close()


def is_connected(link: Any) -> bool:
    """Return whether a socket that was connected still is."""
    return bool(link.events & zmq.POLLOUT)


def frames_of(value: Any, has_functions: bool = False) -> list[Any]:
    """Return a value as the frames of one message. They share its long arrays, which must not change until it is read.

    With `has_functions`, it may hold functions that the other end cannot import.
    """
    arrays: list[memoryview] = []

    def is_short(buffer: pickle.PickleBuffer) -> bool:
        if len(raw := buffer.raw()) >= _LEAST_FRAME:
            arrays.append(raw)
        return len(raw) < _LEAST_FRAME

    rest = (cloudpickle if has_functions else pickle).dumps(value, 5, buffer_callback=is_short)
    parts = [[raw[start : start + _LONGEST_FRAME] for start in range(0, len(raw), _LONGEST_FRAME)] for raw in arrays]
    return [pickle.dumps(list(map(len, parts))), rest, *(frame for frames in parts for frame in frames)]


def value_of(frames: list[Any]) -> Any:
    """Return the value that `frames_of` was given."""
    counts, rest, *others = frames
    buffers, remaining = [], iter(others)
    for count in pickle.loads(counts):
        parts = [np.frombuffer(next(remaining), np.uint8) for _ in range(count)]
        is_usable = count == 1 and parts[0].ctypes.data % 8 == 0 and parts[0].flags.writeable
        buffers.append(parts[0] if is_usable else np.concatenate(parts))
    return pickle.loads(rest, buffers=buffers)


def send(link: Any, frames: list[Any]) -> None:
    """Queue a message, or raise LinkLost."""
    try:
        link.send_multipart(frames, zmq.DONTWAIT, copy=False)
    except zmq.ZMQError:
        raise LinkLost("a link was broken") from None
