"""The byte streams under a Modbus bus."""

import errno
import socket
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import serial

from adapters.contract import LinkError, PlantAbsent, SetupError, Unavailable
from adapters.links import sockets
from adapters.links.base import Deadline
from adapters.links.modbus.settings import ModbusSettings
from adapters.serial_port.settings import PARITIES

SEND_TIME = 1.0  # seconds


class Stream(ABC):
    """Each call raises LinkError when the connection fails."""

    place: str

    def open(self) -> None:  # noqa: B027 (a socket has nothing to claim)
        """Raises SetupError."""

    @abstractmethod
    def connect(self, deadline: Deadline) -> None: ...

    @abstractmethod
    def send(self, data: bytes) -> None: ...

    @abstractmethod
    def receive(self, seconds: float) -> bytes:
        """What has come, or nothing after about that long."""

    @abstractmethod
    def abandon(self) -> None:
        """After a timeout: drop whatever is still waiting to be sent."""

    @abstractmethod
    def close(self) -> None: ...

    @contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.close()
            raise LinkError(f"lost {self.place}: {error.strerror or error}") from None


class TcpStream(Stream):
    def __init__(self, host: str, port: int) -> None:
        self._address, self.place = (host, port), f"{host}:{port}"
        self._socket: socket.socket | None = None

    def connect(self, deadline: Deadline) -> None:
        self._socket = self._socket or sockets.connect(*self._address, deadline)

    def send(self, data: bytes) -> None:
        if not self._socket:
            raise LinkError(f"not connected to {self.place}", sent=False)
        with self._failing():
            self._socket.sendall(data)

    def receive(self, seconds: float) -> bytes:
        assert self._socket
        with self._failing(), suppress(TimeoutError):
            self._socket.settimeout(seconds)
            if data := self._socket.recv(4096):
                return data
            raise ConnectionError("the device closed the connection")
        return b""

    def abandon(self) -> None:
        self.close()

    def close(self) -> None:
        if self._socket:
            sockets.discard_on_close(self._socket)
            self._socket.close()
            self._socket = None


class SerialStream(Stream):
    def __init__(self, settings: ModbusSettings) -> None:
        self._settings, self.place = settings, str(settings.port)
        self._port: serial.Serial | None = None

    def open(self) -> None:
        if self._port:
            return
        try:
            self._port = serial.Serial(
                self.place,
                self._settings.baudrate,
                parity=PARITIES[self._settings.parity],
                stopbits=self._settings.stopbits,
                timeout=Deadline.SLICE,
                write_timeout=SEND_TIME,
                exclusive=True,
            )
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EBUSY):
                raise Unavailable(
                    f"{self.place} is in use. Close the other program. "
                    "Units on one bus share one link, and each signal names its 'unit'."
                ) from None
            raise Unavailable(f"{error.strerror or error}. Check the port's name.") from None
        except Exception as error:  # termios has an error of its own
            raise SetupError(
                f"{self.place} refuses its settings ({error}). Check the baud rate and the parity."
            ) from None

    def connect(self, deadline: Deadline) -> None:
        try:
            self.open()
        except Unavailable as error:
            raise PlantAbsent(error, sent=False) from None

    def send(self, data: bytes) -> None:
        if not self._port:
            raise LinkError(f"{self.place} is not open", sent=False)
        with self._failing():
            self._port.write(data)

    def receive(self, seconds: float) -> bytes:
        assert self._port
        with self._failing():
            data = self._port.read(1)
            return data + self._port.read(self._port.in_waiting)

    def abandon(self) -> None:
        if self._port:
            with suppress(Exception):  # termios again, once the port is unplugged
                self._port.reset_output_buffer()

    def close(self) -> None:
        if self._port:
            with suppress(OSError):
                self._port.close()
            self._port = None
