"""The settled cost of a random plant, in the unit box."""

import numpy as np

from sim.plants.random.traits import Array, log_uniform, signs

MARGIN = 0.05  # that the start keeps from the bounds, as does an optimum that is not on one


class Shape:
    """The gap by the distance from the optimum. It is 1 at `home + away`, the far start."""

    def __init__(self, kind: str, size: int, rng: np.random.Generator) -> None:
        self._kind = kind
        self.home: Array = rng.uniform(0.25, 0.75, size)
        away = signs(rng, size) * rng.uniform(0.1, 0.35, size)
        self.pressed = (rng.permutation(size) <= size // 4) & (kind == "bound")
        self.home[self.pressed] = away[self.pressed] < 0
        self.away: Array = np.where(abs(self.home + away - 0.5) > 0.5 - MARGIN, -away, away)

        rotation = np.linalg.qr(rng.standard_normal((size, size)))[0]
        root = rotation * log_uniform(rng, 1.5, 30) ** np.linspace(0, 0.5, size)
        self._root = root / np.linalg.norm(self.away @ root)
        self._width = rng.uniform(0.45, 0.8)
        self._skew = signs(rng, size) * rng.uniform(0.4, 0.75, size)
        bend = rng.standard_normal(size) * (np.arange(size) > 0)
        self._bend = bend * rng.uniform(0.8, 2.0) / (np.linalg.norm(bend) or 1.0)
        self._slope = self.pressed * rng.uniform(0.3, 1.5, size) / self.away / self.pressed.size
        self._scale = 1.0
        self._scale = 1 / float(self(self.away))

    def __call__(self, error: Array) -> Array:
        u = error @ self._root
        if self._kind == "valley":  # its floor is a parabola along the softest axis
            u = u + self._bend * u[..., :1] ** 2
        weighted = u * (1 + self._skew * np.tanh(2 * u)) if self._kind == "skewed" else u
        gap: Array = np.vecdot(u, weighted)
        if self._kind == "peak":
            gap = gap / (gap + self._width**2)
        elif self._kind == "bound":
            gap = gap + error @ self._slope
        return self._scale * gap
