"""The contract between the controller and a link to a plant."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import ClassVar, Generic, TypeVar

from pydantic import BaseModel, ConfigDict


class ExchangeError(Exception):
    """An exchange gave no usable reading. What it showed all the same comes with the error."""

    # Defaults for a plug-in's subclass that has an __init__ of its own.
    outputs: Mapping[str, float] = MappingProxyType({})
    cost: float | None = None
    applied: Sequence[float] | None = None
    sent: bool | Sequence[bool] = True

    def __init__(
        self,
        message: object = "",
        outputs: Mapping[str, float] | None = None,
        *details: object,
        cost: float | None = None,
        applied: Sequence[float] | None = None,
        sent: bool | Sequence[bool] = True,
    ) -> None:
        """
        Args:
            outputs: What was measured, for the trips. A value that is over range is infinite.
            cost: Likewise.
            applied: Where each input is known to be now, with NaN where that is not known.
            sent: False, for all inputs or for each, where the value certainly took no effect.
        """
        if isinstance(outputs, Mapping):
            self.outputs = outputs
        elif outputs is not None:  # as any exception, it takes further arguments
            details = (outputs, *details)
        super().__init__(message, *details)
        self.cost, self.applied, self.sent = cost, applied, sent


class LinkError(ExchangeError):
    """No answer: the setpoint may or may not have arrived. A later exchange may work."""


class PlantAbsent(LinkError):
    """Nothing is there to answer, so a longer timeout would not help."""


class ReadingError(ExchangeError):
    """The plant answered this very setpoint, but with an error or no usable cost.

    It may have refused the setpoint. If it took it, say so by giving the setpoint as `applied`.
    """


class SetupError(Exception):
    """The link cannot work until the user changes something. The message says what."""


class Unavailable(SetupError):
    """A port is busy or an address is not up. That may pass by itself, as during a boot."""


class PlantFinished(Exception):
    """The plant has ended by itself, as a simulation does."""


@dataclass(frozen=True, slots=True)
class Reading:
    cost: float  # always finite
    outputs: Mapping[str, float] = field(default_factory=dict)  # infinite where over range
    applied: Sequence[float] | None = None  # what the plant really did, if it says


# What `Adapter.apply` may tell: a whole reading, where the inputs are, or just that they arrived.
Applied = Reading | Sequence[float] | None


@dataclass(frozen=True)
class Wiring:
    """What an adapter may need to know of the rest of the config."""

    inputs: Sequence[str]  # names, in the order of a setpoint's values
    outputs: Sequence[str] = ()
    folder: Path = Path()  # relative paths start here
    bounds: Sequence[tuple[float, float]] = ()  # each input's (min, max), infinite where open
    # Where the plant is taken to be. A simulator that calls before the first setpoint gets this.
    # It is NaN for an input that the config gives no start, until the plant has been asked.
    start: Sequence[float] | None = None
    needs_cost: bool = True  # if False, a reply that has no cost is a reading with a cost of 0
    # Takes the outputs and the cost of every reply that is not returned or raised, such as a late
    # one. They may trip the plant, and nothing is learnt from them.
    report_stray: Callable[[Mapping[str, float], float | None], None] = lambda outputs, cost: None
    units: Sequence[str] = ()  # each input's, as the config spells it, and "" where it has none
    # Takes the `seq` of a late reply that shows where the plant was after that request, and the
    # position, or None if the plant took that request's setpoint. Later requests may have moved it.
    report_late: Callable[[int, Sequence[float] | None], None] = lambda seq, applied: None


class AdapterConfig(BaseModel):
    """The keys of `[adapter]`, apart from `type`. Give secrets the type `SecretStr`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


ConfigT = TypeVar("ConfigT", bound=AdapterConfig)


class Adapter(ABC, Generic[ConfigT]):
    """A link to a plant. Only `Config` and `exchange` are required.

    Building one touches no socket or port, and raises SetupError if the config does not fit the
    wiring. All calls come from one thread. Each `seq` is greater than the one before.

    To get `safe` through, the controller may raise a BaseException into a call, as Ctrl-C does.
    The next call must then work. Where no signal can break a wait, it arrives when the wait ends.
    """

    Config: ClassVar[type[AdapterConfig]] = AdapterConfig
    # True if the plant's time passes only within this adapter's calls, as a simulator's does.
    owns_clock: ClassVar[bool] = False
    # True if the plant blocks until it is answered, so that `wait` must go on even after a fault.
    must_answer: ClassVar[bool] = False

    def __init__(self, config: ConfigT, wiring: Wiring) -> None:
        self.config, self.wiring = config, wiring

    def open(self) -> None:
        """Claim the link, without waiting for the plant. Raises SetupError if that fails."""

    @abstractmethod
    def exchange(self, seq: int, setpoint: Sequence[float], timeout: float) -> Reading:
        """Put the setpoint in force and take one reading of it, within `timeout` seconds.

        Raises LinkError or ReadingError. After a LinkError, the next call reconnects by itself.
        """

    def apply(self, seq: int, setpoint: Sequence[float], timeout: float) -> Applied:
        """Put the setpoint in force, with no need of a reading. Raises as `exchange` does.

        To return is to confirm that the plant took it, or took the values that are returned.
        """
        return self.exchange(seq, setpoint, timeout)

    def readable(self) -> Sequence[bool]:
        """Per input, whether `read_position` can tell where it is."""
        return [False] * len(self.wiring.inputs)

    def read_position(self, seq: int, timeout: float) -> Sequence[float]:
        """Ask where the inputs are, and move nothing. Those that are not readable are NaN.

        Raises as `exchange` does.
        """
        return [math.nan] * len(self.wiring.inputs)

    def now(self) -> float:
        """Seconds on the plant's clock, which counts settling and the period."""
        return time.monotonic()

    def wait(self, until: float, timeout: float) -> None:
        """Hold the setpoint until `now()` reaches `until`, for `timeout` real seconds at most."""
        time.sleep(max(0.0, min(until - self.now(), timeout)))

    def resolution(self) -> Sequence[float | None]:
        """Per input, the grid that the link rounds values to, or None if it sends them exactly."""
        return [None] * len(self.wiring.inputs)

    def hazards(self) -> list[str]:
        """Warnings about a config that can run, each in whole sentences. It needs no `open`."""
        return []

    def close(self) -> None:
        """Release the link. It never waits long for the plant."""
