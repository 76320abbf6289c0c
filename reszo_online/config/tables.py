"""The tables of a config file, each with the checks that need no other table."""

import math
import re
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    field_validator,
    model_validator,
)

from reszo_online.config.errors import KeyProblem
from reszo_online.config.signal_keys import InputSignal, ObjectiveSignal, OutputSignal
from reszo_online.journal.schema import COLUMNS

MAX_INPUTS = 2000  # the methods' memory and time grow with its square
MAX_OUTPUTS = 100

Levels = tuple[float, float]
NO_TRIP = (-math.inf, math.inf)


def _no_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _label(text: str) -> str:
    text = text.strip()
    if len(text) > 100:
        raise ValueError("must be at most 100 characters")
    for hidden in (character for character in text if not character.isprintable()):
        raise ValueError(f"holds an invisible character (U+{ord(hidden):04X}). Remove it")
    return text


def _name(text: str) -> str:
    if not text:
        raise ValueError("must not be empty")
    if text in COLUMNS:
        raise ValueError(f"'{text}' is a column of `reszo export`. Choose another name")
    return text


def _trip(value: Any) -> float | Levels:
    with suppress(ValueError):
        value = float(value) if isinstance(value, str) else value  # as for every other number
    match value:
        case int() | float() if not isinstance(value, bool) and abs(value) < 1e308:
            return float(value)
        case [int() | float() as low, int() | float() as high] if low < high:
            return float(max(low, -math.inf)), float(min(high, math.inf))
    raise ValueError("must be a number, or [low, high] with the lower first (inf is an open end)")


Number = Annotated[float, BeforeValidator(_no_switch)]
Positive = Annotated[Number, Field(gt=0)]
Seconds = Annotated[Number, Field(ge=0, le=1e6)]
Interval = Annotated[Number, Field(gt=0, le=1e6)]
Count = Annotated[int, BeforeValidator(_no_switch), Field(ge=1, lt=2**63)]
Label = Annotated[str, AfterValidator(_label)]
Name = Annotated[Label, AfterValidator(_name)]
Trip = Annotated[Any, PlainValidator(_trip)]
FileName = Annotated[str, Field(pattern=r"^[^\x00-\x1f]+$")]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Objective(Table, ObjectiveSignal):
    name: Label = "cost"
    goal: Literal["minimize", "maximize"] = "minimize"
    unit: Label = ""
    trip: Trip = None

    @property
    def trip_levels(self) -> Levels:
        """The range of costs that do not trip. One number is a level on the goal's bad side."""
        return _levels(self.trip, upper=self.goal == "minimize")


class Quantity(Table):
    name: Name
    unit: Label = ""
    min: Number | None = None
    max: Number | None = None

    @field_validator("min", "max", mode="before")
    @classmethod
    def _open_end(cls, value: Any, info: Any) -> Any:
        return None if value == (math.inf if info.field_name == "max" else -math.inf) else value

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.bounds[0] > self.bounds[1]:
            raise KeyProblem("min", f"{self.min} is above max = {self.max}. Swap them")
        return self

    @property
    def bounds(self) -> Levels:
        return (
            -math.inf if self.min is None else self.min,
            math.inf if self.max is None else self.max,
        )


class Input(Quantity, InputSignal):
    start: Number
    max_step: Positive | None = None
    safe: Number | None = None
    resolution: Positive | None = None
    tolerance: Positive | None = None
    scale: Positive | None = None
    min_dither: Annotated[Number, Field(ge=0)] | None = None
    max_dither: Positive | None = None
    count: Count | None = None  # None in a loaded config, which has one Input for each

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        low, high = self.bounds
        for key in ("start", "safe"):
            value = getattr(self, key)
            if value is not None and not low <= value <= high:
                raise KeyProblem(
                    key, f"{value} is outside min..max ({low}..{high}). Move it in, or widen them"
                )
        if self.min_dither and self.max_dither and self.min_dither > self.max_dither:
            raise KeyProblem("min_dither", f"is above max_dither = {self.max_dither}. Swap them")
        if self.min_dither and self.min_dither > high - low > 0:
            raise KeyProblem("min_dither", "is wider than min..max. Give it in the input's unit")
        return self


class Output(Quantity, OutputSignal):
    target: Number | None = None
    scale: Positive | None = None
    trip: Trip = None

    @property
    def trip_levels(self) -> Levels:
        """The range that does not trip. One number is a ceiling, unless it backs up `min`."""
        backs_min = (
            isinstance(self.trip, float)
            and self.min is not None
            and (self.max is None or self.trip <= self.min)
        )
        return _levels(self.trip, upper=not backs_min)

    @model_validator(mode="after")
    def _trips_beyond_limits(self) -> Self:
        low, high = self.trip_levels
        if any(end is not None and not low <= end <= high for end in (self.min, self.max)):
            raise KeyProblem(
                "trip", "lies inside min..max, where the controller may steer. Move it beyond them"
            )
        return self


class Method(Table):
    """Any other key is one of the method's options, which the Seeker checks."""

    model_config = ConfigDict(extra="allow")

    name: str = "auto"
    seed: Annotated[int, BeforeValidator(_no_switch), Field(ge=0)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _keys_in_any_case(cls, table: dict[str, Any]) -> dict[str, Any]:
        folded = {key.lower(): value for key, value in table.items()}
        if len(folded) < len(table):
            raise ValueError("has a key twice, in two letter cases. Keep one")
        return folded

    @field_validator("name")
    @classmethod
    def _any_case(cls, name: str) -> str:
        return name.strip().lower()


class Loop(Table):
    period: Interval | None = None
    timeout: Interval = 1.0
    cycles: Count | None = None
    settle: Seconds = 0.0
    average: Count = 1
    average_time: Seconds = 0.0
    max_unusable: Count = 20
    max_silence: Interval | None = None
    on_exit: Literal["estimate", "safe", "stay"] = "estimate"


class Storage(Table):
    path: FileName | None = None
    keep_cycles: Count | None = None
    sync: bool = False


class Http(Table):
    listen: str = "127.0.0.1:8750"
    token_file: FileName | None = None
    hosts: tuple[Label, ...] = ()  # further names that the page is reached by, as behind a proxy

    @field_validator("listen", mode="before")
    @classmethod
    def _host_and_port(cls, value: Any) -> str:
        parts = re.fullmatch(r"(?:(\[[\w:.%]+\]|[\w.-]*):)?([0-9]{1,5})", str(value).strip())
        if not parts or int(parts[2]) > 65535:
            raise ValueError('must be "host:port", such as "127.0.0.1:8750"')
        return f"{(parts[1] or '127.0.0.1').lower()}:{int(parts[2])}"

    @property
    def host(self) -> str:
        """With no brackets around an IPv6 address."""
        return self.listen.rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        """Zero asks for any free one."""
        return int(self.listen.rpartition(":")[2])


def _levels(trip: float | Levels | None, upper: bool) -> Levels:
    if isinstance(trip, float):
        return (-math.inf, trip) if upper else (trip, math.inf)
    return trip or NO_TRIP
