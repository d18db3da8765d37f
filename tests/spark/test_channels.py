"""The sockets of a barrier stage, without Spark: who is let in, what shows on the wire, and broken links."""

import pickle
import socket
import threading
import time
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest
import zmq

from graphmatch_spark.runtime.errors import CannotPlace
from graphmatch_spark.spark import channels
from graphmatch_spark.spark.channels import Address, LinkLost, RunKeys, Sockets, frames_of, is_connected, send, value_of

pytestmark = pytest.mark.lowest
HOST = "127.0.0.1"
KINDS = pytest.mark.parametrize(
    ("listener", "caller", "encrypts"),
    [(zmq.PULL, zmq.PUSH, False), (zmq.PULL, zmq.PUSH, True), (zmq.ROUTER, zmq.DEALER, False)],
)


@pytest.fixture
def ends(monkeypatch):
    monkeypatch.setattr(channels, "_CONNECT_MILLISECONDS", 500)
    with ExitStack() as opened:
        yield lambda keys: opened.enter_context(closing(Sockets(keys)))


class Relay:
    """A port that passes one connection on to another, keeps what it carries, and can fall silent."""

    def __init__(self, port):
        self.server, self.seen, self.is_cut = socket.create_server((HOST, 0)), bytearray(), False
        self.address = Address(*self.server.getsockname())
        threading.Thread(target=self._serve, args=(port,), daemon=True).start()

    def _serve(self, port):
        with self.server, self.server.accept()[0] as near, socket.create_connection((HOST, port)) as far:
            threading.Thread(target=self._copy, args=(far, near), daemon=True).start()
            self._copy(near, far)

    def _copy(self, source, target):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                self.seen += data
                target.sendall(b"" if self.is_cut else data)


def test_arrays_of_any_length_arrive_whole_aligned_and_writable(ends, monkeypatch):
    monkeypatch.setattr(channels, "_LONGEST_FRAME", 100_001)
    keys = RunKeys.fresh(False, 10)
    inbox, port = ends(keys).listen(zmq.PULL, HOST, range(1))
    arrays = [np.random.default_rng(0).random(length) for length in (0, 3, 9000, 70_000)]
    send(ends(keys).connect(zmq.PUSH, Address(HOST, port)), frames_of(arrays))
    for found, sent in zip(value_of(inbox.recv_multipart(copy=False)), arrays, strict=True):
        assert (found.tobytes(), found.flags.aligned, found.flags.writeable) == (sent.tobytes(), True, True)


@KINDS
def test_a_stranger_is_turned_away(ends, listener, caller, encrypts):
    keys = RunKeys.fresh(encrypts, 10)
    inbox, port = ends(keys).listen(listener, HOST, range(1))
    # One has other keys, and one has learned the public key too.
    for other in (RunKeys.fresh(encrypts, 10), RunKeys.fresh(not encrypts, 10)):
        with pytest.raises(CannotPlace, match="could not connect"):
            ends(other).connect(caller, Address(HOST, port))
    with zmq.Context() as context:
        for has_public_key in (False, True):
            with context.socket(caller) as stranger:
                stranger.linger = 0
                if has_public_key:
                    stranger.curve_serverkey = keys.public
                    stranger.curve_publickey, stranger.curve_secretkey = zmq.curve_keypair()
                stranger.connect(f"tcp://{HOST}:{port}")
                stranger.send_multipart(frames_of("unasked"))
                assert not inbox.poll(200)
    # ZeroMQ's first two protocols had no handshake.
    body = pickle.dumps("unasked")
    for old in (b"\x01\x00", b"\xff" + bytes(7) + b"\x01\x7f\x01" + bytes([caller]) + b"\x00\x00"):
        with socket.create_connection((HOST, port)) as raw:
            raw.sendall(old + bytes([len(body) + 1, 0]) + body)
            assert not inbox.poll(200)
    send(ends(keys).connect(caller, Address(HOST, port)), frames_of("asked"))
    assert value_of(inbox.recv_multipart()[listener == zmq.ROUTER :]) == "asked"


def test_a_task_does_not_take_a_stranger_for_its_driver(ends):
    _, port = ends(RunKeys.fresh(False, 10)).listen(zmq.ROUTER, HOST, range(1))
    with pytest.raises(CannotPlace):
        ends(RunKeys.fresh(False, 10)).connect(zmq.DEALER, Address(HOST, port))


@KINDS
def test_what_shows_on_the_wire_and_a_link_that_falls_silent(ends, listener, caller, encrypts):
    keys = RunKeys.fresh(encrypts, 0.4)
    inbox, port = ends(keys).listen(listener, HOST, range(1))
    relay = Relay(port)
    link = ends(keys).connect(caller, relay.address)
    send(link, frames_of("a patient's network"))
    inbox.recv_multipart()
    assert (b"a patient's network" in relay.seen) == (listener == zmq.PULL and not encrypts)
    time.sleep(1)
    assert is_connected(link)
    relay.is_cut, deadline = True, time.monotonic() + 30
    while is_connected(link) and time.monotonic() < deadline:
        time.sleep(0.05)
    with pytest.raises(LinkLost):
        send(link, frames_of("more"))


def test_a_site_s_ports_are_tried_in_turn(ends):
    sockets = ends(RunKeys.fresh(False, 10))
    _, taken = sockets.listen(zmq.PULL, HOST, range(1))
    assert taken < sockets.listen(zmq.PULL, HOST, range(taken, taken + 16))[1] < taken + 16
    with pytest.raises(CannotPlace, match="no port could be opened"):
        sockets.listen(zmq.PULL, HOST, range(taken, taken + 1))
