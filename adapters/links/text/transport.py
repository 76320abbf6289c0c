"""What carries a text instrument's bytes: a serial port, or a raw socket."""

import select
import socket
import sys
import time
from abc import ABC, abstractmethod
from typing import ClassVar

from adapters.claim import Claim
from adapters.contract import LinkError
from adapters.links import sockets
from adapters.links.base import Deadline
from adapters.serial_port.port import CHUNK, Port

DEAD_TIME = 2.0  # seconds with no answer, after which a TCP connection is replaced


class Transport(ABC):
    """Each method may raise LinkError, after which `is_open` tells whether the device is lost."""

    # True where a reply is fetched, as on GPIB. To fetch one that is not owed is an error there.
    fetches: ClassVar[bool] = False
    name: str

    @property
    @abstractmethod
    def is_open(self) -> bool: ...

    @abstractmethod
    def open(self) -> None:
        """Claim the device. Raises SetupError."""

    @abstractmethod
    def connect(self, deadline: Deadline) -> None:
        """Does nothing if it is connected."""

    @abstractmethod
    def write(self, data: bytes, deadline: Deadline) -> None: ...

    @abstractmethod
    def read(self, seconds: float) -> bytes:
        """What has come. It waits for about so long at most, and may give up sooner."""

    @abstractmethod
    def abandon(self) -> None:
        """After a timeout, see that nothing which was written can reach the device later."""

    @abstractmethod
    def close(self) -> None: ...


class SerialTransport(Transport):
    def __init__(self, port: Port) -> None:
        self._port, self.name = port, port.name

    @property
    def is_open(self) -> bool:
        return self._port.is_open

    def open(self) -> None:
        self._port.open()
        self._port.await_boot()

    def connect(self, deadline: Deadline) -> None:
        self._port.ready(deadline.at)

    def write(self, data: bytes, deadline: Deadline) -> None:
        self._port.write(data, deadline.at)

    def read(self, seconds: float) -> bytes:
        return self._port.read(wait=seconds > 0)

    def abandon(self) -> None:
        self._port.discard_output()

    def close(self) -> None:
        self._port.close()


class SocketTransport(Transport):
    """pyserial's and pyvisa-py's sockets leave Nagle's algorithm on, and are never reopened."""

    def __init__(self, host: str, port: int, boot_time: float = 0.0) -> None:
        self._host, self._port, self._boot_time = host, port, boot_time
        self.name = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self._claim = Claim(f"socket://{self.name}")
        self._socket: socket.socket | None = None
        self._ready_at = 0.0
        self._unanswered_since: float | None = None

    @property
    def is_open(self) -> bool:
        return self._socket is not None

    def open(self) -> None:
        self._claim.take()

    def connect(self, deadline: Deadline) -> None:
        if self._socket is None:
            self._socket = sockets.connect(self._host, self._port, deadline)
            self._socket.setblocking(False)  # with a timeout, Python polls before every call
            self._ready_at, self._unanswered_since = time.monotonic() + self._boot_time, None
            if sys.platform == "linux":  # for a link that is never read, and so never times out
                limit = int(1000 * DEAD_TIME)
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, limit)
        if (wait := self._ready_at - time.monotonic()) > 0 and not deadline.pause(wait):
            raise LinkError(f"waiting for the device on {self.name} to start (boot_time)")

    def write(self, data: bytes, deadline: Deadline) -> None:
        assert self._socket is not None
        self._unanswered_since = self._unanswered_since or time.monotonic()
        try:
            while data:
                try:
                    data = data[self._socket.send(data) :]
                except BlockingIOError:
                    if not select.select([], [self._socket], [], DEAD_TIME)[1]:
                        raise TimeoutError("it takes no more data") from None
        except OSError as error:
            raise self._lost(error) from None

    def read(self, seconds: float) -> bytes:
        assert self._socket is not None
        try:
            if not select.select([self._socket], [], [], min(seconds, Deadline.SLICE))[0]:
                return b""
            data = self._socket.recv(CHUNK)
            if sys.platform == "linux" and not data.endswith(b"\n"):
                # The device may hold the rest of the line back until this part is acknowledged.
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        except BlockingIOError:
            return b""
        except OSError as error:
            raise self._lost(error) from None
        if not data:
            raise self._lost("it closed the connection")
        self._unanswered_since = None
        return data

    def abandon(self) -> None:
        """A connection whose bytes have all arrived is kept for a while, for its late reply."""
        if self._socket and self._unanswered_since:
            dead = time.monotonic() - self._unanswered_since > DEAD_TIME
            if dead or sys.platform != "linux" or sockets.stalled(self._socket):
                self._drop()

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None
        self._claim.close()

    def _lost(self, reason: object) -> LinkError:
        self._drop()
        return LinkError(f"lost {self.name}: {getattr(reason, 'strerror', None) or reason}")

    def _drop(self) -> None:
        if self._socket:
            sockets.discard_on_close(self._socket)
            self._socket.close()
            self._socket = None
