"""The dither rule: probe each axis about as far as the optimum's place along it is in doubt.

The dither then costs about as much as the doubt does, and neither can be cut without the other
growing. A surrogate that sees only noise loses its curvature, which widens the dither.
"""

import math

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model import parameters as p
from reszo_online.methods.auto.model.curvature import Axes, Curvature, Mask
from reszo_online.methods.auto.model.plateau import Plateau
from reszo_online.methods.auto.model.posterior import Posterior
from reszo_online.snapshot import Stateful

STOCK = 60  # directions drawn at once, to spread the cost of the call


class Dither(Stateful):
    def __init__(self, curvature: Curvature, rng: np.random.Generator) -> None:
        self._size, self._order, self._rng = curvature.size, curvature.order, rng
        self._fixed = curvature.basis
        self._basis, self._used = np.zeros((0, self._size)), 0
        self._long = 0.0
        self.radius = p.FIRST_DITHER * math.sqrt(self._size)

    def widen(self, flat: bool) -> bool:
        """Double the radius for another round of the initial design, if there is room."""
        before = self.radius
        self.radius = min(
            2 * before, (p.PLATEAU_DITHER if flat else p.WIDEST_DITHER) * math.sqrt(self._size)
        )
        return self.radius > before

    def sizes(
        self,
        posterior: Posterior,
        axes: Axes,
        moved: float,
        readings: int,
        room: float,
        plateau: Plateau,
        ceiling: float,
        frozen: Mask,
    ) -> Vector:
        """The size along each axis. `room` scales its ceiling."""
        doubt, stiffness = np.sqrt(axes.slope_variance), axes.stiffness(p.DITHER_REGULARISATION)
        slopes = math.sqrt(p.DITHER_COST) * doubt
        if axes.pinned.any():
            unsure = np.clip(p.BOUND_CERTAINTY * doubt - abs(posterior.gradient), 0.0, slopes)
            slopes = np.where(axes.pinned, unsure * ~frozen, slopes)
        widest = room * (p.PLATEAU_DITHER if plateau.flat else p.WIDEST_DITHER)
        sizes = np.minimum(slopes / stiffness, widest) + p.FINEST_DITHER**2
        wanted = math.sqrt(sizes @ sizes)
        unbiased = (p.DITHER_BIAS * posterior.noise / posterior.misfit) ** (0.5 / self._order)
        radius = max(
            min(wanted, unbiased), (p.ROUND_DITHER_PATH if self._fixed else p.DITHER_PATH) * moved
        )
        radius = max(radius, self.radius * p.DITHER_GROWTH**plateau.push)
        radius = min(
            max(radius, self.radius * p.DITHER_SHRINKAGE**readings),
            self.radius * p.DITHER_GROWTH**readings,
        )
        sizes = np.minimum(sizes * (max(min(radius, ceiling), p.FINEST_DITHER) / wanted), widest)
        self.radius = math.sqrt(sizes @ sizes)
        return sizes

    def needed(self, posterior: Posterior, axes: Axes) -> float:
        """The offset of each input at which a probe's effect stands clear of the noise."""
        slope = math.sqrt(posterior.gradient @ posterior.gradient)
        bend, effect = abs(axes.curvature).sum(), p.WALK_SIGNAL * math.sqrt(posterior.noise)
        return 2 * effect / (slope + math.sqrt(slope**2 + 2 * bend * effect) + p.FINEST_DITHER)

    def longest(self, room: float) -> float:
        """The length of a probe when every axis is at its ceiling."""
        return room * p.WIDEST_DITHER * self._size

    def widen_after_jump(self) -> None:
        """After a jump, a fine dither need not grow by degrees."""
        self.radius = max(self.radius, p.FIRST_DITHER * math.sqrt(self._size) * p.JUMP_DITHER)

    def offsets(self, count: int, axes: Axes, sizes: Vector) -> Vector:
        short = math.sqrt(self._size / (p.LONG_SHARE * p.LONG_PROBE**2 + 1 - p.LONG_SHARE))
        lengths = np.full((count, 1), short)
        for i in range(count):
            self._long += p.LONG_SHARE
            if self._long >= 1:
                self._long -= 1
                lengths[i] = short * p.LONG_PROBE
        return axes.outward(self.directions(count) * lengths * sizes)

    def directions(self, count: int) -> Vector:
        """Rows of random orthonormal bases, each used up before the next."""
        if self._fixed:
            return self._fixed.draw(count)
        rows = self._basis[self._used : self._used + count]
        self._used += count
        if len(rows) == count:
            return rows
        shape = (max(1, STOCK // self._size), self._size, self._size)
        q, r = np.linalg.qr(self._rng.standard_normal(shape))
        q *= np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None, :]
        self._basis = q.reshape(-1, self._size)
        self._used = 0
        return np.concatenate([rows, self.directions(count - len(rows))])
