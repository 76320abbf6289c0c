"""The contract between the controller and a link to a plant."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, Generic, TypeVar

from pydantic import BaseModel, ConfigDict


class LinkError(Exception):
    """No answer: the setpoint may or may not have arrived. A later exchange may work."""


class PlantAbsent(LinkError):
    """Nothing is there to answer, so a longer timeout would not help."""


class ReadingError(Exception):
    """The plant answered this very setpoint, but with an error or no usable cost."""

    def __init__(self, message: str = "", outputs: Mapping[str, float] | None = None) -> None:
        super().__init__(message)
        # What it measured all the same: a temperature must trip even if the cost's sensor fails.
        self.outputs: Mapping[str, float] = outputs or {}


class SetupError(Exception):
    """The link cannot work until the user changes something. The message says what."""


class PlantFinished(Exception):
    """The plant has ended by itself, as a simulation does."""


@dataclass(frozen=True, slots=True)
class Reading:
    cost: float  # always finite
    outputs: Mapping[str, float] = field(default_factory=dict)
    applied: Sequence[float] | None = None  # what the plant really did, if it says


@dataclass(frozen=True)
class Wiring:
    """What an adapter may need to know of the rest of the config."""

    inputs: Sequence[str]  # names, in the order of a setpoint's values
    outputs: Sequence[str] = ()
    folder: Path = Path()  # relative paths start here
    bounds: Sequence[tuple[float, float]] = ()  # each input's (min, max), infinite where open
    # Where the plant is taken to be. A simulator that calls before the first setpoint gets this.
    start: Sequence[float] | None = None


class AdapterConfig(BaseModel):
    """The keys of `[adapter]`, apart from `type`. Give secrets the type `SecretStr`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


ConfigT = TypeVar("ConfigT", bound=AdapterConfig)


class Adapter(ABC, Generic[ConfigT]):
    """A link to a plant. Only `Config` and `exchange` are required.

    Building one touches no socket or port, and raises SetupError if the config does not fit the
    wiring. All calls come from one thread. Each `seq` is greater than the one before.
    """

    Config: ClassVar[type[AdapterConfig]] = AdapterConfig
    # True if the plant's time passes only within this adapter's calls, as a simulator's does.
    owns_clock: ClassVar[bool] = False
    # True if the plant blocks until it is answered, so that `wait` must go on even after a fault.
    must_answer: ClassVar[bool] = False

    def __init__(self, config: ConfigT, wiring: Wiring) -> None:
        self.config, self.wiring = config, wiring

    def open(self) -> None:
        """Claim the link, without waiting for the plant. Raises SetupError if it cannot be had."""

    @abstractmethod
    def exchange(self, seq: int, setpoint: Sequence[float], timeout: float) -> Reading:
        """Put the setpoint in force and take one reading of it, within `timeout` seconds.

        Raises LinkError or ReadingError. After a LinkError, the next call reconnects by itself.
        """

    def apply(self, seq: int, setpoint: Sequence[float], timeout: float) -> None:
        """Put the setpoint in force, with no need of a reading. Raises as `exchange` does."""
        self.exchange(seq, setpoint, timeout)

    def now(self) -> float:
        """Seconds on the plant's clock, which counts settling and the period."""
        return time.monotonic()

    def wait(self, until: float, timeout: float) -> None:
        """Hold the setpoint until `now()` reaches `until`, for `timeout` real seconds at most."""
        time.sleep(max(0.0, min(until - self.now(), timeout)))

    def resolution(self) -> Sequence[float | None]:
        """Per input, the grid that the link rounds values to, or None if it sends them exactly."""
        return [None] * len(self.wiring.inputs)

    def close(self) -> None:
        """Release the link. It never waits long for the plant."""
