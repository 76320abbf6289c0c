"""Check what a plant gives back, be it parsed JSON or a Python function's result."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from adapters.contract import Reading, ReadingError
from adapters.wording import plain, shown


def finite(value: Any) -> float | None:
    """The value as a float, or None if it is not one finite number. Booleans are not numbers."""
    if type(value) is not float:
        try:
            if hasattr(value, "item"):  # a NumPy scalar, or an array or tensor of one element
                value = value.item()
            if isinstance(value, bool) or not isinstance(value, Real):
                return None
            value = float(value)
        except (ValueError, OverflowError, RuntimeError):
            return None
    return value if math.isfinite(value) else None


def as_reading(result: object, inputs: int | None = None) -> Reading:
    """A cost, or a dict shaped like the ZeroMQ reply, as a Reading. Raises ReadingError.

    `applied` must hold `inputs` values, if that is given. Outputs that are not finite numbers are
    left out, so that a plant may report text beside them.
    """
    reply = result if isinstance(result, (dict, Mapping)) else {"cost": result}
    given, applied = reply.get("outputs"), reply.get("applied")
    outputs = {} if given is None else _outputs(given)
    try:
        return Reading(
            _cost(reply), outputs, None if applied is None else _applied(applied, inputs)
        )
    except ReadingError as error:
        error.outputs = outputs
        raise


def _cost(reply: Mapping[str, object]) -> float:
    error = reply.get("error")
    if error:
        text = plain(error) if isinstance(error, str) else shown(error)
        raise ReadingError(f"the plant reports an error: {text}")
    cost = finite(reply.get("cost"))
    if cost is None:
        if "cost" not in reply:
            raise ReadingError(f"the reply has no 'cost', only {shown(list(reply))}")
        raise ReadingError(f"the cost is {shown(reply['cost'])}, not a finite number")
    return cost


def _outputs(outputs: object) -> dict[str, float]:
    if isinstance(outputs, list) and not outputs:  # how Octave and Lua write "nothing"
        return {}
    if not isinstance(outputs, Mapping):
        raise ReadingError(f"'outputs' must map names to numbers, but is {shown(outputs)}")
    numbers = ((str(name), finite(value)) for name, value in outputs.items())
    return {name: number for name, number in numbers if number is not None}


def _applied(applied: Any, inputs: int | None) -> list[float]:
    if hasattr(applied, "tolist"):
        applied = applied.tolist()
    # Octave and MATLAB write a list of one number as that number.
    values = applied if isinstance(applied, (list, tuple)) else [applied]
    if inputs is not None and len(values) != inputs:
        raise ReadingError(f"'applied' has {len(values)} values; it needs {inputs}, one per input")
    numbers = [number for number in map(finite, values) if number is not None]
    if len(numbers) != len(values):
        raise ReadingError(f"'applied' must hold finite numbers, but is {shown(applied)}")
    return numbers
