"""The controller's end of a link to a plant that is a plain REP socket."""

import time
from collections.abc import Sequence

import zmq

from adapters.claim import Claim
from adapters.contract import (
    Adapter,
    AdapterConfig,
    LinkError,
    PlantAbsent,
    Reading,
    SetupError,
    Wiring,
)
from adapters.readings import as_reading
from adapters.zeromq.codec import MAX_MESSAGE, Malformed, decode_reply, encode_request
from adapters.zeromq.curve import CurveConfig, load_keys
from adapters.zeromq.sockets import endpoint, milliseconds, new_socket

REDIAL = 5.0  # seconds after which an attempt to connect starts afresh
UNACKNOWLEDGED_MS = 10_000  # then TCP discards what it could not deliver, as over a pulled cable

_MORE, _RCVTIMEO = int(zmq.SNDMORE), int(zmq.RCVTIMEO)  # enums are slow to pass on every cycle


class ClientConfig(AdapterConfig):
    connect: str | int = "tcp://127.0.0.1:5555"
    curve: CurveConfig | None = None


class ClientAdapter(Adapter[ClientConfig]):
    """A DEALER, since REQ cannot go on after a lost reply.

    A connection is kept through timeouts. Requests on two connections could overtake each other at
    a busy plant, and leave it at an older setpoint than the one it last confirmed.
    """

    Config = ClientConfig

    def __init__(self, config: ClientConfig, wiring: Wiring) -> None:
        super().__init__(config, wiring)
        self._address = endpoint(config.connect, bind=False, folder=wiring.folder)
        self._keys = load_keys(config.curve, wiring.folder)
        if self._keys and len(self._keys.peers) > 1:
            raise SetupError("with 'connect', curve.peer_key is one key: the plant's public key")
        self._claim = Claim(self._address)  # a REP socket would serve two controllers in turn
        self._context: zmq.Context[zmq.Socket[bytes]] | None = None
        self._patience = -1  # the socket's receive timeout, set only when it changes

    def open(self) -> None:
        self._claim.take()
        self._context = zmq.Context()
        self._dial()

    def exchange(self, seq: int, setpoint: Sequence[float], timeout: float) -> Reading:
        deadline = time.monotonic() + timeout
        self._request(encode_request(seq, setpoint), deadline)
        sock, heard = self._socket, ""
        while (left := milliseconds(deadline - time.monotonic())) > 0:
            if left != self._patience:
                sock.set(_RCVTIMEO, left)
                self._patience = left
            try:
                data = sock.recv() or sock.recv(zmq.DONTWAIT)  # an empty envelope comes first
                answered, reply = decode_reply(data)
            except zmq.Again:
                continue
            except Malformed as problem:
                # It may belong to an earlier request, so the right reply can still come.
                heard = f"; a message came that {problem}"
                continue
            if answered == seq:
                return as_reading(reply, len(setpoint))
            heard = heard or "; only replies with another 'seq' came"
        silence = f"no reply from the plant at {self._address} within {timeout:g} s"
        if heard or self._connected():
            raise LinkError(silence + heard)
        raise PlantAbsent(
            f"{silence}; it has gone, or sent more than the limit of {MAX_MESSAGE >> 20} MiB"
        )

    def close(self) -> None:
        if self._context:
            self._context.destroy(linger=0)
            self._context = None
        self._claim.close()

    def _request(self, data: bytes, deadline: float) -> None:
        try:
            try:
                self._socket.send(b"", _MORE)
            except zmq.Again:
                self._await_plant(deadline)
                self._socket.send(b"", _MORE)
            self._socket.send(data)
        except zmq.Again:
            self._unreachable()
        self._redial_at = 0.0

    def _await_plant(self, deadline: float) -> None:
        # ZeroMQ reconnects by itself, but not after an oversize message or a failed handshake.
        if time.monotonic() >= self._redial_at:
            self._socket.close()
            self._dial()
        if not self._socket.poll(milliseconds(deadline - time.monotonic()), zmq.POLLOUT):
            self._unreachable()

    def _unreachable(self) -> None:
        also = ", and that both ends have the right CURVE keys" if self._keys else ""
        raise PlantAbsent(
            f"no plant at {self._address}. Check that it runs and binds a REP socket there{also}."
        ) from None

    def _connected(self) -> bool:
        return bool(self._socket.poll(0, zmq.POLLOUT))

    def _dial(self) -> None:
        assert self._context is not None
        sock = self._socket = new_socket(self._context, zmq.DEALER, self._address)
        sock.immediate = True  # nothing is queued for a plant that is not there
        sock.sndtimeo = 0
        sock.tcp_maxrt = UNACKNOWLEDGED_MS
        if self._keys:
            sock.curve_secretkey = self._keys.secret
            sock.curve_publickey = zmq.curve_public(self._keys.secret)
            sock.curve_serverkey = self._keys.peers[0]
        self._patience, self._redial_at = -1, time.monotonic() + REDIAL
        try:
            sock.connect(self._address)
        except zmq.ZMQError as error:
            self.close()
            raise SetupError(
                f"cannot connect to {self._address}: {error.strerror}. Correct 'connect'."
            ) from None
