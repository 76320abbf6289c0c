"""The controller's end of the framed protocol."""

import math
import time
from collections.abc import Sequence
from typing import Annotated, Literal

from serial.tools.list_ports import comports

from adapters.contract import Adapter, LinkError, Reading, ReadingError, Wiring
from adapters.serial_port import frames
from adapters.serial_port.devices import ListPorts
from adapters.serial_port.frames import Frame
from adapters.serial_port.port import Port
from adapters.serial_port.settings import AnyCase, PortSettings
from adapters.wording import plain, shown


class FramedConfig(PortSettings):
    protocol: Annotated[Literal["framed"], AnyCase] = "framed"


class FramedAdapter(Adapter[FramedConfig]):
    """Sends `S` frames, and takes the `C` or `E` frame that has the same `seq`."""

    Config = FramedConfig

    def __init__(
        self, config: FramedConfig, wiring: Wiring, list_ports: ListPorts = comports
    ) -> None:
        super().__init__(config, wiring)
        self._port = Port(config, wiring.folder, list_ports)
        self._cut_short = False

    def open(self) -> None:
        self._port.open()
        self._port.await_boot()

    def exchange(self, seq: int, setpoint: Sequence[float], timeout: float) -> Reading:
        deadline = time.monotonic() + timeout
        self._port.ready(deadline)
        self._send(Frame(frames.SETPOINT, seq, frames.join_values(setpoint)), deadline)
        received, last = self._port.received, None
        while (line := self._port.read_line(deadline)) is not None:
            frame = frames.decode(line)
            if frame and frame.seq == seq and frame.kind != frames.SETPOINT:
                return self._reading(frame)
            last = line
        hint = _hint(last, heard=self._port.received > received)
        raise LinkError(f"no reply from {self._port.name} within {timeout:.3g} s. {hint}")

    def close(self) -> None:
        self._port.close()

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
        try:
            cost, *outputs = frames.split_values(frame.payload)
        except ValueError as error:
            raise ReadingError(f"unusable reply: {error}") from None
        names = self.wiring.outputs
        if len(outputs) < len(names):
            raise ReadingError(
                f"the reply lacks the output '{names[len(outputs)]}'; send the outputs after the "
                "cost, in the config's order"
            )
        if not math.isfinite(cost):
            raise ReadingError(f"the cost is {cost}")
        named = zip(names, outputs, strict=False)
        return Reading(cost, {name: value for name, value in named if math.isfinite(value)})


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
