"""A simulator's clock, and which of its measurements belong to the setpoint. No sockets."""

import math
from collections.abc import Sequence

from adapters.signals import clock_tick
from adapters.zeromq.dialect import Caller, Fields

LONGEST_STEP = 1e12  # seconds; keeps the clock finite whatever times are sent


class Timeline:
    """Follows the requests and replies of callers that share one simulated time."""

    def __init__(self, callers: Sequence[Caller]) -> None:
        self._count = len(callers)
        self.now = 0.0  # never goes back, though the simulator's own time may
        self.restarted = False  # since the setpoint was first given
        self._slowest: float | None = None  # the simulator's time that `now` stands for
        self._times: dict[Caller, float] = {}
        self._given: dict[Caller, float] = {}  # when each caller got the setpoint
        self._samples: dict[Caller, Fields] = {}

    def new_setpoint(self) -> None:
        self._given, self._samples, self.restarted = {}, {}, False

    def time_of(self, caller: Caller) -> float:
        return self._times.get(caller, 0.0)

    def asked(self, caller: Caller, time: float, fields: Fields) -> None:
        """A request came, with what was measured on the way to `time`."""
        before = self._times.get(caller, -math.inf)
        if time < before:
            restarted = self.restarted or bool(self._given)
            self.new_setpoint()
            self._times, self._slowest, self.restarted = {}, None, restarted
        elif time > before and self.in_force() and time > max(self._given.values()):
            self._samples[caller] = fields
        self._times[caller] = time
        if len(self._times) == self._count:
            slowest = min(self._times.values())
            if self._slowest is not None:
                self.now += clock_tick(min(slowest - self._slowest, LONGEST_STEP))
            self._slowest = slowest

    def answered(self, caller: Caller) -> None:
        """The caller's last request has been answered with the setpoint."""
        self._given.setdefault(caller, self._times[caller])

    def in_force(self) -> bool:
        return len(self._given) == self._count

    def measured(self) -> bool:
        return len(self._samples) == self._count

    def take(self) -> dict[Caller, Fields]:
        """Each caller's latest measurement of the setpoint. None is given out twice."""
        samples, self._samples = self._samples, {}
        return samples
