"""A monotone transform of the cost, learnt so that the cost is as near to a bowl as can be.

It is the logarithm of the distance from a floor below all readings, which suits a loss that spans
decades, or from a ceiling above them, which suits a peak. With either far away, it is linear.
"""

import math

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.snapshot import Stateful

LINEAR = 1e-6  # the least strength; zero itself would divide by zero


class Warp(Stateful):
    """Maps `low` to 0 and `high` to 1. `strength` is the log of the ratio of its slopes there."""

    def __init__(self, low: float, high: float, strength: float) -> None:
        self._low, self._range = low, high - low
        self.strength = strength if abs(strength) > LINEAR else LINEAR
        self._growth = math.expm1(self.strength)

    def __call__(self, costs: Vector) -> Vector:
        """Beyond the readings it goes on straight where it would otherwise steepen."""
        shares = (costs - self._low) / self._range
        inside = self._confine(shares)
        distances = 1 + self._growth * inside
        return (np.log(distances) + (shares - inside) * self._growth / distances) / self.strength

    def invert(self, level: float) -> tuple[float, float]:
        """The cost at this level, and its derivative by the level."""
        inside = float(self._confine(np.array(level)))
        distance = math.exp(min(self.strength * inside, 100.0))
        slope = self.strength * distance / self._growth
        share = (distance - 1) / self._growth + (level - inside) * slope
        return self._low + self._range * share, self._range * slope

    def _confine(self, shares: Vector) -> Vector:
        return np.maximum(shares, 0.0) if self.strength > 0 else np.minimum(shares, 1.0)


def deviances(costs: Vector, strengths: Vector, contrasts: Vector) -> Vector:
    """−2 times the log-likelihood of each strength, where `contrasts` whitens the warped costs."""
    strengths = np.where(abs(strengths) > LINEAR, strengths, LINEAR)
    growths, count = np.expm1(strengths), len(costs)
    logs = np.log1p(np.outer((costs - costs.min()) / np.ptp(costs), growths))
    squares = ((contrasts @ logs) ** 2).sum(axis=0)
    # The second term is the Jacobian, without which any warp that squeezes the costs would win.
    return np.asarray((count - 1) * (np.log(squares / growths**2) + 2 * logs.sum(axis=0) / count))
