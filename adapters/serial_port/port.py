"""A serial port that keeps to deadlines, and comes back after it was unplugged."""

import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Thread

import serial
import serial.rfc2217

from adapters.claim import Claim
from adapters.contract import LinkError, SetupError
from adapters.serial_port.devices import PORT_ERRORS, ListPorts, connect
from adapters.serial_port.lines import LineSplitter
from adapters.serial_port.settings import NETWORK_URLS, PortSettings

OPEN_WAIT = 3.0  # seconds for `open` to learn whether the port is busy
CHUNK = 4096  # bytes


class Port:
    """Deadlines are on `time.monotonic`. Only an I/O error closes the port, never a timeout, since
    opening it again would reset many a board."""

    def __init__(
        self,
        settings: PortSettings,
        folder: Path,
        list_ports: ListPorts,
        line_ending: bytes = b"",
    ) -> None:
        self.name = settings.port or f"USB device {settings.usb_serial or settings.usb_id}"
        self.received = 0  # bytes so far
        self._settings, self._line_ending = settings, line_ending
        self._folder, self._list_ports = folder, list_ports
        # A device has a lock of its own.
        self._address = Claim(self.name) if self.name.lower().startswith(NETWORK_URLS) else None
        self._opening: Future[serial.Serial] | None = None
        self._serial: serial.Serial | None = None
        self._ready_at = 0.0
        self._splitter = LineSplitter(line_ending)
        self._lines: deque[bytes] = deque()

    @property
    def is_open(self) -> bool:
        return self._serial is not None

    @property
    def pending(self) -> bytes:
        """What has come of a line that has not ended."""
        return self._splitter.pending

    def open(self) -> None:
        """Claim the port if it is there. Raises SetupError if it is busy or forbidden."""
        if self._address:
            self._address.take()
        with suppress(LinkError):
            self._claim(time.monotonic() + OPEN_WAIT)

    def await_boot(self, deadline: float = float("inf")) -> None:
        time.sleep(max(0.0, min(self._ready_at, deadline) - time.monotonic()))

    def ready(self, deadline: float) -> None:
        """Open the port if need be, and let the device start. Call it before reading or writing."""
        try:
            self._claim(deadline)
        except SetupError as error:
            # Just after plugging in, the system may still be probing it or setting its group.
            raise LinkError(str(error)) from error
        if time.monotonic() < self._ready_at:
            self.await_boot(deadline)
            if self._ready_at >= deadline:
                raise LinkError(f"waiting for the device on {self.name} to start (boot_time)")

    def write(self, data: bytes, deadline: float) -> None:
        """Returns once `data` has left. Nothing is queued behind bytes that are stuck."""
        with self._io() as port:
            self._await_sent(port, deadline)
            left = max(deadline - time.monotonic(), 0.01)
            # pyserial's RFC 2217 client has a fixed timeout, and refuses any other.
            adjustable = not isinstance(port, serial.rfc2217.Serial)
            if adjustable and abs((port.write_timeout or -1.0) - left) > 0.05:
                # A pseudo-terminal refuses parity when it is set up again. The timeout still holds.
                with suppress(*PORT_ERRORS):
                    port.write_timeout = left
            port.write(data)
            self._await_sent(port, deadline)

    def discard_output(self) -> None:
        if isinstance(self._serial, serial.Serial):  # a device, not a network port
            with suppress(*PORT_ERRORS):
                self._serial.reset_output_buffer()

    def read(self, wait: bool) -> bytes:
        """The bytes that are here, for a caller that splits them itself. It may wait a moment."""
        with self._io() as port:
            count = min(port.in_waiting, CHUNK)
            return port.read(count or 1) if count or wait else b""

    def read_line(self, deadline: float) -> bytes | None:
        """The next line, or None at the deadline."""
        while not self._lines and time.monotonic() < deadline:
            with self._io() as port:
                self._take(port.read(min(port.in_waiting, CHUNK) or 1))
        return self._lines.popleft() if self._lines else None

    def backlog(self, deadline: float) -> Iterator[bytes]:
        """The lines that are here already."""
        while True:
            while self._lines:
                yield self._lines.popleft()
            with self._io() as port:
                waiting = port.in_waiting
                if not waiting:
                    return
                if time.monotonic() >= deadline:
                    raise LinkError(f"{self.name} sends without pause; turn its streaming off")
                self._take(port.read(min(waiting, CHUNK)))

    def close(self) -> None:
        self._disconnect()
        if self._address:
            self._address.close()

    def _disconnect(self) -> None:
        if self._opening is not None:
            self._opening.add_done_callback(_abandon)
        if self._serial is not None:
            with suppress(*PORT_ERRORS):
                # Or else closing waits for bytes that flow control holds back.
                if _unsent(self._serial):
                    self.discard_output()
            with suppress(*PORT_ERRORS):
                self._serial.close()
        self._serial = self._opening = None
        self._splitter = LineSplitter(self._line_ending)
        self._lines.clear()

    def _claim(self, deadline: float) -> None:
        if self._serial is not None:
            return
        if self._opening is None:
            # Opening a network or Bluetooth port can take seconds, whatever the deadline.
            self._opening = Future()
            Thread(target=self._open_into, args=[self._opening], daemon=True).start()
        if not wait([self._opening], max(0.0, deadline - time.monotonic())).done:
            raise LinkError(f"{self.name} has not opened yet")
        opening, self._opening = self._opening, None
        self._serial = opening.result()
        self._ready_at = time.monotonic() + self._settings.boot_time

    def _open_into(self, result: Future[serial.Serial]) -> None:
        try:
            result.set_result(connect(self._settings, self._folder, self._list_ports))
        except Exception as error:
            result.set_exception(error)

    def _take(self, data: bytes) -> None:
        self.received += len(data)
        self._lines.extend(self._splitter.feed(data))

    @staticmethod
    def _await_sent(port: serial.Serial, deadline: float) -> None:
        while _unsent(port):
            if time.monotonic() >= deadline:
                raise serial.SerialTimeoutException
            time.sleep(0.001)

    @contextmanager
    def _io(self) -> Iterator[serial.Serial]:
        assert self._serial is not None
        try:
            yield self._serial
        except serial.SerialTimeoutException as error:
            raise LinkError(
                f"{self.name} did not take the data in time. Check flow_control and the cable."
            ) from error
        except PORT_ERRORS as error:
            self._disconnect()
            raise LinkError(f"lost {self.name}: {error}") from error


def _unsent(port: serial.SerialBase) -> int:
    return port.out_waiting if isinstance(port, serial.Serial) else 0


def _abandon(opening: Future[serial.Serial]) -> None:
    if opening.exception() is None:
        opening.result().close()
