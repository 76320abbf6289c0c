"""L-ReSZO and Q-ReSZO: Algorithm 1 of Chen and Ren."""

import math
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from reszo_online import arguments
from reszo_online.arguments import Vector
from reszo_online.errors import OptionError
from reszo_online.methods.base import Problem
from reszo_online.methods.classic import Rszo
from reszo_online.methods.descent import option
from reszo_online.methods.sliding import make_window

SPARE_READINGS = 10  # the paper's m = d + 10
MOST_ENTRIES = 10**8  # of a window: 0.8 GB
LARGEST = 1e300  # of a cost or a squared point, so that the window's differences stay finite
LOOP_GAIN = 0.25  # the default η × m; the fit lags by half a window, which bounds a stable η
WARMUP_SHARE = 0.01  # of η; RSZO's steps are far noisier than the regression's
BLOCKED_SHARE = 0.01  # of a step that the limits stopped: enough dither to see the slope turn


class LinearReszo(Rszo):
    """m cycles of RSZO, then x ← x − ηg, for the slope g of a plane through the last m readings."""

    quadratic: ClassVar[bool] = False

    def __init__(
        self,
        problem: Problem,
        *,
        step_size: float | None = None,
        radius: float | None = None,
        window: int | None = None,
        warmup_step_size: float | None = None,
        warmup_radius: float | None = None,
        scale: Any = None,
    ) -> None:
        inputs = problem.start.size
        length = _window_length(window, inputs)
        self._rate = option("step_size", step_size, LOOP_GAIN / max(length, inputs))
        if radius is not None:
            radius = arguments.positive("radius", radius, or_zero=True)
        if warmup_radius is not None:
            warmup_radius = arguments.positive("warmup_radius", warmup_radius)
        super().__init__(
            problem,
            step_size=option("warmup_step_size", warmup_step_size, WARMUP_SHARE * self._rate),
            radius=warmup_radius or radius or None,
            scale=scale,
        )
        self._fixed_radius = radius
        self._window = make_window(length, self._x / self._scale, self.quadratic, self._radius)

    @np.errstate(all="ignore")
    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        before, point = self._x, x / self._scale
        if not (point.dot(point) < LARGEST and abs(cost) < LARGEST):
            self._diverged = True
            return
        fit = self._window.add(point, cost)
        step = self._residual_step(x, cost) if fit is None else self._rate * self._slope(fit, point)
        self._descend(step, x)
        if self._window.full and not self._diverged:
            fixed = self._fixed_radius
            self._radius = self._adaptive_radius(before, step) if fixed is None else fixed

    def _slope(self, fit: Vector, point: Vector) -> Vector:
        return fit

    def _adaptive_radius(self, before: Vector, step: Vector) -> float:
        """δ = ‖x − the x before‖, but for a step that the limits stopped: δ = 0 is for ever."""
        move = (self._x - before) / self._scale
        radius = math.sqrt(move.dot(move))
        if self._bounded or self._limits.stepped:
            radius = max(radius, BLOCKED_SHARE * math.sqrt(step.dot(step)))
            if radius == 0 and self._on_bound():
                return self._radius  # the bound may have clipped every perturbation in the window
        return radius

    def _on_bound(self) -> bool:
        return bool(((self._x == self._limits.lower) | (self._x == self._limits.upper)).any())


class QuadraticReszo(LinearReszo):
    """Fits a diagonal curvature h too, and takes the surrogate's slope at the iterate."""

    quadratic = True

    def _slope(self, fit: Vector, point: Vector) -> Vector:
        g, h = fit[: point.size], fit[point.size :]
        return g - h * (point - self._x / self._scale)  # g − δ h ⊙ u


def _window_length(window: Any, inputs: int) -> int:
    if window is None:
        window = inputs + SPARE_READINGS
    if not isinstance(window, Integral) or int(window) < 2:
        raise OptionError("window", f"must be a whole number, 2 or more, not {window!r}")
    if int(window) * inputs > MOST_ENTRIES:
        raise OptionError(
            "window", f"is too long for memory; give {MOST_ENTRIES // inputs} or less"
        )
    return int(window)
