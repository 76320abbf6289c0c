"""The method's own units, in which each input spans 1, and the limits as they look in them."""

from typing import Any, NamedTuple

import numpy as np

from reszo_online.arguments import Vector, dither_range, per_input
from reszo_online.limits import Limits
from reszo_online.methods.base import Problem
from reszo_online.methods.unified.arrays import Array, Mask, rms
from reszo_online.snapshot import Stateful


class Box(NamedTuple):
    """What the inputs in the model may do, in spans."""

    low: Vector
    high: Vector
    max_step: Vector
    resolution: Vector
    max_dither: Vector
    position: Vector  # where the plant is
    idle: Mask  # the inputs that have no effect
    room: float  # a factor on all lengths


class Space(Stateful):
    """The start is the origin."""

    def __init__(self, problem: Problem, scale: Any, min_dither: Any, max_dither: Any) -> None:
        size, self._origin = problem.start.size, problem.start
        self._scale = per_input("scale", scale, size, np.inf)
        self._dithers = dither_range(min_dither, max_dither, problem.limits.resolution)
        self.span: Vector = np.full(size, 2.0)
        self._unscaled = np.ones(size, dtype=bool)
        self.limit(problem.limits)

    def limit(self, limits: Limits) -> None:
        """Take new limits. An input's span is fixed when it is first free to move."""
        self.limits, width = limits, limits.upper - limits.lower
        span, self.frozen = np.minimum(width, 2 * self._scale), width == 0
        self.span = np.where(self._unscaled & ~self.frozen & np.isfinite(span), span, self.span)
        self._unscaled = self._unscaled & self.frozen
        self._width, self._guessed = width, bool((width > self.span).any())
        self.low, self.high = self.inward(limits.lower), self.inward(limits.upper)
        self.max_step, self.resolution = limits.max_step / self.span, limits.resolution / self.span
        self.least, self.most = (each / self.span for each in self._dithers)
        self._confined = bool(self.least.any() or np.isfinite(self.most).any())

    @property
    def shaped(self) -> bool:
        """Whether anything but the bounds can keep a setpoint from where it was meant to be."""
        return self._confined or self.limits.stepped or self.limits.gridded

    def inward(self, x: Array) -> Array:
        return (x - self._origin) / self.span

    def outward(self, z: Array) -> Array:
        return self.limits.project(self._origin + z * self.span)

    def project(self, z: Array) -> Array:
        return np.minimum(np.maximum(z, self.low), self.high)

    def pinned(self, z: Vector, gradient: Vector) -> Mask:
        """The inputs that would go downhill through a bound."""
        return np.where(gradient > 0, z <= self.low, z >= self.high)

    def touches(self, z: Vector) -> bool:
        """Whether any input that is free to move is at a bound."""
        return bool((((z <= self.low) | (z >= self.high)) & ~self.frozen).any())

    def room(self, z: Vector) -> float:
        """A factor on all lengths. Where the span is a guess, the distance gone corrects it."""
        return max(1.0, 2 * rms(z)) if self._guessed else 1.0

    def widen(self, factor: float) -> None:
        """Correct the spans that were a guess."""
        self.span = np.maximum(self.span, np.minimum(factor * self.span, self._width))
        self.limit(self.limits)

    def setpoints(self, centre: Vector, offsets: Array) -> Array:
        """In the user's units, a row for each offset, within `min_dither` and `max_dither`."""
        if self._confined:
            most = np.maximum(self.most - self.resolution / 2, 0.0)  # rounding may add to it
            offsets = np.copysign(np.minimum(np.maximum(abs(offsets), self.least), most), offsets)
            # A bound would cut these below min_dither, so they go the other way.
            nearest = centre + np.copysign(self.least, offsets)
            offsets = np.where((nearest < self.low) | (nearest > self.high), -offsets, offsets)
        return self.outward(centre + offsets)
