"""The dither rule: probe each axis about as far as the optimum's place along it is in doubt.

The dither then costs about as much as the doubt does, and neither can be cut without the other
growing. A surrogate that sees only noise loses its curvature, which widens the dither.
"""

import math

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model.belief import Belief
from reszo_online.methods.auto.model.curvature import Axes, Curvature, Mask
from reszo_online.methods.auto.model.plateau import Plateau
from reszo_online.snapshot import Stateful

# Sizes are root mean squares, in spans per input.
FIRST = 0.015  # gentle, since nothing is known of the plant
WIDEST = 0.07  # while the readings differ,
FLAT = 0.25  # and while they do not
REOPEN = 0.5  # of the first size, at least, after a jump
FINEST = 1e-9  # the cost of a smaller one is lost in the rounding of any float

GAIN = 0.5  # the dither's cost over the doubt's
WARINESS = 0.3  # standard deviations added to a curvature, lest a flat axis take all the dither
BOUND_DOUBT = 2.0  # an input is left at its bound once its slope is this many deviations from zero
BIAS = 1.0  # misfit, over noise, past which a wider dither would only mislead
PATH = 0.2  # of the last step, at least: the paper's radius, which follows progress
LEAN_PATH = 0.15  # less with many inputs, where a probe meets curvature that is not modelled
AUDIBLE = 2.0  # times the noise: a probe's effect that is worth no longer walk under max_step
GROWTH, SHRINKAGE = 1.15, 0.75  # per reading, so that one odd batch does not throw it

# With one length for all probes, curvature could not be told from the value.
LONG_SHARE = 0.15
LONG = 2.9  # times the others

STOCK = 60  # directions drawn at once, to spread the cost of the call


class Dither(Stateful):
    def __init__(self, curvature: Curvature, rng: np.random.Generator) -> None:
        self._size, self._order, self._rng = curvature.size, curvature.order, rng
        self._repeat = curvature.lean
        self._basis, self._used = np.zeros((0, self._size)), 0
        self._long = 0.0
        self.radius = FIRST * math.sqrt(self._size)

    def widen(self, flat: bool) -> bool:
        """Double the radius for another opening round, if there is room."""
        before = self.radius
        self.radius = min(2 * before, (FLAT if flat else WIDEST) * math.sqrt(self._size))
        return self.radius > before

    def sizes(
        self,
        belief: Belief,
        axes: Axes,
        moved: float,
        readings: int,
        room: float,
        plateau: Plateau,
        ceiling: float,
        frozen: Mask,
    ) -> Vector:
        """The size along each axis. `room` scales its ceiling."""
        doubt, stiffness = np.sqrt(axes.slope_variance), axes.stiffness(WARINESS)
        slopes = math.sqrt(GAIN) * doubt
        if axes.pinned.any():
            unsure = np.clip(BOUND_DOUBT * doubt - abs(belief.gradient), 0.0, slopes)
            slopes = np.where(axes.pinned, unsure * ~frozen, slopes)
        widest = room * (FLAT if plateau.flat else WIDEST)
        sizes = np.minimum(slopes / stiffness, widest) + FINEST**2
        wanted = math.sqrt(sizes @ sizes)
        unbiased = (BIAS * belief.noise / belief.misfit) ** (0.5 / self._order)
        radius = max(min(wanted, unbiased), (LEAN_PATH if self._repeat else PATH) * moved)
        radius = max(radius, self.radius * GROWTH**plateau.push)
        radius = min(max(radius, self.radius * SHRINKAGE**readings), self.radius * GROWTH**readings)
        sizes = np.minimum(sizes * (max(min(radius, ceiling), FINEST) / wanted), widest)
        self.radius = math.sqrt(sizes @ sizes)
        return sizes

    def needed(self, belief: Belief, axes: Axes) -> float:
        """The offset of each input at which a probe's effect stands clear of the noise."""
        slope = math.sqrt(belief.gradient @ belief.gradient)
        bend, effect = abs(axes.curvature).sum(), AUDIBLE * math.sqrt(belief.noise)
        return 2 * effect / (slope + math.sqrt(slope**2 + 2 * bend * effect) + FINEST)

    def longest(self, room: float) -> float:
        """The length of a probe when every axis is at its ceiling."""
        return room * WIDEST * self._size

    def reopen(self) -> None:
        """After a jump, a fine dither need not grow by degrees."""
        self.radius = max(self.radius, FIRST * math.sqrt(self._size) * REOPEN)

    def offsets(self, count: int, axes: Axes, sizes: Vector) -> Vector:
        short = math.sqrt(self._size / (LONG_SHARE * LONG**2 + 1 - LONG_SHARE))
        lengths = np.full((count, 1), short)
        for i in range(count):
            self._long += LONG_SHARE
            if self._long >= 1:
                self._long -= 1
                lengths[i] = short * LONG
        offsets: Vector = (self.directions(count) * lengths * sizes) @ axes.vectors.T
        return offsets

    def directions(self, count: int) -> Vector:
        """Rows of random orthonormal bases, each used up before the next."""
        rows = self._basis[self._used : self._used + count]
        self._used += count
        if len(rows) == count:
            return rows
        if self._repeat and len(self._basis):
            # The same order again always measures the slope that is most out of date.
            self._basis = self._basis * self._rng.choice([-1.0, 1.0], (self._size, 1))
        else:
            shape = (max(1, STOCK // self._size), self._size, self._size)
            q, r = np.linalg.qr(self._rng.standard_normal(shape))
            q *= np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None, :]
            self._basis = q.reshape(-1, self._size)
        self._used = 0
        return np.concatenate([rows, self.directions(count - len(rows))])
