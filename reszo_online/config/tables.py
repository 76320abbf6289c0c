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
    WithJsonSchema,
    field_validator,
    model_validator,
)

from reszo_online.config.errors import KeyProblem
from reszo_online.config.signal_keys import InputSignal, ObjectiveSignal, OutputSignal
from reszo_online.status import COLUMNS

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


def _range(value: Any, allowed: str = "") -> Levels:
    match value:
        case [int() | float() as low, int() | float() as high] if low < high:
            with suppress(OverflowError):
                return float(low), float(high)
    raise ValueError(f"must be {allowed}[low, high] with the lower first (inf is an open end)")


def _trip(value: Any) -> float | Levels:
    with suppress(ValueError):
        value = float(value) if isinstance(value, str) else value  # as for every other number
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308:
        return float(value)
    return _range(value, "a number, or ")


def _key(default: Any, description: str) -> Any:
    return Field(default, description=description)


Number = Annotated[float, BeforeValidator(_no_switch)]
Positive = Annotated[Number, Field(gt=0)]
Seconds = Annotated[Number, Field(ge=0, le=1e6)]
Interval = Annotated[Number, Field(gt=0, le=1e6)]
Count = Annotated[int, BeforeValidator(_no_switch), Field(ge=1, lt=2**63)]
Label = Annotated[str, AfterValidator(_label)]
Name = Annotated[Label, AfterValidator(_name)]
_PAIR = {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}
Trip = Annotated[Any, PlainValidator(_trip), WithJsonSchema({"anyOf": [{"type": "number"}, _PAIR]})]
Range = Annotated[Any, PlainValidator(lambda value: _range(value)), WithJsonSchema(_PAIR)]
FileName = Annotated[str, Field(pattern=r"^[^\x00-\x1f]+$")]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Objective(Table, ObjectiveSignal):
    name: Label = _key("cost", "What the page and the commands call the cost.")
    goal: Literal["minimize", "maximize"] = _key("minimize", "Which way the cost should go.")
    unit: Label = _key("", "The cost's unit, for display.")
    trip: Trip = _key(
        None,
        "A cost past this level sends the plant to its safe values. One number is a ceiling when "
        "minimising, and a floor when maximising. [low, high] is the range that does not trip.",
    )

    @property
    def trip_levels(self) -> Levels:
        """The range of costs that do not trip. One number is a level on the goal's bad side."""
        return _levels(self.trip, upper=self.goal == "minimize")


class Quantity(Table):
    name: Name = _key(..., "Its name, which no other input or output may have.")
    unit: Label = _key("", "Its unit, for display. Nothing is converted.")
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
    min: Number | None = _key(None, "The lowest setpoint allowed.")
    max: Number | None = _key(None, "The highest setpoint allowed.")
    start: Number | None = _key(
        None, "Where the input is when a new run begins. Leave it out if the plant can be asked."
    )
    max_step: Positive | None = _key(None, "The most that it may move from one cycle to the next.")
    safe: Number | None = _key(
        None, "Where it goes on a trip, a fault or `reszo safe`. With none, it stays where it is."
    )
    resolution: Positive | None = _key(None, "Setpoints are multiples of this.")
    tolerance: Positive | None = _key(
        None,
        "A readback this near to its setpoint has arrived. The default is 1% of the range or half "
        "of `max_step`, whichever is less, and at least the resolution. "
        "On a link, a cycle waits for the arrival only if this key is given.",
    )
    log: bool = _key(False, "Search on a logarithmic scale. It needs a `min` above zero.")
    wrap: bool = _key(False, "It is an angle or a phase, and `min` and `max` are one turn apart.")
    scale: Positive | None = _key(
        None, "A distance over which the cost changes noticeably, for an input with no bounds."
    )
    min_dither: Annotated[Number, Field(ge=0)] | None = _key(
        None, "The smallest dither, for an actuator that ignores small moves."
    )
    max_dither: Positive | None = _key(None, "The largest dither.")
    # None in a loaded config, which has one Input for each.
    count: Count | None = _key(
        None,
        "Makes this table stand for this many inputs, named name0, name1 and so on. Each other key "
        "may then be a list, with one value for each.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        low, high = self.bounds
        for key in ("start", "safe"):
            value = getattr(self, key)
            if value is not None and not low <= value <= high:
                raise KeyProblem(
                    key, f"{value} is outside min..max ({low}..{high}). Move it in, or widen them"
                )
        if self.log and low <= 0:
            raise KeyProblem("log", "needs a min above zero. Add one")
        if self.wrap and (self.log or not 0 < high - low < math.inf):
            raise KeyProblem("wrap", "needs min and max one turn apart, and no log")
        if self.min_dither and self.max_dither and self.min_dither > self.max_dither:
            raise KeyProblem("min_dither", f"is above max_dither = {self.max_dither}. Swap them")
        if self.min_dither and self.min_dither > high - low > 0:
            raise KeyProblem("min_dither", "is wider than min..max. Give it in the input's unit")
        return self


class Output(Quantity, OutputSignal):
    min: Number | None = _key(None, "A constraint: the search keeps the output above this.")
    max: Number | None = _key(None, "A constraint: the search keeps the output below this.")
    target: Number | None = _key(None, "Adds ((output − target) / scale)² to the cost.")
    scale: Positive | None = _key(None, "The miss of the target that costs 1. The default is 1.")
    trip: Trip = _key(
        None,
        "A reading past this level sends the plant to its safe values. One number is a ceiling, "
        "or a floor if it is at or below `min`, or if there is a `min` and no `max`. "
        "[low, high] is the range that does not trip.",
    )
    require: Range = _key(
        None,
        "[low, high]. While the output is outside this range, the controller holds the estimate "
        "and learns nothing. It goes on by itself.",
    )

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
        if self.scale is not None and self.target is None:
            raise KeyProblem("scale", "counts only with a target. Add target = ..., or remove it")
        if self.target is not None and not low <= self.target <= high:
            raise KeyProblem("target", "lies past the trip level. Move one of them")
        return self


class Method(Table):
    """Any other key is one of the method's options, which the Seeker checks."""

    model_config = ConfigDict(extra="allow")

    name: str = _key("auto", "auto, l-reszo, q-reszo, rszo, szo or tzo.")
    seed: Annotated[int, BeforeValidator(_no_switch), Field(ge=0)] | None = _key(
        None, "Makes the dither repeatable."
    )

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
    period: Interval | None = _key(
        None, "Seconds from one cycle to the next. With none, it runs as fast as the plant answers."
    )
    timeout: Interval = _key(1.0, "Seconds to wait for an answer.")
    settle: Seconds = _key(0.0, "Seconds to wait between a setpoint and its reading.")
    average: Count = _key(1, "Readings to average in each cycle, at least.")
    average_time: Seconds = _key(0.0, "Seconds to average over in each cycle, at least.")
    max_unusable: Count = _key(20, "This many unusable readings in a row are a fault.")
    max_silence: Interval | None = _key(None, "This many seconds with no answer are a fault.")
    watchdog: Interval | None = _key(
        None,
        "The plant's own watchdog: after this many seconds with no setpoint, the plant goes to its "
        "safe values by itself.",
    )
    sleep: bool = _key(False, "Stop the dither once converged, until the readings change.")
    cycles: Count | None = _key(None, "Finish after this many cycles, over all restarts.")
    duration: Positive | None = _key(None, "Finish after this many seconds, over all restarts.")
    stop_cost: Number | None = _key(
        None, "Finish once five readings in a row are this good, and within the constraints."
    )
    stop_on_convergence: bool = _key(False, "Finish once further readings are unlikely to gain.")
    on_exit: Literal["estimate", "safe", "stay"] = _key(
        "estimate", "Where the plant is left when the run finishes or is stopped."
    )


class Storage(Table):
    path: FileName | None = _key(None, "The journal. The default is the config's name, with .db.")
    keep_cycles: Count | None = _key(None, "Delete the rows of all but this many recent cycles.")
    sync: bool = _key(False, "Force every row to disk before its setpoint is sent.")


class Http(Table):
    listen: str = _key("127.0.0.1:8750", "The page's host and port. Port 0 takes any free one.")
    token_file: FileName | None = _key(
        None, "Holds the token that commands need. The default is the journal's name, with .token."
    )
    hosts: tuple[Label, ...] = _key(
        (), "Further names that the page is reached by, as behind a proxy."
    )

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
