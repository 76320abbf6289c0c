"""Run a program to its end or to a deadline, and leave nothing of it running."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from adapters.links.base import Deadline

MAX_OUTPUT = 1 << 20  # bytes that are kept, from the end
GRACE = 0.2  # seconds between SIGTERM and SIGKILL


@dataclass(frozen=True)
class Ended:
    status: int | None  # None if its time ran out, and negative for a signal
    output: str
    errors: str


def run(arguments: Sequence[str], folder: Path, given: bytes, deadline: Deadline) -> Ended:
    """Raises OSError if it cannot be started."""
    # Files, since a pipe blocks when it is full, and stays open in a child that outlives this one.
    with TemporaryFile() as stdin, TemporaryFile() as stdout, TemporaryFile() as stderr:
        stdin.write(given)
        stdin.seek(0)
        process = subprocess.Popen(
            arguments, cwd=folder, stdin=stdin, stdout=stdout, stderr=stderr, start_new_session=True
        )
        try:
            # Popen's own timeout polls, which would add up to 50 ms to each cycle.
            waiter = threading.Thread(target=process.wait, daemon=True)
            waiter.start()
            while process.returncode is None and (wait := deadline.slice()):
                waiter.join(wait)
            status = process.returncode
        finally:
            _end(process)
        return Ended(status, tail(stdout), tail(stderr))


def tail(file: IO[bytes]) -> str:
    """The last whole lines of a file."""
    start = max(0, file.seek(0, os.SEEK_END) - MAX_OUTPUT)
    file.seek(start)
    data = file.read(MAX_OUTPUT)
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):  # as PowerShell writes files
        text = data.decode("utf-16", "replace")
    else:
        text = data.decode("utf-8-sig", "replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.partition("\n")[2] if start else text


def _end(process: "subprocess.Popen[bytes]") -> None:
    """Its children too, or one might write an old setpoint or an old result later."""
    if sys.platform == "win32":
        if process.returncode is None:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
    else:
        try:
            with suppress(OSError, subprocess.TimeoutExpired):
                os.killpg(process.pid, signal.SIGTERM)
                process.wait(GRACE)
        finally:
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
    with suppress(subprocess.TimeoutExpired):
        process.wait(GRACE)
