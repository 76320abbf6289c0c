"""The plant's end of the framed protocol, on a pseudo-terminal."""

import math
import os
import select
import sys
import time
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress

from adapters.contract import SetupError
from adapters.plant_end import Absent, Cost, PlantEnd, Request
from adapters.serial_port import frames
from adapters.serial_port.frames import Frame
from adapters.serial_port.lines import MAX_LINE, LineSplitter

MAX_REQUEST = 1 << 20  # bytes: some 40,000 inputs
SEND_WAIT = 0.1  # seconds for a reader to make room for more of a long reply


class PtyPlantEnd(PlantEnd):
    reply_limit = MAX_LINE

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise SetupError("Windows has no pseudo-terminals; serve the plant with --bind")
        import tty

        # Holding the far end open keeps the device there between controllers.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self._address = os.ttyname(self._far)
        self._splitter = LineSplitter(limit=MAX_REQUEST)
        self._lines: deque[bytes] = deque()

    @property
    def address(self) -> str:
        return self._address

    def receive(self, timeout: float) -> Request | None:
        deadline = time.monotonic() + timeout
        while not self._lines:
            left = deadline - time.monotonic()
            if not select.select([self._near], [], [], max(0.0, left))[0]:
                return None
            with suppress(BlockingIOError):  # the sender withdrew its bytes
                self._lines.extend(self._splitter.feed(os.read(self._near, 65536)))
            if left <= 0 and not self._lines:
                return None
        frame = frames.decode(self._lines.popleft())
        if frame is None or frame.kind not in frames.REQUESTS:
            return None
        if frame.kind == frames.READ:
            return Request(frame.seq, None)
        with suppress(ValueError):
            setpoint = frames.split_values(frame.payload)
            if all(map(math.isfinite, setpoint)):
                return Request(frame.seq, setpoint)
        self._write(self.encode_error(frame.seq, "a setpoint must hold finite numbers"))
        return None

    def encode_reading(
        self,
        seq: int,
        cost: Cost,
        outputs: Mapping[str, float] | None = None,
        applied: Sequence[float] | None = None,
    ) -> bytes:
        match cost:
            case Absent.COST:
                first = ""
            case None:
                first = "null"
            case str():
                first = f'"{cost}"'
            case _:
                first = frames.join_values([cost])
        payload = f"{first},{frames.join_values(outputs.values())}" if outputs else first
        return frames.encode(Frame(frames.COST, seq, payload))

    def encode_error(
        self,
        seq: int,
        text: str,
        outputs: Mapping[str, float] | None = None,
        applied: Sequence[float] | None = None,
        cost: float | None = None,
    ) -> bytes:
        error = frames.encode(Frame(frames.ERROR, seq, text))
        if not outputs and cost is None:
            return error
        # A reading with this seq would confirm the setpoint.
        return (
            self.encode_reading(frames.UNASKED, math.nan if cost is None else cost, outputs) + error
        )

    def encode_position(self, seq: int, position: Sequence[float]) -> bytes:
        return frames.encode(Frame(frames.POSITION, seq, frames.join_values(position)))

    def send(self, request: Request, data: bytes) -> None:
        self._write(data)

    def close(self) -> None:
        if self._near >= 0:
            os.close(self._near)
            os.close(self._far)
            self._near = -1

    def _write(self, data: bytes) -> None:
        # As on a wire, what nobody reads is lost.
        with suppress(BlockingIOError):
            data = data[os.write(self._near, data) :]
            while data and select.select([], [self._near], [], SEND_WAIT)[1]:
                data = data[os.write(self._near, data) :]
