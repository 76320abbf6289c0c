"""systemd's notification protocol: datagrams on the socket that it names."""

import os
import socket
import sys
from contextlib import suppress

from reszo_online.controller.display import one_line
from reszo_online.status import State, Status
from reszo_online.text import printable

PATIENCE = 600.0  # seconds that systemd is asked to wait for the next word during the start


class Notifier:
    """Called by the loop itself, so one that hangs starves the watchdog. Idle without systemd."""

    def __init__(self) -> None:
        self._address = os.environ.get("NOTIFY_SOCKET", "")
        if self._address.startswith("@"):  # Linux's abstract namespace
            self._address = "\0" + self._address[1:]
        interval = os.environ.get("WATCHDOG_USEC", "")
        self._watchdog = int(interval) / 1e6 if interval.isdecimal() else 0.0
        self._gap = min(1.0, self._watchdog / 4 or 1.0)
        self._last: Status | None = None

    def __call__(self, status: Status) -> None:
        last = self._last
        if not self._address or (
            last and last.state is status.state and 0 <= status.time - last.time < self._gap
        ):
            return
        lines = [f"STATUS={one_line(status)}", "WATCHDOG=1"]
        if not last:
            lines.insert(0, "READY=1")
        if 0 < self._watchdog < status.stall_after:  # one slow exchange must not get us killed
            self._watchdog = 2 * status.stall_after
            lines.append(f"WATCHDOG_USEC={round(self._watchdog * 1e6)}")
        if status.state is State.STOPPING:
            lines.append("STOPPING=1")
        # A long last ramp must not be cut short while it is making progress.
        lines.append(f"EXTEND_TIMEOUT_USEC={round(status.stall_after * 1e6)}")
        self._last = status
        self._send("\n".join(lines))

    @property
    def under_systemd(self) -> bool:
        return bool(self._address)

    def starting(self, problem: str) -> None:
        """The start is waiting for something that may come by itself."""
        if self._address:
            status = f"STATUS=waiting: {printable(problem, 300)}"
            self._send(f"{status}\nEXTEND_TIMEOUT_USEC={round(PATIENCE * 1e6)}")

    def _send(self, message: str) -> None:
        if sys.platform != "win32":
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
                link.setblocking(False)
                link.sendto(message.encode(), self._address)
