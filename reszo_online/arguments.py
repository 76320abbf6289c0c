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
