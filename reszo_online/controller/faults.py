"""What ends a cycle early, and the checks on each reading."""

import math
import reprlib
from collections.abc import Mapping

from adapters import Reading, ReadingError
from reszo_online.config import Config
from reszo_online.config.tables import NO_TRIP, Levels


class Interrupted(Exception):
    """The state changed during a wait."""


class Fault(Exception):
    """The run cannot go on. The message says why."""


class Trip(Exception):
    """A reading is past its trip level."""

    def __init__(self, reason: str, reading: Reading | None) -> None:
        super().__init__(reason)
        self.reading = reading


class Guard:
    """Looks at every single reading, before any averaging."""

    def __init__(self, config: Config) -> None:
        self._size = len(config.inputs)
        self._outputs = {table.name: table for table in config.outputs}
        self._levels = {t.name: t.trip_levels for t in config.outputs if t.trip_levels != NO_TRIP}
        self._required = [
            table.name
            for table in config.outputs
            if table.name in self._levels or table.bounds != NO_TRIP
        ]
        self._cost_levels, self._cost_unit = config.objective.trip_levels, config.objective.unit
        self.has_trips = bool(self._levels) or self._cost_levels != NO_TRIP
        self.armed = True
        # At its safe values a plant may well have a bad cost, and it must be able to leave them.
        self.cost_armed = True

    def check(self, reading: Reading) -> Reading:
        """The reading, with only the config's outputs. Raises Trip or ReadingError."""
        if given := reading.outputs:
            finite = {
                name: float(value)
                for name in self._outputs
                if math.isfinite(value := reading.outputs.get(name, math.nan))
            }
            reading = Reading(reading.cost, finite, reading.applied)
            self.check_outputs(finite, reading)
        cost, (low, high) = reading.cost, self._cost_levels
        if not math.isfinite(cost):
            raise ReadingError(f"the cost is {cost}")
        if self.armed and self.cost_armed and not low <= cost <= high:
            raise Trip(_past("the cost", cost, self._cost_levels, self._cost_unit), reading)
        for name in self._required:
            if name not in reading.outputs:
                raise ReadingError(
                    f"the output '{name}' is missing, or is no finite number; "
                    f"the reading's outputs are {reprlib.repr(list(given))}"
                )
        applied = reading.applied
        if applied is not None and not (
            len(applied) == self._size and all(map(math.isfinite, applied))
        ):
            raise ReadingError(f"'applied' is not {self._size} finite numbers")
        return reading

    def check_outputs(self, outputs: Mapping[str, float], reading: Reading | None = None) -> None:
        for name, levels in self._levels.items():
            value = outputs.get(name, math.nan)
            if self.armed and (value < levels[0] or value > levels[1]):
                raise Trip(_past(name, value, levels, self._outputs[name].unit), reading)

    def arm(self) -> None:
        self.armed = self.cost_armed = True

    def arm_cost_if_good(self, cost: float) -> None:
        self.cost_armed |= self._cost_levels[0] <= cost <= self._cost_levels[1]


def _past(name: str, value: float, levels: Levels, unit: str) -> str:
    side, level = ("above", levels[1]) if value > levels[1] else ("below", levels[0])
    unit = unit and f" {unit}"
    limit = repr(level).removesuffix(".0")
    return f"{name} read {_beyond(value, level)}{unit}, {side} its trip level of {limit}{unit}"


def _beyond(value: float, level: float) -> str:
    """The value in as few digits as still show it past the level, but three at least."""
    if not math.isfinite(value):
        return str(value)
    whole = len(f"{abs(value):.0f}")  # so that 1234 is not written as 1.23e+03
    texts = (f"{value:.{digits}g}" for digits in range(max(3, whole if whole < 10 else 0), 18))
    return next(t for t in texts if (float(t) > level if value > level else float(t) < level))
