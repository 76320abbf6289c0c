"""What a simulator's requests and replies look like, and what their fields mean. No sockets."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field
from pydantic_core import to_json

from adapters.contract import Reading, SetupError, Wiring
from adapters.readings import finite
from adapters.signals import Signals, SignalsConfig, Weights, require_name
from adapters.wording import shown
from adapters.zeromq import rosco
from adapters.zeromq.codec import Malformed, decode_object
from adapters.zeromq.curve import CurveConfig

Fields = Mapping[str, object]
Caller = int | None  # its id, or None where there is only one

_any_case = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)


class CosimulationConfig(SignalsConfig):
    bind: str | int = Field(description="The address to listen on. A bare port is on loopback.")
    format: Annotated[Literal["json", "delimited", "rosco", "rosco-2.9"], _any_case] = Field(
        "json", description='The format of the messages. "rosco" is that of ROSCO 2.10.'
    )
    fields: list[str] = Field(
        default_factory=list, description="The names of a delimited request's numbers, in order."
    )
    reply: list[str] = Field(
        default_factory=list,
        description="The reply's fields, in order. By default, the driven ones, then `defaults`.",
    )
    defaults: dict[str, float] = Field(
        default_factory=dict, description="Values for the reply's fields that no input drives."
    )
    delimiter: str = Field(
        ",",
        pattern=r"^[^0-9A-Za-z.+\-\x00]+$",
        description="What separates delimited numbers. A space stands for any white space.",
    )
    terminator: str = Field("", description="Text that ends each reply, such as a newline.")
    time: str = Field("time", description="The field that holds the simulator's time.")
    step: float | None = Field(
        None, gt=0, description="The seconds per request, for a simulator that sends no time."
    )
    finish: dict[str, float | bool] = Field(
        {"done": True}, description="The field values that mark the simulator's last call."
    )
    id: str | None = Field(None, description="The field in which a caller gives its number.")
    ids: list[int] = Field(
        default_factory=list, description="The numbers of the callers to control."
    )
    curve: CurveConfig | None = Field(None, description="Keys that secure the link with CURVE.")


@dataclass(frozen=True, slots=True)
class Step:
    """One request."""

    fields: Fields
    id: float | None
    time: float | None  # None if the config gives a fixed step
    last: bool


class Dialect:
    """Building one raises SetupError if the config's names do not fit together."""

    def __init__(self, config: CosimulationConfig, wiring: Wiring) -> None:
        self.config = config = _with_preset(config)
        self.callers: Sequence[Caller] = [*config.ids] or [None]
        self.is_rosco = config.format in rosco.REPLIES
        self._wiring = wiring
        self._check_keys()
        signals = self._signals = Signals(config, wiring)
        if self.is_rosco:
            signals.cost = rosco.renamed(signals.cost, config.fields)
            signals.outputs = {
                name: rosco.renamed(weights, config.fields)
                for name, weights in signals.outputs.items()
            }
            for driven in self._driven():
                rosco.check_input(*driven)
        targets = [self._split("inputs", target)[0] for target in signals.written]
        self._reply = config.reply or list(dict.fromkeys([*targets, *config.defaults]))
        self._routes = self._route(signals.written)
        if config.format != "json":
            self._check_fields(signals.read())
        if config.ids:
            signals.cost = self._spread("cost", signals.cost)
            signals.outputs = {n: self._spread("outputs", w) for n, w in signals.outputs.items()}

    def hazards(self) -> Iterator[str]:
        if not self.is_rosco:
            return
        config = self.config
        yield from rosco.reply_hazards(config.format, self._reply, config.terminator)
        for name, field, (low, high), unit in self._driven():
            if hazard := rosco.value_hazard(field, (low, high), unit):
                yield f"The input {shown(name)} drives {field} from {low:g} to {high:g}. {hazard}"
        for field, value in config.defaults.items():
            if hazard := rosco.value_hazard(field, (value, value)):
                yield f"'defaults' sets {field} to {value:g}. {hazard}"

    def driver(self, field: str, caller: Caller) -> int | None:
        """The place in a setpoint of the input that drives this field."""
        return self._routes[caller].get(field)

    def decode(self, data: bytes) -> Step:
        """Raises Malformed."""
        config = self.config
        fields = decode_object(data) if config.format == "json" else self._numbers(data)
        last = bool(config.finish) and all(fields.get(k) == v for k, v in config.finish.items())
        return Step(
            fields,
            None if config.id is None else _number(fields, config.id, "id"),
            None if config.step or last else _number(fields, config.time, "time"),
            last,
        )

    def encode(self, setpoint: Sequence[float], caller: Caller, *, stranger: bool = False) -> bytes:
        """The reply for one caller. A stranger gets the defaults, as far as there are any."""
        config = self.config
        driven = {field: float(setpoint[i]) for field, i in self._routes[caller].items()}
        values = driven | config.defaults if stranger else config.defaults | driven
        if config.format == "json":
            body = to_json({field: values[field] for field in self._reply})
        else:
            body = config.delimiter.join(repr(values[field]) for field in self._reply).encode()
        return body + config.terminator.encode()

    def reading(self, samples: Mapping[Caller, Fields]) -> Reading:
        """One reading from a request of each caller. Raises ReadingError."""
        return self._signals.reading(self._values(samples))

    def report_stray(self, samples: Mapping[Caller, Fields]) -> None:
        self._signals.report_stray(self._values(samples))

    def _driven(self) -> list[tuple[str, str, tuple[float, float], str]]:
        """Each input's name with each field that it drives, its bounds and its unit."""
        wiring = self._wiring
        bounds = wiring.bounds or [(-math.inf, math.inf)] * len(wiring.inputs)
        units = wiring.units or [""] * len(wiring.inputs)
        pairs = ((i, self._split("inputs", s)[0]) for s, i in self._signals.written.items())
        return [(wiring.inputs[i], field, bounds[i], units[i]) for i, field in dict.fromkeys(pairs)]

    def _values(self, samples: Mapping[Caller, Fields]) -> Fields:
        if not self.config.ids:
            return samples[None]
        return {f"{k}@{caller}": v for caller, fields in samples.items() for k, v in fields.items()}

    def _numbers(self, data: bytes) -> dict[str, Any]:
        config = self.config
        text = data.partition(b"\0")[0].decode("utf-8-sig", "replace").strip()
        text = text.removesuffix(config.terminator.strip()).removesuffix(config.delimiter.strip())
        words = text.split(config.delimiter.strip() or None, len(config.fields))
        if self.is_rosco and len(words) == len(config.fields) - 1 == 16:
            raise Malformed(f"is one value short. {rosco.TOO_OLD}")
        if len(words) != len(config.fields):
            raise Malformed(
                f"does not hold the {len(config.fields)} values that 'fields' names: {shown(text)}"
            )
        return {name: _parse(word) for name, word in zip(config.fields, words, strict=True)}

    def _split(self, key: str, signal: str) -> tuple[str, Sequence[Caller]]:
        """`power@2` is that field of caller 2, and `power` that of every caller."""
        field, at, number = signal.rpartition("@")
        if not (at and number.removeprefix("-").isdecimal()):
            return signal, self.callers
        if number not in map(str, self.config.ids):
            raise SetupError(f"{key}: {shown(signal)} is for caller {number}. Add that to 'ids'.")
        return field, [int(number)]

    def _spread(self, key: str, weights: Weights) -> Weights:
        spread: dict[str, float] = {}
        for signal, weight in weights.items():
            field, callers = self._split(key, signal)
            for name in (f"{field}@{caller}" for caller in callers):
                spread[name] = spread.get(name, 0.0) + weight
        return spread

    def _route(self, written: Mapping[str, int]) -> dict[Caller, dict[str, int]]:
        routes: dict[Caller, dict[str, int]] = {caller: {} for caller in self.callers}
        for signal, index in written.items():
            field, callers = self._split("inputs", signal)
            require_name("inputs", field, self._reply, "a field of the reply")
            for caller in callers:
                if routes[caller].setdefault(field, index) != index:
                    raise SetupError(f"two inputs drive '{field}@{caller}'. Give it to one.")
        for field in self.config.defaults:
            require_name("defaults", field, self._reply, "a field of the reply")
        for field in self._reply:
            if field not in self.config.defaults and any(field not in r for r in routes.values()):
                raise SetupError(
                    f"nothing fills the reply's field {shown(field)}. "
                    "Drive it from 'inputs', or give it a value in 'defaults'."
                )
        return routes

    def _check_keys(self) -> None:
        config = self.config
        for key in ("fields", "reply", "ids"):
            if len(set(getattr(config, key))) < len(getattr(config, key)):
                raise SetupError(f"'{key}' has an entry twice. Make them all differ.")
        if config.ids and config.id is None:
            raise SetupError("'ids' needs 'id', the field in which a caller gives its number")
        if config.step and "time" in config.model_fields_set:
            raise SetupError("both 'time' and 'step' are given. Keep 'time' if requests have one.")
        if config.format == "json" and config.fields:
            raise SetupError("'fields' is for format = \"delimited\". Set that, or remove it.")
        if config.format != "json" and not config.fields:
            raise SetupError("'fields' is missing. List the names of a request's numbers in order.")

    def _check_fields(self, read: Mapping[str, str]) -> None:
        config = self.config
        wanted = [(key, self._split(key, signal)[0]) for signal, key in read.items()]
        if not config.step:
            wanted.append(("time (or give 'step')", config.time))
        if config.id is not None:
            wanted.append(("id", config.id))
        if "finish" in config.model_fields_set:
            wanted += [("finish", field) for field in config.finish]
        for key, field in wanted:
            require_name(key, field, config.fields, "a field of the request")


def _with_preset(config: CosimulationConfig) -> CosimulationConfig:
    if config.format not in rosco.REPLIES:
        return config
    preset = {k: v for k, v in rosco.PRESET.items() if k not in config.model_fields_set}
    preset["reply"] = reply = config.reply or rosco.REPLIES[config.format]
    neutral = {k: v for k, v in rosco.NEUTRAL.items() if k in reply}
    return config.model_copy(update=preset | {"defaults": neutral | config.defaults})


def _parse(word: str) -> float | str:
    try:
        return float(word.lower().replace("d", "e"))  # Fortran writes 1.5D+03
    except ValueError:
        return word


def _number(fields: Fields, name: str, key: str) -> float:
    number = finite(fields.get(name))
    if number is None:
        raise Malformed(f"has no number in {shown(name)}, the field that '{key}' names", fields)
    return number
