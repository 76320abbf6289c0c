"""What the search's own readings say, with no model: their level, and how it changes.

A level is a typical reading: the cost, and then how far each limited output is past its limit.
"""

import math

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.supervisor import parameters as p
from reszo_online.methods.auto.supervisor.experiments import ROUNDING, median
from reszo_online.snapshot import Stateful


class Monitor(Stateful):
    def __init__(self, size: int) -> None:
        self.readings: list[list[float]] = []  # since the last review
        self.level = self.noise = self.scatter = self.margin = np.zeros(size)
        self.sudden = False  # whether the last review found a change that no drift explains
        self._before = self.level  # at the review before that
        self._pace = 0.0  # the usual change of the cost's level between reviews

    def due(self, window: int, quiet: bool) -> bool:
        """Whether it is time for a review. A `quiet` run puts it off while it reads as before."""
        count = len(self.readings)
        if count < window or not quiet or self.level.size > 1:
            return count >= window
        if count % window:
            return False
        mean = sum(reading[0] for reading in self.readings[-window:]) / window
        return count >= p.QUIET_WINDOWS * window or not abs(mean - self.level[0]) < self.margin[0]

    def measure(self, noise: float | None, rise: float, settling: int) -> None:
        """Take the level from the latest readings.

        Args:
            noise: The model's word on the cost's.
            rise: What a probe adds to the cost.
        """
        readings = np.array(self.readings)
        level = median(readings[-max(3, min(len(readings) // 2, p.WINDOW + settling)) :])
        stride = min(1 + settling // 2, len(readings) // 2)  # a slow meter repeats itself
        if stride and (len(readings) >= p.WINDOW or not self.scatter.any()):
            # With the dither's effect, so it is at least the noise, but without a steady drift.
            changes = readings[stride:] - readings[:-stride]
            self.scatter = median(abs(changes - median(changes) * (len(changes) > 4))) / 0.9
        self.noise = self.scatter.copy()
        if noise is not None:  # which is slow to follow a change of gain
            self.noise[0] = min(max(noise, self.scatter[0] / 10), 2 * self.scatter[0])
        self.margin = p.MARGIN * self.noise + ROUNDING * abs(level)
        self.margin[0] = max(self.margin[0], p.NEGLIGIBLE * rise)
        self.level = level

    def review(self, noise: float | None, rise: float, settling: int) -> None:
        self._before, margin = self.level, max(self.margin[0], p.MARGIN * self.scatter[0])
        self.measure(noise, rise, settling)
        self.readings = []
        change, usual = abs(self.level[0] - self._before[0]), 2 * margin
        self.sudden = bool(change > usual + p.SUDDEN * self._pace)
        if math.isfinite(change):  # one step must not hide the next
            self._pace += (min(change, usual + p.SUDDEN * self._pace) - self._pace) / 4

    def better(self, than: Vector) -> bool:
        """Whether the cost is lower, or an output is less far past its limit."""
        return self._below(self.level, than)

    def worse(self, than: Vector) -> bool:
        return self._below(than, self.level) and not self.better(than)

    def steady(self, level: Vector) -> bool:
        """Whether it reads as at the last review, and no worse than `level`."""
        return self.same(self._before) and not self.worse(level)

    def same(self, level: Vector) -> bool:
        return not (self._below(level, self.level) or self.better(level))

    def _below(self, level: Vector, than: Vector) -> bool:
        if level[0] < than[0] - self.margin[0]:
            return True
        return level.size > 1 and bool((np.maximum(level, 0) < than - self.margin)[1:].any())
