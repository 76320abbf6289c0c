"""Turn what users pass to `Seeker` into checked numbers and vectors."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reszo_online.errors import OptionError

Vector = NDArray[np.float64]
Range = tuple[float | None, float | None]


def start_point(x0: Any) -> Vector:
    try:
        start = np.atleast_1d(np.array(x0, dtype=float))
    except (TypeError, ValueError):
        start = np.empty(0)
    if start.ndim != 1 or start.size == 0 or not np.isfinite(start).all():
        raise OptionError("x0", "must be a flat sequence of finite numbers, one per input")
    return start


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """One finite number above zero."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if 0 < number < math.inf or (or_zero and number == 0):
            return number
    least = "zero or more" if or_zero else "above zero"
    raise OptionError(name, f"must be a finite number {least}, not {value!r}")


def per_input(name: str, value: Any, size: int, absent: float) -> Vector:
    """A positive number, or one per input. None, whole or as an entry, stands for `absent`."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    listed = isinstance(value, Iterable) and not isinstance(value, str)
    values = list(value) if listed else [value] * size
    if len(values) != size:
        raise OptionError(name, f"has {len(values)} values; give one, or {size} (one per input)")
    return np.array([absent if v is None or v == absent else positive(name, v) for v in values])


def ranges(name: str, pairs: Any) -> tuple[Vector, Vector]:
    """The low and high ends of `(low, high)` pairs, where None is an open end."""
    try:
        ends = [(-np.inf if a is None else a, np.inf if b is None else b) for a, b in pairs]
        low, high = np.array(ends, dtype=float).reshape(len(ends), 2).T.copy()
    except (TypeError, ValueError):
        raise OptionError(name, "must hold (low, high) pairs; None leaves an end open") from None
    for i in np.flatnonzero(~(low <= high)):
        raise OptionError(name, f"pair {i} is ({low[i]}, {high[i]}); put the lower number first")
    return low, high


def box(bounds: Any, start: Vector) -> tuple[Vector, Vector]:
    """SciPy-style bounds that hold the start."""
    if bounds is None:
        bounds = [(None, None)] * start.size
    lower, upper = ranges("bounds", bounds)
    if lower.size != start.size:
        raise OptionError("bounds", f"has {lower.size} pairs; give {start.size}, one per input")
    for i in np.flatnonzero((start < lower) | (start > upper)):
        raise OptionError(
            "x0", f"input {i} starts at {start[i]}; move it into its bounds {lower[i]}..{upper[i]}"
        )
    return lower, upper


def output_limits(constraints: Any) -> tuple[list[str], Vector, Vector]:
    """The names and the ends of `{name: (min, max)}`, without outputs that have neither end."""
    if constraints is None:
        constraints = {}
    if not isinstance(constraints, Mapping):
        raise OptionError("constraints", "must map each output's name to (min, max)")
    low, high = ranges("constraints", constraints.values())
    limited = np.isfinite(low) | np.isfinite(high)
    names = [name for name, keep in zip(constraints, limited, strict=True) if keep]
    return names, low[limited], high[limited]


def dither_range(min_dither: Any, max_dither: Any, resolution: Vector) -> tuple[Vector, Vector]:
    least = per_input("min_dither", min_dither, resolution.size, 0.0)
    most = per_input("max_dither", max_dither, resolution.size, np.inf)
    for i in np.flatnonzero(least > most):
        raise OptionError("min_dither", f"input {i} has it above max_dither; lower it")
    for i in np.flatnonzero(most < resolution):
        raise OptionError("max_dither", f"input {i} has it below its resolution; raise it")
    return least, most


def output_targets(targets: Any) -> tuple[list[str], Vector, Vector]:
    """The names, values and scales of `{name: value}` or `{name: (value, scale)}`."""
    if targets is None:
        targets = {}
    if not isinstance(targets, Mapping) or not all(isinstance(name, str) for name in targets):
        raise OptionError("targets", "must map each output's name to a value, or (value, scale)")
    values, scales = np.zeros(len(targets)), np.ones(len(targets))
    for i, (name, target) in enumerate(targets.items()):
        if isinstance(target, np.ndarray):
            target = target.tolist()
        pair = tuple(target) if isinstance(target, list | tuple) else (target, 1.0)
        numbers = [float(v) for v in pair if isinstance(v, Real) and not isinstance(v, bool)]
        if not (len(pair) == len(numbers) == 2 and all(map(math.isfinite, numbers))):
            raise OptionError(
                "targets", f"'{name}' needs a finite number, or (value, scale), not {target!r}"
            )
        if not 1e-100 < numbers[1] < 1e100:
            raise OptionError("targets", f"'{name}' needs a scale above zero, in its own unit")
        values[i], scales[i] = numbers
    return list(targets), values, scales


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise OptionError(name, f"must be True or False, not {value!r}")
    return bool(value)


def flags(name: str, value: Any, size: int) -> NDArray[np.bool_]:
    """True or False, or one per input. None stands for False."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    listed = isinstance(value, Iterable) and not isinstance(value, str)
    values = list(value) if listed else [value] * size
    if len(values) != size:
        raise OptionError(name, f"has {len(values)} values; give one, or {size} (one per input)")
    if not all(v is None or isinstance(v, bool | np.bool_) for v in values):
        raise OptionError(name, f"must be True or False, or one for each input, not {value!r}")
    return np.array(values, dtype=bool)
