"""What the population believes. Filters that disagree count as doubt."""

import math
from typing import NamedTuple

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.unified import hypotheses as hy
from reszo_online.methods.unified import response
from reszo_online.methods.unified.arrays import Array, diagonals
from reszo_online.methods.unified.filters import Filters
from reszo_online.methods.unified.layout import COLOURED, LEVEL, RATE

NEGLIGIBLE = 1e-3  # of the greatest weight
SETTLED = 0.1  # of a step's effect: what may be left of it after the response time


class Quadratic(NamedTuple):
    """A settled response about the centre, and how far to trust it."""

    gradient: Vector
    hessian: Array
    gradient_covariance: Array
    hessian_covariance: Array  # of its entries, in the layout's order


class Posterior:
    """The mixture of the filters, given that there is a signal, in the outputs' own units."""

    def __init__(self, filters: Filters, weights: Array, ahead: float = 0.0) -> None:
        """`ahead` counts the cycles for which the drifts are followed on."""
        self.known = filters.known[0]
        self._filters, self.layout, self._all = filters, filters.layout, weights
        weights = weights * filters.lit + 1e-9 * weights
        self._rows = rows = np.flatnonzero(weights > NEGLIGIBLE * weights.max())
        self._weights, slopes = weights[rows] / weights[rows].sum(), filters.slopes()
        self._noises = filters.noise * slopes[:, None] ** 2
        self._x, self._noise = filters.x[rows] * slopes[rows, None, None], self._noises[rows]
        self._x[:, LEVEL] += ahead * self._x[:, RATE]
        if self.layout.moving:
            self._x[:, self.layout.g] += ahead * self._x[:, self.layout.v]

    @property
    def noise(self) -> Vector:
        """(k) The variance of a reading, beyond what the one before would foretell."""
        coloured = 1 + np.exp(2 * self._filters.p[:, hy.COLOUR, None])
        return np.asarray(np.exp(self._all @ np.log(self._noises * coloured)))

    @property
    def levels(self) -> Vector:
        """(k) The settled outputs at the centre. A warped cost has none."""
        return np.asarray(self._weights @ (self._x[:, LEVEL] + self._x[:, COLOURED]))

    @property
    def level_variances(self) -> Vector:
        P = self._filters.P[self._rows, :3:2, :3:2]
        return np.asarray(self._weights * abs(P.sum((1, 2))) @ self._noise)

    @property
    def jacobian(self) -> Array:
        """(k, d)"""
        return np.asarray(self._x[:, self.layout.g].T @ self._weights)

    @property
    def play(self) -> float:
        return float(self._filters.p[self._all.argmax(), hy.PLAY])

    def slope_covariance(self, factors: Vector) -> Array:
        """The sum of the outputs' covariances of g, each times its factor."""
        return self._within(self.layout.g, factors)

    def combine(self, pulls: Vector) -> Quadratic:
        """The sum of the outputs, each times its pull."""
        g, H, each = self.layout.g, self.layout.H, self._x @ pulls
        mean = self._weights @ each
        off = (each - mean) * np.sqrt(self._weights)[:, None]
        slopes, bends = (self._within(b, pulls**2) + off[:, b].T @ off[:, b] for b in (g, H))
        return Quadratic(mean[g], self.layout.matrix(mean[H]), slopes, bends)

    def times(self, dither: float) -> tuple[float, float]:
        """In cycles: the time scale that a probe must last, and the time that a step takes to
        settle. A transient counts only as far as it is known to be there.
        """
        filters, layout, rows, weights = self._filters, self.layout, self._rows, self._weights
        p, T = filters.p[rows], layout.T
        squares = (filters.x[rows, T] ** 2 / filters.noise[rows, None]).mean(2)
        squares = (squares - diagonals(filters.P)[rows, T]).reshape(rows.size, -1, layout.size)
        typical = 0.01 * filters.strength()[rows, None] + 1e-300  # the slope 0.1 from the optimum
        sizes = np.c_[np.sqrt(np.maximum(squares.mean(2), 0) / typical), np.zeros((rows.size, 3))]
        lag, tail, dead = np.exp(p[:, hy.LAG]), np.exp(p[:, hy.TAIL]), p[:, hy.DEAD].max(1)
        late, blur = (
            abs(1 - p[:, hy.DIRECT]) + sizes[:, 0],
            filters.blur[rows] * layout.size * dither**2,
        )
        scales = lag * np.minimum(late, 1.5) + 0.5 * tail * (np.minimum(sizes[:, 2:], 1) ** 2).sum(
            1
        )
        wait = response.waits(p) * blur / (3 + blur)
        scales += dead * (0.4 + np.minimum(sizes[:, 1], 1)) + 1.3 * wait
        folds = np.log(np.clip(np.c_[late, sizes[:, 2:].max(1)] / SETTLED, 1, 1 / SETTLED))
        settling = dead + np.maximum(np.maximum(lag * folds[:, 0], tail * folds[:, 1]) - 0.5, 0)
        settling = np.maximum(settling, wait * (p[:, hy.BLUR] > -2) - 1)
        order = np.argsort(settling)
        median = settling[order[np.searchsorted(weights[order].cumsum(), 0.5)]]
        return math.exp(weights @ np.log(scales + 0.3)), float(np.round(median))

    def teaches(self, dwells: Vector, effort: float) -> Vector:
        """For each dwell, the share of the settled slope's variance that a dither would remove.

        `effort` is the dither's squared size times its cycles.
        """
        layout, likely = self.layout, self._weights > 0.05 * self._weights.max()
        rows, z = self._rows[likely], np.exp(-1j * np.pi / (dwells + 0.5))
        p = self._filters.p[rows]
        colour, keep, trend = np.exp(p[:, hy.COLOUR : hy.WALK].T)[:, :, None]
        spectrum = (
            1 + abs(colour / (1 - np.exp(-1 / keep) * z)) ** 2 + abs(trend / (1 - z) ** 2) ** 2
        )
        gains = response.gains(layout, p, z) * np.sqrt(effort / spectrum)[..., None]
        information = (gains[..., None] * gains[..., None, :].conj()).real
        index = np.r_[layout.g, layout.T].reshape(
            -1, layout.size
        )  # of one input's states, a column
        before = self._filters.P[rows[:, None, None, None], index[:, None], index].mean(-1)[:, None]
        ratio = before @ information
        ratio /= 1 + 1e-8 * abs(ratio).max((2, 3), keepdims=True)
        after = np.linalg.solve(np.eye(len(index)) + ratio, before)
        return np.asarray(self._weights[likely] @ (1 - after[..., 0, 0] / before[..., 0, 0]))

    def _within(self, block: slice, factors: Vector) -> Array:
        P = self._filters.P[self._rows, block, block]
        return np.asarray(P.T @ (self._weights * (self._noise @ factors)))
