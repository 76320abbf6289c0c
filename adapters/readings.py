"""Check what a plant gives back, be it parsed JSON or a Python function's result."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from adapters.contract import Reading, ReadingError, Wiring
from adapters.wording import plain, shown

# "ovf" is what an Arduino prints for a number that is too large.
_OVER_RANGE = {
    sign + word: -math.inf if sign == "-" else math.inf
    for sign in ("", "+", "-")
    for word in ("inf", "infinity", "ovf")
}


class Unusable(ReadingError):
    """The plant reports no error, so it took the setpoint, but its reply is no reading."""

    def confirm(self, setpoint: Sequence[float]) -> None:
        if self.applied is None:
            self.applied = list(setpoint)


class NoCost(Unusable):
    """The reply is sound, but for having no cost."""


def measured(value: Any) -> float | None:
    """The value as a float, infinite if over range. None for NaN, a boolean or no number."""
    if type(value) is not float:
        if isinstance(value, str):
            return _OVER_RANGE.get(value.strip().lower())
        try:
            if hasattr(value, "item"):  # a NumPy scalar, or an array or tensor of one element
                value = value.item()
            if isinstance(value, bool) or not isinstance(value, Real):
                return None
            value = float(value)
        except OverflowError:
            return -math.inf if value < 0 else math.inf
        except (ValueError, RuntimeError):
            return None
    return None if math.isnan(value) else value


def finite(value: Any) -> float | None:
    """The value as a float, or None if it is not one finite number."""
    number = measured(value)
    return number if number is not None and math.isfinite(number) else None


def as_reading(result: object, inputs: int | None = None, needs_cost: bool = True) -> Reading:
    """A cost, or a dict shaped like the ZeroMQ reply, as a Reading.

    Raises ReadingError, with every part of the reply that is sound. `applied` must hold `inputs`
    values, if that is given. Outputs that are no numbers are left out, so that a plant may report
    text beside them.
    """
    reply = result if isinstance(result, (dict, Mapping)) else {"cost": result}
    cost = measured(reply.get("cost"))
    outputs, bad_outputs = _outputs(reply.get("outputs"))
    applied, bad_applied = _applied(reply.get("applied"), inputs)
    problem = _reported(reply) or bad_applied
    kind, problem = (ReadingError, problem) if problem else (Unusable, bad_outputs)
    if not problem:
        if cost is not None and math.isfinite(cost):
            return Reading(cost, outputs, applied)
        if not needs_cost and reply.get("cost") is None:
            return Reading(0.0, outputs, applied)
        if "cost" in reply:
            problem = f"the cost is {shown(reply['cost'])}, not a finite number"
        else:
            kind, problem = NoCost, f"the reply has no 'cost', only {shown(list(reply))}"
    raise kind(problem, outputs, cost=cost, applied=applied)


def as_position(result: object, wiring: Wiring | None = None) -> list[float]:
    """One value per input, or a dict with them as `applied`. Raises ReadingError."""
    reply = result if isinstance(result, Mapping) else {"applied": result}
    position, bad_applied = _applied(reply.get("applied"), len(wiring.inputs) if wiring else None)
    problem = _reported(reply) or bad_applied
    # An error beside a whole position, such as a dead sensor's, takes nothing from it.
    if position is not None and not bad_applied:
        if wiring:
            report_stray(reply, wiring)
        return position
    raise ReadingError(
        problem or "the plant gives no position: 'applied' is missing or empty",
        _outputs(reply.get("outputs"))[0],
        cost=measured(reply.get("cost")),
        applied=position,
    )


def report_stray(reply: Mapping[str, object], wiring: Wiring) -> None:
    """Show the trips what was measured in a reply that is no reading."""
    outputs, cost = _outputs(reply.get("outputs"))[0], measured(reply.get("cost"))
    if outputs or cost is not None:
        wiring.report_stray(outputs, cost)


def report_late(seq: int, reply: Mapping[str, object], wiring: Wiring) -> None:
    """As `report_stray`, and pass on what the reply shows of the plant's position."""
    report_stray(reply, wiring)
    applied, bad_applied = _applied(reply.get("applied"), len(wiring.inputs))
    if applied is not None or not (bad_applied or _reported(reply)):
        wiring.report_late(seq, applied)


def _reported(reply: Mapping[str, object]) -> str:
    if not (error := reply.get("error")):
        return ""
    return f"the plant reports an error: {plain(error) if isinstance(error, str) else shown(error)}"


def _outputs(outputs: object) -> tuple[dict[str, float], str]:
    """Those that are numbers, and what is wrong."""
    if outputs is None or (isinstance(outputs, list) and not outputs):  # Octave's and Lua's nothing
        return {}, ""
    if not isinstance(outputs, Mapping):
        return {}, f"'outputs' must map names to numbers, but is {shown(outputs)}"
    numbers = ((str(name), measured(value)) for name, value in outputs.items())
    return {name: number for name, number in numbers if number is not None}, ""


def _applied(applied: Any, inputs: int | None) -> tuple[list[float] | None, str]:
    """The values, with NaN for each that is unusable, and what is wrong."""
    if applied is None:
        return None, ""
    if hasattr(applied, "tolist"):
        applied = applied.tolist()
    # Octave and MATLAB write a list of one number as that number.
    values = applied if isinstance(applied, (list, tuple)) else [applied]
    if inputs is not None and len(values) != inputs:
        return None, f"'applied' has {len(values)} values; it needs {inputs}, one per input"
    numbers = [math.nan if number is None else number for number in map(finite, values)]
    if any(map(math.isnan, numbers)):
        return numbers, f"'applied' must hold finite numbers, but is {shown(applied)}"
    return numbers, ""
