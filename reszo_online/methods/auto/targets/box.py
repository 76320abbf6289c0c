"""The inputs' spans, and the setpoints that the limits and the dither options leave."""

from typing import Any

import numpy as np

from reszo_online.arguments import Vector, dither_range, per_input
from reszo_online.methods.base import Problem
from reszo_online.snapshot import Stateful


class Box(Stateful):
    def __init__(self, problem: Problem, scale: Any, min_dither: Any, max_dither: Any) -> None:
        self.limits, self._rng = problem.limits, problem.rng
        width = self.limits.upper - self.limits.lower
        span = np.minimum(width, 2 * per_input("scale", scale, width.size, np.inf))
        self.span: Vector = np.where(np.isfinite(span) & (width > 0), span, 2.0)
        self._least, self._most = dither_range(min_dither, max_dither, self.limits.resolution)

    @property
    def free(self) -> Any:
        return self.limits.lower < self.limits.upper

    def room(self, centre: Vector, position: Vector, cycles: int) -> tuple[Vector, Vector]:
        """The least and the most step, in spans. The estimate must not run ahead of the plant."""
        reach = cycles * self.limits.max_step
        low = np.maximum(self.limits.lower, np.minimum(position - reach, centre))
        high = np.minimum(self.limits.upper, np.maximum(position + reach, centre))
        return (low - centre) / self.span, (high - centre) / self.span

    def setpoint(self, centre: Vector, offset: Vector, position: Vector) -> Vector:
        """The centre plus an offset in spans, as nearly as a plant at `position` may go there."""
        limits, offset = self.limits, offset * self.span
        offset = offset / max(1.0, float((abs(offset) / self._most).max()))
        if self._least.any():
            offset = np.copysign(np.maximum(abs(offset), self._least), offset)
            nearest = centre + np.copysign(self._least, offset)
            offset = np.where(limits.project(nearest) != nearest, -offset, offset)
        if limits.gridded and offset.any():
            # Rounded at random, a dither finer than the grid still moves the input at times.
            grid = limits.resolution
            room = self._most - grid / 2
            jitter = np.minimum(grid / 2, 3 * abs(offset)) * self._rng.uniform(-1, 1, grid.size)
            offset = np.clip(offset + jitter, -room, room)
        return limits.reach(centre + offset, position, position)
