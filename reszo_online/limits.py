"""Bounds, `max_step` and resolution: the last word on every setpoint."""

from collections.abc import Mapping
from decimal import Decimal

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.errors import OptionError
from reszo_online.snapshot import Stateful
from reszo_online.turns import Turns

# In grid steps. A limit that misses a grid point by rounding alone still admits it, or else
# max_step = resolution = 0.1 would stall at 0.3, since 0.4 - 0.3 > 0.1 in floating point.
GRID_SLACK = 1e-6


class Limits(Stateful):
    """What an input may be set to. An infinite `max_step` or a zero resolution is no limit.

    An input that wraps may pass from one bound to the other, and moves the short way round.
    """

    def __init__(
        self,
        lower: Vector,
        upper: Vector,
        max_step: Vector,
        resolution: Vector,
        turns: Turns | None = None,  # None if no input wraps
    ) -> None:
        self.turns = turns
        self.lower, self.upper = lower, upper
        self.max_step, self.resolution = max_step, resolution
        self.stepped = bool(np.isfinite(max_step).any())
        self.gridded = bool(resolution.any())
        # Grid points as whole numbers over a power of ten, so that 3 × 0.1 gives 0.3.
        ratios = [_decimal_ratio(float(r)) if r else (1.0, 1.0) for r in resolution]
        self._numerator, self._denominator = np.array(ratios).T.copy()
        self._spacing = self._numerator / self._denominator
        for i in np.flatnonzero(resolution > max_step * (1 + GRID_SLACK / 2)):
            raise OptionError(
                "max_step", f"input {i} could never move; raise it to its resolution or more"
            )
        first, last = self._grid_range(lower, upper)
        for i in np.flatnonzero((resolution > 0) & (first > last)):
            raise OptionError(
                "resolution", f"input {i} has no multiple of it within its bounds; make it finer"
            )
        if turns is not None:
            points = np.where(resolution > 0, last - first, 0.0)
            seam = turns.period - points * resolution  # between the grid's two ends
            crossing = turns.wraps & (lower < upper) & (resolution > 0)
            for i in np.flatnonzero(crossing & (seam > max_step + GRID_SLACK * resolution)):
                raise OptionError(
                    "max_step", f"input {i} could never wrap round; raise it to {seam[i]:g} or more"
                )

    def frozen(self, values: Mapping[int, float]) -> "Limits":
        """These limits, with some inputs held at the allowed setpoints nearest to `values`."""
        held, wanted = list(values), np.zeros(self.lower.size)
        wanted[held] = list(values.values())
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[held] = upper[held] = self.snap(self.project(wanted), lower, upper)[held]
        return Limits(lower, upper, self.max_step, self.resolution, self.turns)

    def difference(self, a: Vector, b: Vector) -> Vector:
        """a − b, the short way round."""
        return a - b if self.turns is None else self.turns.near(a, b) - b

    def project(self, x: Vector) -> Vector:
        """The nearest point within the bounds."""
        if self.turns is not None:
            x = self.turns.within(x)
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def reach(self, target: Vector, least: Vector, most: Vector) -> Vector:
        """The allowed setpoint nearest to `target`, for a plant anywhere in `least`..`most`.

        A plant that is outside the bounds is brought back no faster than `max_step`.
        """
        low, high = self.lower, self.upper
        if self.turns is not None:
            target = self.project(target)
            if self.stepped:
                target, least, most = self._align(self.turns, target, least, most)
                # A frozen input goes to its value the short way too, perhaps across the seam.
                low = np.where(self.turns.wraps, self.turns.first, low)
                high = np.where(self.turns.wraps, self.turns.last, high)
        if self.stepped:
            floor, ceiling = most - self.max_step, least + self.max_step
            # The sums above may have rounded outwards.
            np.nextafter(floor, most, out=floor, where=most - floor > self.max_step)
            np.nextafter(ceiling, least, out=ceiling, where=ceiling - least > self.max_step)
            if self.gridded:  # bounds that are out of reach are approached along the grid
                first, last = self._grid_range(np.maximum(low, floor), np.minimum(high, ceiling))
                far = (self.resolution > 0) & (first > last) & ((least > high) | (most < low))
                target = np.where(far, np.minimum(np.maximum(target, low), high), target)
                low, high = np.where(far, floor, low), np.where(far, ceiling, high)
            low = np.minimum(np.maximum(low, floor), ceiling)
            high = np.minimum(np.maximum(high, floor), ceiling)
        return self.snap(target, low, high)

    def _align(
        self, turns: Turns, target: Vector, least: Vector, most: Vector
    ) -> tuple[Vector, Vector, Vector]:
        """The same places, shifted by whole turns so that the step ends within the bounds."""
        way = turns.towards(target, (least + most) / 2)
        end = np.minimum(np.maximum(target + way, most - self.max_step), least + self.max_step)
        shift = np.where(end == target + way, -way, turns.inward(end))
        if self.gridded:  # just past the seam there may be no grid point within reach
            first, last = self._grid_range(
                np.maximum(most + shift - self.max_step, turns.first),
                np.minimum(least + shift + self.max_step, turns.last),
            )
            shift = np.where((self.resolution > 0) & (first > last), turns.inward(least), shift)
        return target + (way + shift), least + shift, most + shift

    def snap(self, target: Vector, low: Vector, high: Vector) -> Vector:
        """The nearest point of the grid within `low`..`high`."""
        if self.gridded:
            first, last = self._grid_range(low, high)
            index = np.minimum(np.maximum(np.rint(target / self._spacing), first), last)
            on_grid = index * self._numerator / self._denominator + 0.0  # no negative zero
            target = np.where(self.resolution > 0, on_grid, target)
        return np.minimum(np.maximum(target, low), high)

    def _grid_range(self, low: Vector, high: Vector) -> tuple[Vector, Vector]:
        return (
            np.ceil(low / self._spacing - GRID_SLACK),
            np.floor(high / self._spacing + GRID_SLACK),
        )


def _decimal_ratio(value: float) -> tuple[float, float]:
    numerator, denominator = Decimal(repr(value)).as_integer_ratio()
    exact = max(numerator, denominator) < 2**53
    return (float(numerator), float(denominator)) if exact else (value, 1.0)
