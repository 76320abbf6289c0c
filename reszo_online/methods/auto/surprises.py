"""Signs that the plant is not what the surrogate takes it for: a jump, or a coarse sensor."""

import math

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.snapshot import Stateful

SLACK = 0.5  # standard deviations that a reading may be off for free
MOST = 4.0  # that one reading can add, so that outliers alone sound no alarm
ALARM = 11.9  # three gross readings in a row, or many slight ones


class Alarm(Stateful):
    """A two-sided CUSUM on the innovations, in standard deviations."""

    def __init__(self) -> None:
        self._up = self._down = 0.0

    def watch(self, surprises: list[float]) -> bool:
        up, down = self._up, self._down
        for value in surprises:
            up = max(0.0, up + min(value - SLACK, MOST)) if value > -MOST else 0.0
            down = max(0.0, down + min(-value - SLACK, MOST)) if value < MOST else 0.0
        jumped = max(up, down) > ALARM
        self._up, self._down = (0.0, 0.0) if jumped else (up, down)
        return jumped


class Quantum(Stateful):
    """The sensor's step: the least change of reading, once two setpoints have read the same."""

    def __init__(self) -> None:
        self._last, self._least, self._tied = math.nan, math.inf, False
        self.ties = 0  # in a row

    @property
    def size(self) -> float:
        return self._least if self._tied and self._least < math.inf else 0.0

    def watch(self, readings: list[float], offsets: Vector) -> None:
        for i, reading in enumerate(readings):
            change, self._last = abs(reading - self._last), reading
            if change == 0:
                self.ties += 1
                if i and not self._tied:
                    self._tied = not np.array_equal(offsets[i], offsets[i - 1])
            else:
                self.ties = 0
                if change < self._least:
                    self._least = change
