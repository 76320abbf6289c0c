"""The controller's end of a link to a plant that is a plain REP socket."""

import time
from collections.abc import Sequence
from typing import Any, NoReturn

import zmq
from pydantic import Field

from adapters import backlog
from adapters.claim import Claim
from adapters.contract import (
    Adapter,
    AdapterConfig,
    LinkError,
    PlantAbsent,
    Reading,
    ReadingError,
    SetupError,
    Wiring,
)
from adapters.links.trace import trace
from adapters.readings import Unusable, as_position, as_reading, report_late, report_stray
from adapters.zeromq.codec import MAX_MESSAGE, Malformed, decode_reply, encode_read, encode_request
from adapters.zeromq.curve import CurveConfig, load_keys
from adapters.zeromq.sockets import SLICE, endpoint, milliseconds, new_socket

REDIAL = 5.0  # seconds after which an attempt to connect starts afresh
UNACKNOWLEDGED_MS = 10_000  # then TCP discards what it could not deliver, as over a pulled cable

_MORE, _RCVTIMEO = int(zmq.SNDMORE), int(zmq.RCVTIMEO)  # enums are slow to pass on every cycle
_READ_FIX = (
    'With readback = true, the plant must answer {"seq": 8, "read": true} with '
    '{"seq": 8, "applied": [...]}. Add that to the plant, or remove \'readback\'.'
)


class ClientConfig(AdapterConfig):
    connect: str | int = Field(
        "tcp://127.0.0.1:5555", description="The plant's address. A bare port is on loopback."
    )
    curve: CurveConfig | None = Field(None, description="Keys that secure the link with CURVE.")
    readback: bool = Field(False, description="Ask the plant where it is, with a read request.")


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
        self._backlog = backlog.Backlog()
        self._mid_message = False  # an interrupted send may have left a frame in the socket
        self._has_read = False  # the plant has shown that it knows the read request
        self._heard = ""  # what came in place of the reply

    def open(self) -> None:
        self._claim.take()
        self._context = zmq.Context()
        self._dial()

    def exchange(self, seq: int, setpoint: Sequence[float], timeout: float) -> Reading:
        reply = self._ask(seq, encode_request(seq, setpoint), timeout)
        try:
            return as_reading(reply, len(setpoint), self.wiring.needs_cost)
        except Unusable as error:
            error.confirm(setpoint)
            raise

    def readable(self) -> Sequence[bool]:
        return [self.config.readback] * len(self.wiring.inputs)

    def read_position(self, seq: int, timeout: float) -> Sequence[float]:
        if not self.config.readback:
            return super().read_position(seq, timeout)
        try:
            reply = self._ask(seq, encode_read(seq), timeout)
            if not (self._has_read or "applied" in reply or reply.get("error")):
                report_stray(reply, self.wiring)
                raise SetupError(f"the plant's reply to a read has no 'applied'. {_READ_FIX}")
            position = as_position(reply, self.wiring)
        except (LinkError, ReadingError) as error:
            if error.sent and not self._has_read:
                error.args = (f"{str(error).rstrip('.')}. {_READ_FIX}",)
            raise
        self._has_read = True
        return position

    def wait(self, until: float, timeout: float) -> None:
        """Listens meanwhile, since a late reply may have to trip."""
        end = min(until, time.monotonic() + timeout)
        # ZeroMQ counts whole milliseconds, so a sleep takes the last one.
        while self._context and (left := end - time.monotonic() - 0.001) > 0:
            self._receive(left)
        super().wait(end, timeout)

    def close(self) -> None:
        if self._context:
            self._context.destroy(linger=0)
            self._context = None
        self._claim.close()

    def _ask(self, seq: int, request: bytes, timeout: float) -> dict[str, Any]:
        deadline = time.monotonic() + timeout
        if self._mid_message:
            self._start_afresh(deadline - timeout / 2)
        while (left := self._backlog.full_until() - (now := time.monotonic())) > 0:
            if now >= deadline:
                raise LinkError(f"the plant at {self._address} {backlog.FULL}", sent=False)
            self._receive(min(left, deadline - now))
        if not self._send(request):
            self._await_plant(deadline)
            if not self._send(request):
                self._unreachable()
        trace("zmq", ">", request)
        self._backlog.sent(seq, now)
        self._redial_at, self._heard = 0.0, ""
        while (left := deadline - time.monotonic()) > 0:
            if (reply := self._receive(left, seq)) is not None:
                return reply
        silence = f"no reply from the plant at {self._address} within {timeout:g} s"
        if self._heard or self._connected():
            raise LinkError(silence + self._heard)
        raise PlantAbsent(
            f"{silence}; it has gone, or sent more than the limit of {MAX_MESSAGE >> 20} MiB"
        )

    def _send(self, request: bytes) -> bool:
        self._mid_message = True
        try:
            self._socket.send(b"", _MORE)
        except zmq.Again:
            self._mid_message = False
            return False
        try:
            self._socket.send(request)
        except zmq.Again:  # the plant went between the frames
            return False
        self._mid_message = False
        return True

    def _receive(self, timeout: float, awaited: int | None = None) -> dict[str, Any] | None:
        """Take one message at most. It is returned if it is the awaited reply."""
        sock = self._socket
        if (patience := milliseconds(min(timeout, SLICE))) != self._patience:
            self._patience = -1
            sock.set(_RCVTIMEO, patience)
            self._patience = patience
        try:
            data = sock.recv() or sock.recv(zmq.DONTWAIT)  # an empty envelope comes first
            trace("zmq", "<", data)
            seq, reply = decode_reply(data)
        except zmq.Again:
            return None
        except Malformed as problem:
            # It may belong to an earlier request, so the right reply can still come.
            self._heard = f"; a message came that {problem}"
            report_stray(problem.fields, self.wiring)
            return None
        self._backlog.answered(seq, time.monotonic(), late=seq != awaited)
        if seq == awaited:
            return reply
        self._heard = self._heard or "; only replies with another 'seq' came"
        report_late(seq, reply, self.wiring)
        return None

    def _start_afresh(self, deadline: float) -> None:
        """Only closing a socket withdraws half a message. Earlier requests get time to clear."""
        while self._backlog and (left := deadline - time.monotonic()) > 0:
            self._receive(left)
        self._redial()

    def _await_plant(self, deadline: float) -> None:
        # What the plant said before it went would be lost with the socket.
        while self._socket.poll(0) and time.monotonic() < deadline:
            self._receive(0.0)
        # ZeroMQ reconnects by itself, but not after an oversize message or a failed handshake.
        if self._mid_message or time.monotonic() >= self._redial_at:
            self._redial()
        while not self._socket.poll(
            milliseconds(min(deadline - time.monotonic(), SLICE)), zmq.POLLOUT
        ):
            if time.monotonic() >= deadline:
                self._unreachable()

    def _unreachable(self) -> NoReturn:
        also = ", and that both ends have the right CURVE keys" if self._keys else ""
        raise PlantAbsent(
            f"no plant at {self._address}. Check that it runs and binds a REP socket there{also}.",
            sent=False,
        )

    def _connected(self) -> bool:
        return bool(self._socket.poll(0, zmq.POLLOUT))

    def _redial(self) -> None:
        old = self._socket
        self._dial()
        self._backlog, self._mid_message = backlog.Backlog(), False
        old.close()

    def _dial(self) -> None:
        assert self._context is not None
        sock = new_socket(self._context, zmq.DEALER, self._address)
        sock.immediate = True  # nothing is queued for a plant that is not there
        sock.sndtimeo = 0
        sock.tcp_maxrt = UNACKNOWLEDGED_MS
        if self._keys:
            sock.curve_secretkey = self._keys.secret
            sock.curve_publickey = zmq.curve_public(self._keys.secret)
            sock.curve_serverkey = self._keys.peers[0]
        try:
            sock.connect(self._address)
        except zmq.ZMQError as error:
            self.close()
            raise SetupError(
                f"cannot connect to {self._address}: {error.strerror}. Correct 'connect'."
            ) from None
        self._patience, self._redial_at = -1, time.monotonic() + REDIAL
        self._socket: zmq.Socket[bytes] = sock  # last, so that an interruption leaves a whole one
