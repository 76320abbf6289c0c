"""The step rule: Newton's step on the surrogate, regularised and held in a trust region."""

import math

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model import parameters as p
from reszo_online.methods.auto.model.curvature import Axes
from reszo_online.snapshot import Stateful


class TrustRegion(Stateful):
    def __init__(self, size: int, bounded: bool) -> None:
        self.trust = p.FIRST_TRUST * math.sqrt(size)
        self._widest = p.WIDEST_TRUST * math.sqrt(size) if bounded else math.inf
        self._last, self.length = np.zeros(size), 0.0
        self._predicted, self._limited = 0.0, False
        self._path = np.zeros(size)
        self.pace = 0.0

    def bound(self, bounded: bool) -> None:
        self._widest = p.WIDEST_TRUST * math.sqrt(self._last.size) if bounded else math.inf

    def reach(self, distance: float) -> None:
        """Allow a step this long, up to the first radius, however short the last ones were."""
        self.trust = max(self.trust, min(distance, p.FIRST_TRUST * math.sqrt(self._last.size)))

    def resize(self, shortfall: float, noise: float, radius: float) -> None:
        """Fit the trust radius to how much worse than forecast the last step turned out."""
        if self._predicted > 0:
            if shortfall > max(p.BAD_STEP * self._predicted, 2 * noise):
                self.trust = max(self.length / 2, self.trust / 4)
            elif self._limited and shortfall < p.GOOD_STEP * self._predicted + noise:
                self.trust *= p.TRUST_GROWTH
        most = p.MOST_TRUST * max(self.length, radius)
        self.trust = min(max(min(self.trust, most), p.LEAST_TRUST * radius), self._widest)

    def regularised(self, gradient: Vector, axes: Axes, share: float) -> Vector:
        """The curvatures for which Newton's step fits the trust radius (Moré and Sorensen)."""
        slopes, stiffness = axes.slopes(gradient), axes.stiffness(p.STEP_REGULARISATION) / share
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
        step = np.where(axes.pinned, 0.0, axes.outward(axes.slopes(gradient) / stiffness))
        return step / -max(1.0, math.sqrt(step @ step) / self.trust)

    def extrapolated(self, radius: float) -> bool:
        """Whether the last step went beyond the ground that the dither had covered."""
        return self._predicted > 0 and self.length > radius

    def backtrack(self, radius: float) -> Vector:
        self.trust, self._limited = max((1 - p.BACKTRACK) * self.length, radius), False
        return -p.BACKTRACK * self._last

    def record(self, step: Vector, predicted: float) -> None:
        self._last, self.length, self._predicted = step, math.sqrt(step @ step), predicted
        self._path = p.PATH_MEMORY * self._path + step
        self.pace = max(self.length, p.PATH_WEIGHT * math.sqrt(self._path @ self._path))
