"""The checks on every reading: trips, gates, and whether it can be used."""

import logging
import math
import reprlib
from collections.abc import Callable, Mapping

from reszo_online.config import Config
from reszo_online.config.tables import NO_TRIP, Levels
from reszo_online.controller.link import Result
from reszo_online.throttle import Throttle

log = logging.getLogger(__name__)


class Guard:
    """Sees each single reading, before any averaging, and records what it finds."""

    def __init__(self, config: Config) -> None:
        self.configure(config)
        self.total_cost: Callable[[float, Mapping[str, float]], float] = lambda cost, _: cost
        self.trip = ""  # why the plant must trip; whoever acts on it clears it
        self.waiting_for = ""  # the gate that is closed
        self.sighted = False  # the latest exchange showed every value that can trip
        self.unusable = self.blind = 0  # readings in a row: of no use, and not showing those
        self.latest: Result | None = None
        # At its safe values a plant may well have a bad cost, and it must be able to leave them.
        # So the cost can trip only once it has been good, or the plant is at the estimate.
        self.cost_armed = self.bound_for_safety = False
        self._warnings = Throttle()

    def configure(self, config: Config) -> None:
        outputs = config.outputs
        self._units = {table.name: table.unit for table in outputs}
        self._levels = {t.name: t.trip_levels for t in outputs if t.trip_levels != NO_TRIP}
        self._gates = {table.name: table.require for table in outputs if table.require}
        limited = [table.name for table in outputs if table.bounds != NO_TRIP]
        self._required = list(dict.fromkeys([*self._levels, *self._gates, *limited]))
        self._targets = [table.name for table in outputs if table.target is not None]
        self._objective, self._cost_levels = config.objective, config.objective.trip_levels
        self.has_trips = bool(self._levels) or self._cost_levels != NO_TRIP

    def forget(self) -> None:
        """Take nothing that was seen so far as evidence, good or bad."""
        self.sighted, self.unusable, self.blind = False, 0, 0

    def check_trips(self, outputs: Mapping[str, float], cost: float | None) -> None:
        """For any reading at all. An infinite value is one that is over range."""
        for name, levels in self._levels.items():
            value = outputs.get(name, math.nan)
            if value < levels[0] or value > levels[1]:
                self.trip = self.trip or _past(name, value, levels, self._units[name])
        if cost is None or self._cost_levels == NO_TRIP:
            return
        (low, high), cost = self._cost_levels, self.total_cost(cost, outputs)
        if self.bound_for_safety:
            self.cost_armed = False
        elif low <= cost <= high:
            self.cost_armed = True
        elif self.cost_armed and not math.isnan(cost):
            name, unit = f"the {self._objective.name}", self._objective.unit
            self.trip = self.trip or _past(name, cost, self._cost_levels, unit)

    def inspect(self, result: Result) -> None:
        """Leaves the result with only finite numbers, and with an error unless it is usable."""
        given = result.outputs
        if self.has_trips:
            self.check_trips(given, result.cost)
        if given:
            result.outputs = {
                name: float(value)
                for name in self._units
                if math.isfinite(value := given.get(name, math.nan))
            }
        if result.cost is not None and not math.isfinite(result.cost):
            result.error, result.cost = result.error or f"the cost is {result.cost}", None
        if result.measured:
            self._judge(result, given)
        elif not result.answered:
            self.sighted = False

    def _judge(self, result: Result, given: Mapping[str, float]) -> None:
        outputs = result.outputs
        missing = [name for name in self._required if name not in outputs]
        if self._targets and not any(name in outputs for name in self._targets):
            missing += self._targets
        if missing and not result.error:
            result.error = (
                f"the output '{missing[0]}' is missing, or is no finite number; "
                f"the reading's outputs are {reprlib.repr(list(given))}"
            )
        if self._gates:
            self._check_gates(outputs)
        if self.has_trips:
            cost_watched = self._cost_levels != NO_TRIP and self.cost_armed
            self.sighted = not (
                any(name in self._levels for name in missing)
                or (cost_watched and result.cost is None and not self.waiting_for)
            )
            self.blind = 0 if self.sighted else self.blind + 1
        if result.error and not self.waiting_for:
            self.unusable += 1
            self._warnings.warn(log, f"unusable reading: {result.error}")
        else:
            self.unusable = 0
        self.latest = result

    def _check_gates(self, outputs: Mapping[str, float]) -> None:
        """A gate whose output is missing stays as it was."""
        for name, (low, high) in self._gates.items():
            if outputs.get(name, low) < low or outputs.get(name, high) > high:
                side, end = ("at least", low) if outputs[name] < low else ("at most", high)
                self.waiting_for = f"{name} must be {side} {end:g} {self._units[name]}".strip()
                return
        if self._gates.keys() <= outputs.keys():
            self.waiting_for = ""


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
