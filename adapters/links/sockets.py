"""TCP connections that send at once, and never deliver an old setpoint after an outage."""

import errno
import os
import select
import socket
import struct
import sys
import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from adapters.contract import PlantAbsent
from adapters.links.base import Deadline

# The system doubles its pause between tries, so a new connection finds a returned server sooner.
CONNECT_TIME = 2.0

# By the peer's address, our own in a connection that ended while the peer could not be reached.
_half_open: dict[Any, Any] = {}


def connect(host: str, port: int, deadline: Deadline) -> socket.socket:
    """Raises PlantAbsent."""
    reason = "it has no address"
    try:
        for family, kind, _, _, address in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM):
            _reset_half_open(family, address)
            connection = socket.socket(family, kind)
            connection.setblocking(False)
            if not (code := _finish(connection, connection.connect_ex(address), deadline)):
                _reset_half_open(family, address)  # the network may have come back meanwhile
                _half_open.pop(address, None)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                connection.settimeout(CONNECT_TIME)
                return connection
            connection.close()
            reason = os.strerror(code)
    except (OSError, UnicodeError) as error:
        reason = str(getattr(error, "strerror", None) or error)
    raise PlantAbsent(f"cannot connect to {host}:{port}: {reason}", sent=False)


def _finish(connection: socket.socket, code: int, deadline: Deadline) -> int:
    if code not in (errno.EINPROGRESS, errno.EWOULDBLOCK):
        return code
    end = time.monotonic() + CONNECT_TIME
    while time.monotonic() < end and (wait := deadline.slice()):
        if any(select.select([], [connection], [connection], wait)):
            return connection.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
    return errno.ETIMEDOUT


def _reset_half_open(family: int, address: Any) -> None:
    """A device that serves one client at a time would go on waiting for the old connection.

    It answers a SYN from the old port with an ACK, which our system answers with a reset.
    """
    if own := _half_open.get(address):
        with suppress(OSError), socket.socket(family) as old:
            old.setblocking(False)
            _reset_on_close(old)
            old.bind(own)
            old.connect_ex(address)


def discard_on_close(connection: socket.socket) -> None:
    """Or the system goes on sending, and an old setpoint arrives when the network is back."""
    with suppress(OSError):
        _reset_on_close(connection)
        if stalled(connection):
            _half_open[connection.getpeername()] = connection.getsockname()


def _reset_on_close(connection: socket.socket) -> None:
    linger = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)


def stalled(connection: socket.socket) -> bool:
    """Whether it holds data that is still unacknowledged. Only Linux tells."""
    if sys.platform != "linux" or connection.fileno() < 0:
        return False
    import fcntl
    import termios

    return any(fcntl.ioctl(connection, termios.TIOCOUTQ, bytes(4)))


def connections() -> set[tuple[int, str]]:
    """The local port and the peer's "host:port" of each connection of this process, on Linux."""
    return {(port, f"{peer[0]}:{peer[1]}") for _, port, peer in _connected()}


def abort_stalled(peers: Collection[str]) -> None:
    """Abort this process's connections to each "host:port" that hold data still unacknowledged.

    This is for libraries that keep their sockets to themselves. It does nothing except on Linux.
    """
    addresses: set[object] = set()
    for host, _, port in (peer.rpartition(":") for peer in peers):
        with suppress(OSError, UnicodeError):
            addresses.update(found[4][:2] for found in socket.getaddrinfo(host.strip("[]"), port))
    for connection, _, peer in _connected():
        with suppress(OSError):
            if peer in addresses and stalled(connection):
                discard_on_close(connection)
                connection.shutdown(socket.SHUT_RDWR)


def _connected() -> Iterator[tuple[socket.socket, int, tuple[str, int]]]:
    for entry in Path("/proc/self/fd").glob("*"):
        with suppress(OSError):
            if str(entry.readlink()).startswith("socket:"):
                with socket.socket(fileno=os.dup(int(entry.name))) as copy:
                    if copy.family in (socket.AF_INET, socket.AF_INET6):
                        yield copy, copy.getsockname()[1], copy.getpeername()[:2]
