"""Keep a second controller on this machine away from a plant that would take both."""

import errno
import hashlib
import os
import socket
import sys

from adapters.contract import Unavailable


class Claim:
    """Held until it is closed or the process ends. It does nothing except on Linux.

    An abstract socket leaves no file behind, is seen by every user and through a private /tmp, and
    belongs to a network namespace, as a loopback address does.
    """

    def __init__(self, address: str) -> None:
        self._address = address
        self._socket: socket.socket | None = None

    def take(self) -> None:
        """Raises Unavailable if another holds it."""
        if sys.platform != "linux" or self._socket:
            return
        digest = hashlib.sha256(os.fsencode(_identity(self._address))).hexdigest()
        try:
            self._socket = socket.socket(socket.AF_UNIX)
            self._socket.bind(f"\0reszo-online/{digest}")
        except OSError as error:
            self.close()
            if error.errno == errno.EADDRINUSE:  # anything else is a sandbox that forbids it
                raise Unavailable(
                    f"another controller is already driving {self._address}. "
                    "End it with `reszo stop`, or correct the address."
                ) from None

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None


def _identity(address: str) -> str:
    """The same text for the usual spellings of one address."""
    scheme, _, place = address.partition("://")
    if scheme == "ipc":
        return place if place.startswith("@") else os.path.realpath(place)
    host, _, port = place.lower().partition("?")[0].rstrip("/").rpartition(":")
    return f"{'127.0.0.1' if host == 'localhost' else host}:{port.lstrip('0')}"
