"""What the EPICS link needs of either protocol."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass

SEVERITIES = ("NO_ALARM", "MINOR", "MAJOR", "INVALID")


@dataclass(frozen=True, slots=True)
class Reply:
    value: float = math.nan
    error: str = ""  # why the server refused the request
    lost: bool = False  # the connection ended first
    severity: int = 0
    status: str = ""  # the cause of the alarm
    stamp: tuple[int, int] = (0, 0)  # seconds since 1970, and nanoseconds
    # The rest comes only from `describe`.
    limits: tuple[float, float] = (0.0, 0.0)
    whole: bool = False  # the PV holds integers


Done = Callable[[Reply], None]


class Client(ABC):
    """Requests return at once. Each calls `done` once, on any thread, unless `close` is first."""

    def __init__(self) -> None:
        self.up: set[str] = set()  # the PVs that are connected
        self.lost: set[str] = set()  # those that have disconnected since `open`

    @abstractmethod
    def open(self, pvs: Iterable[str]) -> None:
        """Start to search for these."""

    @abstractmethod
    def describe(self, pv: str, done: Done) -> None: ...

    @abstractmethod
    def get(self, pv: str, done: Done) -> None:
        """Ask the server, and never a monitor, whose value is stale within its deadband."""

    @abstractmethod
    def put(self, pv: str, value: float, wait: bool, done: Done) -> None:
        """With `wait`, it is done once the record has finished processing."""

    def flush(self) -> None:  # noqa: B027 (only Channel Access holds requests back)
        """Send the requests made so far."""

    @abstractmethod
    def close(self) -> None:
        """Cancel every request, and forget the PVs."""

    def _note(self, pv: str, connected: bool) -> None:
        if connected:
            self.up.add(pv)
        elif pv in self.up:
            self.lost.add(pv)
            self.up.discard(pv)
