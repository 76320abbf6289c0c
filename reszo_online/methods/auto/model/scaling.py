"""The method's own units, in which each input spans 1, and the limits as they look in them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reszo_online.arguments import Vector, per_input
from reszo_online.errors import OptionError
from reszo_online.limits import Limits
from reszo_online.methods.auto.model import parameters as p
from reszo_online.methods.base import Problem
from reszo_online.snapshot import Stateful


class Scaling(Stateful):
    def __init__(self, problem: Problem, scale: Any, min_dither: Any, max_dither: Any) -> None:
        size = problem.start.size
        self._rng, self._origin = problem.rng, problem.start
        self._scale = per_input("scale", scale, size, np.inf)
        self._min_dither = per_input("min_dither", min_dither, size, 0.0)
        self._max_dither = per_input("max_dither", max_dither, size, np.inf)
        for i in np.flatnonzero(self._min_dither > self._max_dither):
            raise OptionError("min_dither", f"input {i} has it above max_dither; lower it")
        self.span: Vector = np.full(size, 2.0)
        self._unscaled = np.ones(size, dtype=bool)
        self.limit(problem.limits)

    def limit(self, limits: Limits) -> None:
        """Take new limits. An input's span is fixed when it is first free to move."""
        least, most = self._min_dither, self._max_dither
        for i in np.flatnonzero(most < limits.resolution):
            raise OptionError("max_dither", f"input {i} has it below its resolution; raise it")
        self._limits = limits
        width = limits.upper - limits.lower
        span = np.minimum(width, 2 * self._scale)
        self.frozen = width == 0
        self.span = np.where(self._unscaled & ~self.frozen & np.isfinite(span), span, self.span)
        self._unscaled = self._unscaled & self.frozen
        self.bounded = bool(np.isfinite(width).all())
        self.low, self.high = self.inward(limits.lower), self.inward(limits.upper)
        self.max_step = limits.max_step / self.span
        self.resolution = limits.resolution / self.span
        self._least, self._most = least / self.span, most / self.span
        self._shaped = bool(least.any() or np.isfinite(most).any() or limits.stepped)

    @property
    def shaped(self) -> bool:
        """Whether anything but the bounds can keep a setpoint from where it was meant to be."""
        return self._shaped or self._limits.gridded

    def inward(self, x: Vector) -> Vector:
        return (x - self._origin) / self.span

    def outward(self, z: Vector) -> Vector:
        return self._limits.project(self._origin + z * self.span)

    def project(self, z: Vector) -> Vector:
        return np.minimum(np.maximum(z, self.low), self.high)

    def pinned(self, z: Vector, gradient: Vector) -> NDArray[np.bool_]:
        """The inputs that would go downhill through a bound."""
        return np.where(gradient > 0, z <= self.low, z >= self.high)

    def room(self, z: Vector) -> float:
        """Without bounds the span is a guess, which the distance travelled corrects."""
        return 1.0 if self.bounded else 1 + math.sqrt(z @ z / z.size)

    def restrain(self, step: Vector, cycles: int) -> Vector:
        """Shorten a move of the estimate to what the plant can follow in so many cycles."""
        if not self._limits.stepped:
            return step
        return step / max(1.0, float(np.max(abs(step) / self.max_step)) / cycles)

    def setpoints(self, centre: Vector, offsets: Vector, position: Vector, needed: float) -> Vector:
        """Setpoints, a row each, that take a plant at `position` through these probes.

        `needed` is the offset of each input that the noise calls for.
        """
        still, most = not offsets.any(), self._most
        if self._shaped:
            walk = np.clip(needed, p.SHORT_WALK * self.max_step, p.LONGEST_WALK * self.max_step)
            most = np.minimum(most, np.maximum(walk, np.maximum(self._least, self.resolution)))
            offsets = np.copysign(np.clip(abs(offsets), self._least, most), offsets)
            # A bound would cut these below min_dither, so they go the other way.
            nearest = centre + np.copysign(self._least, offsets)
            offsets = np.where((nearest < self.low) | (nearest > self.high), -offsets, offsets)
        points = self.outward(centre + offsets)
        if self._limits.gridded:
            points = self._round(points, self.outward(centre), most, 0.0 if still else 0.5)
        return self._walk(position, points) if self._limits.stepped else points

    def _round(self, points: Vector, centre: Vector, most: Vector, jitter: float) -> Vector:
        """Round at random, so that a dither finer than the grid still moves the input at times."""
        grid = self._limits.resolution
        points = points + grid * self._rng.uniform(-jitter, jitter, points.shape)
        room = np.maximum(most * self.span - grid / 2, 0.0)
        points = np.clip(points, centre - room, centre + room)
        return self._limits.snap(points, self._limits.lower, self._limits.upper)

    def _walk(self, position: Vector, points: Vector) -> Vector:
        """Straight lines from probe to probe, ending at a probe once there are enough readings."""
        path: list[Vector] = []
        for point in points:
            begin, way = position, point - position
            moves = max(
                1, math.ceil(p.WALK_SPEED * float(np.max(abs(way) / self._limits.max_step)))
            )
            for move in range(1, min(moves, len(points) + int(4 * p.LONGEST_WALK)) + 1):
                position = self._limits.reach(begin + way * (move / moves), position, position)
                path.append(position)
            if len(path) >= len(points):
                break
        return np.array(path)
