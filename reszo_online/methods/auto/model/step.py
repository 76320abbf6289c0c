"""The step rule: Newton's step on the surrogate, damped by doubt and held in a trust region."""

import math

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model.curvature import Axes
from reszo_online.snapshot import Stateful

CAUTION = 0.6  # standard deviations added to a curvature: too small a one would throw the step

# The trust radius, in spans per input.
FIRST_TRUST = 0.04  # a gentle start
WIDEST_TRUST = 0.07  # within bounds; without them the optimum may be any distance away
TRUST_GROWTH = 1.5  # after a step that the radius cut short and that kept its promise
KEPT, BROKEN = 0.4, 0.8  # shares of the promised gain that a step may miss, and may not
LEAST_TRUST = 1.5  # dither radii: the surrogate has been measured that far out
MOST_TRUST = 6.0  # times the last step or the dither, so that an idle radius does not stay wide
RETREAT = 0.7  # of a step, taken back when the first reading after it is far too high

# The pace is a fading sum of steps: a long march of short ones calls for a wide dither too.
TRAIL = 0.85  # kept at each step
TRAIL_WEIGHT = 1.1  # against the last step alone


class Stepper(Stateful):
    def __init__(self, size: int, bounded: bool) -> None:
        self.trust = FIRST_TRUST * math.sqrt(size)
        self._widest = WIDEST_TRUST * math.sqrt(size) if bounded else math.inf
        self._last, self.length = np.zeros(size), 0.0
        self._promise, self._limited = 0.0, False
        self._trail = np.zeros(size)
        self.pace = 0.0

    def bound(self, bounded: bool) -> None:
        self._widest = WIDEST_TRUST * math.sqrt(self._last.size) if bounded else math.inf

    def judge(self, shortfall: float, noise: float, radius: float) -> None:
        """Fit the trust radius to how much worse than forecast the last step turned out."""
        if self._promise > 0:
            if shortfall > max(BROKEN * self._promise, 2 * noise):
                self.trust = max(self.length / 2, self.trust / 4)
            elif self._limited and shortfall < KEPT * self._promise + noise:
                self.trust *= TRUST_GROWTH
        most = MOST_TRUST * max(self.length, radius)
        self.trust = min(max(min(self.trust, most), LEAST_TRUST * radius), self._widest)

    def damped(self, gradient: Vector, axes: Axes, share: float) -> Vector:
        """The curvatures for which Newton's step fits the trust radius (Moré and Sorensen)."""
        slopes, stiffness = axes.slopes(gradient), axes.stiffness(CAUTION) / share
        self._limited = False
        for _ in range(3):
            moves = slopes / stiffness
            length = math.sqrt(moves @ moves)
            if length <= self.trust:
                break
            self._limited = True
            stiffness += (length / self.trust - 1) * length**2 / (moves @ (moves / stiffness))
        return stiffness

    def newton(self, gradient: Vector, axes: Axes, stiffness: Vector) -> Vector:
        step = np.where(axes.pinned, 0.0, axes.vectors @ (axes.slopes(gradient) / stiffness))
        return step / -max(1.0, math.sqrt(step @ step) / self.trust)

    def overreached(self, radius: float) -> bool:
        """Whether the last step went beyond the ground that the dither had covered."""
        return self._promise > 0 and self.length > radius

    def retreat(self, radius: float) -> Vector:
        self.trust, self._limited = max((1 - RETREAT) * self.length, radius), False
        return -RETREAT * self._last

    def took(self, step: Vector, promise: float) -> None:
        self._last, self.length, self._promise = step, math.sqrt(step @ step), promise
        self._trail = TRAIL * self._trail + step
        self.pace = max(self.length, TRAIL_WEIGHT * math.sqrt(self._trail @ self._trail))
