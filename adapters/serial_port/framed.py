"""The controller's end of the framed protocol."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Literal

from pydantic import Field
from serial.tools.list_ports import comports

from adapters.contract import Adapter, LinkError, Reading, ReadingError, SetupError, Wiring
from adapters.readings import finite
from adapters.serial_port import frames
from adapters.serial_port.devices import ListPorts
from adapters.serial_port.frames import Frame
from adapters.serial_port.port import Port
from adapters.serial_port.settings import AnyCase, PortSettings
from adapters.serial_port.templates import largest
from adapters.wording import plain, shown

FLOAT32_MAX = 3.4028234663852886e38
SPARE = 0.1  # seconds, beyond two round trips, that a repeat must leave before the next frame


class FramedConfig(PortSettings):
    protocol: Annotated[Literal["framed"], AnyCase] = "framed"
    float32: bool = False  # send only values that a single-precision float holds exactly
    keep_alive: float = Field(2.0, ge=0)  # seconds of silence before a repeat; 0 means never


class FramedAdapter(Adapter[FramedConfig]):
    """Sends `S` frames, and takes the `C` or `E` frame that has the same `seq`."""

    Config = FramedConfig

    def __init__(
        self, config: FramedConfig, wiring: Wiring, list_ports: ListPorts = comports
    ) -> None:
        super().__init__(config, wiring)
        self._port = Port(config, wiring.folder, list_ports)
        self._cut_short = False
        self._held: Frame | None = None  # the last frame, if it has left whole
        self._round_trip = self._quiet_since = 0.0
        self._grids = [
            _float32_grid(wiring, index) if config.float32 else None
            for index in range(len(wiring.inputs))
        ]

    def resolution(self) -> Sequence[float | None]:
        return self._grids

    def open(self) -> None:
        self._port.open()
        self._port.await_boot()

    def exchange(self, seq: int, setpoint: Sequence[float], timeout: float) -> Reading:
        deadline = time.monotonic() + timeout
        self._held = None
        self._port.ready(deadline)
        request, began = Frame(frames.SETPOINT, seq, frames.join_values(setpoint)), time.monotonic()
        self._send(request, deadline)
        received, last = self._port.received, None
        while (line := self._port.read_line(deadline)) is not None:
            frame = frames.decode(line)
            if frame and frame.seq == seq and frame.kind != frames.SETPOINT:
                self._hold(request, began)
                return self._reading(frame)
            last = line
        self._hold(request, began)  # one lost reply must not leave a whole period silent
        hint = _hint(last, heard=self._port.received > received)
        raise LinkError(f"no reply from {self._port.name} within {timeout:.3g} s. {hint}")

    def wait(self, until: float, timeout: float) -> None:
        """Repeats the last frame, so that a long period or settling does not trip a watchdog."""
        now, interval = time.monotonic(), self.config.keep_alive or math.inf
        needed = 2 * self._round_trip + SPARE
        if self._held and now >= self._quiet_since + interval and now + needed < until:
            self._repeat(self._held, now + needed)
        super().wait(until, timeout)

    def close(self) -> None:
        self._held = None
        self._port.close()

    def _hold(self, frame: Frame, sent_at: float) -> None:
        self._held, self._quiet_since = frame, time.monotonic()
        self._round_trip = self._quiet_since - sent_at

    def _repeat(self, frame: Frame, deadline: float) -> None:
        """Its `seq` is an old one, so its reply is never taken for a reading."""
        self._held = None
        with suppress(LinkError):  # the next exchange will tell
            for _ in self._port.backlog(deadline):
                pass
            self._send(frame, deadline)
            self._held, self._quiet_since = frame, time.monotonic() + self._round_trip

    def _send(self, frame: Frame, deadline: float) -> None:
        try:
            # The newline ends what the board may have got of an abandoned frame.
            self._port.write(b"\n" * self._cut_short + frames.encode(frame), deadline)
            self._cut_short = False
        except LinkError:
            self._port.discard_output()
            self._cut_short = True
            raise

    def _reading(self, frame: Frame) -> Reading:
        if frame.kind == frames.ERROR:
            raise ReadingError(f"the plant reports an error: {plain(frame.payload)}")
        first, *others = frame.payload.split(",")
        named = zip(self.wiring.outputs, map(_finite, others), strict=False)
        outputs = {name: value for name, value in named if value is not None}
        if (cost := _finite(first)) is None:
            raise ReadingError(f"the cost is {shown(first)}, not a finite number", outputs)
        return Reading(cost, outputs)


def _finite(field: str) -> float | None:
    try:
        return finite(*frames.split_values(field))
    except ValueError:
        return None


def _float32_grid(wiring: Wiring, index: int) -> float:
    """The spacing of float32 at the far bound. Each multiple within the bounds is exact."""
    size = largest(wiring, index)
    if size > FLOAT32_MAX:
        raise SetupError(
            f"float32 = true needs a min and a max for the input '{wiring.inputs[index]}', "
            f"within ±{FLOAT32_MAX:.1e}."
        )
    return math.ldexp(1.0, max(math.frexp(size)[1] - 24, -149))


def _hint(last: bytes | None, heard: bool) -> str:
    if last is None and heard:
        return "Bytes came, but no whole line: check baudrate and parity."
    if last is None:
        return "Check that the device has started, and its baudrate."
    frame = frames.decode(last)
    if frame is None:
        return (
            f"Its last line is no frame, or has a wrong CRC: {shown(last.decode(errors='replace'))}"
        )
    if frame.kind == frames.SETPOINT:
        return "It only echoes what is sent."
    return "It answered an earlier setpoint: raise the timeout if this goes on."
