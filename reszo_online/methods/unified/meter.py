"""What a repeated reading means: a meter that has not been renewed, or a coarse sensor.

Taken at its word, either would drive the estimate of the noise to zero.
"""

import math

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.snapshot import Stateful

RUNS, VALUES = 6, 16  # of equal readings, and different ones, that are remembered
FIRST_HOLD = 10  # cycles for which a reading may be stale, until the runs show how long
STALE = 3  # holds after which a reading that stays the same is news
EASING = 1.001  # lets the quantum rise, as a sensor's steps may differ over its range


class Meter(Stateful):
    def __init__(self, outputs: int) -> None:
        self.hold = 1  # cycles between two renewals
        self._run, self._runs = 0, [0][:0]
        self._values: list[list[float]] = []
        self._points: list[Vector] = []
        self._least, self._coarse = [math.inf] * outputs, False

    @property
    def quantum(self) -> Vector | None:
        """Each output's step, if the sensor is coarse."""
        return np.nan_to_num(self._least, posinf=0.0) if self._coarse else None

    @property
    def stale(self) -> int:
        """The cycles for which the reading has stayed the same."""
        return self._run

    def renewed(self, point: Vector, values: list[float]) -> bool:
        """Whether this reading is a new one."""
        self._run += 1
        if self._values and values == self._values[-1]:
            if len(self._runs) < 2 and not self._coarse:
                return self._run % FIRST_HOLD == 0
            return self._run % self.hold == 0 and (self._coarse or self._run > STALE * self.hold)
        if len(self._values) > 1:  # the first run began before the first reading
            self._runs = runs = [*self._runs[1 - RUNS :], self._run]
            regular = max(runs) <= min(runs) + 1
            self.hold = 1 if len(runs) < 2 else min(runs) if regular else math.gcd(*runs)
        if self._values:
            changes = zip(self._least, values, self._values[-1], strict=True)
            self._least = [min(EASING * q, abs(a - b) or q) for q, a, b in changes]
        if values in self._values:  # at another setpoint, only a coarse sensor does that
            self._coarse |= not np.array_equal(point, self._points[self._values.index(values)])
        self._values = [*self._values[1 - VALUES :], values]
        self._points, self._run = [*self._points[1 - VALUES :], point], 0
        return True
