"""The plant's end of a ZeroMQ link."""

from collections.abc import Mapping, Sequence
from typing import cast

import zmq

from adapters.plant_end import Absent, Cost, PlantEnd, Request
from adapters.zeromq.codec import MAX_MESSAGE, Malformed, decode_request, encode_reply
from adapters.zeromq.sockets import Listener, endpoint, milliseconds


class ZmqPlantEnd(PlantEnd):
    """It looks like a REP socket to its peers. As a ROUTER, it may answer in any way."""

    reply_limit = MAX_MESSAGE

    def __init__(self, bind: str) -> None:
        self._listener = Listener(zmq.ROUTER, endpoint(bind, bind=True))
        self._socket = self._listener.socket
        self._patience = -1

    @property
    def address(self) -> str:
        return self._listener.address

    def receive(self, timeout: float) -> Request | None:
        if (patience := milliseconds(timeout)) != self._patience:
            self._socket.rcvtimeo = self._patience = patience
        try:
            *envelope, data = self._socket.recv_multipart()
        except zmq.Again:
            return None
        try:
            return Request(*decode_request(data), envelope)
        except Malformed as problem:
            # A REQ socket would wait for ever. The reply has no seq, so no controller uses it.
            refusal = encode_reply(None, {"error": f"the request {problem}"})
            self._socket.send_multipart([*envelope, refusal])
            return None

    def encode_reading(
        self,
        seq: int,
        cost: Cost,
        outputs: Mapping[str, float] | None = None,
        applied: Sequence[float] | None = None,
    ) -> bytes:
        fields: dict[str, object] = {} if cost is Absent.COST else {"cost": cost}
        return encode_reply(seq, fields | _optional(outputs, applied))

    def encode_error(
        self,
        seq: int,
        text: str,
        outputs: Mapping[str, float] | None = None,
        applied: Sequence[float] | None = None,
        cost: float | None = None,
    ) -> bytes:
        error = text.encode(errors="replace").decode() or "error"
        measured = {} if cost is None else {"cost": cost}
        return encode_reply(seq, {"error": error, **measured, **_optional(outputs, applied)})

    def encode_position(self, seq: int, position: Sequence[float]) -> bytes:
        return encode_reply(seq, _optional(None, position))

    def send(self, request: Request, data: bytes) -> None:
        for frame in cast(list[bytes], request.sender):
            self._socket.send(frame, zmq.SNDMORE)
        self._socket.send(data)

    def close(self) -> None:
        self._listener.close()


def _optional(
    outputs: Mapping[str, float] | None, applied: Sequence[float] | None
) -> dict[str, object]:
    fields: dict[str, object] = {}
    if outputs:
        fields["outputs"] = {name: float(value) for name, value in outputs.items()}
    if applied is not None:
        fields["applied"] = list(map(float, applied))
    return fields
