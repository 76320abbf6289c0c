"""What a link type implements: connect, write and read, in the device's own units."""

import codecs
import importlib
import math
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar

from pydantic import Field, field_validator, model_validator

from adapters.contract import AdapterConfig, LinkError, SetupError
from adapters.links.trace import trace

POLL = 0.01  # seconds between two reads that wait for something


class LinkSettings(AdapterConfig):
    """The keys of `[links.NAME]`, apart from `type`."""

    max_age: float = Field(
        default=5.0,
        gt=0,
        description="The age in seconds up to which a value tells where an input is.",
    )
    assume_delivery: bool = Field(
        default=False,
        description="Count a write as made once it is sent, though nothing confirms it.",
    )


class Address(AdapterConfig):
    """A `read` or a `write`. The signal layer applies `factor` and `offset`, not the link."""

    # The key that plain text stands for: with "pv", `read = "A:B"` is `read = { pv = "A:B" }`.
    shorthand: ClassVar[str | None] = None

    factor: float = Field(default=1.0, description="The signal is the device's number times this.")
    offset: float = Field(default=0.0, description="This is added to the signal, after the factor.")

    @field_validator("factor")
    @classmethod
    def _not_zero(cls, factor: float) -> float:
        if not factor:
            raise ValueError("must not be 0")
        return factor


class Secret(AdapterConfig):
    """Where a password is kept. It is read on use, so that no setting ever holds it."""

    file: str | None = Field(
        default=None, min_length=1, description="A file that holds the secret."
    )
    env: str | None = Field(
        default=None, min_length=1, description="An environment variable that holds the secret."
    )

    @model_validator(mode="before")
    @classmethod
    def _a_table(cls, given: Any) -> Any:
        if not isinstance(given, Mapping | Secret):
            raise ValueError('keep it out of the config. Write { file = "..." } or { env = "..." }')
        return given

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.env is None):
            raise ValueError("give either 'file' or 'env'")
        return self

    def reveal(self, folder: Path) -> str:
        """Raises SetupError."""
        if self.env is not None:
            if self.env not in os.environ:
                raise SetupError(f"the environment variable {self.env} is not set. Set it.")
            return os.environ[self.env]
        path = folder / os.path.expanduser(self.file or "")  # noqa: PTH111 (pathlib's may raise)
        try:
            data = path.read_bytes()
            wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # from PowerShell
            return data.decode("utf-16" if wide else "utf-8-sig").rstrip("\r\n")
        except OSError as error:
            raise SetupError(f"cannot read the secret in {path}: {error.strerror}.") from None
        except ValueError:
            raise SetupError(f"the secret in {path} is not UTF-8 text. Save it as that.") from None


class Deadline:
    """When a call must end. It is brought forward to let `safe` through, so wait in slices."""

    SLICE: ClassVar[float] = 0.05  # seconds

    def __init__(self, seconds: float) -> None:
        self.at, self.cancelled = time.monotonic() + seconds, False

    def left(self) -> float:
        return max(0.0, self.at - time.monotonic())

    def slice(self) -> float:
        """How long the next wait may be. It is 0 once the time is up."""
        return min(self.left(), self.SLICE)

    def cancel(self) -> None:
        self.at, self.cancelled = min(self.at, time.monotonic()), True

    def pause(self, seconds: float) -> bool:
        """Sleep for so long, or until the time is up. True if there is time left."""
        until = time.monotonic() + seconds
        while (wait := min(until - time.monotonic(), self.slice())) > 0:
            time.sleep(wait)
        return self.left() > 0


@dataclass(frozen=True, slots=True)
class Sample:
    """One value that was read."""

    value: float = math.nan  # NaN if there is none, and infinite if it is over range
    problem: str = ""  # why it is no reading, in the device's words; empty for good quality
    # The last moment, on time.monotonic, at which the value is known to have been current.
    time: float = field(default_factory=time.monotonic)

    @property
    def number(self) -> float:
        """What a trip may act on: a good value, an infinite one, or else NaN."""
        return self.value if not self.problem or math.isinf(self.value) else math.nan


@dataclass(frozen=True, slots=True)
class Receipt:
    """What became of one write."""

    value: float = math.nan  # what the device took, after any rounding or clamping; NaN if unknown
    problem: str = ""  # the device's words, if it refused or failed
    sent: bool = True  # False if the write certainly took no effect


SettingsT = TypeVar("SettingsT", bound=LinkSettings)
ReadT = TypeVar("ReadT", bound=Address)
WriteT = TypeVar("WriteT", bound=Address)


@dataclass(frozen=True)
class SignalMap(Generic[ReadT, WriteT]):
    """The signals of one link, by name. A name in both is an input with a readback."""

    link: str
    reads: Mapping[str, ReadT] = field(default_factory=dict)
    writes: Mapping[str, WriteT] = field(default_factory=dict)
    # Of each write, in the device's units, and infinite where open.
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    folder: Path = Path()  # relative paths start here
    # Takes values that came late or unasked, from any thread. They may trip the plant.
    report_stray: Callable[[Mapping[str, float]], None] = lambda values: None
    read_only: bool = False  # as for `reszo check --read`: change nothing, even on connecting


class Link(ABC, Generic[SettingsT, ReadT, WriteT]):
    """One connection. Only the three models, `connect`, `write` and `read` are required.

    Building one touches no socket or port, and raises SetupError if a signal does not fit. Each
    link has a thread of its own, which makes every later call but `interrupt`. The signal layer
    puts the names of the link and the signal in front of each message.
    """

    Settings: ClassVar[type[LinkSettings]] = LinkSettings
    Read: ClassVar[type[Address]] = Address
    Write: ClassVar[type[Address]] = Address

    def __init__(self, settings: SettingsT, signals: SignalMap[ReadT, WriteT]) -> None:
        self.settings, self.signals = settings, signals

    def open(self) -> None:
        """Claim what only one program can hold, once. Raises SetupError, or Unavailable."""

    @abstractmethod
    def connect(self, deadline: Deadline) -> None:
        """Connect, and write no setpoint. Raises LinkError, or SetupError if the user must act."""

    def reconnect(self, deadline: Deadline) -> None:
        """Called after any error, before the next write or read. Nothing old may be sent again."""
        self.close()
        self.connect(deadline)

    @abstractmethod
    def write(
        self, values: Mapping[str, float], deadline: Deadline
    ) -> Iterator[tuple[str, Receipt]]:
        """Write each value, and yield its receipt as soon as the device has completed it.

        Raises LinkError. The values that have no receipt by then may or may not have arrived,
        unless the error has `sent=False`. Start no write once the deadline has passed.
        """

    @abstractmethod
    def read(
        self, names: Sequence[str], since: float, deadline: Deadline
    ) -> Iterator[tuple[str, Sample]]:
        """Read these signals, in as few requests as may be, and yield each. Raises LinkError.

        A sample from before `since` is stale, and is asked for again until the deadline. So is a
        signal that is left out. A link whose values are pushed to it may wait for newer ones.
        """

    def ping(self, deadline: Deadline) -> None:
        """Wait for a sign that the device is there, after a write that it does not confirm.

        Raises LinkError, or ReadingError if the device complains of that write.
        """
        since, names = time.monotonic(), list(self.signals.reads)
        while True:
            fresh = {n: s for n, s in self.read(names, since, deadline) if s.time >= since}
            if fresh:
                self.signals.report_stray({n: s.number for n, s in fresh.items()})
                return
            if not deadline.pause(POLL):
                raise LinkError("nothing has come since the write, so it may not have arrived")

    @classmethod
    def readback(cls, write: WriteT) -> ReadT | None:
        """The `read` of an input that has none, where what is written can always be read."""
        return None

    def hazards(self) -> list[str]:
        """What the config allows, but is seldom meant on equipment."""
        return []

    def confirms(self) -> bool:
        """Whether a receipt is the device's own word.

        If it is not, a write counts only once a fresh sample, good or bad, has followed it.
        """
        return True

    def resolution(self, name: str) -> float | None:
        """The grid that a write is rounded to, if the config alone tells it."""
        return None

    def limits(self, name: str) -> tuple[float, float]:
        """The range that the device accepts for a write. It is asked after `connect`."""
        return -math.inf, math.inf

    def interrupt(self) -> None:
        """Break a wait that cannot be made in slices, as by shutting its socket down.

        It is called from another thread, after the deadline was cancelled, and must not block.
        """

    def close(self) -> None:
        """Release the connection, if there is one. It never waits long for the device."""

    def trace(self, direction: str, what: object) -> None:
        """Show traffic under `--trace`: ">" for sent and "<" for received. Pass no secret."""
        trace(self.signals.link, direction, what)


def require(module: str, extra: str) -> Any:
    """Import a link's library. Raises SetupError with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise SetupError(
            f"this link needs a library that is missing ({error}). "
            f"Install it with: pip install 'reszo-online[{extra}]'"
        ) from None
