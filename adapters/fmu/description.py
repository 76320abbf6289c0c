"""What a model says of itself, compared with a config. None of the model's code runs here."""

import math
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import fmpy
import numpy as np
from fmpy import simulation

from adapters.contract import SetupError
from adapters.signals import require_name
from adapters.wording import plain, shown

Scalar = bool | int | float | str

LARGEST_ARRAY = 1_000_000  # elements

_FLOATS = ("Real", "Float32", "Float64")
_FLOAT32_MAX = float(np.finfo(np.float32).max)
_TYPE_RANGES: dict[str, tuple[float, float]] = {
    "Real": (-math.inf, math.inf),
    "Float64": (-math.inf, math.inf),
    "Float32": (-_FLOAT32_MAX, _FLOAT32_MAX),
    "Boolean": (0, 1),
    "Integer": (-(2**31), 2**31 - 1),
    **{f"Int{n}": (-(2 ** (n - 1)), 2 ** (n - 1) - 1) for n in (8, 16, 32, 64)},
    **{f"UInt{n}": (0, 2**n - 1) for n in (8, 16, 32, 64)},
}
# Units that are often confused, where a model does not list its display units.
_OTHER_SCALES = {"rad": ("deg", "°"), "K": ("degC", "°C"), "rad/s": ("rpm", "deg/s")}


@dataclass(frozen=True)
class Signal:
    """One number of a model: a scalar variable, or an element of an array."""

    variable: Any
    index: int = 0  # in the flat array
    size: int = 1

    @property
    def whole(self) -> bool:
        return self.variable.type not in _FLOATS

    def nearest(self, value: float) -> float:
        """What the variable's type can hold. C would turn a UInt8 of 272 into 16."""
        if self.variable.type == "Enumeration":
            return min(_items(self.variable).values(), key=lambda item: abs(item - value))
        low, high = _TYPE_RANGES[self.variable.type]
        return min(max(round(value) if self.whole else value, low), high)


class Description:
    """Building one, and each look-up, raises SetupError for what does not fit the model."""

    def __init__(self, path: Path, parameters: Mapping[str, object]) -> None:
        self.path, self.model = path, _read(path)
        self._variables = {
            named.name: variable
            for variable in self.model.modelVariables
            for named in (variable, *getattr(variable, "aliases", ()))
        }
        settable = [n for n, v in self._variables.items() if simulation.settable_in_instantiated(v)]
        for name in parameters:
            require_name("parameters", name, settable, "a variable that takes a start value")
        # Structural parameters first, since they give the arrays their sizes.
        self.start_values: dict[Any, list[Any]] = {}
        for name in sorted(parameters, key=lambda name: not is_structural(self._variables[name])):
            self.start_values[self._variables[name]] = self._start_value(name, parameters[name])

    def signal(self, key: str, name: str, *, written: bool) -> Signal:
        known = {
            known: variable
            for known, variable in self._variables.items()
            if _is_number(variable) and (_is_free(variable) or not written)
        }
        array = name if name in known else name.rpartition("[")[0]
        if array in known and (shape := self._shape(known[array])):
            return Signal(known[array], _element(key, name, array, shape), _size(array, shape))
        what = "input or tunable parameter" if written else "variable"
        require_name(key, name, known, f"a numeric {what} of the model")
        return Signal(known[name])

    def step(self, configured: float | None) -> float:
        step = configured or float(self.experiment.stepSize or 0) or self._internal_step()
        if not 0 < step < math.inf:
            raise SetupError("the model suggests no step size. Give 'step', in model seconds.")
        return step

    @property
    def experiment(self) -> Any:
        return self.model.defaultExperiment or fmpy.model_description.DefaultExperiment()

    def hazards(self, step: float) -> Iterator[str]:
        if internal := self._internal_step():
            multiple = max(1, round(step / internal)) * internal
            if not math.isclose(step, multiple, rel_tol=1e-6):
                yield (
                    f"The step of {step:g} s is no multiple of the model's fixedInternalStepSize, "
                    f"{internal:g} s, so some readings are of an earlier setpoint. "
                    f"Set step = {multiple:g}."
                )
        for variable, values in self.start_values.items():
            low, high = _declared_range(variable)
            if _is_number(variable) and not all(low <= value <= high for value in values):
                yield (
                    f"The value of {shown(variable.name)} in 'parameters' is outside the range "
                    f"that the model declares, {low:g} to {high:g}."
                )
        if fmpy.platform not in (platforms := fmpy.supported_platforms(self.path)):
            yield (
                f"{self.path.name} has no binary for {fmpy.platform}, so it will not start on this "
                f"machine. It holds: {', '.join(platforms) or 'none'}."
            )

    def input_hazards(
        self, name: str, signal: Signal, bounds: tuple[float, float], unit: str
    ) -> Iterator[str]:
        variable = signal.variable
        drives = f"The input {shown(name)} drives {shown(variable.name)}"
        declared, held = _declared_range(variable), _type_range(variable)
        low, high = max(declared[0], held[0]), min(declared[1], held[1])
        # Only a bound that was chosen counts against a limit as wide as a float's or an Int32's.
        passed = [(bounds[0] < low, bounds[0], low), (bounds[1] > high, bounds[1], high)]
        if any(past and min(abs(bound), abs(limit)) < 2**31 - 1 for past, bound, limit in passed):
            why = "the model declares" if (low, high) != held else f"its type {variable.type} holds"
            yield (
                f"{drives} from {bounds[0]:g} to {bounds[1]:g}, but {why} only {low:g} to "
                f"{high:g}. Narrow the input's min and max."
            )
        own = variable.unit or getattr(variable.declaredType, "unit", None)
        if own and unit in self._other_scales(own):
            yield (
                f"{drives}, which is in {plain(own)}, with values in {plain(unit)}. Nothing "
                f"converts them, so give the input's start, min and max in {plain(own)}."
            )

    def _other_scales(self, unit: str) -> list[str]:
        displayed = [
            d for u in self.model.unitDefinitions if u.name == unit for d in u.displayUnits
        ]
        scaled = [d.name for d in displayed if (d.factor, d.offset) != (1, 0)]
        return [*scaled, *_OTHER_SCALES.get(unit, ())]

    def _internal_step(self) -> float:
        return float(self.model.coSimulation.fixedInternalStepSize or 0)

    def _shape(self, variable: Any) -> list[int]:
        return [
            self.start_values[d.variable][0] if d.variable in self.start_values else size
            for d, size in zip(variable.dimensions, variable.shape, strict=True)
        ]

    def _start_value(self, name: str, given: object) -> list[Any]:
        variable = self._variables[name]
        shape = self._shape(variable)
        if not shape:
            return [_scalar(variable, given)]
        # The model's description writes an array as one string.
        parts = map(_word, given.split()) if isinstance(given, str) else _flat(given)
        values = [_scalar(variable, part) for part in parts]
        if len(values) != math.prod(shape):
            raise SetupError(
                f"parameters: {shown(name)} is an array of {' by '.join(map(str, shape))}, "
                f"so it needs {math.prod(shape)} values, not {len(values)}"
            )
        return values


def is_structural(variable: Any) -> bool:
    return bool(variable.causality == "structuralParameter")


def _element(key: str, name: str, array: str, shape: list[int]) -> int:
    """The place in the flat array of `array[2,1]`, where the last index runs fastest."""
    words = name.removeprefix(f"{array}[").removesuffix("]").split(",")
    try:
        return int(np.ravel_multi_index([int(word) - 1 for word in words], shape))
    except (ValueError, TypeError):
        first, last = ",".join("1" * len(shape)), ",".join(map(str, shape))
        raise SetupError(
            f"{key}: {shown(name)} is not an element of that array. They are counted from 1, "
            f"as {plain(array)}[{first}] to {plain(array)}[{last}]."
        ) from None


def _size(array: str, shape: list[int]) -> int:
    if (size := math.prod(shape)) > LARGEST_ARRAY:
        raise SetupError(
            f"the array {shown(array)} has {size:,} elements. It is passed whole at each step, "
            f"so the limit is {LARGEST_ARRAY:,}."
        )
    return size


def _read(path: Path) -> Any:
    if not path.is_file():
        raise SetupError(f"there is no file {path}. A relative path starts at the config.")
    try:
        # Many exporters bend the schema in ways that do no harm.
        model = fmpy.read_model_description(path, validate=False)
        _add_unsigned_ranges(model, path)
    except Exception as error:
        raise SetupError(f"{path} is not a readable FMU: {plain(str(error))}") from error
    if model.coSimulation is None or model.fmiVersion == "1.0":
        raise SetupError(f"{path} cannot run here. Export it for co-simulation, as FMI 2 or 3.")
    return model


def _add_unsigned_ranges(model: Any, path: Path) -> None:
    """FMPy does not read min and max for these types."""
    unsigned = {v.name: v for v in model.modelVariables if v.type.startswith("UInt")}
    if unsigned and model.fmiVersion.startswith("3"):
        with zipfile.ZipFile(path) as archive, archive.open("modelDescription.xml") as xml:
            for element in ElementTree.parse(xml).iterfind("ModelVariables/*"):
                if variable := unsigned.get(element.get("name")):
                    variable.min, variable.max = element.get("min"), element.get("max")


def _is_number(variable: Any) -> bool:
    return variable.type in _TYPE_RANGES or bool(_items(variable))


def _is_free(variable: Any) -> bool:
    tunable = variable.causality == "parameter" and variable.variability == "tunable"
    return bool(tunable or variable.causality == "input")


def _items(variable: Any) -> dict[str, int]:
    """An enumeration's values, by name."""
    return {item.name: int(item.value) for item in getattr(variable.declaredType, "items", ())}


def _type_range(variable: Any) -> tuple[float, float]:
    items = _items(variable).values()
    return (min(items), max(items)) if items else _TYPE_RANGES[variable.type]


def _declared_range(variable: Any) -> tuple[float, float]:
    def limit(name: str, default: float) -> float:
        try:
            return float(getattr(variable, name) or getattr(variable.declaredType, name))
        except (AttributeError, TypeError, ValueError):
            return default

    return limit("min", -math.inf), limit("max", math.inf)


def _flat(value: object) -> Iterator[object]:
    if isinstance(value, list):
        for part in value:
            yield from _flat(part)
    else:
        yield value


def _word(word: str) -> Scalar:
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(word, word)


def _scalar(variable: Any, value: Any) -> Any:
    """The value as the setter takes it. C would cut 2.5 or 272 down without a word."""
    kind, name = variable.type, shown(variable.name)
    if items := _items(variable):
        if isinstance(value, str):
            require_name("parameters", value, items, f"a value of {name}")
            return items[value]
        fits = type(value) is int and value in items.values()
    elif kind == "String":
        fits = isinstance(value, str)
    elif kind in _TYPE_RANGES:
        types = (int, float) if kind in _FLOATS else (bool,) if kind == "Boolean" else (int,)
        fits = type(value) in types and _TYPE_RANGES[kind][0] <= value <= _TYPE_RANGES[kind][1]
    else:
        fits = kind == "Enumeration" and type(value) is int
    if not fits:
        raise SetupError(f"parameters: {name} is of type {kind}, so it cannot be {shown(value)}")
    return value
