"""The response stage: hold each setpoint for as long as the plant needs to settle."""

from dataclasses import replace
from typing import Any

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.stage import Stage
from reszo_online.methods.base import Diagnostics, Method, Problem


class Response(Stage):
    def __init__(
        self,
        inner: Method,
        problem: Problem,
        *,
        scale: Any = None,
        min_dither: Any = None,
        max_dither: Any = None,
    ) -> None:
        super().__init__(inner)
        self._hold, self._count, self._due = 1, 0, 7
        self._readings: list[list[float]] = []
        self._costs: list[float] = []
        self._noise = 0.0

    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        self._readings.append([cost, *outputs])
        hold, testing = self._hold, self._count >= self._due
        if len(self._readings) < hold * (1 + testing):
            return
        readings, self._readings = np.array(self._readings), []
        settled = readings[-max(1, hold // 3) :].mean(axis=0)
        self._count += 1
        if self._count == 2 and hold == 1:
            self._noise = abs(cost - self._costs[0])
        if testing:
            moved = abs(settled[0] - readings[hold - max(1, hold // 3) : hold, 0].mean())
            usual = abs(np.diff(self._costs)).mean()
            moving = moved > max(6 * self._noise, 0.1 * usual) and hold < 256
            self._hold *= 1 + int(moving)
            self._due = self._count + (1 if moving else min(1 + self._count // 3, 50))
        self._costs = [*self._costs[-5:], float(settled[0])]
        self._inner.update(x, float(settled[0]), settled[1:].tolist())

    def diagnostics(self) -> Diagnostics:
        return replace(self._inner.diagnostics(), response_time=float(self._hold - 1))
