"""Arithmetic on inputs that wrap round, as an angle or a phase does."""

import numpy as np
from numpy.typing import NDArray

from reszo_online.arguments import Vector
from reszo_online.errors import OptionError
from reszo_online.snapshot import Stateful


class Turns(Stateful):
    """For each input that wraps, `first`..`last` is one turn. The others pass through unchanged."""

    def __init__(self, wraps: NDArray[np.bool_], lower: Vector, upper: Vector) -> None:
        for i in np.flatnonzero(wraps & ~(np.isfinite(upper - lower) & (lower < upper))):
            raise OptionError("wrap", f"input {i} needs bounds that are one turn apart; give both")
        self.wraps = wraps
        self.first, self.last = np.where(wraps, lower, -np.inf), np.where(wraps, upper, np.inf)
        self.period = np.where(wraps, upper - lower, 1.0)

    def towards(self, x: Vector, place: Vector) -> Vector:
        """The whole turns to add to `x`, in its own unit, that bring it nearest to `place`."""
        return (
            np.where(self.wraps, np.nan_to_num(np.rint((place - x) / self.period)), 0) * self.period
        )

    def near(self, x: Vector, place: Vector) -> Vector:
        return x + self.towards(x, place)

    def inward(self, x: Vector) -> Vector:
        """The whole turns to add to `x` that bring it within its bounds."""
        below, above = np.maximum(self.first - x, 0), np.maximum(x - self.last, 0)
        turns: Vector = np.ceil(below / self.period) - np.ceil(above / self.period)
        return turns * self.period

    def within(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x + self.inward(x), self.first), self.last)
