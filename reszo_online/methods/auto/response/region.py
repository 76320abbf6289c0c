"""The inputs as an experiment sees them: in spans, and in groups if there are many."""

import math
from typing import Any

import numpy as np

from reszo_online.arguments import Vector, per_input
from reszo_online.methods.auto.response import parameters as p
from reszo_online.methods.base import Diagnostics, Problem
from reszo_online.snapshot import Stateful


class Region(Stateful):
    def __init__(self, problem: Problem, scale: Any, min_dither: Any, max_dither: Any) -> None:
        self.origin, size = problem.start, problem.start.size
        self.grouped = size > p.DIRECTIONS
        self.configure(problem)
        width = self.limits.upper - self.limits.lower
        span = np.minimum(width, 2 * per_input("scale", scale, size, np.inf))
        self.span: Vector = np.where(np.isfinite(span) & (width > 0), span, 2.0)
        self._least = per_input("min_dither", min_dither, size, 0.0)
        self._most = per_input("max_dither", max_dither, size, np.inf)
        self.size = p.GROUPS if self.grouped else size
        self._group = np.arange(size) % self.size
        self._members = np.bincount(self._group)

    def configure(self, problem: Problem) -> None:
        self.limits = problem.limits
        # Whether an experiment goes downhill by itself. It knows no constraints.
        self.steered = not (self.grouped or problem.output_min.size)

    def inward(self, x: Vector) -> Vector:
        z = (x - self.origin) / self.span
        return np.bincount(self._group, z) / self._members if self.grouped else z

    def outward(self, offsets: Vector) -> Vector:
        """From a distance in spans for each group to one in its own unit for each input."""
        return offsets[self._group] * self.span

    def probe(self, centre: Vector, offsets: Vector) -> Vector:
        """A setpoint so many spans from the centre in each group, as far as the limits allow."""
        return self._moved(centre, self.outward(offsets))

    def step(self, centre: Vector, offsets: Vector) -> Vector:
        """As `probe`, with an offset for each input."""
        return self._moved(centre, offsets * self.span)

    def distance(self, a: Vector, b: Vector) -> float:
        """The root mean square over the inputs, in spans."""
        return float(np.sqrt(np.mean(((a - b) / self.span) ** 2)))

    def telling_step(self, found: Diagnostics) -> float:
        """The step, in spans, whose effect the model expects to stand clear of the noise."""
        widest = p.FIRST_STEP * self.distance(found.dither, 0 * found.dither)
        if found.curvature is None or not found.noise:
            return widest
        bend = float(found.curvature @ self.span**2)
        return (
            min(math.sqrt(4 * p.STEP_EFFECT * found.noise / bend), widest) if bend > 0 else widest
        )

    def rest(self, centre: Vector, ways: Vector) -> Vector:
        """The centre itself, unless `min_dither` keeps the setpoints away from it."""
        return self.near(centre, centre + ways * self._least)

    def ramp(self, x: Vector, setpoint: Vector) -> int:
        """The cycles that `max_step` needs from one to the other."""
        if not self.limits.stepped:
            return 0
        return math.ceil(float((abs(setpoint - x) / self.limits.max_step).max()) - 1e-6)

    def towards(self, x: Vector, place: Vector) -> Vector:
        """Per input, the sign of the way to `place`, or else to the farther bound."""
        inwards = np.where(self.limits.upper - x >= x - self.limits.lower, 1.0, -1.0)
        return np.where(place == x, inwards, np.sign(place - x))

    def _moved(self, centre: Vector, offsets: Vector) -> Vector:
        least = np.maximum(self._least, self.limits.resolution)
        sizes = np.minimum(np.maximum(abs(offsets), least), self._most)
        return self.near(centre, centre + np.copysign(sizes, offsets))

    def near(self, centre: Vector, setpoint: Vector) -> Vector:
        """The nearest setpoint that is within the bounds and `max_dither`, and on the grid."""
        low, high = (self.limits.project(centre + way * self._most) for way in (-1, 1))
        return self.limits.snap(setpoint, low, high)

    def travel(self, offset: float) -> float:
        """The cycles that `max_step` needs for a move of so many spans."""
        return float((np.minimum(offset * self.span, self._most) / self.limits.max_step).max())

    def dither(self, offset: float) -> Vector:
        """The size, in each input's own unit, of probes so many spans out."""
        least = np.maximum(self._least, self.limits.resolution)
        sizes = np.minimum(np.maximum(offset * self.span, least), self._most)
        return np.where(self.limits.lower < self.limits.upper, sizes, 0.0)
