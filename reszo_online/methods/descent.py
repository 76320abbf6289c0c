"""What the paper's methods share: an iterate, a perturbation on a sphere, and a projected step."""

import math
from typing import Any, ClassVar

import numpy as np

from reszo_online import arguments
from reszo_online.arguments import Vector
from reszo_online.limits import Limits
from reszo_online.methods.base import Diagnostics, Method, Problem

RADIUS = 0.1  # the default δ: a tenth of a well-scaled input
LEAST_DITHER = 0.75  # in grid steps; above a half, so that rounding cannot undo it
MOST_DITHER = 0.5  # of max_step and of the range, since it swings both ways


def option(name: str, value: Any, default: float) -> float:
    return default if value is None else arguments.positive(name, value)


class Descent(Method):
    """Gradient descent from readings at x + δu. η and δ act on the inputs over their `scale`."""

    single_point: ClassVar[bool] = True

    def __init__(self, problem: Problem, radius: float, scale: Any) -> None:
        self._rng = problem.rng
        self._x = problem.start.copy()
        self._scale = arguments.per_input("scale", scale, self._x.size, 1.0)
        self._take_limits(problem.limits)
        self._radius = radius
        self._direction = np.zeros(self._x.size)
        self._proposed = self._x.copy()
        self._diverged = False

    @property
    def estimate(self) -> Vector:
        return self._x

    def diagnostics(self) -> Diagnostics:
        free = self._limits.lower < self._limits.upper
        return Diagnostics(free * self._radii() * self._scale / math.sqrt(self._x.size))

    def propose(self) -> Vector:
        draw = self._rng.standard_normal(self._x.size)
        return self._perturb(draw / math.sqrt(draw.dot(draw)))

    def move_to(self, x: Vector) -> None:
        self._x = self._limits.project(x)
        self.resume(x)

    def reconfigure(self, problem: Problem) -> None:
        self._take_limits(problem.limits)
        if (self._limits.project(self._x) != self._x).any():
            self.move_to(self._x)

    def _take_limits(self, limits: Limits) -> None:
        self._limits = limits
        self._bounded = bool(np.isfinite([limits.lower, limits.upper]).any())
        # A unit direction gives each input 1/√d of the radius.
        with np.errstate(over="ignore"):
            to_radius = math.sqrt(self._x.size) / self._scale
            room = np.minimum(limits.max_step, limits.upper - limits.lower)
            self._widest = MOST_DITHER * to_radius * np.where(room > 0, room, np.inf)
        self._narrowest = LEAST_DITHER * to_radius * limits.resolution

    def _perturb(self, direction: Vector) -> Vector:
        if self._diverged:
            return np.full(self._x.size, np.inf)
        self._direction = direction
        self._proposed = self._x + self._radii() * direction * self._scale
        return self._proposed

    def _radii(self) -> float | Vector:
        """δ, kept for each input to what its limits let through."""
        radii: float | Vector = self._radius
        if self._bounded or self._limits.stepped:
            radii = np.minimum(radii, self._widest)
        if self._limits.gridded:
            radii = np.maximum(radii, self._narrowest)
        return radii

    def _probe(self, applied: Vector) -> Vector:
        """(d/δ)u, which turns a change of cost into a gradient, for the u really applied."""
        radii = self._radii()
        u = self._direction
        if (applied != self._proposed).any():
            u = (applied - self._x) / (radii * self._scale)
            u /= max(1.0, u.dot(u))  # a longer perturbation is a larger δ, not a steeper slope
        if self.single_point:
            # These are stable only below a certain η/δ, which a narrowed radius must not raise.
            radii = np.maximum(radii, self._radius)
        return u.size / radii * u

    def _descend(self, step: Vector, applied: Vector) -> None:
        """Move the iterate by −step, as far as the limits allow."""
        if not step.dot(step) < math.inf:
            self._diverged = True
            return
        x = self._x - step * self._scale
        if self._limits.stepped:
            # An iterate that ran ahead of the plant would be steered by readings taken far behind.
            reach = self._limits.max_step
            x = np.maximum(x, np.minimum(self._x, applied - reach))
            x = np.minimum(x, np.maximum(self._x, applied + reach))
        self._x = self._limits.project(x) if self._bounded else x
