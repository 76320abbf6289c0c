"""Mistakes in a turbine's DISCON.IN, which show only in its calls. No sockets."""

import logging
import math
from collections.abc import Mapping

from adapters.readings import finite

log = logging.getLogger(__name__)

REPEATS = 5  # returns to a time already seen, each later than the last, that show a second turbine
REPEAT_GAP = 1000  # calls; returns that are further apart are restarts from checkpoints
TIME_DIGITS = 2e-6  # ROSCO sends its time with seven digits

IGNORED_YAW = 1.0  # degrees
YAW_PATIENCE = 20.0  # seconds; as shipped, ROSCO's filter passes 97% of a step in that time
STANDSTILL = 0.01  # degrees


class SharedId:
    """Finds out whether several turbines call with one ZMQ_ID.

    ROSCO calls once for each time. Two turbines that take turns keep repeating it, or setting it
    back, while it advances overall.
    """

    def __init__(self) -> None:
        self.found = False
        self._time = self._repeated = -math.inf
        self._period = math.inf
        self._repeats = self._calls_since = 0

    def observe(self, fields: Mapping[str, object]) -> None:
        time = finite(fields.get("Time"))
        if time is None or fields.get("iStatus") != 1:  # a first call, or one for a checkpoint
            return
        step, self._time = time - self._time, time
        self._calls_since += 1
        if step > 0:
            self._period = min(self._period, step)
        elif step < 0 or TIME_DIGITS * abs(time) < self._period < math.inf:
            steady = time > self._repeated and self._calls_since <= REPEAT_GAP
            if time != self._repeated:  # as for the third turbine and those after it
                self._repeats = self._repeats + 1 if steady else 1
            self._repeated, self._calls_since = time, 0
            self.found |= self._repeats >= REPEATS


class YawDrive:
    """Warns, once, if the nacelle stands still although its offset has changed."""

    def __init__(self, turbine: str) -> None:
        self._turbine = turbine
        self._heading = self._offset = math.inf  # when the nacelle last moved
        self._ignored_since: float | None = None
        self._warned = False

    def observe(self, fields: Mapping[str, object], offset: float) -> None:
        time, heading = finite(fields.get("Time")), finite(fields.get("NacHeading"))
        if self._warned or time is None or heading is None:
            return
        if abs(heading - self._heading) > STANDSTILL:
            self._heading, self._offset = heading, offset
        change = abs(offset - self._offset)
        if change < IGNORED_YAW:
            self._ignored_since = None
        elif self._ignored_since is None:
            self._ignored_since = time
        elif time - self._ignored_since >= YAW_PATIENCE:
            self._warned = True
            log.warning(
                "the nacelle of %s has not turned, although ZMQ_YawOffset changed by %.1f°. "
                "In its DISCON.IN, set Y_ControlMode to 1 and both values of Y_ErrThresh to 0.1.",
                self._turbine,
                change,
            )
