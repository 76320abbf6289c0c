"""A server in a process of its own, and the config that reaches it."""

import os
import shutil
import signal
import socket
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
HOST = "127.0.0.1"
START_TIME = 120.0  # seconds


class Missing(Exception):
    """A program that a server needs is not installed. The message names it."""


def tool(name: str) -> str:
    if path := shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin"):
        return path
    raise Missing(f"{name} on the PATH")


class Server(ABC):
    def __init__(self, folder: Path) -> None:
        self.folder, self.log = folder, folder / "server.log"
        self.processes: list[subprocess.Popen[bytes]] = []
        with socket.socket() as probe:
            probe.bind((HOST, 0))
            self.port: int = probe.getsockname()[1]

    @abstractmethod
    def start(self) -> None:
        """Returns once it serves. Raises Missing."""

    @abstractmethod
    def link(self) -> dict[str, Any]:
        """The table `[links.NAME]`."""

    @abstractmethod
    def setpoint(self, index: int) -> Any:
        """An input's `write`."""

    @abstractmethod
    def readback(self, index: int) -> Any: ...

    @abstractmethod
    def output(self, index: int) -> Any: ...

    @abstractmethod
    def bad(self) -> Any:
        """A `read` that gives no reading, in the way that is usual for the protocol."""

    def stop(self) -> None:
        while self.processes:
            with self.processes.pop() as process:
                process.kill()

    def freeze(self) -> None:
        """Make it hang, with its connections open."""
        for process in self.processes:
            process.send_signal(signal.SIGSTOP)
            os.waitid(os.P_PID, process.pid, os.WSTOPPED)

    def thaw(self) -> None:
        for process in self.processes:
            process.send_signal(signal.SIGCONT)

    def written(self) -> list[float]:
        """Each value that input 0 has been given, across restarts."""
        lines = self.log.read_text(errors="replace").splitlines()
        return [float(line.rpartition("wrote ")[2]) for line in lines if "wrote " in line]

    def _spawn(self, command: Sequence[object], ready: str = "ready") -> None:
        with self.log.open("ab") as log:
            offset, end = log.tell(), time.monotonic() + START_TIME
            process = subprocess.Popen(
                list(map(str, command)), stdin=subprocess.PIPE, stdout=log, stderr=log
            )
        self.processes.append(process)
        while ready not in (said := self.log.read_bytes()[offset:].decode(errors="replace")):
            if process.poll() is not None or time.monotonic() > end:
                self.stop()
                raise RuntimeError(f"{command[0]} did not start: {said}")
            time.sleep(0.01)
