"""A protocol in front of the panel, and a TCP server for it."""

import selectors
import socket
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from typing import ClassVar

from sim.devices.panel import Panel

HOST = "127.0.0.1"
MAX_REQUEST = 65536  # bytes
SEND_TIME = 1.0  # seconds, after which a client that does not read is dropped


class Device(ABC):
    PORT: ClassVar[int]
    # The TOML of the link's table, with {host} and {port} to fill in.
    LINK: ClassVar[str]
    # The TOML of `write` and `read` for voltage and tilt, and of `read` for panel_voltage,
    # current and temperature.
    SIGNALS: ClassVar[Mapping[str, str]]

    def __init__(self, panel: Panel) -> None:
        self.panel = panel

    @abstractmethod
    def answer(self, received: bytearray) -> bytes:
        """Take the whole requests out of what a client has sent, and return the replies."""


class DeviceServer:
    """Serves any number of clients from one thread. Raises OSError if the address is taken."""

    def __init__(self, device: Device, host: str = HOST, port: int = 0) -> None:
        self._device = device
        self._listener = socket.create_server((host, port))
        self.port: int = self._listener.getsockname()[1]
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._clients: dict[object, tuple[socket.socket, bytearray]] = {}

    def step(self, timeout: float = 0.1) -> None:
        for key, _ in self._selector.select(timeout):
            if key.fileobj is self._listener:
                with suppress(OSError):
                    self._accept()
            else:
                self._serve(*self._clients[key.fileobj])

    def close(self) -> None:
        for client, _ in self._clients.values():
            client.close()
        self._selector.close()
        self._listener.close()

    def _accept(self) -> None:
        client, _ = self._listener.accept()
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.settimeout(SEND_TIME)
        self._clients[client] = client, bytearray()
        self._selector.register(client, selectors.EVENT_READ)

    def _serve(self, client: socket.socket, received: bytearray) -> None:
        with suppress(OSError):
            if (data := client.recv(4096)) and len(received) < MAX_REQUEST:
                received += data
                client.sendall(self._device.answer(received))
                return
        self._selector.unregister(client)
        del self._clients[client]
        client.close()
