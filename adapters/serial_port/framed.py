"""The controller's end of the framed protocol."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from serial.tools.list_ports import comports

from adapters import backlog
from adapters.contract import Adapter, LinkError, Reading, ReadingError, SetupError, Wiring
from adapters.links.text.templates import largest
from adapters.links.trace import trace
from adapters.readings import measured
from adapters.serial_port import frames
from adapters.serial_port.devices import ListPorts
from adapters.serial_port.frames import Frame
from adapters.serial_port.port import Port
from adapters.serial_port.settings import AnyCase, PortSettings
from adapters.wording import plain, shown

FLOAT32_MAX = 3.4028234663852886e38
SPARE = 0.1  # seconds, beyond two round trips, that a repeat must leave before the next frame
LISTEN = 0.05  # seconds between looks at the port during a wait

_READ_FIX = (
    "With readback = true, the device must answer the frame R with P. "
    "Upload its sketch again with the current ReszoOnline library, or remove 'readback'."
)


class FramedConfig(PortSettings):
    protocol: Annotated[Literal["framed"], AnyCase] = Field(
        "framed", description="The framed protocol, for a device whose firmware is yours."
    )
    float32: bool = Field(
        False, description="Send only values that a single-precision float holds exactly."
    )
    keep_alive: float = Field(
        2.0,
        ge=0,
        description="Seconds of silence after which the last setpoint is repeated. 0 means never.",
    )
    readback: bool = Field(False, description="Ask the device where it is, with an R frame.")


class FramedAdapter(Adapter[FramedConfig]):
    """Sends `S` and `R` frames, and takes the reply that has the same `seq`."""

    Config = FramedConfig

    def __init__(
        self, config: FramedConfig, wiring: Wiring, list_ports: ListPorts = comports
    ) -> None:
        super().__init__(config, wiring)
        self._port = Port(config, wiring.folder, list_ports)
        self._cut_short = False
        self._held: Frame | None = None  # the last setpoint's frame, if it has left whole
        self._setpoint: Sequence[float] | None = None
        self._backlog = backlog.Backlog()
        self._has_read = False  # the device has shown that it knows the R frame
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
        self._held, self._setpoint = None, list(setpoint)
        reply = self._ask(Frame(frames.SETPOINT, seq, frames.join_values(setpoint)), timeout)
        outputs, cost = self._measurements(reply)
        if cost is not None and math.isfinite(cost):
            return Reading(cost, outputs)
        first = reply.payload.partition(",")[0]
        if not (first.strip() or self.wiring.needs_cost):
            return Reading(0.0, outputs)
        problem = f"the cost is {shown(first)}, not a finite number"
        raise ReadingError(problem, outputs, cost=cost, applied=list(setpoint))

    def readable(self) -> Sequence[bool]:
        return [self.config.readback] * len(self.wiring.inputs)

    def read_position(self, seq: int, timeout: float) -> Sequence[float]:
        if not self.config.readback:
            return super().read_position(seq, timeout)
        try:
            reply = self._ask(Frame(frames.READ, seq, ""), timeout)
        except (LinkError, ReadingError) as error:
            if error.sent and not self._has_read:
                error.args = (f"{str(error).rstrip('.')}. {_READ_FIX}",)
            raise
        self._has_read = True
        if (position := self._position(reply)) is None:
            raise ReadingError(
                f"the position is {shown(reply.payload)}, "
                f"but must be {len(self.wiring.inputs)} finite numbers, one per input"
            )
        return position

    def wait(self, until: float, timeout: float) -> None:
        """Listens for late replies, and repeats the last setpoint to feed a watchdog."""
        end = min(until, time.monotonic() + timeout)
        while True:
            with suppress(LinkError):  # the next exchange will tell
                if self._port.is_open:
                    self._listen(time.monotonic() + LISTEN)
                    self._keep_alive(until)
            time.sleep(max(0.0, min(end - time.monotonic(), LISTEN)))
            # No repeat after the end: if the process was suspended, a watchdog may have acted.
            if time.monotonic() >= end:
                return

    def close(self) -> None:
        self._held = None
        self._port.close()

    def _ask(self, request: Frame, timeout: float) -> Frame:
        """The reply, which is no error."""
        deadline = time.monotonic() + timeout
        try:
            self._await_turn(deadline)
        except LinkError as error:
            error.sent = False
            raise
        began = time.monotonic()
        self._send(request, deadline)
        self._backlog.sent(request.seq, began)
        received, last, reply = self._port.received, None, None
        while not reply and (line := self._port.read_line(deadline)) is not None:
            last, reply = line, self._take(line, request)
        if request.kind == frames.SETPOINT:
            # With no reply too: one that is lost must not leave a whole period silent.
            self._held, self._quiet_since = request, time.monotonic()
            self._round_trip = self._quiet_since - began
        if not reply:
            hint = _hint(last, heard=self._port.received > received)
            raise LinkError(f"no reply from {self._port.name} within {timeout:.3g} s. {hint}")
        if reply.kind == frames.ERROR:
            raise ReadingError(f"the plant reports an error: {plain(reply.payload)}")
        return reply

    def _await_turn(self, deadline: float) -> None:
        if not self._port.is_open:  # the device may have been reset
            self._held, self._backlog = None, backlog.Backlog()
        self._port.ready(deadline)
        while (free_at := self._backlog.full_until()) > time.monotonic():
            if time.monotonic() >= deadline:
                raise LinkError(f"the device on {self._port.name} {backlog.FULL}")
            if (line := self._port.read_line(min(free_at, deadline))) is not None:
                self._take(line)

    def _take(self, line: bytes, request: Frame | None = None) -> Frame | None:
        """The line's frame if it answers `request`. What any other frame shows is reported."""
        trace("serial", "<", line)
        frame = frames.decode(line)
        if frame is None or frame.kind in frames.REQUESTS:
            return None
        awaited = request is not None and frame.seq == request.seq
        self._backlog.answered(frame.seq, time.monotonic(), late=not awaited)
        if request and awaited and frame.kind in frames.REPLIES[request.kind]:
            return frame
        if frame.kind == frames.COST:
            self.wiring.report_stray(*self._measurements(frame))
            self.wiring.report_late(frame.seq, None)
        elif frame.kind == frames.POSITION and (position := self._position(frame)):
            self.wiring.report_late(frame.seq, position)
        return None

    def _position(self, frame: Frame) -> list[float] | None:
        values = [_number(field) for field in frame.payload.split(",")]
        position = [value for value in values if value is not None and math.isfinite(value)]
        if not len(position) == len(values) == len(self.wiring.inputs):
            return None
        if self._setpoint is not None:
            position = list(map(_unrounded, position, self._setpoint))
        if position != self._setpoint:
            self._held = None  # a repeat would move the plant, by any distance
        return position

    def _listen(self, deadline: float) -> None:
        for line in self._port.backlog(deadline):
            self._take(line)

    def _keep_alive(self, until: float) -> None:
        """The frame's `seq` is an old one, so its reply is never taken for a reading."""
        now, interval = time.monotonic(), self.config.keep_alive or math.inf
        needed = 2 * self._round_trip + SPARE
        if self._held and now >= self._quiet_since + interval and now + needed < until:
            frame, self._held = self._held, None
            self._send(frame, now + needed)
            self._held, self._quiet_since = frame, time.monotonic() + self._round_trip

    def _send(self, frame: Frame, deadline: float) -> None:
        # The newline ends what the board may have got of an abandoned frame.
        data, self._cut_short = b"\n" * self._cut_short + frames.encode(frame), True
        trace("serial", ">", data)
        try:
            self._port.write(data, deadline)
        except LinkError:
            self._port.discard_output()
            raise
        self._cut_short = False

    def _measurements(self, frame: Frame) -> tuple[dict[str, float], float | None]:
        cost, *others = map(_number, frame.payload.split(","))
        named = zip(self.wiring.outputs, others, strict=False)
        return {name: value for name, value in named if value is not None}, cost


def _number(field: str) -> float | None:
    try:
        return measured(*frames.split_values(field))
    except ValueError:
        return measured(field)


def _unrounded(reported: float, sent: float) -> float:
    """A device that holds single-precision floats is at `sent` if it reports the nearest one."""
    with np.errstate(over="ignore"):
        return sent if np.float32(reported) == np.float32(sent) else reported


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
    if frame.kind in frames.REQUESTS:
        return "It only echoes what is sent."
    return "It answered an earlier setpoint: raise the timeout if this goes on."
