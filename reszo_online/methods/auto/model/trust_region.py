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
        self._size, self.length = size, 0.0
        self._predicted, self._limited = 0.0, False

    def bound(self, bounded: bool) -> None:
        self._widest = p.WIDEST_TRUST * math.sqrt(self._size) if bounded else math.inf

    def reach(self, distance: float) -> None:
        """Allow a step this long, up to the first radius, however short the last ones were."""
        self.trust = max(self.trust, min(distance, p.FIRST_TRUST * math.sqrt(self._size)))

    def resize(self, shortfall: float, noise: float, radius: float) -> None:
        """Fit the trust radius to how much worse than forecast the last step turned out."""
        if self._predicted > 0:
            if shortfall > max(p.BAD_STEP * self._predicted, 2 * noise):
                self.trust = max(self.length / 2, self.trust / 4)
            elif self._limited and shortfall < p.GOOD_STEP * self._predicted + noise:
                self.trust *= p.TRUST_GROWTH
        self.trust = min(max(self.trust, p.LEAST_TRUST * radius), self._widest)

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

    def retreat(self, radius: float) -> None:
        self.trust, self._limited = max(p.RETREAT_TRUST * self.length, radius), False

    def record(self, step: Vector, predicted: float) -> None:
        self.length, self._predicted = math.sqrt(step @ step), predicted
