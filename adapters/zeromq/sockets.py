"""Addresses, and sockets that are bounded in memory and never hang on closing."""

import errno
import math
import re
import socket
from pathlib import Path
from typing import TYPE_CHECKING

import zmq

from adapters.contract import SetupError, Unavailable
from adapters.wording import shown
from adapters.zeromq.codec import MAX_MESSAGE
from adapters.zeromq.curve import Keys

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator

LOOPBACK = "127.0.0.1"
QUEUE = 64  # messages that one peer may leave unread in our memory
SLICE = 0.25  # seconds that one call blocks at most, since no signal breaks a wait on Windows
LAST_REPLY_MS = 250  # how long closing may take, to let a last reply out

_TCP = re.compile(r"(?:tcp://)?(?:(\[[\w:.%]+\]|[\w.-]*|\*):)?(\d{1,5}|\*)", re.ASCII | re.I)
_BIND_FIXES = {
    errno.EADDRINUSE: "Stop the program that has it (another controller?), or choose another.",
    errno.EACCES: "Choose a port above 1023, or a path that you may write.",
    errno.ENOENT: "Create the socket's folder, or choose another path.",
}
# The port is taken, or the address, interface or folder is not there, as early in a boot.
_PASSING = (errno.EADDRINUSE, errno.EADDRNOTAVAIL, zmq.EADDRNOTAVAIL, errno.ENODEV, errno.ENOENT)


def endpoint(address: str | int, *, bind: bool, folder: Path = Path()) -> str:
    """An address in ZeroMQ's form. With no host, it is on loopback."""
    text = str(address).strip()
    if text.lower().startswith("ipc://") and text[6:] and text.isprintable():
        return "ipc://" + (text[6:] if text[6] in "@*" else str(folder / text[6:]))
    match = _TCP.fullmatch(text)
    if not match or (match[2] != "*" and int(match[2]) > 65535):
        raise SetupError(
            f"{shown(address)} is no ZeroMQ address. Write it as tcp://127.0.0.1:5555 "
            "or ipc://plant.sock."
        )
    host, port = match[1] or LOOPBACK, match[2]
    if not bind and ("*" in (host, port) or int(port) == 0):
        raise SetupError(
            f"cannot connect to {shown(address)}: a wildcard is for the end that binds. "
            "Name the plant's host and port, as in tcp://127.0.0.1:5555."
        )
    # ZeroMQ does not look names up when it binds.
    return f"tcp://{LOOPBACK if host.lower() == 'localhost' else host}:{port}"


def milliseconds(seconds: float) -> int:
    """A ZeroMQ timeout, where a negative number would mean for ever."""
    return math.ceil(min(seconds * 1000, 2**31 - 1)) if seconds > 0 else 0


def new_socket(context: zmq.Context[zmq.Socket[bytes]], kind: int, to: str) -> zmq.Socket[bytes]:
    sock = context.socket(kind)
    sock.linger = 0
    sock.rcvhwm = QUEUE
    sock.maxmsgsize = MAX_MESSAGE  # ZeroMQ hangs up at the header, before it reads the body
    sock.ipv6 = to.startswith("tcp://[")
    return sock


class Listener:
    """A bound socket. With keys, it admits only the peers that they name."""

    def __init__(self, kind: int, address: str, keys: Keys | None = None) -> None:
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._guard: ThreadAuthenticator | None = None
        self.socket = new_socket(self._context, kind, address)
        self.socket.linger = LAST_REPLY_MS
        if keys:
            self._admit_only(keys)
        try:
            if _ipc_in_use(address):
                raise zmq.ZMQError(errno.EADDRINUSE, "Address already in use")
            self.socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            code = errno.EADDRINUSE if error.errno == zmq.EADDRINUSE else error.errno or 0
            fix = _BIND_FIXES.get(code, "Give an IP address of this machine, or a short ipc path.")
            reason = zmq.strerror(error.errno or errno.EINVAL)
            failure = Unavailable if code in _PASSING else SetupError
            raise failure(f"cannot listen on {address}: {reason}. {fix}") from None
        self.address = self.socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def _admit_only(self, keys: Keys) -> None:
        # Without an authenticator, CURVE admits anyone who knows our public key.
        from zmq.auth.thread import ThreadAuthenticator

        self._guard = ThreadAuthenticator(self._context)
        self._guard.start()
        self._guard.configure_curve_callback("*", keys)
        self.socket.curve_secretkey = keys.secret
        self.socket.curve_server = True

    def close(self) -> None:
        self.socket.close()
        if self._guard:
            self._guard.stop()
            self._guard = None
        self._context.term()


def _ipc_in_use(address: str) -> bool:
    """ZeroMQ would delete whatever is at an ipc path, even a live socket or a plain file."""
    path = Path(address.removeprefix("ipc://"))
    if not (address.startswith("ipc://") and hasattr(socket, "AF_UNIX")):
        return False
    try:
        if not path.is_socket():
            return path.exists()
        with socket.socket(socket.AF_UNIX) as probe:
            probe.settimeout(1.0)
            return probe.connect_ex(str(path)) != errno.ECONNREFUSED
    except OSError:
        return False  # binding fails too, and says why
