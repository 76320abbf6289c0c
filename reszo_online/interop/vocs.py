"""A gest-api VOCS, read as plain values that can be compared with a later reading of it."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gest_api import vocs as standard

from reszo_online.arguments import Range, Vector

CASTS: dict[str, type] = {"b": bool, "i": int, "u": int, "f": float}  # by NumPy's kind


class Variable(NamedTuple):
    low: float
    high: float
    default: float
    cast: type
    shape: tuple[int, ...]  # each element of an array is one input

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Vocs:
    variables: dict[str, Variable]
    objective: str | None
    maximize: bool
    constraints: dict[str, Range]

    def each(self, field: str) -> list[Any]:
        """A field of the variables, once for each input."""
        return [getattr(v, field) for v in self.variables.values() for _ in range(v.size)]

    def point(self, values: Mapping[str, Any]) -> Vector:
        parts = []
        for name, variable in self.variables.items():
            value = field(values, name)
            try:
                parts.append(np.broadcast_to(np.ravel(value).astype(float), variable.size))
            except (TypeError, ValueError):
                count = "one number" if variable.size == 1 else f"{variable.size} numbers"
                raise ValueError(f"variable '{name}' must be {count}, not {value!r}") from None
        return np.concatenate(parts)

    def named(self, x: Vector) -> dict[str, Any]:
        values, begin = {}, 0
        for name, variable in self.variables.items():
            part, begin = x[begin : begin + variable.size], begin + variable.size
            part = part if variable.cast is float else np.rint(part)
            array: Any = part.astype(variable.cast).reshape(variable.shape)
            values[name] = array if variable.shape else array.item()
        return values


def read(vocs: Any, targeted: bool) -> Vocs:
    """Raises ValueError for a VOCS that the Seeker cannot serve."""
    goals = (standard.MinimizeObjective, standard.MaximizeObjective)
    usable = [isinstance(goal, goals) for goal in vocs.objectives.values()]
    if usable != [True] and (usable or not targeted):
        raise ValueError("ReszoGenerator needs exactly one objective, MINIMIZE or MAXIMIZE")
    if not vocs.variables:
        raise ValueError("ReszoGenerator needs at least one variable")
    for name, output in (*vocs.objectives.items(), *vocs.constraints.items()):
        if math.prod(_dtype(name, output).shape) != 1:
            raise ValueError(f"'{name}' must be one number; give each element a name of its own")
    return Vocs(
        {name: _variable(name, variable) for name, variable in vocs.variables.items()},
        next(iter(vocs.objectives), None),
        any(isinstance(goal, standard.MaximizeObjective) for goal in vocs.objectives.values()),
        {name: _limits(name, limit) for name, limit in vocs.constraints.items()},
    )


def field(result: Mapping[str, Any], name: str) -> Any:
    if name not in result:
        raise ValueError(f"a result lacks '{name}'; it has: {', '.join(map(str, result))}")
    return math.nan if result[name] is None else result[name]


def number(result: Mapping[str, Any], name: str) -> float:
    value = field(result, name)
    try:
        return float(np.asarray(value).item())
    except (TypeError, ValueError):
        raise ValueError(f"'{name}' must be one number, not {value!r}") from None


def _dtype(name: str, described: Any) -> np.dtype[Any]:
    given = getattr(described, "dtype", None)
    try:
        dtype: np.dtype[Any] = np.dtype(given)
        if dtype.base.kind in CASTS:
            return dtype
    except (TypeError, ValueError):
        pass
    message = f"'{name}' has the dtype {given!r}, which is no real number; it is taken as a float"
    warnings.warn(message, stacklevel=2)
    return np.dtype(float)


def _variable(name: str, variable: Any) -> Variable:
    contextual = getattr(standard, "ContextualVariable", ())  # new in gest-api 0.2
    if not isinstance(variable, standard.ContinuousVariable) or isinstance(variable, contextual):
        raise ValueError(f"variable '{name}' must be continuous: give it [min, max]")
    dtype = _dtype(name, variable)
    (low, high), cast = variable.domain, CASTS[dtype.base.kind]
    if cast is not float:
        ends = (0, 1) if cast is bool else (np.iinfo(dtype.base).min, np.iinfo(dtype.base).max)
        # An open end stays open, or the type's whole range would pass for the input's span.
        low = np.ceil(max(low, ends[0]) if math.isfinite(low) or ends[0] > -1e9 else low)
        high = np.floor(min(high, ends[1]) if math.isfinite(high) or ends[1] < 1e9 else high)
        if low > high:
            raise ValueError(f"variable '{name}' has no {dtype.base} in its domain; widen it")
    default = variable.default_value
    if default is None:
        default = (low + high) / 2 if math.isfinite(high - low) else np.clip(0, low, high)
        default = default if cast is float else np.floor(default)
    return Variable(float(low), float(high), float(default), cast, dtype.shape)


def _limits(name: str, constraint: Any) -> Range:
    if isinstance(constraint, standard.LessThanConstraint):
        return None, constraint.value
    if isinstance(constraint, standard.GreaterThanConstraint):
        return constraint.value, None
    if isinstance(constraint, standard.BoundsConstraint):
        low, high = constraint.range
        return low, high
    raise ValueError(f"constraint '{name}' must be LESS_THAN, GREATER_THAN or BOUNDS")
